"""Recognises DME beacons by their pulse pairs, and blanks the pulses within their own channels.

Over Europe some pulse is nearly always arriving, so blanking the samples would leave nothing. It
would also erase a fast chirp, which crosses the band as pulses. Here a channel's slice of each
spectrum is taken back to time, where its pulses are sparse, and the rest of the band is untouched.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from qdg.arrays import Complexes64, Floats32, Integers
from qdg.bins import KeptBins, StftGrid
from qdg.compression import fft
from qdg.compression.stft import FOLDS
from qdg.compression.transform import Block, Capture, Workload
from qdg.jit import ZERO, kernel, map_threads
from qdg.kept.dme import (
    CARRIER_REACH_HZ,
    HALF_WIDTH_HZ,
    DmeChannels,
    channels_between,
)

PAIR_SPACING_S = 12e-6
"""Of an X channel's replies, the only ones from 1151 to 1213 MHz."""
# Lone pairs give an envelope a correlation of a half. Noise gives under 0.01 in one frame.
_LEAST_PAIR_CORRELATION = 0.05
_LEAST_SAMPLES = 4096
# A beacon of 44 dB-Hz raises the middle of its channel by this much. A sweep across it is flat.
_LEAST_BUMP = 1.12
# Pulses may fill most of the time, so the noise is read from the quietest fifth. It passes three
# times that level in 2% of the samples.
_QUIET_SHARE = 0.2
_PULSE_OVER_QUIET = 3.0
_LEVEL_SAMPLES = 1024
_OPERATIONS_A_SAMPLE = 30


@dataclass(frozen=True, eq=False)
class Unblanked:
    """The bins in which beacons' carriers may lie, as they were before blanking."""

    first_indices: Integers
    bins: Complexes64
    """Shaped (frames, channels of DME, antennas, bins)."""


def find_channels(spectra: Complexes64, grid: StftGrid) -> tuple[float, ...]:
    """Offsets from the centre of the channels in which some folded spectra hold pulse pairs."""
    length = _slice_length(grid)
    rate_hz = length * grid.bin_hz
    if rate_hz * PAIR_SPACING_S < 1.5 or length * len(spectra) < _LEAST_SAMPLES:
        return ()

    def has_beacons(offset_hz: float) -> bool:
        bins = _slices(spectra, _first_columns([offset_hz], grid), length)[:, 0]
        # A band narrower than a channel cannot show its shape.
        return (length == grid.fft_size or _has_bump(bins)) and _has_pairs(bins, rate_hz)

    offsets_hz = _channels_in_band(grid)
    return tuple(itertools.compress(offsets_hz, map_threads(has_beacons, offsets_hz)))


