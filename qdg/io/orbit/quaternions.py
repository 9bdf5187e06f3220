"""What a log's quaternions mean. Each convention is tested against the orbit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError, warn
from qdg.geodesy import carried_m_s, unit
from qdg.io.orbit.entry import Reading
from qdg.orbits.attitude import LoggedAttitude
from qdg.orbits.frames import InertialFrame, rotate
from qdg.receiver import Orbit
from qdg.utc import format_utc_s

MAX_GAP_S = 60.0
"""The farthest that an acquisition may lie from a row of the log."""

_BODY_AXES = {
    sign + letter: factor * axis
    for letter, axis in zip("xyz", np.eye(3), strict=True)
    for sign, factor in (("+", 1), ("-", -1))
}
# The most degrees from the array to the track, and from the antennas' +x face to the nadir.
# A wrong convention passes a strict test less than once in a hundred times.
_STRICT_TESTS_DEG = ((3, 3), (10, 10), (3, 180), (90, 3))
# From low orbit, the Earth's limb is about 70° from the nadir.
_LOOSE_TESTS_DEG = ((30, 70), (90, 70))
_SAME_ARRAY_DEG = 1.0


@dataclass(frozen=True)
class Convention:
    scalar_first: bool = False
    inverse: bool = False
    """Whether it takes vectors from the reference frame to the body, and not the other way."""

    @classmethod
    def named(cls, name: str) -> "Convention":
        for convention in _CONVENTIONS:
            if convention.name == name.strip().lower():
                return convention
        names = ", ".join(convention.name for convention in _CONVENTIONS)
        raise InputError(f"--quaternion is {name!r}: choose from {names}")

    @property
    def name(self) -> str:
        return ("scalar-first" if self.scalar_first else "scalar-last") + "-inverse" * self.inverse

    def body_to_reference(self, quaternions: Floats) -> Floats:
        """With the scalar last."""
        ordered = np.roll(quaternions, -1, axis=1) if self.scalar_first else quaternions
        return ordered * [-1, -1, -1, 1] if self.inverse else ordered


_CONVENTIONS = [Convention(first, inverse) for inverse in (False, True) for first in (False, True)]


@dataclass(frozen=True, eq=False)
class _Pointing:
    """How the satellite would lie, if one convention were right."""

    convention: Convention
    array_axis: str
    array_ecef: Floats
    off_track_deg: float
    off_nadir_deg: float

    def passes(self, test_deg: tuple[int, int]) -> bool:
        return self.off_track_deg <= test_deg[0] and self.off_nadir_deg <= test_deg[1]

    def __str__(self) -> str:
        return (
            f"{self.convention.name} puts the array {self.off_track_deg:.0f}° from the track and "
            f"the antennas {self.off_nadir_deg:.0f}° from the nadir"
        )


@dataclass(frozen=True, eq=False)
class AttitudeLog:
    times_s: Floats
    quaternions: Floats
    """Of unit length. Where the headings name the scalar it is last, and else as in the file."""
    inertial: InertialFrame | None
    """The reference frame, or None if that is Earth-fixed."""
    reading: Reading
    convention: Convention
    """The usual one for such a file."""
    order_known: bool
    direction_known: bool

    def axis_ecef(self, name: str) -> Floats:
        """Where a body axis such as +x points at each row's time."""
        if (axis := _BODY_AXES.get(re.sub(r"^(?=[xyz])", "+", name.strip().lower()))) is None:
            raise InputError(f"--array-axis {name!r} is unknown: use {', '.join(_BODY_AXES)}")
        vector, scalar = np.hsplit(self.convention.body_to_reference(self.quaternions), [3])
        turned = axis + 2 * np.cross(vector, np.cross(vector, axis) + scalar * axis)
        return rotate(self.inertial.to_ecef(self.times_s), turned) if self.inertial else turned

    def attitude(
        self, orbit: Orbit, times_s: Floats, array_axis: str | None, told: Convention | None = None
    ) -> LoggedAttitude:
        """The array's direction about some times, all of which the log must cover."""
        if len(far_s := times_s[_distances_s(times_s, self.times_s) > MAX_GAP_S]):
            raise InputError(
                f"the attitude log has no row within {MAX_GAP_S:.0f} s of {format_utc_s(far_s[0])}"
                f"; it runs from {format_utc_s(self.times_s[0])} to "
                f"{format_utc_s(self.times_s[-1])}: give a log of that time"
            )
        near = _distances_s(self.times_s, np.sort(times_s)) <= MAX_GAP_S
        log = replace(self, times_s=self.times_s[near], quaternions=self.quaternions[near])
        position_m, velocity_m_s = orbit.states(log.times_s)
        pointings = {
            each: replace(log, convention=each)._pointing(position_m, velocity_m_s, array_axis)
            for each in _CONVENTIONS
        }
        chosen = self._choose(pointings, told)
        if array_axis is None:
            warn(
                f"the array is taken to lie along the body's {chosen.array_axis} axis, which is "
                "the nearest to the velocity: state it with --array-axis"
            )
        return LoggedAttitude(orbit, log.times_s, chosen.array_ecef)

    def _pointing(self, position_m: Floats, velocity_m_s: Floats, axis: str | None) -> _Pointing:
        forward = unit(velocity_m_s)
        if axis is None:
            # The antennas share the +x face, and antenna 1 is the front one.
            in_face = [name for name in _BODY_AXES if "x" not in name]
            axis = max(in_face, key=lambda name: np.sum(self.axis_ecef(name) * forward))
        array = self.axis_ecef(axis)
        # An array that runs backward is still along the track. A body that follows its inertial
        # velocity lies up to 4° from the Earth-fixed one.
        tracks = forward, unit(velocity_m_s + carried_m_s(position_m))
        off_track_deg = min(_angle_deg(sign * array, track) for track in tracks for sign in (1, -1))
        off_nadir_deg = _angle_deg(self.axis_ecef("+x"), -unit(position_m))
        return _Pointing(self.convention, axis, array, off_track_deg, off_nadir_deg)

    def _choose(self, pointings: dict[Convention, _Pointing], told: Convention | None) -> _Pointing:
        """The only convention that passes the strictest test that any passes."""
        usual = pointings[told or self.convention]
        fitting = _fitting(list(pointings.values()), _STRICT_TESTS_DEG)
        is_stated = told is not None or self.direction_known
        if is_stated and (told or not fitting or any(map(usual.passes, _STRICT_TESTS_DEG))):
            if usual not in (fitting or _fitting([usual], _LOOSE_TESTS_DEG)):
                rival = f", while {fitting[0]}" if fitting else ""
                warn(f"check the attitude log's convention, with --quaternion: {usual}{rival}")
            return usual
        possible = [
            pointing
            for convention, pointing in pointings.items()
            if not self.order_known or convention.scalar_first == self.convention.scalar_first
        ]
        fitting = fitting or _fitting(possible, _LOOSE_TESTS_DEG)
        arrays = [pointing.array_ecef for pointing in fitting]
        if not arrays or any(_angle_deg(arrays[0], other) > _SAME_ARRAY_DEG for other in arrays):
            raise InputError(
                f"{'several conventions' if fitting else 'no convention'} of the attitude log's "
                f"quaternions {'fit' if fitting else 'fits'} the orbit: "
                f"{'; '.join(map(str, fitting or possible))}. State the right one with --quaternion"
            )
        if usual in fitting:
            if not any(map(usual.passes, _STRICT_TESTS_DEG)):
                warn(f"the attitude log fits the orbit only loosely: {usual}. See --quaternion")
            return usual
        warn(
            f"the attitude log's quaternions are read as {fitting[0].convention.name}, the only "
            f"convention that fits the orbit: {fitting[0]}, while {usual}. "
            "State it with --quaternion"
        )
        return fitting[0]


def _fitting(pointings: list[_Pointing], tests_deg: tuple[tuple[int, int], ...]) -> list[_Pointing]:
    passing = ([each for each in pointings if each.passes(test)] for test in tests_deg)
    return next(filter(None, passing), [])


def _angle_deg(first: Floats, second: Floats) -> float:
    """The median angle between two series of unit vectors."""
    return float(np.degrees(np.arccos(np.clip(np.median(np.sum(first * second, axis=1)), -1, 1))))


def _distances_s(times_s: Floats, rising_s: Floats) -> Floats:
    """From each time to the nearest of some rising ones."""
    after = np.searchsorted(rising_s, times_s)
    neighbours = np.clip([after - 1, after], 0, len(rising_s) - 1)
    return np.asarray(np.abs(times_s - rising_s[neighbours]).min(axis=0))
