"""Which emitters a cross-spectrum holds: one more is tried for as long as the evidence rises."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.arrays import Flags, Floats, with_neighbours
from qdg.compression.sub_bands import MOST_EARTH
from qdg.detection.wideband import priors
from qdg.detection.wideband.scan import Lead, SpectrumScan, Start
from qdg.detection.wideband.scene import Scene
from qdg.detection.wideband.sky import (
    EARTH,
    FLOOR,
    GAIN,
    LEVEL,
    OFFSET,
    SCATTER,
    SHARED,
    Sky,
    Source,
)
from qdg.detection.wideband.solver import LEARNT_LIMITS, USUAL_CHI_SQUARE, Linear, fitted
from qdg.estimation.fit import mirrored_about
from qdg.estimation.least_squares import Place

MOST_SOURCES = 8
_MOST_FAILURES = 2
_TRIAL_STEPS = 5
_IN_BAND_SIGMAS = 3.0
# Two emitters are tried this far to either side of one, along the track and across it.
_SPLIT_M = 200e3
_SPLIT_TURNS_RAD = np.radians([0, 90])
# In sigmas of one look: a fainter source cannot show that it is two.
_LEAST_TO_SPLIT = 30.0
# A learnt sigma that stays within this factor of its floor has found nothing to explain.
_STRAIN = 1.3
_LEAST_TWIN_SHARE = 0.02
# Where an error of the model could pass for a source, it must add this many times the usual.
_CLEAR = 4.0
# Nearer than this, two emitters lose less coherence than unequal antennas may.
_LEAST_APART_RAD = 0.2
# Odds of 1 to 20 for two emitters are more than a 95% ellipse may ignore.
_DOUBTFUL_LOG_ODDS = -3.0
# If one array in ten shares no noise, such odds make it 99% sure that this one is among them.
_NO_EARTH_LOG_ODDS = np.log(1000.0)
_NO_EARTH, _NO_EARTH_SIGMAS = 1e-4, 4.0


@dataclass(frozen=True, eq=False)
class Known:
    """An emitter that another detector has placed, and the array's offset by its phases."""

    source: Source
    offset_rad: float | None


@dataclass(eq=False)
class Census:
    """The sources that were found, in one fit."""

    scan: SpectrumScan
    fit: Linear
    threshold: float
    """The log evidence that a new source must add."""
    operation_count: int = 0
    twins_rad: dict[int, Floats] = field(default_factory=dict)
    """For a source that may well be two, their phases less its own: (looks, 2)."""
    crowded: set[int] = field(default_factory=set)
    """The known sources under which a second one lies, that could not be parted from them."""
    _numbered: int = 0

    def best_of(self, starts: Sequence[Sky]) -> Linear:
        trials = [fitted(sky, _TRIAL_STEPS) for sky in starts if len(starts) > 1]
        best = fitted(max(trials, key=lambda each: each.log_evidence).sky if trials else starts[0])
        self.operation_count += sum(each.operation_count for each in (*trials, best))
        return best

    def log_odds(self, trial: Linear) -> float:
        return trial.log_evidence - self.fit.log_evidence

    def new_number(self) -> int:
        self._numbered += 1
        return self._numbered


