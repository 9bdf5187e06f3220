"""What sets one satellite of a formation apart: its place behind another, and its clock."""

import numpy as np

from qdg.arrays import Floats
from qdg.geodesy import EARTH_RATE_RAD_S, carried_m_s, unit
from qdg.receiver import Orbit, OrbitSigma
from sepp_sim.randomness import Wander, generator
from sepp_sim.sections import Clock

_POLE = np.array([0.0, 0.0, 1.0])


class TrailingOrbit:
    """The same inertial orbit, flown later, and perhaps in a plane that is tilted a little.

    A free satellite cannot keep a steady offset across the track. This one is `across_m` to the
    left at `epoch_s`, crosses the track a quarter of a revolution later, and then is to the right.
    """

    def __init__(self, leader: Orbit, behind_s: float, across_m: float, epoch_s: float) -> None:
        self._leader, self._behind_s, self._epoch_s = leader, behind_s, epoch_s
        (position_m,), (velocity_m_s,) = self._followed(np.array([epoch_s]))
        self._axis = unit(np.cross(position_m, np.cross(position_m, velocity_m_s)))
        self._tilt_rad = across_m / float(np.linalg.norm(position_m))

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        position_m, velocity_m_s = self._followed(times_s)
        if self._tilt_rad:
            angles_rad = -EARTH_RATE_RAD_S * (times_s - self._epoch_s)[:, None]
            axes = _rotated(self._axis, _POLE, angles_rad)
            position_m = _rotated(position_m, axes, self._tilt_rad)
            velocity_m_s = _rotated(velocity_m_s, axes, self._tilt_rad)
        return position_m, velocity_m_s - carried_m_s(position_m)

    def sigma(self, time_s: float) -> OrbitSigma:
        return self._leader.sigma(time_s - self._behind_s)

    def _followed(self, times_s: Floats) -> tuple[Floats, Floats]:
        """The leader's earlier position and inertial velocity, on the Earth's axes of each time."""
        position_m, velocity_m_s = self._leader.states(times_s - self._behind_s)
        turn = _POLE, -EARTH_RATE_RAD_S * self._behind_s
        inertial_m_s = velocity_m_s + carried_m_s(position_m)
        return _rotated(position_m, *turn), _rotated(inertial_m_s, *turn)


def _rotated(vectors: Floats, axes: Floats, angles_rad: Floats | float) -> Floats:
    """Rodrigues' formula."""
    along = axes * np.sum(axes * vectors, axis=-1, keepdims=True)
    sideways = np.cross(axes, vectors) * np.sin(angles_rad)
    return np.asarray(along + (vectors - along) * np.cos(angles_rad) + sideways)


class ClockError:
    """How far the clock that stamps the samples is ahead of UTC."""

    def __init__(self, settings: Clock, seed: int) -> None:
        self._settings, self._seed = settings, seed
        random = generator(seed, "clock")
        self._offset_s = settings.offset_s + settings.random_offset_s * random.standard_normal()
        self._wander = Wander(random, settings.wander_time_s)

    def ahead_s(self, start_us: int, offsets_s: Floats) -> Floats:
        """At these seconds into the acquisition with this start."""
        settings = self._settings
        jitter_s = settings.jitter_s * generator(self._seed, "jitter", start_us).standard_normal()
        wander_s = settings.wander_s * self._wander.at(start_us, offsets_s)[:, 0]
        return np.asarray(self._offset_s + jitter_s + wander_s)
