"""From the edges of many looks to one Doppler curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Columns, Flags, Floats, Integers, best_of_each, robust_sigma, wrapped
from qdg.detection.edges.shape import match_edge
from qdg.detection.edges.table import Edges, HeardBand
from qdg.detection.pass_data import Curve, PassData
from qdg.estimation.fit import mirrored, quick_fit
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import MIN_LOOKS, Frequency, Hearing, Readings
from qdg.estimation.parameters import CARRIER
from qdg.problem import SearchSettings

LEAST_LOOKS = MIN_LOOKS + 3
"""Three more than the unknowns, since an edge has no rate that could bear a curve out."""
# An edge is no line, so its rate is taken from the curve, and given no weight.
_NO_RATE_SIGMA_HZ_S = 1e4
# On board an edge is found to a cell or so, and a soft one to a few percent of the band's width.
_GATE_CELLS, _GATE_WIDTHS = 2.5, 0.03
_OUTLIER_SIGMAS = 4.5
# The edges of one emitter part by less than this through a pass, whatever its power does to them.
# Those of two emitters 15 km apart part by more.
_SAME_CURVE_HZ = 100.0
# A neighbour pulls alike from look to look, so it bends a curve by about as much as each edge.
_PULL_SIGMAS = 3.0
# The χ² that three terms pass once in a thousand tries.
_TREND_CHI2 = 16.3
# The lines are followed only if a step between looks stays within half their spacing at this.
_SLIP_SIGMAS = 4.0
# What the window, the codec and the error of the spacing leave of a line's frequency.
_LINE_SIGMA_SHARE = 0.01


@dataclass(frozen=True, eq=False)
class Series(Columns):
    """A frequency at the middle of some looks."""

    look: Integers
    hz: Floats
    sigma_hz: Floats


@dataclass(frozen=True, eq=False)
class Course:
    """The steady emitter that fits a series best."""

    place_m: Floats
    carrier_hz: float
    curve: Curve

    def miss_hz(self, series: Series) -> Floats:
        return series.hz - self.curve.hz[series.look]


def hearing_of(data: PassData, series: Series, near: Course, settings: SearchSettings) -> Hearing:
    """With no phase and no power yet."""
    looks, each = data.looks.rows(series.look), np.ones(len(series.look))
    rate_hz_s = near.curve.rate_hz_s[series.look]
    readings = Readings(
        look=series.look,
        count=looks.frame_count,
        time_s=looks.time_s,
        half_span_s=looks.half_span_s,
        hz=series.hz,
        sigma_hz=np.hypot(series.sigma_hz, rate_hz_s * looks.timing_sigma_s),
        rate_hz_s=rate_hz_s,
        rate_sigma_hz_s=_NO_RATE_SIGMA_HZ_S * each,
        phase_rad=0 * each,
        phase_sigma_rad=np.inf * each,
        power=each,
    )
    return Hearing(data.receiver, readings, near.carrier_hz, near.place_m, settings)


def fit_course(data: PassData, series: Series, near: Course, settings: SearchSettings) -> Course:
    """On whichever side of the ground track fits better."""
    hearing, courses = hearing_of(data, series, near, settings), []
    for start_m in (near.place_m, mirrored(hearing, Place(near.place_m))):
        fix = quick_fit(Frequency(hearing), start_m)
        place_m, carrier_hz = fix.place.ecef_m, near.carrier_hz + float(fix.values[0][CARRIER][0])
        courses.append(Course(place_m, carrier_hz, data.doppler_curve(place_m, carrier_hz)))
    return min(courses, key=lambda each: np.sum((each.miss_hz(series) / series.sigma_hz) ** 2))


def coarse_series(edges: Edges, course: Course) -> Series:
    hz = edges.hz - course.curve.rate_hz_s[edges.look] * edges.delay_s
    return Series(edges.look, hz, edges.cell_hz / 2)


def gather(edges: Edges, eligible: Flags, course: Course, offset_hz: float = 0.0) -> Integers:
    """Each look's eligible edge that is nearest the curve plus an offset, within the gate."""
    miss_hz = np.abs(course.miss_hz(coarse_series(edges, course)) - offset_hz)
    gate_hz = _GATE_CELLS * edges.cell_hz + _GATE_WIDTHS * edges.width_hz
    return best_of_each(edges.look, np.flatnonzero(eligible & (miss_hz < gate_hz)), -miss_hz)


def opposite(edges: Edges, eligible: Flags, course: Course, is_upper: bool) -> Integers:
    """The most edges of the other kind that keep one distance from a curve, on its band's side."""
    miss_hz = course.miss_hz(coarse_series(edges, course))
    eligible = eligible & (edges.is_upper != is_upper) & ((miss_hz < 0) == is_upper)
    offsets_hz = np.unique(np.round(miss_hz[eligible] / edges.cell_hz[eligible]))
    offsets_hz = offsets_hz[np.argsort(np.abs(offsets_hz))] * edges.cell_hz.max()
    if not len(offsets_hz):
        return np.zeros(0, int)
    members = max((gather(edges, eligible, course, hz) for hz in offsets_hz), key=len)
    return gather(edges, eligible, course, float(np.median(miss_hz[members])))


