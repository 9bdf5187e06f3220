"""Which columns of a log hold the position and the velocity, and in which frame and units."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError, warn
from qdg.geodesy import to_ecef_m
from qdg.io.orbit.entry import frame_named, known_frame
from qdg.io.text.quantities import parse_coordinate_deg
from qdg.io.text.table import Table, parse_number, words
from qdg.orbits.frames import Frame

_METRES = {
    spelling: factor
    for factor, spellings in (
        (1e3, "km kms kmps kilometres kilometers"),
        (1.0, "m ms mps metres meters"),
        (0.3048, "ft feet"),
        (0.1, "dm"),
        (0.01, "cm"),
        (0.001, "mm"),
    )
    for spelling in spellings.split()
}
_POSITION = {"pos", "position", "p", "r"}
_VELOCITY = {"v", "vel", "velocity", "dot", "speed"}
_PER_SECOND = {"s", "sec", "second", "per", "kms", "kmps", "ms", "mps"}
# Other vectors that share a log with the orbit.
_OTHER = re.compile(
    r"sig(ma)?|std|sd|err(or)?|cov|var|unc\w*|acc\w*|mag\w*|gyro?|ang\w*|rate|omega|sun|moon|"
    r"baseline|target|station|q|quat\w*|wheel|torque|b"
)
_FUSED = re.compile(r"([a-z]*?(?:position|velocity|pos|vel)|[prv])?([xyz])(pos|velocity|vel|dot)?")
_FRAME_IN_HEADING = re.compile(
    r"(?i)(ecef|(?<![a-z])eci|eci(?![a-z]{2})|teme|itrf[0-9]*|m?j2000(?:eq)?|eme2000|wgs[-_ ]?84)"
)
_GEODETIC = (
    {"lat", "latitude"},
    {"lon", "long", "lng", "longitude"},
    {"alt", "altitude", "height", "h", "hae", "hgt", "hmsl"},
)
_FRAME_STATEMENT = re.compile(
    r"(?i)\b(?:frame|coordinates?(?:[ _]?system)?|axes)\W{0,4}[:=]\W{0,4}"
    r"((?:true|mean) of date|earth.fixed|\w+(?:-\w+)?)"
)


@dataclass(frozen=True)
class _Component:
    """What one heading says."""

    axis: int
    is_velocity: bool
    owner: tuple[str, ...]
    """The words that remain, such as the prefix in gps_pos_x."""
    frame: Frame | None
    explicit: bool
    """Whether it says position or velocity in so many words."""


@dataclass(frozen=True)
class StateColumns:
    position: list[int]
    velocity: list[int]
    geodetic: bool = False


def _words(heading: str) -> list[str]:
    """Also parts the frame from the axis, as in EcefX."""
    parted = _FRAME_IN_HEADING.sub(lambda m: f" {re.sub('[-_ ]', '', m[0].lower())} ", heading)
    return words(parted.replace("mj2000", "j2000"))


def _frame_in(names: list[str]) -> Frame | None:
    """The most specific one: in "ECI (TEME)", ECI names only the kind."""
    frames = set(filter(None, map(frame_named, names)))
    return min(frames, key=lambda frame: (frame is Frame.J2000, frame), default=None)


@lru_cache(maxsize=1000)
def _component(heading: str) -> _Component | None:
    named, axes = _words(heading), []
    rest: list[str] = []
    for word in named:
        if fused := _FUSED.fullmatch(word):
            axes.append("xyz".index(fused[2]))
            rest += filter(None, re.split("(position|velocity|pos|vel)$", fused[1] or ""))
            rest += filter(None, [fused[3]])
        else:
            rest.append(word)
    explicit = bool({*rest} & (_POSITION | _VELOCITY))
    if not axes and explicit and (indices := [w for w in rest if w in ("0", "1", "2", "3")]):
        axes, rest = [10 + int(indices[-1])], [word for word in rest if word != indices[-1]]
    if len(axes) != 1 or any(map(_OTHER.fullmatch, rest)):
        return None
    plain = {*_POSITION, *_VELOCITY, *_PER_SECOND, *_METRES}
    owner = tuple(word for word in rest if word not in plain and not frame_named(word))
    return _Component(axes[0], bool({*rest} & _VELOCITY), owner, _frame_in(named), explicit)


def _vectors(headings: list[str], velocity: bool) -> dict[_Component, list[list[int]]]:
    """For each vector, under its first component, the columns that hold x, y and z."""
    families: dict[tuple[object, ...], list[tuple[int, _Component]]] = {}
    for column, heading in enumerate(headings):
        if (part := _component(heading)) and part.is_velocity == velocity:
            families.setdefault((part.owner, part.frame), []).append((column, part))
    vectors = {}
    for members in families.values():
        first = min(part.axis for _, part in members)
        first = first if first >= 10 else 0
        vectors[members[0][1]] = [
            [column for column, part in members if part.axis == first + axis] for axis in range(3)
        ]
    return vectors


def _geodetic_columns(headings: list[str]) -> list[int]:
    columns = []
    for spellings in _GEODETIC:
        found = [
            column
            for column, named in enumerate(map(words, headings))
            if spellings & {*named} and not any(map(_OTHER.fullmatch, named))
        ]
        columns += sorted(found, key=lambda column: _is_above_sea(headings[column]))[:1]
    return columns if len(set(columns)) == 3 else []


def _is_above_sea(heading: str) -> bool:
    return bool({"msl", "hmsl", "amsl", "orthometric"} & {*words(heading)})


def has_position_headings(headings: list[str]) -> bool:
    return any(map(all, _vectors(headings, False).values())) or bool(_geodetic_columns(headings))


def choose_columns(table: Table) -> StateColumns:
    """Of several vectors, the one that looks most like the satellite's Earth-fixed position."""
    positions = {part: axes for part, axes in _vectors(table.headings, False).items() if all(axes)}
    geodetic = _geodetic_columns(table.headings)
    if geodetic and not any(part.explicit or part.frame or not part.owner for part in positions):
        return StateColumns(geodetic, [], geodetic=True)
    if not positions:
        raise InputError("no columns hold a position: head them x, y and z, or lat, lon and height")

    def rank(part: _Component) -> tuple[bool, ...]:
        from_receiver = bool({"gps", "gnss"} & {*part.owner})
        return part.explicit or not part.owner, part.frame is Frame.ITRF, from_receiver

    chosen, *others = sorted(positions, key=rank, reverse=True)
    if others and rank(others[0])[0] == rank(chosen)[0] and others[0].owner != chosen.owner:
        first, second = (table.name(positions[part][0][0]) for part in (chosen, others[0]))
        warn(f"the log's positions are taken from {first} and its y and z, and not from {second}")
    velocities = [
        axes
        for part, axes in _vectors(table.headings, True).items()
        if part.owner == chosen.owner and part.frame in (chosen.frame, None)
        if any(table.first_value(column) for found in axes for column in found)
    ]
    # Only now does a missing or doubled column matter, since these are the ones to be used.
    vectors = {"": positions[chosen]} | ({"v": velocities[0]} if velocities else {})
    for prefix, axes in vectors.items():
        for letter, found in zip("xyz", axes, strict=True):
            if len(found) != 1:
                raise InputError(
                    f"{len(found)} columns are headed {prefix}{letter}: there must be one"
                )
            if not table.first_value(found[0]):
                raise InputError(
                    f"no row has a value under {table.name(found[0])}: export it again"
                )
    columns = [found[0] for axes in vectors.values() for found in axes]
    return StateColumns(columns[:3], columns[3:])


