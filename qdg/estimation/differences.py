"""What several satellites measured of one emitter at once. The emitter's oscillator cancels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qdg.arrays import Columns, Floats, Integers
from qdg.estimation import parameters as blocks
from qdg.estimation.measurements import MIN_LOOKS, Frequency, Hearing, Measurement
from qdg.estimation.noise import ClockNoise, NoiseModel, OscillatorNoise
from qdg.estimation.parameters import Parameter, Values
from qdg.estimation.priors import CLOCK_SIGMA_S, TUNING_DIFFERENCE
from qdg.receiver import LIGHT_M_S, ReceiverStates

# The looks of two satellites are the same if their readings lie within half a look.
_SAME_LOOK_S = 0.5
_NO_RATE_HZ_S = 1e4


def differences(
    one: ReceiverStates, other: ReceiverStates, places_m: Floats, carrier_hz: Floats | float
) -> tuple[Floats, Floats]:
    """The second satellite's range less the first's, and likewise its frequency."""
    ratio = other.doppler_ratio(places_m)
    # The second satellite moves on while the signal covers the extra path.
    range_m = (other.range_m(places_m) - one.range_m(places_m)) * (1 - ratio)
    return range_m, carrier_hz * (ratio - one.doppler_ratio(places_m))


def _named(block: str, pass_index: int) -> str:
    """Only the emitter's own block is the same for every satellite."""
    return block if block == blocks.EMITTER_VELOCITY else f"{block} of pass {pass_index}"


def _renamed(parameters: Sequence[Parameter], pass_index: int) -> list[Parameter]:
    return [replace(each, name=_named(each.name, pass_index)) for each in parameters]


def values_of(pass_index: int, values: Values) -> Values:
    """One satellite's blocks among a joint fit's, under their plain names."""
    ending = _named("", pass_index)
    return {
        name.removesuffix(ending): value
        for name, value in values.items()
        if name.endswith(ending) or name == blocks.EMITTER_VELOCITY
    }


@dataclass(frozen=True, eq=False)
class OfSatellite:
    """One satellite's own measurement, with its blocks kept apart from the others'."""

    measurement: Measurement
    pass_index: int

    @property
    def parameters(self) -> list[Parameter]:
        return _renamed(self.measurement.parameters, self.pass_index)

    @property
    def noise(self) -> NoiseModel:
        return self.measurement.noise

    @property
    def tells_sides(self) -> bool:
        return self.measurement.tells_sides

    def start(self, place_m: Floats) -> Values:
        values = self.measurement.start(place_m).items()
        return {_named(name, self.pass_index): value for name, value in values}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        return self.measurement.residuals(places_m, values_of(self.pass_index, values))


@dataclass(frozen=True, eq=False)
class PairReadings(Columns):
    """In each look, the second satellite's delay and frequency less the first's."""

    time_s: Floats
    delay_s: Floats
    sigma_s: Floats
    hz: Floats
    sigma_hz: Floats


@dataclass(frozen=True, eq=False)
class PairHearing:
    """Two satellites' readings of one emitter, and the geometry between the three."""

    pass_indices: tuple[int, int]
    hearings: tuple[Hearing, Hearing]
    readings: PairReadings
    timing_sigma_s: tuple[float, float]
    """As each satellite's acquisitions state it."""
    has_delays: bool
    false_delay_s: float = 0.0
    """How far all the delays together may be from the true ones, if the signal repeats."""

    @property
    def offset_sigma_s(self) -> float:
        """Of what is common to all the delays, as stated."""
        return math.hypot(*self.timing_sigma_s, CLOCK_SIGMA_S, CLOCK_SIGMA_S, self.false_delay_s)

    @property
    def parameters(self) -> list[Parameter]:
        sides = zip(self.hearings, self.pass_indices, strict=True)
        return [each for hearing, index in sides for each in _renamed(hearing.parameters, index)]

    def misses(self, places_m: Floats, values: Values) -> tuple[Floats, Floats]:
        """Measured less predicted, in metres and in hertz, with both offsets still in them."""
        one, other = (
            hearing.states_given(places_m[0], values_of(index, values))
            for hearing, index in zip(self.hearings, self.pass_indices, strict=True)
        )
        range_m, hz = differences(one, other, places_m, self.hearings[0].carrier_hz)
        readings, count = self.readings, len(self.readings.time_s)
        return LIGHT_M_S * readings.delay_s - range_m[:, :count], readings.hz - hz[:, :count]

    def misses_at(self, place_m: Floats, values: Values) -> tuple[Floats, Floats]:
        """`misses` for one estimate."""
        miss_m, miss_hz = self.misses(place_m[None], {k: each[None] for k, each in values.items()})
        return miss_m[0], miss_hz[0]


