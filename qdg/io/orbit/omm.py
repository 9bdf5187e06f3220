"""CCSDS orbit mean-elements messages, as KVN, XML, JSON and CSV."""

import math
import re
from collections.abc import Mapping
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element

from sgp4.api import WGS72, Satrec

from qdg.errors import InputError
from qdg.io.orbit.entry import OrbitEntry
from qdg.io.orbit.tle_file import catalogue_number
from qdg.io.text.decoding import blame
from qdg.io.text.documents import leaves
from qdg.io.text.table import find_table, parse_number, words
from qdg.orbits.frames import DAY_S
from qdg.orbits.tle import Sgp4Orbit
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
_SGP4_EPOCH_DAYS = 7306
"""From 1949-12-31 to 1970-01-01."""
_RAD_MIN_PER_TURN_DAY = 2 * math.pi / 1440


def key_and_value(line: str) -> tuple[str, str] | None:
    """The two sides of a KVN line, without any unit in brackets."""
    key, equals, value = line.partition("=")
    if not equals or not re.fullmatch(r"\w+", key := key.strip().upper()):
        return None
    return key, re.sub(r"\[[^][]*\]$", "", value.strip()).strip()


def parse_kvn(text: str) -> list[OrbitEntry]:
    records: list[tuple[int, dict[str, str]]] = []
    for number, line in enumerate(text.split("\n"), 1):
        if (pair := key_and_value(line)) and pair[0] != "COMMENT":
            if not records or pair[0] in records[-1][1]:
                records.append((number, {}))
            records[-1][1][pair[0]] = pair[1]
    return [_entry(fields, f"the message from line {number}") for number, fields in records]


def parse_xml_tree(root: Element) -> list[OrbitEntry]:
    segments = enumerate(root.iter("segment"), 1)
    return [_entry(dict(leaves(segment)), f"segment {number}") for number, segment in segments]


def parse_json_value(document: Any) -> list[OrbitEntry]:
    records = document if isinstance(document, list) else [document]
    if not all(isinstance(record, dict) for record in records):
        raise InputError("JSON with orbital elements must be an object, or a list of objects")
    return [
        _entry({k.upper(): str(v) for k, v in record.items() if v is not None}, f"object {number}")
        for number, record in enumerate(records, 1)
    ]


def parse_csv(text: str) -> list[OrbitEntry]:
    table = find_table(text, lambda cells: {"MEAN_MOTION", "INCLINATION"} <= set(map(_key, cells)))
    if table is None:
        return []
    keys = [_key(heading) for heading in table.headings]
    return [
        _entry(dict(zip(keys, row, strict=False)), f"line {number}")
        for row, number in zip(table.rows, table.line_numbers, strict=True)
    ]


def _key(heading: str) -> str:
    return "_".join(words(heading)).upper()


def _entry(fields: Mapping[str, str], place: str) -> OrbitEntry:
    names = tuple(
        filter(None, (fields.get(key, "").strip() for key in ("OBJECT_NAME", "OBJECT_ID")))
    )
    identity = catalogue_number(fields.get("NORAD_CAT_ID", "")) or (names[-1] if names else "")
    with blame(place):
        epoch = _field(fields, "EPOCH")
        epoch_s = parse_utc_us(epoch) / 1e6
        if not re.search(r"\d:\d\d:\d\d|[Tt]\d{6}", epoch):
            raise InputError(
                f"the EPOCH {epoch!r} has no seconds, as after a spreadsheet has saved it: "
                "use the original file"
            )
    return OrbitEntry(identity, names, partial(_build, fields, epoch_s, place), epoch_s)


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


def _build(fields: Mapping[str, str], epoch_s: float, place: str) -> Sgp4Orbit:
    with blame(place):
        for key, allowed in _ALLOWED.items():
            if (value := fields.get(key, "").strip().upper()) and value not in allowed:
                raise InputError(f"{key} is {value[:40]!r}, but only {allowed[0]} is read")
        # SGP4 ignores the mean motion's rate, which only feeds the estimate of the error.
        rate = _number(fields, "MEAN_MOTION_DOT") if fields.get("MEAN_MOTION_DOT") else 0.0
        elements = Satrec()
        elements.sgp4init(
            *(WGS72, "i", 0, epoch_s / DAY_S + _SGP4_EPOCH_DAYS),
            *(_number(fields, "BSTAR"), rate * _RAD_MIN_PER_TURN_DAY / 1440, 0.0),
            _number(fields, "ECCENTRICITY"),
            math.radians(_number(fields, "ARG_OF_PERICENTER")),
            math.radians(_number(fields, "INCLINATION")),
            math.radians(_number(fields, "MEAN_ANOMALY")),
            _number(fields, "MEAN_MOTION") * _RAD_MIN_PER_TURN_DAY,
            math.radians(_number(fields, "RA_OF_ASC_NODE")),
        )
        return Sgp4Orbit(elements)
