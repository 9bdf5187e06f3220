"""The posterior of a place over every hypothesis on the noise: a mixture of Gaussians."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.arrays import Floats, Integers
from qdg.estimation.elimination import eliminated
from qdg.estimation.least_squares import PLACE, Linearised
from qdg.estimation.noise import NoiseModel
from qdg.estimation.priors import Stance

# Every neighbour is weighed of each hypothesis that is within this factor of the best one.
_LOG_NEGLIGIBLE = np.log(20.0)
_MOST_COMPONENTS = 48
# For each hypothesis and row, the filter multiplies and adds this often for each pair of columns.
_OPERATIONS_A_PAIR = 6


def thinned(log_weight: Floats, most: int) -> tuple[Integers, Floats]:
    """At most so many components that stand for all, the heaviest among them, and their weights.

    They are drawn by the root of their weight, with no random number, which keeps the tails.
    """
    order = np.argsort(-log_weight, kind="stable")[: np.count_nonzero(log_weight > -np.inf)]
    if len(order) <= most:
        return order, log_weight[order]
    root = np.exp((log_weight[order] - log_weight[order[0]]) / 2)
    draws = np.searchsorted(np.cumsum(root) / root.sum(), np.arange(most) / most, side="right")
    chosen, count = np.unique(draws, return_counts=True)
    weight = np.log(count * root[chosen])
    total = np.logaddexp.reduce(log_weight[order]) - np.logaddexp.reduce(weight)
    return order[chosen], weight + total


@dataclass(frozen=True, eq=False)
class PlaceMixture:
    """Each component is exp(log_scale − χ²/2), with χ² a form in east, north and up."""

    log_scale: Floats
    forms: Floats
    hypotheses: Integers
    """For each component and pass, a row of that pass's `PassLikelihood.hypotheses`."""

    @cached_property
    def log_weight(self) -> Floats:
        rest, log_det = eliminated(self.forms, 3)
        return np.asarray(self.log_scale - (rest[:, 0, 0] + log_det) / 2)

    @cached_property
    def covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.forms[:, PLACE, PLACE]), dtype=np.float64)

    @property
    def height_variance(self) -> Floats:
        return np.asarray(1 / eliminated(self.forms, 2)[0][:, 0, 0])

    @cached_property
    def mean(self) -> Floats:
        return np.asarray(-np.einsum("cij,cj->ci", self.covariance, self.forms[:, PLACE, -1]))

    @property
    def log_evidence(self) -> float:
        return float(np.logaddexp.reduce(self.log_weight))

    @property
    def weight(self) -> Floats:
        return np.exp(self.log_weight - self.log_evidence)

    @property
    def likeliest(self) -> int:
        return int(np.argmax(self.log_weight))

    @property
    def likeliest_covariance(self) -> Floats:
        return np.asarray(np.linalg.inv(self.forms[self.likeliest, PLACE, PLACE]), np.float64)

    def thinned(self, most: int = _MOST_COMPONENTS) -> "PlaceMixture":
        kept, log_weight = thinned(self.log_weight, most)
        log_scale = self.log_scale[kept] + log_weight - self.log_weight[kept]
        return PlaceMixture(log_scale, self.forms[kept], self.hypotheses[kept])


