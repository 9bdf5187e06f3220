"""The segments of CCSDS ephemeris messages, which orbits and attitudes share."""

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from qdg.io.text.documents import leaves
from qdg.io.text.table import limited_lines


@dataclass
class Segment:
    place: str
    metadata: dict[str, str] = field(default_factory=dict)
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    """Each row's line, or in XML its number, and its time and values."""


def key_and_value(line: str) -> tuple[str, str] | None:
    """The two sides of a KVN line, without any unit in brackets."""
    key, equals, value = line.partition("=")
    if not equals or not re.fullmatch(r"\w+", key := key.strip().upper()):
        return None
    return key, re.sub(r"\[[^][]*\]$", "", value.strip()).strip()


def kvn_segments(text: str) -> list[Segment]:
    segments: list[Segment] = []
    section = "HEADER"
    for number, line in enumerate(limited_lines(text), 1):
        cells = line.split()
        keyword = cells[0].upper() if cells else "COMMENT"
        if keyword in ("COMMENT", "DATA_START", "DATA_STOP") or keyword.startswith("#"):
            continue
        if keyword == "META_START":
            segments.append(Segment(f"the segment from line {number}"))
        if keyword in ("META_START", "META_STOP", "COVARIANCE_START", "COVARIANCE_STOP"):
            section = keyword
        elif keyword.startswith("CCSDS_"):
            section = "HEADER"
        elif section == "META_START" and (pair := key_and_value(line)):
            segments[-1].metadata[pair[0]] = pair[1]
        elif section == "META_STOP" and segments:
            segments[-1].rows.append((number, cells))
    return segments


def xml_segments(root: Element, row_tag: str, keys: tuple[str, ...]) -> list[Segment]:
    segments = []
    for number, element in enumerate(root.iter("segment"), 1):
        metadata = {key: value for part in element.iter("metadata") for key, value in leaves(part)}
        states = enumerate((dict(leaves(state)) for state in element.iter(row_tag)), 1)
        rows = [(count, [state.get(key, "") for key in keys]) for count, state in states]
        segments.append(Segment(f"segment {number}", metadata, rows))
    return segments
