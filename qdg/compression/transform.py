"""How a further transform joins `compress`, and sees its spectra without another FFT."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Complexes64, Floats, Floats32
from qdg.bins import KeptBins, StftGrid
from qdg.compression.stft import FOLDS, Samples
from qdg.jit import kernel
from qdg.kept.narrow_bands import CELL_BINS

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings


@dataclass(frozen=True, eq=False)
class Capture:
    """One acquisition, as `compress` has prepared it."""

    acquisition: Acquisition
    settings: "CompressionSettings"
    grid: StftGrid
    samples: Samples
    """Finite, of the live channels only, and shaped (instants, channels, 2)."""
    scales: tuple[float, ...]
    """What each channel was multiplied by before the FFT. Zero if the radio gave nothing."""
    floor: Floats
    """Mean power of a bin, shaped (channels, steps) in an FFT's order. It includes wide signals."""
    dme_offsets_hz: tuple[float, ...] = ()
    """The channels whose pulses are blanked in the spectra, though not in the samples."""


@dataclass(frozen=True, eq=False)
class Block:
    """Some consecutive frames. Their spectra are overwritten once every transform has seen them."""

    frames: range
    spectra: Complexes64
    """Not whitened, and folded: bin 4k + r of an FFT lies at [frame, channel, r, k]."""
    bins: KeptBins
    """Those of these frames that passed the threshold."""

    @cached_property
    def cells(self) -> Floats32:
        """Means of |Y0|², |Y1|², and the real and imaginary parts of Y0·conj(Y1), over each cell.

        They are shaped (frames, 4, cells), from the lowest frequency up, and are not whitened.
        One antenna stands for both.
        """
        frames, _, _, columns = self.spectra.shape
        cells = np.empty((frames, 4, columns * FOLDS // CELL_BINS), np.float32)
        _cell_means(self.spectra.view(np.float32), cells)
        return cells


@dataclass(frozen=True)
class Workload:
    """The size of an acquisition, for the estimate of time on board."""

    sample_count: int
    channel_count: int
    fft_size: int
    frame_count: int
    settings: "CompressionSettings"
    dme_share: float = 0.0
    """Of the band, in which pulses are blanked."""


class Transform(Protocol):
    """A module that fills one field of `KeptBins`."""

    def observe(self, capture: Capture, block: Block) -> Any:
        """A small summary of one block. Blocks come in any order, on several threads."""

    def conclude(self, capture: Capture, observed: Sequence[Any], bins: KeptBins) -> Any:
        """The field's value, or None, from the summaries in order of time.

        The transforms conclude side by side, so `bins` has none of their fields.
        """

    def operation_count(self, workload: Workload) -> int:
        """About how many arithmetic operations the two take for one acquisition."""


@kernel
def _cell_means(parts: Floats32, cells: Floats32) -> None:
    count, width = cells.shape[2], CELL_BINS // FOLDS
    batch = min(count, 32)
    sums = np.empty((4, batch * width), np.float32)
    first, second, real, imaginary = sums[0], sums[1], sums[2], sums[3]
    for frame in range(len(parts)):
        for start in range(0, count, batch):
            sums[:] = 0
            for fold in range(FOLDS):
                a = parts[frame, 0, fold, 2 * start * width :]
                b = parts[frame, -1, fold, 2 * start * width :]
                for k in range(batch * width):
                    ai, aq, bi, bq = a[2 * k], a[2 * k + 1], b[2 * k], b[2 * k + 1]
                    first[k] += ai * ai + aq * aq
                    second[k] += bi * bi + bq * bq
                    real[k] += ai * bi + aq * bq
                    imaginary[k] += aq * bi - ai * bq
            for row in range(4):
                for cell in range(batch):
                    total = np.float32(0)
                    for k in range(CELL_BINS // FOLDS):
                        total += sums[row, cell * (CELL_BINS // FOLDS) + k]
                    cells[frame, row, (start + cell + count // 2) % count] = total / CELL_BINS
