"""The search of passes that were flown together, and why two of them shared nothing."""

from collections.abc import Sequence, Set

from qdg.association.across_passes import Fix
from qdg.association.across_satellites import Joined, join_satellites
from qdg.detection.cross_ambiguity.detector import find_shared_signals
from qdg.detection.cross_ambiguity.looks import Pair, flown_together
from qdg.emitter import Unplaced
from qdg.jit import serial_blas
from qdg.problem import Observation, SearchSettings
from qdg.terrain import Terrain

# Beyond this, a clock's error may well carry one snippet past the other.
_DOUBTFUL_TIMING_S = 1e-4


def search_together(
    passes: Sequence[Observation],
    fixes: Sequence[Sequence[Fix]],
    unplaced: Sequence[Unplaced],
    terrain: Terrain,
    settings: SearchSettings,
) -> Joined:
    """What each pass found by itself, joined with what every two satellites heard at once."""
    if not (pairs := flown_together(passes)):
        return Joined([list(own) for own in fixes], list(unplaced))
    # These passes heard a signal that one satellite cannot place well.
    wanting = {fix.pass_index for own in fixes for fix in own if not fix.detection.has_doppler}
    wanting |= {signal.pass_index for signal in unplaced}
    with serial_blas():
        rate = settings.false_alarm_rate / len(pairs)
        found = [find_shared_signals(pair, terrain, settings, rate) for pair in pairs]
        # What a pair leaves beside a signal that it placed is another signal, unless that repeats.
        unsure = [each for each in found if all(d.hearing.false_delay_s for d in each.detections)]
        joined = join_satellites(
            fixes,
            [detection for each in found for detection in each.detections],
            [*unplaced, *(signal for each in unsure for signal in each.unplaced)],
            {pair.pass_indices for pair in pairs},
            terrain,
        )
    for pair, each in zip(pairs, found, strict=True):
        joined.unplaced += [] if each in unsure else each.unplaced
        joined.decisions += each.decisions
        joined.warnings += each.warnings
        joined.operation_count += each.operation_count
        if not (each.detections or each.unplaced):
            joined.warnings += _why_nothing(pair, each.look_count, wanting)
    return joined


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
