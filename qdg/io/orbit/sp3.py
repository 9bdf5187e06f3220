"""SP3 precise orbits, versions a to d: Earth-fixed kilometres, usually in GPS time."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError, warn
from qdg.io.orbit.entry import NO_HINTS, Hints, OrbitEntry, Reading
from qdg.io.text.decoding import blame
from qdg.io.text.table import parse_number
from qdg.orbits.frames import Frame
from qdg.orbits.tabulated import Arc, ephemeris_orbit
from qdg.orbits.time_scales import to_utc_s
from qdg.receiver import Orbit
from qdg.utc import parse_utc_us

SIGMA_M = 1.0
FIRST_LINE = re.compile(r"^ *#[a-d][PV] *[0-9]{4} ", re.IGNORECASE | re.MULTILINE)

_EPOCH = re.compile(r"\* *(\d{4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?)(\.\d*)?")
_RECORD = re.compile(r"([PV])([A-Z ][ 0-9][0-9])(.*)")
# Values have six decimals by the standard, and a long one may then touch its neighbour.
# Some producers write seven.
_VALUES = [
    re.compile(r"\s*(-?[0-9]{0,7}\.[0-9]{6,9})(?![0-9.])" * 3),
    re.compile(r"\s*(-?[0-9]{0,7}\.[0-9]{6})" * 3),
]
_DECIMETRE_M = 0.1


@dataclass
class Sp3Records:
    """The records of one satellite, by the reading of the file's clock."""

    scale: str
    records: dict[str, dict[float, tuple[int, str]]] = field(default_factory=dict)

    def arc(self) -> Arc:
        positions, velocities = self._vectors("P"), self._vectors("V")
        if not (readings_s := sorted(positions)):
            raise InputError("every position of this satellite is marked as unknown")
        moving = all(reading_s in velocities for reading_s in readings_s)
        position_m = 1e3 * np.array([positions[reading_s] for reading_s in readings_s])
        velocity_m_s = None
        if moving:
            written = np.array([velocities[reading_s] for reading_s in readings_s])
            velocity_m_s = written * _velocity_unit_m_s(np.array(readings_s), position_m, written)
        return Arc(to_utc_s(np.array(readings_s), self.scale), position_m, velocity_m_s)

    def _vectors(self, letter: str) -> dict[float, list[float]]:
        vectors = {}
        for reading_s, (number, text) in self.records.get(letter, {}).items():
            if not (values := _VALUES[0].match(text) or _VALUES[1].match(text)):
                raise InputError(f"line {number}: not three values of six decimals: copy it again")
            # Zeros mark an unknown value.
            if any(vector := [parse_number(value) for value in values.groups()]):
                vectors[reading_s] = vector
        return vectors


def parse_tracks(text: str, hints: Hints = NO_HINTS) -> dict[str, Sp3Records]:
    """Each satellite's track, by its id in the file."""
    declared = re.search(r"^ *%c +\S+ +\S+ +(\S{2,3})", text, re.IGNORECASE | re.MULTILINE)
    scale = hints.scale_for(declared[1].upper().replace("CCC", "") if declared else "") or "GPS"
    tracks: dict[str, Sp3Records] = {}
    reading_s = None
    for number, line in enumerate(text.upper().split("\n"), 1):
        line = line.strip()
        if line.startswith("*"):
            with blame(f"line {number}"):
                reading_s = _reading_s(line)
        elif reading_s is not None and (record := _RECORD.match(line)):
            identity = (record[2][0].strip() or "G") + record[2][1:].replace(" ", "0")
            track = tracks.setdefault(identity, Sp3Records(scale))
            track.records.setdefault(record[1], {})[reading_s] = number, record[3]
    if not tracks:
        raise InputError("the SP3 file holds no positions: copy it again")
    return tracks


def parse_sp3(text: str, hints: Hints) -> list[OrbitEntry]:
    if hints.frame not in (None, Frame.ITRF):
        warn(f"an SP3 file is always Earth-fixed: --orbit-frame {hints.frame} is unused")
    entries = []
    for identity, track in parse_tracks(text, hints).items():
        times_s = to_utc_s(np.array(list(track.records.get("P", {}))), track.scale).tolist()
        reading = Reading("SP3", time_scale=track.scale)
        entries.append(OrbitEntry(identity, (), partial(_build, track), reading, None, times_s))
    return entries


def _build(track: Sp3Records) -> Orbit:
    return ephemeris_orbit([track.arc()], SIGMA_M)


def _velocity_unit_m_s(readings_s: Floats, position_m: Floats, written: Floats) -> float:
    """The standard has dm/s, but CNES writes m/s. The positions tell which."""
    moved_m = np.linalg.norm(np.diff(position_m, axis=0), axis=1)
    flown = np.linalg.norm(written[1:], axis=1) * np.diff(readings_s)
    if len(flown) and 0.5 < np.median(moved_m / flown) < 2:
        warn("the SP3 file's velocities are in m/s, not the standard dm/s, and are read so")
        return 1.0
    return _DECIMETRE_M


def _reading_s(line: str) -> float:
    """Real files have second 60, minute 60 and hour 24, so the parts are simply added."""
    epoch = _EPOCH.fullmatch(line)
    if not epoch or int(epoch[4]) > 24 or max(int(epoch[5]), int(epoch[6])) > 60:
        raise InputError("not an epoch such as '*  2025  9 12 11 36  0.00000000': fix it")
    clock_s = 3600 * int(epoch[4]) + 60 * int(epoch[5]) + float(epoch[6] + (epoch[7] or ""))
    return parse_utc_us("-".join(epoch.groups()[:3])) / 1e6 + clock_s
