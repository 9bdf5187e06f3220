"""Tables of numbers and times, as programs write them and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import compress

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.errors import InputError

MAX_LINES = 1_000_000
MAX_COLUMNS = 5000

_MAX_TITLE_LINES = 100
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_UNIT = re.compile(r"[^0-9]*")
_NO_VALUE = {
    *("", "nan", "-nan", "inf", "-inf", "null", "none", "n/a", "#n/a", "na", "nat"),
    *("-", "--", "---"),
}
_SPACED_TIME = re.compile(
    r"(?<!\S)(?:[0-9]{1,4}[-/.][0-9]{1,2}[-/.][0-9]{1,4}"
    r"|[0-9]{1,2} [A-Za-z]{3} [0-9]{4}) [0-9:.]+Z?"
)
_WORD_BREAK = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})")
_COMMENT_LENGTH = 300


def words(heading: str) -> list[str]:
    """A heading's words: 'Pos X [km]', 'PosX_km' and 'pos_x_km' give the same."""
    return re.findall(r"[a-z0-9]+", _WORD_BREAK.sub(" ", heading[:200]).lower())


def parse_number(text: str) -> float:
    """A finite number, with a decimal point or comma. A lone mark is taken as the decimal one."""
    plain = text.strip()
    if not _NUMBER.fullmatch(plain):
        grouped = _GROUPED.fullmatch(plain)
        if grouped and (grouped[2] or grouped[1] in "' " or plain.count(grouped[1]) > 1):
            plain = plain.replace(grouped[1], "")
        plain = plain.replace(",", ".")
    if _NUMBER.fullmatch(plain) and math.isfinite(value := float(plain.lower().replace("d", "e"))):
        return value
    raise InputError(f"{text[:40]!r} is not a number: write it like 1234.5")


@dataclass(frozen=True)
class Table:
    headings: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    comments: list[str] = field(default_factory=list)
    """The lines above the headings, and the first comments below them."""

    def lacks(self, columns: Sequence[int]) -> Flags:
        """Whether each row lacks a value in at least one of these columns, as in a dropout."""
        return np.array(
            [any(row[column].lower() in _NO_VALUE for column in columns) for row in self.rows], bool
        )

    def first_value(self, column: int) -> str:
        return next((row[column] for row in self.rows if row[column].lower() not in _NO_VALUE), "")

    def subset(self, kept: Flags) -> "Table":
        rows, numbers = list(compress(self.rows, kept)), list(compress(self.line_numbers, kept))
        return Table(self.headings, rows, numbers, self.comments)

    def without(
        self, dropped: Flags, cause: str, tell: Callable[[str, list[int]], None]
    ) -> "Table":
        """Less some rows, whose lines go to `tell`. At least one must remain."""
        if dropped.all():
            raise InputError(f"every row is unusable ({cause}): give a log that has usable rows")
        tell(cause, list(compress(self.line_numbers, dropped)))
        return self.subset(~dropped)

    def numbers(
        self, columns: Sequence[int], parse: Callable[[str], float] = parse_number
    ) -> Floats:
        """The cells of some columns, shaped (rows, columns)."""
        values = np.empty((len(self.rows), len(columns)))
        for position, row in enumerate(self.rows):
            for place, column in enumerate(columns):
                try:
                    values[position, place] = parse(row[column])
                except InputError as error:
                    raise self.refusal(position, f"under {self.name(column)}, {error}") from None
        return values

    def refusal(self, position: int, cause: str) -> InputError:
        return InputError(f"line {self.line_numbers[position]}: {cause}")

    def name(self, column: int) -> str:
        return repr(self.headings[column][:40])


def limited_lines(text: str) -> list[str]:
    if text.count("\n") >= MAX_LINES:
        raise InputError(f"more than the limit of {MAX_LINES:,} lines: cut it to the time you need")
    return text.split("\n")


def find_table(text: str, *tests: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line whose cells pass the tests, past any titles.

    If no line passes them all, the first test alone decides.
    """
    lines = limited_lines(text)
    for needed in dict.fromkeys([tests, tests[:1]]):
        found = None
        for position, line in enumerate(lines[:_MAX_TITLE_LINES]):
            header = _header(line.lstrip("#%"), position + 1, needed)
            found = (header, position + 1) if header else found
            # A comment that lists the columns may come before the true header.
            if found and line.strip() and not line.startswith(("#", "%")):
                break
        if found:
            return _table_below(*found[0], lines, found[1])
    return None


def _header(
    line: str, number: int, tests: Sequence[Callable[[list[str]], bool]]
) -> tuple[list[str], str] | None:
    """The line's cells and their delimiter, if they pass as headings."""
    for delimiter in sorted(",;\t| ", key=lambda mark: (mark == " ", -line.count(mark))):
        if 0 < line.count(delimiter) < MAX_COLUMNS:
            cells = _cells(line, delimiter, number)
            if all(test(cells) for test in tests):
                return cells, delimiter
    return None


def _table_below(headings: list[str], delimiter: str, lines: list[str], first: int) -> Table:
    table = Table(list(headings), [], [], [line[:_COMMENT_LENGTH] for line in lines[: first - 1]])
    width = max(column for column, heading in enumerate(headings) if heading) + 1
    for number, line in enumerate(lines[first:], first + 1):
        if number == first + 1 and delimiter != " " and _is_commented_units(line, delimiter, width):
            line = line.lstrip("#%")
        if line.lstrip(' "').startswith(("#", "%")) and not line.upper().startswith("#N/A"):
            if len(table.comments) < 2 * _MAX_TITLE_LINES:
                table.comments.append(line[:_COMMENT_LENGTH])
            continue
        cells = _cells(line, delimiter, number)
        # Files joined end to end repeat their header.
        if not any(cells) or cells == headings:
            continue
        if not table.rows and all(map(_UNIT.fullmatch, cells)):
            # A row of units under the headings belongs to them.
            for column, unit in enumerate(cells[: len(headings)]):
                if words(unit) and unit.lower() not in _NO_VALUE:
                    table.headings[column] += f" [{unit[:40]}]"
            continue
        if delimiter == " " and len(cells) > len(headings):
            cells = _cells(_SPACED_TIME.sub(r'"\g<0>"', line), delimiter, number)
        if len(cells) < width or any(cells[len(headings) :]):
            raise InputError(
                f"line {number}: {len(cells)} cells under {width} headings: fix or delete it"
            )
        table.rows.append(cells + [""] * (len(headings) - len(cells)))
        table.line_numbers.append(number)
    if not table.rows:
        raise InputError(f"line {first}: no rows follow the header")
    return table


def _is_commented_units(line: str, delimiter: str, width: int) -> bool:
    return (
        line.count(delimiter) == width - 1
        and len(line) < 12 * width
        and bool(_UNIT.fullmatch(line))
    )


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: not a row of a table ({error})") from None
    return [cell.strip() for cell in cells]
