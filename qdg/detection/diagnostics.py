"""Whether Doppler and phase run the way that geometry says, or a cable is crossed."""

from enum import Enum, auto

import numpy as np

from qdg.arrays import Floats
from qdg.detection.pass_data import PassData
from qdg.estimation.measurements import Readings
from qdg.estimation.model import wrapped

# The paper's flight data scatter by 7° rms.
_WORST_SCATTER_RAD = np.radians(20.0)


class PhaseSense(Enum):
    ABSENT = auto()
    RIGHT = auto()
    REVERSED = auto()
    UNRELATED = auto()


def phase_scatter_rad(readings: Readings, geometric_rad: Floats) -> float:
    """The rms departure from a history and one offset, beyond what noise explains."""
    weight = 1 / (readings.phase_sigma_rad**2 + (_WORST_SCATTER_RAD / 4) ** 2)
    turn_rad = readings.phase_rad - geometric_rad
    turn_rad = wrapped(turn_rad - np.angle(weight @ np.exp(1j * turn_rad)))
    noise = np.minimum(readings.phase_sigma_rad, np.pi) ** 2
    return float(np.sqrt(max(np.average(turn_rad**2 - noise, weights=weight), 0.0)))


def phase_sense(sky: PassData, readings: Readings, place_ecef_m: Floats, hz: float) -> PhaseSense:
    if np.count_nonzero(np.isfinite(readings.phase_sigma_rad)) < 2:
        return PhaseSense.ABSENT
    geometric_rad = sky.states.phase_difference_rad(place_ecef_m, hz)[readings.look]
    right, reverse = (phase_scatter_rad(readings, sign * geometric_rad) for sign in (1, -1))
    if reverse < _WORST_SCATTER_RAD and 3 * reverse + _WORST_SCATTER_RAD / 4 < right:
        return PhaseSense.REVERSED
    return PhaseSense.RIGHT if right < _WORST_SCATTER_RAD else PhaseSense.UNRELATED


def doppler_rises(sky: PassData) -> bool:
    """Whether the strongest moving line rises in most looks. From an orbit, it always falls."""
    tracklets = sky.tracklets
    sloped = np.abs(tracklets.rate_hz_s) > 3 * tracklets.rate_sigma_hz_s
    moving = np.flatnonzero(sloped & tracklets.solid & sky.free_tracklets())
    moving = moving[np.argsort(-tracklets.power[moving])]
    strongest = moving[np.unique(tracklets.look[moving], return_index=True)[1]]
    return bool(2 * np.count_nonzero(tracklets.rate_hz_s[strongest] > 0) > max(len(strongest), 4))
