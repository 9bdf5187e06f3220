"""The ellipse that holds 95% of a posterior, when that is not one Gaussian."""

import numpy as np

from qdg.arrays import Floats
from qdg.ellipse import CHI_SQUARE_95
from qdg.estimation.least_squares import Estimator, Posterior

_POINT_COUNT = 96
_NEGLIGIBLE_WEIGHT = 1e-4
_TRIM_ROUNDS = 3
_WALK_STEPS = 2.0 ** np.arange(-5.0, 2.5, 0.5)


def _normal_points() -> Floats:
    """A sunflower spiral that stands for a unit Gaussian in the plane, with no random draw."""
    place = np.arange(_POINT_COUNT // 2)
    radius = np.sqrt(-2 * np.log(1 - (place + 0.5) / len(place)))
    angle = place * np.pi * (3 - np.sqrt(5))
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    return np.vstack([points, -points])


def weights(posterior: Posterior) -> Floats:
    weight = np.exp(posterior.log_evidence - posterior.log_evidence.max())
    return np.asarray(weight / weight.sum())


def mixture_core(posterior: Posterior) -> tuple[Floats, Floats]:
    """East-north centre, and the covariance whose 95% ellipse holds 95% of the mixture.

    Plain moments would let an unlikely hypothesis with a huge spread swell the ellipse.
    """
    weight = weights(posterior)
    likely = weight > _NEGLIGIBLE_WEIGHT
    roots = np.linalg.cholesky(posterior.covariance[likely][:, :2, :2])
    points = posterior.mean[likely][:, None, :2] + _normal_points() @ roots.transpose(0, 2, 1)
    points = points.reshape(-1, 2)
    mass = np.repeat(weight[likely], _POINT_COUNT)
    core = np.ones(len(points), bool)
    for _ in range(_TRIM_ROUNDS):
        centre = np.average(points[core], axis=0, weights=mass[core])
        shape = np.cov(points[core].T, aweights=mass[core], ddof=0)
        distance_2 = np.sum((points - centre) @ np.linalg.inv(shape) * (points - centre), axis=1)
        edge = np.quantile(distance_2, 0.95, weights=mass, method="inverted_cdf")
        core = distance_2 <= edge
    return centre, shape * edge / CHI_SQUARE_95


def valley_covariance(estimator: Estimator, posterior: Posterior, covariance_m2: Floats) -> Floats:
    """Walk the valley of χ² along the major axis, and cover all of it that is within 95%.

    Near the ground track, or with few looks, the valley bends or ends, and a linear ellipse is
    wrong. The estimator must stand at the optimum.
    """
    hypothesis, start = posterior.best, estimator.start
    own = posterior.covariance[hypothesis.shape, hypothesis.sigma, hypothesis.drift]
    variances, axes = np.linalg.eigh(covariance_m2)
    minor, major = axes.T
    minor_m, major_m = np.sqrt(CHI_SQUARE_95 * variances)
    # The other hypotheses widen the ellipse, so the valley is cut that much higher.
    rise = CHI_SQUARE_95 * max(1.0, variances[1] / (major @ own[:2, :2] @ major))
    free_axes = np.eye(len(start))[1:]
    free_axes[0, :2] = minor
    lowest = estimator.descend(hypothesis, start, free_axes)[1]
    reach_m, bend_m = minor_m, 0.0
    for direction in (major, -major):
        unknowns, last_m, last_rise = start.copy(), 0.0, 0.0
        for along_m in major_m * _WALK_STEPS:
            unknowns[:2] += (along_m - last_m) * direction
            unknowns, chi_square = estimator.descend(hypothesis, unknowns, free_axes)
            here = np.sqrt(max(chi_square - lowest, 0.0) / rise)
            if here > 1:
                reach_m = max(reach_m, np.interp(1, [last_rise, here], [last_m, along_m]))
                break
            reach_m, last_m, last_rise = max(reach_m, along_m), along_m, here
            bend_m = max(bend_m, abs(unknowns[:2] @ minor))
    sizes_m = np.array([np.hypot(minor_m, 1.5 * bend_m), reach_m])
    return np.asarray(axes * sizes_m**2 @ axes.T / CHI_SQUARE_95)
