"""Where a power spectrum rises above its floor over more than a line's width.

The floor is the spectrum's morphological opening: all that is left once every hump narrower than
some span is cut off. It follows any slope, filter edge or wider signal.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from qdg.arrays import Flags, Floats

LEAST_CELLS = 3
"""A line touches two cells at most."""
# A line stands this far above the cells around it. The horns of a triangular sweep do not.
_LINE_RATIO = 2.0
# Noise reaches the first once in 10⁹ tries. A hump ends where it falls below the second.
_FOUND_SIGMAS, _END_SIGMAS = 6.0, 1.5
RIPPLE = 0.12
"""A receiver's passband ripples by about half a decibel."""
# The overlap of Hann frames can weigh one part of a slow sweep twice as much as another.
_NESTED_RATIO = 3.0
# Opening cuts the top off anything round, and that top is nearly as wide as the span.
_WIDEST_SHARE = 0.8
_FLOOR_BLOCKS = 16
# Two equal signals that overlap have shelves at half of the top. A skirt or a rounded side falls
# by more than a quarter along its length.
_HIGHEST_SHELF, _FLAT_RATIO, _LEAST_SHELF_CELLS = 0.6, 1.25, 6


@dataclass(frozen=True)
class Hump:
    """Positions count cells of the spectrum, and each end is the cell after the last."""

    low: int
    high: int
    """At half power."""
    reach: int
    """How far beyond those it is still above the floor."""
    floor: float
    excess: float
    """Its typical power, less the floor and over it."""
    clear: tuple[bool, bool] = (True, True)
    """Whether each edge is its own, and not the foot of a stronger neighbour."""


def without_lines(power: Floats, sigma: float) -> tuple[Floats, Flags]:
    """The spectrum with its lines cut off, and where they were. `sigma` is a cell's, relative."""
    around = _median_of_five(power)
    lines = power > (_LINE_RATIO + 3 * sigma) * scipy.ndimage.maximum_filter1d(around, 3)
    return np.where(lines, around, power), lines


def find_humps(power: Floats, sigma: float, span: int) -> list[Hump]:
    """The humps narrower than a span, strongest first, given each cell's relative noise."""
    smooth = scipy.ndimage.uniform_filter1d(_median_of_five(power), 3, mode="nearest")
    # A median of five and a mean of three leave half of the noise.
    found = _search(smooth, 0, sigma / 2, span)
    wide = (each for each in found if not _is_skirt(each, power))
    return sorted(wide, key=lambda each: -each.excess * (each.high - each.low))


def _median_of_five(power: Floats) -> Floats:
    return np.asarray(scipy.ndimage.median_filter(power, 5, mode="nearest"))


def _is_skirt(hump: Hump, power: Floats) -> bool:
    """Whether a hump is only the foot of a strong line or of a hopper's channel."""
    top = power[hump.low : hump.high].max() / hump.floor - 1
    return bool(hump.high - hump.low <= 2 * LEAST_CELLS and top > 2 * _LINE_RATIO * hump.excess)


