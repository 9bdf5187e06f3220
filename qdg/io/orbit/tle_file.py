"""Files of two-line element sets, with or without name lines."""

import re
from functools import partial

from qdg.errors import InputError
from qdg.io.orbit.entry import OrbitEntry
from qdg.io.text.decoding import blame
from qdg.orbits.frames import DAY_S
from qdg.orbits.tle import TleOrbit, checked_line
from qdg.utc import parse_utc_us

_ELEMENT_LINE = re.compile(r"([12])\s+([0-9A-Z]?[0-9]{1,4})[A-Z]?\s+[-+0-9].{30}", re.IGNORECASE)
_EPOCH = re.compile(r"\s([0-9]{2})([0-9 ]{2}[0-9]\.[0-9]{8})\s")
# Alpha-5 puts a letter for the first two digits, leaving out I and O.
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"


def catalogue_number(text: str) -> str:
    """A catalogue number in plain digits. Any other text comes back in upper case."""
    text = text.strip().upper()
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", text):
        return f"{_ALPHA_5.index(text[0]) + 10}{text[1:]}"
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def parse_tles(text: str) -> list[OrbitEntry]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    rows = iter([(number, line) for number, line in lines if line and not line.startswith("#")])
    entries, name = [], ""
    for number, line in rows:
        if not (match := _ELEMENT_LINE.match(line)):
            name = line.removeprefix("0 ").strip()
            continue
        second_number, second = next(rows, (number, ""))
        if match[1] == "2" or not second.startswith("2"):
            raise InputError(
                f"line {number}: a TLE's line {match[1]} lacks a whole line "
                f"{3 - int(match[1])}: copy both lines again"
            )
        build = partial(_build, line, number, second, second_number)
        names = (name,) if name else ()
        entries.append(OrbitEntry(catalogue_number(match[2]), names, build, _epoch_s(line)))
        name = ""
    return entries


def _epoch_s(line: str) -> float | None:
    if not (match := _EPOCH.search(line)):
        return None
    year = 1957 + (int(match[1]) - 57) % 100
    return parse_utc_us(f"{year}-01-01") / 1e6 + (float(match[2].replace(" ", "")) - 1) * DAY_S


def _build(first: str, first_number: int, second: str, second_number: int) -> TleOrbit:
    with blame(f"line {second_number}"):
        checked_line(second, 2)
    with blame(f"line {first_number}"):
        return TleOrbit(first, second)
