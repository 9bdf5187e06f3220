"""Tracklets: peaks that lie on one straight line in time and frequency through one look.

A look is about a second of an acquisition, over which Doppler is straight to within a hertz.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from qdg.arrays import Complexes, Flags, Floats, Integers, first_at_least
from qdg.bins import StftGrid
from qdg.compression.peaks import MAX_RATE_RATIO, Peaks
from qdg.jit import kernel

LINE_TOLERANCE_BINS = 1.25
_LOOK_S = 1.0
_MAX_SEEDS_A_LOOK = 2000
_WEAKEST_PARTNER = 0.01
_CROWD_BLOCK_BINS = 2048
_SOLID_EVIDENCE = 8.0


@dataclass(frozen=True, eq=False)
class Tracklets:
    """Every peak belongs to one. A lone peak is a tracklet of unknown slope."""

    label: Integers
    """For each peak, its tracklet."""
    look: Integers
    size: Integers
    frame: Floats
    index: Floats
    """Where the line is at `frame`, its centre."""
    slope: Floats
    """Bins a frame."""
    slope_sigma: Floats
    power: Floats
    phasor: Complexes
    evidence: Floats
    """Roughly the log odds that this is a signal, and not peaks lined up by chance."""

    @property
    def solid(self) -> Flags:
        return self.evidence > _SOLID_EVIDENCE


def look_edges(grid: StftGrid) -> Integers:
    """The first frame of each look, and the end of the last."""
    count = max(min(round(grid.frame_count * grid.hop_s / _LOOK_S), grid.frame_count), 1)
    return np.arange(count + 1) * grid.frame_count // count


def max_slope(grid: StftGrid) -> float:
    """The steepest line, in bins a frame, that an orbit can draw."""
    return MAX_RATE_RATIO * abs(grid.center_hz) * grid.hop_s / grid.bin_hz


def _linked(frame: Floats, index: Floats, power: Floats, steepest: float) -> Integers:
    """For each peak, the seed on whose best line it lies, or itself. `index` is sorted."""
    seeds = np.argsort(-power, kind="stable")[:_MAX_SEEDS_A_LOOK]
    leader, taken, near = np.arange(len(frame)), np.zeros(len(frame), bool), np.arange(len(frame))
    reach = steepest * np.ptp(frame) + LINE_TOLERANCE_BINS
    _link(frame, index, power, seeds, steepest, reach, taken, near, leader)
    return leader


@kernel
def _link(
    frame: Floats,
    index: Floats,
    power: Floats,
    seeds: Integers,
    steepest: float,
    reach: float,
    taken: Flags,
    near: Integers,
    leader: Integers,
) -> None:
    for seed in seeds:
        if taken[seed]:
            continue
        taken[seed] = True
        count = 0
        for j in range(first_at_least(index, 0, len(index), index[seed] - reach), len(index)):
            if index[j] > index[seed] + reach:
                break
            run, rise = frame[j] - frame[seed], index[j] - index[seed]
            reachable = run != 0 and abs(rise) <= steepest * abs(run) + LINE_TOLERANCE_BINS
            if reachable and not taken[j] and power[j] > _WEAKEST_PARTNER * power[seed]:
                near[count] = j
                count += 1
        best_slope, best_score = 0.0, 0.0
        for j in near[:count]:
            slope, score = (index[j] - index[seed]) / (frame[j] - frame[seed]), 0.0
            for k in near[:count]:
                miss = abs(index[k] - index[seed] - slope * (frame[k] - frame[seed]))
                if miss <= LINE_TOLERANCE_BINS:
                    score += (1 - 0.2 * miss) * np.sqrt(np.sqrt(power[k]))
            if score > best_score:
                best_slope, best_score = slope, score
        for k in near[:count]:
            miss = abs(index[k] - index[seed] - best_slope * (frame[k] - frame[seed]))
            if miss <= LINE_TOLERANCE_BINS:
                leader[k], taken[k] = seed, True


def _leaders(peaks: Peaks, grid: StftGrid) -> Integers:
    leader = np.arange(len(peaks.frame))
    bounds = np.searchsorted(peaks.frame, look_edges(grid))
    for first, end in pairwise(bounds):
        if end > first:
            order = first + np.argsort(peaks.index[first:end], kind="stable")
            frame, power = peaks.frame[order].astype(np.float64), peaks.power[order]
            leader[order] = order[_linked(frame, peaks.index[order], power, max_slope(grid))]
    return leader


def _surprise(peaks: Peaks, grid: StftGrid, loose: Flags) -> Floats:
    """−ln of the chance that a line meets such a peak, given how crowded the band is there."""
    block = ((peaks.index + grid.fft_size / 2 + 1) // _CROWD_BLOCK_BINS).astype(np.int64)
    crowd = np.maximum(np.bincount(block, loose)[block], 1)
    density = crowd / (min(_CROWD_BLOCK_BINS, grid.fft_size) * grid.frame_count)
    # A budget may have dropped every weak peak, so no floor is believed above that of selection.
    floor = min(peaks.power.min(initial=np.inf), 12.0)
    return np.asarray(-np.log(2 * LINE_TOLERANCE_BINS * density) + peaks.power - floor)


def find_tracklets(peaks: Peaks, grid: StftGrid) -> Tracklets:
    leaders, label, size = np.unique(_leaders(peaks, grid), return_inverse=True, return_counts=True)

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(label, values, len(leaders)), dtype=np.float64)

    weight = peaks.sigma_bins**-2
    frame = total(weight * peaks.frame) / total(weight)
    index = total(weight * peaks.index) / total(weight)
    run, rise = peaks.frame - frame[label], peaks.index - index[label]
    spread = total(weight * run**2) + 1e-12

    edges = look_edges(grid)
    look = np.searchsorted(edges, peaks.frame[leaders], side="right") - 1
    frames = np.diff(edges)[look]
    surprise = _surprise(peaks, grid, loose=(2 * size <= frames)[label])
    lines_tried = grid.fft_size * np.maximum(max_slope(grid) * frames, 1)
    return Tracklets(
        label=label,
        look=look,
        size=size,
        frame=frame,
        index=index,
        slope=total(weight * run * rise) / spread,
        slope_sigma=spread**-0.5,
        power=total(peaks.power) / size,
        phasor=np.asarray(total(peaks.phasor.real) + 1j * total(peaks.phasor.imag), complex) / size,
        evidence=total(surprise) - np.log(lines_tried),
    )
