"""Emitters of one pass share the receiver's wander, so a sure one settles the others' sides.

What tells the sides apart is a few hertz, which wander hides. It cancels in the difference between
two emitters' frequencies. Only the sides' probabilities change: the fixes stay independent.
"""

from dataclasses import replace

import numpy as np

from qdg.association import RULED_OUT, Association
from qdg.estimation.fit import PositionSolution, fit_sides
from qdg.estimation.measurements import Calibration
from qdg.geodesy import enu_axes
from qdg.terrain import Terrain

_SURE = 0.95
# Beyond this, an error of the anchor's place no longer acts linearly.
_WORST_ANCHOR_SIGMA_M = 3e3
# A drift too small to see moves the anchor further than its ellipse says.
_ANCHOR_MARGIN = 3.0


def _can_anchor(source: Association) -> bool:
    side = source.sides[0]
    return side.probability > _SURE and np.trace(side.covariance_m2) < _WORST_ANCHOR_SIGMA_M**2


def _scatter_hz(side: PositionSolution) -> float:
    return float(np.std(side.residuals()[0]))


def _settled(source: Association, anchor: PositionSolution, terrain: Terrain) -> Association:
    errors_m = np.diag([0, 0, anchor.height_sigma_m])
    errors_m[:2, :2] = _ANCHOR_MARGIN * np.linalg.cholesky(anchor.covariance_m2).T
    calibration = Calibration(
        anchor.position_ecef_m,
        anchor.carrier_hz(),
        anchor.models[0].sighting.readings,
        place_errors_m=errors_m @ enu_axes(*anchor.lat_lon_deg),
    )
    first, second = source.sides
    sighting = replace(first.models[0].sighting, use_phase=False).against(calibration)
    if sighting.calibration is None:
        return source
    trials = fit_sides([sighting], first.position_ecef_m, terrain)
    # If the difference is no quieter, the wander is the emitters' own, or lost in noise.
    if len(trials) < 2 or _scatter_hz(trials[0]) > 0.7 * _scatter_hz(first):
        return source
    share = min(trials, key=first.distance_2).probability
    chance = anchor.probability * share + (1 - anchor.probability) * first.probability
    sides = [replace(first, probability=chance), replace(second, probability=1 - chance)]
    return replace(source, sides=sorted(sides, key=lambda side: -side.probability))


def settle_sides(sources: list[Association], terrain: Terrain) -> list[Association]:
    """Several passes or a reference have settled a side already, and a bearing has none."""
    passes: dict[int, list[int]] = {}
    for number, source in enumerate(sources):
        (pass_index, finding), *later = source.members
        if finding.sighting.use_doppler and not (later or finding.sighting.calibration):
            passes.setdefault(pass_index, []).append(number)
    settled = list(sources)
    for numbers in passes.values():
        anchors = [sources[number] for number in numbers if _can_anchor(sources[number])]
        anchor = max(anchors, key=lambda source: source.members[0][1].snr_db, default=None)
        for number in numbers:
            source = sources[number]
            is_open = len(source.sides) == 2 and source.sides[1].probability >= RULED_OUT
            if anchor and anchor is not source and is_open:
                settled[number] = _settled(source, anchor.sides[0], terrain)
    return settled
