"""Attitude logs: a time and a quaternion, from the body frame to the inertial one, in each row."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError, warn
from qdg.geodesy import unit
from qdg.io.text.decoding import blame, read_text
from qdg.io.text.table import find_table, words
from qdg.orbits.attitude import LoggedAttitude
from qdg.orbits.frames import gcrs_to_ecef, rotate
from qdg.receiver import Orbit
from qdg.utc import format_utc_s

MAX_GAP_S = 60.0
"""The farthest that an acquisition may lie from a row of the log."""

_BODY_AXES = {
    sign + letter: factor * axis
    for letter, axis in zip("xyz", np.eye(3), strict=True)
    for sign, factor in (("+", 1), ("-", -1))
}
# The endings of the four headings, with the scalar last.
_NAMINGS = ("xyzw", "xyzk", "xyzs", "xyzr", "1230", "1234", "ijkw", "ijkr")


@dataclass(frozen=True, eq=False)
class AttitudeLog:
    times_s: Floats
    quaternions: Floats
    """Of unit length, with the scalar last."""

    def axis_ecef(self, name: str) -> Floats:
        """Where a body axis such as +x points at each row's time."""
        if (axis := _BODY_AXES.get(re.sub(r"^(?=[xyz])", "+", name.strip().lower()))) is None:
            raise InputError(f"--array-axis {name!r} is unknown: use {', '.join(_BODY_AXES)}")
        vector, scalar = self.quaternions[:, :3], self.quaternions[:, 3:]
        inertial = axis + 2 * np.cross(vector, np.cross(vector, axis) + scalar * axis)
        return rotate(gcrs_to_ecef(self.times_s), inertial)

    def attitude(self, orbit: Orbit, times_s: Floats, array_axis: str | None) -> LoggedAttitude:
        """The array's direction about some times, all of which the log must cover."""
        if len(far_s := times_s[_distances_s(times_s, self.times_s) > MAX_GAP_S]):
            raise InputError(
                f"the attitude log has no row within {MAX_GAP_S:.0f} s of {format_utc_s(far_s[0])}"
                f"; it runs from {format_utc_s(self.times_s[0])} to "
                f"{format_utc_s(self.times_s[-1])}: give a log of that time"
            )
        near = _distances_s(self.times_s, np.sort(times_s)) <= MAX_GAP_S
        log = AttitudeLog(self.times_s[near], self.quaternions[near])
        if array_axis is None:
            # The antennas share the +x face, and antenna 1 is the front one.
            forward = unit(orbit.states(log.times_s)[1])
            in_face = [name for name in _BODY_AXES if "x" not in name]
            array_axis = max(in_face, key=lambda name: np.sum(log.axis_ecef(name) * forward))
            warn(
                f"the array is taken to lie along the body's {array_axis} axis, which is the "
                "nearest to the velocity: state it with --array-axis"
            )
        return LoggedAttitude(orbit, log.times_s, log.axis_ecef(array_axis))


def read_attitude_csv(path: Path) -> AttitudeLog:
    text = read_text(path)
    with blame(path):
        return parse_attitude(text)


def parse_attitude(text: str) -> AttitudeLog:
    table = find_table(text, lambda cells: bool(_quaternion_columns(cells)))
    if table is None:
        raise InputError("no row of headings names a time and a quaternion: time, qx, qy, qz, qw")
    columns = _quaternion_columns(table.headings)
    table = table.filled(columns)
    if not table.rows:
        raise InputError("no row holds a quaternion: give a log with some")
    quaternions = np.clip(table.numbers(columns), -2, 2)
    if len(bad := np.flatnonzero(np.abs(np.linalg.norm(quaternions, axis=1) - 1) > 0.02)):
        raise table.refusal(bad[0], "the quaternion's length is not 1: fix or delete the row")
    times_us, first = np.unique(table.times_us(), return_index=True)
    return AttitudeLog(times_us / 1e6, unit(quaternions[first]))


def _quaternion_columns(headings: list[str]) -> list[int]:
    """Four headings that differ only in their last letter, such as qx, qy, qz and qw."""
    families: dict[str, dict[str, int]] = {}
    for column, heading in enumerate(headings):
        if key := "".join(words(heading)):
            families.setdefault(key[:-1], {})[key[-1]] = column
    for family in families.values():
        for naming in _NAMINGS:
            if set(naming) == set(family) - {"t"}:
                return [family[ending] for ending in naming]
    return []


def _distances_s(times_s: Floats, rising_s: Floats) -> Floats:
    """From each time to the nearest of some rising ones."""
    after = np.searchsorted(rising_s, times_s)
    neighbours = np.clip([after - 1, after], 0, len(rising_s) - 1)
    return np.asarray(np.abs(times_s - rising_s[neighbours]).min(axis=0))
