"""Images, harmonics and intermodulation: what the receiver makes of strong emitters.

A limiter's every product lies at a whole-number mix of the lines that go into it. The emitters
bring their Doppler, and the receiver's spurs a constant. So once a mix of the emitters' measured
curves is taken from every peak, its products stand still through the pass, and nothing else does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy

from qdg.arrays import Flags, Floats, Integers
from qdg.detection.classification.lines import SPURIOUS_RATIO
from qdg.detection.detection import Detection
from qdg.detection.diagnostics import WORST_SCATTER_RAD, phase_scatter_rad
from qdg.detection.pass_data import STRONG_POWER, Curve, PassData, PassPeaks
from qdg.estimation.measurements import MIN_LOOKS

LEAST_PRODUCT_LOSS = 8.0
"""A limiter's strongest product is 9.5 dB down, and a receiver's image further."""
HIGH_ORDER_LOSS = 30.0
"""A limiter's high-order products, which crowd the band, are at least 15 dB down."""
# A hard limiter's harmonics fall as 1/n, so the 25th is 28 dB down, and the mixes fall faster.
_HIGHEST_HARMONIC = 25
_HIGHEST_MIX_ORDER = 7
# A limiter's strongest products, with and without a spur. The image needs no limiter.
_TELLING_HARMONICS = (-3, -2, 2, 3, 4, -4)
# Another emitter's curve may touch a mix's, but does not keep to it for so long.
_LASTING_S, _LASTING_LOOKS = 40.0, 2 * MIN_LOOKS
# Limits of effort: the strongest parents, and the strongest peaks that may bear out a product.
_MOST_PARENTS = 3
_MOST_WITNESSES = 4000
# The Hann window's main lobe, and a bin to spare.
_MASK_BINS = 3.0
# The receiver's wander is in the parents too, so a true product misses by under a bin.
_MIX_MISS_HZ = 6.0
# Peaks that crowd by chance may cover this share of a look, and recur once in so many mixes.
_CHANCE_SHARE, _CHANCE_RATE = 0.01, 0.01

