"""What the cross-spectrum measures of one emitter, beside the Earth and any others in its band.

The fit of the whole cross-spectrum is made linear about its best place. That leaves a phase in each
look, which depends on what else is taken to be in the band, and a little more knowledge of the
place, from the emitter's level and from the other emitters' phases.
"""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats, Integers, wrapped
from qdg.estimation.measurements import PhaseDifference
from qdg.estimation.parameters import Parameter, Values
from qdg.estimation.priors import Stance

BACKGROUND = "background"


@dataclass(frozen=True, eq=False)
class CoherencePhase(PhaseDifference):
    """The phase in each look.

    The block `BACKGROUND` holds those combinations of the Earth's, the receiver's and the other
    emitters' unknowns that move the phases, in sigmas of what the rest of the spectrum leaves open.
    """

    background_rad: Floats
    """What one sigma of each does to each reading, shaped (looks, unknowns)."""
    assumed: Floats
    """Their values when the readings were taken."""
    first_miss_rad: Floats
    """The readings less the phases of the best place."""
    to_move: Floats
    """From a change of the phases to the move that makes it: east, north and offset.

    A place and its mirror have the same phases, so a move counts alike on both sides of the track.
    """
    move_rad: Floats
    """What a move does to each reading, by way of the background: (looks, 3)."""

    @property
    def parameters(self) -> list[Parameter]:
        return [Parameter.of(BACKGROUND, np.ones(len(self.assumed)), 1e-3), *super().parameters]

    def start(self, place_m: Floats) -> Values:
        plain = PhaseDifference(self.hearing).start(place_m)
        return {**plain, BACKGROUND: self.assumed}

    def miss_and_move(self, places_m: Floats, values: Values) -> tuple[Floats, Floats]:
        miss_rad = super().residuals(places_m, values)
        return miss_rad, wrapped(self.first_miss_rad - miss_rad) @ self.to_move.T

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        miss_rad, move = self.miss_and_move(places_m, values)
        change = values.get(BACKGROUND, self.assumed) - self.assumed
        return np.asarray(miss_rad + move @ self.move_rad.T + change @ self.background_rad.T)


class UnitNoise:
    """Of rows that are already counted in sigmas."""

    def __init__(self) -> None:
        self.log_priors = [np.zeros((len(Stance), 1))]
        self.start: Integers = np.zeros(1, np.int64)

    def weigh(self, columns: Floats, hypotheses: Integers) -> tuple[Floats, Floats]:
        return np.tile(columns.T @ columns, (len(hypotheses), 1, 1)), np.zeros(len(hypotheses))


@dataclass(frozen=True, eq=False)
class CoherenceLevel:
    """What the rest of the cross-spectrum says of the place and of the array's offset."""

    phases: CoherencePhase
    best_move: Floats
    rows: Floats
    """From a move to sigmas, shaped (3, 3)."""
    tells_sides = False
    noise = UnitNoise()

    @property
    def parameters(self) -> list[Parameter]:
        return self.phases.parameters

    def start(self, place_m: Floats) -> Values:
        return {}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        move = self.phases.miss_and_move(places_m, values)[1]
        return np.asarray((self.best_move - move) @ self.rows.T)
