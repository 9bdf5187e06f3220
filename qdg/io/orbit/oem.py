"""CCSDS orbit ephemeris messages, as KVN and XML."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.io.orbit.entry import OrbitEntry
from qdg.io.orbit.omm import key_and_value
from qdg.io.text.decoding import blame
from qdg.io.text.documents import leaves
from qdg.io.text.table import parse_number
from qdg.orbits import frames
from qdg.orbits.tabulated import Arc, ephemeris_orbit
from qdg.receiver import Orbit
from qdg.utc import parse_utc_us

SIGMA_M = 100.0
"""An OEM may hold a prediction or a precise orbit, and seldom says which."""

_STATE_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_CELESTIAL = ("ICRF", "GCRF", "EME2000", "J2000")


@dataclass
class _Segment:
    place: str
    metadata: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[str, list[str]]] = field(default_factory=list)
    """Each state's place in the file, and its time and six numbers."""


def parse_kvn(text: str) -> list[OrbitEntry]:
    segments: list[_Segment] = []
    section = "HEADER"
    for number, line in enumerate(text.split("\n"), 1):
        cells = line.split()
        keyword = cells[0].upper() if cells else "COMMENT"
        if keyword == "COMMENT" or keyword.startswith("#"):
            continue
        if keyword == "META_START":
            segments.append(_Segment(f"the segment from line {number}"))
        if keyword in ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP"):
            section = keyword
        elif keyword.startswith("CCSDS_OEM_VERS"):
            section = "HEADER"
        elif section == "META_START" and (pair := key_and_value(line)):
            segments[-1].metadata[pair[0]] = pair[1]
        elif section == "META_STOP" and segments:
            if len(cells) not in (7, 10):
                raise InputError(
                    f"line {number}: a state needs a time and six numbers, not {len(cells)} "
                    "values: fix or delete it"
                )
            segments[-1].rows.append((f"line {number}", cells[:7]))
    return _entries(segments)


def parse_xml_tree(root: Element) -> list[OrbitEntry]:
    segments = []
    for number, element in enumerate(root.iter("segment"), 1):
        metadata = {key: value for part in element.iter("metadata") for key, value in leaves(part)}
        states = (dict(leaves(state)) for state in element.iter("statevector"))
        rows = [
            (f"segment {number}, state {count}", [state.get(key, "") for key in _STATE_KEYS])
            for count, state in enumerate(states, 1)
        ]
        segments.append(_Segment(f"segment {number}", metadata, rows))
    return _entries(segments)


def _entries(segments: Iterable[_Segment]) -> list[OrbitEntry]:
    by_object: dict[tuple[str, str], list[_Segment]] = {}
    for segment in segments:
        if segment.rows:
            key = segment.metadata.get("OBJECT_ID", ""), segment.metadata.get("OBJECT_NAME", "")
            by_object.setdefault(key, []).append(segment)
    if not by_object:
        raise InputError("the OEM has no states after a META_START and META_STOP: copy it again")
    return [
        OrbitEntry(name or object_id, (object_id,) if object_id else (), partial(_build, own))
        for (object_id, name), own in by_object.items()
    ]


def _build(segments: list[_Segment]) -> Orbit:
    return ephemeris_orbit([_arc(segment) for segment in segments], SIGMA_M)


def _arc(segment: _Segment) -> Arc:
    rows: list[list[float]] = []
    for place, (time, *numbers) in segment.rows:
        with blame(place):
            rows.append([parse_utc_us(time) / 1e6, *map(parse_number, numbers)])
    table = np.clip(rows, -1e30, 1e30)
    # Rows in any order, and repeated ones, are harmless. Two states at one time are not.
    table = np.unique(table, axis=0)
    with blame(segment.place):
        if (np.diff(table[:, 0]) == 0).any():
            raise InputError("two different states share one time: delete one")
        if (center := segment.metadata.get("CENTER_NAME", "EARTH").upper()) != "EARTH":
            raise InputError(f"CENTER_NAME is {center[:40]!r}: export an orbit about the Earth")
        scale = segment.metadata.get("TIME_SYSTEM", "").upper()

        def usable_s(key: str, default_s: float) -> float:
            if not (text := segment.metadata.get(key)):
                return default_s
            return float(frames.to_utc_s(np.array([parse_utc_us(text) / 1e6]), scale)[0])

        return Arc(
            frames.to_utc_s(table[:, 0], scale),
            1e3 * table[:, 1:4],
            1e3 * table[:, 4:],
            _rotation(segment.metadata.get("REF_FRAME", "").upper()),
            (usable_s("USEABLE_START_TIME", -math.inf), usable_s("USEABLE_STOP_TIME", math.inf)),
        )


def _rotation(frame: str) -> Callable[[Floats], Floats] | None:
    if frame.startswith("ITRF") or frame in ("ECEF", "EFG", "GRC", "TDR"):
        return None
    if frame in _CELESTIAL:
        return frames.gcrs_to_ecef
    if frame == "TEME":
        return frames.teme_to_ecef
    raise InputError(
        f"REF_FRAME {frame[:40]!r} is not read: export in ITRF, TEME, {', '.join(_CELESTIAL)}"
    )