_Factors = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Mix:
    """The Doppler of some parents, each times its factor."""

    data: PassData
    curve: Curve
    """From the centre, and not yet folded into the band."""
    order: int

    @classmethod
    def of(cls, data: PassData, parents: Sequence[Curve], factors: _Factors) -> "_Mix":
        hz = np.dot(factors, [each.hz - data.looks.center_hz for each in parents])
        rate_hz_s = np.dot(factors, [each.rate_hz_s for each in parents])
        return cls(data, Curve(hz, rate_hz_s), sum(map(abs, factors)))

    @property
    def reach_hz(self) -> float:
        return float(self.data.looks.bin_hz.max()) * (1.5 + 0.15 * self.order)

    def offsets_hz(self, peaks: PassPeaks) -> Floats:
        """What spurs must add to this mix to give each peak."""
        looks = self.data.looks
        hz = peaks.hz - looks.center_hz[peaks.look] - self.curve.at(peaks.look, peaks.delay_s)
        rate_hz = looks.sample_rate_hz[peaks.look]
        return np.asarray(hz - rate_hz * np.rint(hz / rate_hz))

    def is_heard(self, witnesses: PassPeaks) -> bool:
        """With no spur in it. Its place is then known, so less evidence will do."""
        reach = np.abs(self.offsets_hz(witnesses)) / self.reach_hz
        hits = np.bincount(witnesses.look[reach < 1])
        beside = np.count_nonzero((reach >= 4) & (reach < 8))
        return bool(np.count_nonzero(hits >= 2) >= MIN_LOOKS and hits.sum() > beside)

    def standing(self, peaks: PassPeaks) -> Iterator[tuple[float, Integers]]:
        """Each offset at which peaks crowd in more looks than chance allows, and those looks."""
        band_hz, looks = float(self.data.looks.sample_rate_hz.max()), self.data.look_count
        share = self.reach_hz / band_hz
        # One sort serves all looks, if each has a stretch of its own.
        places_hz = np.sort(self.offsets_hz(peaks) + 2 * band_hz * peaks.look)
        least = _beyond_chance(len(places_hz) / looks, share, _CHANCE_SHARE / share)
        first, end = _crowds(places_hz, least, self.reach_hz)
        middles_hz = places_hz[(first + end) // 2]
        look = np.rint(middles_hz / (2 * band_hz)).astype(np.int64)
        order = np.argsort(offsets_hz := middles_hz - 2 * band_hz * look)
        offsets_hz, look = offsets_hz[order], look[order]
        least = max(MIN_LOOKS, _beyond_chance(len(order), share, _CHANCE_RATE))
        for start, stop in zip(*_crowds(offsets_hz, least, self.reach_hz), strict=True):
            yield float(offsets_hz[(start + stop) // 2]), np.unique(look[start:stop])

    def covers(self, peaks: PassPeaks, offsets_hz: Sequence[float]) -> Flags:
        looks, lines_hz = self.data.looks, np.sort(offsets_hz)
        # A frame lasts one over a bin, and its window stresses the middle half.
        smear_hz = np.abs(self.curve.rate_hz_s) / looks.bin_hz / 4
        reach_hz = (_MASK_BINS * looks.bin_hz + smear_hz)[peaks.look]
        own_hz = self.offsets_hz(peaks)
        first, end = np.searchsorted(lines_hz, [own_hz - reach_hz, own_hz + reach_hz])
        return np.asarray(end > first)


def _beyond_chance(count: float, share: float, tolerated: float) -> int:
    """The least crowd, in a share of the band, of which chance makes no more than are tolerated."""
    sizes = np.arange(2, 20 + 4 * count * share)
    expected = np.append(count, count * scipy.special.gammainc(sizes - 1, count * share))
    return 1 + int(np.count_nonzero(expected > tolerated))


def _crowds(rising: Floats, least: int, width: float) -> tuple[Integers, Integers]:
    """The start and stop of each stretch in which so many values lie within a width."""
    last = rising[least - 1 :]
    starts = np.flatnonzero(last - rising[: len(last)] < width)
    gaps = np.diff(rising[starts], prepend=-np.inf, append=np.inf) > width
    return starts[gaps[:-1]], starts[gaps[1:]] + least


def _factors(parent_count: int) -> list[_Factors]:
    """Those in which the last parent takes part, the lowest order first."""
    harmonics = [n for n in range(-_HIGHEST_HARMONIC, _HIGHEST_HARMONIC + 1) if n]
    found = {(*(0,) * (parent_count - 1), n) for n in harmonics}
    if parent_count > 1:
        # A limiter that the strongest holds in saturation chops the others at its harmonics.
        found |= {(n, *(0,) * (parent_count - 2), last) for n in harmonics for last in (-1, 1)}
        mixes = product(range(-4, 5), repeat=parent_count)
        found |= {each for each in mixes if each[-1] and sum(map(abs, each)) <= _HIGHEST_MIX_ORDER}
    return sorted(found, key=lambda each: (sum(map(abs, each)), each))


def _witnesses(data: PassData) -> PassPeaks:
    real = (data.tracklets.evidence > 0)[data.peaks.tracklet] | (data.peaks.power > STRONG_POWER)
    signals = np.flatnonzero(data.free & real)
    return data.peaks.rows(signals[np.argsort(-data.peaks.power[signals])[:_MOST_WITNESSES]])


def has_harmonics(data: PassData, found: Detection) -> bool:
    """Whether a multiple of its Doppler lasts among the peaks, as it does only in a limiter."""
    if not found.curve:
        return False
    witnesses = _witnesses(data)
    return any(
        len(looks) >= _LASTING_LOOKS and np.ptp(data.looks.time_s[looks]) > _LASTING_S
        for harmonic in _TELLING_HARMONICS
        for _, looks in _Mix.of(data, [found.curve], (harmonic,)).standing(witnesses)
    )


def products_of(
    data: PassData, known: Sequence[Detection], found: Detection, is_overloaded: bool
) -> Flags:
    """The free peaks that the receiver makes of a new line, alone or mixed with the strongest.

    Mixes with spurs may lie anywhere, so they are looked for only in an overloaded receiver.
    """
    products, witnesses = np.zeros_like(data.free), _witnesses(data)
    if not found.curve or len(np.unique(witnesses.look)) < MIN_LOOKS:
        return products
    parents = [*[each.curve for each in known if each.curve][: _MOST_PARENTS - 1], found.curve]
    strongest = max(each.power for each in (*known, found))
    left = np.flatnonzero(data.free)
    peaks = data.peaks.rows(left)
    for factors in _factors(len(parents)):
        mix = _Mix.of(data, parents, factors)
        is_own = mix.order == sum(factors) == 1
        offsets_hz = [hz for hz, _ in mix.standing(peaks)] if is_overloaded else []
        # A limiter is an odd function, so with no spur it makes only odd orders.
        if not is_own and (mix.order % 2 or not any(factors[:-1])) and mix.is_heard(witnesses):
            offsets_hz.append(0.0)
        if offsets_hz:
            made = mix.covers(peaks, offsets_hz)
            if is_own:
                # Another carrier from the same place has this Doppler too.
                made &= peaks.power < SPURIOUS_RATIO * strongest
            products[left[made]] = True
            left, peaks = left[~made], peaks.rows(~made)
    return products


def may_be_products(data: PassData, known: Sequence[Detection], found: Detection) -> bool:
    """Whether, in an overloaded receiver, a signal with no Doppler curve is not to be trusted.

    Products too faint or too crowded to be cancelled as lines keep a multiple of their parent's
    phase. They can fit a place of their own, or bend their parent's.
    """
    if found.has_doppler:
        return False
    bin_hz = float(data.looks.bin_hz.max())
    is_weaker = any(each.cn0_hz(bin_hz) > found.cn0_hz(bin_hz) for each in known)
    return bool(is_weaker or phase_scatter_rad(found.measured.hearing, 1) > WORST_SCATTER_RAD / 2)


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
