"""Where the satellite is, and the one model of what it would measure from an emitter."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats
from qdg.geodesy import carried_m_s, cross, inner, length, unit
from qdg.jit import kernel

LIGHT_M_S = 299_792_458.0
PRETTY_BASELINE_M = 0.105

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class NavigationFix:
    """One solution of the platform's navigation receiver."""

    time_us: int
    position_ecef_m: Vector
    velocity_ecef_m_s: Vector
    sigma_m: float = 10.0
    along_sigma_m: float = 0.0
    """A further error along the track, such as a fix made from an old TLE has."""


@dataclass(frozen=True)
class OrbitSigma:
    """One-sigma errors of an orbit, taken as constant through a pass."""

    along_m: float
    cross_m: float
    radial_m: float
    velocity_m_s: float

    @classmethod
    def isotropic(cls, sigma_m: float) -> "OrbitSigma":
        # An orbit error turns with the orbit, at about a milliradian a second.
        return cls(sigma_m, sigma_m, sigma_m, max(0.05, 1e-3 * sigma_m))


class Orbit(Protocol):
    """Times are UTC seconds since 1970. One outside the orbit's cover raises `InputError`."""

    def states(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Earth-fixed positions (m) and velocities (m/s), each shaped (times, 3)."""

    def sigma(self, time_s: float) -> OrbitSigma: ...


class Attitude(Protocol):
    def baseline_ecef(self, times_s: Floats) -> Floats:
        """Unit vectors from antenna 0 to antenna 1, shaped (times, 3)."""


def phase_toward_rad(toward: Floats, baseline_m: Floats, carrier_hz: ArrayLike) -> Floats:
    """Geometric phase of Y0·conj(Y1): eq. (8), with the sign that eq. (14) needs."""
    return np.asarray(-2 * np.pi * inner(toward, baseline_m) * np.asarray(carrier_hz) / LIGHT_M_S)


@dataclass(frozen=True, eq=False)
class ReceiverStates:
    """The receiver at a series of times. Emitters shaped (..., 3) give results of (..., times)."""

    times_s: Floats
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    baseline_ecef_m: Floats

    def toward(self, emitter_ecef_m: Floats) -> Floats:
        """Unit vectors from the satellite to the emitter."""
        return unit(emitter_ecef_m[..., None, :] - self.position_ecef_m)

    def range_m(self, emitter_ecef_m: Floats) -> Floats:
        """Eq. (4)."""
        return length(emitter_ecef_m[..., None, :] - self.position_ecef_m)

    def doppler_ratio(self, emitter_ecef_m: Floats) -> Floats:
        """Received over transmitted frequency, less one: eq. (5). Positive on approach."""
        return inner(self.toward(emitter_ecef_m), self.velocity_ecef_m_s) / LIGHT_M_S

    def phase_difference_rad(self, emitter_ecef_m: Floats, carrier_hz: ArrayLike) -> Floats:
        return phase_toward_rad(self.toward(emitter_ecef_m), self.baseline_ecef_m, carrier_hz)

    @cached_property
    def tilts_m(self) -> Floats:
        """How the baseline moves for a radian of yaw and of pitch, shaped (2, times, 3)."""
        baseline_m = self.baseline_ecef_m
        sideways = unit(cross(self.position_ecef_m, baseline_m))
        return np.stack([sideways * length(baseline_m)[:, None], cross(baseline_m, sideways)])

    def seen_from(self, emitter_ecef_m_s: Floats, epoch_s: float) -> "ReceiverStates":
        """In the frame of a moving emitter, which then stands at its place of `epoch_s`."""
        velocity_m_s = emitter_ecef_m_s[..., None, :]
        return replace(
            self,
            position_ecef_m=self.position_ecef_m - velocity_m_s * (self.times_s - epoch_s)[:, None],
            velocity_ecef_m_s=self.velocity_ecef_m_s - velocity_m_s,
        )

    def with_orbit_errors(self, position_m: Floats, velocity_m_s: Floats) -> "ReceiverStates":
        """Errors are shaped (trials, 3): along the track, across it, and radial.

        An error along the track can be hundreds of kilometres, so it follows the orbit's curve,
        and the array turns with it.
        """
        axes, turning, radius_m = self._orbit_frame
        angle = position_m[:, :1] / radius_m
        moved = np.hstack([np.cos(angle), np.sin(angle)]) @ turning
        moved = moved.reshape(len(angle), 3, -1, 3)
        shape = moved[:, 0].shape
        position = moved[:, 0] + (position_m[:, 1:] @ axes[1:]).reshape(shape)
        velocity = moved[:, 1] + (velocity_m_s @ axes).reshape(shape) - carried_m_s(position)
        return ReceiverStates(self.times_s, position, velocity, moved[:, 2])

    @cached_property
    def _orbit_frame(self) -> tuple[Floats, Floats, float]:
        inertial_m_s = self.velocity_ecef_m_s + carried_m_s(self.position_ecef_m)
        radial = unit(self.position_ecef_m)
        normal = unit(cross(radial, inertial_m_s))
        axes = np.stack([cross(normal, radial), normal, radial]).reshape(3, -1)
        vectors = np.stack([self.position_ecef_m, inertial_m_s, self.baseline_ecef_m])
        radius_m = float(np.linalg.norm(self.position_ecef_m, axis=1).mean())
        return axes, np.stack([vectors, cross(normal, vectors)]).reshape(2, -1), radius_m


# The same model for one place and one instant, for the inner loops of other kernels.
@kernel
def row(vectors: Floats, at: int) -> Vector:
    return vectors[at, 0], vectors[at, 1], vectors[at, 2]


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def sight(satellite_m: Vector, place_m: Vector) -> tuple[Vector, float]:
    """The unit vector from the satellite to a place, and the range of eq. (4)."""
    line = place_m[0] - satellite_m[0], place_m[1] - satellite_m[1], place_m[2] - satellite_m[2]
    range_m = math.sqrt(dot(line, line))
    return (line[0] / range_m, line[1] / range_m, line[2] / range_m), range_m


@kernel
def doppler_factor(toward: Vector, velocity_m_s: Vector) -> float:
    """Received over transmitted frequency: eq. (5)."""
    return 1 + dot(toward, velocity_m_s) / LIGHT_M_S


@dataclass(frozen=True)
class Receiver:
    """A satellite and its array. With no attitude, the array lies along the ground velocity."""

    orbit: Orbit
    attitude: Attitude | None = None
    baseline_m: float = PRETTY_BASELINE_M
    attitude_sigma_deg: float = 1.0
    orbit_sigma: OrbitSigma | None = None
    """Replaces the orbit's own estimate."""
    name: str = ""
    """Of the satellite, where several were used together."""

    def at(self, times_s: ArrayLike) -> ReceiverStates:
        times = np.atleast_1d(np.asarray(times_s, dtype=np.float64))
        position_m, velocity_m_s = self.orbit.states(times)
        along = unit(velocity_m_s) if self.attitude is None else self.attitude.baseline_ecef(times)
        return ReceiverStates(times, position_m, velocity_m_s, self.baseline_m * along)

    def sigma(self, time_s: float) -> OrbitSigma:
        return self.orbit_sigma or self.orbit.sigma(time_s)
