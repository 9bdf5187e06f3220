"""Follows one emitter's peak through a pair's looks, from the place that the vote gave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats, Integers, robust_sigma
from qdg.detection.cross_ambiguity.looks import Look
from qdg.detection.cross_ambiguity.surface import LEAST_POWER, CloseReading, Peaks, read_closely
from qdg.detection.cross_ambiguity.voting import DRIFT_PER_S, GATE_SIGMAS, WANDER, Candidate
from qdg.estimation.differences import differences
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG, MIN_LOOKS
from qdg.geodesy import elevation_deg
from qdg.receiver import LIGHT_M_S, ReceiverStates

LEAST_LOOKS = MIN_LOOKS + 2
"""Two more than the place and the clock have unknowns, so that a track can be checked."""

_GROWTHS, _STEPS = 3, 4
_PLACE_STEP_M = 10.0
# No step of the fit goes much further than this, since the model bends on such a scale.
_LONGEST_STEP_M = 50e3
_OUTLIER_SIGMAS = 4.5
# A peak repeats if it has a copy at one distance in this share of the looks, at this power or more.
_REPEAT_SHARE, _REPEAT_POWER = 0.4, 0.2
_MAIN_LOBE_CELLS = 4


@dataclass(frozen=True, eq=False)
class PairLooks:
    """One band's looks, with the two satellites at the time of each."""

    looks: Sequence[Look]
    states: tuple[ReceiverStates, ReceiverStates]
    carrier_hz: Floats

    def sees(self, place: Place) -> Flags:
        lowest_deg = np.minimum(
            *(elevation_deg(place.ecef_m, each.position_ecef_m) for each in self.states)
        )
        return np.asarray(lowest_deg > LOWEST_ELEVATION_DEG)


@dataclass(frozen=True, eq=False)
class PairCurve:
    """A quick fit that trusts neither clocks nor oscillators. Each array is shaped (2, looks).

    The first row is the difference in range, in metres, and the second that in frequency.
    """

    place: Place
    clock_m: float
    clock_sigma_m: float
    predicted: Floats
    sigma: Floats
    """Of the prediction, and of what a look may stray by. Infinite for delays that mean nothing."""
    measured: Floats
    """NaN in a look that is not on the track."""

    @property
    def heard(self) -> Flags:
        return np.asarray(np.isfinite(self.measured[1]))

    @property
    def has_delays(self) -> bool:
        return bool(np.isfinite(self.sigma[0]).all())

    def apart_cells(self, peaks: Peaks) -> Floats:
        """How far each peak is from the track, in delay and in frequency."""
        at = np.where(self.heard, self.measured, self.predicted)[:, peaks.look]
        return np.asarray((_values(peaks) - at) / _cells(peaks))

    def repeats(self, peaks: Peaks, axis: int) -> Floats:
        """Where the peak has copies in look after look: in delay on axis 0, in frequency on 1."""
        apart = self.apart_cells(peaks)
        near = np.abs(apart) < _MAIN_LOBE_CELLS
        main = np.zeros(len(self.heard))
        np.maximum.at(main, peaks.look[near.all(axis=0)], peaks.power[near.all(axis=0)])
        beside = np.abs(apart[1 - axis]) < (1, _MAIN_LOBE_CELLS)[axis]
        copies = beside & ~near[axis] & self.heard[peaks.look]
        copies &= peaks.power > _REPEAT_POWER * main[peaks.look]
        # Looks differ in their cells, so the copies are compared in metres or in hertz.
        cell = _cells(peaks)[axis, copies]
        order = np.argsort(distance := apart[axis, copies] * cell)
        distance, cell = distance[order], cell[order]
        first, end = (np.searchsorted(distance, distance + side * 0.75 * cell) for side in (-1, 1))
        often = end - first >= max(LEAST_LOOKS - 1, _REPEAT_SHARE * np.count_nonzero(self.heard))
        return np.asarray(distance[often])

    def is_parallel(self, other: Self) -> bool:
        """Whether the two differ by a constant, as a signal's sidelobes and false peaks do."""
        both = self.heard & other.heard
        if np.count_nonzero(both) < MIN_LOOKS:
            both = self.heard
        apart = (self.predicted - other.predicted)[:, both]
        sigma = np.hypot(self.sigma, other.sigma)[:, both]
        return bool(np.mean(((apart - apart.mean(axis=1)[:, None]) / sigma) ** 2, axis=1).max() < 4)


def _values(peaks: Peaks) -> Floats:
    return np.stack([LIGHT_M_S * peaks.delay_s, peaks.hz])


def _cells(peaks: Peaks) -> Floats:
    return np.stack([LIGHT_M_S * peaks.cell_s, peaks.cell_hz])


