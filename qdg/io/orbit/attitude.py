"""Attitude logs, as CSV or CCSDS AEM: a time and a quaternion in each row."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.geodesy import unit
from qdg.io.orbit.entry import NO_HINTS, Hints, Reading, frame_named, known_frame
from qdg.io.orbit.kvn import Segment, kvn_segments, xml_segments
from qdg.io.orbit.log_columns import has_position_headings, stated_frame
from qdg.io.orbit.log_times import has_time_heading, refuse_shared_times, timed_rows
from qdg.io.orbit.quaternions import AttitudeLog, Convention
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.documents import parse_xml
from qdg.io.text.table import Table, find_table, words
from qdg.orbits.frames import Frame

# The endings of the four headings, with the scalar last. Numbers leave its place in doubt.
_NAMED = ("xyzw", "xyzk", "xyzs", "xyzr", "xyzc", "123c", "123s", "123w", "ijkw", "ijkr", "xyz0")
_NUMBERED = {"0123": True, "1234": False}
_SCALAR_WORDS = re.compile(r"(scalar|real)$")
_ORBIT_FRAMES = {"lvlh", "vvlh", "rtn", "qsw", "tnw", "ned"}
_AEM = re.compile(r"CCSDS_AEM_VERS|<(\w+:)?aem\b", re.IGNORECASE)


def read_attitude(path: Path | str, hints: Hints = NO_HINTS) -> AttitudeLog:
    text = read_text(path)
    with blame(path):
        return parse_attitude(text, hints)


def holds_attitude(text: str) -> bool:
    return bool(_AEM.search(text[:2000]) or _find_table(text))


def parse_attitude(text: str, hints: Hints = NO_HINTS) -> AttitudeLog:
    hints = replace(hints, time_scale_option="--attitude-time-scale")
    if _AEM.search(text[:2000]):
        return _parse_aem(text, hints)
    if (table := _find_table(text)) is None:
        raise InputError(
            "no row of headings names a time and a quaternion: give a CSV with the columns "
            "time, qx, qy, qz and qw, or a CCSDS AEM"
        )
    columns, naming = _quaternion_columns(table.headings)
    if _ORBIT_FRAMES & {word for column in columns for word in words(table.headings[column])}:
        raise InputError("its quaternions are relative to the orbit: export them in J2000")
    # Where the log holds a position too, a comment on frames is probably about that.
    comments = [] if has_position_headings(_others(table.headings, columns)) else table.comments
    frame = stated_frame(replace(table, comments=comments), columns)
    reading = Reading("attitude log", frame or Frame.J2000, assumed=["frame"] * (frame is None))
    times_s, quaternions = _rows(table, columns, hints, reading)
    usual = Convention(scalar_first=_NUMBERED.get(naming, False))
    # PRETTY's own log, whose convention is known, heads the scalar k.
    known = naming == "xyzk"
    inertial = hints.inertial(reading.frame)
    return AttitudeLog(times_s, quaternions, inertial, reading, usual, naming in _NAMED, known)


def _others(headings: list[str], columns: list[int]) -> list[str]:
    return [heading for column, heading in enumerate(headings) if column not in columns]


def _find_table(text: str) -> Table | None:
    return find_table(text, lambda cells: bool(_quaternion_columns(cells)[0]), has_time_heading)


def _quaternion_columns(headings: list[str]) -> tuple[list[int], str]:
    """Four headings that differ only in their last letter, such as qx, qy, qz and qw."""
    families: dict[str, dict[str, int]] = {}
    for column, heading in enumerate(headings):
        named = [word for word in words(heading) if not frame_named(word)]
        if key := _SCALAR_WORDS.sub("w", "".join(named)):
            families.setdefault(key[:-1], {})[key[-1]] = column
    # Four reaction wheels are numbered too, and a commanded attitude is not the measured one.
    for stem in sorted(
        families, key=lambda s: ("q" not in s, bool(re.search("cmd|target|ref", s)))
    ):
        for naming in (*_NAMED, *_NUMBERED):
            if set(naming) == set(families[stem]) - {"t"}:
                return [families[stem][ending] for ending in naming], naming
    return [], ""


def _rows(
    table: Table, columns: list[int], hints: Hints, reading: Reading
) -> tuple[Floats, Floats]:
    """Rising times, and the quaternion at each, in the order of `columns`."""
    reading.columns["quaternion"] = [table.headings[column] for column in columns]
    empty = table.lacks(columns)
    empty[~empty] = ~table.subset(~empty).numbers(columns).any(axis=1)
    if empty.all():
        raise InputError("no row holds a quaternion: give a log with some")
    table, times_us = timed_rows(
        table.without(empty, "no attitude", reading.leave_out), hints, reading
    )
    quaternions = np.clip(table.numbers(columns), -2, 2)
    bad = np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.02
    if 2 * bad.sum() >= len(bad):
        raise table.refusal(
            int(bad.argmax()), "the quaternion's length is not 1: check the columns"
        )
    table = table.without(bad, "the quaternion's length is not 1", reading.leave_out)
    refuse_shared_times(table, times_us[~bad], columns)
    times_us, first = np.unique(times_us[~bad], return_index=True)
    return times_us / 1e6, unit(quaternions[~bad][first])


def _parse_aem(text: str, hints: Hints) -> AttitudeLog:
    if is_xml := text.lstrip().startswith("<"):
        keys = ("EPOCH", "Q1", "Q2", "Q3", "QC")
        segments = xml_segments(parse_xml(text), "attitudestate", keys)
    else:
        segments = kvn_segments(text)
    reading, parts, frames = Reading("AEM"), [], set()
    for segment in filter(lambda segment: segment.rows, segments):
        with blame(segment.place):
            frame, convention = _aem_convention(segment, is_xml)
            if short := [number for number, cells in segment.rows if len(cells) < 5]:
                raise InputError(f"line {short[0]}: a time and four numbers are needed: fix it")
            scale = segment.metadata.get("TIME_SYSTEM", "UTC")
            table = Table(
                ["epoch", "Q1", "Q2", "Q3", "QC", "time system"],
                [[*cells[:5], scale] for _, cells in segment.rows],
                [number for number, _ in segment.rows],
            )
            times_s, quaternions = _rows(table, [1, 2, 3, 4], hints, reading)
        frames.add(frame)
        parts.append(np.column_stack([times_s, convention.body_to_reference(quaternions)]))
    if len(frames) != 1:
        raise InputError("the AEM must hold states, all in one frame: export it again")
    reading.frame, reading.columns, rows = frames.pop(), {}, np.vstack(parts)
    times_s, first = np.unique(rows[:, 0], return_index=True)
    inertial = hints.inertial(reading.frame)
    return AttitudeLog(times_s, rows[first, 1:], inertial, reading, Convention(), True, True)


def _aem_convention(segment: Segment, is_xml: bool) -> tuple[Frame, Convention]:
    """Version 2 has neither a direction nor an order: it is from A to B, with the scalar last."""
    said = {key: value.upper() for key, value in segment.metadata.items()}
    if not (kind := said.get("ATTITUDE_TYPE", "QUATERNION")).startswith("QUATERNION"):
        raise InputError(f"ATTITUDE_TYPE {kind[:40]!r} is not read: export QUATERNION")
    first, second = said.get("REF_FRAME_A", ""), said.get("REF_FRAME_B", "")
    body_first = frame_named(second) is not None or "BODY" in first
    frame = known_frame("the reference frame", second if body_first else first)
    # The rotation of the frame from A to B is the rotation of a vector from B's axes to A's.
    inverse = body_first != (said.get("ATTITUDE_DIR") == "B2A")
    return frame, Convention(said.get("QUATERNION_TYPE") == "FIRST" and not is_xml, inverse)
