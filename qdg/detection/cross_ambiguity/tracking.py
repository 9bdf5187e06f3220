"""Follows one emitter's peak through a pair's looks, from the place that the vote gave."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats, Integers, best_of_each, robust_sigma
from qdg.detection.cross_ambiguity.looks import Look
from qdg.detection.cross_ambiguity.surface import (
    LEAST_POWER,
    SUB_BANDS,
    CloseReading,
    Peaks,
    read_closely,
)
from qdg.detection.cross_ambiguity.voting import DRIFT_PER_S, GATE_SIGMAS, WANDER, Candidate
from qdg.estimation.differences import differences
from qdg.estimation.fit import mirrored_about
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG, MIN_LOOKS
from qdg.geodesy import elevation_deg
from qdg.receiver import LIGHT_M_S, ReceiverStates

LEAST_LOOKS = MIN_LOOKS + 2
"""Two more than the place and the clock have unknowns, so that a track can be checked."""
STEADY_JITTER_M = 12.0
"""What two navigation receivers' errors change a delay by, through a pass."""
MAIN_LOBES = 3.0
"""A peak and its strong sidelobes reach this far, in units of the inverse of its bandwidth."""

_GROWTHS, _STEPS = 3, 4
_PLACE_STEP_M = 10.0
# No step of the fit goes much further than this, since the model bends on such a scale.
_LONGEST_STEP_M = 50e3
_OUTLIER_SIGMAS = 4.5
# A track must change by this many sigma through the pass.
_LEAST_CHANGE = 10.0
# The band holds every part that is within 5 dB of the strongest.
_BAND_EDGE = 0.3
# A peak repeats if it has copies at one distance, before or after it, in this share of the looks.
_COPY_SHARE, _COPY_POWER = 0.6, 0.2
_COLUMN_CELLS, _PERIOD_ERROR = 2.0, 0.01


@dataclass(frozen=True, eq=False)
class PairLooks:
    """One band's looks, with the two satellites at the time of each."""

    looks: Sequence[Look]
    states: tuple[ReceiverStates, ReceiverStates]
    carrier_hz: Floats

    @property
    def instants(self) -> Floats:
        """The same for looks of one time, such as those of two neighbouring carriers."""
        return np.round(self.states[0].times_s, 1)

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
    jitter_m: float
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
    predicted = model[:, 0] + slopes @ step
    return PairCurve(place, step[2], clock_sigma_m, jitter_m, predicted, sigma, measured)


def _fit_without_outliers(
    shared: PairLooks, place: Place, measured: Floats, errors: Floats, jitter_m: float
) -> PairCurve | None:
    measured = measured.copy()
    while len(np.unique(shared.instants[np.isfinite(measured[1])])) >= LEAST_LOOKS:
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
    return best_of_each(peaks.look, inside, 2 * peaks.power**0.5 - chi_square)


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


@dataclass(frozen=True, eq=False)
class Trace:
    """A track whose every look has been read closely, within the signal's own band."""

    shared: PairLooks
    curve: PairCurve
    readings: Mapping[int, CloseReading]
    band_hz: tuple[float, float]
    period_m: float = np.inf
    """The distance between its false delays, if it has any."""

    @property
    def power(self) -> Floats:
        """In each look."""
        power = np.zeros(len(self.shared.looks))
        power[list(self.readings)] = [each.power for each in self.readings.values()]
        return power

    def apart(self, peaks: Peaks, echo_of: "Trace | None" = None) -> tuple[Floats, Floats]:
        """How far each peak is from the track: in lobes of delay, and in cells of frequency.

        An echo and its source lie on one ridge, and delays then count from that.
        """
        delays, cells = self.curve.apart_cells(peaks)
        if echo_of and self.curve.has_delays and echo_of.curve.has_delays:
            run_m, rise_hz = np.median(self.curve.predicted - echo_of.curve.predicted, axis=1)
            if abs(rise_hz) > MAIN_LOBES * np.median(peaks.cell_hz):
                delays = delays - cells * peaks.cell_hz * run_m / rise_hz / _cells(peaks)[0]
        return delays * np.minimum(np.ptp(self.band_hz) * peaks.cell_s, 1), cells

    def explains(self, peaks: Peaks, echo_of: "Trace | None" = None) -> Flags:
        """Its own peaks, its sidelobes, and its copies."""
        lobes, cells = np.abs(self.apart(peaks, echo_of))
        if self.shared.looks[0].carrier_dbhz:
            return np.asarray(cells < _COLUMN_CELLS)
        if self.period_m < np.inf or not self.curve.has_delays:
            # A periodic signal has copies at every multiple of its rate, at any delay.
            hz, rate_hz = cells * peaks.cell_hz, LIGHT_M_S / self.period_m
            beside_hz = np.abs(hz - rate_hz * np.round(hz / rate_hz)) if rate_hz else hz
            lobes[beside_hz < _COLUMN_CELLS * peaks.cell_hz + _PERIOD_ERROR * hz] = 0
        # Twice the envelope of a sinc, for spectra that are not flat and looks with gaps.
        envelope = np.prod(2 / np.maximum(np.pi * np.stack([lobes, cells]), 2), axis=0)
        rest = peaks.power**0.5 - self.power[peaks.look] ** 0.5 * envelope
        return np.asarray((lobes < MAIN_LOBES) | (rest < LEAST_POWER**0.5))


