"""Whether Doppler and phase run the way that geometry says, or a cable is crossed."""

from enum import Enum, auto

import numpy as np

from qdg.arrays import wrapped
from qdg.estimation.measurements import Frequency, Hearing, MeasurementSet, PhaseDifference

# Three times the 7° rms by which the paper's flight data scatter.
WORST_SCATTER_RAD = np.radians(21.0)


class PhaseSense(Enum):
    ABSENT = auto()
    RIGHT = auto()
    REVERSED = auto()
    UNRELATED = auto()

    @property
    def warnings(self) -> list[str]:
        return [_WARNINGS[self]] if self in _WARNINGS else []


SWAPPED_AND_NOT_PLACED = (
    "a signal's phase difference runs the wrong way, as if the antennas were swapped, "
    "so it was not placed: try `swap_antennas`"
)
TOO_FEW_PHASES = "it draws no Doppler curve, and too few looks give it a phase difference"
PHASE_FITS_NO_PLACE = "its phase difference follows no place on Earth"
PHASE_BELIES_PLACE = "its phase does not bear out its place, though a stronger emitter's does"
_WARNINGS = {
    PhaseSense.REVERSED: "the phase difference runs the wrong way, as if the antennas were "
    "swapped: the fix uses Doppler alone; try `swap_antennas`",
    PhaseSense.UNRELATED: "the phase difference does not follow the array's length and attitude: "
    "the fix uses Doppler alone; check `baseline` and `attitude`",
}


def phase_scatter_rad(hearing: Hearing, factor: int) -> float:
    """The rms departure from a multiple of the place's phase history, beyond the noise."""
    readings = hearing.readings
    ends_rad = hearing.states.phase_difference_rad(hearing.near_m, hearing.carrier_hz)
    weight = 1 / (readings.phase_sigma_rad**2 + (WORST_SCATTER_RAD / 4) ** 2)
    turn_rad = readings.phase_rad - factor * ends_rad.reshape(2, -1).mean(axis=0)
    turn_rad = wrapped(turn_rad - np.angle(weight @ np.exp(1j * turn_rad)))
    noise = np.minimum(readings.phase_sigma_rad, np.pi) ** 2
    return float(np.sqrt(max(np.average(turn_rad**2 - noise, weights=weight), 0.0)))


def phase_sense(hearing: Hearing) -> PhaseSense:
    if np.count_nonzero(np.isfinite(hearing.readings.phase_sigma_rad)) < 2:
        return PhaseSense.ABSENT
    right, reverse = phase_scatter_rad(hearing, 1), phase_scatter_rad(hearing, -1)
    if reverse < WORST_SCATTER_RAD and 3 * reverse + WORST_SCATTER_RAD / 4 < right:
        return PhaseSense.REVERSED
    return PhaseSense.RIGHT if right < WORST_SCATTER_RAD else PhaseSense.UNRELATED


def by_doppler(hearing: Hearing, sense: PhaseSense) -> MeasurementSet:
    """The frequencies, with the phases if those run the right way."""
    phases = [PhaseDifference(hearing)] if sense is PhaseSense.RIGHT else []
    return MeasurementSet(hearing, [Frequency(hearing), *phases])
