"""Splits acquisitions into passes: runs over which one carrier and one orbit error hold."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qdg.bins import KeptBins
from qdg.errors import warn
from qdg.problem import Observation

_LONGEST_GAP_S = 600.0
# Longer than any pass of a low orbit over one place.
_LONGEST_PASS_S = 1200.0
# No radio's start jitters this much: such a timing sigma is the clock's, and a pass shares it.
_CLOCK_DOUBT_S = 0.25


def _continues(run: list[KeptBins], bins: KeptBins) -> bool:
    first, last, grid = run[0].grid, run[-1].grid, bins.grid
    return (
        grid.start_us - last.start_us <= 1e6 * _LONGEST_GAP_S
        and grid.start_us - first.start_us <= 1e6 * _LONGEST_PASS_S
        and abs(grid.center_hz - first.center_hz) < (grid.sample_rate_hz + first.sample_rate_hz) / 2
    )


def split_passes(observation: Observation) -> Iterator[Observation]:
    """Acquisitions of bands that do not overlap form separate passes, even when interleaved."""
    runs: list[list[KeptBins]] = []
    for bins in sorted(observation.acquisitions, key=lambda bins: bins.grid.start_us):
        if run := next((run for run in runs if _continues(run, bins)), None):
            run.append(bins)
        else:
            runs.append([bins])
    return (Observation(run, observation.receiver) for run in runs)


def with_clock_doubt(one_pass: Observation) -> Observation:
    """The pass with its timing error restated as what it looks like: an error along the track."""
    acquisitions, receiver = one_pass.acquisitions, one_pass.receiver
    if not (doubt_s := max(bins.timing_sigma_s for bins in acquisitions)):
        return one_pass
    middle_s = acquisitions[len(acquisitions) // 2].grid.start_us / 1e6
    speed_m_s = math.hypot(*receiver.at(middle_s).velocity_ecef_m_s[0])
    sigma = receiver.sigma(middle_s)
    sigma = replace(sigma, along_m=math.hypot(sigma.along_m, doubt_s * speed_m_s))
    if doubt_s >= _CLOCK_DOUBT_S:
        warn(f"the acquisitions' times are in doubt by {doubt_s:.3g} s, which widens the ellipse")
        acquisitions = [replace(bins, timing_sigma_s=0.0) for bins in acquisitions]
    return Observation(acquisitions, replace(receiver, orbit_sigma=sigma))