def stated_frame(table: Table, columns: list[int]) -> Frame | None:
    """From the headings, or else a column of its own, or else a comment."""
    if frame := _frame_in([word for column in columns for word in _words(table.headings[column])]):
        return frame
    for column, heading in enumerate(table.headings):
        names = {row[column].upper() for row in table.rows} - {""}
        if words(heading)[-1:] == ["frame"] and names and not min(names)[0].isdigit():
            if len(frames := {known_frame("the frame", name) for name in names}) > 1:
                raise InputError("its rows are in several frames: export them in one")
            return frames.pop()
    for line in table.comments:
        if (statement := _FRAME_STATEMENT.search(line)) and frame_named(statement[1]):
            return _frame_in([statement[1], *_words(line[statement.start() :])])
    # MOD and TOD are common words, and a receiver's position may be "fixed".
    named = {word for line in table.comments for word in _words(line)} - {"mod", "tod", "fixed"}
    frames = set(filter(None, map(frame_named, named)))
    return frames.pop() if len(frames) == 1 else None


def _unit_m(heading: str) -> float | None:
    return next((_METRES[word] for word in reversed(_words(heading)) if word in _METRES), None)


def _in_metres(table: Table, columns: list[int], values: Floats, kilometres_below: float) -> Floats:
    """With no unit in the heading, the size tells: no orbit is the same in metres and km."""
    sizes = np.linalg.norm(values, axis=1)
    usual = 1e3 if np.median(sizes[sizes > 0] if sizes.any() else 0) < kilometres_below else 1.0
    return values * [_unit_m(table.headings[column]) or usual for column in columns]


def read_states(table: Table, columns: StateColumns) -> Floats:
    """Positions in metres, and any velocities in metres a second, in the log's own frame."""
    if columns.geodetic:
        return _from_geodetic(table, columns.position)
    parts = [
        _in_metres(table, own, np.clip(table.numbers(own), -1e30, 1e30), kilometres_below)
        for own, kilometres_below in ((columns.position, 1e6), (columns.velocity, 12))
        if own
    ]
    return np.hstack(parts)


def _from_geodetic(table: Table, columns: list[int]) -> Floats:
    angles_deg = []
    for column, hemispheres, most_deg in zip(columns, ("NS", "EW"), (90, 360), strict=False):

        def parse(text: str, hemispheres: str = hemispheres) -> float:
            plain = text[0] not in hemispheres and text[-1].isdigit()
            return parse_number(text) if plain else parse_coordinate_deg(text, hemispheres)

        values = np.clip(table.numbers([column], parse)[:, 0], -1e30, 1e30)
        if {"rad", "radians"} & {*words(table.headings[column])}:
            values = np.degrees(values)
        if len(bad := np.flatnonzero(np.abs(values) > most_deg)):
            raise table.refusal(bad[0], f"{table.name(column)} must be in decimal degrees")
        angles_deg.append(values)
    heights = np.clip(table.numbers(columns[2:]), -1e30, 1e30)
    height_m = _in_metres(table, columns[2:], heights, kilometres_below=50_000)[:, 0]
    if _is_above_sea(table.headings[columns[2]]):
        from qdg.io.terrain.model import default_terrain

        height_m = height_m + default_terrain().geoid_m(*angles_deg)
    return to_ecef_m(angles_deg[0], angles_deg[1], height_m)
