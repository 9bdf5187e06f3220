"""The detector of slow sweeps and narrow noise, by the Doppler of their spectrum's edges.

Each edge is followed by itself, since two signals may overlap, or a filter may cut one off. The
band's other edge joins in if it keeps to the same curve.
"""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from qdg.arrays import Flags, Integers
from qdg.compression.narrow_bands import DOPPLER_SPAN, MOST_BANDS
from qdg.detection.detection import Detection, DetectorResult, carrier_window_hz
from qdg.detection.diagnostics import PHASE_BELIES_PLACE
from qdg.detection.doppler.hough import FIRST_CELL_M, LEAST_SCORE, Voters, vote
from qdg.detection.edges import tracking
from qdg.detection.edges.description import describe
from qdg.detection.edges.leftovers import is_lobe
from qdg.detection.edges.table import Edges, HeardBand, edges_of, heard_bands
from qdg.detection.edges.tracking import LEAST_LOOKS, Course, Series
from qdg.detection.footprint import footprint
from qdg.detection.intermodulation import LEAST_PRODUCT_LOSS
from qdg.detection.pass_data import PassData
from qdg.estimation.measurements import MIN_LOOKS, PhaseDifference
from qdg.problem import SearchSettings

# The weight of a tracklet that is surely a signal. The strongest edge gets a tenth more.
_VOTE = 10.0
# A band that stands still, such as the passband's own, fits a place far ahead on the track.
_LEAST_RUN_CELLS, _LEAST_RUN_SIGMAS = 4.0, 12.0
# Well beyond both the paper's oscillator and the edges' own noise.
_ROUGH_HZ, _ROUGH_SIGMAS = 50.0, 2.5
_OPERATIONS_A_LOOK = 3_000_000


def detect_edges(
    data: PassData, known: Collection[Detection], settings: SearchSettings, false_alarm_rate: float
) -> Iterator[DetectorResult]:
    """Each band whose edges follow a Doppler curve, and last the cost of those that do not."""
    if not (heard := [b for b in heard_bands(data) if not any(is_lobe(k, b) for k in known)]):
        return
    edges, operations = edges_of(heard), 0
    free, found = np.ones(len(edges.hz), bool), list[Detection]()
    for _ in range(4 * MOST_BANDS):
        sides = (free & (edges.is_upper == is_upper) for is_upper in (False, True))
        side = max(sides, key=lambda each: len(set(edges.look[each])))
        if len(set(edges.look[side])) < LEAST_LOOKS:
            break
        course, cost = _best_course(data, edges.rows(side), settings)
        members = tracking.gather(edges, side, course) if course else np.zeros(0, int)
        operations += cost + _OPERATIONS_A_LOOK * len(members)
        if len(members) and np.ptp(edges.hz[members]) < _LEAST_RUN_CELLS * edges.cell_hz.max():
            free[members] = False
            continue
        if not course or not (
            coarse := _track(data, edges, side, members, course, settings, false_alarm_rate)
        ):
            # No other curve has more votes. But one that most looks voted for may hide an equal.
            is_crowd = 2 * len(members) < len(set(edges.look[side]))
            free[side if is_crowd else members] = False
            continue
        members, course = coarse
        others = tracking.opposite(edges, free, course, bool(edges.is_upper[members[0]]))
        pair = [members, others] if len(others) >= LEAST_LOOKS else [members]
        pair.sort(key=lambda each: _crowding(heard, edges.rows(each)))
        used = [edges.rows(each) for each in pair]
        series, course, has_both = _follow(data, heard, used, course, settings)
        used = used if has_both else used[:1]
        free[np.concatenate(pair[: len(used)])] = False
        if len(series.look) < LEAST_LOOKS or _is_tangled(heard, used[0], series, course):
            continue
        detection, warnings = describe(data, heard, used, series, course, settings)
        peaks = _explained(data, [heard[number] for number in set(Edges.join(used).band)])
        if warnings and any(_outweighs(each, detection) for each in found):
            reason = PHASE_BELIES_PLACE
            yield DetectorResult(operations, peaks, reason=reason, is_artefact=True)
        else:
            found.append(detection)
            yield DetectorResult(operations, peaks, detection, warnings=warnings)
        operations = 0
    yield DetectorResult(operations)


def _track(
    data: PassData,
    edges: Edges,
    eligible: Flags,
    members: Integers,
    course: Course,
    settings: SearchSettings,
    false_alarm_rate: float,
) -> tuple[Integers, Course] | None:
    """The edges along one steady emitter's curve, by fitting and gathering in turn."""
    for _ in range(2):
        if len(members) < LEAST_LOOKS:
            return None
        coarse = tracking.coarse_series(edges.rows(members), course)
        course = tracking.fit_course(data, coarse, course, settings)
        members = tracking.gather(edges, eligible & data.sees(course.place_m)[edges.look], course)
    if len(members) < LEAST_LOOKS:
        return None
    coarse = tracking.coarse_series(edges.rows(members), course)
    if np.ptp(coarse.hz) < _LEAST_RUN_SIGMAS * np.std(course.miss_hz(coarse)):
        return None
    is_chance = _chance(edges, eligible, members, course) > false_alarm_rate
    return None if is_chance else (members, course)


