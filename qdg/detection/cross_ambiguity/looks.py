"""Which passes were flown together, and the samples that each two of them share."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from itertools import combinations, product

import numpy as np
import scipy

from qdg.arrays import Complexes64
from qdg.bins import KeptBins
from qdg.estimation.priors import TUNING_DIFFERENCE
from qdg.geodesy import MEAN_RADIUS_M
from qdg.kept.snippet import STEPS
from qdg.orbits.smoothed import smoothed
from qdg.problem import Observation
from qdg.receiver import LIGHT_M_S, Receiver

LEAST_OVERLAP = 64
"""Fewer shared samples cannot show even a perfect correlation beyond chance."""
# Any nearer, and the two are one satellite's records, or too close to tell places apart.
_LEAST_BASELINE_M = 100.0
# Beyond the stated errors of the clocks: room for a filter's delay, and for times cut to the
# microsecond.
_UNSTATED_DELAY_S = 50e-6
_CLOCK_SIGMAS = 4.0
_SPARE_CELLS = 3
_PARTS = 64


@dataclass(frozen=True, eq=False)
class _Stream:
    """One band of a snippet, in seconds and hertz."""

    start_us: int
    lead_s: float
    center_hz: float
    rate_hz: float
    samples: Complexes64
    carrier_dbhz: int
    timing_sigma_s: float

    def cut(self, first: int, end: int) -> "_Stream":
        first = max(first, 0)
        lead_s = self.lead_s + first / self.rate_hz
        return replace(self, lead_s=lead_s, samples=self.samples[first : max(end, 0)])

    def retuned(self, center_hz: float, rate_hz: float) -> "_Stream":
        """A part of the band, at its own rate."""
        samples = _retuned(self.samples, self.rate_hz, center_hz - self.center_hz, rate_hz)
        return replace(self, center_hz=center_hz, rate_hz=rate_hz, samples=samples)


@dataclass(frozen=True, eq=False)
class Look:
    """Two satellites' samples of one band. Differences are the second's less the first's."""

    first: Complexes64
    second: Complexes64
    rate_hz: float
    center_hz: float
    start_s: float
    """The middle of the first satellite's band, and the time of its first sample."""
    apart_s: float
    apart_hz: float
    """The delay and the frequency difference at which the samples match as they lie."""
    reach_s: float
    doppler_hz: float
    """The largest delay that is possible, and the largest difference in Doppler, of either sign."""
    reach_hz: float
    """How far to search on either side of `apart_hz`."""
    timing_sigma_s: float
    """Of the two clocks together, as stated."""
    carrier_dbhz: int
    """0 unless this is the narrow band of a carrier."""

    def narrowed(self, low_hz: float, high_hz: float) -> "Look":
        """Without the noise beside a signal's band, if that is much of this one."""
        half_hz = self.rate_hz / 2
        low_hz, high_hz = np.clip(np.subtract([low_hz, high_hz], self.center_hz), -half_hz, half_hz)
        # The two oscillators put the signal in slightly different places.
        parts = math.ceil(_PARTS * (high_hz - low_hz + self.reach_hz) / self.rate_hz) + 1
        rate_hz, shift_hz = self.rate_hz * parts / _PARTS, float(low_hz + high_hz) / 2
        if parts > 0.8 * _PARTS or len(self.first) * parts < 2 * LEAST_OVERLAP * _PARTS:
            return self
        first, second = (
            _retuned(e, self.rate_hz, shift_hz, rate_hz) for e in (self.first, self.second)
        )
        return replace(
            self, first=first, second=second, rate_hz=rate_hz, center_hz=self.center_hz + shift_hz
        )

    def searched_between(self, low_hz: float, high_hz: float) -> "Look":
        """For when the oscillators' difference is known to give such frequencies elsewhere."""
        middle_hz, reach_hz = (low_hz + high_hz) / 2, (high_hz - low_hz) / 2 + 2 * self.doppler_hz
        reach_hz += _SPARE_CELLS * self.rate_hz / min(len(self.first), len(self.second))
        if reach_hz > self.reach_hz:
            return self
        cycles = np.arange(len(self.second)) * ((self.apart_hz - middle_hz) / self.rate_hz)
        second = self.second * turns(cycles)
        return replace(self, second=second, apart_hz=middle_hz, reach_hz=reach_hz)


