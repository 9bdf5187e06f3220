"""Least squares for one emitter over its sightings, near one place.

The unknowns are east, north and up from an anchor, then each pass's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from qdg.arrays import Floats
from qdg.estimation.measurements import MeasurementSet
from qdg.estimation.model import OWN_COUNT, OWN_STEPS, Nuisance, PassModel, wrapped
from qdg.estimation.oscillator import (
    DRIFT_LOG_PRIOR,
    DRIFT_SIGMAS_HZ_S,
    SHAPE_LOG_PRIOR,
    SHAPES,
    SIGMAS_HZ,
    Hypothesis,
    Wander,
)
from qdg.estimation.pointing import phase_whitener
from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_geodetic

_POSITION_STEP_M = 10.0
_MAX_EVALUATIONS = 40
_SETTLED_CHI_SQUARE = 0.003
_UNINFORMED_SHARE = 0.8


@dataclass(frozen=True)
class PlacePrior:
    height_m: float
    height_sigma_m: float
    horizontal_sigma_m: float = 3e6
    """From the anchor. So wide that it only keeps a blind direction finite."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """One Gaussian for each oscillator hypothesis, on the first three axes."""

    log_evidence: Floats
    mean: Floats
    covariance: Floats

    @property
    def best(self) -> Hypothesis:
        place = np.unravel_index(np.argmax(self.log_evidence), self.log_evidence.shape)
        return Hypothesis(*map(int, place))


class WeighedPass:
    """A sighting's model and the errors of its readings, for an emitter near a place or its mirror.

    Both sides share these, so that neither wins by a kinder model of the errors.
    """

    def __init__(self, sighting: MeasurementSet, near_ecef_m: Floats) -> None:
        self.model = model = PassModel(sighting)
        readings, looks = sighting.readings, sighting.sky.looks
        late_hz = readings.rate_hz_s * looks.timing_sigma_s[readings.look] * (readings.count > 1)
        sigma = np.append(np.hypot(readings.sigma_hz, late_hz), readings.rate_sigma_hz_s)
        if sighting.calibration:
            known = sighting.calibration.readings
            sigma = np.hypot(sigma, np.append(known.sigma_hz, known.rate_sigma_hz_s))
        common = model.reference_errors()
        noise = np.diag(sigma**2) + common.T @ common
        self.wander = Wander(readings.time_s, noise) if sighting.use_doppler else None
        self.phase_whitener = phase_whitener(model, near_ecef_m) if sighting.use_phase else None


class Estimator:
    def __init__(
        self,
        passes: Sequence[WeighedPass],
        anchor_ecef_m: Floats,
        prior: PlacePrior,
        own: Floats | None = None,
    ) -> None:
        self._passes, self._anchor_m, self._prior = passes, anchor_ecef_m, prior
        lat_deg, lon_deg, self._anchor_height_m = to_geodetic(anchor_ecef_m)
        self._axes = enu_axes(lat_deg, lon_deg)
        if own is None:
            own = np.array([each.model.start(anchor_ecef_m) for each in passes])
        self.start = np.concatenate([np.zeros(3), own.ravel()])
        self._steps = np.concatenate([[_POSITION_STEP_M] * 3, np.tile(OWN_STEPS, len(passes))])
        self._drifts = 3 + OWN_COUNT * np.arange(len(passes)) + Nuisance.DRIFT_HZ_S
        self._own_mean = np.concatenate([each.model.prior_mean for each in passes])
        self._own_root = block_diag(*[each.model.prior_root for each in passes])

    def position_ecef_m(self, unknowns: Floats) -> Floats:
        """East and north follow the Earth's curve, so that up stays a change of height."""
        east_m, north_m, up_m = unknowns[..., 0], unknowns[..., 1], unknowns[..., 2]
        fall_m = (east_m**2 + north_m**2) / (2 * MEAN_RADIUS_M)
        return np.asarray(
            self._anchor_m + np.stack([east_m, north_m, up_m - fall_m], -1) @ self._axes
        )

    def _rows(self, trials: Floats) -> tuple[Floats, list[tuple[Floats, Wander]]]:
        """The whitened residuals that no hypothesis changes, and each pass's Doppler residuals."""
        position_m, prior = self.position_ecef_m(trials), self._prior
        settled = [
            trials[:, :2] / prior.horizontal_sigma_m,
            (self._anchor_height_m + trials[:, 2:3] - prior.height_m) / prior.height_sigma_m,
            (trials[:, 3:] - self._own_mean) @ self._own_root.T,
        ]
        doppler = []
        owns = np.split(trials[:, 3:], len(self._passes), axis=1)
        for each, own in zip(self._passes, owns, strict=True):
            hz, rate, phase = each.model.residuals(position_m, own)
            if each.wander:
                doppler.append((np.hstack([hz, rate]), each.wander))
            if each.phase_whitener is not None:
                # A trial must not wrap where the first did not.
                settled.append((phase[0] + wrapped(phase - phase[0])) @ each.phase_whitener.T)
        return np.hstack(settled), doppler

    def _whitened(self, trials: Floats, hypothesis: Hypothesis) -> Floats:
        settled, doppler = self._rows(trials)
        rows = [settled, trials[:, self._drifts] / DRIFT_SIGMAS_HZ_S[hypothesis.drift]]
        for residuals, wander in doppler:
            rotation, variances = wander.factor(hypothesis.shape)
            rows.append(residuals @ rotation.T / np.sqrt(variances[hypothesis.sigma]))
        return np.hstack(rows)

    def descend(
        self, hypothesis: Hypothesis, start: Floats, free_axes: Floats | None = None
    ) -> tuple[Floats, float]:
        """The best unknowns and their χ², moving only along the rows of `free_axes` if given."""
        moves = np.diag(self._steps) if free_axes is None else free_axes * self._steps

        def linearised(unknowns: Floats) -> tuple[Floats, Floats]:
            rows = self._whitened(np.vstack([unknowns, unknowns + moves]), hypothesis)
            return rows[0], rows[1:] - rows[0]

        # Gauss-Newton. The priors keep it regular, and a shorter step corrects an overshoot.
        unknowns, (residual, slopes), share = start, linearised(start), 1.0
        for _ in range(_MAX_EVALUATIONS):
            pull = slopes @ residual
            step = -np.linalg.solve(slopes @ slopes.T, pull)
            if -share * (step @ pull) < _SETTLED_CHI_SQUARE:
                break
            trial = unknowns + share * step @ moves
            trial_residual, trial_slopes = linearised(trial)
            if trial_residual @ trial_residual < residual @ residual:
                unknowns, residual, slopes = trial, trial_residual, trial_slopes
                share = min(1.0, 2 * share)
            else:
                share /= 4
        return unknowns, float(residual @ residual)

    def by_given_orbit(self, posterior: Posterior) -> Floats:
        """The optimum, with the orbit left as given wherever the readings say little against it.

        An old orbit may be 100 km off along its track, and noise alone would slide a fix that way.
        """
        best = posterior.best
        variance = np.diag(posterior.covariance[best.shape, best.sigma, best.drift])[3:]
        held = variance * np.sum(self._own_root**2, axis=0) > _UNINFORMED_SHARE
        start = np.append(self.start[:3], np.where(held, self._own_mean, self.start[3:]))
        return self.descend(best, start, np.eye(len(start))[np.append([True] * 3, ~held)])[0]

    def posterior(self, unknowns: Floats) -> Posterior:
        """Laplace's approximation about these unknowns, under every hypothesis at once."""
        trials = np.vstack([unknowns, unknowns + np.diag(self._steps)])
        settled, doppler = self._rows(trials)

        def linear(rows: Floats) -> Floats:
            """The residuals, then their change with one step of each unknown."""
            return np.vstack([rows[0], rows[1:] - rows[0]])

        size = len(trials)
        moments = np.zeros((len(SHAPES), len(SIGMAS_HZ), len(DRIFT_SIGMAS_HZ_S), size, size))
        log_spread = np.zeros(moments.shape[:3])
        log_spread -= 2 * (SHAPE_LOG_PRIOR[:, None, None] + DRIFT_LOG_PRIOR)
        drifts = linear(trials[:, self._drifts])
        moments += linear(settled) @ linear(settled).T
        moments += drifts @ drifts.T / DRIFT_SIGMAS_HZ_S[:, None, None] ** 2
        log_spread += 2 * len(self._drifts) * np.log(DRIFT_SIGMAS_HZ_S)
        for residuals, wander in doppler:
            for shape in range(len(SHAPES)):
                rotation, variances = wander.factor(shape)
                rotated = linear(residuals) @ rotation.T
                moments[shape] += (rotated / variances[:, None, :] @ rotated.T)[:, None]
                log_spread[shape] += np.log(variances).sum(axis=1)[:, None]
        log_spread += 2 * np.log(self._prior.height_sigma_m)

        information, pull = moments[..., 1:, 1:], moments[..., 1:, 0]
        covariance = np.linalg.inv(information)
        step = -np.einsum("...ij,...j->...i", covariance, pull)
        chi_square = moments[..., 0, 0] + np.sum(step * pull, axis=-1)
        return Posterior(
            -0.5 * (chi_square + log_spread + np.linalg.slogdet(information)[1]),
            unknowns + step * self._steps,
            covariance * np.outer(self._steps, self._steps),
        )
