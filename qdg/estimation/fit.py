"""The fit of one emitter to its measurements, on both sides of the ground track."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.ellipse import Ellipse
from qdg.estimation import parameters as blocks
from qdg.estimation.credible import covering_covariance, valley_covariance
from qdg.estimation.least_squares import (
    Estimate,
    Hypotheses,
    Linearised,
    Place,
    PlacePrior,
    descend,
)
from qdg.estimation.measurements import Frequency, Hearing, MeasurementSet, PhaseDifference
from qdg.estimation.posterior import PassLikelihood, PlaceMixture, posterior
from qdg.estimation.priors import HIDDEN_LOOK_CHANCE, THERMAL_CYCLE_S, UNSTEADY_MARGIN, Stance
from qdg.geodesy import displaced, east_north_m, unit
from qdg.receiver import ReceiverStates
from qdg.terrain import Terrain

RULED_OUT = 1e-3
"""A side that is less likely than this is not reported."""
_ROUNDS = 3
# On the track itself the slope toward either side is zero, and a descent could not leave it.
_LEAST_START_ACROSS_M = 100e3
# Nine tenths of all land is lower than 2 km.
_ANY_HEIGHT = PlacePrior(0.0, 1000.0)


@dataclass(frozen=True, eq=False)
class PositionSolution:
    """A finished fit on one side of the track."""

    estimate: Estimate
    hypotheses: Hypotheses
    """The likeliest ones, which give the estimate."""
    covariance_m2: Floats
    steady_covariance_m2: Floats
    """East and north, about the estimate, by `Stance.CAUTIOUS` and `Stance.STEADY`."""
    height_sigma_m: float
    log_evidence: Floats
    """For each stance."""
    operation_count: int
    margin: float = 1.0
    """By which the ellipse was widened, for what the noise model may lack."""
    probability: float = 1.0
    possible: bool = True
    """False if the side is ruled out, even with no good oscillator assumed."""

    @property
    def place(self) -> Place:
        return self.estimate.place


def quick_fit(measurement: Frequency | PhaseDifference, start_m: Floats) -> Estimate:
    """By the orbit as given, with steady oscillators and at any height: enough for tracking."""
    hypothesis = measurement.noise.start
    if isinstance(measurement, Frequency):
        steady = dict.fromkeys(("flicker", "walk", "curvature_per_s", "drift_per_s"), 0)
        hypothesis = measurement.noise.with_slow_levels(hypothesis, **steady)
    measured = MeasurementSet(measurement.hearing, [measurement])
    start = Estimate(Place(start_m), [measurement.start(start_m)])
    return descend([measured], start, [[hypothesis]], _ANY_HEIGHT)[0]


def _across_track(states: ReceiverStates, place: Place) -> tuple[float, Floats]:
    """How far a place is to the left of the ground track's plane, and that plane's normal."""
    nearest = np.argmin(np.linalg.norm(states.position_ecef_m - place.ecef_m, axis=1))
    left = unit(np.cross(states.position_ecef_m[nearest], states.velocity_ecef_m_s[nearest]))
    return float(place.ecef_m @ left), left


def mirrored(hearing: Hearing, place: Place) -> Floats:
    """A start on the other side of the ground track, at the same height."""
    return mirrored_about(hearing.states, place)


def mirrored_about(states: ReceiverStates, place: Place) -> Floats:
    across_m, left = _across_track(states, place)
    other_m = -np.copysign(max(abs(across_m), _LEAST_START_ACROSS_M), across_m)
    other = Place(place.ecef_m + (other_m - across_m) * left)
    return other.moved(np.array([0, 0, place.height_m - other.height_m])).ecef_m


def _terrain_prior(terrain: Terrain, place: Place, spread_m2: Floats | None = None) -> PlacePrior:
    """The ground under the whole ellipse counts, since a fix may lie anywhere on a slope."""
    around_m = np.zeros((1, 2))
    if spread_m2 is not None:
        ring_m = Ellipse.from_covariance(spread_m2).outline_east_north_m(9)[1:]
        around_m = np.vstack([around_m, ring_m / 2])
    heights_m = terrain.height_m(*displaced(*place.lat_lon_deg, *around_m.T))
    sigma_m = np.hypot(terrain.sigma_m(*place.lat_lon_deg), heights_m.std())
    return PlacePrior(float(heights_m.mean()), max(float(sigma_m), 0.1))


def _is_straight(length_m: float, covariance_m2: Floats, across_m: float) -> bool:
    """Lines of equal Doppler bend on the scale of the distance to the track.

    Over this length, they must stay within half a sigma of straight ones.
    """
    return bool(length_m**2 / (2 * across_m) < np.sqrt(np.linalg.eigvalsh(covariance_m2)[0]) / 2)


def _likeliest(mixture: PlaceMixture, passes: Sequence[PassLikelihood]) -> Hypotheses:
    rows = mixture.hypotheses[mixture.likeliest]
    return [each.with_row(row) for each, row in zip(passes, rows, strict=True)]


def _margin(sets: Sequence[MeasurementSet]) -> float:
    """For an unsteady oscillator. A longer pass sees more of a swing, and needs less."""
    span_s = np.median([np.ptp(each.hearing.readings.time_s) for each in sets])
    return float(1 + (UNSTEADY_MARGIN - 1) / max(span_s / THERMAL_CYCLE_S, 1) ** 2)


def fit_side(sets: Sequence[MeasurementSet], start_m: Floats, terrain: Terrain) -> PositionSolution:
    """Descend, ask the residuals about the noise and the map about the height, and repeat."""
    fix, operation_count = Estimate.at(sets, start_m), 0
    hypotheses: Hypotheses = [[m.noise.start for m in each.measurements] for each in sets]
    prior = _terrain_prior(terrain, fix.place)
    fix = descend(sets, fix, hypotheses, prior, hold_uninformed=True)[0]
    for _ in range(_ROUNDS):
        anchor, prior = fix.place, _terrain_prior(terrain, fix.place)
        passes = [
            PassLikelihood(Linearised(s, anchor, values, s.parameters), near, prior.form(anchor))
            for s, values, near in zip(sets, fix.values, hypotheses, strict=True)
        ]
        operation_count += sum(each.operation_count for each in passes)
        mixtures = [posterior(passes, prior.form(anchor), stance) for stance in Stance]
        likely = max(mixtures, key=lambda mixture: mixture.log_evidence)
        hypotheses = _likeliest(likely, passes)
        fix = descend(sets, fix, hypotheses, prior, hold_uninformed=True)[0]
        spread_m2 = likely.likeliest_covariance[:2, :2]
        under_ellipse = _terrain_prior(terrain, fix.place, spread_m2)
        if under_ellipse != prior:
            prior = under_ellipse
            mixtures = [posterior(passes, prior.form(anchor), stance) for stance in Stance]
            fix = descend(sets, fix, hypotheses, prior, hold_uninformed=True)[0]
        moved_m = anchor.axes @ (fix.place.ecef_m - anchor.ecef_m)
        across_m = max(abs(_across_track(each.hearing.states, fix.place)[0]) for each in sets)
        if _is_straight(float(np.linalg.norm(moved_m)), spread_m2, across_m):
            break

    def covariance_m2(mixture: PlaceMixture) -> Floats:
        linear_m2 = covering_covariance(mixture, moved_m)
        if _is_straight(Ellipse.from_covariance(linear_m2).semi_major_m, linear_m2, across_m):
            return linear_m2
        return valley_covariance(sets, fix, _likeliest(mixture, passes), prior, linear_m2)

    cautious = mixtures[Stance.CAUTIOUS]
    unsteady_log_odds = cautious.log_evidence - mixtures[Stance.STEADY].log_evidence
    margin = _margin(sets) ** max(np.tanh(unsteady_log_odds / 2), 0)
    wide_m2 = steady_m2 = margin**2 * covariance_m2(cautious)
    # Where the residuals refute steady oscillators, assuming them narrows nothing.
    if unsteady_log_odds < -np.log(RULED_OUT):
        steady_m2 = min(covariance_m2(mixtures[Stance.STEADY]), wide_m2, key=np.trace)
    hidden = sum(each.hearing.hidden_looks(fix.place.ecef_m) for each in sets)
    log_odds = hidden * np.log(HIDDEN_LOOK_CHANCE) - np.log(prior.height_sigma_m)
    if len(passes) == 1:
        log_odds -= passes[0].log_fit_of_blind
    return PositionSolution(
        fix,
        hypotheses,
        wide_m2,
        steady_m2,
        float(np.sqrt(cautious.weight @ cautious.height_variance)),
        np.array([each.log_evidence for each in mixtures]) + log_odds,
        operation_count,
        margin,
    )


def weigh_sides(sides: Sequence[PositionSolution]) -> list[PositionSolution]:
    """With their probabilities, the likeliest first, and none deep in a likelier one's ellipse."""
    kept: list[PositionSolution] = []
    for side in sorted(sides, key=lambda side: -np.logaddexp(*side.log_evidence)):
        if not any(
            Ellipse.from_covariance(other.covariance_m2).holds(
                2 * east_north_m(*other.place.lat_lon_deg, *side.place.lat_lon_deg)
            )
            for other in kept
        ):
            kept.append(side)
    either = [np.logaddexp(*side.log_evidence) for side in kept]
    cautious = [side.log_evidence[Stance.CAUTIOUS] for side in kept]
    # Errors that are larger by the margin make every difference of χ² that much smaller, squared.
    tempered = np.array([either, cautious]) / kept[0].margin ** 2
    chances = np.exp(tempered.T - np.logaddexp.reduce(tempered, axis=1))
    return [
        replace(side, probability=float(own[0]), possible=bool(own.max() >= RULED_OUT))
        for side, own in zip(kept, chances, strict=True)
    ]


