"""From a track through a pair's looks to a detection: its measurements, band, power and kind."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.detection.cross_ambiguity.looks import Pair
from qdg.detection.cross_ambiguity.surface import SUB_BANDS, CloseReading, Peaks, comes_in_pulses
from qdg.detection.cross_ambiguity.tracking import PairCurve, PairLooks
from qdg.detection.detection import Detection, snr_db
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.differences import PairHearing, PairReadings, measured_together
from qdg.estimation.measurements import Hearing, MeasurementSet, Readings
from qdg.problem import SearchSettings
from qdg.utc import format_utc_s

# The band holds every part that is within 5 dB of the strongest.
_BAND_EDGE = 0.3
# A Hann window's bin takes in this many times its own width of noise.
_NOISE_BINS = 1.5


@dataclass(frozen=True, eq=False)
class PairDetection:
    hearing: PairHearing
    detection: Detection
    is_carrier: bool
    """Whether it was heard in narrow bands, which follow one line."""


def described(
    pair: Pair,
    shared: PairLooks,
    curve: PairCurve,
    readings: Mapping[int, CloseReading],
    settings: SearchSettings,
    is_periodic: bool,
) -> PairDetection:
    looks = [shared.looks[number] for number in readings]
    own = PairReadings(
        *np.transpose(
            [(r.time_s, r.delay_s, r.sigma_s, r.hz, r.sigma_hz) for r in readings.values()]
        )
    )
    ratio = shared.states[0].doppler_ratio(curve.place.ecef_m)[list(readings)]
    if is_carrier := bool(looks[0].carrier_dbhz):
        sent_hz = np.array([look.center_hz for look in looks]) / (1 + ratio)
        low_hz, high_hz, waveform = sent_hz.min(), sent_hz.max(), Waveform.CW
        bin_hz = _NOISE_BINS * pair.passes[0].acquisitions[0].grid.bin_hz
        power = 1 + 10 ** (np.array([look.carrier_dbhz for look in looks]) / 10) / bin_hz
    else:
        low_hz, high_hz = _band_hz(shared, readings)
        sent_hz = np.full(len(looks), (low_hz + high_hz) / 2)
        best = max(readings, key=lambda number: readings[number].power)
        waveform = Waveform.CHIRP if is_periodic else Waveform.NOISE
        if not is_periodic and comes_in_pulses(shared.looks[best], readings[best]):
            waveform = Waveform.DRIFTING_CHIRP
        spread = np.maximum(np.array([look.rate_hz for look in looks]) / (high_hz - low_hz), 1)
        power = 1 + spread * _snr(np.array([each.coherence for each in readings.values()]))
    carrier_hz = float(low_hz + high_hz) / 2
    one, other = (
        Hearing(
            receiver,
            _unmeasured(own.time_s, sent_hz * (1 + ratio) + apart_hz, power),
            carrier_hz,
            curve.place.ecef_m,
            settings,
        )
        for receiver, apart_hz in zip(pair.receivers, (0 * own.hz, own.hz), strict=True)
    )
    timing_s = [max(bins.timing_sigma_s for bins in each.acquisitions) for each in pair.passes]
    hearing = PairHearing(
        pair.pass_indices, (one, other), own, (timing_s[0], timing_s[1]), curve.has_delays
    )
    measured = MeasurementSet(one, measured_together([hearing]))
    band_hz = float(low_hz - carrier_hz), float(high_hz - carrier_hz)
    return PairDetection(hearing, Detection(measured, waveform, band_hz), is_carrier)


def left_over(pair: Pair, shared: PairLooks, peaks: Peaks) -> Unplaced:
    looks = [shared.looks[number] for number in peaks.look]
    counts = np.array([len(look.first) for look in looks])
    return Unplaced(
        pair.pass_indices[0],
        min(look.center_hz - look.rate_hz / 2 for look in looks),
        max(look.center_hz + look.rate_hz / 2 for look in looks),
        format_utc_s(looks[0].start_s),
        format_utc_s(looks[-1].start_s),
        snr_db(1 + _snr(np.sqrt(peaks.power / counts)).max()),
        "two satellites heard it at once, but its delays fit no one place: it was too brief, "
        "or else check their orbits, their clocks and `swap_iq`",
    )


def _snr(coherence: Floats) -> Floats:
    """In a look's band. The arcsine law undoes the one-bit samples."""
    share = np.sin(np.pi / 2 * np.minimum(coherence, 0.95))
    return np.asarray(share / (1 - share))


def _band_hz(shared: PairLooks, readings: Mapping[int, CloseReading]) -> tuple[float, float]:
    looks = [shared.looks[number] for number in readings]
    edges = np.linspace(-0.5, 0.5, SUB_BANDS + 1)
    edges_hz = np.array([look.center_hz + look.rate_hz * edges for look in looks])
    grid_hz = np.linspace(edges_hz.min(), edges_hz.max(), 8 * SUB_BANDS + 1)
    middles_hz = (grid_hz[:-1] + grid_hz[1:]) / 2
    total, weight = np.zeros((2, len(middles_hz)))
    for own_hz, reading in zip(edges_hz, readings.values(), strict=True):
        inside = (own_hz[0] < middles_hz) & (middles_hz < own_hz[-1])
        part = np.searchsorted(own_hz, middles_hz[inside]) - 1
        total[inside] += reading.spectrum[part] * reading.power**0.5 / np.ptp(own_hz)
        weight[inside] += reading.power
    # Where few looks reach, their noise must not pass for signal.
    level = total / (weight + 0.1 * weight.max())
    held = np.flatnonzero(level > _BAND_EDGE * level.max())
    return float(grid_hz[held[0]]), float(grid_hz[held[-1] + 1])


def _unmeasured(time_s: Floats, hz: Floats, power: Floats) -> Readings:
    """One satellite's side of the looks. By itself it has measured nothing in them."""
    none, unknown = np.zeros(len(time_s)), np.full(len(time_s), np.inf)
    look = np.arange(len(time_s))
    return Readings(look, none, time_s, none, hz, unknown, none, unknown, none, unknown, power)