def trace(shared: PairLooks, curve: PairCurve, peaks: Peaks) -> Trace | None:
    """Read a track closely, learn its band, read it again in that band, and look for its copies."""
    if not (read := _read_along(shared, curve)):
        return None
    band_hz = _band_hz(shared, read[1])
    if not shared.looks[0].carrier_dbhz:
        narrow = replace(shared, looks=[look.narrowed(*band_hz) for look in shared.looks])
        moved_m = np.linalg.norm(read[0].place.ecef_m - curve.place.ecef_m)
        is_new = narrow.looks != shared.looks or moved_m > _LONGEST_STEP_M
        if is_new and (again := _read_along(narrow, read[0])):
            shared, read = narrow, again
    close, readings = read
    # Spurs and leakage match at one delay and frequency throughout, which fits the horizon.
    change = np.ptp(close.predicted[:, close.heard], axis=1)
    if np.all(change < _LEAST_CHANGE * np.median(close.sigma[:, close.heard], axis=1)):
        return None
    found = Trace(shared, close, readings, band_hz)
    return (
        found if shared.looks[0].carrier_dbhz else replace(found, period_m=_period_m(found, peaks))
    )


def _read_along(
    shared: PairLooks, curve: PairCurve
) -> tuple[PairCurve, dict[int, CloseReading]] | None:
    """A close reading of each look on the track, and of those too faint to have had a peak."""
    cells_m = LIGHT_M_S / np.array([look.rate_hz for look in shared.looks])
    foreseen = shared.sees(curve.place) & (curve.sigma[0] < cells_m)
    at = np.where(curve.heard, curve.measured, curve.predicted)
    one, other = (each.doppler_ratio(curve.place.ecef_m) for each in shared.states)
    readings = {}
    measured, errors = np.full((2, 2, len(shared.looks)), np.nan)
    for number in np.flatnonzero(curve.heard | foreseen).tolist():
        look = shared.looks[number]
        range_m = curve.predicted[0, number] - curve.clock_m if look.carrier_dbhz else at[0, number]
        reading = read_closely(look, range_m / LIGHT_M_S, at[1, number])
        # The close grid holds about e cells, and noise should pass it as seldom as it makes a peak.
        if reading and reading.power > LEAST_POWER + 1:
            readings[number] = reading
            # The curve belongs to the start of a look, and a reading to the middle of its overlap.
            shrunk_s = (other - one)[number] * (reading.time_s - shared.states[0].times_s[number])
            measured[:, number] = LIGHT_M_S * (reading.delay_s + shrunk_s), reading.hz
            errors[:, number] = LIGHT_M_S * reading.sigma_s, reading.sigma_hz
    # The two sides of the track differ by little, and the wrong one would drop the looks that tell.
    starts = curve.place, Place(mirrored_about(shared.states[0], curve.place))
    fits = (_fit_without_outliers(shared, at, measured, errors, curve.jitter_m) for at in starts)

    def misfit(fit: PairCurve) -> float:
        misses = (measured - fit.predicted) / np.hypot(errors, curve.sigma)
        return float(np.nansum(np.minimum(misses**2, _OUTLIER_SIGMAS**2)))

    if not (close := min(filter(None, fits), key=misfit, default=None)):
        return None
    return close, {number: each for number, each in readings.items() if close.heard[number]}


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
    held = np.flatnonzero(level >= _BAND_EDGE * level.max())
    return float(grid_hz[held[0]]), float(grid_hz[held[-1] + 1])


def _period_m(found: Trace, peaks: Peaks) -> float:
    """The least distance at which the peak has a copy in look after look."""
    lobes, cells = np.abs(found.apart(peaks))
    main = np.zeros(len(found.curve.heard))
    own = (lobes < MAIN_LOBES) & (cells < 1)
    np.maximum.at(main, peaks.look[own], peaks.power[own])
    copies = (lobes > MAIN_LOBES) & (cells < 1) & found.curve.heard[peaks.look]
    copies &= peaks.power > _COPY_POWER * main[peaks.look]
    apart_m = np.sort(np.abs(found.curve.apart_cells(peaks)[0] * _cells(peaks)[0])[copies])
    lobe_m = LIGHT_M_S / np.ptp(found.band_hz)
    ends = np.searchsorted(apart_m, apart_m + 1.5 * lobe_m)
    least = max(LEAST_LOOKS, _COPY_SHARE * len(found.readings))
    if not len(often := np.flatnonzero(ends - np.arange(len(ends)) >= least)):
        return np.inf
    return float(np.median(apart_m[np.abs(apart_m - apart_m[often[0]] - lobe_m) < 2 * lobe_m]))
