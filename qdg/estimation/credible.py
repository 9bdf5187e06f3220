"""The ellipse about a fix that holds 95% of a posterior, when that is not one Gaussian."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Floats
from qdg.ellipse import CHI_SQUARE_95
from qdg.estimation.least_squares import Estimate, Hypotheses, PlacePrior, descend
from qdg.estimation.measurements import MeasurementSet
from qdg.estimation.posterior import PlaceMixture

_POINT_COUNT = 96
# In units of the linear ellipse's semi-major axis.
_WALK_STEPS = 2.0 ** np.array([-4, -2, -1, 0, 1, 2])


def _normal_points() -> Floats:
    """A sunflower spiral that stands for a unit Gaussian in the plane, with no random draw."""
    place = np.arange(_POINT_COUNT // 2)
    radius = np.sqrt(-2 * np.log(1 - (place + 0.5) / len(place)))
    angle = place * np.pi * (3 - np.sqrt(5))
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.vstack([points, -points])


def covering_covariance(mixture: PlaceMixture, centre_m: Floats) -> Floats:
    """The east-north covariance whose 95% ellipse, about this centre, holds 95% of the mixture.

    The moments give its shape, and not its size: they would let one wild hypothesis swell it.
    """
    few = mixture.thinned(2 * _POINT_COUNT)
    roots = np.linalg.cholesky(few.covariance[:, :2, :2])
    offsets = (few.mean - centre_m)[:, :2]
    shape = offsets.T * few.weight @ offsets + np.tensordot(
        few.weight, few.covariance[:, :2, :2], 1
    )
    points = offsets[:, None] + _normal_points() @ roots.transpose(0, 2, 1)
    points, mass = points.reshape(-1, 2), np.repeat(few.weight, _POINT_COUNT)
    distance_2 = np.sum(points @ np.linalg.inv(shape) * points, axis=1)
    edge = np.quantile(distance_2, 0.95, weights=mass, method="inverted_cdf")
    return np.asarray(shape * edge / CHI_SQUARE_95)


def valley_covariance(
    sets: Sequence[MeasurementSet],
    fix: Estimate,
    hypotheses: Hypotheses,
    prior: PlacePrior,
    linear_m2: Floats,
) -> Floats:
    """Walk the valley of χ² along the major axis, and cover all of it that is within 95%.

    Near the ground track, or with few looks, the valley bends or ends, and a linear ellipse is
    wrong. `linear_m2` is that ellipse's covariance about the fix.
    """
    variances, axes = np.linalg.eigh(linear_m2)
    minor_m, major_m = np.sqrt(CHI_SQUARE_95 * variances)
    minor, major = axes.T @ fix.place.axes[:2]

    def held_at(along_m: float, start: Estimate) -> tuple[Estimate, float, float]:
        at_m = fix.place.ecef_m + along_m * major
        step_m = start.place.axes @ major * ((at_m - start.place.ecef_m) @ major)
        moved = replace(start, place=start.place.moved(step_m * [1, 1, 0]))
        found, chi_square = descend(sets, moved, hypotheses, replace(prior, held=(at_m, major)))
        return found, chi_square, (found.place.ecef_m - fix.place.ecef_m) @ minor

    lowest = descend(sets, fix, hypotheses, prior)[1]
    middle, middle_chi_square, middle_m = held_at(0.0, fix)
    # The likeliest hypothesis is walked. The wider ones are allowed for by cutting twice as high.
    rise = 2 * CHI_SQUARE_95
    reach_m, bend_m = minor_m, 0.0
    for sign in (1, -1):
        here, last_m, last = middle, 0.0, np.sqrt(max(middle_chi_square - lowest, 0) / rise)
        for along_m in major_m * _WALK_STEPS:
            here, chi_square, aside_m = held_at(sign * along_m, here)
            height = np.sqrt(max(chi_square - lowest, 0) / rise)
            if height > max(1, last):
                reach_m = max(reach_m, np.interp(1, [last, height], [last_m, along_m]))
                break
            reach_m, last_m, last = max(reach_m, along_m), along_m, height
            bend_m = max(bend_m, abs(aside_m - middle_m))
    # A parabola stays within an ellipse that is this much wider than its bend.
    sizes_m = np.array([np.hypot(minor_m, 1.5 * bend_m), reach_m])
    return np.asarray(axes * sizes_m**2 @ axes.T / CHI_SQUARE_95)
