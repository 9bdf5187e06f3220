"""Emitters of one pass share the receiver's wander, so a sure one settles the others' sides.

What tells the sides apart is a few hertz, which wander hides. It cancels in the difference between
two emitters' frequencies. Only the sides' probabilities change: the fixes stay independent.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.estimation.calibration import Anchor, against
from qdg.estimation.fit import RULED_OUT, PositionSolution, fit_side, weigh_sides
from qdg.estimation.measurements import Frequency, MeasurementSet
from qdg.terrain import Terrain

_SURE_PROBABILITY = 0.95
# The difference must halve the residuals' variance. If not, the wander is the emitters' own.
_QUIETER = 0.5

Sides = list[PositionSolution]


def _anchor(measured: MeasurementSet, side: PositionSolution) -> Anchor:
    errors_m = np.diag([0, 0, side.height_sigma_m])
    errors_m[:2, :2] = np.linalg.cholesky(side.covariance_m2).T
    oscillator = measured.hearing.settings.emitter_oscillator
    return Anchor(measured, side.place.ecef_m, errors_m @ side.place.axes, oscillator)


def _scatter_hz2(measured: MeasurementSet, side: PositionSolution) -> float:
    return float(np.var(side.estimate.residuals(measured.measurements[0])[::2]))


def _settled(
    measured: MeasurementSet, sides: Sides, anchor: Anchor, sure: float, terrain: Terrain
) -> Sides:
    differences = against(replace(measured, measurements=measured.measurements[:1]), anchor)
    if differences is None:
        return sides
    differences = replace(differences, measurements=differences.measurements[:1])
    trials = [fit_side([differences], side.place.ecef_m, terrain) for side in sides]
    weighed = {trial.estimate: trial for trial in weigh_sides(trials)}
    quietest = min(_scatter_hz2(differences, trial) for trial in trials)
    if len(weighed) < 2 or quietest > _QUIETER * _scatter_hz2(measured, sides[0]):
        return sides
    settled = []
    for side, trial in zip(sides, trials, strict=True):
        verdict = weighed[trial.estimate]
        chance = sure * verdict.probability + (1 - sure) * side.probability
        possible = verdict.possible or chance >= RULED_OUT
        settled.append(replace(side, probability=chance, possible=possible))
    return sorted(settled, key=lambda side: -side.probability)


def settle_sides(fits: Sequence[tuple[MeasurementSet, Sides]], terrain: Terrain) -> list[Sides]:
    """For the emitters of one pass, strongest first. The strongest sure one is the anchor."""
    by_doppler = [each for each in fits if isinstance(each[0].measurements[0], Frequency)]
    sure = [(measured, own[0]) for measured, own in by_doppler]
    sure = [each for each in sure if each[1].probability > _SURE_PROBABILITY]
    settled = []
    for measured, sides in fits:
        is_open = sum(side.possible for side in sides) > 1 and (measured, sides) in by_doppler
        if is_open and sure and measured is not sure[0][0]:
            sides = _settled(measured, sides, _anchor(*sure[0]), sure[0][1].probability, terrain)
        settled.append(sides)
    return settled
