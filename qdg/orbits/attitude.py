"""The direction of the array between logged samples."""

import numpy as np

from qdg.arrays import Floats
from qdg.geodesy import cross, unit
from qdg.orbits.frames import rotate
from qdg.receiver import Orbit


class LoggedAttitude:
    """An `Attitude` that interpolates in the frame of the flight path, and holds at both ends.

    A satellite that keeps its place relative to the Earth is then right across any gap.
    """

    def __init__(self, orbit: Orbit, times_s: Floats, baselines_ecef: Floats) -> None:
        self._orbit = orbit
        self._times_s, first = np.unique(times_s, return_index=True)
        self._baselines = rotate(self._flight_axes(self._times_s), baselines_ecef[first])

    def baseline_ecef(self, times_s: Floats) -> Floats:
        local = np.column_stack([np.interp(times_s, self._times_s, c) for c in self._baselines.T])
        return unit(rotate(self._flight_axes(times_s).transpose(0, 2, 1), local))

    def _flight_axes(self, times_s: Floats) -> Floats:
        """Forward, left and up as the rows of (times, 3, 3)."""
        position_m, velocity_m_s = self._orbit.states(times_s)
        forward, left = unit(velocity_m_s), unit(cross(position_m, velocity_m_s))
        return np.stack([forward, left, cross(forward, left)], axis=1)
