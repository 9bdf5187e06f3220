"""Lines with no Doppler history: the DC spike and the receiver's spurs."""

from collections.abc import Iterable

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.bins import StftGrid
from qdg.compression.tracklets import Tracklets

MIN_ACQUISITIONS = 3
_STILL_HZ_S = 10.0
_TOLERANCE_BINS = 3.0


def is_still(tracklets: Tracklets, grid: StftGrid) -> Flags:
    allowed = _STILL_HZ_S * grid.hop_s / grid.bin_hz + 2 * tracklets.slope_sigma
    return (np.abs(tracklets.slope) < allowed) & (tracklets.size >= min(2, grid.frame_count))


def _count_near(sorted_hz: Floats, offsets_hz: Floats, tolerance_hz: float) -> Floats:
    low, high = np.searchsorted(sorted_hz, [offsets_hz - tolerance_hz, offsets_hz + tolerance_hz])
    return np.asarray(high - low)


def find_fixed_lines(acquisitions: Iterable[tuple[Tracklets, StftGrid]]) -> Floats:
    """Sorted offsets from the centre, in Hz, where a line stands still in a sixth of the pass."""
    still_hz, tolerance_hz = [], 0.0
    for tracklets, grid in acquisitions:
        chosen = is_still(tracklets, grid) & (tracklets.evidence > 0)
        still_hz.append(np.sort(tracklets.index[chosen]) * grid.bin_hz)
        tolerance_hz = max(tolerance_hz, _TOLERANCE_BINS * grid.bin_hz)
    offsets_hz = np.sort(np.concatenate([np.empty(0), *still_hz]))
    seen = sum(_count_near(own_hz, offsets_hz, tolerance_hz) > 0 for own_hz in still_hz)
    return np.asarray(offsets_hz[seen >= max(MIN_ACQUISITIONS, len(still_hz) / 6)]).ravel()


def on_fixed_line(index: Floats, grid: StftGrid, lines_hz: Floats) -> Flags:
    return _count_near(lines_hz, index * grid.bin_hz, _TOLERANCE_BINS / 2 * grid.bin_hz) > 0