def _fit(
    shared: PairLooks, place: Place, measured: Floats, errors: Floats, jitter_m: float
) -> PairCurve:
    """For east, north, the clocks' offset, and the oscillators' offset and drift."""
    heard, times_s = np.isfinite(measured[1]), shared.states[0].times_s
    stray = np.stack([np.full(len(heard), jitter_m), WANDER * shared.carrier_hz])
    weight = (1 / np.hypot(errors, stray))[:, heard].ravel()
    slopes = np.zeros((2, len(heard), 5))
    slopes[0, :, 2], slopes[1, :, 3], slopes[1, :, 4] = 1, 1, times_s - times_s[heard].mean()
    drift_hz_s = GATE_SIGMAS * DRIFT_PER_S * shared.carrier_hz[0]
    prior = np.diag(1 / np.array([_LONGEST_STEP_M, _LONGEST_STEP_M, 1e9, 1e9, drift_hz_s]))
    for _ in range(_STEPS):
        trials_m = place.ecef_m + _PLACE_STEP_M * np.vstack([np.zeros(3), place.axes[:2]])
        model = np.stack(differences(*shared.states, trials_m, shared.carrier_hz))
        slopes[..., :2] = np.moveaxis(model[:, 1:] - model[:, :1], 1, -1) / _PLACE_STEP_M
        rows = np.vstack([slopes[:, heard].reshape(-1, 5) * weight[:, None], prior])
        inverse = np.linalg.pinv(rows, rcond=1e-13)
        step = inverse[:, :-5] @ ((measured - model[:, 0])[:, heard].ravel() * weight)
        place = place.moved(np.append(step[:2], 0))
        if np.hypot(*step[:2]) < 100 * _PLACE_STEP_M:
            break
    sigma = np.hypot(np.linalg.norm(slopes @ inverse, axis=-1), stray)
    clock_sigma_m = float(np.linalg.norm(inverse[2]))
    return PairCurve(place, step[2], clock_sigma_m, model[:, 0] + slopes @ step, sigma, measured)


def _fit_without_outliers(
    shared: PairLooks, place: Place, measured: Floats, errors: Floats, jitter_m: float
) -> PairCurve | None:
    measured = measured.copy()
    while len(np.unique(shared.states[0].times_s[np.isfinite(measured[1])] // 0.1)) >= LEAST_LOOKS:
        curve = _fit(shared, place, measured, errors, jitter_m)
        misses = np.abs(measured - curve.predicted) / np.hypot(errors, curve.sigma)
        usual = [max(1.0, robust_sigma(each[curve.heard])) for each in misses]
        worst = np.nan_to_num(np.max(misses / np.array(usual)[:, None], axis=0))
        if worst.max() < _OUTLIER_SIGMAS:
            return curve if max(usual) < GATE_SIGMAS else None
        place, measured[:, worst.argmax()] = curve.place, np.nan
    return None


def _nearest(curve: PairCurve, peaks: Peaks, voters: Flags) -> Integers:
    """In each look, the peak that best suits the curve."""
    sigma = np.hypot(curve.sigma[:, peaks.look], peaks.sigma_cells * _cells(peaks))
    chi_square = np.sum(((_values(peaks) - curve.predicted[:, peaks.look]) / sigma) ** 2, axis=0)
    inside = np.flatnonzero(voters & (chi_square < GATE_SIGMAS**2))
    merit = 2 * peaks.power**0.5 - chi_square
    inside = inside[np.argsort(-merit[inside])]
    return np.asarray(inside[np.unique(peaks.look[inside], return_index=True)[1]])


def follow(shared: PairLooks, peaks: Peaks, voters: Flags, start: Candidate) -> PairCurve | None:
    """Fit the vote's peaks, gather those that suit the fit, and repeat."""
    chosen, place, curve = start.peaks, Place(start.place_m), None
    for _ in range(_GROWTHS):
        own = peaks.rows(chosen)
        measured, errors = np.full((2, 2, len(shared.looks)), np.nan)
        measured[:, own.look], errors[:, own.look] = _values(own), own.sigma_cells * _cells(own)
        curve = _fit_without_outliers(shared, place, measured, errors, start.trust.jitter_m)
        if curve is None:
            break
        place, before = curve.place, chosen
        chosen = _nearest(curve, peaks, voters & shared.sees(place)[peaks.look])
        if np.array_equal(before, chosen):
            break
    return curve


def read_along(
    shared: PairLooks, curve: PairCurve, jitter_m: float
) -> tuple[PairCurve, dict[int, CloseReading]] | None:
    """A close reading of each look on the track, and of those too faint to have had a peak."""
    cells_m = LIGHT_M_S / np.array([look.rate_hz for look in shared.looks])
    foreseen = shared.sees(curve.place) & (curve.sigma[0] < cells_m)
    at = np.where(curve.heard, curve.measured, curve.predicted)
    readings = {}
    measured, errors = np.full((2, 2, len(shared.looks)), np.nan)
    for number in np.flatnonzero(curve.heard | foreseen).tolist():
        look = shared.looks[number]
        delay_s = at[0, number] / LIGHT_M_S
        if look.carrier_dbhz:
            delay_s = (curve.predicted[0, number] - curve.clock_m) / LIGHT_M_S
        reading = read_closely(look, delay_s, at[1, number])
        # The close grid holds about e cells, and noise should pass it as seldom as it makes a peak.
        if reading and reading.power > LEAST_POWER + 1:
            readings[number] = reading
            # The curve belongs to the start of a look, and a reading to the middle of its overlap.
            late_s = reading.time_s - shared.states[0].times_s[number]
            closing_m_s = _closing_m_s(shared, curve.place, number)
            measured[:, number] = LIGHT_M_S * reading.delay_s + closing_m_s * late_s, reading.hz
            errors[:, number] = LIGHT_M_S * reading.sigma_s, reading.sigma_hz
    if not (close := _fit_without_outliers(shared, curve.place, measured, errors, jitter_m)):
        return None
    kept = {number: each for number, each in readings.items() if close.heard[number]}
    return replace(close, sigma=np.maximum(close.sigma, curve.sigma)), kept


def _closing_m_s(shared: PairLooks, place: Place, number: int) -> float:
    ours, theirs = (each.doppler_ratio(place.ecef_m)[number] for each in shared.states)
    return float(LIGHT_M_S * (theirs - ours))
