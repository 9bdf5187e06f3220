"""TOML as people type it, and the line on which a key stands."""

import re
import tomllib
from collections import Counter
from pathlib import Path

from qdg.errors import InputError
from sepp_sim.merging import TomlTable
from sepp_sim.validation import BadKey, KeyPath

_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=]+)\]\]?\s*(#.*)?$")
_ASSIGNMENT = re.compile(r"""\s*([\w\-."' ]+)=""")
_ERROR_PLACE = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
_REMEDIES = {
    "Cannot overwrite": "each key may stand only once in its table",
    "Cannot declare": "each table may stand only once; a list's entries are headed [[so]]",
    "Unescaped": "write a path with / or in 'single quotes'",
}
_USUAL_REMEDY = 'write key = value, with a decimal point, and quote text and units, as in "9 s"'


def parse_toml(text: str, path: Path) -> TomlTable:
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = _ERROR_PLACE.search(str(error))
        line = place[1] if place and place[1] else max(1, len(text.splitlines()))
        cause = _ERROR_PLACE.sub("", str(error))
        remedy = next(
            (m for start, m in _REMEDIES.items() if cause.startswith(start)), _USUAL_REMEDY
        )
        raise InputError(f"{path}:{line}: not TOML ({cause}); {remedy}") from None
    for key, count in Counter(map(str.lower, table)).items():
        if count > 1:
            raise BadKey((key,), "this key is given twice, in two spellings; merge them")
    return {key.lower(): value for key, value in table.items()}


def parse_value(text: str) -> object:
    """A value from a command line: as TOML if it is that, else as text. `none` unsets a key."""
    if text.strip().lower() == "none":
        return None
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text


def line_of(text: str, path: KeyPath) -> int:
    """The line that comes nearest to setting the key: its own, or else its table's."""
    wanted = _parts(".".join(map(str, path)))
    entries: Counter[tuple[str, ...]] = Counter()
    table: tuple[str, ...] = ()
    best_line, best_depth = 1, 0.0
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            *parents, last = _parts(header[2])
            table = ()
            for part in parents:
                # A table inside a list belongs to that list's latest entry.
                table = (*table, part)
                if entries[table]:
                    table = (*table, str(entries[table] - 1))
            table = (*table, last)
            if header[1] == "[[":
                entries[table] += 1
                table = (*table, str(entries[table] - 1))
            key = table
        elif assignment := _ASSIGNMENT.match(line):
            key = table + _parts(assignment[1])
        else:
            continue
        depth = _shared_depth(key, wanted)
        if depth > best_depth:
            best_line, best_depth = number, depth
    return best_line


def _parts(dotted: str) -> tuple[str, ...]:
    return tuple(part.strip(" \t\"'").lower().replace("-", "_") for part in dotted.split("."))


def _shared_depth(key: tuple[str, ...], wanted: tuple[str, ...]) -> float:
    depth = 0.0
    for written, sought in zip(key, wanted, strict=False):
        if written == sought:
            depth += 1
        elif sought.isdecimal() and not written.isdecimal():
            depth += 0.5  # The file names the entry that validation numbers.
        else:
            break
    return depth
