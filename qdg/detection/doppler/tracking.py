"""From a vote's rough place to the peaks of one line, by fitting and gathering in turn."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Flags, Floats, Integers
from qdg.compression.tracklets import LINE_TOLERANCE_BINS
from qdg.detection.doppler.hough import RATE_ALLOWANCE_HZ_S, WANDER_ALLOWANCE_HZ, Candidate
from qdg.detection.pass_data import Curve, PassData
from qdg.estimation.fit import Fit, mirrored, quick_fit
from qdg.estimation.measurements import MIN_LOOKS, MeasurementSet, Readings, read_peaks
from qdg.estimation.model import doppler_curve

_FIRST_GATE_HZ = 300.0
_UNSTEADY_GATE_HZ = 3000.0
_GATE_SIGMAS = 4.0
_STEADY_HZ = 10.0
_ROUNDS = 3
_MOST_OUTLIERS = 6


@dataclass(frozen=True, eq=False)
class Line:
    fit: Fit
    members: Integers
    curve: Curve
    """As measured in the looks that saw it, and as fitted in the others."""
    gate_hz: float

    @property
    def sighting(self) -> MeasurementSet:
        return self.fit.models[0].sighting

    @property
    def carrier_hz(self) -> float:
        return self.fit.carrier_hz()

    @property
    def phase_rad(self) -> Floats:
        """In every look: measured, or else interpolated."""
        readings = self.sighting.readings
        looks = np.arange(len(self.curve.hz))
        return np.asarray(np.interp(looks, readings.look, np.unwrap(readings.phase_rad)))


def _measured_curve(sky: PassData, fitted: Curve, readings: Readings) -> Curve:
    hz, rate_hz_s = fitted.hz.copy(), fitted.rate_hz_s.copy()
    sure = readings.rate_sigma_hz_s < 3
    rate_hz_s[readings.look[sure]] = readings.rate_hz_s[sure]
    delay_s = readings.time_s - sky.looks.time_s[readings.look]
    hz[readings.look] = readings.hz - rate_hz_s[readings.look] * delay_s
    return Curve(hz, rate_hz_s)


def _match_tracklets(
    sky: PassData, curve: Curve, eligible: Flags, gate_hz: float, gate_hz_s: float
) -> Integers:
    """The peaks of each look's best eligible tracklet near the curve."""
    tracklets = sky.tracklets
    miss_hz = np.abs(tracklets.hz - curve.hz[tracklets.look])
    rate_miss = np.abs(tracklets.rate_hz_s - curve.rate_hz_s[tracklets.look])
    gated = (miss_hz < gate_hz) & (rate_miss < gate_hz_s + 3 * tracklets.rate_sigma_hz_s)
    near = np.flatnonzero(eligible & gated)
    merit = np.minimum(tracklets.evidence[near], 20) - miss_hz[near] / gate_hz
    near = near[np.argsort(-merit, kind="stable")]
    best = near[np.unique(tracklets.look[near], return_index=True)[1]]
    return np.flatnonzero(sky.free & np.isin(sky.peaks.tracklet, best))


def _lock(sky: PassData, curve: Curve, look: int, gate_hz: float) -> Integers:
    """The free peaks of one look that run best beside the curve, within the gate."""
    tolerance_hz = LINE_TOLERANCE_BINS * sky.looks.bin_hz[look]
    reach_hz = gate_hz + tolerance_hz + 2 * abs(curve.rate_hz_s[look]) * sky.looks.half_span_s[look]
    near = sky.free_between(look, curve.hz[look] - reach_hz, curve.hz[look] + reach_hz)
    delay_s = sky.peaks.delay_s[near]
    miss_hz = sky.peaks.hz[near] - curve.hz[look] - curve.rate_hz_s[look] * delay_s
    offsets_hz = miss_hz[np.abs(miss_hz) <= gate_hz]
    if not len(offsets_hz):
        return near[:0]
    beside = np.abs(miss_hz - offsets_hz[:, None]) <= tolerance_hz
    inside = beside[np.argmax(beside @ np.log1p(sky.peaks.power[near]))]
    if np.count_nonzero(inside) >= 4:
        # Wander also tilts the line.
        run_s = delay_s - delay_s[inside].mean()
        tilt_hz_s = run_s[inside] @ miss_hz[inside] / (run_s[inside] @ run_s[inside] + 0.01)
        inside = np.abs(miss_hz - miss_hz[inside].mean() - tilt_hz_s * run_s) <= tolerance_hz
    return np.asarray(near[inside])


def robust_sigma(residuals: Floats) -> float:
    return float(1.48 * np.median(np.abs(residuals)))


