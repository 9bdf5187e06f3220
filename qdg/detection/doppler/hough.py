"""The Hough search for a place and a carrier, from coarse to fine.

In each cell, every tracklet with the right Doppler rate votes for the carrier that it implies
there. The tolerance is what the Doppler can change within the cell, so no cell steps over the peak.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Flags, Floats, Integers, first_at_least
from qdg.compression.ranking import rank_within
from qdg.detection.footprint import Cells
from qdg.detection.pass_data import PassData
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG, MIN_LOOKS
from qdg.geodesy import MEAN_RADIUS_M
from qdg.jit import kernel, map_threads, thread_count
from qdg.receiver import LIGHT_M_S, doppler_factor, dot, row, sight

FIRST_CELL_M = 48e3
"""A tenth of the nearest range, so that the Doppler is about linear within a cell."""
WANDER_ALLOWANCE_HZ = 30.0
RATE_ALLOWANCE_HZ_S = 15.0
"""Four times the wander of the paper's receiver. A worse oscillator is found in part of a pass."""
_MOST_WEIGHT = 10.0
LEAST_SCORE = _MOST_WEIGHT * MIN_LOOKS / 2
"""No line that scores less could pass the test of significance."""
# Tracking takes over from here: such a cell is within its first gate.
_LAST_CELL_M = 3e3
_BEAM = 500
# Unsigned, which spares each index the test for counting from the end.
_NONE, _BARS = np.uint64(0), np.uint64(3)
_LOWEST_SINE = float(np.sin(np.radians(LOWEST_ELEVATION_DEG - 1)))


class Motion(NamedTuple):
    position_m: Floats
    velocity_m_s: Floats
    acceleration_m_s2: Floats


class Voters(NamedTuple):
    """Tracklets in order of look, then frequency. Look l owns `bounds[l]` to `bounds[l + 1]`."""

    bounds: Integers
    hz: Floats
    rate_hz_s: Floats
    rate_slack_hz_s: Floats
    weight: Floats


@dataclass(frozen=True, eq=False)
class Candidate:
    position_ecef_m: Floats
    carrier_hz: float
    score: float
    operation_count: int


def tally(
    cells_m: Floats, reach_m: float, windows_hz: Floats, motion: Motion, voters: Voters
) -> Floats:
    """For each cell: the best score, its carrier within the cell's window, and the tolerance.

    A score adds the heaviest voter of each look within three tolerances of carrier.
    """
    bars = np.zeros((2, int(np.ptp(windows_hz, axis=1).max() / WANDER_ALLOWANCE_HZ) + 4))
    votes = np.empty((2, len(voters.hz) + 1), np.uint64)
    looks, best = np.empty((3, len(motion.position_m))), np.empty((len(cells_m), 3))
    count_votes(cells_m, reach_m, windows_hz, motion, voters, (*looks, *bars, *votes), best)
    return best


@kernel
def count_votes(
    cells_m: Floats,
    reach_m: float,
    windows_hz: Floats,
    motion: Motion,
    voters: Voters,
    work: tuple[NDArray[Any], ...],
    best: Floats,
) -> None:
    """Which voters fit a cell is as good as random, so no branch depends on it."""
    bounds, hz, rate_hz_s, rate_slack_hz_s, weight = voters
    position_m, velocity_m_s, acceleration_m_s2 = motion
    stretch, rate, rate_slack, score, of_look, voter, first_bar = work
    for cell in range(len(cells_m)):
        low_hz, high_hz = windows_hz[cell, 0], windows_hz[cell, 1]
        place_m, turning = row(cells_m, cell), 0.0
        for look in range(len(stretch)):
            own_m_s = row(velocity_m_s, look)
            toward, range_m = sight(row(position_m, look), place_m)
            if -dot(toward, place_m) < _LOWEST_SINE * MEAN_RADIUS_M:
                stretch[look] = 0.0
                continue
            speed_2, per_range_2 = dot(own_m_s, own_m_s), 1 / (range_m * range_m)
            across_2 = speed_2 - dot(toward, own_m_s) * dot(toward, own_m_s)
            pull = dot(toward, row(acceleration_m_s2, look))
            stretch[look] = doppler_factor(toward, own_m_s)
            rate[look] = (pull - across_2 / range_m) / LIGHT_M_S
            # The rate's gradient over the ground is at most 2/√3 of v²/(c·r²), and more nearer by.
            rate_slack[look] = 1.3 * speed_2 * per_range_2 * reach_m / LIGHT_M_S
            turning = max(turning, across_2 * per_range_2)
        tolerance_hz = WANDER_ALLOWANCE_HZ + high_hz * math.sqrt(turning) * reach_m / LIGHT_M_S
        top_score, top_bar, count = 0.0, _NONE, _NONE
        for look in range(len(stretch)):
            factor, first, end = stretch[look], bounds[look], bounds[look + 1]
            if factor == 0 or first == end:
                continue
            if hz[first] < low_hz * factor or hz[end - 1] > high_hz * factor:
                first = first_at_least(hz, first, end, low_hz * factor)
                end = first_at_least(hz, first, end, high_hz * factor)
            before, own_rate, own_slack = count, rate[look], rate_slack[look]
            for i in range(np.uint64(first), np.uint64(end)):
                voter[count], slack_hz_s = i, hz[i] * own_slack + rate_slack_hz_s[i]
                count += np.uint64(abs(rate_hz_s[i] - hz[i] * own_rate) <= slack_hz_s)
            for n in range(before, count):
                first_bar[n] = max(int((hz[voter[n]] / factor - low_hz) / tolerance_hz), 0)
                for step in range(_NONE, _BARS):
                    bar = first_bar[n] + step
                    heaviest = max(of_look[bar], weight[voter[n]])
                    score[bar] += heaviest - of_look[bar]
                    of_look[bar] = heaviest
                    if score[bar] > top_score:
                        top_score, top_bar = score[bar], bar
            for n in range(before, count):
                for step in range(_NONE, _BARS):
                    of_look[first_bar[n] + step] = 0.0
        for n in range(count):
            for step in range(_NONE, _BARS):
                score[first_bar[n] + step] = 0.0
        best[cell, 0], best[cell, 1] = top_score, low_hz + (top_bar - 0.5) * tolerance_hz
        best[cell, 2] = tolerance_hz


