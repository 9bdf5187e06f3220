"""Levels and clipping of samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdg.acquisition import Acquisition

TOLERABLE_CLIPPING = 1e-4
"""The share of clipped values below which clipping is not worth a report."""
HARMFUL_CLIPPING = 0.01
"""Clipping this share of Gaussian noise distorts it by about −27 dB."""

_BLOCK_SAMPLES = 2**18
# Samples of four bits or fewer always crowd their extremes, and that is not clipping.
_LEAST_RAIL = 16
_LEAST_PILE = 10
_COMPARED_INSTANTS = 4096
# The rails of 12 and of 16 bits, give or take the DC correction that follows the converter.
_SMEARED_RAILS = ((2000, 2200), (32_000, 32_769))


def clipped_fraction(acquisition: Acquisition) -> float:
    """The share of all the antennas' I and Q values that reached the converter's limits."""
    values = acquisition.samples
    return _clipped_count(values, float(values.min()), float(values.max())) / values.size


def _clipped_count(values: NDArray[Any], least: float, most: float) -> int:
    """The values that pile up at the extremes, or else those near a known converter's rails."""
    peak, whole = max(most, -least), values.dtype.kind == "i"
    if least < most and (not whole or peak >= _LEAST_RAIL):
        pile = sum(np.count_nonzero(values == values.dtype.type(end)) for end in (least, most))
        if pile >= max(_LEAST_PILE, TOLERABLE_CLIPPING * values.size):
            return 0 if _is_coarse(values, int(pile)) else int(pile)
    for near, beyond in _SMEARED_RAILS:
        if whole and near <= peak < beyond:
            return int(np.count_nonzero(values >= near) + np.count_nonzero(values <= -near))
    return 0


def _is_coarse(values: NDArray[Any], pile: int) -> bool:
    """Whether they had four bits or fewer before any scaling, and most are within the rails."""
    some = values[:: len(values) // _COMPARED_INSTANTS | 1]
    return 2 * pile < values.size and len(np.unique(some)) <= _LEAST_RAIL


@dataclass(frozen=True)
class SampleStatistics:
    """Sums over I and Q values, which add up across acquisitions and antennas."""

    sample_count: int = 0
    least: float = math.inf
    most: float = -math.inf
    total: complex = 0j
    energy: float = 0.0
    clipped_count: int = 0

    @classmethod
    def of(cls, acquisition: Acquisition, channel: int) -> "SampleStatistics":
        values = np.ascontiguousarray(acquisition.samples[:, channel])
        least, most = float(values.min()), float(values.max())
        total, energy = 0j, 0.0
        for first in range(0, len(values), _BLOCK_SAMPLES):
            block = values[first : first + _BLOCK_SAMPLES].astype(np.float64).ravel()
            total += complex(block.view(np.complex128).sum())
            energy += float(np.einsum("i,i", block, block))
        return cls(len(values), least, most, total, energy, _clipped_count(values, least, most))

    def __add__(self, other: "SampleStatistics") -> "SampleStatistics":
        return SampleStatistics(
            self.sample_count + other.sample_count,
            min(self.least, other.least),
            max(self.most, other.most),
            self.total + other.total,
            self.energy + other.energy,
            self.clipped_count + other.clipped_count,
        )

    @property
    def mean(self) -> complex:
        return self.total / self.sample_count

    @property
    def deviation(self) -> float:
        """The standard deviation of all the values, I and Q alike."""
        middle = (self.mean.real + self.mean.imag) / 2
        return math.sqrt(max(0.0, self.energy / (2 * self.sample_count) - middle**2))

    @property
    def clipped_share(self) -> float:
        return self.clipped_count / (2 * self.sample_count)
