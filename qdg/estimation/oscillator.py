"""Hypotheses on how the oscillators wander and drift, for the residuals to choose among.

Wander is a Gaussian process, common to the frames of a look. Counting it as white would make an
ellipse several times too small, and assuming one size for it would suit only one radio.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from qdg.arrays import Floats

# Each shape is a sum of smooth processes, as (share of the variance, correlation time in s).
# A time of zero is a step from look to look, with no slope.
SHAPES = (
    ((1.0, 2.7),),
    ((1.0, 1.2),),
    ((1.0, 6.0),),
    ((1.0, 15.0),),
    ((1.0, 40.0),),
    ((0.5, 2.0), (0.5, 25.0)),
    ((0.1, 2.0), (0.9, 40.0)),
    ((1.0, 0.0),),
)
# Slow wander and drift move a fix while leaving little trace in the residuals. Their priors are
# low enough that they widen an ellipse only once the residuals speak for them.
SHAPE_LOG_PRIOR = np.log([0.4, 0.15, 0.15, 0.08, 0.08, 0.025, 0.015, 0.1])
SIGMAS_HZ = 8.0 * 2.0 ** (np.arange(-12, 14) / 2)
DRIFT_SIGMAS_HZ_S = np.array([1e-4, 0.2, 3.0])
DRIFT_LOG_PRIOR = np.log([0.93, 0.035, 0.035])


@dataclass(frozen=True)
class Hypothesis:
    """Positions in `SHAPES`, `SIGMAS_HZ` and `DRIFT_SIGMAS_HZ_S`."""

    shape: int
    sigma: int
    drift: int


PLAIN_CRYSTAL = Hypothesis(0, int(np.searchsorted(SIGMAS_HZ, 8.0)), 0)
"""Where a fit starts."""


def wander_covariance(time_s: Floats, shape: int) -> Floats:
    """Of the frequencies and then the rates at these times, for a wander of 1 Hz rms."""
    lag_s = np.subtract.outer(time_s, time_s)
    covariance = np.zeros((2 * len(time_s),) * 2)
    for share, scale_s in SHAPES[shape]:
        if scale_s == 0:
            covariance[: len(time_s), : len(time_s)] += share * np.eye(len(time_s))
            continue
        lag, value = lag_s / scale_s, share * np.exp(-0.5 * (lag_s / scale_s) ** 2)
        cross, rate = value * lag / scale_s, value * (1 - lag**2) / scale_s**2
        covariance += np.block([[value, cross], [-cross, rate]])
    return covariance


class Wander:
    """Whitens frequency and rate residuals. One factorisation serves every size of a shape."""

    def __init__(self, time_s: Floats, noise_covariance: Floats) -> None:
        self._time_s, self._noise_covariance = time_s, noise_covariance
        self._factors: dict[int, tuple[Floats, Floats]] = {}

    def factor(self, shape: int) -> tuple[Floats, Floats]:
        """A matrix that makes the residuals independent, and their variances for each sigma."""
        if shape not in self._factors:
            strength, axes = eigh(wander_covariance(self._time_s, shape), self._noise_covariance)
            self._factors[shape] = axes.T, 1 + np.outer(SIGMAS_HZ**2, np.maximum(strength, 0))
        return self._factors[shape]
