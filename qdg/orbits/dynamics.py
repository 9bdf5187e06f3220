"""Motion under the Earth's mass and oblateness, in the Earth-fixed frame.

A state is a position in metres and a velocity in metres a second, shaped (..., 6).
"""

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.geodesy import EQUATORIAL_RADIUS_M, carried_m_s, inner

GM_M3_S2 = 3.986004418e14
J2 = 1.08262668e-3
LOWEST_RADIUS_M = EQUATORIAL_RADIUS_M + 50e3
UNMODELLED_M_S2 = 1e-4
"""What gravity's higher harmonics and drag add in low orbit."""

# A Runge-Kutta step of this length errs by millimetres in low orbit.
_STEP_S = 30.0
_HIGHEST_RADIUS_M = 5e8
_AT_EQUATOR, _ZERO = np.array([1.0, 1, 3]), np.zeros((3, 3))
_TURN = carried_m_s(np.eye(3))
# A state times this is its rate without gravity: its velocity, and the turning frame's forces.
_FREE_FLIGHT = np.block([[_ZERO, -_TURN @ _TURN], [np.eye(3), -2 * _TURN]])


def _rate(state: Floats) -> Floats:
    position_m, rate = state[:, :3], state @ _FREE_FLIGHT
    radius_2 = inner(position_m, position_m)[:, None]
    latitude_term = _AT_EQUATOR - 5 * position_m[:, 2:] ** 2 / radius_2
    oblate = 1 + 1.5 * J2 * EQUATORIAL_RADIUS_M**2 / radius_2 * latitude_term
    rate[:, 3:] -= GM_M3_S2 * radius_2**-1.5 * oblate * position_m
    return np.asarray(rate)


def propagate(states: Floats, spans_s: Floats) -> Floats:
    """Each state after its own span of time, forward or back."""
    states, left_s = states.copy(), spans_s.astype(np.float64)
    while len(moving := np.flatnonzero(left_s)):
        step_s = np.clip(left_s[moving], -_STEP_S, _STEP_S)[:, None]
        start = states[moving]
        k1 = _rate(start)
        k2 = _rate(start + step_s / 2 * k1)
        k3 = _rate(start + step_s / 2 * k2)
        k4 = _rate(start + step_s * k3)
        states[moving] = start + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        left_s[moving] -= step_s[:, 0]
    return states


def is_orbit(states: Floats) -> Flags:
    """Whether each state circles the Earth: it neither escapes nor comes down."""
    with np.errstate(all="ignore"):
        position_m = states[:, :3]
        velocity_m_s = states[:, 3:] + carried_m_s(position_m)
        radius_m = np.linalg.norm(position_m, axis=1)
        inverse_axis = 2 / radius_m - np.sum(velocity_m_s**2, axis=1) / GM_M3_S2
        semi_latus_m = np.sum(np.cross(position_m, velocity_m_s) ** 2, axis=1) / GM_M3_S2
        eccentricity = np.sqrt(np.maximum(0, 1 - semi_latus_m * inverse_axis))
        perigee_m = semi_latus_m / (1 + eccentricity)
        bound = (inverse_axis > 0) & (radius_m < _HIGHEST_RADIUS_M)
        return np.asarray(bound & (perigee_m > LOWEST_RADIUS_M))


def describe_unphysical(state: Floats) -> str:
    with np.errstate(all="ignore"):
        radius_m, speed_m_s = np.linalg.norm(state.reshape(2, 3), axis=1)
    return (
        f"{radius_m / 1e3:.6g} km from the Earth's centre at {speed_m_s / 1e3:.4g} km/s is no "
        "orbit: check the units and the frame"
    )
