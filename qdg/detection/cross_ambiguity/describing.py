"""From a track through a pair's looks to a detection: its measurements, band, power and kind."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.detection.cross_ambiguity.looks import Pair
from qdg.detection.cross_ambiguity.surface import Peaks, comes_in_pulses
from qdg.detection.cross_ambiguity.tracking import PairLooks, Trace
from qdg.detection.detection import NOISE_BINS, Detection, snr_db
from qdg.detection.dme import channels_hz
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.differences import PairHearing, PairReadings, measured_together
from qdg.estimation.measurements import Hearing, MeasurementSet, Readings
from qdg.kept.dme import CHANNEL_STEP_HZ, HALF_WIDTH_HZ, near_channels
from qdg.problem import SearchSettings
from qdg.utc import format_utc_s

# A beacon is on for 2% of the time, and a narrow band spreads its pulses over a few times that.
_BEACON_COHERENCE = 0.15


@dataclass(frozen=True, eq=False)
class PairDetection:
    hearing: PairHearing
    detection: Detection
    is_carrier: bool
    """Whether it was heard in narrow bands, which follow one line."""


def described(
    pair: Pair, found: Trace, false_delay_s: float, settings: SearchSettings
) -> PairDetection:
    shared, curve, readings = found.shared, found.curve, found.readings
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
        bin_hz = NOISE_BINS * pair.passes[0].acquisitions[0].grid.bin_hz
        power = 1 + 10 ** (np.array([look.carrier_dbhz for look in looks]) / 10) / bin_hz
    else:
        (low_hz, high_hz), waveform = found.band_hz, _waveform(pair, found)
        sent_hz = np.full(len(looks), (low_hz + high_hz) / 2)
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
        pair.pass_indices,
        (one, other),
        own,
        (timing_s[0], timing_s[1]),
        curve.has_delays,
        false_delay_s,
    )
    measured = MeasurementSet(one, measured_together([hearing]))
    band_hz = float(low_hz - carrier_hz), float(high_hz - carrier_hz)
    return PairDetection(hearing, Detection(measured, waveform, band_hz), is_carrier)


def left_over(pair: Pair, shared: PairLooks, peaks: Peaks, reason: str) -> Unplaced:
    looks = [shared.looks[number] for number in peaks.look]
    counts = np.array([len(look.first) for look in looks])
    return Unplaced(
        pair.pass_indices[0],
        min(look.center_hz - look.rate_hz / 2 for look in looks),
        max(look.center_hz + look.rate_hz / 2 for look in looks),
        format_utc_s(looks[0].start_s),
        format_utc_s(looks[-1].start_s),
        snr_db(1 + _snr(np.sqrt(peaks.power / counts)).max()),
        reason,
    )


def _snr(coherence: Floats) -> Floats:
    """In a look's band. The arcsine law undoes the one-bit samples."""
    share = np.sin(np.pi / 2 * np.minimum(coherence, 0.95))
    return np.asarray(share / (1 - share))


def _is_beacon(pair: Pair, found: Trace) -> bool:
    """Whether it fills a channel on which pulse pairs were heard, for a beacon's share of time."""
    channels = channels_hz([bins for each in pair.passes for bins in each.acquisitions])
    return bool(
        near_channels(float(np.mean(found.band_hz)), channels, HALF_WIDTH_HZ / 2)
        and np.ptp(found.band_hz) < CHANNEL_STEP_HZ
        and np.median([each.coherence for each in found.readings.values()]) < _BEACON_COHERENCE
    )


def _waveform(pair: Pair, found: Trace) -> Waveform:
    if _is_beacon(pair, found):
        return Waveform.DME
    if found.period_m < np.inf:
        return Waveform.CHIRP
    best = int(found.power.argmax())
    is_pulsed = comes_in_pulses(found.shared.looks[best], found.readings[best])
    return Waveform.DRIFTING_CHIRP if is_pulsed else Waveform.NOISE


def _unmeasured(time_s: Floats, hz: Floats, power: Floats) -> Readings:
    """One satellite's side of the looks. By itself it has measured nothing in them."""
    none, unknown = np.zeros(len(time_s)), np.full(len(time_s), np.inf)
    look = np.arange(len(time_s))
    return Readings(look, none, time_s, none, hz, unknown, none, unknown, none, unknown, power)
