"""CCSDS orbit ephemeris messages, as KVN and XML."""

import math
from collections.abc import Iterable
from functools import partial
from xml.etree.ElementTree import Element

import numpy as np

from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading, known_frame
from qdg.io.orbit.kvn import Segment, kvn_segments, xml_segments
from qdg.io.text.decoding import blame
from qdg.io.text.table import parse_number
from qdg.orbits.tabulated import Arc, ephemeris_orbit
from qdg.orbits.time_scales import in_leap_second, to_utc_s
from qdg.receiver import Orbit
from qdg.utc import parse_utc_us

SIGMA_M = 100.0
"""An OEM may hold a prediction or a precise orbit, and seldom says which."""

_STATE_KEYS = ("EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")


def parse_kvn(text: str, hints: Hints) -> list[OrbitEntry]:
    segments = kvn_segments(text)
    for number, cells in (row for segment in segments for row in segment.rows):
        if len(cells) not in (7, 10):
            raise InputError(
                f"line {number}: a state needs a time and six numbers, not {len(cells)} "
                "values: fix or delete it"
            )
    return _entries(segments, "line", hints)


def parse_xml_tree(root: Element, hints: Hints) -> list[OrbitEntry]:
    return _entries(xml_segments(root, "statevector", _STATE_KEYS), "state", hints)


def _entries(segments: Iterable[Segment], row_word: str, hints: Hints) -> list[OrbitEntry]:
    by_object: dict[tuple[str, str], list[Segment]] = {}
    for segment in segments:
        if segment.rows:
            key = segment.metadata.get("OBJECT_ID", ""), segment.metadata.get("OBJECT_NAME", "")
            by_object.setdefault(key, []).append(segment)
    if not by_object:
        raise InputError("the OEM has no states after a META_START and META_STOP: copy it again")
    entries = []
    for (object_id, name), own in by_object.items():
        build = partial(_build, own, row_word, hints, reading := Reading("OEM"))
        entries.append(
            OrbitEntry(name or object_id, (object_id,) * bool(object_id), build, reading)
        )
    return entries


def _build(segments: list[Segment], row_word: str, hints: Hints, reading: Reading) -> Orbit:
    return ephemeris_orbit([_arc(each, row_word, hints, reading) for each in segments], SIGMA_M)


def _arc(segment: Segment, row_word: str, hints: Hints, reading: Reading) -> Arc:
    rows: list[list[float]] = []
    for number, (time, *numbers) in segment.rows:
        with blame(f"{row_word} {number}"):
            rows.append([parse_utc_us(time) / 1e6, *map(parse_number, numbers[:6])])
    table = np.clip(rows, -1e30, 1e30)
    with blame(segment.place):
        if (center := segment.metadata.get("CENTER_NAME", "EARTH").upper()) != "EARTH":
            raise InputError(f"CENTER_NAME is {center[:40]!r}: export an orbit about the Earth")
        scale = hints.scale_for(segment.metadata.get("TIME_SYSTEM", "").upper())
        stated = known_frame("REF_FRAME", segment.metadata.get("REF_FRAME", hints.frame or ""))
        reading.time_scale, reading.frame = scale, hints.frame_for(stated) or stated
        leaping = in_leap_second(table[:, 0], scale)
        leaping |= ["23:59:60" in cells[0] for _, cells in segment.rows]
        # Rows in any order, and repeated ones, are harmless. Two states at one time are not.
        table = np.unique(table if leaping.all() else table[~leaping], axis=0)
        if (np.diff(table[:, 0]) == 0).any():
            raise InputError("two different states share one time: delete one")

        def usable_s(key: str, default_s: float) -> float:
            if not (text := segment.metadata.get(key)):
                return default_s
            return float(to_utc_s(np.array([parse_utc_us(text) / 1e6]), scale)[0])

        return Arc(
            to_utc_s(table[:, 0], scale),
            1e3 * table[:, 1:4],
            1e3 * table[:, 4:],
            hints.inertial(reading.frame),
            (usable_s("USEABLE_START_TIME", -math.inf), usable_s("USEABLE_STOP_TIME", math.inf)),
        )