def fine_series(data: PassData, heard: Sequence[HeardBand], own: Edges, course: Course) -> Series:
    """One edge through the pass, matched to its mean shape along a course."""
    rate_hz_s = course.curve.rate_hz_s[own.look]
    along_hz = course.curve.hz[own.look] + np.median(course.miss_hz(coarse_series(own, course)))
    shift_hz, sigma_hz = match_edge(
        [heard[number] for number in own.band],
        own,
        along_hz + rate_hz_s * own.delay_s,
        rate_hz_s * data.looks.half_span_s[own.look],
    )
    return Series(own.look, along_hz + shift_hz, sigma_hz)


def without_outliers(series: Series, course: Course) -> Series:
    miss_hz = course.miss_hz(series)
    sigmas = (miss_hz - np.median(miss_hz)) / series.sigma_hz
    return series.rows(np.abs(sigmas) < _OUTLIER_SIGMAS * max(robust_sigma(sigmas), 1))


def _trend(time_s: Floats, values: Floats, sigma: Floats) -> tuple[float, float, float]:
    """The rms and the χ² of the cubic that fits, and the scatter about it in sigmas."""
    cubic = np.polynomial.Polynomial.fit(time_s, values, 3, w=1 / sigma)(time_s)
    scatter = np.sqrt(np.sum(((values - cubic) / sigma) ** 2) / (len(values) - 4))
    cubic -= np.average(cubic, weights=sigma**-2)
    chi2 = np.sum((cubic / sigma) ** 2) / max(scatter, 0.5) ** 2
    return float(np.sqrt(np.average(cubic**2, weights=sigma**-2))), float(chi2), float(scatter)


def both_edges(
    data: PassData, one: Series, other: Series, course: Course, is_crowded: bool
) -> Series | None:
    """The two as one series at the first one's carrier, or None if they are two emitters'.

    It is the first alone if the two share few looks, or if a neighbour pulls at the other.
    """
    stretch = course.curve.hz[other.look] / course.carrier_hz
    common, here, there = np.intersect1d(one.look, other.look, return_indices=True)
    if len(common) < LEAST_LOOKS:
        return one
    width_hz = np.median((other.hz[there] - one.hz[here]) / stretch[there])
    other = replace(other, hz=other.hz - width_hz * stretch)
    sigma_hz = np.hypot(one.sigma_hz[here], other.sigma_hz[there])
    gap_hz = other.hz[there] - one.hz[here]
    trend_hz, chi2, scatter = _trend(data.looks.time_s[common], gap_hz, sigma_hz)
    if trend_hz > max(_SAME_CURVE_HZ, _PULL_SIGMAS * np.median(sigma_hz)) and chi2 > _TREND_CHI2:
        return None
    if is_crowded and chi2 > _TREND_CHI2:
        return one
    # One weight for each edge through the pass, so that what power does to both of them cancels.
    weights = [np.full(len(s.look), np.median(s.sigma_hz) ** -2.0) for s in (one, other)]
    look, place = np.unique(np.concatenate([one.look, other.look]), return_inverse=True)
    share = np.concatenate(weights)
    share /= np.bincount(place, share)[place]
    miss_hz = np.concatenate([course.miss_hz(one), course.miss_hz(other)])
    variance = np.bincount(place, (share * np.concatenate([one.sigma_hz, other.sigma_hz])) ** 2)
    hz = course.curve.hz[look] + np.bincount(place, share * miss_hz)
    return Series(look, hz, np.sqrt(variance) * max(scatter, 0.5))


def by_lines(
    data: PassData, heard: Sequence[HeardBand], edges: Series, course: Course
) -> Series | None:
    """The sharper series that a repeating signal's lines give, if they move with its edges.

    A line is known only modulo the spacing. The course of the edges tells which one it is.
    """
    combs = [each for each in heard if each.band.spacing_bins and each.look in edges.look]
    spacings_hz = np.array([each.band.spacing_bins * each.grid.bin_hz for each in combs])
    spacing_hz = float(np.median(spacings_hz)) if combs else 0.0
    alike = np.abs(spacings_hz - spacing_hz) < _LINE_SIGMA_SHARE * spacing_hz
    combs = [each for each, is_alike in zip(combs, alike, strict=True) if is_alike]
    if len(combs) < max(LEAST_LOOKS, 0.7 * len(edges.look)):
        return None
    look = np.array([each.look for each in combs])
    line_hz = np.array([each.grid.frequency_hz(each.band.line_index) for each in combs])
    beside_hz = line_hz - course.curve.at(look, np.array([each.frame_delay_s for each in combs]))
    turn_rad = 2 * np.pi * (beside_hz - beside_hz[0]) / spacing_hz
    if _SLIP_SIGMAS * np.sqrt(np.mean(wrapped(np.diff(turn_rad)) ** 2)) > np.pi:
        return None
    miss_hz = np.unwrap(wrapped(turn_rad)) * spacing_hz / (2 * np.pi)
    same = edges.rows(np.isin(edges.look, look))
    gap_hz = course.miss_hz(same) - miss_hz
    if _trend(data.looks.time_s[look], gap_hz, same.sigma_hz)[1] > _TREND_CHI2:
        return None
    hz = course.curve.hz[look] + miss_hz + np.median(gap_hz)
    return Series(look, hz, np.full(len(look), _LINE_SIGMA_SHARE * spacing_hz))
