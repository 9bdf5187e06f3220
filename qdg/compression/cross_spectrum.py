"""The cross-spectrum of an acquisition, averaged over sub-bands and looks, without its lines.

A signal far under the noise in every bin still shows here, since a sub-band of 78 kHz averages
70,000 independent values a second.
"""

from collections.abc import Sequence

import numpy as np

from qdg.arrays import Flags, Floats, Floats32, running_median
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression import pulse_train
from qdg.compression.tracklets import look_edges
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.cross_spectrum import MOST_SUB_BANDS, CrossSpectrum
from qdg.kept.narrow_bands import CELL_BINS

# The Hann window ties each bin to its neighbours in frequency and in time.
_BINS_A_VALUE = 2.277
# Lines are looked for in cells. Their number bounds the memory that a long acquisition takes.
_MOST_CELLS = 2048
_LEAST_CELLS_A_SUB_BAND = 16
# Whatever fills less than half of so many cells is a line.
_MEDIAN_CELLS = 9
_LINE_SIGMAS = 4.5

Sums = dict[int, Floats32]
"""For each look that a block touches, the sum of its frames' cells."""


def _cell_count(grid: StftGrid) -> int:
    return min(grid.fft_size // CELL_BINS, _MOST_CELLS)


def sub_band_count(grid: StftGrid) -> int:
    """Zero if the FFT is too short to tell a line from a band."""
    return min(_cell_count(grid) // _LEAST_CELLS_A_SUB_BAND, MOST_SUB_BANDS)


def independent_values(grid: StftGrid) -> Floats:
    """For each look, how many independent values of noise the whole band holds."""
    return np.asarray(np.diff(look_edges(grid)) * grid.fft_size / _BINS_A_VALUE)


def missed_line_power(grid: StftGrid) -> float:
    """The strongest line that may stay in the spectrum, over the noise of the whole band."""
    return float(_LINE_SIGMAS / np.sqrt(independent_values(grid).min() * _cell_count(grid)))


def observe(capture: Capture, block: Block) -> Sums:
    grid = capture.grid
    if not sub_band_count(grid):
        return {}
    looks = np.searchsorted(look_edges(grid), block.frames, "right") - 1
    step = block.cells.shape[2] // _cell_count(grid)
    cells = sum(block.cells[..., first::step] for first in range(step))
    return {int(look): np.asarray(cells)[looks == look].sum(axis=0) for look in np.unique(looks)}


def conclude(capture: Capture, observed: Sequence[Sums], bins: KeptBins) -> CrossSpectrum | None:
    grid, count = capture.grid, sub_band_count(capture.grid)
    if not count or not all(capture.scales):
        return None
    edges = look_edges(grid)
    cells = np.zeros((len(edges) - 1, 4, _cell_count(grid)))
    for sums in observed:
        for look, total in sums.items():
            cells[look] += total
    values_a_cell = independent_values(grid) / cells.shape[2]
    clear = np.array([~_on_lines(*each) for each in zip(cells, values_a_cell, strict=True)])
    share = clear.reshape(len(cells), count, -1).mean(axis=2)
    sums_a_band = (cells * clear[:, None]).reshape(len(cells), 4, count, -1).sum(axis=3)
    first, second, real, imaginary = sums_a_band.transpose(1, 0, 2)
    share *= (live := (first > 0) & (second > 0))
    power = np.where(live[..., None], np.stack([first, second], axis=-1), 1.0)
    weight = np.where(live, share, 1.0) * np.diff(edges)[:, None]
    has_phase = live & (bins.kind is not Kind.SINGLE)
    depths = [
        pulse_train.pulse_depth(capture.samples[first:], capture.scales[0], grid.sample_rate_hz)
        for first in edges[:-1] * grid.hop
    ]
    return CrossSpectrum(
        edges=np.arange(count + 1),
        look=np.arange(len(cells)),
        log_power=np.log(power / weight[..., None]) - 2 * np.log(np.take(capture.scales, [0, -1])),
        coherence=has_phase * (real + 1j * imaginary) / np.sqrt(power.prod(axis=-1)),
        share=share,
        pulse_depth=np.array(depths),
    )


def operation_count(workload: Workload) -> int:
    products = 12 * workload.frame_count * workload.fft_size
    return products + pulse_train.operation_count(workload)


def _on_lines(cells: Floats, values_a_cell: float) -> Flags:
    """The cells of one look that stand above those around them, and their neighbours."""
    power = np.sqrt(cells[0] * cells[1])
    loud = power > running_median(power, _MEDIAN_CELLS) * (1 + _LINE_SIGMAS / values_a_cell**0.5)
    return np.asarray(loud | np.roll(loud, 1) | np.roll(loud, -1))