def blank(spectra: Complexes64, offsets_hz: Sequence[float], grid: StftGrid) -> Unblanked | None:
    """Suppress the pulses of some channels in place, and keep the level of the noise there."""
    if not offsets_hz:
        return None
    first_columns, length = _first_columns(offsets_hz, grid), _slice_length(grid)
    bins = _slices(spectra, first_columns, length)
    margin = max(length // 2 - math.ceil(CARRIER_REACH_HZ / grid.bin_hz), 0)
    unblanked = Unblanked(
        FOLDS * first_columns + margin, bins[..., margin : length - margin].copy()
    )
    series = fft.transform(bins, inverse=True)
    _suppress(series.reshape(-1, *series.shape[2:]).view(np.float32), _window_power(length))
    bins = fft.transform(series)
    _copy_slices(spectra.view(np.uint64), first_columns, bins.view(np.uint64), True)
    return unblanked


def blanked_share(bins: KeptBins) -> float:
    """Of the band of an acquisition."""
    slice_count = len(_first_columns(bins.dme.offsets_hz, bins.grid)) if bins.dme else 0
    return slice_count * _slice_length(bins.grid) / bins.grid.fft_size


def observe(capture: Capture, block: Block) -> None:
    """`compress` has found the channels before any block is seen."""


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> DmeChannels | None:
    return DmeChannels(capture.dme_offsets_hz) if capture.dme_offsets_hz else None


def operation_count(workload: Workload) -> int:
    """The slices with beacons in every frame, and half of one frame to find them."""
    bins = (workload.frame_count * workload.dme_share + 0.5) * workload.fft_size
    there_and_back = 2 * 5 * max(workload.fft_size.bit_length() - 4, 1)
    return round(workload.channel_count * bins * (there_and_back + _OPERATIONS_A_SAMPLE))


def _channels_in_band(grid: StftGrid) -> list[float]:
    """With those just beyond its edges, whose skirts and aliases reach into it."""
    reach_hz = grid.sample_rate_hz / 2 + HALF_WIDTH_HZ
    channels_hz = channels_between(grid.center_hz - reach_hz, grid.center_hz + reach_hz)
    return [float(hz) - grid.center_hz for hz in channels_hz]


def _slice_length(grid: StftGrid) -> int:
    columns = scipy.fft.next_fast_len(math.ceil(2 * HALF_WIDTH_HZ / grid.bin_hz / FOLDS), True)
    return min(FOLDS * int(columns), grid.fft_size)


def _first_columns(offsets_hz: Sequence[float], grid: StftGrid) -> Integers:
    """Of each slice. Two channels that alias to one place share theirs."""
    first_bins = np.divide(offsets_hz, grid.bin_hz) - _slice_length(grid) / 2
    return np.unique(np.rint(first_bins / FOLDS).astype(np.int64) % (grid.fft_size // FOLDS))


def _slices(spectra: Complexes64, first_columns: Integers, length: int) -> Complexes64:
    """Bins in rising order, shaped (frames, slices, antennas, length)."""
    bins = fft.aligned(len(spectra), len(first_columns), spectra.shape[1], length)
    _copy_slices(spectra.view(np.uint64), first_columns, bins.view(np.uint64), False)
    return bins


@lru_cache(maxsize=4)
def _window_power(length: int) -> Floats32:
    return np.asarray(np.sin(np.pi / length * np.arange(length)) ** 4, np.float32)


def _has_bump(bins: Complexes64) -> bool:
    """Whether the middle of a slice stands above its edges, on any slope."""
    eighth = bins.shape[-1] // 8
    step = max(1, eighth * len(bins) // (4 * _LEVEL_SAMPLES))
    low, middle, high = (
        float(np.median(np.abs(bins[..., first:end:step])))
        for first, end in ((0, eighth), (3 * eighth, 5 * eighth), (7 * eighth, None))
    )
    return middle**2 > _LEAST_BUMP * low * high


def _has_pairs(bins: Complexes64, rate_hz: float) -> bool:
    """Whether the envelope repeats after one spacing and, unlike a sweep's, not after two."""
    length = bins.shape[-1]
    middle = slice(length // 4, 3 * length // 4)
    power = np.sum(
        np.abs(fft.transform(bins, inverse=True)[..., middle]).astype(np.float64) ** 2, axis=1
    )
    envelope = power / _window_power(length)[middle]
    envelope = (envelope - envelope.mean(axis=1, keepdims=True)).ravel()

    def covariance(lag_s: float) -> float:
        lags = math.floor(lag_s * rate_hz), math.ceil(lag_s * rate_hz)
        return max(float(np.mean(envelope[lag:] * envelope[: len(envelope) - lag])) for lag in lags)

    excess = covariance(PAIR_SPACING_S) - max(covariance(2 * PAIR_SPACING_S), 0)
    return excess > _LEAST_PAIR_CORRELATION * covariance(0)


@kernel
def _copy_slices(folded: Integers, first_columns: Integers, bins: Integers, back: bool) -> None:
    """Each complex value is one word here."""
    columns = bins.shape[3] // FOLDS
    for frame in range(len(folded)):
        for number, first in enumerate(first_columns):
            # A slice may run over the end of the spectrum, and on from its start.
            head = min(columns, folded.shape[3] - first)
            for antenna in range(folded.shape[1]):
                folds, row = folded[frame, antenna], bins[frame, number, antenna]
                _copy_run(folds, first, row[: FOLDS * head], back)
                _copy_run(folds, ZERO, row[FOLDS * head :], back)


@kernel
def _copy_run(folds: Integers, first: int, row: Integers, back: bool) -> None:
    a, b, c, d = folds[0, first:], folds[1, first:], folds[2, first:], folds[3, first:]
    if back:
        for k in range(len(row) // FOLDS):
            a[k], b[k], c[k], d[k] = row[4 * k], row[4 * k + 1], row[4 * k + 2], row[4 * k + 3]
    else:
        for k in range(len(row) // FOLDS):
            row[4 * k], row[4 * k + 1], row[4 * k + 2], row[4 * k + 3] = a[k], b[k], c[k], d[k]


@kernel
def _ranked(values: Floats32, rank: int) -> np.float32:
    """The value with so many below it, to 1%. Positive floats are in the order of their bits."""
    bits, found = values.view(np.int32), np.zeros(1, np.int32)
    for place in range(30, 15, -1):
        trial, below = found[0] | np.int32(1 << place), 0
        for k in range(len(bits)):
            below += bits[k] < trial
        if below <= rank:
            found[0] = trial
    return np.float32(found.view(np.float32)[0])


@kernel
def _suppress(parts: Floats32, window_power: Floats32) -> None:
    """Weigh down whatever stands above the quiet level, by the square of its excess."""
    length = len(window_power)
    power, weight = np.empty(length + 2, np.float32), np.empty(length, np.float32)
    step = length // (2 * _LEVEL_SAMPLES) | 1
    levels = np.empty(length // 2 // step, np.float32)
    for series in parts:
        a, b, own = series[0], series[-1], power[1:]
        for k in range(length):
            own[k] = a[2 * k] ** 2 + a[2 * k + 1] ** 2 + b[2 * k] ** 2 + b[2 * k + 1] ** 2
        power[0], power[-1] = power[-2], power[1]
        # Three samples span a pulse, so its weak flanks go with it.
        later = power[2:]
        for k in range(length):
            weight[k] = power[k] + own[k] + later[k]
        for k in range(len(levels)):
            levels[k] = weight[length // 4 + k * step] / window_power[length // 4 + k * step]
        quiet = int(_QUIET_SHARE * len(levels))
        limit = np.float32(_PULSE_OVER_QUIET) * _ranked(levels, quiet)
        kept = whole = np.float32(0)
        for k in range(length):
            ratio = min(limit * window_power[k] / (weight[k] + np.float32(1e-30)), np.float32(1))
            weight[k] = ratio * ratio
            kept += weight[k] * weight[k] * window_power[k]
            whole += window_power[k]
        if kept > 0:
            gain = np.sqrt(whole / kept)
            for antenna in range(len(series)):
                row = series[antenna]
                for k in range(length):
                    row[2 * k] *= gain * weight[k]
                    row[2 * k + 1] *= gain * weight[k]
