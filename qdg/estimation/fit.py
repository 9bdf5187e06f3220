"""The continuous fit of one emitter, on both sides of the ground track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp, softmax

from qdg.arrays import Floats
from qdg.ellipse import Ellipse
from qdg.estimation.credible import mixture_core, valley_covariance, weights
from qdg.estimation.least_squares import Estimator, PlacePrior, WeighedPass
from qdg.estimation.measurements import MeasurementSet
from qdg.estimation.model import OWN_COUNT, Nuisance, PassModel
from qdg.estimation.oscillator import PLAIN_CRYSTAL
from qdg.geodesy import displaced, east_north_m, to_ecef_m, to_geodetic, unit
from qdg.terrain import Terrain

_ROUNDS = 4
_LOG_ODDS_A_HIDDEN_LOOK = -5.0
_JITTER_LOG_ODDS_A_LOOK = 3.0


@dataclass(frozen=True, eq=False)
class Fit:
    models: Sequence[PassModel]
    position_ecef_m: Floats
    own: Floats
    """Each pass's own unknowns, shaped (passes, `OWN_COUNT`)."""

    @property
    def lat_lon_deg(self) -> tuple[float, float]:
        lat_deg, lon_deg, _ = to_geodetic(self.position_ecef_m)
        return float(lat_deg), float(lon_deg)

    def carrier_hz(self, which: int = 0) -> float:
        return float(self.models[which].sighting.carrier_hz + self.own[which, Nuisance.CARRIER_HZ])

    def residuals(self, which: int = 0) -> tuple[Floats, Floats, Floats]:
        """Frequency, rate and phase, in one of the passes."""
        hz, rate, phase = self.models[which].residuals(
            self.position_ecef_m[None], self.own[[which]]
        )
        return hz[0], rate[0], phase[0]


@dataclass(frozen=True, eq=False)
class PositionSolution(Fit):
    """A finished fit."""

    covariance_m2: Floats
    """East and north."""
    height_sigma_m: float
    log_evidence: float
    probability: float = 1.0

    def distance_2(self, other: "PositionSolution") -> float:
        """Squared distance in units of both uncertainties."""
        apart_m = east_north_m(*self.lat_lon_deg, *other.lat_lon_deg)
        return float(apart_m @ np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m))


def _terrain_prior(terrain: Terrain, position_ecef_m: Floats, spread: Ellipse | None) -> PlacePrior:
    """The ground under the whole ellipse counts, since a fix may lie anywhere on a slope."""
    lat_deg, lon_deg, _ = map(float, to_geodetic(position_ecef_m))
    around_m = np.zeros((1, 2))
    if spread:
        around_m = np.vstack([around_m, spread.outline_east_north_m(9)[1:] / 2])
    heights_m = terrain.height_m(*displaced(lat_deg, lon_deg, *around_m.T))
    sigma_m = np.hypot(terrain.sigma_m(lat_deg, lon_deg), heights_m.std())
    return PlacePrior(float(heights_m.mean()), max(float(sigma_m), 0.01))


def _split(estimator: Estimator, unknowns: Floats) -> tuple[Floats, Floats]:
    return estimator.position_ecef_m(unknowns), unknowns[3:].reshape(-1, OWN_COUNT)


def mirrored(model: PassModel, position_ecef_m: Floats) -> Floats:
    """The reflection across the pass's ground track, at the same height."""
    states = model.geometry.states
    nearest = np.argmin(np.linalg.norm(states.position_ecef_m - position_ecef_m, axis=1))
    normal = unit(np.cross(states.position_ecef_m[nearest], states.velocity_ecef_m_s[nearest]))
    lat_deg, lon_deg, _ = to_geodetic(position_ecef_m - 2 * (position_ecef_m @ normal) * normal)
    return to_ecef_m(lat_deg, lon_deg, to_geodetic(position_ecef_m)[2])


def quick_fit(sighting: MeasurementSet, start_ecef_m: Floats) -> Fit:
    """At sea level, by the orbit as given and with a plain crystal: enough to follow a track."""
    weighed = WeighedPass(sighting, start_ecef_m)
    estimator = Estimator([weighed], start_ecef_m, PlacePrior(0.0, 500.0))
    # East, north, up, then the carrier and the phase offset.
    free_axes = np.eye(len(estimator.start))[[0, 1, 2, 3, 5]]
    unknowns, _ = estimator.descend(PLAIN_CRYSTAL, estimator.start, free_axes)
    return Fit([weighed.model], *_split(estimator, unknowns))