def motion_of(data: PassData) -> Motion:
    before, after = np.split(data.span_states.velocity_ecef_m_s, 2)
    acceleration = (after - before) / (2 * data.looks.half_span_s[:, None])
    parts = data.states.position_ecef_m, data.states.velocity_ecef_m_s, acceleration
    return Motion(*map(np.ascontiguousarray, parts))


def voters_of(data: PassData, eligible: Flags, most_a_look: int) -> Voters:
    """The likeliest eligible tracklets of each look. Doppler never rises, so none that do."""
    slack_hz_s = RATE_ALLOWANCE_HZ_S + 3 * data.tracklets.rate_sigma_hz_s
    chosen = np.flatnonzero(eligible & (data.tracklets.rate_hz_s < slack_hz_s))
    rank = rank_within(data.tracklets.look[chosen], -data.tracklets.evidence[chosen])
    chosen = chosen[rank < most_a_look]
    chosen = chosen[np.lexsort((data.tracklets.hz[chosen], data.tracklets.look[chosen]))]
    own = data.tracklets.rows(chosen)
    # One look proves little however strong it is. Power only breaks ties, strongest first.
    weight = np.clip(own.evidence + _MOST_WEIGHT / 2, _MOST_WEIGHT / 20, _MOST_WEIGHT)
    weight += np.log1p(own.power) * own.solid * _MOST_WEIGHT / 50
    bounds = np.searchsorted(own.look, np.arange(data.look_count + 1))
    return Voters(bounds, own.hz, own.rate_hz_s, slack_hz_s[chosen], weight)


def _tally_on_all_cores(cells: Cells, windows_hz: Floats, motion: Motion, voters: Voters) -> Floats:
    centres_m, reach_m = cells.centres_ecef_m(), cells.size_m / np.sqrt(2)
    shares = np.array_split(np.arange(len(cells)), min(thread_count(), len(cells)))
    return np.concatenate(
        map_threads(lambda s: tally(centres_m[s], reach_m, windows_hz[s], motion, voters), shares)
    )


def vote(data: PassData, cells: Cells, band_hz: tuple[float, float], voters: Voters) -> Candidate:
    """The place, to a few kilometres, and the carrier on which most tracklets agree."""
    motion = motion_of(data)
    windows_hz = np.tile(band_hz, (len(cells), 1))
    operations = len(cells) * 8 * len(voters.hz)
    while True:
        score, carrier_hz, tolerance_hz = _tally_on_all_cores(cells, windows_hz, motion, voters).T
        operations += len(cells) * 60 * data.look_count
        beam = np.argsort(-score, kind="stable")[:_BEAM]
        best = beam[0]
        # Finer cells can only score less.
        if cells.size_m <= _LAST_CELL_M or score[best] < LEAST_SCORE:
            place_m = cells.centres_ecef_m()[best]
            return Candidate(place_m, float(carrier_hz[best]), float(score[best]), operations)
        beam = beam[score[beam] >= max(LEAST_SCORE, score[best] / 2)]
        cells = cells.quartered(beam)
        around_hz = carrier_hz[beam, None] + tolerance_hz[beam, None] * np.array([-3, 3])
        windows_hz = np.repeat(around_hz, 4, axis=0)