@dataclass(frozen=True, eq=False)
class Pair:
    """Two satellites' passes over one band, flown at the same time."""

    pass_indices: tuple[int, int]
    passes: tuple[Observation, Observation]

    @cached_property
    def receivers(self) -> tuple[Receiver, Receiver]:
        one, other = (
            replace(each.receiver, orbit=smoothed(each.receiver.orbit, *each.span_s))
            for each in self.passes
        )
        return one, other

    def __str__(self) -> str:
        return "passes {} and {}".format(*(index + 1 for index in self.pass_indices))

    def overlapping(self) -> Iterator[tuple[KeptBins, KeptBins]]:
        """The acquisitions that the two made at once, as far as their clocks can tell."""
        ours, theirs = (each.acquisitions for each in self.passes)
        starts_s, ends_s = np.transpose([(bins.grid.start_s, bins.grid.end_s) for bins in theirs])
        for bins in ours:
            start_s, end_s = bins.grid.start_s, bins.grid.end_s
            for position in np.flatnonzero((starts_s < end_s) & (start_s < ends_s)).tolist():
                yield bins, theirs[position]

    def looks(self) -> list[Look]:
        """In order of time."""
        found: list[Look] = []
        for ours, theirs in self.overlapping():
            if ours.snippet and theirs.snippet:
                reach = self._reach(ours)
                pairs = product(_streams(ours), _streams(theirs))
                found += filter(None, (_look(*streams, *reach) for streams in pairs))
        return sorted(found, key=lambda look: look.start_s)

    def _reach(self, bins: KeptBins) -> tuple[float, float]:
        """The most that geometry can make the two differ, in seconds and hertz."""
        one, other = (each.at(bins.grid.start_s) for each in self.receivers)
        baseline_m = np.linalg.norm(other.position_ecef_m - one.position_ecef_m)
        height_m = min(np.linalg.norm(e.position_ecef_m) for e in (one, other)) - MEAN_RADIUS_M
        closing_m_s = np.linalg.norm(other.velocity_ecef_m_s - one.velocity_ecef_m_s)
        closing_m_s += np.linalg.norm(one.velocity_ecef_m_s) * min(baseline_m / height_m, 2)
        return float(baseline_m / LIGHT_M_S), float(closing_m_s / LIGHT_M_S * bins.grid.center_hz)


def turns(cycles: np.ndarray) -> Complexes64:
    """exp(2πi·cycles), in single precision."""
    angle = (2 * np.pi * (cycles % 1)).astype(np.float32)
    return np.asarray(np.cos(angle) + 1j * np.sin(angle), np.complex64)


