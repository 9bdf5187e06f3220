"""An orbit through sparse state vectors, such as a navigation receiver's."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Flags, Floats, Integers
from qdg.errors import InputError, warn
from qdg.orbits.dynamics import UNMODELLED_M_S2, describe_unphysical, is_orbit, propagate
from qdg.orbits.time_scales import elapsed_s
from qdg.receiver import NavigationFix, OrbitSigma
from qdg.utc import format_utc, format_utc_s

REACH_S = 1800.0
"""How far from the nearest fix the orbit serves."""

# Over two minutes, 10 m of noise in the positions is 0.1 m/s in the velocity.
_CHORD_S, _LONGEST_CHORD_S = 60.0, 600.0
_SHOTS, _SETTLED_M_S = 8, 1e-4
# Twenty times the error of a navigation fix.
_STRAY_M = 20 * NavigationFix.sigma_m


def states_of(fixes: Sequence[NavigationFix]) -> Floats:
    return np.array([(*fix.position_ecef_m, *fix.velocity_ecef_m_s) for fix in fixes], dtype=float)


def _carried_sigma(sigma_m: float, span_s: float) -> OrbitSigma:
    """The error of a fix after it has been propagated for a while."""
    start_m_s = OrbitSigma.isotropic(sigma_m).velocity_m_s
    grown_m = math.hypot(sigma_m, start_m_s * span_s, UNMODELLED_M_S2 * span_s**2 / 2)
    # Gravity's gradient turns a position error into a velocity error.
    grown_m_s = math.hypot(start_m_s, UNMODELLED_M_S2 * span_s, 1e-6 * grown_m * span_s)
    return OrbitSigma(grown_m, grown_m, grown_m, grown_m_s)


def agreeing_fixes(fixes: Sequence[NavigationFix]) -> list[NavigationFix]:
    """The fixes in time order, less any lone one that its neighbours contradict."""
    kept = _without_wild(PropagatedOrbit(fixes).fixes)
    # From one row of a dense log to the next, a wrong frame has no time to show.
    sparse = list({fix.time_us // 60_000_000: fix for fix in kept}.values())
    if len(sparse) == 1:
        sparse = [kept[0], kept[-1]]
    if 2 * (breaks := _breaks(sparse)).sum() > len(breaks):
        raise _not_one_orbit(sparse, breaks)
    return kept


def velocities_between(times_s: Floats, position_m: Floats) -> Floats:
    """For positions at rising times, the velocity that leads through the rows a minute either side.

    It is NaN where the rows within reach span less than a minute.
    """
    last = len(times_s) - 1
    before = np.maximum(np.searchsorted(times_s, times_s - _CHORD_S, side="right") - 1, 0)
    after = np.minimum(np.searchsorted(times_s, times_s + _CHORD_S), last)
    before = np.maximum(before, np.searchsorted(times_s, times_s - _LONGEST_CHORD_S))
    after = np.minimum(after, np.searchsorted(times_s, times_s + _LONGEST_CHORD_S, "right") - 1)
    velocity_m_s = _through(times_s, position_m, before, after)
    velocity_m_s[times_s[after] - times_s[before] < _CHORD_S] = np.nan
    return velocity_m_s


def stray_positions(times_s: Floats, position_m: Floats) -> Flags:
    """Of positions at rising times, the lone ones that lie off the path between their neighbours.

    Left in, each would spoil the velocities of all the rows within a minute.
    """
    rows, last = np.arange(len(times_s)), len(times_s) - 1
    if last < 4:
        return np.zeros(len(rows), bool)
    before, after = np.maximum(rows - 1, 0), np.minimum(rows + 1, last)
    apart = times_s[after] - times_s[before] > _LONGEST_CHORD_S
    before[apart] = after[apart] = rows[apart]
    states = np.hstack([position_m, _through(times_s, position_m, before, after)])
    with np.errstate(all="ignore"):
        reached_m = propagate(states, elapsed_s(times_s, times_s[after]))[:, :3]
        miss_m = np.nan_to_num(np.linalg.norm(reached_m - position_m[after], axis=1))
    # A stray row misses by its error, and each neighbour by half. One at an end has no miss of
    # its own, and shows as a neighbour's that the next row does not share.
    for end, beside, beyond in ((0, 1, 2), (-1, -2, -3)):
        miss_m[end] = 2 * miss_m[beside] * (miss_m[beside] / 4 > miss_m[beyond])
    limit_m = max(_STRAY_M, 10 * np.median(miss_m))
    return np.asarray((miss_m > limit_m) & (miss_m >= np.maximum(miss_m[before], miss_m[after])))


def _through(times_s: Floats, position_m: Floats, before: Integers, after: Integers) -> Floats:
    """The velocity at each row that flies the chord from an earlier row to a later one."""
    back_s, on_s = elapsed_s(times_s, times_s[before]), elapsed_s(times_s, times_s[after])
    span_s = (on_s - back_s)[:, None]
    chord_m = position_m[after] - position_m[before]
    with np.errstate(all="ignore"):
        velocity_m_s = chord_m / span_s
        for _ in range(_SHOTS):
            states = np.hstack([position_m, velocity_m_s])
            flown_m = (propagate(states, on_s) - propagate(states, back_s))[:, :3]
            step_m_s = (chord_m - flown_m) / span_s
            velocity_m_s = velocity_m_s + step_m_s
            if not (np.abs(step_m_s) > _SETTLED_M_S).any():
                break
    return np.asarray(velocity_m_s)


def _not_one_orbit(fixes: Sequence[NavigationFix], breaks: Flags) -> InputError:
    first, second = (format_utc(fix.time_us) for fix in fixes[int(np.argmax(breaks)) :][:2])
    return InputError(
        f"the navigation states at {first} and {second} do not lie on one orbit: "
        "check their times, and that positions and velocities are both Earth-fixed, "
        "or else are headed like x_eci, or state their frame with `orbit_frame`"
    )


def _without_wild(ordered: list[NavigationFix]) -> list[NavigationFix]:
    breaks = _breaks(ordered)
    if not breaks.any():
        return ordered
    # A wild fix breaks with both neighbours. One at either end has only one to break with.
    wild = np.append(not breaks[1:2].all(), breaks) & np.append(breaks, not breaks[-2:-1].all())
    kept = [fix for fix, dropped in zip(ordered, wild, strict=True) if not dropped]
    if 4 * wild.sum() > len(ordered) or _breaks(kept).any():
        raise _not_one_orbit(ordered, breaks)
    warn(
        f"{wild.sum()} of {len(ordered)} navigation fixes contradict their neighbours and are "
        f"left out, the first at {format_utc(ordered[np.argmax(wild)].time_us)}"
    )
    return kept


def _breaks(fixes: Sequence[NavigationFix]) -> Flags:
    """Whether each fix fails by far to lead to the next."""
    states = states_of(fixes)
    times_s = np.array([fix.time_us / 1e6 for fix in fixes])
    spans_s = elapsed_s(times_s[:-1], times_s[1:])
    near = spans_s <= REACH_S
    miss = propagate(states[:-1], spans_s * near) - states[1:]
    sigmas = [
        _carried_sigma(max(first.sigma_m, second.sigma_m, NavigationFix.sigma_m), span_s)
        for first, second, span_s in zip(fixes, fixes[1:], spans_s, strict=False)
    ]
    allowed = 20 * np.array([(sigma.along_m, sigma.velocity_m_s) for sigma in sigmas])
    too_far = np.linalg.norm(miss.reshape(-1, 2, 3), axis=2) > allowed.reshape(-1, 2)
    return np.asarray(near & too_far.any(axis=1))


class PropagatedOrbit:
    """Propagates the fixes before and after each time, and blends the two smoothly."""

    def __init__(self, fixes: Sequence[NavigationFix]) -> None:
        if not fixes:
            raise InputError("there is no navigation fix to make an orbit from")
        by_time = {fix.time_us: fix for fix in fixes}
        self.fixes = [by_time[time_us] for time_us in sorted(by_time)]
        self._times_s = np.array([fix.time_us / 1e6 for fix in self.fixes])
        self._states = states_of(self.fixes)
        if len(bad := np.flatnonzero(~is_orbit(self._states))):
            when = format_utc(self.fixes[bad[0]].time_us)
            raise InputError(f"at {when}, {describe_unphysical(self._states[bad[0]])}")

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        times_s = np.asarray(times_s, dtype=np.float64)
        neighbours = self._neighbours(times_s)
        spans_s = elapsed_s(self._times_s[neighbours], times_s)
        # Each fix weighs by the other's distance squared, and by nothing at the end of its reach.
        weights = spans_s[::-1] ** 2 * np.maximum(0, 1 - (spans_s / REACH_S) ** 2) ** 2
        weights[0, weights.sum(axis=0) == 0] = 1
        weights /= weights.sum(axis=0)
        spans_s[weights == 0] = 0
        moved = propagate(self._states[neighbours.ravel()], spans_s.ravel()).reshape(2, -1, 6)
        blend = np.sum(weights[..., None] * moved, axis=0)
        return blend[:, :3].copy(), blend[:, 3:].copy()

    def sigma(self, time_s: float) -> OrbitSigma:
        nearest = self.fixes[self._neighbours(np.array([time_s]))[0, 0]]
        sigma = _carried_sigma(nearest.sigma_m, abs(time_s - nearest.time_us / 1e6))
        return replace(sigma, along_m=math.hypot(sigma.along_m, nearest.along_sigma_m))

    def _neighbours(self, times_s: Floats) -> Integers:
        """The fixes on either side of each time, the nearer first, shaped (2, times)."""
        after = np.searchsorted(self._times_s, times_s)
        pair = np.clip([after - 1, after], 0, len(self._times_s) - 1)
        distance_s = np.abs(times_s - self._times_s[pair])
        if len(far_s := times_s[distance_s.min(axis=0) > REACH_S]):
            raise InputError(
                f"the orbit does not cover {format_utc_s(far_s[0])}: none of its states, from "
                f"{format_utc_s(self._times_s[0])} to {format_utc_s(self._times_s[-1])}, is "
                f"within {REACH_S / 60:.0f} minutes of it; give an orbit for that time"
            )
        return np.asarray(np.where(distance_s[0] <= distance_s[1], pair, pair[::-1]))