def _floor(smooth: Floats, span: int) -> Floats:
    """An opening rests on the noise's troughs, so that of the medians of blocks lifts it."""
    size = max(1, span // _FLOOR_BLOCKS)
    blocks = np.pad(smooth, (0, -len(smooth) % size), "edge").reshape(-1, size)
    coarse = np.repeat(_opening(np.median(blocks, axis=1), span // size), size)
    return np.asarray(np.maximum(coarse[: len(smooth)], _opening(smooth, span)))


def _opening(values: Floats, span: int) -> Floats:
    """Beyond each end the level is taken to stay, so that a slope up to the end is no hump."""
    return np.asarray(scipy.ndimage.grey_opening(np.pad(values, span, "edge"), span)[span:-span])


def _runs(ratio: Floats, end: float, found: float) -> Iterator[slice]:
    """The stretches above one level that somewhere pass another."""
    bounds = np.flatnonzero(np.diff(ratio > end, prepend=False, append=False)).reshape(-1, 2)
    for number in np.unique(np.searchsorted(bounds[:, 0], np.flatnonzero(ratio > found), "right")):
        yield slice(*bounds[number - 1])


def _search(smooth: Floats, first: int, sigma: float, span: int) -> Iterator[Hump]:
    if span < 2 * LEAST_CELLS:
        return
    floor = _floor(smooth, span)
    if not floor.min() > 0:
        return
    end = 1 + _END_SIGMAS * sigma + RIPPLE / 4
    for run in _runs(smooth / floor, end, end + _FOUND_SIGMAS * sigma + RIPPLE / 2):
        own, start = smooth[run].copy(), first + int(run.start)
        if len(own) > _WIDEST_SHARE * span and not _has_steep_sides(own / floor[run] - 1, span):
            yield from _search(own, start, sigma, span // 3)
            continue
        yield from _take_nested(own, start)
        level = float(np.median(floor[run]))
        yield from _with_shelves(own / level - 1, start, level, _FOUND_SIGMAS * sigma + RIPPLE)


def _has_steep_sides(excess: Floats, span: int) -> bool:
    """Whether a run is long only by its skirts, as a strong sweep's is."""
    return bool(np.count_nonzero(excess > excess.max() / 10) < _WIDEST_SHARE * span)


def _take_nested(own: Floats, first: int) -> Iterator[Hump]:
    """The humps that stand on the flat top of a wider one. They are cut off it, in place."""
    floor = _opening(own, max(len(own) // 3, 1))
    for run in _runs(own / floor, _NESTED_RATIO**0.5, _NESTED_RATIO):
        level, length = float(floor[run].max()), run.stop - run.start
        beside = np.array([run.start - length, run.stop + length])
        if beside[0] >= 0 and beside[1] < len(own) and own[beside].min() > level / _LINE_RATIO:
            yield from _with_shelves(own[run] / level - 1, first + int(run.start), level, np.inf)
            own[run] = level


def _above(excess: Floats, level: float) -> tuple[int, int]:
    """The first cell at or above a level, and the one after the last."""
    above = np.flatnonzero(excess >= level)
    return int(above[0]), int(above[-1]) + 1


def _shelf(side: Floats, least: float, top: float) -> tuple[float, int] | None:
    """The level and the end of a flat stretch beside a hump, given the cells from there outward."""
    if len(side) < _LEAST_SHELF_CELLS or (level := float(np.median(side))) < least:
        return None
    length = _above(side, level / 2)[1]
    near, far = (
        np.median(side[length // 6 : length // 2 + 1]),
        np.median(side[length // 2 : length]),
    )
    level = float(np.median(side[:length]))
    is_flat = length >= _LEAST_SHELF_CELLS and near < _FLAT_RATIO * far
    return (level, length) if is_flat and level < _HIGHEST_SHELF * top else None


def _with_shelves(excess: Floats, first: int, floor: float, least: float) -> Iterator[Hump]:
    """A run's top, and any flat shelf beside it, as where two signals partly overlap."""
    ordered = np.sort(np.maximum(excess, 0))
    total = np.cumsum(ordered)
    typical, top = ordered[np.searchsorted(total, total[-1] * np.array([0.5, 0.85]))].tolist()
    inner, ends = _above(excess, (1 + _HIGHEST_SHELF) / 2 * top), list(_above(excess, typical / 2))
    for upper, side in enumerate((excess[: inner[0]][::-1], excess[inner[1] :])):
        if shelf := _shelf(side, least, top):
            level, length = shelf
            ends[upper] = _above(excess, (level + top) / 2)[upper]
            low, high = (ends[1], inner[1] + length) if upper else (inner[0] - length, ends[0])
            if high - low >= LEAST_CELLS:
                clear = not upper, bool(upper)
                yield Hump(first + low, first + high, len(side) - length, floor, level, clear)
    low, high = ends
    if high - low >= LEAST_CELLS:
        yield Hump(first + low, first + high, max(low, len(excess) - high), floor, typical)
