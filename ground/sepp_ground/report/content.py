"""Everything that a report tells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.emitter import Emitter
from qdg.geodesy import to_geodetic
from qdg.problem import Observation
from sepp_ground.geolocation import Located
from sepp_ground.timeline import Entry


@dataclass(frozen=True)
class Truth:
    """A simulated emitter, which the caller has compared with the finished fixes."""

    name: str
    lat_deg: float
    lon_deg: float
    emitter_index: int | None = None
    """Its place in `Content.answer`, or None if it was not found."""
    miss_m: float = np.inf
    held: bool = False
    """Both are of the fix itself, whichever side it is on."""
    mirror_miss_m: float | None = None
    """From the fix's mirror, if that is the nearer."""

    @property
    def on_wrong_side(self) -> bool:
        return self.mirror_miss_m is not None and not self.held


@dataclass(frozen=True, eq=False)
class Content:
    located: Located | None
    """None when a run located nothing on the ground."""
    timeline: Sequence[Entry]
    truth: Sequence[Truth] | None
    """None unless the signals are known to be simulated."""
    budget_bytes: int | None
    warnings: Sequence[str]
    onboard: Sequence[Emitter] = ()
    """Fixes that the payload made itself."""

    @property
    def emitters(self) -> Sequence[Emitter]:
        return self.located.emitters if self.located else ()

    @property
    def answer(self) -> Sequence[Emitter]:
        """The ground's fixes, or if it made no search, the payload's."""
        return self.emitters if self.located else self.onboard

    @property
    def passes(self) -> Sequence[Observation]:
        return self.located.solution.passes if self.located else ()

    def truth_of(self, emitter_index: int) -> Truth | None:
        return next((t for t in self.truth or () if t.emitter_index == emitter_index), None)


def starts_s(observation: Observation) -> Floats:
    return np.array([bins.grid.start_us / 1e6 for bins in observation.acquisitions])


def ground_track_deg(observation: Observation) -> tuple[Floats, Floats]:
    """Latitude and longitude under the satellite at each acquisition."""
    return to_geodetic(observation.receiver.at(starts_s(observation)).position_ecef_m)[:2]
