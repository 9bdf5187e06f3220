"""Fixes against the simulator's truth. Nothing but `sepp` may make this comparison."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.emitter import Emitter, Mirror
from qdg.geodesy import distance_m, east_north_m
from sepp_sim.world import TrueEmitter

# A fix stands for an emitter if it is within this distance, or within three of its own ellipses.
_NEAR_M = 25e3


@dataclass(frozen=True)
class Outcome:
    """What became of one true emitter."""

    truth: TrueEmitter
    fix: Emitter | None
    on_mirror: bool = False
    """The truth is at the fix's mirror, so the likelier side was the wrong one."""

    @property
    def place(self) -> Emitter | Mirror | None:
        """The reported place on the true side of the track."""
        return self.fix.mirror if self.fix and self.on_mirror else self.fix

    @property
    def as_reported(self) -> "Outcome":
        """Judged by the fix alone, so that one on the wrong side misses by the whole way."""
        return replace(self, on_mirror=False)

    @property
    def miss_m(self) -> float:
        """From that place to the truth: infinite if the emitter was not found."""
        return _miss_m(self.truth, self.place) if self.place else np.inf

    @property
    def held(self) -> bool:
        """Whether that place's 95% ellipse holds the truth."""
        place, truth = self.place, self.truth
        return place is not None and place.ellipse95.holds(
            east_north_m(place.lat_deg, place.lon_deg, truth.lat_deg, truth.lon_deg)
        )


def _miss_m(truth: TrueEmitter, place: Emitter | Mirror) -> float:
    return distance_m(place.lat_deg, place.lon_deg, truth.lat_deg, truth.lon_deg)


def score(
    truths: Sequence[TrueEmitter], fixes: Sequence[Emitter]
) -> tuple[list[Outcome], list[Emitter]]:
    """An outcome for each true emitter, closest pairs first, and the fixes that match none."""
    pairs = sorted(
        (miss_m, truth_index, fix_index, place is not fix)
        for truth_index, truth in enumerate(truths)
        for fix_index, fix in enumerate(fixes)
        for place in (fix, fix.mirror)
        if place
        and (miss_m := _miss_m(truth, place)) < max(_NEAR_M, 3 * place.ellipse95.semi_major_m)
    )
    outcomes, spare = [Outcome(truth, None) for truth in truths], dict(enumerate(fixes))
    for _, truth_index, fix_index, on_mirror in pairs:
        if outcomes[truth_index].fix is None and fix_index in spare:
            outcomes[truth_index] = Outcome(truths[truth_index], spare.pop(fix_index), on_mirror)
    return outcomes, list(spare.values())


def score_strongest(truths: Sequence[TrueEmitter], fixes: Sequence[Emitter]) -> Outcome | None:
    """The first fix against its emitter, or else against the nearest that has no fix."""
    outcomes = score(truths, fixes)[0] if fixes else []
    own = [each for each in outcomes if each.fix is fixes[0]]
    unfound = [Outcome(each.truth, fixes[0]) for each in outcomes if each.fix is None]
    return min(own or unfound, key=lambda outcome: outcome.miss_m, default=None)
