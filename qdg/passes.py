"""Splits acquisitions into passes: runs over which one carrier and one orbit error hold."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

from qdg.bins import KeptBins, StftGrid
from qdg.errors import warn
from qdg.problem import Observation

LONGEST_GAP_S = 600.0
# Longer than any pass of a low orbit over one place.
_LONGEST_PASS_S = 1200.0
# No radio's start jitters this much: such a timing sigma is the clock's, and a pass shares it.
_CLOCK_DOUBT_S = 0.25


def split_at_gaps(acquisitions: Iterable[KeptBins]) -> list[list[KeptBins]]:
    """In time order, with a new run after each gap of over `LONGEST_GAP_S`."""
    runs: list[list[KeptBins]] = []
    last_s = -math.inf
    for bins in sorted(acquisitions, key=lambda bins: bins.grid.start_us):
        if bins.grid.start_s - last_s > LONGEST_GAP_S:
            runs.append([])
        runs[-1].append(bins)
        last_s = bins.grid.end_s
    return runs


def _continues(first: StftGrid, grid: StftGrid) -> bool:
    return (
        grid.start_us - first.start_us <= 1e6 * _LONGEST_PASS_S
        and abs(grid.center_hz - first.center_hz) < (grid.sample_rate_hz + first.sample_rate_hz) / 2
    )


def split_passes(observation: Observation) -> Iterator[Observation]:
    """Acquisitions of bands that do not overlap form separate passes, even when interleaved."""
    for run in split_at_gaps(observation.acquisitions):
        passes: list[list[KeptBins]] = []
        for bins in run:
            if own := next((each for each in passes if _continues(each[0].grid, bins.grid)), None):
                own.append(bins)
            else:
                passes.append([bins])
        yield from (Observation(each, observation.receiver) for each in passes)


def with_clock_doubt(one_pass: Observation) -> Observation:
    """The pass with its timing error restated as what it looks like: an error along the track."""
    acquisitions, receiver = one_pass.acquisitions, one_pass.receiver
    if not (doubt_s := max(bins.timing_sigma_s for bins in acquisitions)):
        return one_pass
    middle_s = acquisitions[len(acquisitions) // 2].grid.start_s
    speed_m_s = math.hypot(*receiver.at(middle_s).velocity_ecef_m_s[0])
    sigma = receiver.sigma(middle_s)
    sigma = replace(sigma, along_m=math.hypot(sigma.along_m, doubt_s * speed_m_s))
    if doubt_s >= _CLOCK_DOUBT_S:
        warn(f"the acquisitions' times are in doubt by {doubt_s:.3g} s, which widens the ellipse")
        acquisitions = [replace(bins, timing_sigma_s=0.0) for bins in acquisitions]
    return Observation(acquisitions, replace(receiver, orbit_sigma=sigma))
