"""Gauss-Newton for one place and the nuisance parameters of each pass, under fixed noise.

A *form* F is a quadratic in a step δ from the present estimate: χ² = [δ, 1]ᵀ F [δ, 1]. In δ, a
pass's parameters come first, and then east, north and up, in metres. Passes share only the place,
so each is eliminated by itself, and the cost is linear in their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.arrays import Floats, Integers
from qdg.estimation.measurements import Measurement, MeasurementSet
from qdg.estimation.parameters import Parameter, Values
from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_ecef_m, to_geodetic

PLACE = slice(-4, -1)
"""East, north and up in a form."""
_PLACE_STEP_M = 10.0
_MAX_EVALUATIONS = 40
# A step that gains less than this is a twentieth of a sigma long.
_SETTLED_CHI_SQUARE = 0.05**2
# A parameter that keeps this share of its prior variance has learnt next to nothing.
_UNINFORMED_SHARE = 0.8
_HOLDING_WEIGHT = 1e6

Hypotheses = Sequence[Sequence[Integers]]
"""For each pass, a hypothesis on the noise of each of its measurements."""


@dataclass(frozen=True, eq=False)
class Place:
    ecef_m: Floats

    @cached_property
    def geodetic(self) -> tuple[float, float, float]:
        lat_deg, lon_deg, height_m = to_geodetic(self.ecef_m)
        return float(lat_deg), float(lon_deg), float(height_m)

    @property
    def lat_lon_deg(self) -> tuple[float, float]:
        return self.geodetic[:2]

    @property
    def height_m(self) -> float:
        return self.geodetic[2]

    @cached_property
    def axes(self) -> Floats:
        return enu_axes(*self.lat_lon_deg)

    def moved(self, east_north_up_m: Floats) -> "Place":
        """East and north follow the Earth's curve, so that up stays a change of height."""
        east_m, north_m, up_m = east_north_up_m
        lat_deg, lon_deg, _ = to_geodetic(self.ecef_m + [east_m, north_m, 0] @ self.axes)
        return Place(to_ecef_m(lat_deg, lon_deg, self.height_m + up_m))


@dataclass(frozen=True)
class PlacePrior:
    height_m: float
    height_sigma_m: float
    held: tuple[Floats, Floats] | None = None
    """A place, and an ECEF direction in which the fit must stay within a metre of it."""

    def form(self, place: Place) -> Floats:
        rows = np.zeros((4, 4))
        # So wide that it only keeps a blind direction finite.
        rows[:2, :2] = np.eye(2) / MEAN_RADIUS_M
        rows[2, 2:] = np.array([1, place.height_m - self.height_m]) / self.height_sigma_m
        if self.held:
            at_m, direction = self.held
            rows[3] = *place.axes @ direction, (place.ecef_m - at_m) @ direction
        return rows.T @ rows


@dataclass(frozen=True, eq=False)
class Estimate:
    place: Place
    values: Sequence[Values]
    """For each pass."""

    @classmethod
    def at(cls, sets: Sequence[MeasurementSet], place_m: Floats) -> "Estimate":
        return cls(Place(place_m), [each.start(place_m) for each in sets])

    def residuals(self, measurement: Measurement, which_pass: int = 0) -> Floats:
        values = {name: value[None] for name, value in self.values[which_pass].items()}
        return np.asarray(measurement.residuals(self.place.ecef_m[None], values)[0])


class Linearised:
    """One pass's residuals and their slopes, in the order of a form."""

    def __init__(
        self,
        measured: MeasurementSet,
        place: Place,
        values: Values,
        parameters: Sequence[Parameter],
    ) -> None:
        self.measurements, self._parameters = measured.measurements, parameters
        self.sigma = np.concatenate([each.sigma for each in parameters])
        self._now = np.concatenate([values[each.name] for each in parameters])
        steps = np.array([each.step for each in parameters for _ in each.sigma])
        steps = np.append(steps, [_PLACE_STEP_M] * 3)
        trials = np.vstack([np.zeros(len(steps)), np.diag(steps)])
        places_m = place.ecef_m + trials[:, -3:] @ place.axes
        self.columns = []
        for each in self.measurements:
            rows = each.residuals(places_m, self.values_after(trials[:, :-3]))
            slopes = (rows[1:] - rows[0]) / steps[:, None]
            self.columns.append(np.ascontiguousarray(np.vstack([slopes, rows[0]]).T))

    def values_after(self, step: Floats) -> Values:
        ends = np.cumsum([len(each.sigma) for each in self._parameters])
        parts = np.split(self._now + step, ends[:-1], axis=-1)
        return {each.name: part for each, part in zip(self._parameters, parts, strict=True)}

    def prior_form(self, weight: Floats | float = 1.0) -> Floats:
        count = len(self.sigma)
        rows = np.column_stack([np.eye(count), np.zeros((count, 3)), self._now])
        return np.asarray(rows.T * (weight / self.sigma**2) @ rows)

    def weigh(self, which: int, hypothesis: Integers) -> tuple[Floats, float]:
        """One measurement's form, and ln det of its noise."""
        forms, log_det = self.measurements[which].noise.weigh(self.columns[which], hypothesis[None])
        return forms[0], float(log_det[0])

    def form(self, hypotheses: Sequence[Integers]) -> Floats:
        return np.asarray(sum(self.weigh(*each)[0] for each in enumerate(hypotheses)))


