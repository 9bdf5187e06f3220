"""Which bins are worth sending first.

Tracks take turns, whatever their power and wherever they are in the pass: each sends one peak,
then each a second, and so on. Shoulders and lone peaks join later. A priority counts those turns.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import GOLDEN, Floats, Floats32, Integers
from qdg.bins import KeptBins, StftGrid
from qdg.compression.fixed_lines import MIN_ACQUISITIONS, find_fixed_lines, is_still, on_fixed_line
from qdg.compression.narrow_bands import explained_bins
from qdg.compression.peaks import Peaks, find_peaks
from qdg.compression.tracklets import Tracklets, find_tracklets

_FIRST_LOOSE_TURN = 10.0
_TURNS_A_SHOULDER = 20.0
# The bins of a slow sweep or of narrow noise wait for all others: its profile says more.
_EXPLAINED_TURNS = 1e5
_NO_DOPPLER_DELAY = 4.0
_SAME_DIRECTION_RAD = 0.15
_MAX_TRACKS_A_LOOK = 256


def rank_within(group: Integers, key: Floats) -> Integers:
    """Each item's place, from zero, when its group is sorted by key."""
    order = np.lexsort((key, group))
    rank = np.empty(len(order), np.int64)
    rank[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return rank


def stagger(position: int) -> float:
    """Part of a turn for each acquisition, so that a budget thins a pass evenly."""
    return float(0.5 * (position * GOLDEN % 1))


def _pace(tracklets: Tracklets, grid: StftGrid) -> Floats:
    """Turns between a tracklet's peaks; infinite for one that may be chance."""
    pace = np.full(len(tracklets.size), np.inf)
    strength_rank = rank_within(tracklets.look, -tracklets.evidence)
    tracks = (tracklets.evidence > 0) & (strength_rank < _MAX_TRACKS_A_LOOK)
    # A line that stands still or rises is a spur or an image, unless I and Q are swapped.
    doubtful = is_still(tracklets, grid) | (tracklets.slope > 3 * tracklets.slope_sigma)
    for look in np.unique(tracklets.look[tracks]):
        own = np.flatnonzero(tracks & (tracklets.look == look))
        phasor, slope = tracklets.phasor[own], tracklets.slope[own]
        sigma = np.hypot.outer(tracklets.slope_sigma[own], tracklets.slope_sigma[own])
        # The lines of one comb share a direction and a Doppler rate, and so share their turns.
        kin = np.abs(np.angle(np.outer(phasor, phasor.conj()))) < _SAME_DIRECTION_RAD
        kin &= np.abs(np.subtract.outer(slope, slope)) < 0.1 + 3 * sigma
        elders = np.sum(kin & np.greater.outer(strength_rank[own], strength_rank[own]), axis=1)
        pace[own] = (1 + elders) * np.where(doubtful[own], _NO_DOPPLER_DELAY, 1)
    pace[~tracklets.solid] *= 2
    return pace


def _peak_priorities(peaks: Peaks, tracklets: Tracklets, grid: StftGrid) -> Floats:
    label = tracklets.label
    # Golden-ratio order spreads any first few frames evenly over the look.
    turn = 1 + rank_within(label, peaks.frame * GOLDEN % 1)
    priority = turn * _pace(tracklets, grid)[label]
    loose = np.flatnonzero(np.isinf(priority))
    likeliest_first = rank_within(tracklets.look[label[loose]], -tracklets.evidence[label[loose]])
    priority[loose] = _FIRST_LOOSE_TURN + likeliest_first
    return np.asarray(priority)


def _tracklets_of(bins: KeptBins) -> tuple[Tracklets, StftGrid]:
    return find_tracklets(find_peaks(bins), bins.grid), bins.grid


def priorities(acquisitions: Sequence[KeptBins]) -> Iterator[Floats32]:
    """For each acquisition, a value for each bin: lowest first, and infinity for never.

    Only one acquisition is held at a time, so the sequence may load them as it goes.
    """
    enough = len(acquisitions) >= MIN_ACQUISITIONS
    lines_hz = find_fixed_lines(map(_tracklets_of, acquisitions if enough else ()))
    for position, bins in enumerate(acquisitions):
        peaks = find_peaks(bins)
        priority = _peak_priorities(peaks, find_tracklets(peaks, bins.grid), bins.grid)
        priority[explained_bins(bins)[peaks.bin]] += _EXPLAINED_TURNS
        priority[on_fixed_line(peaks.index, bins.grid, lines_hz)] = np.inf
        distance = np.abs(bins.index - bins.index[peaks.bin][peaks.owner])
        yield (priority[peaks.owner] + _TURNS_A_SHOULDER * distance + stagger(position)).astype(
            np.float32
        )
