"""NMEA 0183: positions from GGA, and dates from RMC or ZDA where the log has them."""

import re
from functools import reduce
from operator import xor

from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading
from qdg.io.orbit.navigation_csv import log_entry
from qdg.io.text.table import Table, limited_lines, parse_number
from qdg.utc import DAY_US, format_utc, parse_clock_us, parse_utc_us

SIGNATURE = re.compile(r"\$[A-Z]{2}(GGA|RMC),")

_SENTENCE = re.compile(r"\$([A-Z]{2}(GGA|RMC|ZDA),[^$*]*)(?:\*([0-9A-Fa-f]{2}))?")
_ANGLE = re.compile(r"([0-9]{1,3})([0-5][0-9](?:\.[0-9]*)?)")
# The qualities 0, 6 and 7 are no fix, dead reckoning and a position that was typed in.
_MEASURED = set("1234589")


def parse_nmea(text: str, hints: Hints) -> list[OrbitEntry]:
    reading = Reading("NMEA log")
    return [log_entry(tabulate(text, reading), hints, reading)]


def tabulate(text: str, reading: Reading) -> Table:
    """One row for each GGA sentence that holds a fix."""
    fixes: dict[int, tuple[str, list[str]]] = {}
    dates_us: dict[int, int] = {}
    damaged, unfixed = list[int](), list[int]()
    for number, line in enumerate(limited_lines(text), 1):
        for sentence in _SENTENCE.finditer(line):
            fields = [field.strip() for field in sentence[1].split(",")] + [""] * 12
            try:
                if sentence[3] and reduce(xor, sentence[1].encode()) != int(sentence[3], 16):
                    raise InputError("wrong checksum")
                if sentence[2] != "GGA":
                    dates_us |= _dated(number, sentence[2], fields)
                elif fields[6] in _MEASURED:
                    fixes[number] = _clock(fields[1]), _place(fields)
                else:
                    unfixed.append(number)
            except InputError:
                damaged.append(number)
    if not fixes:
        cause = f"{len(damaged)} sentences are damaged or fail their checksum, and " * bool(damaged)
        raise InputError(f"{cause}no GGA sentence holds a fix: log GGA, which has the height")
    reading.leave_out("damaged", damaged)
    reading.leave_out("no fix", unfixed)
    rows, latest_us = [], next(iter(dates_us.values()), None)
    for number in sorted(fixes | dates_us):
        latest_us = dates_us.get(number, latest_us)
        if number in fixes:
            clock, place = fixes[number]
            if latest_us is not None:
                # The nearest day, since midnight may fall between the two sentences.
                day = round((latest_us - (clock_us := parse_clock_us(clock))) / DAY_US)
                latest_us = day * DAY_US + clock_us
                clock = format_utc(day * DAY_US)[:11] + clock
            rows.append([clock, *place])
    headings = ["GGA UTC", "GGA latitude", "GGA longitude", "GGA height and separation [m]"]
    return Table(headings, rows, list(fixes))


def _clock(field: str) -> str:
    clock = f"{field[:2]}:{field[2:4]}:{field[4:]}"
    parse_clock_us(clock)
    return clock


def _place(fields: list[str]) -> list[str]:
    """Degrees, and the height above the ellipsoid: GGA's own is above the geoid."""
    place = []
    for text, side, sides in (
        (fields[2], fields[3], ("N", "S")),
        (fields[4], fields[5], ("E", "W")),
    ):
        if not (angle := _ANGLE.fullmatch(text)) or side not in sides:
            raise InputError("not an angle")
        place.append((int(angle[1]) + float(angle[2]) / 60) * (-1 if side == sides[1] else 1))
    if fields[10] != "M" or abs(place[0]) > 90 or abs(place[1]) > 180:
        raise InputError("cut off, or no place")
    place.append(parse_number(fields[9]) + parse_number(fields[11] or "0"))
    return [repr(value) for value in place]


def _dated(number: int, kind: str, fields: list[str]) -> dict[int, int]:
    """The sentence's time under its line's number, if the receiver knows the date."""
    if kind == "ZDA" and fields[4]:
        date = f"{fields[4]}-{fields[3]}-{fields[2]}"
    elif kind == "RMC" and fields[2] == "A" and (day := fields[9]):
        date = f"{'19' if day[4:] >= '80' else '20'}{day[4:]}-{day[2:4]}-{day[:2]}"
    else:
        return {}
    return {number: parse_utc_us(f"{date}T{_clock(fields[1])}")}
