"""Sums the peaks of every look over position, as QDG sums its bins.

The two oscillators differ by tens of kilohertz, and the two clocks by an unknown time. Both cancel
against one peak, the seed, which is supposed to be the emitter's. Each cell of the ground then
predicts every other look. The cells that best explain the peaks are quartered, again and again.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qdg.arrays import Flags, Floats, Integers, first_at_least
from qdg.detection.cross_ambiguity.surface import LEAST_POWER, Peaks
from qdg.detection.footprint import Cells, footprint
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG
from qdg.geodesy import to_geodetic, unit
from qdg.jit import kernel
from qdg.receiver import LIGHT_M_S, ReceiverStates, Vector, dot, row, sight
from qdg.terrain import Terrain

GATE_SIGMAS = 3.5
WANDER = 1.3e-8
"""Between two looks, of the difference of two receivers: twice the paper's 8 Hz at L5."""
# Two plain crystals, each warming by two degrees an hour.
DRIFT_PER_S = 8e-10

_FIRST_CELL_M = 128e3
# Smaller cells than this feel the height of the ground.
_FLAT_CELL_M = 5e3
# A look in which the emitter is in sight shows its peak with this chance.
_HEARD_CHANCE = 0.5
# Beyond this power a peak is surely some signal's, and more power makes it little surer to be
# this one's. So no two or three looks can make an emitter.
_SURE_POWER = 15.0
# The rms distance across a square is 0.29 of its side, and a Gaussian must cover its corners.
_CELL_SIGMA = 0.4
_LOWEST_SINE = math.sin(math.radians(LOWEST_ELEVATION_DEG))


class _Looks(NamedTuple):
    positions_m: Floats
    velocities_m_s: Floats
    """Both shaped (2, looks, 3)."""
    hz_per_m_s: Floats
    slack_hz: Floats
    window_m: Floats
    bounds: Integers
    """Where each look's peaks begin."""
    widest_hz: Floats


class _Votes(NamedTuple):
    range_m: Floats
    hz: Floats
    sigma_m: Floats
    sigma_hz: Floats
    weight: Floats
    """The odds of a signal, times the area of a cell."""


@dataclass(frozen=True)
class Trust:
    """What a search supposes of the clocks."""

    offset_m: float
    """How far the seed's own delay may be off. Infinite also allows for a false delay."""
    jitter_m: float
    """How far each look's delay may stray. Infinite leaves the frequencies alone to vote."""
    beam: int
    """How many cells are followed at each size."""


@dataclass(frozen=True, eq=False)
class Candidate:
    place_m: Floats
    log_odds: float
    """Against noise, after allowing for every place that was tried."""
    peaks: Integers
    """At most one of each look, the seed among them."""
    trust: Trust


