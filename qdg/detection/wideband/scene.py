"""A table of cross-spectra as the fit needs it: its cells, their noise, and the pass's geometry."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Floats
from qdg.compression.sub_bands import SpectrumTable, coherence_step
from qdg.detection.wideband import priors
from qdg.geodesy import inner, length, unit
from qdg.receiver import LIGHT_M_S, ReceiverStates, phase_toward_rad

_SLOW_TERMS, _GROUND_TERMS = 3, 7
_SHORTEST_SLOW_S = 200.0
_HORIZON_RAD = np.radians(0.5)
# So that a level can make up for a horizon in the wrong place.
_LEAST_IN_SIGHT = 0.01


def as_cells(cross: NDArray[Any], power: Floats | float) -> Floats:
    """Three numbers for each: the two parts of the cross-power, and the power."""
    cells = np.empty((*cross.shape, 3))
    cells[..., 0], cells[..., 1], cells[..., 2] = cross.real, cross.imag, power
    return cells


@dataclass(frozen=True, eq=False)
class Scene:
    """A table of spectra, and where the receiver was in each of its looks."""

    table: SpectrumTable
    states: ReceiverStates
    attitude_sigma_rad: float

    @cached_property
    def observed(self) -> Floats:
        """Shaped (looks, bands, 3)."""
        return as_cells(self.table.coherence, 1.0)

    @cached_property
    def power(self) -> Floats:
        level = self.table.level
        return np.asarray(np.exp(level - np.median(level - self.table.gain[:, None])))

    @cached_property
    def covariance(self) -> Floats:
        """Of each cell, from the Wishart distribution and the codec's steps."""
        table = self.table
        step_2 = coherence_step(np.outer(table.whole_values, table.widths)) ** 2 / 12
        along = 1 / table.values + 4 * step_2 + table.shape_sigma**2
        across = np.maximum(1 - np.abs(table.coherence) ** 2, 0) / (2 * table.values)
        covariance = self.observed[..., None] * self.observed[..., None, :] * along[..., None, None]
        covariance += across[..., None, None] * np.diag([1, 1, -1])
        covariance += step_2[..., None, None] * np.diag([1, 1, 0])
        return np.asarray(covariance + np.multiply.outer((table.missed_line / 3) ** 2, np.eye(3)))

    @cached_property
    def slow(self) -> Floats:
        """Smooth changes through the pass, shaped (looks, terms), of variance one in all."""
        return self._cosines(_SLOW_TERMS)

    @cached_property
    def ground(self) -> Floats:
        """The same for the ground below, whose coasts pass more quickly."""
        return self._cosines(_GROUND_TERMS)

    def _cosines(self, count: int) -> Floats:
        elapsed_s = self.states.times_s - self.states.times_s[0]
        order = np.arange(1, count + 1)
        turns = np.outer(elapsed_s, order) / max(elapsed_s[-1], _SHORTEST_SLOW_S)
        return np.asarray(np.cos(np.pi * turns) / order * (2 / np.sum(order**-2.0)) ** 0.5)

    @cached_property
    def steady_and_slow(self) -> Floats:
        return np.column_stack([np.ones(len(self.slow)), self.slow])

    @cached_property
    def images(self) -> Floats:
        """What unequal I and Q fold in from the other side of the band: (looks, bands, 3, 3)."""
        table = self.table
        sub_bands = table.spread(np.eye(len(table.widths)))
        mirror = sub_bands[:, ::-1] @ sub_bands.T / sub_bands.sum(axis=1)
        cross = (table.coherence.conj() * self.power * (table.share > 0)) @ mirror / self.power
        power = self.power @ mirror / self.power
        return np.stack(
            [as_cells(cross, 0.0), as_cells(1j * cross, 0.0), as_cells(0 * cross, power)], -1
        )

    @cached_property
    def _up(self) -> Floats:
        return unit(self.states.position_ecef_m)

    def slide(self, toward: Floats) -> Floats:
        """How Doppler shares out each band among the bands, shaped (looks, heard, sent)."""
        closing_m_s = inner(toward, self.states.velocity_ecef_m_s)
        heard_hz = self.table.edges_hz
        sent_hz = np.concatenate([[-np.inf], heard_hz[1:-1], [np.inf]])
        sent_hz = sent_hz + (closing_m_s * self.table.grid.center_hz / LIGHT_M_S)[:, None, None]
        low_hz, high_hz = heard_hz[:-1, None], heard_hz[1:, None]
        inside_hz = np.minimum(np.maximum(sent_hz, low_hz), high_hz)
        return np.asarray((inside_hz[..., 1:] - inside_hz[..., :-1]) / (high_hz - low_hz))

    def sight(self, places_m: Floats, looks: slice = slice(None)) -> tuple[Floats, Floats, Floats]:
        """From places shaped (..., 3): the unit vectors, the level, and ln cos of the nadir angle.

        The level is that of a steady emitter through a usual antenna, with an rms of one.
        """
        position_m = self.states.position_ecef_m[looks]
        lines_m = places_m[..., None, :] - position_m
        range_m = length(lines_m)
        toward = lines_m / range_m[..., None]
        log_cos = np.log(np.maximum(-inner(toward, self._up[looks]), 0.05))
        rise = -inner(toward, unit(places_m)[..., None, :])
        in_sight = _LEAST_IN_SIGHT + (1 + np.tanh(rise / _HORIZON_RAD)) / 2
        level = in_sight * np.exp(priors.PATTERN_POWER * log_cos) / range_m**2
        count = level.shape[-1]
        level /= np.sqrt(np.vecdot(level, level) / count)[..., None]
        return toward, level, log_cos - np.vecdot(level**2, log_cos)[..., None] / count

    def phase_rad(self, toward: Floats, baseline_m: Floats | None = None) -> Floats:
        """At the middle of the band."""
        baseline_m = self.states.baseline_ecef_m if baseline_m is None else baseline_m
        return phase_toward_rad(toward, baseline_m, self.table.grid.center_hz)
