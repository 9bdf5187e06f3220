"""Drops what blanking leaves of a beacon's carrier, and keeps a jammer's on the same frequency.

A beacon's carrier lies within its pulses, so blanking takes most of it. A steady carrier lies
between them too, and loses little.
"""

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.compression.dme import Unblanked
from qdg.compression.peaks import find_peaks
from qdg.compression.stft import FOLDS
from qdg.compression.tracklets import find_tracklets
from qdg.compression.transform import Block

# Blanking divides a steady carrier's amplitude by 1.2, give or take 0.15 in a look. That of a
# beacon whose pulses stand clear of the noise is divided by 2 to 12.
_MOST_STEADY_LOSS = 1.7


def losses(block: Block, unblanked: Unblanked | None) -> Floats:
    """For each kept bin, its amplitude before blanking over that after. NaN away from carriers."""
    bins = block.bins
    loss = np.full(len(bins), np.nan)
    if unblanked:
        frame, index = bins.frame - block.frames.start, bins.index % bins.grid.fft_size
        place = (index[:, None] - unblanked.first_indices) % bins.grid.fft_size
        near, channel = np.nonzero(place < unblanked.bins.shape[-1])
        before = unblanked.bins[frame[near], channel, :, place[near, channel]]
        after = block.spectra[frame[near], :, index[near] % FOLDS, index[near] // FOLDS]
        loss[near] = np.sum(before * after.conj(), axis=1).real / np.sum(np.abs(after) ** 2, axis=1)
    return loss


def without_remnants(bins: KeptBins, loss: Floats) -> KeptBins:
    """One bin's loss is too noisy to judge by, so each tracklet goes or stays whole."""
    if not len(near := np.flatnonzero(~np.isnan(loss))):
        return bins
    own = bins.subset(near)
    peaks = find_peaks(own)
    label = find_tracklets(peaks, own.grid).label[peaks.owner]
    mean_loss = np.bincount(label, own.power * loss[near]) / np.bincount(label, own.power)
    kept = np.ones(len(bins), bool)
    kept[near] = mean_loss[label] < _MOST_STEADY_LOSS
    return bins.subset(kept)
