"""Signals that were heard and not placed. Silence about them would be a false all-clear."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import Flags
from qdg.detection.classification.lines import SIDEBAND_REACH_HZ, STRONG_POWER
from qdg.detection.detection import Detection, snr_db
from qdg.detection.pass_data import PassData
from qdg.emitter import Unplaced
from qdg.estimation.priors import OSCILLATOR_OFFSET
from qdg.utc import format_utc_s


def loud_leftovers(data: PassData, known: Sequence[Detection]) -> Flags:
    """The free peaks of tracklets that noise could not have made, but for known lines' skirts."""
    for curve in filter(None, (each.curve for each in known)):
        data = data.without(data.near(curve, np.full(data.look_count, SIDEBAND_REACH_HZ)))
    loud = data.free_tracklets() & data.tracklets.solid & (data.tracklets.power > STRONG_POWER)
    return np.asarray(data.free & loud[data.peaks.tracklet])


def unplaced(data: PassData, peaks: Flags, reason: str) -> Iterator[Unplaced]:
    """One for each band of these peaks. A gap that Doppler could not bridge parts two bands."""
    own = data.peaks.rows(peaks)
    order = np.argsort(own.hz)
    breaks = np.diff(own.hz[order]) > OSCILLATOR_OFFSET * own.hz[order][1:]
    for band in np.split(order, 1 + np.flatnonzero(breaks)) if len(order) else ():
        hz, time_s = own.hz[band], data.looks.time_s[own.look[band]]
        span = format_utc_s(time_s.min()), format_utc_s(time_s.max())
        level_db = snr_db(own.power[band].max())
        yield Unplaced(0, float(hz.min()), float(hz.max()), *span, level_db, reason)


def too_vague(found: Detection, pass_index: int) -> Unplaced:
    readings = found.readings
    low_hz, high_hz = readings.hz.min() + found.band_hz[0], readings.hz.max() + found.band_hz[1]
    first, last = map(format_utc_s, readings.time_s[[0, -1]])
    reason = "too little of its Doppler curve was heard to tell a place"
    return Unplaced(
        pass_index, float(low_hz), float(high_hz), first, last, snr_db(found.power), reason
    )
