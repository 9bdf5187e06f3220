"""Spectral peaks among the kept bins, placed to a fraction of a bin."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Complexes, Flags, Floats, Integers
from qdg.bins import KeptBins, StftGrid
from qdg.jit import kernel

# Doppler rate over carrier, v²/(c·h), for a pass overhead at 280 km: no orbit lasts below that.
MAX_RATE_RATIO = 7e-7
_TYPICAL_RATE_RATIO = 3.7e-7
_MAX_SKIRT_BINS = 48


@dataclass(frozen=True, eq=False)
class Peaks:
    """In order of frame, then frequency."""

    owner: Integers
    """For each kept bin, the peak that it is or on whose skirt it lies."""
    bin: Integers
    """For each peak, its position among the kept bins."""
    frame: Integers
    index: Floats
    sigma_bins: Floats
    power: Floats
    phasor: Complexes
    """Unit phasor of Y0·conj(Y1), or zero with one antenna."""


def smear_bins(grid: StftGrid) -> float:
    """How far Doppler typically carries a line to either side within one frame."""
    return _TYPICAL_RATE_RATIO * abs(grid.center_hz) * grid.hop_s / grid.bin_hz


@kernel
def _climb(frame: Integers, index: Integers, power: Floats, top: Integers) -> None:
    """Move each bin's `top` from itself to the top of its hill, within a run of adjacent bins."""
    for i in range(len(frame) - 2, -1, -1):
        if frame[i + 1] == frame[i] and index[i + 1] == index[i] + 1 and power[i + 1] > power[i]:
            top[i] = top[i + 1]
    for i in range(1, len(frame)):
        adjacent = frame[i - 1] == frame[i] and index[i - 1] == index[i] - 1
        if adjacent and power[i - 1] >= power[i] and power[top[i - 1]] >= power[top[i]]:
            top[i] = top[i - 1]


@kernel
def _overshadow(
    frame: Integers, index: Integers, amplitude: Floats, smear: float, master: Integers
) -> None:
    """Move each hilltop's `master` from itself to a stronger one whose Hann skirt explains it."""
    for i in range(len(frame)):
        for step in (-1, 1):
            j = i + step
            while 0 <= j < len(frame) and frame[j] == frame[i]:
                distance = abs(index[j] - index[i]) - smear
                if distance > _MAX_SKIRT_BINS:
                    break
                if amplitude[j] > amplitude[master[i]]:
                    skirt = 2 * amplitude[j] / (np.pi * max(distance, 1.0) ** 3)
                    # Noise adds up to three times its own amplitude to a skirt.
                    if distance <= 1 or (skirt > 1 and amplitude[i] < skirt + 3):
                        master[i] = j
                j += step
    for i in range(len(frame)):
        while master[master[i]] != master[i]:
            master[i] = master[master[i]]


def _interpolate(bins: KeptBins, power: Floats, at: Integers) -> tuple[Floats, Flags]:
    """Offsets by a parabola through three log powers, and where both shoulders were kept."""
    below, above = np.maximum(at - 1, 0), np.minimum(at + 1, len(bins) - 1)
    flanked = (bins.index[above] - bins.index[below] == 2) & (above - below == 2)
    flanked &= bins.frame[above] == bins.frame[below]
    left, middle, right = np.log(power[np.stack([below, at, above])])
    bend = np.minimum(left - 2 * middle + right, -1e-3)
    return np.where(flanked, np.clip(0.5 * (left - right) / bend, -0.5, 0.5), 0.0), flanked


def find_peaks(bins: KeptBins) -> Peaks:
    frame, index = bins.frame.astype(np.int64), bins.index.astype(np.int64)
    power = np.maximum(bins.power.astype(np.float64), 1e-9)
    _climb(frame, index, power, top := np.arange(len(bins)))
    is_top = top == np.arange(len(bins))
    tops = np.flatnonzero(is_top)
    master = np.arange(len(tops))
    _overshadow(frame[tops], index[tops], np.sqrt(power[tops]), smear_bins(bins.grid), master)
    is_peak = master == np.arange(len(tops))
    at = tops[is_peak]
    owner = (np.cumsum(is_peak) - 1)[master][(np.cumsum(is_top) - 1)[top]]

    offset, flanked = _interpolate(bins, power, at)
    variance = np.where(flanked, 0.04**2, 1 / 12) + 1.0 / power[at]
    cross = bins.cross
    phasor = np.zeros(len(at), complex) if cross is None else cross[at] / power[at]
    return Peaks(owner, at, frame[at], index[at] + offset, np.sqrt(variance), power[at], phasor)
