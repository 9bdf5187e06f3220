"""Files of two-line element sets, with or without name lines."""

import re
from functools import partial

from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading
from qdg.io.text.decoding import blame
from qdg.orbits.frames import Frame
from qdg.orbits.time_scales import DAY_S
from qdg.orbits.tle import TleOrbit, checked_line
from qdg.utc import parse_utc_us

_ELEMENT_LINE = re.compile(r"([12])\s+([0-9A-Z]?[0-9]{1,4})[A-Z]?\s+[-+0-9].{30}", re.IGNORECASE)
_EPOCH = re.compile(r"\s([0-9]{2})([0-9 ]{2}[0-9]\.[0-9]{8})\s")
# Alpha-5 puts a letter for the first two digits, leaving out I and O.
_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"


def catalogue_number(text: str) -> str:
    """A catalogue number in plain digits. Any other text comes back in upper case."""
    # A table with one empty cell in this column is saved with 58023.0 in the others.
    text = re.sub(r"^([0-9]+)[.,]0+$", r"\1", text.strip().upper())
    if re.fullmatch(f"[{_ALPHA_5}][0-9]{{4}}", text):
        return f"{_ALPHA_5.index(text[0]) + 10}{text[1:]}"
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def parse_tles(text: str, hints: Hints) -> list[OrbitEntry]:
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
        places = f"line {number}", f"line {second_number}"
        entries.append(tle_entry(line, second, places, (name,) if name else (), hints))
        name = ""
    return entries


def tle_entry(
    first: str, second: str, places: tuple[str, str], names: tuple[str, ...], hints: Hints
) -> OrbitEntry:
    """`places` says where each line stands, for messages."""
    match = _ELEMENT_LINE.match(first.strip())
    identity = catalogue_number(match[2]) if match else "".join(names[:1])
    build = partial(_build, first, second, places, hints)
    return OrbitEntry(identity, names, build, Reading("TLE", Frame.TEME), _epoch_s(first))


def _epoch_s(line: str) -> float | None:
    if not (match := _EPOCH.search(line)):
        return None
    year = 1957 + (int(match[1]) - 57) % 100
    return parse_utc_us(f"{year}-01-01") / 1e6 + (float(match[2].replace(" ", "")) - 1) * DAY_S


def _build(first: str, second: str, places: tuple[str, str], hints: Hints) -> TleOrbit:
    for which, (line, place) in enumerate(zip((first, second), places, strict=True), 1):
        with blame(place):
            checked_line(line, which)
    with blame(places[0]):
        return TleOrbit(first, second, hints.earth)
