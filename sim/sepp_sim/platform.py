"""The spacecraft: how it truly moves and points, and what its navigation log says of that."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.geodesy import cross, enu_axes, to_geodetic, unit
from qdg.receiver import NavigationFix, Orbit, Vector
from sepp_sim.randomness import Wander, generator
from sepp_sim.scenario import Scenario

# A receiver takes its velocity from each epoch's Doppler, so that error is soon forgotten.
_VELOCITY_ERROR_TIME_S = 1.0


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The true state at a series of times. The vectors are shaped (times, 3)."""

    start_us: int
    offsets_s: Floats
    position_ecef_m: Floats
    baseline_ecef: Floats


class SimulatedPlatform:
    def __init__(self, scenario: Scenario, orbit: Orbit) -> None:
        self._orbit = orbit
        self._errors = errors = scenario.navigation
        self._pointing_rad = np.radians(scenario.antennas.pointing_error_deg)
        random = generator(scenario.seed, "platform")
        self._pointing = Wander(random, scenario.antennas.pointing_time_s, 2)
        self._attitude_error = Wander(random, errors.correlation_time_s, 2)
        self._position_and_clock_error = Wander(random, errors.correlation_time_s, 4)
        self._velocity_error = Wander(random, _VELOCITY_ERROR_TIME_S, 3)

    def trajectory(self, start_us: int, offsets_s: Floats) -> Trajectory:
        """The true positions and baseline directions at these seconds from a start."""
        position_m, velocity_m_s = self._states(start_us, offsets_s)
        # The pointing is slow, so a few values a second describe it.
        knots_s = np.linspace(offsets_s[0], offsets_s[-1], 2 + int(2 * np.ptp(offsets_s)))
        angles_rad = self._pointing_rad * self._pointing.at(start_us, knots_s)
        yaw_rad, pitch_rad = (np.interp(offsets_s, knots_s, angle) for angle in angles_rad.T)
        baseline = _turned(position_m, velocity_m_s, yaw_rad, pitch_rad)
        return Trajectory(start_us, offsets_s, position_m, baseline)

    def fix(self, time_us: int) -> NavigationFix:
        """The navigation receiver's solution, with its errors."""
        errors = self._errors
        (position_m,), (velocity_m_s,) = self._states(time_us, np.zeros(1))
        draws = self._position_and_clock_error.at(time_us)[0]
        sigmas_m = np.array([errors.east_m, errors.north_m, errors.up_m])
        position_m = (
            position_m
            + (draws[:3] * sigmas_m) @ enu_axes(*to_geodetic(position_m)[:2])
            + draws[3] * errors.clock_s * velocity_m_s
        )
        sigma_m = np.hypot(sigmas_m.max(), errors.clock_s * np.linalg.norm(velocity_m_s))
        velocity_m_s = velocity_m_s + errors.velocity_m_s * self._velocity_error.at(time_us)[0]
        return NavigationFix(
            time_us, _vector(position_m), _vector(velocity_m_s), max(0.1, round(float(sigma_m), 2))
        )

    def logged_baseline_ecef(self, time_us: int) -> Vector:
        """The baseline's direction as the attitude system logs it, with its errors."""
        angles_rad = self._pointing_rad * self._pointing.at(time_us)
        angles_rad += np.radians(self._errors.attitude_deg) * self._attitude_error.at(time_us)
        return _vector(_turned(*self._states(time_us, np.zeros(1)), *angles_rad.T)[0])

    def _states(self, start_us: int, offsets_s: Floats) -> tuple[Floats, Floats]:
        whole_s, fraction_us = divmod(start_us, 10**6)
        exact_s = fraction_us / 1e6 + offsets_s
        times_s = whole_s + exact_s
        position_m, velocity_m_s = self._orbit.states(times_s)
        # Seconds since 1970 round to 2 mm of track, which a carrier's phase would show.
        rounding_s = exact_s - (times_s - whole_s)
        return position_m + velocity_m_s * rounding_s[:, None], velocity_m_s


def _turned(position_m: Floats, velocity_m_s: Floats, yaw_rad: Floats, pitch_rad: Floats) -> Floats:
    """Unit vectors along the velocity, turned to the left by the yaw and up by the pitch."""
    ahead = unit(velocity_m_s)
    left = unit(cross(position_m, ahead))
    level = np.cos(yaw_rad)[:, None] * ahead + np.sin(yaw_rad)[:, None] * left
    up = cross(ahead, left)
    return np.asarray(np.cos(pitch_rad)[:, None] * level + np.sin(pitch_rad)[:, None] * up)


def _vector(values: Floats) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
