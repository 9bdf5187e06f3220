"""CCSDS orbit mean-elements messages, as KVN, XML, JSON and CSV."""

import math
import re
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from qdg.errors import InputError
from qdg.io.orbit.entry import Hints, OrbitEntry, Reading
from qdg.io.orbit.kvn import key_and_value
from qdg.io.orbit.tle_file import catalogue_number, tle_entry
from qdg.io.text.decoding import blame
from qdg.io.text.documents import leaves
from qdg.io.text.table import find_table, parse_number, words
from qdg.orbits.frames import Frame
from qdg.orbits.time_scales import DAY_S
from qdg.orbits.tle import OmmOrbit
from qdg.utc import parse_utc_us

_ALLOWED = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
}
_RANGES = {
    "MEAN_MOTION": (0.01, 18.0),
    "ECCENTRICITY": (0.0, 0.99),
    "INCLINATION": (0.0, 180.0),
    "RA_OF_ASC_NODE": (-360.0, 360.0),
    "ARG_OF_PERICENTER": (-360.0, 360.0),
    "MEAN_ANOMALY": (-360.0, 360.0),
    "BSTAR": (-10.0, 10.0),
    "MEAN_MOTION_DOT": (-1.0, 1.0),
}
_NAME_KEYS = ("OBJECT_NAME", "TLE0", "TLE_LINE0", "NAME", "OBJECT_ID")
_TLE_STEMS = ("TLE", "TLE_", "TLE_LINE", "TLE_LINE_", "LINE", "LINE_")
_SGP4_EPOCH_DAYS = 7306
"""From 1949-12-31 to 1970-01-01."""
_RAD_MIN_PER_TURN_DAY = 2 * math.pi / 1440


def parse_kvn(text: str, hints: Hints) -> list[OrbitEntry]:
    records: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if (pair := key_and_value(line)) and pair[0] != "COMMENT":
            if not records or pair[0] in records[-1][1]:
                records.append((number, {}))
            records[-1][1][pair[0]] = pair[1]
    return [_entry(fields, f"the message from line {n}", hints) for n, fields in records]


def parse_xml_tree(root: Element, hints: Hints) -> list[OrbitEntry]:
    segments = enumerate(root.iter("segment"), 1)
    return [_entry(dict(leaves(segment)), f"segment {n}", hints) for n, segment in segments]


def parse_json_value(document: Any, hints: Hints) -> list[OrbitEntry]:
    if isinstance(document, dict):
        # Web services wrap their list in an object, beside counts and links.
        lists = (v for v in document.values() if isinstance(v, list) and v and type(v[0]) is dict)
        document = next(lists, [document])
    if not isinstance(document, list) or not all(isinstance(record, dict) for record in document):
        raise InputError("JSON with orbital elements must be an object, or a list of objects")
    return [
        _entry({_key(k): str(v) for k, v in record.items() if v is not None}, f"object {n}", hints)
        for n, record in enumerate(document, 1)
    ]


def parse_csv(text: str, hints: Hints) -> list[OrbitEntry]:
    def is_header(cells: list[str]) -> bool:
        keys = set(map(_key, cells))
        return {"MEAN_MOTION", "INCLINATION"} <= keys or bool(_tle_keys(keys))

    if (table := find_table(text, is_header)) is None:
        return []
    keys = [_key(heading) for heading in table.headings]
    return [
        _entry(dict(zip(keys, row, strict=False)), f"line {number}", hints)
        for row, number in zip(table.rows, table.line_numbers, strict=True)
    ]


def _tle_keys(keys: Collection[str]) -> tuple[str, str] | None:
    """Where a record holds a whole TLE, as those of SatNOGS and Space-Track do."""
    pairs = ((f"{stem}1", f"{stem}2") for stem in _TLE_STEMS)
    return next((pair for pair in pairs if pair[0] in keys and pair[1] in keys), None)


def _key(heading: str) -> str:
    return "_".join(words(heading)).upper()


def _entry(fields: Mapping[str, str], place: str, hints: Hints) -> OrbitEntry:
    names = tuple(filter(None, (fields.get(k, "").strip().removeprefix("0 ") for k in _NAME_KEYS)))
    lines = _tle_keys(fields)
    # Beside the lines, the EPOCH of Space-Track's older exports lacks its fraction of a second.
    if lines and fields[lines[0]]:
        with blame(place):
            return tle_entry(fields[lines[0]], fields[lines[1]], (place, place), names, hints)
    identity = catalogue_number(fields.get("NORAD_CAT_ID", "")) or (names[-1] if names else "")
    with blame(place):
        epoch = _field(fields, "EPOCH")
        epoch_s = parse_utc_us(epoch) / 1e6
        if not re.search(r"\d:\d\d:\d\d|[Tt]\d{6}", epoch):
            raise InputError(
                f"the EPOCH {epoch!r} has no seconds, as after a spreadsheet has saved it: "
                "use the original file"
            )
    build = partial(_build, fields, epoch_s, place, hints)
    return OrbitEntry(identity, names, build, Reading("OMM", Frame.TEME), epoch_s)


def _field(fields: Mapping[str, str], key: str) -> str:
    if not (value := fields.get(key, "").strip()):
        raise InputError(f"it has no {key}, which SGP4 elements need: copy it again")
    return value


def _number(fields: Mapping[str, str], key: str) -> float:
    text, (least, most) = _field(fields, key), _RANGES[key]
    with blame(key):
        if not least <= (value := parse_number(text)) <= most:
            raise InputError(f"{value:g} is not physical: it must be from {least:g} to {most:g}")
    return value


def _build(fields: Mapping[str, str], epoch_s: float, place: str, hints: Hints) -> OmmOrbit:
    with blame(place):
        for key, allowed in _ALLOWED.items():
            if (value := fields.get(key, "").strip().upper()) and value not in allowed:
                raise InputError(f"{key} is {value[:40]!r}, but only {allowed[0]} is read")
        # SGP4 ignores the mean motion's rate, which only feeds the estimate of the error.
        rate = _number(fields, "MEAN_MOTION_DOT") if fields.get("MEAN_MOTION_DOT") else 0.0
        values = (
            epoch_s / DAY_S + _SGP4_EPOCH_DAYS,
            *(_number(fields, "BSTAR"), rate * _RAD_MIN_PER_TURN_DAY / 1440, 0.0),
            _number(fields, "ECCENTRICITY"),
            math.radians(_number(fields, "ARG_OF_PERICENTER")),
            math.radians(_number(fields, "INCLINATION")),
            math.radians(_number(fields, "MEAN_ANOMALY")),
            _number(fields, "MEAN_MOTION") * _RAD_MIN_PER_TURN_DAY,
            math.radians(_number(fields, "RA_OF_ASC_NODE")),
        )
        return OmmOrbit(values, hints.earth)
