"""Everything that a report tells."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.arrays import Floats
from qdg.emitter import Emitter, Unplaced
from qdg.geodesy import to_geodetic
from qdg.problem import Observation
from sepp_ground.geolocation import Located
from sepp_ground.summary import listing_order
from sepp_ground.timeline import Entry
from sepp_ground.wording import ONBOARD_ASSUMPTIONS
from sepp_protocol.mission import Report


@dataclass(frozen=True)
class Truth:
    """A simulated emitter, which the caller has compared with the finished fixes."""

    name: str
    lat_deg: float
    lon_deg: float
    emitter_index: int | None = None
    """Its place in `Content.answer`, or None if it is not there."""
    miss_m: float = np.inf
    held: bool = False
    """Both are of the fix itself, whichever side it is on."""
    mirror_miss_m: float | None = None
    """From the fix's mirror, if that is the nearer."""
    further_indices: Sequence[int] = ()
    """Other fixes of it in `Content.answer`."""
    onboard_miss_m: float | None = None
    """Of the payload's fix, if the ground has none."""

    @property
    def found(self) -> bool:
        return self.emitter_index is not None or self.onboard_miss_m is not None

    @property
    def on_wrong_side(self) -> bool:
        return self.mirror_miss_m is not None and not self.held


@dataclass(frozen=True)
class PayloadHistory:
    housekeeping: Sequence[Report]
    """Oldest first."""
    modes: Sequence[tuple[int, str]] = ()
    """The time of each change of mode, and the new mode."""
    satellite: str = ""


@dataclass(frozen=True, eq=False)
class Content:
    located: Located | None
    """None when a run located nothing on the ground."""
    timeline: Sequence[Entry] = ()
    truth: Sequence[Truth] | None = None
    """None unless the scenario is at hand."""
    budget_bytes: int | None = None
    warnings: Sequence[str] = ()
    onboard: Sequence[Emitter] = ()
    """Fixes that the payload made itself."""
    onboard_unplaced: Sequence[Unplaced] = ()
    onboard_search_count: int = 0
    payloads: Sequence[PayloadHistory] = ()
    made_up_orbit: bool = False

    @cached_property
    def simulated(self) -> bool:
        return self.truth is not None or bool(self.located and self.located.solution.simulated)

    @property
    def emitters(self) -> Sequence[Emitter]:
        return self.located.emitters if self.located else ()

    @property
    def unplaced(self) -> Sequence[Unplaced]:
        return self.located.solution.unplaced if self.located else ()

    @property
    def answer(self) -> Sequence[Emitter]:
        """The ground's fixes, or if it made no search, the payload's."""
        return self.emitters if self.located else self.onboard

    @cached_property
    def order(self) -> list[int]:
        """Places in `answer`, as they are listed."""
        return listing_order(self.answer)

    @property
    def assumptions(self) -> str | None:
        lines = [self.located.assumptions] if self.located else []
        return " ".join(lines + [ONBOARD_ASSUMPTIONS] * bool(self.onboard)) or None

    @property
    def passes(self) -> Sequence[Observation]:
        return self.located.solution.passes if self.located else ()

    @cached_property
    def tracks_deg(self) -> list[tuple[Floats, Floats]]:
        """For each pass."""
        return [ground_track_deg(observation) for observation in self.passes]

    def satellite(self, pass_index: int) -> str:
        """The name of a pass's satellite, or else the pass's number."""
        return self.passes[pass_index].receiver.name or f"pass {pass_index + 1}"

    def pass_name(self, pass_index: int) -> str:
        name = self.passes[pass_index].receiver.name
        return f"pass {pass_index + 1}" + f" ({name})" * bool(name)

    def pass_title(self, pass_index: int) -> str:
        return f"P{self.pass_name(pass_index)[1:]}"

    def truth_of(self, emitter_index: int) -> Truth | None:
        return next((t for t in self.truth or () if t.emitter_index == emitter_index), None)


def starts_s(observation: Observation) -> Floats:
    return np.array([bins.grid.start_s for bins in observation.acquisitions])


def ground_track_deg(observation: Observation) -> tuple[Floats, Floats]:
    """Latitude and longitude under the satellite at each acquisition."""
    return to_geodetic(observation.receiver.at(starts_s(observation)).position_ecef_m)[:2]
