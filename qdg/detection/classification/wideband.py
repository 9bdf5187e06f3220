"""Signals spread over a band: their kind and width, and the Doppler that fixed channels keep."""

from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Flags, Floats, Integers, robust_sigma
from qdg.detection.classification.lines import offsets_at_source_hz
from qdg.detection.pass_data import STRONG_POWER, Curve, PassData, read_peaks
from qdg.emitter import Waveform
from qdg.estimation.measurements import MIN_LOOKS, Readings

# A fix by phase misjudges the Doppler by hundreds of hertz, so channels lie further apart.
_CHANNEL_GAP_HZ = 1500.0
_WIDEST_CHANNEL_HZ = 200.0
_NARROW_HZ = 2000.0
_STEADY_WITHIN_DB = 2.0
_FOLDING_ROUNDS = 20


@dataclass(frozen=True, eq=False)
class WidebandClass:
    waveform: Waveform
    band_hz: tuple[float, float]
    """From the carrier of the curve that it was measured against."""
    folded: Readings | None
    """All channels laid on that carrier, where they stay put through the pass."""


def _clusters(group: Integers, offset_hz: Floats) -> Integers:
    """Number the runs of offsets without a gap, within each group."""
    order = np.lexsort((offset_hz, group))
    fresh = (np.diff(offset_hz[order]) > _CHANNEL_GAP_HZ) | (np.diff(group[order]) != 0)
    label = np.empty(len(order), np.int64)
    label[order] = np.concatenate([[0], np.cumsum(fresh)])
    return label


def _largest(group: Integers, values: Floats) -> Floats:
    """For each item, the largest value of its group."""
    largest = np.full(group.max() + 1, -np.inf)
    np.maximum.at(largest, group, values)
    return largest[group]


def _mean(group: Integers, values: Floats, weight: Floats) -> Floats:
    """For each item, the weighted mean of its group."""
    return np.bincount(group, weight * values)[group] / np.bincount(group, weight)[group]


def _fold(data: PassData, loud: Integers, offset_hz: Floats, carrier_hz: float) -> Readings | None:
    peaks = data.peaks.rows(loud)
    channel = _clusters(np.zeros(len(loud), np.int64), offset_hz)
    visits = np.bincount(np.unique(channel * data.look_count + peaks.look) // data.look_count)
    # A channel that is heard in few looks could take up any Doppler error.
    if np.median(visits[channel]) <= MIN_LOOKS:
        return None
    weight, shift_hz = peaks.power / _largest(peaks.look, peaks.power), np.zeros(len(loud))
    for _ in range(_FOLDING_ROUNDS):
        channel_hz = _mean(channel, offset_hz - shift_hz, weight)
        shift_hz = _mean(peaks.look, offset_hz - channel_hz, weight)
    scatter_hz = robust_sigma(offset_hz - channel_hz - shift_hz)
    if scatter_hz > _WIDEST_CHANNEL_HZ:
        return None
    sigma_hz = np.hypot(peaks.sigma_hz, scatter_hz)
    near = np.abs(offset_hz - channel_hz - shift_hz) < 4 * sigma_hz
    hz = peaks.hz / (1 + channel_hz / carrier_hz)
    return read_peaks(data.looks, replace(peaks, hz=hz, sigma_hz=sigma_hz).rows(near))


def _moving_kind(data: PassData, loud: Integers, offset_hz: Floats, width_hz: float) -> Waveform:
    """Within a look, noise fills its band, a sweep feeds each line evenly, and a hopper neither."""
    peaks = data.peaks.rows(loud)
    line = _clusters(peaks.look, offset_hz)
    line_width_hz = _largest(line, offset_hz) + _largest(line, -offset_hz)
    if np.median(line_width_hz) > 0.7 * width_hz:
        return Waveform.NOISE
    frame = np.unique(peaks.look * 1e3 + peaks.delay_s, return_inverse=True)[1]
    visit = np.unique(line * (frame.max() + 1) + frame, return_inverse=True)[1]
    first = np.unique(visit, return_index=True)[1]
    level_db, line = 10 * np.log10(_largest(visit, peaks.power))[first], line[first]
    change_db = np.diff(level_db)[np.diff(line) == 0]
    frames = np.bincount(peaks.look[np.unique(frame, return_index=True)[1]])[peaks.look[first]]
    always_on = np.median(np.bincount(line)[line] / frames) > 0.8
    steady = always_on and len(change_db) > 0 and robust_sigma(change_db) < _STEADY_WITHIN_DB
    return Waveform.DRIFTING_CHIRP if steady else Waveform.HOPPING


def classify_wideband(
    data: PassData, members: Flags, curve: Curve, carrier_hz: float
) -> WidebandClass:
    offset_hz = offsets_at_source_hz(data, curve, carrier_hz)
    chosen = np.flatnonzero(members)
    power = data.peaks.power[chosen]
    loud = chosen[power > np.maximum(_largest(data.peaks.look[chosen], power) / 20, STRONG_POWER)]
    # Wide noise counts as floor on board, so its peaks barely pass the threshold.
    has_lines = len(loud) > data.look_count and data.peaks.power[loud].sum() > 0.2 * power.sum()
    low_hz, high_hz = np.quantile(offset_hz[loud if has_lines else chosen], [0.005, 0.995])
    band_hz = float(low_hz), float(high_hz)
    if not has_lines:
        return WidebandClass(Waveform.NOISE, band_hz, None)
    folded = _fold(data, loud, offset_hz[loud], carrier_hz)
    if high_hz - low_hz < _NARROW_HZ:
        return WidebandClass(Waveform.CW, band_hz, folded)
    return WidebandClass(
        _moving_kind(data, loud, offset_hz[loud], high_hz - low_hz), band_hz, folded
    )
