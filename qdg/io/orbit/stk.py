"""STK's ephemeris files, `.e`: keywords, then rows of a time and a Cartesian state."""

import re
from functools import partial

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading, known_frame
from qdg.io.orbit.oem import SIGMA_M
from qdg.io.text.decoding import blame
from qdg.io.text.table import limited_lines, parse_number
from qdg.orbits.frames import Frame
from qdg.orbits.tabulated import Arc, ephemeris_orbit
from qdg.orbits.time_scales import tai_ahead_s, to_utc_s
from qdg.utc import parse_utc_us

SIGNATURE = re.compile(r"^[ \t]*BEGIN[ \t]+Ephemeris", re.IGNORECASE | re.MULTILINE)

_WIDTHS = {"ephemeristimepos": 3, "ephemeristimeposvel": 6, "ephemeristimeposvelacc": 9}
_METRES = {"meters": 1.0, "m": 1.0, "kilometers": 1e3, "km": 1e3, "feet": 0.3048}
_CALENDARS = {
    **dict.fromkeys(["UTCG", "ISO-YMD", "ISO-YD"], "UTC"),
    **{"GPSG": "GPS", "TAIG": "TAI", "TDTG": "TT", "TDBG": "TDB"},
}
_LONGEST_S = 1e9


def parse_stk(text: str, hints: Hints) -> list[OrbitEntry]:
    keywords: dict[str, str] = {}
    rows: list[tuple[int, list[str]]] = []
    width = 0
    for number, line in enumerate(limited_lines(text), 1):
        if not (cells := line.partition("#")[0].split()):
            continue
        keyword = cells[0].lower()
        if width and keyword[0].isalpha():
            break  # Covariances, or the end.
        if width:
            rows.append((number, cells))
        elif keyword.startswith("ephemeris") and len(cells) == 1:
            if not (width := _WIDTHS.get(keyword, 0)):
                raise InputError(f"{cells[0][:40]!r} is not read: export EphemerisTimePosVel")
        else:
            keywords[keyword] = " ".join(cells[1:])
    if not rows:
        raise InputError("no rows follow an EphemerisTimePosVel: copy the file again")
    if keywords.get("centralbody", "earth").lower() != "earth":
        raise InputError("its CentralBody is not the Earth: export an orbit about the Earth")
    if (unit_m := _METRES.get(keywords.get("distanceunit", "meters").lower())) is None:
        raise InputError("its DistanceUnit is not read: export in Meters or Kilometers")
    stated = known_frame("CoordinateSystem", keywords.get("coordinatesystem", "Fixed"))
    reading = Reading("STK ephemeris", hints.frame_for(stated) or Frame.ITRF)
    states = []
    for number, cells in rows:
        with blame(f"line {number}"):
            if len(cells) <= width:
                raise InputError(f"a state needs a time and {width} numbers: fix or delete it")
            states.append([parse_number(cell) for cell in cells[-width:][:6]])
    times_s = _times_s(
        [(n, " ".join(cells[:-width])) for n, cells in rows], keywords, hints, reading
    )
    states_m = np.clip(states, -1e30, 1e30) * unit_m
    # A time comes twice where a manoeuvre parts two segments.
    starts = np.flatnonzero(np.diff(times_s) <= 0) + 1
    arcs = [
        Arc(own_s, own[:, :3], own[:, 3:] if width > 3 else None, hints.inertial(reading.frame))
        for own_s, own in zip(np.split(times_s, starts), np.split(states_m, starts), strict=True)
    ]
    return [OrbitEntry("", (), partial(ephemeris_orbit, arcs, SIGMA_M), reading)]


def _times_s(
    cells: list[tuple[int, str]], keywords: dict[str, str], hints: Hints, reading: Reading
) -> Floats:
    form = keywords.get("timeformat", "EpSec").upper()
    if form != "EPSEC" and form not in _CALENDARS:
        raise InputError(f"the TimeFormat {form[:20]!r} is not read: export in EpSec or UTCG")
    reading.time_scale = hints.scale_for(_CALENDARS.get(form, "UTC"))
    values = []
    for number, text in cells:
        with blame(f"line {number}"):
            values.append(parse_number(text) if form == "EPSEC" else parse_utc_us(text) / 1e6)
            if form == "EPSEC" and abs(values[-1]) > _LONGEST_S:
                raise InputError("its time is over 30 years from the ScenarioEpoch: fix it")
    if form != "EPSEC":
        return to_utc_s(np.array(values), reading.time_scale)
    with blame("ScenarioEpoch"):
        epoch_s = np.array([parse_utc_us(keywords.get("scenarioepoch", "")) / 1e6])
    epoch_s = to_utc_s(epoch_s, reading.time_scale)
    # Seconds from the epoch run on through a leap second, as TAI does.
    return to_utc_s(epoch_s + tai_ahead_s(epoch_s) + values, "TAI")
