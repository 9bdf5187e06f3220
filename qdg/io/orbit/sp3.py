"""SP3 precise orbits, versions a to d: Earth-fixed kilometres, usually in GPS time."""

import re
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from qdg.errors import InputError
from qdg.io.orbit.entry import OrbitEntry
from qdg.io.text.decoding import blame
from qdg.io.text.table import parse_number
from qdg.orbits import frames
from qdg.orbits.tabulated import Arc, ephemeris_orbit
from qdg.receiver import Orbit
from qdg.utc import parse_utc_us

SIGMA_M = 1.0
FIRST_LINE = re.compile(r"^ *#[a-d][PV] *[0-9]{4} ", re.IGNORECASE | re.MULTILINE)

_EPOCH = re.compile(r"\* *(\d{4}) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?)(\.\d*)?")
_RECORD = re.compile(r"([PV])([A-Z ][ 0-9][0-9])(.*)")
# Six decimals end each value, even where a long one touches its neighbour.
_VALUE = re.compile(r"\s*(-?[0-9]{0,7}\.[0-9]{6})" * 3)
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
        return Arc(
            frames.to_utc_s(np.array(readings_s), self.scale),
            1e3 * np.array([positions[reading_s] for reading_s in readings_s]),
            _DECIMETRE_M * np.array([velocities[r] for r in readings_s]) if moving else None,
        )

    def _vectors(self, letter: str) -> dict[float, list[float]]:
        vectors = {}
        for reading_s, (number, text) in self.records.get(letter, {}).items():
            if not (values := _VALUE.match(text)):
                raise InputError(f"line {number}: not three values of six decimals: copy it again")
            # Zeros mark an unknown value.
            if any(vector := [parse_number(value) for value in values.groups()]):
                vectors[reading_s] = vector
        return vectors


def parse_tracks(text: str) -> dict[str, Sp3Records]:
    """Each satellite's track, by its id in the file."""
    declared = re.search(r"^ *%c +\S+ +\S+ +(\S{3})", text, re.IGNORECASE | re.MULTILINE)
    scale = declared[1].upper() if declared and declared[1].lower() != "ccc" else "GPS"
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


def parse_sp3(text: str) -> list[OrbitEntry]:
    tracks = parse_tracks(text).items()
    return [OrbitEntry(identity, (), partial(_build, track)) for identity, track in tracks]


def _build(track: Sp3Records) -> Orbit:
    return ephemeris_orbit([track.arc()], SIGMA_M)


def _reading_s(line: str) -> float:
    if not (epoch := _EPOCH.fullmatch(line)):
        raise InputError("not an epoch such as '*  2025  9 12 11 36  0.00000000': fix it")
    return parse_utc_us("{}-{}-{} {:0>2}:{:0>2}:{:0>2}{}".format(*epoch.groups(""))) / 1e6
