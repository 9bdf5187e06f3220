"""From an emitter's fit to the `Emitter` that users get."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import wrapped
from qdg.association.across_passes import Fix
from qdg.detection.detection import snr_db
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, PairTrack, PassRecord, Track, Unplaced
from qdg.estimation.differences import PairHearing, values_of
from qdg.estimation.fit import PositionSolution, fitted_drift_hz_s
from qdg.estimation.least_squares import Estimate, Place
from qdg.estimation.measurements import MIN_LOOKS, Frequency, PhaseDifference
from qdg.estimation.parameters import ARRAY_OFFSET, CARRIER, Values
from qdg.estimation.priors import CARRIER_STEP
from qdg.geodesy import elevation_deg, to_ecef_m
from qdg.receiver import LIGHT_M_S, ReceiverStates
from qdg.utc import format_utc_s

Coverage = tuple[ReceiverStates, tuple[float, float]]
"""A pass's receiver in each look, and its band."""


def _track(fix: Fix, side: PositionSolution, which: int, drift_hz_s: float | None) -> Track:
    measured, readings = fix.detection.measured, fix.detection.readings
    miss_hz = miss_rad = np.full(len(readings.look), np.nan)
    if frequency := measured.find(Frequency):
        miss_hz = side.estimate.residuals(frequency, which)[::2]
        miss_hz = miss_hz - (drift_hz_s or 0) * (readings.time_s - measured.hearing.middle_s)
        miss_hz = miss_hz - np.median(miss_hz)
    if phases := measured.find(PhaseDifference):
        miss_rad = side.estimate.residuals(phases, which)
    return Track(
        pass_index=fix.pass_index,
        times_s=readings.time_s,
        fitted_hz=readings.hz - miss_hz,
        residual_hz=miss_hz,
        fitted_phase_rad=wrapped(readings.phase_rad - miss_rad),
        residual_phase_rad=miss_rad,
        snr_db=np.array([snr_db(power) for power in readings.power]),
    )


def _carrier_hz(fix: Fix, side: PositionSolution, which: int) -> float:
    """The middle of the band, in the middle of the pass."""
    carrier_hz = fix.detection.carrier_hz + float(np.mean(fix.detection.band_hz))
    if frequency := fix.detection.measured.find(Frequency):
        carrier_hz += side.estimate.values[which][CARRIER][0]
        carrier_hz += np.mean(side.estimate.residuals(frequency, which)[::2])
    return float(carrier_hz)


def _silent_passes(
    place: Place, carrier_hz: float, coverage: Sequence[Coverage], heard: set[int]
) -> Iterator[PassRecord]:
    for index, (states, (low_hz, high_hz)) in enumerate(coverage):
        if index not in heard and low_hz < carrier_hz < high_hz:
            seen_s = states.times_s[elevation_deg(place.ecef_m, states.position_ecef_m) > 0]
            if len(seen_s) >= MIN_LOOKS:
                first, last = map(format_utc_s, seen_s[[0, -1]])
                yield PassRecord(index, first, last, None, None, None)


def heard_again(emitter: Emitter, signal: Unplaced, coverage: Sequence[Coverage]) -> Emitter | None:
    """The emitter with one more pass, if that pass's unplaced signal has its Doppler.

    A pass that hears an emitter only briefly cannot place it, but did not find it silent either.
    """
    silent = [each for each in emitter.passes if each.pass_index == signal.pass_index]
    if not silent or silent[0].heard:
        return None
    states = coverage[signal.pass_index][0]
    ratio = states.doppler_ratio(to_ecef_m(emitter.lat_deg, emitter.lon_deg, emitter.height_m))
    ends_s = signal.span_s[::-1]
    ends_hz = emitter.carrier_hz * (1 + np.interp(ends_s, states.times_s, ratio))
    miss_hz = np.abs(ends_hz - [signal.low_hz, signal.high_hz]).max() - emitter.bandwidth_hz / 2
    if miss_hz > CARRIER_STEP * emitter.carrier_hz:
        return None
    span = signal.first_heard, signal.last_heard
    record = PassRecord(
        signal.pass_index, *span, signal.snr_db, emitter.waveform, emitter.carrier_hz
    )
    return _with_passes(emitter, [record if each in silent else each for each in emitter.passes])


