"""Signals that were heard and not placed. Silence about them would be a false all-clear."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Flags
from qdg.detection.classification.lines import SIDEBAND_REACH_HZ, agreeing
from qdg.detection.detection import Detection, snr_db
from qdg.detection.pass_data import STRONG_POWER, PassData
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.measurements import PhaseDifference
from qdg.estimation.priors import OSCILLATOR_OFFSET
from qdg.problem import SearchSettings
from qdg.utc import format_utc_s

# Beyond its sweep, a comb soon falls by 10 dB.
_OUTER_TOOTH = 0.1


def loud_leftovers(data: PassData, known: Sequence[Detection]) -> Flags:
    """The free peaks of tracklets that noise could not have made, but for known lines' skirts."""
    for curve in filter(None, (each.curve for each in known)):
        data = data.without(data.near(curve, np.full(data.look_count, SIDEBAND_REACH_HZ)))
    for each in known:
        # A code that repeats soon is a comb too, whose power is that of its square's one line.
        is_chirp = each.curve and each.waveform is Waveform.CHIRP
        if is_chirp or (each.is_code and each.measured.find(PhaseDifference)):
            data = data.without(_outer_teeth(data, each, 1.0 if each.is_code else _OUTER_TOOTH))
    loud = data.free_tracklets() & data.tracklets.solid & (data.tracklets.power > STRONG_POWER)
    return np.asarray(data.free & loud[data.peaks.tracklet])


def _outer_teeth(data: PassData, comb: Detection, ratio: float) -> Flags:
    """Peaks fainter than a comb and from its direction. Doppler brings some in only briefly."""
    readings, looks = comb.readings, np.arange(data.look_count)
    phase_rad = np.interp(looks, readings.look, np.unwrap(readings.phase_rad))
    power = np.interp(data.peaks.look, readings.look, readings.power)
    return np.asarray(agreeing(data, phase_rad) & (data.peaks.power < ratio * power))


def unplaced(data: PassData, peaks: Flags, reason: str) -> Iterator[Unplaced]:
    """One for each band of these peaks. A gap that Doppler could not bridge parts two bands."""
    own = data.peaks.rows(peaks & ~data.in_spectrum)
    order = np.argsort(own.hz)
    breaks = np.diff(own.hz[order]) > OSCILLATOR_OFFSET * own.hz[order][1:]
    for band in np.split(order, 1 + np.flatnonzero(breaks)) if len(order) else ():
        hz, time_s = own.hz[band], data.looks.time_s[own.look[band]]
        span = format_utc_s(time_s.min()), format_utc_s(time_s.max())
        level_db = snr_db(own.power[band].max())
        yield Unplaced(0, float(hz.min()), float(hz.max()), *span, level_db, reason)


def as_unplaced(found: Detection, pass_index: int, reason: str) -> Unplaced:
    readings = found.readings
    low_hz, high_hz = readings.hz.min() + found.band_hz[0], readings.hz.max() + found.band_hz[1]
    first, last = map(format_utc_s, readings.time_s[[0, -1]])
    return Unplaced(
        pass_index, float(low_hz), float(high_hz), first, last, snr_db(found.power), reason
    )


def too_vague(found: Detection, pass_index: int) -> Unplaced:
    return as_unplaced(
        found, pass_index, "too little of its Doppler curve was heard to tell a place"
    )


def joined(by_peaks: Sequence[Unplaced], by_spectrum: Sequence[Unplaced]) -> list[Unplaced]:
    """Each signal once. Those that overlap in band and in time are merged."""
    kept = list(by_peaks)
    for signal in by_spectrum:
        for part in [each for each in kept if _touch(each, signal)]:
            kept.remove(part)
            # The peaks' reason is kept if they cover the signal, since it is the more exact one.
            covers = part.high_hz - part.low_hz > (signal.high_hz - signal.low_hz) / 2
            signal = replace(
                part if covers else signal,
                low_hz=min(part.low_hz, signal.low_hz),
                high_hz=max(part.high_hz, signal.high_hz),
                first_heard=min(part.first_heard, signal.first_heard),
                last_heard=max(part.last_heard, signal.last_heard),
                snr_db=max(part.snr_db, signal.snr_db),
            )
        kept.append(signal)
    return kept


def _touch(one: Unplaced, other: Unplaced) -> bool:
    in_band = one.low_hz <= other.high_hz and other.low_hz <= one.high_hz
    return in_band and one.first_heard <= other.last_heard and other.first_heard <= one.last_heard


def too_many(settings: SearchSettings) -> str:
    return f"more signals remain after {settings.max_emitters} emitters: raise `max_emitters`"
