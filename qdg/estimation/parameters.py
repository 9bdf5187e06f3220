"""The unknowns of a fit beside the emitter's place, as named blocks with Gaussian priors."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats
from qdg.estimation.priors import OSCILLATOR_OFFSET
from qdg.receiver import OrbitSigma

Values = Mapping[str, Floats]
"""For each block's name, its values. In a batch of trials they are shaped (trials, size)."""

CARRIER = "carrier"
DRIFT = "drift"
ARRAY_OFFSET = "array offset"
ORBIT_POSITION = "orbit position"
ORBIT_VELOCITY = "orbit velocity"
EMITTER_VELOCITY = "emitter velocity"


@dataclass(frozen=True, eq=False)
class Parameter:
    """Each value has a prior of zero mean. Measurements that name the same block share it."""

    name: str
    sigma: Floats
    step: float
    """Small enough for a finite difference, and large enough to stand above rounding."""

    @classmethod
    def of(cls, name: str, sigma: ArrayLike, step: float) -> Self:
        return cls(name, np.maximum(np.atleast_1d(sigma), 1e-3 * step), step)


def carrier(carrier_hz: float) -> Parameter:
    """In hertz from the detector's estimate, which the fit is free to leave."""
    return Parameter.of(CARRIER, OSCILLATOR_OFFSET * carrier_hz, 1.0)


def array_offset() -> Parameter:
    """In radians, eq. (22). Its prior is many turns wide, and so is flat."""
    return Parameter.of(ARRAY_OFFSET, 100.0, 0.01)


def orbit_errors(sigma: OrbitSigma) -> list[Parameter]:
    """Along the track, across it and radial, in metres and in metres a second."""
    return [
        Parameter.of(ORBIT_POSITION, [sigma.along_m, sigma.cross_m, sigma.radial_m], 10.0),
        Parameter.of(ORBIT_VELOCITY, [sigma.velocity_m_s] * 3, 0.01),
    ]


def emitter_velocity(most_m_s: float) -> list[Parameter]:
    """East and north, in metres a second. The rms speed is the most that was allowed."""
    return [Parameter.of(EMITTER_VELOCITY, [most_m_s / 2**0.5] * 2, 0.01)] if most_m_s else []
