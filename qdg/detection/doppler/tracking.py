"""From a rough place to the peaks of one line, by fitting and gathering in turn."""

from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Flags, Floats, Integers, best_of_each, robust_sigma
from qdg.compression.tracklets import LINE_TOLERANCE_BINS
from qdg.detection.doppler.hough import RATE_ALLOWANCE_HZ_S, WANDER_ALLOWANCE_HZ, Candidate
from qdg.detection.pass_data import Curve, PassData, read_peaks
from qdg.estimation.fit import mirrored, quick_fit
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import MIN_LOOKS, Frequency, Hearing, Readings
from qdg.estimation.parameters import CARRIER
from qdg.problem import SearchSettings

# What the Doppler can change within the Hough search's last cell, twice over.
_FIRST_GATE_HZ = 300.0
_GATE_SIGMAS = 4.0
_STEADY_HZ = WANDER_ALLOWANCE_HZ / 3
_ROUNDS = 3
_MOST_OUTLIERS = 6
# From one look to the next, a line keeps its power within 6 dB and its direction within this.
_LIKE_POWER, _LIKE_PHASE_RAD = 4.0, 0.3


@dataclass(frozen=True, eq=False)
class Line:
    hearing: Hearing
    """With the place and carrier of the best steady emitter."""
    members: Integers
    fitted: Curve
    miss_hz: Floats
    """Of each reading from that curve."""

    @property
    def readings(self) -> Readings:
        return self.hearing.readings

    @property
    def place_m(self) -> Floats:
        return self.hearing.near_m

    @property
    def carrier_hz(self) -> float:
        return self.hearing.carrier_hz

    @property
    def gate_hz(self) -> float:
        return max(WANDER_ALLOWANCE_HZ, _GATE_SIGMAS * robust_sigma(self.miss_hz))

    @property
    def curve(self) -> Curve:
        """As measured in the looks that heard it, and carried on from those into the others."""
        readings, rate_hz_s = self.readings, self.fitted.rate_hz_s.copy()
        sure = readings.rate_sigma_hz_s < RATE_ALLOWANCE_HZ_S / _GATE_SIGMAS
        rate_hz_s[readings.look[sure]] = readings.rate_hz_s[sure]
        return Curve(self.fitted.hz + self.in_every_look(self.miss_hz), rate_hz_s)

    @property
    def phase_rad(self) -> Floats:
        return self.in_every_look(np.unwrap(self.readings.phase_rad))

    def in_every_look(self, values: Floats) -> Floats:
        return np.asarray(np.interp(np.arange(len(self.fitted.hz)), self.readings.look, values))


def _fit(data: PassData, hearing: Hearing, members: Integers, both_sides: bool = True) -> Line:
    frequency = Frequency(hearing)
    fix = quick_fit(frequency, hearing.near_m)
    carrier_hz = hearing.carrier_hz + float(fix.values[0][CARRIER][0])
    line = Line(
        replace(hearing, near_m=fix.place.ecef_m, carrier_hz=carrier_hz),
        members[np.isin(data.peaks.look[members], hearing.readings.look)],
        data.doppler_curve(fix.place.ecef_m, carrier_hz),
        fix.residuals(frequency)[::2],
    )
    if both_sides and robust_sigma(line.miss_hz) > _STEADY_HZ:
        # The Hough search is too coarse to tell the sides apart.
        other = replace(hearing, near_m=mirrored(hearing, Place(line.place_m)))
        return min(line, _fit(data, other, members, False), key=lambda e: robust_sigma(e.miss_hz))
    return line


def _without_outliers(data: PassData, line: Line) -> Line:
    for _ in range(min(_MOST_OUTLIERS, len(line.miss_hz) - MIN_LOOKS)):
        sigma_hz = np.hypot(max(robust_sigma(line.miss_hz), _STEADY_HZ), line.readings.sigma_hz)
        sigmas = np.abs(line.miss_hz) / sigma_hz
        if sigmas.max() < _GATE_SIGMAS:
            break
        line = _fit(data, line.hearing.only(sigmas < sigmas.max()), line.members, False)
    return line


def _match_tracklets(
    data: PassData, curve: Curve, eligible: Flags, gates_hz: Floats, gate_hz_s: float
) -> Integers:
    """The peaks of each look's best eligible tracklet near the curve."""
    tracklets = data.tracklets
    miss = np.abs(tracklets.hz - curve.hz[tracklets.look]) / gates_hz[tracklets.look]
    rate_miss = np.abs(tracklets.rate_hz_s - curve.rate_hz_s[tracklets.look])
    gated = (miss < 1) & (rate_miss < gate_hz_s + 3 * tracklets.rate_sigma_hz_s)
    near = np.flatnonzero(eligible & gated)
    # Among tracklets that are surely signals, the nearest wins.
    best = best_of_each(tracklets.look, near, np.minimum(tracklets.evidence, 20) - miss)
    return np.flatnonzero(data.free & np.isin(data.peaks.tracklet, best))