class Ballot:
    """The geometry of one pair's looks, over which any set of peaks may vote."""

    def __init__(
        self,
        states: tuple[ReceiverStates, ReceiverStates],
        carrier_hz: Floats,
        reach_s: Floats,
        terrain: Terrain,
    ) -> None:
        self._times_s, self._terrain = states[0].times_s, terrain
        self._positions_m = np.stack([each.position_ecef_m for each in states])
        self._velocities_m_s = np.stack([each.velocity_ecef_m_s for each in states])
        self._carrier_hz, self._window_m = carrier_hz, 2 * LIGHT_M_S * reach_s
        self.operation_count = 0

    @cached_property
    def _footprint(self) -> tuple[Cells, Floats]:
        cells = footprint(self._positions_m[0], _FIRST_CELL_M)
        return cells, cells.centres_ecef_m()

    def best_place(self, peaks: Peaks, voters: Flags, seed: int, trust: Trust) -> Candidate | None:
        """`peaks` are in order of look, then frequency. The seed is one of the voters."""
        own, numbers = peaks.rows(voters), np.flatnonzero(voters)
        looks, votes = self._lay_out(own, int(peaks.look[seed]))
        at, clock = int(np.searchsorted(numbers, seed)), (trust.offset_m, trust.jitter_m)
        anchor = at, int(peaks.look[seed])
        # No finer than a delay's error, which a baseline turns into ten times as much ground.
        finest_m = min(math.hypot(votes.sigma_m[at], trust.jitter_m), _FLAT_CELL_M / 2) * 4
        cells, centres_m = self._footprint
        tried = len(cells)
        chosen = np.empty(len(self._times_s), np.int64)
        while True:
            scores = _scores(centres_m, cells.size_m, looks, votes, *anchor, *clock, chosen)
            self.operation_count += 100 * len(cells) * len(self._times_s)
            best = np.argsort(-scores)[: min(trust.beam, np.count_nonzero(scores > -np.inf))]
            if not len(best):
                return None
            if cells.size_m < finest_m:
                break
            cells, tried = cells.quartered(best), 4 * tried
            centres_m = self._on_the_ground(cells)
        _scores(centres_m[best[:1]], cells.size_m, looks, votes, *anchor, *clock, chosen)
        log_odds = scores[best[0]] - math.log(tried)
        return Candidate(centres_m[best[0]], log_odds, numbers[chosen[chosen >= 0]], trust)

    def _on_the_ground(self, cells: Cells) -> Floats:
        centres_m = cells.centres_ecef_m()
        if cells.size_m < _FLAT_CELL_M:
            heights_m = self._terrain.height_m(*to_geodetic(centres_m)[:2])
            centres_m += heights_m[:, None] * unit(centres_m)
        return centres_m

    def _lay_out(self, peaks: Peaks, seed_look: int) -> tuple[_Looks, _Votes]:
        # These odds average one over noise, since e^z/z² weighs its density e^−z.
        power = np.minimum(peaks.power, _SURE_POWER)
        odds = LEAST_POWER * np.exp(power) / power**2 * peaks.power / power
        cell_m, sigma_cells = LIGHT_M_S * peaks.cell_s, peaks.sigma_cells
        sigma_hz = sigma_cells * peaks.cell_hz
        weight = odds * cell_m * peaks.cell_hz / (2 * np.pi)
        since_s = self._times_s - self._times_s[seed_look]
        widest_hz = np.zeros(len(since_s))
        widest_hz[peaks.look] = peaks.cell_hz / 4
        looks = _Looks(
            self._positions_m,
            self._velocities_m_s,
            self._carrier_hz / LIGHT_M_S,
            self._carrier_hz * np.hypot(WANDER, DRIFT_PER_S * since_s),
            self._window_m,
            np.searchsorted(peaks.look, np.arange(len(since_s) + 1)),
            widest_hz,
        )
        range_m = LIGHT_M_S * peaks.delay_s
        return looks, _Votes(range_m, peaks.hz, sigma_cells * cell_m, sigma_hz, weight)


@kernel
def _blend(a: Vector, share_a: float, b: Vector, share_b: float) -> Vector:
    return (
        a[0] * share_a + b[0] * share_b,
        a[1] * share_a + b[1] * share_b,
        a[2] * share_a + b[2] * share_b,
    )


@kernel
def _level_length(slope: Vector, up: Vector) -> float:
    return math.sqrt(max(dot(slope, slope) - dot(slope, up) ** 2, 0.0))


@kernel
def _differences(
    positions_m: Floats, velocities_m_s: Floats, look: int, place_m: Vector, up: Vector
) -> tuple[bool, float, Vector, float, Vector]:
    """Whether both see a place; the differences in range and closing speed, each with its slope."""
    one, one_m = sight(row(positions_m[0], look), place_m)
    other, other_m = sight(row(positions_m[1], look), place_m)
    ours, theirs = row(velocities_m_s[0], look), row(velocities_m_s[1], look)
    our_m_s, their_m_s = dot(one, ours), dot(other, theirs)
    turning = _blend(
        _blend(theirs, 1.0, other, -their_m_s),
        1 / other_m,
        _blend(ours, 1.0, one, -our_m_s),
        -1 / one_m,
    )
    seen = max(dot(one, up), dot(other, up)) < -_LOWEST_SINE
    return seen, other_m - one_m, _blend(other, 1.0, one, -1.0), their_m_s - our_m_s, turning


