"""Gauss-Newton for a `Sky`, with the sizes of its noises learnt on the way.

The unknowns of each look are eliminated look by look, so the cost is linear in their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from qdg.arrays import Floats
from qdg.compression.sub_bands import STEADY_SHAPE
from qdg.detection.wideband import priors
from qdg.detection.wideband.sky import (
    BY_LOOK,
    EARTH_PHASE,
    EARTH_SHAPE,
    EARTH_SIZE,
    GAIN,
    LEVEL,
    SCATTER,
    Key,
    Sky,
)
from qdg.geodesy import inner

_OUTLIER_CHI_SQUARE = 25.0
"""Of a cell's three numbers. Noise exceeds it once in 65,000 cells."""
# A band whose median χ² is above this holds something that the model lacks. Noise gives 2.4.
USUAL_CHI_SQUARE = 4.0
_MOST_STEPS = 40
# Slack that grew faster would take up a misfit which the next steps are about to mend.
_SLACK_GROWTH = 1.1
_SETTLED = 0.2
_SHORTEST_SHARE = 1e-3
# The sigmas that are learnt, and their limits.
LEARNT_LIMITS = {
    GAIN: (STEADY_SHAPE, 10.0),
    LEVEL: (priors.LEAST_LEVEL_SIGMA, priors.MOST_LEVEL_SIGMA),
    SCATTER: (priors.LEAST_SCATTER_RAD, 1.0),
    EARTH_SIZE: (priors.EARTH_CHANGE / 15, 2 * priors.EARTH_CHANGE),
    EARTH_PHASE: (priors.EARTH_CHANGE / 15, 2 * priors.EARTH_CHANGE),
    "brightness": (priors.EARTH_CHANGE / 10, 2 * priors.EARTH_CHANGE),
    "loss": (priors.COHERENCE_LOSS / 10, priors.COHERENCE_LOSS),
    "swell": (priors.SWELL / 5, 2 * priors.SWELL),
    EARTH_SHAPE[0]: (priors.EARTH_CHANGE, priors.MOST_EARTH_SHAPE),
}


@dataclass(frozen=True, eq=False)
class Weights:
    """How much each cell counts. A cell that the model cannot explain counts for less."""

    whitening: Floats
    """Shaped (3, 3, looks, bands)."""
    chi_square: Floats
    """Of each cell, before it was made to count for less."""
    log_det: float

    @classmethod
    def of(cls, sky: Sky) -> "Weights":
        covariance = sky.scene.covariance.copy()
        for number in sky.sources:
            slack = sky.slack_cells(number)
            covariance += slack[..., None] * slack[..., None, :]
        signal = sum(np.abs(each.power) for each in sky.arrivals.values()) * sky.scale
        covariance[..., 2, 2] += (priors.COHERENCE_LOSS / 8 * signal) ** 2
        whitening = _inverse_root(covariance)
        misses = np.einsum("ijlb,lbj->lbi", whitening, sky.residuals)
        chi_square = inner(misses, misses)
        excess = np.maximum(np.median(chi_square, axis=0) / USUAL_CHI_SQUARE, 1)
        excess = np.maximum(excess, chi_square / _OUTLIER_CHI_SQUARE)
        log_det = 3 * np.log(excess).sum() - 2 * np.log(np.diagonal(whitening)).sum()
        return cls(whitening / np.sqrt(excess), chi_square, float(log_det))

    def whitened(self, cells: Floats) -> Floats:
        """From cells shaped (..., looks, bands, 3) to unit noise in (..., looks, 3, bands)."""
        return np.asarray(np.einsum("ijlb,...lbj->...lib", self.whitening, cells))

    def rows(self, cells: Floats) -> Floats:
        """As one column for each look."""
        return self.whitened(cells).reshape(len(cells), -1, 1)


def _inverse_root(covariance: Floats) -> Floats:
    """Of Cholesky's factor, written out, since LAPACK is slow on many small matrices."""
    (aa, ab, ac), (_, bb, bc), (_, _, cc) = covariance.transpose(2, 3, 0, 1)
    b_on_a, c_on_a = ab / aa, ac / aa
    b_left, bc_left = bb - b_on_a * ab, bc - b_on_a * ac
    c_on_b = bc_left / b_left
    variances = np.array([aa, b_left, cc - c_on_a * ac - c_on_b * bc_left])
    if not variances.min() > 0:
        raise np.linalg.LinAlgError("a cell's covariance is not positive definite")
    one, zero = np.ones_like(aa), np.zeros_like(aa)
    rows = [[one, zero, zero], [-b_on_a, one, zero], [b_on_a * c_on_b - c_on_a, -c_on_b, one]]
    return np.asarray(np.array(rows) / np.sqrt(variances)[:, None])