def _best_course(
    data: PassData, edges: Edges, settings: SearchSettings
) -> tuple[Course | None, int]:
    """The curve on which most of these edges agree, and the operations spent."""
    cells = footprint(data.states.position_ecef_m, FIRST_CELL_M, settings.region)
    if not len(cells):
        return None, 0
    bounds = np.searchsorted(edges.look, np.arange(data.look_count + 1))
    weight = _VOTE * (1 + edges.excess / (edges.excess.max() + 1) / 10)
    voters = Voters(bounds, edges.hz, 0 * weight, np.inf * weight, weight)
    band_hz = carrier_window_hz(edges.hz.min())[0], carrier_window_hz(edges.hz.max())[1]
    best = vote(data, cells, band_hz, voters)
    curve = data.doppler_curve(best.position_ecef_m, best.carrier_hz)
    course = Course(best.position_ecef_m, best.carrier_hz, curve)
    return course if best.score >= LEAST_SCORE else None, best.operation_count


def _chance(edges: Edges, eligible: Flags, members: Integers, course: Course) -> float:
    """That so many edges would lie so near some curve, had they been strewn at random."""
    miss_hz = np.abs(course.miss_hz(tracking.coarse_series(edges, course)))
    span_hz = DOPPLER_SPAN * course.carrier_hz
    share = max(2 * miss_hz[members].max(), edges.cell_hz.max()) / span_hz
    rivals = np.bincount(edges.look[eligible & (miss_hz < span_hz / 2)])
    hit_counts = np.ones(1)
    for chance in -np.expm1(-share * rivals):
        hit_counts = np.convolve(hit_counts, [1 - chance, chance])
    # A place and a carrier can be fitted to any three frequencies.
    return float(hit_counts[len(members) :].sum() / share**MIN_LOOKS)


def _follow(
    data: PassData,
    heard: Sequence[HeardBand],
    sides: Sequence[Edges],
    course: Course,
    settings: SearchSettings,
) -> tuple[Series, Course, bool]:
    """The finest series that one or two edges give, its course, and whether it is of both."""
    is_crowded = _crowding(heard, sides[-1]) > _crowding(heard, sides[0])
    # The mean shape is sharper along a better course, so the match is made twice.
    for _ in range(2):
        series, *other = (
            tracking.without_outliers(tracking.fine_series(data, heard, each, course), course)
            for each in sides
        )
        both = tracking.both_edges(data, series, other[0], course, is_crowded) if other else None
        series = both or series
        if len(series.look) >= LEAST_LOOKS:
            course = tracking.fit_course(data, series, course, settings)
    lines = tracking.by_lines(data, [heard[number] for number in sides[0].band], series, course)
    return lines or series, course, both is not None


def _is_tangled(heard: Sequence[HeardBand], own: Edges, series: Series, course: Course) -> bool:
    """Whether a rough series lies among overlapping signals, and so may be strung from several."""
    overlapping = {
        each.look
        for each in heard
        if not all(each.band.clear)
        and np.any((own.look == each.look) & (np.abs(each.edges_hz.mean() - own.hz) < own.width_hz))
    }
    allowed_hz = np.maximum(_ROUGH_SIGMAS * series.sigma_hz, _ROUGH_HZ)
    is_rough = np.std(course.miss_hz(series) / allowed_hz) > 1
    return bool(is_rough) and len(overlapping) >= MIN_LOOKS


def _crowding(heard: Sequence[HeardBand], side: Edges) -> float:
    """The power just beyond an edge, in whole octaves: zero unless another signal is there."""
    bands, step = [heard[number].band for number in side.band], -1 if side.is_upper[0] else 1
    beyond = [each.power[::step][max(each.skirt_steps - 3, 0)] for each in bands]
    return float(np.rint(np.mean(np.log2(beyond))))


def _outweighs(stronger: Detection, found: Detection) -> bool:
    has_phase = stronger.measured.find(PhaseDifference) is not None
    return has_phase and stronger.power > LEAST_PRODUCT_LOSS * found.power


def _explained(data: PassData, own: Sequence[HeardBand]) -> Flags:
    explained = np.zeros_like(data.free)
    for each in own:
        near = data.free_between(each.look, *each.bounds_hz[[0, -1]])
        index = (data.peaks.hz[near] - each.grid.center_hz) / each.grid.bin_hz
        explained[near] |= each.band.explains(index, data.peaks.power[near])
    return explained