@kernel
def _scores(
    places_m: Floats,
    size_m: float,
    looks: _Looks,
    votes: _Votes,
    seed: int,
    seed_look: int,
    offset_m: float,
    jitter_m: float,
    chosen: Integers,
) -> Floats:
    """Each cell's log odds against noise. `chosen` gets the last cell's peak of each look."""
    scores, blur_m = np.full(len(places_m), -np.inf), _CELL_SIGMA * size_m
    positions_m, velocities_m_s, bounds = looks.positions_m, looks.velocities_m_s, looks.bounds
    all_hz, all_m, weight, own_hz, own_m = (
        votes.hz,
        votes.range_m,
        votes.weight,
        votes.sigma_hz,
        votes.sigma_m,
    )
    for cell in range(len(places_m)):
        place_m = row(places_m, cell)
        up = sight((0.0, 0.0, 0.0), place_m)[0]
        seen, seed_m, seed_slope, seed_m_s, seed_turning = _differences(
            positions_m, velocities_m_s, seed_look, place_m, up
        )
        clock_m = all_m[seed] - seed_m
        room_m = math.hypot(blur_m * _level_length(seed_slope, up), offset_m + own_m[seed])
        if not seen or abs(clock_m) > GATE_SIGMAS * room_m:
            continue
        tuning_hz, score = all_hz[seed] - seed_m_s * looks.hz_per_m_s[seed_look], 0.0
        for look in range(len(chosen)):
            chosen[look] = seed if look == seed_look else -1
            seen, range_m, slope, closing_m_s, turning = _differences(
                positions_m, velocities_m_s, look, place_m, up
            )
            if look == seed_look or not seen:
                continue
            hz = tuning_hz + closing_m_s * looks.hz_per_m_s[look]
            spread_hz = blur_m * _level_length(_blend(turning, 1.0, seed_turning, -1.0), up)
            spread_hz2 = (spread_hz * looks.hz_per_m_s[look]) ** 2 + looks.slack_hz[look] ** 2
            spread_hz2 += own_hz[seed] ** 2
            spread_m = blur_m * _level_length(_blend(slope, 1.0, seed_slope, -1.0), up)
            spread_m2 = spread_m**2 + jitter_m**2 + own_m[seed] ** 2
            gate_hz = GATE_SIGMAS * math.sqrt(spread_hz2 + looks.widest_hz[look] ** 2)
            end = bounds[look + 1]
            at = first_at_least(all_hz, bounds[look], end, hz - gate_hz)
            total = best = 0.0
            while at < end and all_hz[at] < hz + gate_hz:
                variance_m2 = spread_m2 + own_m[at] ** 2
                miss_2 = (all_m[at] - clock_m - range_m) ** 2
                if miss_2 < GATE_SIGMAS**2 * variance_m2:
                    variance_hz2 = spread_hz2 + own_hz[at] ** 2
                    chi_square = miss_2 / variance_m2 + (all_hz[at] - hz) ** 2 / variance_hz2
                    if jitter_m == np.inf:
                        variance_m2 = looks.window_m[look] ** 2 / (2 * np.pi)
                    odds = weight[at] * math.exp(-chi_square / 2)
                    odds /= math.sqrt(variance_m2 * variance_hz2)
                    total += odds
                    if odds > max(best, 1.0):
                        best, chosen[look] = odds, at
                at += 1
            score += math.log(1 - _HEARD_CHANCE + _HEARD_CHANCE * total)
        scores[cell] = score
    return scores
