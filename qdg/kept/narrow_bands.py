"""Signals from a few to some hundred kilohertz wide, as their spectrum's profile in each look."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats, Integers

CELL_BINS = 64
"""Bins in a cell, about 600 Hz at the usual FFT size. Cell 0 begins at the centre frequency."""
STEPS = np.array([1, 2, 3, 4, *np.rint(4 * 1.5 ** np.arange(1, 25))], dtype=np.int64)
"""Cells from an edge to each bound of the profile. It is fine only where the spectrum is steep."""
CHIRP_SPACING_HZ = 450.0
"""A sweep whose lines lie further apart, so one that repeats within 2.2 ms, is called a chirp."""
# A profile that is less than this above the floor adds next to nothing to the kept bins.
_FAINT_POWER = 1.1


class Texture(IntEnum):
    """What fills a band within one frame."""

    NOISE = 0
    SWEEP = 1
    OTHER = 2
    """Lines, hops or pulses, which other detectors place better."""


def profile_bounds(low: int, high: int, skirt_steps: int) -> Integers:
    """The cells at which the parts of a band's profile begin, and the end of the last part."""
    inner, outer = np.append(0, STEPS[high - low > 2 * STEPS + 1]), STEPS[:skirt_steps]
    middle = [(low + high) // 2] if (high - low) % 2 == 0 else []
    parts = low - outer[::-1], low + inner, middle, high - inner[::-1], high + outer
    return np.concatenate(parts).astype(np.int64)


@dataclass(frozen=True, eq=False)
class Band:
    """One signal in one look."""

    look: int
    """Within its acquisition."""
    low: int
    high: int
    """The first cell above half power, and the one after the last."""
    skirt_steps: int
    """How many parts of the profile lie beyond each edge."""
    power: Floats
    """Over the floor, in each part of the profile."""
    texture: Texture
    crest: float
    """No kept bin of this signal has more than this times the profile's power."""
    delays_s: tuple[float, float]
    """From the middle of the look to the mean time at which power reached each edge."""
    clear: tuple[bool, bool]
    """Whether each edge is the signal's own. Otherwise a stronger neighbour begins there."""
    phase_rad: float = 0.0
    phase_sigma_rad: float = math.inf
    """Of Y0·conj(Y1), in the look's middle frame. Infinite with one antenna."""
    spacing_bins: float = 0.0
    """Between the lines of a signal that repeats within a frame, and otherwise zero."""
    line_index: float = 0.0
    """Of one such line near the middle of the band, in the look's middle frame."""

    def __post_init__(self) -> None:
        if self.high <= self.low or not 0 < self.skirt_steps <= len(STEPS):
            raise ValueError("a band has no width")
        if len(self.power) != len(self.bounds) - 1:
            raise ValueError("a band's profile does not match its width")

    @property
    def bounds(self) -> Integers:
        return profile_bounds(self.low, self.high, self.skirt_steps)

    @property
    def excess(self) -> float:
        """The mean power between the edges, less the floor and over it."""
        inside = slice(self.skirt_steps, -self.skirt_steps)
        mean = np.average(self.power[inside], weights=np.diff(self.bounds)[inside])
        return max(float(mean) - 1, 0.0)

    def power_near(self, index: Floats | Integers) -> Floats:
        """The profile's greatest power within a part of each bin, or zero where it is faint."""
        padded = np.pad(np.where(self.power > _FAINT_POWER, self.power, 0), 2)
        greatest = np.max([padded[:-2], padded[1:-1], padded[2:]], axis=0)
        greatest[[0, -1]] = 0
        return np.asarray(greatest[np.searchsorted(self.bounds * CELL_BINS, index, "right")])

    def explains(self, index: Floats | Integers, power: Floats) -> Flags:
        """Which bins of its look this signal accounts for. A carrier that stands out is not one."""
        return np.asarray(power <= self.crest * self.power_near(index))


@dataclass(frozen=True, eq=False)
class NarrowBands:
    bands: tuple[Band, ...]

    def swapped_iq(self) -> Self:
        mirrored = (
            replace(
                band,
                low=-band.high,
                high=-band.low,
                power=band.power[::-1],
                delays_s=band.delays_s[::-1],
                clear=band.clear[::-1],
                line_index=-band.line_index,
            )
            for band in self.bands
        )
        return replace(self, bands=tuple(mirrored)).swapped_antennas()

    def swapped_antennas(self) -> Self:
        return replace(self, bands=tuple(replace(b, phase_rad=-b.phase_rad) for b in self.bands))