class _Fitter:
    def __init__(self, passes: Sequence[WeighedPass], terrain: Terrain) -> None:
        self._passes, self._terrain = passes, terrain
        self._models = [each.model for each in passes]

    def side(self, start_ecef_m: Floats) -> PositionSolution:
        """Descend, ask the residuals about the oscillator and the map about the height; repeat."""
        position_m, own = start_ecef_m, None
        hypothesis, spread = PLAIN_CRYSTAL, None
        for round_ in range(_ROUNDS):
            prior = _terrain_prior(self._terrain, position_m, spread)
            estimator = Estimator(self._passes, position_m, prior, own)
            unknowns, _ = estimator.descend(hypothesis, estimator.start)
            posterior = estimator.posterior(unknowns)
            centre_m, covariance_m2 = mixture_core(posterior)
            spread = Ellipse.from_covariance(covariance_m2)
            settled = round_ > 0 and posterior.best == hypothesis and spread.holds(4 * unknowns[:2])
            position_m, own = _split(estimator, unknowns)
            hypothesis = posterior.best
            if settled:
                break
        assert spread is not None
        weight = weights(posterior)
        # Lines of equal Doppler bend on the scale of the distance to the track.
        across_m = np.linalg.norm(position_m - mirrored(self._models[0], position_m)) / 2
        if spread.semi_major_m**2 < 0.2 * spread.semi_minor_m * across_m:
            mean = np.tensordot(weight, posterior.mean, weight.ndim)
            # Slide every unknown together from the mixture's mean to its core.
            joint = np.tensordot(weight, posterior.covariance, weight.ndim)
            mean += joint[:, :2] @ np.linalg.solve(joint[:2, :2], centre_m - mean[:2])
            position_m, own = _split(estimator, mean)
        else:
            estimator = Estimator(self._passes, position_m, prior, own)
            covariance_m2 = valley_covariance(estimator, posterior, covariance_m2)
            position_m, own = _split(estimator, estimator.by_given_orbit(posterior))
        hidden = sum(
            np.count_nonzero(~model.sighting.sky.sees(position_m)[model.sighting.readings.look])
            for model in self._models
        )
        return PositionSolution(
            self._models,
            position_m,
            own,
            covariance_m2,
            float(np.sqrt(np.sum(weight * posterior.covariance[..., 2, 2]))),
            float(logsumexp(posterior.log_evidence)) + _LOG_ODDS_A_HIDDEN_LOOK * hidden,
        )

    def jitter_log_odds(self, one: PositionSolution, other: PositionSolution) -> float:
        """As much of the phases' vote for one side as noise in an attitude log could cast.

        Only a real yaw tells the sides apart, but the log's own wiggles pass for a small one.
        """
        total = 0.0
        for which, each in enumerate(self._passes):
            if each.phase_whitener is not None:
                own, its = (each.phase_whitener @ side.residuals(which)[2] for side in (one, other))
                most = _JITTER_LOG_ODDS_A_LOOK * np.sqrt(len(own))
                total += float(np.clip((its @ its - own @ own) / 2, -most, most))
        return total


def fit_sides(
    sightings: Sequence[MeasurementSet], start_ecef_m: Floats, terrain: Terrain
) -> list[PositionSolution]:
    """The likelier side first. Near the track the two run together, and one is left."""
    fitter = _Fitter([WeighedPass(sighting, start_ecef_m) for sighting in sightings], terrain)
    first = fitter.side(start_ecef_m)
    pair = [first, fitter.side(mirrored(first.models[0], first.position_ecef_m))]
    pair[0] = replace(first, log_evidence=first.log_evidence - fitter.jitter_log_odds(*pair))
    pair.sort(key=lambda side: -side.log_evidence)
    apart_m = east_north_m(*pair[0].lat_lon_deg, *pair[1].lat_lon_deg)
    if Ellipse.from_covariance(pair[0].covariance_m2).holds(apart_m):
        return pair[:1]
    chances = softmax([side.log_evidence for side in pair])
    return [replace(side, probability=float(p)) for side, p in zip(pair, chances, strict=True)]
