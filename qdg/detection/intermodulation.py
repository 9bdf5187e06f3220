"""Images, harmonics and intermodulation: lines that the receiver makes of strong emitters.

Each lies at a whole-number mix of its parents' offsets from the centre. Some have a Doppler
history that a place on Earth would explain, so they must go before the next vote.
"""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from qdg.arrays import Flags, Integers
from qdg.detection.pass_data import STRONG_POWER, Curve, PassData
from qdg.estimation.measurements import MIN_LOOKS

# A hard limiter's harmonics fall as 1/n, so the 25th is 28 dB down, and the mixes fall faster.
_HIGHEST_HARMONIC = 25
_HIGHEST_MIX_ORDER = 7
# Limits of effort: the strongest parents, and the strongest peaks that may bear out a product.
_MOST_PARENTS = 3
_MOST_WITNESSES = 4000
# The Hann window's main lobe, and a bin to spare.
_MASK_BINS = 3.0
# The receiver's wander is in the parents too, so a true product misses by under a bin.
_MIX_MISS_HZ = 6.0


def _mixes(parent_count: int) -> Iterator[tuple[int, ...]]:
    """Those in which the last parent takes part."""
    for harmonic in range(-_HIGHEST_HARMONIC, _HIGHEST_HARMONIC + 1):
        if harmonic not in (0, 1):
            yield (0,) * (parent_count - 1) + (harmonic,)
    # A limiter that the strongest holds in saturation chops the others at its even harmonics.
    for harmonic in range(6, _HIGHEST_HARMONIC, 2) if parent_count > 1 else ():
        for sign, last in product((-1, 1), repeat=2):
            yield (sign * harmonic, *(0,) * (parent_count - 2), last)
    for mix in product(range(-4, 5), repeat=parent_count):
        order = sum(map(abs, mix))
        # A limiter is an odd function, so it makes only odd orders.
        if mix[-1] and any(mix[:-1]) and order % 2 and order <= _HIGHEST_MIX_ORDER:
            yield mix


def products_of(data: PassData, curves: Sequence[Curve]) -> Flags:
    """The free peaks that the last curve makes, alone or mixed with the strongest ones."""
    parents = [*curves[:-1][: _MOST_PARENTS - 1], curves[-1]]
    looks, products = data.looks, np.zeros_like(data.free)
    real = (data.tracklets.evidence > 0)[data.peaks.tracklet] | (data.peaks.power > STRONG_POWER)
    signals = np.flatnonzero(data.free & real)
    witnesses = data.peaks.rows(signals[np.argsort(-data.peaks.power[signals])[:_MOST_WITNESSES]])
    if len(np.unique(witnesses.look)) < MIN_LOOKS:
        return products
    offsets_hz = np.array([curve.hz - looks.center_hz for curve in parents])
    rates_hz_s = np.array([curve.rate_hz_s for curve in parents])
    for mix in _mixes(len(parents)):
        folded_hz = (mix @ offsets_hz + looks.sample_rate_hz / 2) % looks.sample_rate_hz
        mixed = Curve(looks.center_hz + folded_hz - looks.sample_rate_hz / 2, mix @ rates_hz_s)
        order = sum(map(abs, mix))
        reach_hz = looks.bin_hz * (1.5 + 0.15 * order)
        miss_hz = np.abs(witnesses.hz - mixed.at(witnesses.look, witnesses.delay_s))
        reach = miss_hz / reach_hz[witnesses.look]
        hits = np.bincount(witnesses.look[reach < 1], minlength=data.look_count)
        beside = np.count_nonzero((reach >= 4) & (reach < 8))
        if np.count_nonzero(hits >= 2) >= MIN_LOOKS and hits.sum() > beside:
            products |= data.near(mixed, _MASK_BINS * looks.bin_hz + order * looks.smear_hz)
    return products


def is_mix(data: PassData, curves: Sequence[Curve], line: Curve, looks: Integers) -> bool:
    """Whether a line's Doppler is a mix of the strongest curves'.

    Spurs mix in too, so the carrier may be any. But a mix whose factors add up to one draws the
    curve of a place near its parents, where a real emitter may be. That one must fit the carrier.
    """
    center_hz, rate_hz = data.looks.center_hz[looks], data.looks.sample_rate_hz[looks]
    parents_hz = np.array([curve.hz[looks] - center_hz for curve in curves[: _MOST_PARENTS + 1]])
    mixes = np.array(list(product(range(-3, 4), repeat=len(parents_hz))))
    mixes = mixes[np.abs(mixes).sum(axis=1) > 1]
    miss_hz = (
        line.hz[looks] - center_hz - mixes @ parents_hz + rate_hz / 2
    ) % rate_hz - rate_hz / 2
    any_carrier = mixes.sum(axis=1, keepdims=True) != 1
    miss_hz -= any_carrier * np.median(miss_hz, axis=1, keepdims=True)
    return bool(np.quantile(np.abs(miss_hz), 0.7, axis=1).min() < _MIX_MISS_HZ)
