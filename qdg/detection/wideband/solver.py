"""Gauss-Newton for a `Sky`, with the sizes of its noises learnt on the way.

The unknowns of each look are eliminated look by look, so the cost is linear in their number.
"""

from dataclasses import dataclass, replace
from functools import cached_property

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
    """Shaped (looks, bands, 3, 3)."""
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
        root = np.linalg.cholesky(covariance)
        whitening = np.linalg.inv(root)
        chi_square = np.sum((whitening @ sky.residuals[..., None]) ** 2, axis=(2, 3))
        excess = np.maximum(np.median(chi_square, axis=0) / USUAL_CHI_SQUARE, 1)
        excess = np.maximum(excess, chi_square / _OUTLIER_CHI_SQUARE)
        log_det = 2 * np.log(np.diagonal(root, 0, 2, 3)).sum() + 3 * np.log(excess).sum()
        return cls(whitening / np.sqrt(excess)[..., None, None], chi_square, float(log_det))

    def rows(self, cells: Floats) -> Floats:
        """Cells shaped (looks, bands, 3, columns), as rows of unit noise for each look."""
        return np.asarray(self.whitening @ cells).reshape(len(cells), -1, cells.shape[-1])


class Linear:
    """The normal equations about one sky. Each unknown is counted in sigmas of its prior."""

    def __init__(self, sky: Sky, free_phase: int | None = None) -> None:
        """The source `free_phase` may have any phase in each look."""
        self.sky, self.weights = sky, Weights.of(sky)
        self.own_keys = [key for key in sky.values if key[0] in BY_LOOK]
        common = [key for key in sky.values if key[0] not in BY_LOOK]
        ends = np.cumsum([len(sky.values[key]) for key in common])
        self.columns = {
            key: slice(end - len(sky.values[key]), end)
            for key, end in zip(common, ends, strict=True)
        }
        own = np.zeros((*sky.residuals.shape, len(self.own_keys)))
        slopes = np.zeros((*sky.residuals.shape, ends[-1]))
        for key, slope in sky.slopes(free_phase):
            if key in self.columns:
                slopes[..., self.columns[key]] += slope * sky.sigmas[key]
            else:
                own[..., self.own_keys.index(key)] = slope[..., 0] * sky.sigmas[key]
        self._own, self._common = self.weights.rows(own), self.weights.rows(slopes)
        self._own_prior = np.array([key != (SCATTER, free_phase) for key in self.own_keys]) + 1e-12
        own_form = self._own.mT @ self._own + np.diag(self._own_prior)
        self.own_covariance: Floats = np.linalg.inv(own_form)
        self.coupling: Floats = self.own_covariance @ (self._own.mT @ self._common)
        """How each look's unknowns give way to the common ones."""
        # Projecting the rows, where one could subtract forms, keeps the result positive.
        rest = (self._common - self._own @ self.coupling).reshape(-1, ends[-1])
        held = (self.coupling * np.sqrt(self._own_prior)[:, None]).reshape(-1, ends[-1])
        form = rest.T @ rest + held.T @ held + np.eye(ends[-1])
        self.covariance: Floats = np.linalg.inv(form)
        self._log_det = np.linalg.slogdet(form)[1] + np.linalg.slogdet(own_form)[1].sum()
        self.operation_count = 2 * rest.size * int(ends[-1])

    def _scaled(self, sky: Sky) -> tuple[Floats, Floats]:
        own = np.column_stack([sky.values[key] / sky.sigmas[key] for key in self.own_keys])
        return own, np.concatenate([sky.values[key] / sky.sigmas[key] for key in self.columns])

    def chi_square(self, sky: Sky) -> float:
        parts = self.weights.rows(sky.residuals[..., None]), *self._scaled(sky)
        return float(sum(np.sum(part**2) for part in parts))

    @cached_property
    def log_evidence(self) -> float:
        """By Laplace's approximation, to within a constant of the scene."""
        return float(-(self.chi_square(self.sky) + self.weights.log_det + self._log_det) / 2)

    def step(self, sky: Sky) -> tuple[Floats, Floats]:
        """Toward the best fit: of each look's unknowns if the common ones stay, and of those."""
        rows, (own, common) = self.weights.rows(sky.residuals[..., None]), self._scaled(sky)
        own_pull = self._own.mT @ rows - (own * self._own_prior)[..., None]
        pull = (self._common.mT @ rows - self.coupling.mT @ own_pull).sum(axis=0)[:, 0] - common
        return (self.own_covariance @ own_pull)[..., 0], self.covariance @ pull

    def moved(self, sky: Sky, own: Floats, common: Floats) -> Sky:
        steps = dict(zip(self.own_keys, (own - self.coupling @ common).T, strict=True))
        steps |= {key: common[columns] for key, columns in self.columns.items()}
        return sky.changed({k: sky.values[k] + s * sky.sigmas[k] for k, s in steps.items()})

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

    def sigma(self, key: Key) -> Floats:
        """Of each value of an unknown, after the fit."""
        if key in self.columns:
            variance = np.diag(self.covariance)[self.columns[key]]
        else:
            which = self.own_keys.index(key)
            coupling = self.coupling[:, which]
            variance = np.sum(coupling @ self.covariance * coupling, axis=1)
            variance += self.own_covariance[:, which, which]
        return np.asarray(np.sqrt(np.maximum(variance, 0)) * self.sky.sigmas[key])

    def relearnt(self, sky: Sky) -> Sky:
        """With the sigmas that raise the evidence, by MacKay's fixed point."""
        sigmas, sources = dict(sky.sigmas), dict(sky.sources)
        for key in sky.values:
            if key[0] in LEARNT_LIMITS:
                informed = np.sum(1 - (self.sigma(key) / sigmas[key]) ** 2)
                # One made-up value keeps a sigma where it is, if the pass says nothing of it.
                variance = (np.sum(sky.values[key] ** 2) + sigmas[key] ** 2) / (informed + 1)
                least, most = LEARNT_LIMITS[key[0]]
                if key[0] == "loss":
                    # The louder a signal, the less of its coherence unequal antennas lose.
                    snr = np.max(np.abs(sky.arrivals[key[1]].power / sky.noise).mean(axis=0))
                    most = max(most / (1 + snr), 2 * least)
                sigmas[key] = float(np.clip(variance**0.5, least * _twin_factor(sky, key[1]), most))
        rows = self.weights.whitening @ sky.residuals[..., None]
        for number, source in sources.items():
            slack = self.weights.whitening @ sky.slack_cells(number)[..., None]
            ratio = (np.sum(np.sum(slack * rows, axis=2) ** 2) + 1) / (np.sum(slack**2) + 1)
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