def take_census(scene: Scene, known: Sequence[Known], false_alarm_rate: float) -> Census:
    """The Earth, those of the known emitters that show, and every other that is significant."""
    threshold = float(np.log(len(scene.table.widths) / false_alarm_rate))
    census = Census(SpectrumScan(scene), fitted(Sky.empty(scene)), threshold)
    for each in known[: MOST_SOURCES // 2]:
        _add_known(census, each)
    spent, failures = ~scene.table.used, 0
    while len(census.fit.sky.sources) < MOST_SOURCES and failures < _MOST_FAILURES:
        if not (lead := census.scan.strongest(census.fit, spent, threshold)):
            break
        if not _add_unknown(census, lead):
            spent, failures = spent | lead.bands, failures + 1
    if census.fit.sky.sources:
        _try_without_earth(census)
    return census


def _try_without_earth(census: Census) -> None:
    """Antennas far apart, or on a cable, share no noise. A coherence of just 0 is no accident."""
    fit = census.fit
    if np.hypot(*fit.sky.values[EARTH]) < _NO_EARTH_SIGMAS * fit.sigma[EARTH].max():
        sky = replace(fit.sky, sigmas={**fit.sky.sigmas, EARTH: _NO_EARTH})
        trial = census.best_of([sky.changed({EARTH: np.zeros(2)})])
        if census.log_odds(trial) > _NO_EARTH_LOG_ODDS:
            census.fit = trial


def in_band(fit: Linear, number: int) -> Flags:
    """The bands in which a source has significant power."""
    key, inside = ("spectrum", number), fit.sky.sources[number].bands > 0
    # Each with the others held: the level of the whole may be in doubt where its shape is not.
    form = np.linalg.inv(fit.covariance[fit.columns[key], fit.columns[key]])
    sigma = fit.sky.sigmas[key] / np.sqrt(np.diag(form))
    is_clear = fit.sky.values[key] > _IN_BAND_SIGMAS * sigma
    inside[inside] = is_clear if len(sigma) > 1 else fit.sky.values[key] > 0
    return inside


def strength(sky: Sky, number: int) -> Floats:
    """A source's power in each look, in sigmas of that look's noise."""
    share = np.maximum(sky.arrivals[number].power * sky.scale, 0)
    return np.asarray(np.sqrt(np.sum(2 * sky.scene.table.values * share**2, axis=1)))


def apart_rad(sky: Sky, one: int, other: int) -> float:
    """The rms difference between two sources' phases, where both are loud."""
    first, second = sky.arrivals[one], sky.arrivals[other]
    weight = first.usual_level * second.usual_level
    return float(np.sqrt(np.average((first.phase_rad - second.phase_rad) ** 2, weights=weight)))


def _started(sky: Sky, number: int, source: Source, is_steady: bool = True) -> Sky:
    """With a new source, whose spectrum is read from the coherence along its phase."""
    table = sky.scene.table
    arrival = sky.with_source(number, source, 0 * source.bands).arrivals[number]
    others = sum(each.power * each.phasor for each in sky.arrivals.values())
    cross = table.coherence / sky.turn / sky.scale - others - sky.noise * sky.earth
    power, plain = (cross * arrival.phasor.conj()).real, 1 / sky.scale
    design = arrival.level[:, None, None] * arrival.slide * (table.share > 0)[..., None]
    design = (design / plain[..., None]).reshape(-1, len(source.bands))
    spectrum = np.linalg.lstsq(design, (power / plain).ravel(), rcond=1e-3)[0]
    trial = sky.with_source(number, source, np.maximum(spectrum, 0))
    if not is_steady:
        usual = trial.arrivals[number].power
        weight = table.values * sky.scale**2 * usual
        change = np.sum(weight * (power - usual), axis=1) / (np.sum(weight * usual, axis=1) + 1)
        sigma = max(float(np.sqrt(np.mean(change**2))), priors.FIRST_LEVEL_SIGMA)
        trial = trial.changed({(LEVEL, number): change})
        trial = replace(trial, sigmas={**trial.sigmas, (LEVEL, number): sigma})
    # Under a loud source the floor is a small difference, and the coherence gives it better.
    rest = plain - sum(each.power for each in trial.arrivals.values())
    size = np.minimum(np.abs(table.coherence), 0.999)
    floor = np.where(size > 0.5, plain * (1 - size), np.maximum(rest, plain / 4))
    floor = np.where(source.bands > 0, np.log(np.median(floor, axis=0)), sky.values[FLOOR])
    return trial.changed({FLOOR: floor})


def _afresh(sky: Sky) -> Sky:
    """If it has no source, without what the Earth and the gain took up of a missing one."""
    if sky.sources:
        return sky
    empty = Sky.empty(sky.scene)
    gain, rough = empty.shared(GAIN), sky.scene.table.gain_jumps
    # What jumps from look to look is the gain's. What swells may be the source's.
    if 3 * rough > gain.std():
        return empty
    calm = empty.changed({(GAIN, SHARED): 0 * gain})
    return replace(calm, sigmas={**calm.sigmas, (GAIN, SHARED): max(rough, 0.01)})


def _add_known(census: Census, known: Known) -> None:
    sky, number = _afresh(census.fit.sky), census.new_number()
    starts = [sky]
    if not sky.sources:
        offsets_rad = [0.0, 2.1, 4.2] if known.offset_rad is None else [known.offset_rad]
        starts = [sky.changed({OFFSET: np.array([each])}) for each in offsets_rad]
    trial = census.best_of([_started(each, number, known.source) for each in starts])
    if census.log_odds(trial) > 0:
        census.fit = trial
        _try_as_two(census, number)


def _add_unknown(census: Census, lead: Lead) -> bool:
    sky, number = _afresh(census.fit.sky), census.new_number()

    def started(start: Start) -> Sky:
        turned = sky if sky.sources else sky.changed({OFFSET: np.array([start.offset_rad])})
        return _started(turned, number, Source(start.place, lead.most_power), start.is_steady)

    trial = census.best_of([*map(started, lead.starts)])
    is_loud = strength(trial.sky, number).max() > _LEAST_TO_SPLIT
    is_hopeful = is_loud or census.log_odds(trial) > 0
    if is_hopeful and trial.sky.sigmas[SCATTER, number] > 3 * priors.LEAST_SCATTER_RAD:
        # From a poor start, the scatter takes up the phases, and the place stays wrong.
        offset_rad = float(sky.values[OFFSET][0]) if sky.sources else None
        again = census.best_of(
            [started(census.scan.following(trial.sky.arrivals[number], offset_rad))]
        )
        trial = max(trial, again, key=lambda each: each.log_evidence)
    # Two loud emitters far apart may fit worse as one than as none, so they are tried as two.
    before, census.fit = census.fit, trial
    if is_alone := _is_alone(trial.sky, number):
        _try_as_two(census, number)
    if -census.log_odds(before) > census.threshold * (1 if is_alone else _CLEAR) and _are_real(
        census.fit
    ):
        return True
    census.fit = before
    census.twins_rad.pop(number, None)
    return False


def _is_alone(sky: Sky, number: int) -> bool:
    """Whether a source has most of the power in its bands, and is no mere leftover of another."""
    own = sky.arrivals[number].power
    return bool(
        np.sum(own * sum(each.power for each in sky.arrivals.values())) < 2 * np.sum(own**2)
    )


def adds_power(fit: Linear, number: int) -> bool:
    """A source with less than none, or one that the others cancel, only mends their errors."""
    widths, own = fit.sky.scene.table.widths, in_band(fit, number)
    powers = {key: each.power.sum(axis=0) * widths for key, each in fit.sky.arrivals.items()}
    cancelled = -sum(np.minimum(each, 0) @ own for each in powers.values())
    return bool(powers[number].sum() > 0 and cancelled < powers[number] @ own / 4)


def _are_real(fit: Linear) -> bool:
    return all(adds_power(fit, n) for n, source in fit.sky.sources.items() if source.known is None)


def _mirrored(sky: Sky, number: int) -> Sky:
    """With one source on the other side of the ground track."""
    other = Place(mirrored_about(sky.scene.states, Place(sky.arrivals[number].place_m)))
    sources = {**sky.sources, number: replace(sky.sources[number], start=other)}
    return replace(sky, sources=sources).changed({("place", number): np.zeros(2)})


def _trimmed(fit: Linear, number: int) -> Sky:
    """With a source kept to its own bands, so that it cannot take up a third emitter's power."""
    sky, source = fit.sky, fit.sky.sources[number]
    spectrum = sky.arrivals[number].spectrum
    bands = source.bands * with_neighbours(spectrum > _LEAST_TWIN_SHARE * spectrum.max())
    key = "spectrum", number
    return replace(
        sky.changed({key: spectrum[bands > 0]}),
        sources={**sky.sources, number: replace(source, bands=bands)},
        sigmas={**sky.sigmas, key: bands[bands > 0]},
    )


def _paired(census: Census, sky: Sky, source: Source, numbers: tuple[int, int], near: Place) -> Sky:
    """With two more sources in one's bands, where a scan of all pairs of places puts them."""
    table, plain = sky.scene.table, 1 / sky.scale
    cross = table.coherence * plain / sky.turn - sum(
        a.power * a.phasor for a in sky.arrivals.values()
    )
    shape = np.std(cross, axis=0) * (source.bands > 0)
    pooled = cross @ (shape * table.widths) / (shape**2 @ table.widths)
    places, powers, offset_rad = census.scan.best_pair(pooled, near.ecef_m)
    if not sky.sources:
        sky = sky.changed({OFFSET: np.array([offset_rad])})
    for number, place, power in zip(numbers, places, powers, strict=True):
        sky = sky.with_source(number, Source(place, source.bands, is_twin=True), power * shape)
    incoherent = plain * (1 - np.minimum(np.abs(table.coherence), 0.999))
    rest = np.maximum(plain - sum(each.power for each in sky.arrivals.values()), incoherent / 3)
    floor = np.log(np.median(rest, axis=0))
    return sky.changed({FLOOR: np.where(source.bands > 0, floor, sky.values[FLOOR])})


def _shape_cost(fit: Linear, number: int) -> float:
    """What the evidence pays for a source's own spectrum. A twin may well share the other's."""
    own = fit.columns["spectrum", number]
    variances = np.linalg.eigvalsh(fit.covariance[own, own])[:-1]
    return float(np.sum(np.maximum(-np.log(np.maximum(variances, 1e-12)) - 1, 0)) / 2)


def _is_unstrained(fit: Linear, number: int) -> bool:
    """Whether one source fits with no help from any freedom that could stand in for a second."""
    sky = fit.sky
    keys = [
        (GAIN, SHARED),
        ("brightness", SHARED),
        *((n, number) for n in (SCATTER, LEVEL, "swell")),
    ]
    return bool(
        all(sky.sigmas[key] < _STRAIN * LEARNT_LIMITS[key[0]][0] for key in keys)
        and sky.sources[number].slack < _STRAIN * priors.LEAST_SLACK
        and np.abs(sky.values["loss", number]).max() < priors.COHERENCE_LOSS / 4
        and np.median(fit.weights.chi_square, axis=0).max() < USUAL_CHI_SQUARE
    )


def _try_as_two(census: Census, number: int) -> None:
    """Two emitters in one band pass for one between them, but for a little lost coherence."""
    sky = census.fit.sky
    source, arrival = sky.sources[number], sky.arrivals[number]
    if strength(sky, number).max() < _LEAST_TO_SPLIT or len(sky.sources) >= MOST_SOURCES:
        return
    if _is_unstrained(census.fit, number):
        return
    place, twin = Place(arrival.place_m), census.new_number()
    east_m, north_m, _ = place.axes @ sky.scene.states.velocity_ecef_m_s.mean(axis=0)
    half = np.abs(arrival.spectrum * arrival.level.sum() / arrival.usual_level.sum()) / 2
    rest = _afresh(sky.without(number)).changed({key: sky.values[key] for key in (OFFSET, FLOOR)})
    starts = (
        [] if source.known is not None else [_paired(census, rest, source, (number, twin), place)]
    )
    for turn_rad in np.arctan2(north_m, east_m) + _SPLIT_TURNS_RAD:
        step_m = _SPLIT_M * np.array([np.cos(turn_rad), np.sin(turn_rad), 0])
        one = replace(source, is_twin=True)
        if source.known is None:
            one = replace(one, start=place.moved(-step_m))
        else:
            step_m *= 2 * np.sign((place.ecef_m - source.start.ecef_m) @ (step_m @ place.axes) or 1)
        other = Source(place.moved(step_m), source.bands, is_twin=True)
        starts.append(rest.with_source(number, one, half).with_source(twin, other, half))
    trial = census.best_of(starts)
    if source.known is not None and census.log_odds(trial) > _CLEAR * census.threshold:
        # However odd the pair, it shows that one source is not the whole story.
        census.crowded.add(number)
    powers = np.array([trial.sky.total_power(each).sum() for each in (number, twin)])
    if powers.min() < _LEAST_TWIN_SHARE * powers.sum() or not _are_real(trial):
        return
    # With more coherence than the Earth has, a pair could imitate any one source.
    earths = [np.hypot(*each.values[EARTH]) for each in (sky, trial.sky)]
    if earths[1] > 1.2 * max(earths[0], MOST_EARTH):
        return
    if census.log_odds(trial) + _shape_cost(trial, twin) > -4 * census.threshold:
        trial = census.best_of([trial.sky, _mirrored(trial.sky, twin)])
    log_odds = census.log_odds(trial) + _shape_cost(trial, twin)
    are_apart = apart_rad(trial.sky, number, twin) > _LEAST_APART_RAD
    vaguest_m = max(trial.sigma["place", each].max() for each in (number, twin))
    # A second place that is sharply fixed is no accident, even if one source also fits.
    is_sharp = vaguest_m < _SPLIT_M / 2
    is_as_likely = census.log_odds(trial) > _DOUBTFUL_LOG_ODDS
    if are_apart and log_odds > census.threshold * (1 if vaguest_m < 2 * _SPLIT_M else _CLEAR):
        census.fit = trial
        if source.known is not None:
            census.crowded.discard(number)
            census.fit = census.best_of([_trimmed(trial, twin)])
            _try_as_two(census, number)
    elif source.known is not None:
        # Doubt alone matters only where it would move a fix, and Doppler holds this one in place.
        census.crowded |= {number} if log_odds > census.threshold else set()
    elif log_odds > census.threshold or (are_apart and (is_sharp or is_as_likely)):
        places_m = [trial.sky.arrivals[each].place_m for each in (number, twin)]
        phases_rad = sky.scene.phase_rad(sky.scene.sight(np.array([*places_m, place.ecef_m]))[0])
        census.twins_rad[number] = (phases_rad[:2] - phases_rad[2]).T
