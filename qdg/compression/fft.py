"""Long FFTs in single precision, in place, in about two thirds of SciPy's time.

A long transform does not fit in a core's cache. So its values are taken as a matrix, and
transformed down the columns, and after a twiddle and a transposition down the columns again
(Bailey's four steps). A few columns at a time fit the cache, and fill the vector registers.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from qdg.arrays import Complexes64, Integers
from qdg.jit import kernel
from qdg.lanes import LANES, load, scatter, store

_RADICES = (4, 2, 3, 5)
_STRIP = 8 * LANES
"""Columns that are fetched together, since memory is slow to serve one line at a time."""
_J = np.complex64(1j)


class _Plan(NamedTuple):
    """Of the transform down a column."""

    radices: Integers
    roots: Complexes64
    rows: Integers
    """Where each bin lies after the last stage."""


def transform(values: Complexes64, inverse: bool = False) -> Complexes64:
    """As `scipy.fft.fft` or `ifft` along the last axis. It may overwrite the values.

    SciPy serves the lengths that do not fill the lanes, or that have a factor above five.
    """
    length = values.shape[-1]
    if length % LANES**2 or math.prod(_radices(length)) != length:
        return np.asarray((scipy.fft.ifft if inverse else scipy.fft.fft)(values, overwrite_x=True))
    values = np.ascontiguousarray(values)
    first, second, twiddles = _plans(length, inverse)
    height, width = len(first.roots), len(second.roots)
    # Rows that lie a power of two apart would evict one another from the cache.
    turned, work = aligned(width * (height + LANES)), aligned(_STRIP * (width + 1))
    _four_steps(values.reshape(-1), first, second, twiddles, turned, work)
    return values


def _radices(length: int) -> list[int]:
    radices = []
    for radix in _RADICES:
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    return radices


@lru_cache(maxsize=8)
def _plans(length: int, inverse: bool) -> tuple[_Plan, _Plan, Complexes64]:
    """Both transforms, and the twiddles between them in the order in which they are used."""
    turn = 2j * np.pi * (1 if inverse else -1)

    def plan(size: int) -> _Plan:
        radices, roots = _radices(size), np.exp(turn / size * np.arange(size))
        rows = np.arange(size).reshape(radices).T.flatten()
        return _Plan(np.array(radices), roots.astype(np.complex64), rows)

    heights = range(LANES, math.isqrt(length) + 1, LANES)
    height = max(each for each in heights if length % (each * LANES) == 0)
    columns = np.arange(length // height).reshape(-1, 1, LANES)
    twiddles = np.exp(turn / length * columns * np.arange(height)[:, None])
    twiddles /= length if inverse else 1
    return plan(height), plan(length // height), twiddles.astype(np.complex64).ravel()


def aligned(*shape: int) -> Complexes64:
    """Uninitialised, and starting on a line of the cache, so that no vector straddles two."""
    spare = np.empty(math.prod(shape) + LANES, np.complex64)
    first = -spare.__array_interface__["data"][0] // spare.itemsize % LANES
    return spare[first : first + math.prod(shape)].reshape(shape)


@kernel
def _four_steps(
    values: Complexes64,
    first: _Plan,
    second: _Plan,
    twiddles: Complexes64,
    turned: Complexes64,
    work: Complexes64,
) -> None:
    height, width = len(first.roots), len(second.roots)
    first_rows, second_rows = first.rows, second.rows
    pitch, apart = height + LANES, LANES * (width + 1)
    for start in range(0, len(values), height * width):
        for column in range(0, width, _STRIP):
            count = min(_STRIP, width - column) // LANES
            _down_columns(values, start + column, width, count, first, work, apart)
            for n in range(count):
                own = column + LANES * n
                for k in range(height):
                    bins = load(work, n * apart + LANES * first_rows[k])
                    twiddle = load(twiddles, own * height + LANES * k)
                    scatter(turned, own * pitch + k, pitch, bins * twiddle)
        for column in range(0, height, _STRIP):
            count = min(_STRIP, height - column) // LANES
            _down_columns(turned, column, pitch, count, second, work, apart)
            for k in range(width):
                for n in range(count):
                    bins = load(work, n * apart + LANES * second_rows[k])
                    store(values, start + k * height + column + LANES * n, bins)


@kernel
def _down_columns(
    values: Complexes64,
    start: int,
    pitch: int,
    count: int,
    plan: _Plan,
    work: Complexes64,
    apart: int,
) -> None:
    """Transform so many neighbouring lanes of columns, each into a stretch of `work`."""
    radices, roots, _ = plan
    for row in range(len(roots)):
        for n in range(count):
            store(work, n * apart + LANES * row, load(values, start + row * pitch + LANES * n))
    for n in range(count):
        _butterflies(work, n * apart, radices, roots)


@kernel
def _butterflies(work: Complexes64, start: int, radices: Integers, roots: Complexes64) -> None:
    """A transform in place, by decimation in frequency."""
    span = length = len(roots)
    for radix in radices:
        # Each butterfly's constants are those of the roots, and so serve the inverse too.
        part, blocks, root = span // radix, length // span, roots[length // radix]
        twice, step = root * root, LANES * part
        for block in range(blocks):
            for row in range(part):
                at, turn = start + LANES * (block * span + row), row * blocks
                a, b = load(work, at), load(work, at + step)
                if radix == 4:
                    c, d = load(work, at + 2 * step), load(work, at + 3 * step)
                    even, odd, middle, side = a + c, b + d, a - c, (b - d) * root
                    store(work, at, even + odd)
                    store(work, at + step, (middle + side) * roots[turn])
                    store(work, at + 2 * step, (even - odd) * roots[2 * turn])
                    store(work, at + 3 * step, (middle - side) * roots[3 * turn])
                elif radix == 2:
                    store(work, at, a + b)
                    store(work, at + step, (a - b) * roots[turn])
                elif radix == 3:
                    c = load(work, at + 2 * step)
                    middle, side = a + (b + c) * root.real, (b - c) * root.imag * _J
                    store(work, at, a + (b + c))
                    store(work, at + step, (middle + side) * roots[turn])
                    store(work, at + 2 * step, (middle - side) * roots[2 * turn])
                else:
                    c, d = load(work, at + 2 * step), load(work, at + 3 * step)
                    e = load(work, at + 4 * step)
                    store(work, at, a + (b + e) + (c + d))
                    middle = a + (b + e) * root.real + (c + d) * twice.real
                    side = ((b - e) * root.imag + (c - d) * twice.imag) * _J
                    store(work, at + step, (middle + side) * roots[turn])
                    store(work, at + 4 * step, (middle - side) * roots[4 * turn])
                    middle = a + (b + e) * twice.real + (c + d) * root.real
                    side = ((b - e) * twice.imag - (c - d) * root.imag) * _J
                    store(work, at + 2 * step, (middle + side) * roots[2 * turn])
                    store(work, at + 3 * step, (middle - side) * roots[3 * turn])
        span = part
