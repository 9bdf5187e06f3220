"""What fills a band, from its bins in one Hann frame: noise, a sweep, or something else.

Bins are given over the noise's amplitude. Lags count samples of the band's own inverse transform,
in which the frame is as many samples long as there are bins.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from qdg.arrays import Complexes64, Floats, Floats32
from qdg.kept.narrow_bands import CELL_BINS, CHIRP_SPACING_HZ, Texture

# Noise passes this in power once in e¹⁶ tries, and a search has up to e¹⁰.
_SIGNIFICANT = 16.0
# Beyond a third of the frame, the window has left under half of a repeat.
_LONGEST_LAG_SHARE = 1 / 3
_LEAST_REPEAT = 0.5
_LAG_OVERSAMPLING = 4
# A triangle shares its power between two tones, and each may fall between two harmonics.
_LEAST_TONE_SHARE = 0.15
# A sweep must reach each edge twice in a look, or it cannot be told from a line that wanders.
_SLOWEST_CROSSING_S = 0.55
# Lines further apart than this leave most cells empty, and are followed one by one.
_WIDEST_SPACING_HZ = 1050.0
# Two cells of noise change by a tenth from frame to frame, and the lines of a comb by less.
_MOST_FLUTTER = 0.35
# E|x|⁴/E²|x|² is 2 for noise, 1 for a steady envelope, and 2/d for noise that is on a share d.
_STEADY_EXCESS, _BURSTY_EXCESS = -0.5, 0.8
_SLICES, _LEAST_SLICE_BINS = 4, 512
# The median bin of noise has 0.69 of the mean power. That of a few lines has next to none.
_LEAST_FILL = 0.35


@dataclass(frozen=True)
class Comb:
    spacing_bins: float
    line: float
    """The place, among the bins given, of the line nearest their middle."""


def find_comb(bins: Complexes64) -> Comb | None:
    """The lines of a signal that repeats, from the first peak of its autocorrelation."""
    power = np.abs(bins) ** 2 - 1
    size = scipy.fft.next_fast_len(_LAG_OVERSAMPLING * len(bins), real=True)
    # Without its mean, the spectrum's own width leaves no peak at short lags.
    varying = power - power.mean()
    repeat = np.abs(scipy.fft.rfft(varying, size)[: int(size * _LONGEST_LAG_SHARE)])
    shortest = 6 * _LAG_OVERSAMPLING
    repeat[:shortest] = 0
    if len(repeat) < 2 * shortest:
        return None
    # Between the peaks lies noise, which the window makes twice as strong at short lags.
    noise = 2 * np.median(repeat[shortest:] ** 2) / np.log(2)
    if repeat.max() < max(_LEAST_REPEAT * power.sum(), np.sqrt(_SIGNIFICANT * noise)):
        return None
    first = int(np.argmax(repeat > 0.8 * repeat.max()))
    at = first + int(np.argmax(repeat[first : first + _LAG_OVERSAMPLING]))
    # The slope of a single broad line's autocorrelation is no peak.
    if not shortest < at < len(repeat) - 1 or repeat[shortest:at].min() > repeat[at] / 3:
        return None
    before, top, after = repeat[at - 1 : at + 2].astype(np.float64)
    spacing = size / (at + 0.5 * (before - after) / min(before - 2 * top + after, -1e-9))
    middle = len(bins) / 2
    turn = np.angle(varying @ np.exp(2j * np.pi * (np.arange(len(bins)) - middle) / spacing))
    return Comb(float(spacing), float(middle + spacing * turn / (2 * np.pi)))


def sweep_rate(bins: Complexes64) -> float:
    """How many bins a linear sweep crosses in a frame, or zero if there is none.

    A sweep times its own past is a tone, whose frequency doubles with the lag. Two channels of a
    hopper also beat, but at the same frequency whatever the lag.
    """
    size = scipy.fft.next_fast_len(len(bins))
    signal = scipy.fft.ifft(bins, size, norm="ortho")
    energy = float(np.sum(np.abs(bins) ** 2)) - len(bins)
    tones = np.abs(scipy.fft.fftfreq(size, 1 / size))
    lag, last = 2, np.inf
    while lag < size * _LONGEST_LAG_SHARE:
        beat = np.abs(scipy.fft.fft(signal[lag:] * np.conj(signal[:-lag]), size)) ** 2
        # Any signal's own autocorrelation lies near zero, within the window's main lobe.
        beat[tones <= max(2, size / lag / 4)] = 0
        at = int(np.argmax(beat))
        least = max(_SIGNIFICANT * beat.mean(), (_LEAST_TONE_SHARE * energy) ** 2)
        tone = float(tones[at]) if beat[at] > least else np.inf
        if tone < np.inf and 1.7 * last < tone < 2.3 * last:
            return float(tone * size / lag)
        lag, last = 2 * lag, tone
    return 0.0


def _envelope_excess(slices: Complexes64) -> float:
    """The signal's kurtosis less that of noise, over slices of the band, if significant."""
    size = slices.shape[1]
    middle = np.arange(size // 4, 3 * size // 4)
    window = np.sin(np.pi * middle / size) ** 4 / (3 / 8)
    power: Floats = np.abs(scipy.fft.ifft(slices, norm="ortho")[:, middle]) ** 2 / window
    mean = np.maximum(power.mean(axis=1), 1e-9)
    weight = np.maximum(mean - 1, 1e-9) / np.maximum(mean - 1, 1e-9).sum()
    excess = weight @ (np.mean(power**2, axis=1) / mean**2 - 2)
    if abs(excess) < 3 * 2 * np.sqrt(weight @ weight / len(middle)):
        return 0.0
    return float(excess / max(weight @ (1 - 1 / mean) ** 2, 1e-9))


def _flutter(cells: Floats32) -> float:
    """The typical relative change of a slice's power from one frame to the next.

    It is a median weighed by power, so an emitter's occasional steps of power do not move it.
    """
    if len(cells) < 2:
        return 0.0
    count = int(np.clip(cells.shape[1] // 2, 1, 2 * _SLICES))
    power = np.add.reduceat(cells, np.arange(count) * cells.shape[1] // count, axis=1)
    mean = (power[1:] + power[:-1]) / 2 + 1e-30
    change = np.abs(np.diff(power, axis=0)) / mean
    return float(np.quantile(change, 0.5, weights=mean, method="inverted_cdf"))


def classify(bins: Complexes64, comb: Comb | None, cells: Floats32, bin_hz: float) -> Texture:
    """From all or a part of a band's bins, and the power of its cells in each frame of the look."""
    if comb and comb.spacing_bins * bin_hz > _WIDEST_SPACING_HZ:
        return Texture.OTHER
    if rate := sweep_rate(bins):
        is_slow = CELL_BINS * cells.shape[1] / rate / bin_hz > _SLOWEST_CROSSING_S
        return Texture.OTHER if is_slow else Texture.SWEEP
    if _flutter(cells) > _MOST_FLUTTER:
        return Texture.OTHER
    whole = _envelope_excess(bins[None])
    # A sweep may be too short or too curved for a tone. Then it still repeats, and is not noise.
    if comb and (whole < _STEADY_EXCESS or comb.spacing_bins * bin_hz > CHIRP_SPACING_HZ):
        return Texture.SWEEP
    count, power = int(np.clip(len(bins) // _LEAST_SLICE_BINS, 1, _SLICES)), np.abs(bins) ** 2
    sliced = _envelope_excess(bins[: len(bins) // count * count].reshape(count, -1))
    is_noise = _STEADY_EXCESS < sliced < _BURSTY_EXCESS and whole < _BURSTY_EXCESS
    is_noise &= bool(np.median(power) > _LEAST_FILL * power.mean())
    return Texture.NOISE if is_noise else Texture.OTHER