@dataclass(frozen=True, eq=False)
class TimeDifference:
    """Every pair's delays, as ranges, in order of time. Pairs share their satellites' clocks."""

    pairs: Sequence[PairHearing]
    tells_sides = True

    @property
    def parameters(self) -> list[Parameter]:
        return [each for pair in self.pairs for each in pair.parameters]

    @cached_property
    def _order(self) -> Integers:
        return np.argsort(np.concatenate([p.readings.time_s for p in self.pairs]), kind="stable")

    @cached_property
    def noise(self) -> ClockNoise:
        stated_s = {
            index: sigma_s
            for pair in self.pairs
            for index, sigma_s in zip(pair.pass_indices, pair.timing_sigma_s, strict=True)
        }
        signs = [
            [(each == pair.pass_indices[1]) - (each == pair.pass_indices[0]) for each in stated_s]
            for pair in self.pairs
            for _ in pair.readings.time_s
        ]
        readings = PairReadings.join([pair.readings for pair in self.pairs]).rows(self._order)
        clocks_s = np.hypot(CLOCK_SIGMA_S, list(stated_s.values()))
        return ClockNoise(
            readings.time_s,
            (LIGHT_M_S * readings.sigma_s) ** 2,
            np.array(signs, np.float64)[self._order],
            LIGHT_M_S * np.hypot(clocks_s, max(pair.false_delay_s for pair in self.pairs)),
            LIGHT_M_S * clocks_s.max(),
        )

    def start(self, place_m: Floats) -> Values:
        return {}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        return np.hstack([pair.misses(places_m, values)[0] for pair in self.pairs])[:, self._order]


@dataclass(frozen=True, eq=False)
class FrequencyDifference:
    """One pair's differences in frequency. As in `Frequency`, a row for a rate follows each."""

    pair: PairHearing
    tells_sides = True

    @property
    def _block(self) -> str:
        return "tuning between passes {} and {}".format(*self.pair.pass_indices)

    @property
    def parameters(self) -> list[Parameter]:
        sigma_hz = TUNING_DIFFERENCE * self.pair.hearings[0].carrier_hz
        return [Parameter.of(self._block, sigma_hz, 1.0), *self.pair.parameters]

    @cached_property
    def noise(self) -> OscillatorNoise:
        readings, hearing = self.pair.readings, self.pair.hearings[0]
        sigmas = np.column_stack([readings.sigma_hz, np.full(len(readings.hz), _NO_RATE_HZ_S)])
        kind = hearing.settings.receiver_oscillator
        return OscillatorNoise(readings.time_s, sigmas**2, hearing.carrier_hz, (kind, kind))

    def start(self, place_m: Floats) -> Values:
        return {self._block: np.median(self.pair.misses(place_m[None], {})[1], axis=1)}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        hz = self.pair.misses(places_m, values)[1] - values.get(self._block, 0.0)
        return np.stack([hz, np.zeros_like(hz)], axis=-1).reshape(len(places_m), -1)


def measured_together(pairs: Sequence[PairHearing]) -> list[Measurement]:
    """The sharpest first, since the fit averages over the first one's noise."""
    timed = [pair for pair in pairs if pair.has_delays]
    return [*([TimeDifference(timed)] if timed else []), *map(FrequencyDifference, pairs)]


@dataclass(frozen=True, eq=False)
class FrequencyBlend:
    """A weighted sum of several satellites' own frequencies, in the looks that all of them have."""

    parts: Sequence[OfSatellite]
    rows: Sequence[Integers]
    weights: Floats
    noise: OscillatorNoise
    tells_sides = True

    @property
    def parameters(self) -> list[Parameter]:
        return [each for part in self.parts for each in part.parameters]

    def start(self, place_m: Floats) -> Values:
        return {name: value for part in self.parts for name, value in part.start(place_m).items()}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        terms = zip(self.parts, self.rows, self.weights, strict=True)
        return np.asarray(sum(w * part.residuals(places_m, values)[:, r] for part, r, w in terms))


def mean_and_differences(own: dict[int, Frequency]) -> list[FrequencyBlend] | None:
    """Several satellites' frequencies, by pass, recast so that their errors are independent.

    The emitter's oscillator is in each of them, so it stays in the mean alone. Each difference is
    one satellite's from the mean of those before it. None if they have too few looks in common.
    """
    readings = [each.hearing.readings for each in own.values()]
    gaps_s = [np.abs(readings[0].time_s[:, None] - each.time_s) for each in readings]
    shared = np.all([gap_s.min(axis=1) < _SAME_LOOK_S for gap_s in gaps_s], axis=0)
    if np.count_nonzero(shared) < max(MIN_LOOKS, max(len(each.look) for each in readings) / 2):
        return None
    looks = [gap_s[shared].argmin(axis=1) for gap_s in gaps_s]
    rows = [np.column_stack([2 * each, 2 * each + 1]).ravel() for each in looks]
    variances = np.array([f.variances[at] for f, at in zip(own.values(), looks, strict=True)])
    parts = [OfSatellite(each, index) for index, each in own.items()]
    hearing = next(iter(own.values())).hearing
    emitter, receiver = hearing.settings.emitter_oscillator, hearing.settings.receiver_oscillator
    blends = []
    for count in range(len(parts)):
        weights = np.append(np.full(count, -1 / max(count, 1)), 1)
        if not count:
            weights = np.full(len(parts), 1 / len(parts))
        noise = OscillatorNoise(
            readings[0].time_s[shared],
            np.tensordot(weights**2, variances[: len(weights)], 1),
            hearing.carrier_hz,
            (receiver if count else emitter, receiver),
        )
        blends.append(FrequencyBlend(parts[: len(weights)], rows[: len(weights)], weights, noise))
    return blends
