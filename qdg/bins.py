"""The sparse STFT of one acquisition: what the payload keeps and the search reads."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Complexes64, Flags, Floats, Floats32, Integers
from qdg.kept.clipping import Clipping
from qdg.kept.code_lines import CodeLines
from qdg.kept.cross_spectrum import CrossSpectrum
from qdg.kept.dme import DmeChannels
from qdg.kept.narrow_bands import NarrowBands
from qdg.kept.snippet import Snippet
from qdg.receiver import NavigationFix, Vector


class Kind(StrEnum):
    """What a kept bin holds."""

    CROSS = "cross"
    """Y0·conj(Y1), the paper's product."""
    PAIR = "pair"
    """Y0 and Y1, which null steering needs."""
    SINGLE = "single"
    """Y0 alone."""


PART_FIELDS = ("dme", "code_lines", "cross_spectrum", "narrow_bands", "snippet", "clipping")
"""The fields of `KeptBins` that hold what a further transform kept."""


@dataclass(frozen=True)
class StftGrid:
    """Where the frames and bins of one acquisition lie. The window is Hann, the hop half of it."""

    start_us: int
    sample_rate_hz: float
    center_hz: float
    fft_size: int
    frame_count: int

    @property
    def hop(self) -> int:
        return self.fft_size // 2

    @property
    def hop_s(self) -> float:
        return self.hop / self.sample_rate_hz

    @property
    def bin_hz(self) -> float:
        return self.sample_rate_hz / self.fft_size

    @property
    def start_s(self) -> float:
        return self.start_us / 1e6

    @property
    def end_s(self) -> float:
        """Of the last frame."""
        return float(self.frame_time_s(self.frame_count))

    def frame_time_s(self, frame: ArrayLike) -> Floats:
        """UTC at the middle of a frame, in seconds since 1970."""
        return self.start_us * 1e-6 + (np.asarray(frame, dtype=np.float64) + 1) * self.hop_s

    def frequency_hz(self, index: ArrayLike) -> Floats:
        """Radio frequency of a bin."""
        return self.center_hz + np.asarray(index, dtype=np.float64) * self.bin_hz


@dataclass(frozen=True, eq=False)
class KeptBins:
    """Bins in order of frame, then index, with no repeats. An acquisition may keep none.

    Each antenna's value is divided by its local noise amplitude, so noise has unit mean power in
    every bin. A frame's phase counts from that frame's first sample.
    """

    grid: StftGrid
    kind: Kind
    frame: Integers
    index: Integers
    """Signed: 0 is the centre frequency, and the range is −N/2 to N/2 − 1."""
    values: Complexes64
    """Shaped (bins, 2) for `Kind.PAIR`, otherwise (bins, 1)."""
    timing_sigma_s: float = 0.0
    navigation: NavigationFix | None = None
    """The platform's state at about this time, where known."""
    baseline_ecef: Vector | None = None
    """Unit vector from antenna 0 to antenna 1 at the start, where known."""
    simulated: bool = False
    dme: DmeChannels | None = None
    code_lines: CodeLines | None = None
    cross_spectrum: CrossSpectrum | None = None
    narrow_bands: NarrowBands | None = None
    snippet: Snippet | None = None
    clipping: Clipping | None = None

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def parts(self) -> dict[str, Any]:
        """What the further transforms kept, by the name of its field."""
        return {name: part for name in PART_FIELDS if (part := getattr(self, name)) is not None}

    @property
    def cross(self) -> Complexes64 | None:
        """Y0·conj(Y1), or None with one antenna."""
        if self.kind is Kind.PAIR:
            return np.asarray(self.values[:, 0] * np.conj(self.values[:, 1]))
        return self.values[:, 0] if self.kind is Kind.CROSS else None

    @property
    def power(self) -> Floats32:
        """Power over noise: the geometric mean of the antennas'. Selection thresholds this."""
        cross = self.cross
        return np.asarray(np.abs(self.values[:, 0]) ** 2 if cross is None else np.abs(cross))

    def subset(self, which: Flags | Integers) -> "KeptBins":
        """The bins picked by a mask, or by rising positions."""
        return replace(
            self, frame=self.frame[which], index=self.index[which], values=self.values[which]
        )