class Linear:
    """The normal equations about one sky. Each unknown is counted in sigmas of its prior."""

    def __init__(self, sky: Sky, free_phase: int | None = None) -> None:
        """The source `free_phase` may have any phase in each look."""
        self.sky, self.weights = sky, Weights.of(sky)
        self.own_keys = [key for key in sky.values if key[0] in BY_LOOK]
        common = [key for key in sky.values if key[0] not in BY_LOOK]
        ends = list(accumulate(len(sky.values[key]) for key in common))
        self.columns = {
            key: slice(end - len(sky.values[key]), end)
            for key, end in zip(common, ends, strict=True)
        }
        self._units = np.empty(ends[-1])
        for key, columns in self.columns.items():
            self._units[columns] = sky.sigmas[key]
        self._own_units = np.array([sky.sigmas[key] for key in self.own_keys])
        self._own, self._common = self._design(free_phase)
        self._own_prior = np.array([key != (SCATTER, free_phase) for key in self.own_keys]) + 1e-12
        own_form = self._own.mT @ self._own + np.diag(self._own_prior)
        self.own_covariance: Floats = np.linalg.inv(own_form)
        self.coupling: Floats = self.own_covariance @ (self._own.mT @ self._common)
        """How each look's unknowns give way to the common ones."""
        # Projecting the rows, where one could subtract forms, keeps the result positive.
        rest = np.empty((ends[-1], *self._own.shape[:2]))
        np.matmul(self.coupling.mT, self._own.mT, out=rest.transpose(1, 0, 2))
        rest -= self._common.transpose(2, 0, 1)
        rest = rest.reshape(ends[-1], -1)
        held = (self.coupling * np.sqrt(self._own_prior)[:, None]).reshape(-1, ends[-1])
        form = rest @ rest.T + held.T @ held + np.eye(ends[-1])
        self.covariance: Floats = np.linalg.inv(form)
        self._log_det = np.linalg.slogdet(form)[1] + np.linalg.slogdet(own_form)[1].sum()
        self.operation_count = 2 * rest.size * int(ends[-1])

    def _design(self, free_phase: int | None) -> tuple[Floats, Floats]:
        """The whitened slopes by a look's own unknowns and by the common ones: (looks, rows, n)."""
        slopes, count = list(self.sky.slopes(free_phase)), len(self._units)
        whitened = self.weights.whitened(np.array([each.cells for each in slopes]))
        design = np.zeros((count + len(self.own_keys), *whitened.shape[1:]))
        band = np.arange(design.shape[-1])
        for (key, _, factors, values), cells in zip(slopes, whitened, strict=True):
            if key not in self.columns:
                design[count + self.own_keys.index(key)] = cells * self.sky.sigmas[key]
                continue
            own, units = (each[self.columns[key]][values] for each in (design, self._units))
            if factors is None:
                own[band, :, :, band] = (cells * units).transpose(2, 0, 1)
            else:
                own += cells * (factors * units[:, None, None])[:, :, None]
        rows = design.reshape(*design.shape[:2], -1).transpose(1, 2, 0)
        return rows[..., count:], rows[..., :count]

    def _scaled(self, sky: Sky) -> tuple[Floats, Floats]:
        own = np.array([sky.values[key] for key in self.own_keys]).T / self._own_units
        return own, np.concatenate([sky.values[key] for key in self.columns]) / self._units

    def chi_square(self, sky: Sky) -> float:
        parts = self.weights.rows(sky.residuals), *self._scaled(sky)
        return float(sum(np.vdot(part, part) for part in parts))

    @cached_property
    def log_evidence(self) -> float:
        """By Laplace's approximation, to within a constant of the scene."""
        return float(-(self.chi_square(self.sky) + self.weights.log_det + self._log_det) / 2)

    def step(self, sky: Sky) -> tuple[Floats, Floats]:
        """Toward the best fit: of each look's unknowns if the common ones stay, and of those."""
        rows, (own, common) = self.weights.rows(sky.residuals), self._scaled(sky)
        own_pull = self._own.mT @ rows - (own * self._own_prior)[..., None]
        pull = (self._common.mT @ rows - self.coupling.mT @ own_pull).sum(axis=0)[:, 0] - common
        return (self.own_covariance @ own_pull)[..., 0], self.covariance @ pull

    def moved(self, sky: Sky, own: Floats, common: Floats) -> Sky:
        steps = self._by_key(own - self.coupling @ common, common)
        return sky.changed({key: sky.values[key] + step for key, step in steps.items()})

    def _by_key(self, own: Floats, common: Floats) -> dict[Key, Floats]:
        """From sigmas of the priors back to each unknown's own unit."""
        blocks = dict(zip(self.own_keys, (own * self._own_units).T, strict=True))
        common = common * self._units
        return blocks | {key: common[columns] for key, columns in self.columns.items()}

    def improved(self, share: float) -> tuple[Sky, float]:
        """A better sky, if this share of a step or less finds one, and the share that did."""
        own, common = self.step(self.sky)
        now = self.chi_square(self.sky)
        while share > _SHORTEST_SHARE:
            with np.errstate(all="ignore"):
                trial = self.moved(self.sky, share * own, share * common)
                # The valleys are narrow and bent, so each step is followed by one to the bottom.
                next_own, next_common = self.step(trial)
                left = 1 - share
                bent = self.moved(trial, next_own - left * own, next_common - left * common)
                for each in (bent, trial):
                    if self.chi_square(each) < now:
                        return each, share
            share /= 3
        return self.sky, share

    @cached_property
    def sigma(self) -> dict[Key, Floats]:
        """Of each value of each unknown, after the fit."""
        shared = np.tensordot(self.coupling, self.covariance, 1)
        own = np.vecdot(shared, self.coupling) + np.diagonal(self.own_covariance, 0, 1, 2)
        return self._by_key(*(np.sqrt(np.maximum(v, 0)) for v in (own, np.diag(self.covariance))))

    def relearnt(self, sky: Sky) -> Sky:
        """With the sigmas that raise the evidence, by MacKay's fixed point."""
        sigmas, sources = dict(sky.sigmas), dict(sky.sources)
        for key in sky.values:
            if key[0] in LEARNT_LIMITS:
                values, left = sky.values[key], self.sigma[key] / sigmas[key]
                informed = len(left) - left @ left
                # One made-up value keeps a sigma where it is, if the pass says nothing of it.
                variance = (values @ values + sigmas[key] ** 2) / (informed + 1)
                least, most = LEARNT_LIMITS[key[0]]
                if key[0] == "loss":
                    # The louder a signal, the less of its coherence unequal antennas lose.
                    snr = np.max(np.abs(sky.arrivals[key[1]].power / sky.noise).mean(axis=0))
                    most = max(most / (1 + snr), 2 * least)
                least *= _twin_factor(sky, key[1])
                sigmas[key] = min(max(float(variance) ** 0.5, least), float(most))
        rows = self.weights.whitened(sky.residuals)
        for number, source in sources.items():
            slack = self.weights.whitened(sky.slack_cells(number))
            ratio = (np.sum(np.sum(slack * rows, axis=1) ** 2) + 1) / (np.sum(slack**2) + 1)
            least = priors.LEAST_SLACK * _twin_factor(sky, number)
            size = np.clip(source.slack * min(ratio**0.5, _SLACK_GROWTH), least, priors.MOST_SLACK)
            sources[number] = replace(source, slack=float(size))
        return replace(sky, sigmas=sigmas, sources=sources)


def _twin_factor(sky: Sky, number: int) -> float:
    """Two halves average their noises, which alone would make them likelier than the whole."""
    twins = [each for each, source in sky.sources.items() if source.is_twin]
    if number not in twins:
        return 1.0
    powers = np.abs([sky.total_power(each).sum() for each in twins]) + 1e-30
    return float(powers.sum() / np.linalg.norm(powers))


def fitted(sky: Sky, most_steps: int = _MOST_STEPS) -> Linear:
    """The best sky near this one. Its `operation_count` is that of the whole descent."""
    best = linear = Linear(sky)
    share, calm_steps, operation_count = 1.0, 0, 0
    for _ in range(most_steps):
        sky, share = linear.improved(min(1.0, max(3 * share, 0.03)))
        last, linear = linear, Linear(linear.relearnt(sky))
        operation_count += linear.operation_count
        best = max(best, linear, key=lambda each: each.log_evidence)
        calm_steps = (calm_steps + 1) * (abs(linear.log_evidence - last.log_evidence) < _SETTLED)
        if calm_steps == 2:
            break
    best.operation_count += operation_count
    return best
