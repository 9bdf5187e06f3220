"""Where to start a new source: what a fit leaves, matched against each cell of the footprint."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Complexes, Flags, Floats, with_neighbours
from qdg.detection.footprint import PHASE_CELL_M, footprint
from qdg.detection.wideband.scene import Scene
from qdg.detection.wideband.sky import OFFSET, Arrival
from qdg.detection.wideband.solver import Linear
from qdg.estimation.least_squares import Place
from qdg.geodesy import inner

_MOST_SCANNED_LOOKS = 128
# Those within about 1,300 km.
_PAIRED_CELLS = 360
# In noise, a band's match with a given place is exponential with a mean of one.
_IN_BAND_MATCH = 5.0
# The level, as a share of its rms, at which a strong emitter's coherence stops growing.
_SATURATED_LEVEL = 0.1


@dataclass(frozen=True, eq=False)
class Start:
    place: Place
    offset_rad: float
    is_steady: bool
    """Whether its level is taken to follow its range."""


@dataclass(frozen=True, eq=False)
class Lead:
    """A run of bands that may hold one more emitter."""

    bands: Flags
    most_power: Floats
    """For each band, the most that it may have there."""
    starts: list[Start]


def _groups(count: int) -> Floats:
    """Runs of 1, 2, 4 and more bands, each overlapping the last by half: (bands, runs)."""
    lengths = [2**power for power in range(count.bit_length() + 1)]
    runs = [(at, at + n) for n in lengths for at in range(0, max(count - n // 2, 1), -(-n // 2))]
    first, end = np.transpose(runs)
    band = np.arange(count)[:, None]
    return np.asarray((first <= band) & (band < end), dtype=np.float64)


def _about_mean(rows: Complexes) -> Complexes:
    """The Earth may account for whatever does not change."""
    return np.asarray(rows - rows.mean(axis=-1, keepdims=True))


class SpectrumScan:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._cells_m = footprint(scene.states.position_ecef_m, PHASE_CELL_M).centres_ecef_m()
        self._looks = slice(None, None, -(-len(scene.power) // _MOST_SCANNED_LOOKS))
        toward, self._level, _ = scene.sight(self._cells_m, self._looks)
        self._in_sight = inner(toward, self._cells_m[:, None]) < 0
        baseline_m = scene.states.baseline_ecef_m[self._looks]
        self._phasors = np.exp(1j * scene.phase_rad(toward, baseline_m))

    def strongest(self, fit: Linear, spent: Flags, threshold: float) -> Lead | None:
        """The lead in the band that matches some place best, if noise could not match so well."""
        sky, scene = fit.sky, self._scene
        unexplained = scene.table.coherence - scene.table.quiet_coherence
        variance = np.trace(scene.covariance[..., :2, :2], axis1=2, axis2=3)
        if sky.sources:
            unexplained = (sky.residuals[..., 0] + 1j * sky.residuals[..., 1]) / sky.turn
            # What a source's own slack explains is no lead.
            by_slack = np.abs(unexplained) ** 2 / (fit.weights.chi_square + 1e-9)
            variance = np.maximum(variance, by_slack)
        weight = 1 / variance[self._looks]
        left = unexplained[self._looks] - np.average(unexplained[self._looks], 0, weight)
        steering = _about_mean(self._level * self._phasors)
        sums, norms = steering.conj() @ (weight * left), np.abs(steering) ** 2 @ weight + 1e-12
        # A faint, wide signal shows only when neighbouring bands are taken together.
        groups = _groups(len(spent)) * ~spent[:, None]
        together = np.abs(sums @ groups) ** 2 / (norms @ groups + 1e-12)
        cell, group = np.unravel_index(np.argmax(together), together.shape)
        if together[cell, group] < threshold:
            return None
        # A band is another emitter's if some other place fits it much better.
        match, core = np.abs(sums) ** 2 / norms, groups[:, group] > 0
        alike = core | (match[cell] > np.maximum(match.max(axis=0) / 2, _IN_BAND_MATCH))
        used = scene.table.used
        run = np.cumsum(~alike & used)
        bands = alike & np.isin(run, run[core])
        mean = core * weight.mean(axis=0) / (core @ weight.mean(axis=0))
        size = np.abs(left).max(axis=0)
        size = np.maximum(size, size[bands].max() / 10) * scene.power.max(axis=0)
        reach = used & with_neighbours(bands)
        offset_rad = sky.values[OFFSET][0] if sky.sources else None
        loudness = np.abs(unexplained[self._looks]) @ mean
        steady = self._level, self._level / (self._level + _SATURATED_LEVEL)
        starts = [self._start(left @ mean, level, offset_rad) for level in steady]
        starts.append(self._start(left @ mean, loudness, offset_rad))
        return Lead(bands, 3 * size * reach, starts)

    def following(self, arrival: Arrival, offset_rad: float | None) -> Start:
        """The place whose phases best match those that a source was fitted with."""
        level = np.maximum(arrival.level[self._looks], 0)
        cross = level * np.exp(1j * arrival.phase_rad[self._looks])
        return self._start(_about_mean(cross), level, offset_rad)

    def best_pair(self, cross: Complexes, near_m: Floats) -> tuple[list[Place], Floats, float]:
        """The two places whose steady signals best add up to a cross-power in each look.

        With them come their powers, and the offset that they share.
        """
        nearest = np.argsort(np.linalg.norm(self._cells_m - near_m, axis=1))[:_PAIRED_CELLS]
        steering = _about_mean((self._level * self._phasors)[nearest])
        gram, match = (steering.conj() @ steering.T).real, steering.conj() @ cross[self._looks]
        own = np.diag(gram) * (1 + 1e-3)
        # Least squares for every pair at once. The row is one cell, the column the other.
        first = (own * match[:, None] - gram * match) / (np.outer(own, own) - gram**2)
        square = first * match[:, None] + first.T * match
        turn = np.exp(-0.5j * np.angle(square))
        turn *= np.sign((first * turn).real)
        score = np.abs(square) + (first * match[:, None].conj() + first.T * match.conj()).real
        score[((first.T * turn).real <= 0) | np.eye(len(own), dtype=bool)] = 0
        one, other = np.unravel_index(np.argmax(score), score.shape)
        powers = np.abs((first[[one, other], [other, one]] * turn[one, other]).real)
        places = [Place(self._cells_m[nearest[each]]) for each in (one, other)]
        return places, powers, -float(np.angle(turn[one, other]))

    def _start(self, left: Complexes, level: Floats, offset_rad: float | None) -> Start:
        """The best cell for a history of level: one for each cell, or the measured one for all."""
        steering = _about_mean(level * self._in_sight * self._phasors)
        # A measured level counts against the cells from which it could not have been heard.
        size = np.linalg.norm([steering, _about_mean(level * self._phasors)], axis=2).max(axis=0)
        match = steering.conj() @ left / np.maximum(size, 1e-12)
        score = np.abs(match) if offset_rad is None else (match / np.exp(1j * offset_rad)).real
        cell = int(np.argmax(score))
        return Start(Place(self._cells_m[cell]), float(np.angle(match[cell])), level.ndim > 1)
