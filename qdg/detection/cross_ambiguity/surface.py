"""The cross-ambiguity of one look: its peaks over every delay and frequency, and one peak closely.

Powers are over the noise, in which they are exponential with a mean of one.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.lib.stride_tricks import sliding_window_view

from qdg.arrays import Columns, Complexes, Complexes64, Floats, Floats32, Integers
from qdg.detection.cross_ambiguity.looks import LEAST_OVERLAP, Look, turns
from qdg.jit import kernel, map_threads

LEAST_POWER = 7.0
"""A cell of noise passes this once in a thousand times."""
SUB_BANDS = 32

_MOST_PEAKS = 6000
_SHOWING_LOOKS, _SHOWN_BY_CHANCE = 2, 1e-3
# A block is summed before its frequency is known. Over this many cycles, that loses 2.6 dB at the
# very edge of the search and 0.3 dB at a third of it.
_BLOCK_CYCLES = 0.42
_BLOCK_SIZES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
_FREQUENCY_PADDING = 1.4
# Three cells place a peak to this share of a cell, however strong it is.
_PEAK_SIGMA_CELLS = 0.15
# The close reading is made on this grid, in cells about its start.
_CLOSE_CELLS = np.linspace(-1.25, 1.25, 41)
_CLOSE_BLOCKS = 32
# Cheap jammers sweep in 5 to 50 µs. Their pulses' harmonics are about as strong as their mean.
_SLOWEST_PULSES_HZ, _HARMONIC_SHARE, _LEAST_HARMONIC_POWER = 10e3, 0.3, 20.0


@dataclass(frozen=True, eq=False)
class Peaks(Columns):
    look: Integers
    delay_s: Floats
    hz: Floats
    cell_s: Floats
    cell_hz: Floats
    """The resolution."""
    power: Floats

    @property
    def sigma_cells(self) -> Floats:
        """The Cramér-Rao bound of a flat spectrum, with what the coarse grid adds."""
        return np.asarray(np.hypot(_PEAK_SIGMA_CELLS, (3 / (2 * np.pi**2 * self.power)) ** 0.5))


@dataclass(frozen=True, eq=False)
class CloseReading:
    time_s: float
    delay_s: float
    sigma_s: float
    hz: float
    sigma_hz: float
    power: float
    coherence: float
    """Of the one-bit samples, from 0 to 1."""
    spectrum: Floats
    """The signal's part of each of the look's `SUB_BANDS`, rising, over the noise's amplitude."""


def _lags(look: Look) -> range:
    low, high = ((sign * look.reach_s - look.apart_s) * look.rate_hz for sign in (-1, 1))
    first, last = LEAST_OVERLAP // 2 - len(look.first), len(look.second) - LEAST_OVERLAP // 2
    return range(max(math.floor(low) - 1, first), min(math.ceil(high) + 1, last) + 1)


def _shifted(samples: Complexes64, first: int, count: int) -> Complexes64:
    """So many samples from an index on, with zeros outside."""
    out, held = np.zeros(count, np.complex64), samples[max(first, 0) : max(first + count, 0)]
    out[max(-first, 0) :][: len(held)] = held
    return out


def _overlaps(look: Look, lags: range) -> Floats:
    """The number of samples that meet at each lag, and so the noise's power there."""
    size = scipy.fft.next_fast_len(len(look.first) + len(lags), real=True)
    ours = scipy.fft.rfft(np.abs(look.first) ** 2, size)
    theirs = scipy.fft.rfft(np.abs(_shifted(look.second, lags.start, size)) ** 2)
    return np.asarray(scipy.fft.irfft(np.conj(ours) * theirs, size)[: len(lags)], np.float64)


