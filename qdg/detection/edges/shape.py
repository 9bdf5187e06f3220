"""Places one edge in each look to a small part of a cell, by matching the pass's mean shape.

In look l the spectrum is floor_l + level_l · shape(f − hz_l), smeared by the Doppler rate. Nothing
is assumed of the shape. It and the looks' three values are fitted in turn, by least squares with
each part weighed by its own noise, so the faint foot of an edge counts for as much as its top.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.detection.edges.table import Edges, HeardBand
from qdg.kept.narrow_bands import Texture

# Where the shape is sampled across a part, and across the Doppler's run within a look.
_ACROSS_PART = (np.arange(6) + 0.5) / 6
_ACROSS_LOOK = np.array([-1.0, 0.0, 1.0]) * 1.5**0.5
# The shape's knots are a third of a cell apart at the edge, and spread out as the parts do.
_KNOT_CELLS, _KNOT_GROWTH = 1 / 3, 0.25
# The codec's step, and how far the level at the band's middle may stray from that at its edge.
# The passband tilts any band. A look also holds more visits of a sweep to some parts than others.
_LEAST_MISFIT, _TILT_MISFIT, _SWEEP_MISFIT = 0.01, 0.03, 0.2
# The knots cannot follow a sharp edge, which spills this share of a part into the next.
_STEEP_MISFIT = 0.02
_SMOOTHING = 1.0
_ROUNDS, _STEPS = 3, 3
# Parts that a carrier or a neighbour has lifted lose their weight from here on.
_OUTLIER_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class _Parts:
    """The halves of the profiles that hold the edge, shaped (looks, parts) and padded."""

    points_hz: Floats
    """With a third axis. A part's power is the mean of the spectrum at these."""
    power: Floats
    sigma: Floats
    """Relative, and infinite for a part that is left out."""
    beside: Floats
    """The greatest power of a part and its neighbours."""

    def weight(self, model: Floats) -> Floats:
        """One over sigma. A part that an edge crosses has the noise of the bins that are filled."""
        power = np.sqrt(self.power * np.maximum(model, self.power / 4))
        variance = self.sigma**2 * power * np.maximum(self.beside, power)
        return np.asarray((variance + (_STEEP_MISFIT * (self.beside - self.power)) ** 2) ** -0.5)


def _halves(heard: Sequence[HeardBand], own: Edges, near_hz: Floats, run_hz: Floats) -> _Parts:
    shape = len(heard), max(len(each.band.power) + 1 for each in heard) // 2
    low_hz, width_hz, power = np.zeros(shape), np.zeros(shape), np.ones(shape)
    sigma = np.full(shape, np.inf)
    is_sweep = any(each.band.texture == Texture.SWEEP for each in heard)
    for row, each in enumerate(heard):
        count, bounds_hz = (len(each.band.power) + 1) // 2, each.bounds_hz - near_hz[row]
        half = slice(-count, None) if own.is_upper[row] else slice(count)
        low_hz[row, :count], width_hz[row, :count] = bounds_hz[:-1][half], np.diff(bounds_hz)[half]
        power[row, :count] = each.band.power[half]
        depth = np.abs(low_hz + width_hz / 2)[row, :count] / (np.ptp(each.edges_hz) / 2)
        misfit = (_SWEEP_MISFIT if is_sweep else _TILT_MISFIT) * np.minimum(depth, 1)
        misfit *= np.maximum(1 - 1 / power[row, :count], 0)
        noise = each.cell_sigma**2 * each.cell_hz / width_hz[row, :count]
        sigma[row, :count] = np.sqrt(noise + _LEAST_MISFIT**2 + misfit**2)
    # What lies beyond another signal's edge moves with that signal.
    below_hz, above_hz = (own.room_hz - near_hz[:, None] + np.outer(own.cell_hz, [1, -1])).T
    sigma[(low_hz < below_hz[:, None]) | (low_hz + width_hz > above_hz[:, None])] = np.inf
    points_hz = low_hz[..., None] + width_hz[..., None] * _ACROSS_PART
    smeared_hz = points_hz[..., None] + run_hz[:, None, None, None] * _ACROSS_LOOK
    padded = np.pad(power, ((0, 0), (1, 1)))
    beside = np.max([padded[:, :-2], power, padded[:, 2:]], axis=0)
    return _Parts(smeared_hz.reshape(*shape, -1), power, sigma, beside)


def _knots_hz(cell_hz: float, reach_hz: float) -> Floats:
    scale_hz = _KNOT_CELLS * cell_hz / _KNOT_GROWTH
    count = int(np.arcsinh(reach_hz / scale_hz) / _KNOT_GROWTH) + 1
    return np.asarray(scale_hz * np.sinh(_KNOT_GROWTH * np.arange(-count, count + 1)))