def _lock(data: PassData, curve: Curve, look: int, gate_hz: float) -> Integers:
    """The free peaks of one look that run best beside the curve, within the gate."""
    tolerance_hz = LINE_TOLERANCE_BINS * data.looks.bin_hz[look]
    run_hz = 2 * abs(curve.rate_hz_s[look]) * data.looks.half_span_s[look]
    reach_hz = gate_hz + tolerance_hz + run_hz
    near = data.free_between(look, curve.hz[look] - reach_hz, curve.hz[look] + reach_hz)
    delay_s = data.peaks.delay_s[near]
    miss_hz = data.peaks.hz[near] - curve.hz[look] - curve.rate_hz_s[look] * delay_s
    offsets_hz = miss_hz[np.abs(miss_hz) <= gate_hz]
    if not len(offsets_hz):
        return near[:0]
    beside = np.abs(miss_hz - offsets_hz[:, None]) <= tolerance_hz
    inside = beside[np.argmax(beside @ np.log1p(data.peaks.power[near]))]
    if np.count_nonzero(inside) > MIN_LOOKS:
        # Wander also tilts the line.
        run_s = delay_s - delay_s[inside].mean()
        tilt_hz_s = run_s[inside] @ miss_hz[inside] / (run_s[inside] @ run_s[inside] + 0.01)
        inside = np.abs(miss_hz - miss_hz[inside].mean() - tilt_hz_s * run_s) <= tolerance_hz
    return np.asarray(near[inside])


def first_members(data: PassData, candidate: Candidate) -> Integers:
    """The peaks that speak for a candidate."""
    curve = data.doppler_curve(candidate.position_ecef_m, candidate.carrier_hz)
    eligible = data.free_tracklets() & data.sees(candidate.position_ecef_m)[data.tracklets.look]
    gates_hz = np.full(data.look_count, _FIRST_GATE_HZ)
    # A stray peak in so wide a gate would bend the fit, so lone peaks wait if they can.
    for wanted in (eligible & (data.tracklets.evidence > 0), eligible):
        members = _match_tracklets(data, curve, wanted, gates_hz, 2 * RATE_ALLOWANCE_HZ_S)
        if len(np.unique(data.peaks.look[members])) > MIN_LOOKS:
            break
    return members


def track(
    data: PassData, candidate: Candidate, members: Integers, settings: SearchSettings
) -> Line | None:
    """The peaks along the curve of one steady emitter, if they hold for enough looks."""
    place_m, carrier_hz = candidate.position_ecef_m, candidate.carrier_hz
    for _ in range(_ROUNDS + 1):
        readings = read_peaks(data.looks, data.peaks.rows(members))
        if len(readings.look) < MIN_LOOKS:
            return None
        hearing = Hearing(data.receiver, readings, carrier_hz, place_m, settings)
        line = _without_outliers(data, _fit(data, hearing, members))
        place_m, carrier_hz, gate_hz = line.place_m, line.carrier_hz, line.gate_hz
        looks = np.flatnonzero(data.sees(place_m))
        locked = [_lock(data, line.fitted, int(look), gate_hz) for look in looks]
        if np.array_equal(gathered := np.sort(np.concatenate([members[:0], *locked])), members):
            break
        members = gathered
    return line


def extended(data: PassData, line: Line) -> Line:
    """The line, with the strong tracklets that carry it on beyond a steady emitter's gate.

    Without them an unsteady track would split, and one part could fit a wrong place tightly.
    """
    tracklets, time_s = data.tracklets, data.looks.time_s
    for _ in range(2 * _ROUNDS):
        readings = line.readings
        # A stray peak or two in the gate must not hide the true continuation.
        sure = readings.count >= np.median(readings.count) / 2
        heard_s = time_s[readings.look[sure]]
        after = np.minimum(np.searchsorted(heard_s, time_s), len(heard_s) - 1)
        gap_s = np.minimum(np.abs(heard_s[after] - time_s), np.abs(heard_s[after - 1] - time_s))
        steps_hz_s = np.diff(line.miss_hz) / np.diff(readings.time_s)
        # A track that curves away is steepest where it was lost.
        at_ends_hz_s = 2 * np.abs(steps_hz_s[[0, -1]]).max()
        pace_hz_s = max(RATE_ALLOWANCE_HZ_S, _GATE_SIGMAS * robust_sigma(steps_hz_s), at_ends_hz_s)

        geometric_rad = data.states.phase_difference_rad(line.place_m, line.carrier_hz)
        offset = np.exp(1j * (readings.phase_rad - geometric_rad[readings.look])).sum()
        turn_rad = np.angle(
            tracklets.phasor / (offset * np.exp(1j * geometric_rad))[tracklets.look]
        )
        ratio = tracklets.power / np.interp(time_s, heard_s, readings.power[sure])[tracklets.look]
        eligible = data.free_tracklets() & tracklets.solid & (gap_s > 0)[tracklets.look]
        eligible &= np.abs(np.log(ratio)) < np.log(_LIKE_POWER)
        eligible &= (np.abs(turn_rad) < _LIKE_PHASE_RAD) | (tracklets.phasor == 0)
        gates_hz = line.gate_hz + pace_hz_s * gap_s
        more = _match_tracklets(data, line.curve, eligible, gates_hz, 2 * pace_hz_s)
        if np.isin(more, line.members).all():
            break
        kept = line.members[~np.isin(data.peaks.look[line.members], data.peaks.look[more])]
        members = np.union1d(kept, more)
        readings = read_peaks(data.looks, data.peaks.rows(members))
        line = _fit(data, replace(line.hearing, readings=readings), members)
    return line
