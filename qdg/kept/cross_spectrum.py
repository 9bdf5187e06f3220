"""The cross-spectrum and the two power spectra, averaged over sub-bands and over each look."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes, Floats, Integers

MOST_SUB_BANDS = 64


@dataclass(frozen=True, eq=False)
class CrossSpectrum:
    """Of one acquisition. Rows are looks, and columns are bands from the lowest frequency up."""

    edges: Integers
    """Of the bands, counted in equal sub-bands. The last is the number of sub-bands."""
    look: Integers
    """Rising. A small budget leaves some looks out."""
    log_power: Floats
    """Of each antenna, shaped (looks, bands, 2): the natural logarithm, on any fixed scale."""
    coherence: Complexes
    """The mean of Y0·conj(Y1), over the geometric mean of the powers. Zero with one antenna."""
    share: Floats
    """How much of each band was averaged. Narrow lines are left out, and so are DME channels."""
    pulse_depth: Floats
    """For each look, the share of its power that comes as a regular train of pulses, or zero."""

    def __post_init__(self) -> None:
        shape = len(self.look), len(self.edges) - 1
        shapes = self.log_power.shape, self.coherence.shape, self.share.shape
        if shapes != ((*shape, 2), shape, shape) or self.pulse_depth.shape != shape[:1]:
            raise ValueError("the cross-spectrum's arrays disagree in size")
        if shape[1] < 1 or self.edges[0] or np.any(np.diff(self.edges) <= 0):
            raise ValueError("the cross-spectrum's bands do not rise from zero")

    @property
    def columns(self) -> tuple[NDArray[Any], ...]:
        """All that was measured in each look."""
        return self.log_power, self.coherence, self.share, self.pulse_depth

    def looks(self, which: Integers) -> Self:
        return type(self)(self.edges, self.look[which], *(each[which] for each in self.columns))

    def swapped_iq(self) -> Self:
        return replace(
            self,
            edges=self.edges[-1] - self.edges[::-1],
            log_power=self.log_power[:, ::-1],
            coherence=self.coherence[:, ::-1].conj(),
            share=self.share[:, ::-1],
        )

    def swapped_antennas(self) -> Self:
        return replace(self, log_power=self.log_power[..., ::-1], coherence=self.coherence.conj())