def fit_sides(measured: MeasurementSet, terrain: Terrain) -> list[PositionSolution]:
    """One pass's solutions. Near the track the two sides run together, and one is left."""
    hearing = measured.hearing
    start_m = mirrored(hearing, Place(hearing.near_m))
    starts_m = mirrored(hearing, Place(start_m)), start_m
    return weigh_sides([fit_side([measured], each, terrain) for each in starts_m])


def fitted_drift_hz_s(
    frequency: Frequency, side: PositionSolution, which_pass: int
) -> float | None:
    """The straight drift in one pass, if it stands three sigma clear of the rest of the noise."""
    place, values = side.place, side.estimate.values[which_pass]
    free = [blocks.Parameter.of(blocks.DRIFT, np.inf, 0.01), *frequency.parameters]
    measured = MeasurementSet(frequency.hearing, [frequency])
    line = Linearised(measured, place, {**values, blocks.DRIFT: np.zeros(1)}, free)
    hypothesis = frequency.noise.with_slow_levels(side.hypotheses[which_pass][0], drift_per_s=0)
    form = line.form([hypothesis]) + line.prior_form()
    form[-4:, -4:] += PlacePrior(place.height_m, side.height_sigma_m).form(place)
    (row, *_) = np.linalg.inv(form[:-1, :-1])
    drift_hz_s = -float(row @ form[:-1, -1])
    return drift_hz_s if drift_hz_s**2 > 3**2 * row[0] else None