def _fit_shape(
    knots_hz: Floats, points_hz: Floats, level: Floats, excess: Floats, weight: Floats
) -> Floats:
    """The shape's value at each knot, joined by straight lines."""
    place = np.interp(points_hz, knots_hz, np.arange(len(knots_hz)))
    below = np.minimum(place.astype(int), len(knots_hz) - 2)
    slot = (np.arange(excess.size).reshape(*excess.shape, 1) * len(knots_hz) + below).ravel()
    above, size = (place - below).ravel(), excess.size * len(knots_hz)
    design = np.bincount(slot, 1 - above, size) + np.bincount(slot + 1, above, size)
    design = design.reshape(excess.size, -1) / points_hz.shape[2]
    design *= (level[:, None] * weight).reshape(-1, 1)
    # A mild cost on bends settles the knots that the parts leave open.
    bends = _SMOOTHING * np.diff(np.eye(len(knots_hz)), 2, axis=0)
    normal = design.T @ design + bends.T @ bends
    return np.asarray(np.linalg.lstsq(normal, design.T @ (excess * weight).ravel())[0])


def match_edge(
    heard: Sequence[HeardBand], own: Edges, near_hz: Floats, run_hz: Floats
) -> tuple[Floats, Floats]:
    """Each look's shift from `near_hz`, and its sigma. All shifts share an unknown constant.

    `heard` has the band of each edge. `run_hz` is the rms change of the Doppler within each look.
    """
    parts, cell_hz = _halves(heard, own, near_hz, run_hz), heard[0].cell_hz
    knots_hz = _knots_hz(cell_hz, float(np.abs(parts.points_hz).max()))
    is_real, shift_hz = np.isfinite(parts.sigma), np.zeros(len(heard))
    distance = parts.points_hz.mean(axis=2) / cell_hz
    is_inside = is_real & (distance * np.where(own.is_upper, -1, 1)[:, None] > _KNOT_CELLS)
    floor = np.min(parts.power, axis=1, where=is_real, initial=parts.power.max())
    # A median, since the highest part may be a neighbour's line.
    rows = zip(parts.power, is_inside, strict=True)
    top = np.array([np.median(row[inside]) if inside.any() else row.max() for row, inside in rows])
    level = np.maximum(top - floor, 0.01)
    first_floor = floor[:, None] * np.ones_like(parts.power)
    weight, step_hz = parts.weight(parts.power), _KNOT_CELLS * cell_hz / 2
    ring = np.rint(np.arcsinh(distance) / np.log(1.5)).astype(int)
    ring -= ring.min()
    for _ in range(_ROUNDS):
        points_hz = parts.points_hz - shift_hz[:, None, None]
        shape = _fit_shape(knots_hz, points_hz, level, parts.power - floor[:, None], weight)
        for _ in range(_STEPS):
            points_hz = parts.points_hz - shift_hz[:, None, None]
            before, here, after = (
                np.interp(points_hz + hz, knots_hz, shape).mean(axis=2)
                for hz in (-step_hz, 0, step_hz)
            )
            model = floor[:, None] + level[:, None] * here
            weight = parts.weight(model)
            sigmas = (parts.power - model) * weight
            # Where a neighbour's edge moves through the parts, no look can be trusted.
            usual = np.bincount(ring.ravel(), sigmas.ravel() ** 2)[ring]
            usual /= np.maximum(np.bincount(ring.ravel(), is_real.ravel())[ring], 1)
            weight /= np.sqrt(np.maximum(usual, 1) + (sigmas / _OUTLIER_SIGMAS) ** 2)
            slope = (before - after) / (2 * step_hz) * cell_hz
            columns = np.stack([level[:, None] * slope, level[:, None] * here, first_floor], -1)
            columns *= weight[..., None]
            # The identity is a loose prior: a cell, the whole level and the whole floor.
            covariance = np.linalg.inv(columns.transpose(0, 2, 1) @ columns + np.eye(3))
            pull = np.einsum("lpi,lp->li", columns, (parts.power - model) * weight)
            step = np.einsum("lij,lj->il", covariance, pull)
            shift_hz += cell_hz * np.clip(step[0], -0.5, 0.5)
            level, floor = (
                level * (1 + np.clip(step[1], -0.5, 1)),
                floor + first_floor[:, 0] * step[2],
            )
    misfit = np.sum(((parts.power - model) * weight) ** 2, axis=1)
    misfit /= np.maximum(is_real.sum(axis=1) - 3, 1)
    return shift_hz, cell_hz * np.sqrt(covariance[:, 0, 0] * np.maximum(misfit, 1))