def _scatter_hz(fit: Fit) -> float:
    return robust_sigma(fit.residuals()[0])


def _fit_without_outliers(sighting: MeasurementSet, start_ecef_m: Floats) -> Fit:
    fit = quick_fit(sighting, start_ecef_m)
    if _scatter_hz(fit) > _STEADY_HZ:
        # The vote is too coarse to tell the sides apart.
        rival = quick_fit(sighting, mirrored(fit.models[0], fit.position_ecef_m))
        fit = min(fit, rival, key=_scatter_hz)
    for _ in range(_MOST_OUTLIERS):
        readings = sighting.readings
        miss_hz = np.abs(fit.residuals()[0])
        allowed_hz = (
            np.hypot(max(robust_sigma(miss_hz), _STEADY_HZ), readings.sigma_hz) * _GATE_SIGMAS
        )
        if len(miss_hz) <= MIN_LOOKS or np.all(miss_hz < allowed_hz):
            break
        sighting = sighting.only(np.arange(len(miss_hz)) != np.argmax(miss_hz / allowed_hz))
        fit = quick_fit(sighting, fit.position_ecef_m)
    return fit


def _continuations(sky: PassData, fit: Fit, curve: Curve, unseen: Flags) -> Integers:
    """Strong tracklets that carry a line on beyond the gate, as an unsteady emitter's do.

    Without them, part of its track could fit a wrong place tightly.
    """
    readings, tracklets = fit.models[0].sighting.readings, sky.tracklets
    power = np.interp(tracklets.look, readings.look, readings.power)
    alike = np.abs(np.log(tracklets.power / power)) < np.log(4)
    phase_rad = sky.states.phase_difference_rad(fit.position_ecef_m, curve.hz.mean())
    offset = np.exp(1j * (readings.phase_rad - phase_rad[readings.look])).sum()
    turn_rad = np.angle(tracklets.phasor * np.conj(np.exp(1j * phase_rad) * offset)[tracklets.look])
    eligible = sky.free_tracklets() & tracklets.solid & alike & (np.abs(turn_rad) < 0.3)
    eligible &= unseen[tracklets.look]
    return _match_tracklets(sky, curve, eligible, _UNSTEADY_GATE_HZ, 4 * RATE_ALLOWANCE_HZ_S)


def _first_members(sky: PassData, candidate: Candidate) -> Integers:
    curve = doppler_curve(sky, candidate.position_ecef_m, candidate.carrier_hz)
    eligible = sky.free_tracklets() & sky.sees(candidate.position_ecef_m)[sky.tracklets.look]
    # A stray peak in so wide a gate would bend the fit, so lone peaks wait if they can.
    for wanted in (eligible & (sky.tracklets.evidence > 0), eligible):
        members = _match_tracklets(sky, curve, wanted, _FIRST_GATE_HZ, 2 * RATE_ALLOWANCE_HZ_S)
        if len(np.unique(sky.peaks.look[members])) > MIN_LOOKS:
            break
    return members


def follow(sky: PassData, candidate: Candidate) -> tuple[Line | None, Integers]:
    """The candidate's line if it holds for enough looks, and the peaks that first spoke for it."""
    first = members = _first_members(sky, candidate)
    position_m, gate_hz = candidate.position_ecef_m, _FIRST_GATE_HZ
    for round_ in range(_ROUNDS + 1):
        readings = read_peaks(sky, sky.peaks.rows(members))
        if len(readings.look) < MIN_LOOKS:
            return None, first
        fit = _fit_without_outliers(MeasurementSet(sky, readings, candidate.carrier_hz), position_m)
        position_m = fit.position_ecef_m
        curve = doppler_curve(sky, position_m, fit.carrier_hz())
        if round_ == _ROUNDS:
            break
        gate_hz = max(WANDER_ALLOWANCE_HZ, _GATE_SIGMAS * _scatter_hz(fit))
        seen = sky.sees(position_m)
        locked = [_lock(sky, curve, int(look), gate_hz) for look in np.flatnonzero(seen)]
        gathered = np.concatenate([members[:0], *locked])
        # A stray peak or two in the gate must not hide the true continuation.
        thin = seen & (sky.total(gathered) < np.median(readings.count) / 2)
        more = _continuations(sky, fit, curve, thin)
        kept = gathered[~np.isin(sky.peaks.look[gathered], sky.peaks.look[more])]
        if np.array_equal(gathered := np.union1d(kept, more), members):
            break
        members = gathered
    readings = fit.models[0].sighting.readings
    members = members[np.isin(sky.peaks.look[members], readings.look)]
    return Line(fit, members, _measured_curve(sky, curve, readings), gate_hz), first
