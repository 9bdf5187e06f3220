"""Splits acquisitions into passes: runs over which one carrier and one orbit error hold."""

from collections.abc import Iterator

from qdg.bins import KeptBins
from qdg.problem import Observation

_LONGEST_GAP_S = 600.0
# Longer than any pass of a low orbit over one place.
_LONGEST_PASS_S = 1200.0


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
