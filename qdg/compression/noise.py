"""The noise floor of each channel across frequency, found in spite of the signals above it.

Anything wider than a few of the bands counts as floor, a wideband jammer included. Such a jammer
still shows: the antennas agree on it, so a hundred times more of its bins pass the threshold.
"""

from collections.abc import Sequence
from enum import StrEnum

import numpy as np

from qdg.arrays import Complexes64, Floats, Floats32
from qdg.compression.stft import FOLDS
from qdg.jit import map_threads

_MAX_BANDS = 128
_MIN_BAND_BINS = 128
"""A strong line with its skirts must fill only a small part of a band."""
_MIN_BAND_SAMPLES = 1024
_STEPS_PER_BAND = 16
_CLIFF_RATIO = 2.0
_LINE_OVER_FLOOR = 8.0
_FRAME_SAMPLES = 2048
_HISTOGRAM_CELLS = 24
_HISTOGRAM_SIGMAS = 2.4
_HISTOGRAM_ROUNDS = 4


class NoiseMethod(StrEnum):
    QUANTILE = "quantile"
    """The median of the bins that are not lines."""
    HISTOGRAM = "histogram"
    """The paper's iterated fit, section 4.3."""


def quantile_power(values: Complexes64) -> Floats:
    """Mean power of the noise along the last axis, even if nearly half of it holds lines."""
    power = np.sort(values.real**2 + values.imag**2)
    median = power[..., power.shape[-1] // 2, None]
    for _ in range(2):
        quiet = np.count_nonzero(power < median * np.float32(_LINE_OVER_FLOOR / np.log(2)), axis=-1)
        median = np.take_along_axis(power, quiet[..., None] // 2, axis=-1)
    return np.asarray(median[..., 0] / np.log(2), dtype=np.float64)


def histogram_power(values: Complexes64) -> Floats:
    """Section 4.3: fit a Gaussian to the histogram of real and imaginary parts, and repeat.

    Each round looks only within a few sigma of the last, which sheds the signals' tail.
    """
    parts = np.abs(np.concatenate([values.real, values.imag], axis=-1))
    rows = parts.reshape(-1, parts.shape[-1])
    variance = np.median(rows, axis=-1).astype(np.float64) ** 2 / 0.6745**2
    live = np.flatnonzero(variance > 0)
    rows = rows[live]
    first_cell = np.arange(len(live))[:, None] * (_HISTOGRAM_CELLS + 1)
    centre_2 = (np.arange(_HISTOGRAM_CELLS) + 0.5) ** 2
    for _ in range(_HISTOGRAM_ROUNDS):
        width = _HISTOGRAM_SIGMAS * np.sqrt(variance[live]) / _HISTOGRAM_CELLS
        cell = np.minimum(rows / width[:, None], _HISTOGRAM_CELLS).astype(np.intp) + first_cell
        tally = np.bincount(cell.ravel(), minlength=len(live) * (_HISTOGRAM_CELLS + 1))
        counts = tally.reshape(len(live), _HISTOGRAM_CELLS + 1)[:, :-1] + 0.5
        # A Gaussian's logarithm is a line in x². A count's logarithm has variance 1/count.
        lever = centre_2 - (counts @ centre_2 / counts.sum(axis=1))[:, None]
        slope = np.sum(counts * lever * np.log(counts), axis=1) / np.sum(counts * lever**2, axis=1)
        variance[live] = width**2 / np.maximum(-2 * slope, _HISTOGRAM_CELLS**-2)
    return np.asarray(2 * variance.reshape(values.shape[:-1]))


def noise_floor(blocks: Sequence[Complexes64], method: NoiseMethod) -> Floats:
    """Noise power, 2σ²E_w of eq. (12), from some blocks of folded spectra.

    The result is shaped (channels, steps): equal steps of frequency, in an FFT's order.
    """
    channel_count, columns = blocks[0].shape[1], blocks[0].shape[3]
    frames = sum(len(block) for block in blocks)
    # The window ties neighbouring bins together, so every other one tells nearly all.
    fold_step = FOLDS if frames * columns >= _MAX_BANDS * _MIN_BAND_SAMPLES else FOLDS // 2
    sample_count = frames * columns * FOLDS // fold_step
    most = min(_MAX_BANDS, columns * FOLDS // _MIN_BAND_BINS, sample_count // _MIN_BAND_SAMPLES)
    band_count = 1 << max(0, most.bit_length() - 1)
    estimate = quantile_power if method is NoiseMethod.QUANTILE else histogram_power

    def floor(channel: int) -> Floats:
        rows = [row for block in blocks for frame in block for row in frame[channel, ::fold_step]]
        bands = np.concatenate([row.reshape(band_count, -1) for row in rows], axis=1)
        return _smooth(estimate(bands))

    return np.array(map_threads(floor, range(channel_count)))


def _smooth(band_power: Floats) -> Floats:
    """Join the bands by straight lines in decibels, from one edge of the passband to the other."""
    count = len(band_power)
    if count == 1 or not band_power.all():
        # Silent frames tell nothing of the shape; `frame_gains` then finds each frame's level.
        return np.full(count * _STEPS_PER_BAND, band_power.max() or 1.0)
    level = np.log(np.fft.fftshift(band_power))
    # A median of three drops a band that one emitter fills, and leaves any slope as it is.
    level[1:-1] = np.median([level[:-2], level[1:-1], level[2:]], axis=0)
    # A cliff, such as a wideband jammer's edge, may lie anywhere in the band at its foot. Too low a
    # floor there would turn the edge into lines, so that band is taken to be on top.
    beside = np.maximum(np.append(level[1:], -np.inf), np.append(-np.inf, level[:-1]))
    level = np.where(beside - level > np.log(_CLIFF_RATIO), beside, level)
    # Beyond the outer bands' centres the floor may level out, so it is never taken to fall.
    below, above = max(level[0], 2 * level[0] - level[1]), max(level[-1], 2 * level[-1] - level[-2])
    steps = (np.arange(count * _STEPS_PER_BAND) + 0.5) / _STEPS_PER_BAND - 0.5
    joined = np.interp(steps, np.arange(-1, count + 1), [below, *level, above])
    return np.asarray(np.exp(np.fft.ifftshift(joined)))


def frame_gains(spectra: Complexes64, floor: Floats) -> Floats32:
    """What whitens each frame of folded spectra, shaped (frames, channels, steps).

    A frame whose level clearly departs from the floor, after a gain step or in a burst, is given
    its own. A silent frame gets zero.
    """
    step_count, columns = floor.shape[1], spectra.shape[3]
    gain = (floor**-0.5).astype(np.float32)
    # An odd stride cannot fall in step with a comb at a power of two.
    picked = np.arange(0, columns, stride := columns // _FRAME_SAMPLES | 1)
    level = quantile_power(spectra[:, :, 0, ::stride] * gain[:, picked * step_count // columns])
    live = level > 0
    level[~live] = 1
    median_sigma = 1 / np.log(2) / np.sqrt(len(picked))
    level[np.abs(np.log(level)) < 5 * median_sigma] = 1
    return np.asarray(gain * (live * level**-0.5).astype(np.float32)[..., None])
