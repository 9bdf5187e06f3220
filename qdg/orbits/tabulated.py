"""An orbit through a precise ephemeris, by Lagrange interpolation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.orbits.dynamics import describe_unphysical, is_orbit
from qdg.orbits.frames import InertialFrame
from qdg.orbits.propagated import PropagatedOrbit, agreeing_fixes
from qdg.orbits.time_scales import elapsed_s
from qdg.receiver import NavigationFix, Orbit, OrbitSigma
from qdg.utc import format_utc_s

_WINDOW = 10
_FEWEST_STATES = 6
_MARGIN_S = 10.0
_WORST_INTERPOLATION_M = 1000.0
_WORST_VELOCITY_M_S = 30.0


@dataclass(frozen=True, eq=False)
class Arc:
    """States at rising times, with no manoeuvre between them."""

    times_s: Floats
    position_m: Floats
    velocity_m_s: Floats | None
    inertial: InertialFrame | None = None
    """The frame of the states. None where they are Earth-fixed."""
    usable_s: tuple[float, float] = (-math.inf, math.inf)

    @property
    def span_s(self) -> tuple[float, float]:
        return max(self.times_s[0], self.usable_s[0]), min(self.times_s[-1], self.usable_s[1])

    def earth_fixed(self, times_s: Floats, position_m: Floats, velocity_m_s: Floats) -> Floats:
        if self.inertial is None:
            return np.hstack([position_m, velocity_m_s])
        return np.hstack(self.inertial.earth_fixed_states(times_s, position_m, velocity_m_s))


def ephemeris_orbit(arcs: Sequence[Arc], sigma_m: float) -> Orbit:
    """Interpolates where there are states enough, and propagates where there are only a few."""
    if long_arcs := [arc for arc in arcs if len(arc.times_s) >= _FEWEST_STATES]:
        return TabulatedOrbit(long_arcs, sigma_m)
    fixes = []
    for arc in arcs:
        if arc.velocity_m_s is None:
            raise InputError(
                f"the ephemeris has no velocities and {len(arc.times_s)} of the {_FEWEST_STATES} "
                f"epochs that it then needs, from {format_utc_s(arc.times_s[0])}: give a longer one"
            )
        states = arc.earth_fixed(arc.times_s, arc.position_m, arc.velocity_m_s)
        for time_s, (x, y, z, vx, vy, vz) in zip(arc.times_s, states.tolist(), strict=True):
            turn_m = arc.inertial.earth.sigma_m(time_s, math.hypot(x, y)) if arc.inertial else 0
            own_m = math.hypot(sigma_m, turn_m)
            fixes.append(NavigationFix(round(time_s * 1e6), (x, y, z), (vx, vy, vz), own_m))
    return PropagatedOrbit(agreeing_fixes(fixes))


class TabulatedOrbit:
    """Never interpolates across two arcs, and judges its own error at every time."""

    def __init__(self, arcs: Sequence[Arc], sigma_m: float) -> None:
        self.arcs = arcs
        self._sigma_m = sigma_m
        self._spans_s = np.array([arc.span_s for arc in arcs])

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        states, _ = self._interpolate(np.asarray(times_s, dtype=np.float64))
        return states[:, :3].copy(), states[:, 3:].copy()

    def sigma(self, time_s: float) -> OrbitSigma:
        states, error_m = self._interpolate(np.array([time_s]))
        sigma = OrbitSigma.isotropic(math.hypot(self._sigma_m, error_m[0]))
        inertial = next((arc.inertial for arc in self.arcs if arc.inertial), None)
        return inertial.widened(sigma, time_s, math.hypot(*states[0, :2])) if inertial else sigma

    def _interpolate(self, times_s: Floats) -> tuple[Floats, Floats]:
        first_s, last_s = self._spans_s.T[..., None]
        outside_s = np.maximum(first_s - times_s, times_s - last_s)
        if len(far_s := times_s[outside_s.min(axis=0) > _MARGIN_S]):
            raise InputError(
                f"the ephemeris does not cover {format_utc_s(far_s[0])}: its states run from "
                f"{format_utc_s(first_s.min())} to {format_utc_s(last_s.max())}"
                f"{', in separate segments' if len(self.arcs) > 1 else ''}; "
                "give an orbit for that time"
            )
        states, error_m = np.empty((len(times_s), 6)), np.empty(len(times_s))
        nearest = outside_s.argmin(axis=0)
        for which in np.unique(nearest):
            inside = nearest == which
            states[inside], error_m[inside] = _arc_states(self.arcs[which], times_s[inside])
        return states, error_m


def _arc_states(arc: Arc, times_s: Floats) -> tuple[Floats, Floats]:
    size = min(_WINDOW, len(arc.times_s))
    first = np.clip(np.searchsorted(arc.times_s, times_s) - size // 2, 0, len(arc.times_s) - size)
    window = first + np.arange(size)[:, None]
    offsets_s = elapsed_s(arc.times_s[window], times_s)
    with np.errstate(all="ignore"):
        position_m, slope_m_s, error_m = _polynomial(offsets_s, arc.position_m[window])
        if len(rough_s := times_s[~(error_m < _WORST_INTERPOLATION_M)]):
            raise InputError(
                f"the ephemeris has a gap or a jump near {format_utc_s(rough_s[0])}: "
                "export it with a state every minute"
            )
        velocity_m_s = slope_m_s
        if arc.velocity_m_s is not None:
            velocity_m_s = _polynomial(offsets_s, arc.velocity_m_s[window])[0]
        mismatch_m_s = np.linalg.norm(velocity_m_s - slope_m_s, axis=1)
    if len(wrong_s := times_s[~(mismatch_m_s < _WORST_VELOCITY_M_S)]):
        raise InputError(
            f"near {format_utc_s(wrong_s[0])} the ephemeris's velocities do not match the motion "
            "of its positions: check their units and their frame"
        )
    states = arc.earth_fixed(times_s, position_m, velocity_m_s)
    if len(bad := np.flatnonzero(~is_orbit(states))):
        when = format_utc_s(times_s[bad[0]])
        raise InputError(f"at {when}, {describe_unphysical(states[bad[0]])}")
    return states, error_m


def _polynomial(offsets_s: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """Value, slope and last term's size, in Newton's form. Nodes lie along the first axis."""
    offsets_s, differences = offsets_s[..., None], values
    value, slope = values[0].copy(), np.zeros_like(values[0])
    basis, basis_slope = np.ones_like(offsets_s[0]), np.zeros_like(offsets_s[0])
    for order in range(1, len(values)):
        differences = np.diff(differences, axis=0) / (offsets_s[:-order] - offsets_s[order:])
        basis_slope = basis_slope * offsets_s[order - 1] + basis
        basis = basis * offsets_s[order - 1]
        value += differences[0] * basis
        slope += differences[0] * basis_slope
    return value, slope, np.linalg.norm(differences[0] * basis, axis=-1)
