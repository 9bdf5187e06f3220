"""Coarse I/Q from agreed instants, which the ground correlates between satellites."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import GOLDEN, Complexes64

MAX_SNIPPET_S = 1.0
MAX_SAMPLES = 2**15
"""In one band. More would blur: a delay between low satellites moves by parts in 100,000."""
STEPS = 2**14
"""A band's centre and width count in steps of the acquisition's sample rate over this."""
LOST = 4
"""The code of a sample whose packet did not arrive."""

_POINTS = np.array([1 + 1j, -1 + 1j, 1 - 1j, -1 - 1j, 0], np.complex64) / np.float32(2**0.5)


def agreed_rank(time_us: int) -> float:
    """From 0 to 1, by the second alone, so that satellites favour the same looks unprompted."""
    return round(time_us / 1e6) % 2**20 * GOLDEN % 1


def _dither(count: int) -> Complexes64:
    """A known turn of each sample. It spreads the harmonics of one-bit samples into noise."""
    cubes = np.arange(count, dtype=np.uint32) ** 3 * np.uint32(2_654_435_761)
    angle = cubes.astype(np.float32) * np.float32(np.pi / 2 / 2**32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def quantised(samples: Complexes64) -> NDArray[np.uint8]:
    """The signs of I and Q, as the low and the high bit of a code."""
    turned = samples * _dither(len(samples))
    return np.asarray((turned.real < 0) + 2 * (turned.imag < 0), np.uint8)


@dataclass(frozen=True, eq=False)
class Band:
    """One antenna's samples of one band, at a rate that equals the band's width."""

    lead: int
    """How many of the acquisition's samples came before this band's first."""
    centre: int
    width: int
    """Both in `STEPS`. The centre counts from the acquisition's."""
    carrier_dbhz: int
    """The C/N0 of the carrier that this narrow band follows, or 0 for the wide band."""
    codes: NDArray[np.uint8]
    inverted: bool = False
    """Whether I and Q were exchanged after the samples were taken."""

    def __post_init__(self) -> None:
        fits = self.lead >= 0 and abs(self.centre) <= STEPS // 2 and 0 < self.width <= STEPS
        sound = 0 < len(self.codes) <= MAX_SAMPLES and self.codes.max() <= LOST
        if not (fits and sound and 0 <= self.carrier_dbhz < 128):
            raise ValueError("a snippet's band is outside its acquisition, or has unknown codes")

    @property
    def key(self) -> tuple[int, int, int, int]:
        """The same for the parts of one band that different packets carry."""
        return self.lead, self.carrier_dbhz, self.centre, self.width

    def samples(self) -> Complexes64:
        """Of unit power, and zero where they were lost."""
        values = _POINTS[self.codes] * np.conj(_dither(len(self.codes)))
        return np.asarray(np.conj(values) if self.inverted else values)


@dataclass(frozen=True, eq=False)
class Snippet:
    """For each instant, one wide band, and a narrow one around each of the strongest carriers."""

    bands: tuple[Band, ...]

    @property
    def sample_count(self) -> int:
        return sum(int(np.count_nonzero(band.codes != LOST)) for band in self.bands)

    def swapped_iq(self) -> Self:
        bands = (replace(b, centre=-b.centre, inverted=not b.inverted) for b in self.bands)
        return replace(self, bands=tuple(bands))

    def swapped_antennas(self) -> Self:
        return self
