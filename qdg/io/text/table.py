"""Tables of numbers and times, as programs write them and spreadsheets save them."""

import csv
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError, warn
from qdg.utc import parse_utc_us

MAX_LINES = 1_000_000

_MAX_TITLE_LINES = 100
_NUMBER = re.compile(r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]{1,3})?")
_GROUPED = re.compile(r"[-+]?[0-9]{1,3}([.,' ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]+)?")
_UNIT = re.compile(r"[^0-9]*")
_TIME_WORDS = {"time", "timestamp", "datetime", "epoch", "utc", "utcg", "t", "unix"}
_NO_VALUE = {"", "nan", "null", "none"}
_UNIX_SECONDS = (3e8, 7e9)


def words(heading: str) -> list[str]:
    """A heading's words: 'Pos X [km]' and 'pos_x_km' give the same."""
    return re.findall(r"[a-z0-9]+", heading.lower())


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

    def filled(self, columns: Sequence[int]) -> "Table":
        """The rows with a value in all of some columns. A sensor's dropouts leave others."""
        blanks = [sum(row[column].lower() in _NO_VALUE for column in columns) for row in self.rows]
        if partial := [i for i, count in enumerate(blanks) if 0 < count < len(columns)]:
            warn(
                f"{len(partial)} of the rows under {self._name(columns[0])} lack some of their "
                f"values, which leaves the rest unused; the first is line "
                f"{self.line_numbers[partial[0]]}"
            )
        kept = [position for position, count in enumerate(blanks) if not count]
        return Table(
            self.headings, [self.rows[i] for i in kept], [self.line_numbers[i] for i in kept]
        )

    def numbers(self, columns: Sequence[int]) -> Floats:
        """The cells of some columns, shaped (rows, columns)."""
        values = np.empty((len(self.rows), len(columns)))
        for position, row in enumerate(self.rows):
            for place, column in enumerate(columns):
                try:
                    values[position, place] = parse_number(row[column])
                except InputError as error:
                    raise self.refusal(position, f"under {self._name(column)}, {error}") from None
        return values

    def times_us(self) -> list[int]:
        """Each row's UTC, from a column of times, or from one of dates and one of clock times."""
        names = [set(words(heading)) for heading in self.headings]
        dates = [column for column, name in enumerate(names) if "date" in name]
        clocks = [column for column, name in enumerate(names) if name & _TIME_WORDS]
        if not dates and not clocks:
            raise InputError("no column holds the time: head one with 'time'")
        columns = list(dict.fromkeys(dates[:1] + [c for c in clocks if c not in dates][:1]))
        if scales := names[columns[-1]] & {"gps", "gpst", "tai", "tt", "local"}:
            raise InputError(f"the times are headed {min(scales).upper()}: export them in UTC")
        times_us = []
        for position, row in enumerate(self.rows):
            try:
                times_us.append(_time_us(" ".join(row[column] for column in columns)))
            except InputError as error:
                raise self.refusal(position, str(error)) from None
        self._refuse_shared_times(times_us)
        return times_us

    def refusal(self, position: int, cause: str) -> InputError:
        return InputError(f"line {self.line_numbers[position]}: {cause}")

    def _name(self, column: int) -> str:
        return repr(self.headings[column][:40])

    def _refuse_shared_times(self, times_us: list[int]) -> None:
        first: dict[int, int] = {}
        for position, time_us in enumerate(times_us):
            earlier = first.setdefault(time_us, position)
            if self.rows[earlier] != self.rows[position]:
                raise self.refusal(
                    position,
                    f"line {self.line_numbers[earlier]} has the same time, but other values. "
                    "If a spreadsheet dropped the seconds, export the file again",
                )


def find_table(text: str, is_header: Callable[[list[str]], bool]) -> Table | None:
    """The table under the first line whose cells `is_header` accepts, past any titles."""
    lines = text.split("\n")
    if len(lines) > MAX_LINES:
        raise InputError(f"more than the limit of {MAX_LINES:,} lines: cut it to the time you need")
    for position, line in enumerate(lines[:_MAX_TITLE_LINES]):
        line = line.lstrip("#%")
        for delimiter in sorted(",;\t| ", key=lambda mark: (mark == " ", -line.count(mark))):
            if delimiter in line and is_header(headings := _cells(line, delimiter, position + 1)):
                return _table_below(headings, lines, position + 1, delimiter)
    return None


def _table_below(headings: list[str], lines: list[str], first: int, delimiter: str) -> Table:
    table = Table(list(headings), [], [])
    width = max(column for column, heading in enumerate(headings) if heading) + 1
    for number, line in enumerate(lines[first:], first + 1):
        cells = [] if line.lstrip(' "').startswith("#") else _cells(line, delimiter, number)
        # Files joined end to end repeat their header.
        if not any(cells) or cells == headings:
            continue
        if not table.rows and all(map(_UNIT.fullmatch, cells)):
            # A row of units under the headings belongs to them.
            for column, unit in enumerate(cells[: len(headings)]):
                if {"m", "km", "gps", "tai"} & set(words(unit)):
                    table.headings[column] += f" [{unit}]"
            continue
        if len(cells) < width or any(cells[len(headings) :]):
            raise InputError(
                f"line {number}: {len(cells)} cells under {width} headings: fix or delete it"
            )
        table.rows.append(cells + [""] * (len(headings) - len(cells)))
        table.line_numbers.append(number)
    if not table.rows:
        raise InputError(f"line {first}: no rows follow the header")
    return table


def _cells(line: str, delimiter: str, number: int) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"line {number}: not a row of a table ({error})") from None
    return [cell.strip() for cell in cells]


def _time_us(text: str) -> int:
    if re.fullmatch(r"[0-9]{9,19}(?:[.,][0-9]{1,12})?", text):
        count = Decimal(text.replace(",", "."))
        # Unix time in seconds, milliseconds, microseconds or nanoseconds: the size tells which.
        for per_second in (1, 10**3, 10**6, 10**9):
            if _UNIX_SECONDS[0] < count / per_second < _UNIX_SECONDS[1]:
                return round(count * 10**6 / per_second)
    return parse_utc_us(text)
