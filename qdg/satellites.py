"""The search of passes that were flown together, and why two of them shared nothing."""

from collections.abc import Sequence, Set

from qdg.detection.cross_ambiguity.detector import PairFindings, find_shared_signals
from qdg.detection.cross_ambiguity.looks import Pair
from qdg.problem import SearchSettings
from qdg.terrain import Terrain

# Beyond this, a clock's error may well carry one snippet past the other.
_DOUBTFUL_TIMING_S = 1e-4


def search_pairs(
    pairs: Sequence[Pair], wanting: Set[int], terrain: Terrain, settings: SearchSettings
) -> PairFindings:
    """What every pair of satellites heard at once.

    `wanting` holds the passes that heard a signal which one satellite cannot place well.
    """
    every = PairFindings()
    for pair in pairs:
        found = find_shared_signals(pair, terrain, settings, settings.false_alarm_rate / len(pairs))
        every.detections += found.detections
        every.unplaced += found.unplaced
        every.decisions += found.decisions
        every.warnings += found.warnings
        every.operation_count += found.operation_count
        if not (found.detections or found.unplaced):
            every.warnings += _why_nothing(pair, found.look_count, wanting)
    return every


def _why_nothing(pair: Pair, look_count: int, wanting: Set[int]) -> list[str]:
    """Nothing is said of an empty sky, if the two could have heard an emitter together."""
    at_once = list(pair.overlapping())
    if not at_once:
        return [
            f"{pair} were flown together, but their acquisitions do not overlap in time, so each "
            "is used alone: start the satellites' acquisitions at the same instants"
        ]
    kept = [any(bins.snippet for bins in each.acquisitions) for each in pair.passes]
    if not all(kept):
        if any(kept) or wanting & set(pair.pass_indices):
            return [
                f"{pair} were flown together, and could place noise and cheap chirps far better "
                "if both carried a snippet: compress each with `snippet` 5ms"
            ]
        return []
    doubt_s = max(bins.timing_sigma_s for both in at_once for bins in both)
    if doubt_s > _DOUBTFUL_TIMING_S:
        return [
            f"{pair} show no signal in common, but their times are in doubt by "
            f"{1e3 * doubt_s:.2g} ms, so their snippets may not overlap: time the acquisitions "
            "from GNSS, or lengthen `snippet` and the budget"
        ]
    if not look_count:
        apart_s = min(abs(a.grid.start_us - b.grid.start_us) for a, b in at_once) / 1e6
        if apart_s > _DOUBTFUL_TIMING_S:
            return [
                f"the snippets of {pair} do not overlap, since their acquisitions start "
                f"{1e3 * apart_s:.4g} ms apart: start them at the same instants, or name the "
                "recordings themselves"
            ]
        return [f"the snippets of {pair} do not overlap: too few of their packets are here"]
    if wanting >= set(pair.pass_indices):
        return [
            f"{pair} each heard a signal that their snippets do not share: if it is not too weak "
            "for so few bytes, check the satellites' clocks"
        ]
    return []