class _Lattice:
    """The hypotheses of a noise model, each of which is handed out once."""

    def __init__(self, noise: NoiseModel) -> None:
        self._shape = np.array([prior.shape[1] for prior in noise.log_priors])
        self._priors, self._firsts = np.hstack(noise.log_priors), self._shape.cumsum() - self._shape
        self._strides = self._shape.prod() // self._shape.cumprod()
        self._seen: set[int] = set()

    def log_priors(self, hypotheses: Integers) -> Floats:
        """Shaped (stances, hypotheses)."""
        return np.asarray(self._priors.take(self._firsts[:, None] + hypotheses.T, 1).sum(axis=1))

    def unseen(self, hypotheses: Integers) -> Integers:
        return self._unseen(hypotheses @ self._strides)

    def unseen_neighbours(self, hypotheses: Integers) -> Integers:
        inside = np.hstack([hypotheses + 1 < self._shape, hypotheses > 0])
        keys = (hypotheses @ self._strides)[:, None] + np.append(self._strides, -self._strides)
        return self._unseen(keys[inside])

    def _unseen(self, keys: Integers) -> Integers:
        fresh = set(keys.tolist()) - self._seen
        self._seen |= fresh
        return np.asarray(np.array(sorted(fresh), np.int64)[:, None] // self._strides % self._shape)


def _explore(
    noise: NoiseModel, columns: Floats, rest: Floats, near: Integers
) -> tuple[Integers, Floats, Floats, Floats]:
    """Climb the lattice and spread over it, until every hypothesis that counts is weighed.

    Gives the hypotheses and their forms in the place, and for each stance their log scales and
    their log evidence. `rest` is the form of everything but this measurement.
    """
    # Each stance starts from its own favourite, or from `near` where it has none.
    axes = zip(noise.log_priors, near, strict=True)
    seeds = [np.argmax(p - 0.5 * np.abs(np.arange(p.shape[1]) - at), axis=1) for p, at in axes]
    lattice = _Lattice(noise)
    fresh = lattice.unseen(np.vstack([near, np.transpose(seeds)]))
    parts: list[tuple[Integers, Floats, Floats, Floats]] = []
    best = np.full((len(noise.log_priors[0]), 1), -np.inf)
    while True:
        log_priors = lattice.log_priors(fresh)
        if not (possible := log_priors.max(axis=0) > -np.inf).any():
            hypotheses, forms, scales, scores = map(np.concatenate, zip(*parts, strict=True))
            return hypotheses, forms, scales.T, scores.T
        fresh, log_priors = fresh[possible], log_priors[:, possible]
        moments, log_det = noise.weigh(columns, fresh)
        forms, log_spread = eliminated(moments, len(rest) - 4, rest)
        found = PlaceMixture(-(log_det + log_spread) / 2, forms, fresh)
        scores = found.log_weight + log_priors
        parts.append((fresh, forms, (found.log_scale + log_priors).T, scores.T))
        best = np.maximum(best, scores.max(axis=1, keepdims=True))
        fresh = lattice.unseen_neighbours(fresh[np.any(scores > best - _LOG_NEGLIGIBLE, axis=0)])


class PassLikelihood:
    """What one pass says of the place, with its nuisance parameters integrated out."""

    def __init__(self, line: Linearised, near: Sequence[Integers], place_prior: Floats) -> None:
        """`near` and `place_prior` only steer the search of the lattices."""
        self._chosen, self.operation_count = list(near), 0
        weighed = [line.weigh(*each) for each in enumerate(near)]
        prior = line.prior_form()
        prior[-4:, -4:] += place_prior
        for which in reversed(range(len(near))):
            noise, columns = line.measurements[which].noise, line.columns[which]
            others = weighed[:which] + weighed[which + 1 :]
            rest = prior + sum(form for form, _ in others)
            self.hypotheses, forms, log_scale, self._log_evidence = _explore(
                noise, columns, rest, near[which]
            )
            cautious = np.argmax(self._log_evidence[Stance.CAUTIOUS])
            self._chosen[which] = self.hypotheses[cautious]
            weighed[which] = line.weigh(which, self._chosen[which])
            work = len(forms) * columns.size * columns.shape[1]
            self.operation_count += _OPERATIONS_A_PAIR * work
        self._forms = forms - place_prior
        self._log_scale = log_scale - sum(log_det for _, log_det in others) / 2
        blind = zip(weighed, line.measurements, strict=True)
        self.log_fit_of_blind = -sum(f[-1, -1] + d for (f, d), m in blind if not m.tells_sides) / 2
        """The part of the log evidence that comes from measurements which cannot tell sides."""

    def with_row(self, row: int) -> list[Integers]:
        """A hypothesis for each measurement, the first from this row of `hypotheses`."""
        return [self.hypotheses[row], *self._chosen[1:]]

    def components(self, stance: Stance, most: int) -> tuple[Integers, Floats, Floats]:
        rows, log_weight = thinned(self._log_evidence[stance], most)
        log_scale = self._log_scale[stance, rows] + log_weight - self._log_evidence[stance, rows]
        return rows, log_scale, self._forms[rows]


def posterior(
    passes: Sequence[PassLikelihood], place_prior: Floats, stance: Stance
) -> PlaceMixture:
    """The product of the passes' mixtures, thinned after each. Each has its own hypotheses."""
    mixture = PlaceMixture(np.zeros(1), place_prior[None], np.zeros((1, 0), np.int64))
    for one_pass in passes:
        mixture = mixture.thinned()
        most = _MOST_COMPONENTS if len(passes) > 1 else len(one_pass.hypotheses)
        rows, log_scale, forms = one_pass.components(stance, most)
        old, new = np.indices((len(mixture.forms), len(rows))).reshape(2, -1)
        mixture = PlaceMixture(
            mixture.log_scale[old] + log_scale[new],
            mixture.forms[old] + forms[new],
            np.column_stack([mixture.hypotheses[old], rows[new]]),
        )
    return mixture