def amplitudes(look: Look) -> tuple[Floats32, Floats, Floats]:
    """The surface, shaped (frequencies, delays), and those two axes. Zeros pad it.

    Short blocks are correlated over every lag, and an FFT across the blocks gives the frequency.
    """
    lags, reach_hz = _lags(look), look.reach_hz
    block = max(n for n in _BLOCK_SIZES if n == 1 or n <= _BLOCK_CYCLES * look.rate_hz / reach_hz)
    count = -(-len(look.first) // block)
    hops = min(7 if block >= 8 else 63, -(-len(lags) // block))
    window, segments = block * (hops + 1), -(-len(lags) // (block * hops))
    ours = np.conj(scipy.fft.fft(_shifted(look.first, 0, count * block).reshape(-1, block), window))
    padded = _shifted(look.second, lags.start, (count + segments * hops) * block + window)
    theirs = scipy.fft.fft(sliding_window_view(padded, window)[::block])

    size = scipy.fft.next_fast_len(math.ceil(_FREQUENCY_PADDING * count))
    step_hz = look.rate_hz / block / size
    half = min(math.ceil(reach_hz / step_hz), (size - 1) // 2)
    surface: Floats32 = np.empty((2 * half + 1, segments, block * hops), np.float32)
    for segment in range(segments):
        spectra = ours * theirs[segment * hops :][:count]
        sums = scipy.fft.ifft(spectra, overwrite_x=True)[:, : block * hops]
        cells = scipy.fft.fft(sums, size, axis=0)
        np.abs(cells[size - half :], out=surface[:half, segment])
        np.abs(cells[: half + 1], out=surface[half:, segment])
    overlaps = _overlaps(look, lags)
    scales = np.where(overlaps > LEAST_OVERLAP / 2, np.maximum(overlaps, 1) ** -0.5, 0)
    surface = surface.reshape(len(surface), -1)
    surface *= np.pad(scales, (0, surface.shape[1] - len(lags))).astype(np.float32)
    return (
        surface,
        look.apart_hz + step_hz * np.arange(-half, half + 1),
        look.apart_s + np.array(lags) / look.rate_hz,
    )


@kernel
def _vertex(before: float, top: float, after: float) -> float:
    return (after - before) / max(2 * (2 * top - before - after), 1e-9)


@kernel
def _local_maxima(surface: Floats32, least_power: float, found: Floats) -> int:
    """Fill `found` with row, column and power, and count them.

    Each row is set against its own mean, since two carriers match at every delay.
    """
    count = 0
    for row in range(1, len(surface) - 1):
        here = surface[row]
        total, used = np.float32(0), 0
        for value in here:
            total += value
            used += value > 0
        level = max(1.0, 4 / math.pi * (float(total) / max(used, 1)) ** 2)
        least = np.float32(math.sqrt(least_power * level))
        for at in range(1, len(here) - 1):
            top = here[at]
            if top > least and count < len(found):
                below, above = surface[row - 1, at], surface[row + 1, at]
                if top >= max(here[at - 1], below) and top > max(here[at + 1], above):
                    found[count, 0] = row + _vertex(below, top, above)
                    found[count, 1] = at + _vertex(here[at - 1], top, here[at + 1])
                    found[count, 2] = top * top / level
                    count += 1
    return count


def find_peaks(looks: Sequence[Look]) -> tuple[Peaks, int]:
    """In order of look, then frequency, and the number of cells that were searched.

    The search begins in mid-pass. Once a signal has shown the oscillators' difference, the other
    looks need searching only around it.
    """
    found: dict[int, tuple[Peaks, int]] = {}
    shown_hz: list[Floats] = []
    waiting = sorted(range(len(looks)), key=lambda number: -abs(number - len(looks) / 2))
    while waiting and (len(shown_hz) < _SHOWING_LOOKS or looks[0].carrier_dbhz):
        number = waiting.pop()
        peaks, count = found[number] = _peaks_of(looks[number], number)
        if (sure := peaks.power > math.log(max(count, 1) / _SHOWN_BY_CHANCE)).any():
            shown_hz.append(peaks.hz[sure])
    if waiting:
        hz = np.concatenate(shown_hz)
        rest = map_threads(
            lambda number: _peaks_of(looks[number].searched_between(hz.min(), hz.max()), number),
            waiting,
        )
        found |= dict(zip(waiting, rest, strict=True))
    counts = [count for _, count in found.values()]
    return Peaks.join([found[number][0] for number in range(len(looks))]), max(sum(counts), 1)


def _peaks_of(look: Look, number: int) -> tuple[Peaks, int]:
    rows = np.zeros((0, 3))
    surface, hz, delay_s = np.zeros((0, 0), np.float32), np.zeros(1), np.zeros(1)
    if len(_lags(look)) > 2:
        surface, hz, delay_s = amplitudes(look)
        rows = _carrier_peak(surface) if look.carrier_dbhz else _wide_peaks(surface)
    rows = rows[np.argsort(rows[:, 0])]
    each = np.ones(len(rows))
    peaks = Peaks(
        np.full(len(rows), number),
        delay_s[0] + rows[:, 1] / look.rate_hz,
        np.interp(rows[:, 0], np.arange(len(hz)), hz),
        each / look.rate_hz,
        each * look.rate_hz / min(len(look.first), len(look.second)),
        rows[:, 2],
    )
    return peaks, surface.size


def _wide_peaks(surface: Floats32) -> Floats:
    found = np.empty((surface.size // 100 + _MOST_PEAKS, 3))
    found = found[: _local_maxima(surface, LEAST_POWER, found)]
    return np.asarray(found[np.argsort(-found[:, 2])[:_MOST_PEAKS]])


def _carrier_peak(surface: Floats32) -> Floats:
    """The strongest cell, unless its frequency moves with the delay, as a sweep's does."""
    rows, tops = surface.argmax(axis=0), surface.max(axis=0)
    column = int(tops.argmax())
    row, top = int(rows[column]), float(tops[column])
    steady = np.ptp(rows[tops > 0.8 * top]) <= 2 if top else False
    if not (steady and 0 < row < len(surface) - 1 and top**2 > LEAST_POWER):
        return np.zeros((0, 3))
    return np.array([[row + _vertex(*surface[row - 1 : row + 2, column]), column, top**2]])


def read_closely(look: Look, delay_s: float, hz: float) -> CloseReading | None:
    """The peak within a cell of this delay and frequency, or None if there is none.

    Its errors come from its curvature, so they suit whatever spectrum the signal has.
    """
    lag = (delay_s - look.apart_s) * look.rate_hz
    first, end = max(0, -round(lag)), min(len(look.first), len(look.second) - round(lag))
    if end - first < LEAST_OVERLAP // 2:
        return None
    block, lags = -(-(end - first) // _CLOSE_BLOCKS), np.arange(SUB_BANDS) - SUB_BANDS // 2
    count = block * _CLOSE_BLOCKS
    cycles = np.arange(count) * ((hz - look.apart_hz) / look.rate_hz)
    ours = np.conj(_shifted(look.first, first, count) * turns(cycles)).reshape(-1, 1, block)
    theirs = _shifted(look.second, first + round(lag) + lags[0], count + SUB_BANDS - 1)
    windows = sliding_window_view(theirs, SUB_BANDS).reshape(-1, block, SUB_BANDS)
    sums = (ours @ windows)[:, 0]
    weights = np.sum(np.abs(ours[:, 0] * windows[:, :, SUB_BANDS // 2]) ** 2, axis=1, dtype=float)
    if (overlap := weights.sum()) < LEAST_OVERLAP / 2:
        return None
    middle = np.arange(_CLOSE_BLOCKS) @ weights / overlap
    blocks = (np.arange(_CLOSE_BLOCKS) - middle) / _CLOSE_BLOCKS
    # A carrier matches at every delay, so it is read at the given one.
    places = lag - round(lag) + _CLOSE_CELLS * (not look.carrier_dbhz)
    by_frequency = np.exp(-2j * np.pi * np.outer(_CLOSE_CELLS, blocks)) @ sums / overlap**0.5
    power = np.abs(by_frequency @ np.sinc(lags[:, None] - places)) ** 2
    row, column = np.unravel_index(power.argmax(), power.shape)
    column = len(places) // 2 if look.carrier_dbhz else column
    if not (0 < row < len(power) - 1 and 0 < column < len(places) - 1):
        return None
    around = power[row - 1 : row + 2, column - 1 : column + 2]
    step, sigma = _summit(around, _CLOSE_CELLS[1] - _CLOSE_CELLS[0], bool(look.carrier_dbhz))
    cell_hz, place = look.rate_hz / count, places[column] + step[1]
    return CloseReading(
        look.start_s + (first + (middle + 0.5) * block) / look.rate_hz,
        look.apart_s + (round(lag) + place) / look.rate_hz,
        sigma[1] / look.rate_hz,
        hz + (_CLOSE_CELLS[row] + step[0]) * cell_hz,
        sigma[0] * cell_hz,
        float(around[1, 1]),
        float(min(around[1, 1] / overlap, 1) ** 0.5),
        _spectrum(by_frequency[row], lags - place),
    )


def _summit(power: Floats, spacing: float, flat_in_delay: bool) -> tuple[Floats, Floats]:
    """From nine cells, the step to the top and its errors. The power is the log likelihood."""
    slope = np.array([power[2, 1] - power[0, 1], power[1, 2] - power[1, 0]]) / (2 * spacing)
    twist = (power[0, 2] + power[2, 0] - power[0, 0] - power[2, 2]) / 4
    bends = 2 * power[1, 1] - [power[0, 1] + power[2, 1], power[1, 0] + power[1, 2]]
    curvature = np.array([[bends[0], twist], [twist, bends[1]]]) / spacing**2
    # A ridge has no curvature along itself, and is known there only to the width of the grid.
    values, axes = np.linalg.eigh(np.diag(np.diag(curvature)) if flat_in_delay else curvature)
    covariance = axes / np.maximum(values, _CLOSE_CELLS[-1] ** -2) @ axes.T
    return np.clip(covariance @ slope, -spacing, spacing), np.sqrt(np.diag(covariance))


def _spectrum(correlation: Complexes, lags: Floats) -> Floats:
    middles = (np.arange(SUB_BANDS) + 0.5) / SUB_BANDS - 0.5
    parts = np.exp(-2j * np.pi * np.outer(middles, lags)) @ correlation
    return np.asarray((parts * np.exp(-1j * np.angle(parts.sum()))).real)


def comes_in_pulses(look: Look, reading: CloseReading) -> bool:
    """Whether the two satellites' correlation comes and goes regularly, as a wide sweep's does."""
    lag = round((reading.delay_s - look.apart_s) * look.rate_hz)
    cycles = np.arange(len(look.first)) * ((reading.hz - look.apart_hz) / look.rate_hz)
    products = np.conj(look.first * turns(cycles)) * _shifted(look.second, lag, len(cycles))
    power = np.abs(scipy.fft.fft(products, 2 * scipy.fft.next_fast_len(len(products)))) ** 2
    beside = np.abs(np.fft.fftfreq(len(power), 1 / look.rate_hz)) > _SLOWEST_PULSES_HZ
    least = max(_HARMONIC_SHARE * power[~beside].max(), _LEAST_HARMONIC_POWER * power.mean())
    return bool(power[beside].max(initial=0) > least)