def _solve(forms: Sequence[Floats], prior: Floats) -> tuple[Floats, list[Floats], list[Floats]]:
    """The best step of the place, and for each pass its parameters' step and their variances."""
    inverses = [np.linalg.inv(form[:-4, :-4]) for form in forms]
    gains = [inverse @ form[:-4, -4:] for inverse, form in zip(inverses, forms, strict=True)]
    joint = prior + sum(f[-4:, -4:] - f[-4:, :-4] @ g for f, g in zip(forms, gains, strict=True))
    covariance = np.linalg.inv(joint[PLACE, PLACE])
    step_m = -covariance @ joint[PLACE, -1]
    variances = [
        np.diag(inverse + gain[:, PLACE] @ covariance @ gain[:, PLACE].T)
        for inverse, gain in zip(inverses, gains, strict=True)
    ]
    return step_m, [-gain @ np.append(step_m, 1) for gain in gains], variances


def descend(
    sets: Sequence[MeasurementSet],
    start: Estimate,
    hypotheses: Hypotheses,
    prior: PlacePrior,
    *,
    hold_uninformed: bool = False,
) -> tuple[Estimate, float]:
    """The best estimate and its χ². Only the parameters that `start` has values for are free.

    `hold_uninformed` leaves at zero each parameter of which the measurements say little. An old
    orbit may be 100 km off along its track, and noise alone would otherwise slide a fix that way.
    """
    free = [
        [each for each in measured.parameters if each.name in values]
        for measured, values in zip(sets, start.values, strict=True)
    ]
    weights: list[Floats | float] = [1.0] * len(sets)

    def linearised(estimate: Estimate) -> list[tuple[Linearised, Floats]]:
        passes = zip(sets, estimate.values, free, hypotheses, strict=True)
        lines = ((Linearised(s, estimate.place, v, p), own) for s, v, p, own in passes)
        return [(line, line.form(own)) for line, own in lines]

    def with_priors(passes: list[tuple[Linearised, Floats]]) -> list[Floats]:
        return [form + line.prior_form(w) for (line, form), w in zip(passes, weights, strict=True)]

    def chi_square(place: Place, forms: list[Floats]) -> float:
        return float(prior.form(place)[-1, -1] + sum(form[-1, -1] for form in forms))

    estimate, passes, share = start, linearised(start), 1.0
    if hold_uninformed:
        variances = _solve(with_priors(passes), prior.form(start.place))[2]
        weights[:] = (
            np.where(variance > _UNINFORMED_SHARE * line.sigma**2, _HOLDING_WEIGHT, 1.0)
            for (line, _), variance in zip(passes, variances, strict=True)
        )
    forms = with_priors(passes)
    for _ in range(_MAX_EVALUATIONS):
        own_prior = prior.form(estimate.place)
        step_m, steps, _ = _solve(forms, own_prior)
        gain = -own_prior[-1, PLACE] @ step_m
        gain -= sum(f[-1, :-1] @ np.append(s, step_m) for f, s in zip(forms, steps, strict=True))
        if share * gain < _SETTLED_CHI_SQUARE:
            break
        values = [line.values_after(share * s) for (line, _), s in zip(passes, steps, strict=True)]
        trial = Estimate(estimate.place.moved(share * step_m), values)
        trial_passes = linearised(trial)
        trial_forms = with_priors(trial_passes)
        if chi_square(trial.place, trial_forms) < chi_square(estimate.place, forms):
            estimate, passes, forms, share = trial, trial_passes, trial_forms, min(1.0, 2 * share)
        else:
            share /= 4
    return estimate, chi_square(estimate.place, forms)