def _retuned(samples: Complexes64, rate_hz: float, shift_hz: float, new_hz: float) -> Complexes64:
    if not shift_hz and new_hz == rate_hz:
        return samples
    up, down = Fraction(new_hz / rate_hz).limit_denominator(STEPS).as_integer_ratio()
    multiple = scipy.fft.next_fast_len(len(samples) // down + 1)
    centred = samples * turns(np.arange(len(samples)) * (-shift_hz / rate_hz))
    indices = np.rint(np.fft.fftfreq(multiple * up) * multiple * up).astype(np.int64)
    kept = scipy.fft.ifft(scipy.fft.fft(centred, multiple * down)[indices])
    return np.asarray(kept[: len(samples) * up // down] * (up / down) ** 0.5)


def flown_together(passes: Sequence[Observation]) -> list[Pair]:
    """Every two passes of different satellites that share some time and some band."""
    spans_s = [each.span_s for each in passes]
    pairs = []
    for a, b in combinations(range(len(passes)), 2):
        shared_from_s = max(spans_s[a][0], spans_s[b][0])
        if shared_from_s >= min(spans_s[a][1], spans_s[b][1]):
            continue
        ours, theirs = (passes[each].acquisitions[0].grid for each in (a, b))
        apart_hz = abs(ours.center_hz - theirs.center_hz)
        here_m, there_m = (passes[e].receiver.at(shared_from_s).position_ecef_m[0] for e in (a, b))
        # Each sees the ground to its horizon, so they share none from twice that far apart.
        sight_m = sum(math.sqrt(max(p @ p - MEAN_RADIUS_M**2, 0)) for p in (here_m, there_m))
        in_sight = _LEAST_BASELINE_M < math.dist(here_m, there_m) < sight_m
        if in_sight and apart_hz < (ours.sample_rate_hz + theirs.sample_rate_hz) / 2:
            pairs.append(Pair((a, b), (passes[a], passes[b])))
    return pairs


def _streams(bins: KeptBins) -> Iterator[_Stream]:
    grid, step_hz = bins.grid, bins.grid.sample_rate_hz / STEPS
    for band in bins.snippet.bands if bins.snippet else ():
        samples = band.samples()
        yield _Stream(
            grid.start_us,
            band.lead / grid.sample_rate_hz,
            grid.center_hz + band.centre * step_hz,
            band.width * step_hz,
            samples,
            band.carrier_dbhz,
            bins.timing_sigma_s,
        ).cut(int(np.argmax(samples != 0)), len(samples))


def _look(one: _Stream, other: _Stream, reach_s: float, doppler_hz: float) -> Look | None:
    """What two bands share, if anything."""
    if bool(one.carrier_dbhz) != bool(other.carrier_dbhz):
        return None
    reach_hz = doppler_hz + TUNING_DIFFERENCE * one.center_hz
    timing_sigma_s = math.hypot(one.timing_sigma_s, other.timing_sigma_s)
    reach_s += _UNSTATED_DELAY_S + _CLOCK_SIGMAS * timing_sigma_s

    def apart_s(one: _Stream, other: _Stream) -> float:
        # Seconds since 1970 would round this to a quarter of a microsecond.
        return (other.start_us - one.start_us) / 1e6 + other.lead_s - one.lead_s

    def within_reach(own: _Stream, its: _Stream) -> _Stream:
        from_s = apart_s(own, its) - reach_s
        to_s = from_s + 2 * reach_s + len(its.samples) / its.rate_hz
        return own.cut(math.floor(from_s * own.rate_hz), math.ceil(to_s * own.rate_hz))

    one, other = within_reach(one, other), within_reach(other, one)
    if one.carrier_dbhz:
        rate_hz = min(one.rate_hz, other.rate_hz)
        centers_hz = one.center_hz, other.center_hz
        if abs(one.center_hz - other.center_hz) > reach_hz + rate_hz:
            return None
    else:
        low_hz = max(each.center_hz - each.rate_hz / 2 for each in (one, other))
        rate_hz = min(each.center_hz + each.rate_hz / 2 for each in (one, other)) - low_hz
        centers_hz = (low_hz + rate_hz / 2,) * 2
    if min(len(each.samples) * rate_hz / each.rate_hz for each in (one, other)) < LEAST_OVERLAP:
        return None
    one, other = one.retuned(centers_hz[0], rate_hz), other.retuned(centers_hz[1], rate_hz)
    return Look(
        one.samples,
        other.samples,
        rate_hz,
        one.center_hz,
        one.start_us / 1e6 + one.lead_s,
        apart_s(one, other),
        other.center_hz - one.center_hz,
        reach_s,
        doppler_hz,
        reach_hz,
        timing_sigma_s,
        min(one.carrier_dbhz, other.carrier_dbhz),
    )