def _with_passes(emitter: Emitter, passes: Sequence[PassRecord]) -> Emitter:
    return replace(
        emitter,
        first_heard=min(each.start for each in passes if each.heard),
        last_heard=max(each.end for each in passes if each.heard),
        passes=tuple(sorted(passes, key=lambda each: each.start)),
    )


def _mirror(side: PositionSolution) -> Mirror:
    ellipses = map(Ellipse.from_covariance, (side.covariance_m2, side.steady_covariance_m2))
    return Mirror(*side.place.lat_lon_deg, side.probability, *ellipses)


def by_pass(fixes: Sequence[Fix], side: PositionSolution) -> tuple[list[Fix], PositionSolution]:
    """A fit as if each satellite's pass had been a set of its own."""
    parts, values, hypotheses = [], [], []
    for fix, own, noise in zip(fixes, side.estimate.values, side.hypotheses, strict=True):
        for part in fix.parts:
            parts.append(part)
            values.append(values_of(part.pass_index, own) if fix.members else own)
            hypotheses.append(part.sides[0].hypotheses[0] if fix.members and part.sides else noise)
    return parts, replace(side, estimate=Estimate(side.place, values), hypotheses=hypotheses)


def _pair_track(pair: PairHearing, place: Place, values: Values) -> PairTrack:
    readings, count = pair.readings, len(pair.readings.time_s)
    misses = pair.misses_at(place.ecef_m, values)
    miss_m, miss_hz = (
        each if used else np.nan * each
        for each, used in zip(misses, (pair.has_delays, True), strict=True)
    )
    clock_m = np.median(miss_m)
    return PairTrack(
        pair.pass_indices,
        readings.time_s,
        np.stack([each.states.position_ecef_m[:count] for each in pair.hearings]),
        LIGHT_M_S * readings.delay_s - clock_m,
        miss_m - clock_m,
        miss_hz - np.median(miss_hz),
    )


def _method(fixes: Sequence[Fix]) -> Method:
    """The sharpest that any pass had."""
    used = {
        fix.joint_method or (Method.DOPPLER if fix.detection.has_doppler else Method.PHASE)
        for fix in fixes
    }
    return min(used, key=[Method.TDOA, Method.DOPPLER, Method.FDOA, Method.PHASE].index)


def describe(
    fixes: Sequence[Fix],
    side: PositionSolution,
    rival: PositionSolution | None,
    coverage: Sequence[Coverage],
) -> Emitter:
    """The emitter on one of its sides. The strongest pass speaks for its signal."""
    method, passes = _method(fixes), zip(fixes, side.estimate.values, strict=True)
    pair_tracks = tuple(_pair_track(p, side.place, own) for fix, own in passes for p in fix.pairs)
    fixes, side = by_pass(fixes, side)
    drifts, heard = [], []
    for which, fix in enumerate(fixes):
        frequency, found = fix.measured.find(Frequency), fix.detection
        drifts.append(fitted_drift_hz_s(frequency, side, which) if frequency else None)
        first, last = map(format_utc_s, found.readings.time_s[[0, -1]])
        signal = snr_db(found.power), found.waveform, _carrier_hz(fix, side, which)
        heard.append(PassRecord(fix.pass_index, first, last, *signal))
    best = int(np.argmax([fix.detection.power for fix in fixes]))
    found, carrier_hz = fixes[best].detection, _carrier_hz(fixes[best], side, best)
    offset_rad = side.estimate.values[best].get(ARRAY_OFFSET)
    silent = _silent_passes(side.place, carrier_hz, coverage, {fix.pass_index for fix in fixes})
    emitter = Emitter(
        *side.place.geodetic,
        carrier_hz=carrier_hz,
        snr_db=snr_db(found.power),
        ellipse95=Ellipse.from_covariance(side.covariance_m2),
        ellipse95_steady=Ellipse.from_covariance(side.steady_covariance_m2),
        mirror=_mirror(rival) if rival else None,
        waveform=found.waveform,
        bandwidth_hz=float(np.ptp(found.band_hz)),
        method=method,
        height_sigma_m=side.height_sigma_m,
        phase_offset_deg=None if offset_rad is None else float(np.degrees(wrapped(offset_rad))[0]),
        tracks=tuple(_track(fix, side, n, drifts[n]) for n, fix in enumerate(fixes)),
        drift_hz_s=drifts[best],
        pair_tracks=pair_tracks,
    )
    return _with_passes(emitter, [*heard, *silent])
