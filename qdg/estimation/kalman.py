"""Correlated noise as a sum of Gauss-Markov processes, weighed by a Kalman filter.

The cost is linear in the number of measurements, where a dense covariance would be cubic.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdg.arrays import Floats
from qdg.jit import kernel

# Hypotheses run side by side in vector registers, this many at a time.
_BATCH = 64
_MOST_ORDER = 3
_FACTORIALS = np.array([1.0, 1, 2, 6, 24])


@dataclass(frozen=True)
class Process:
    """A chain of `order` states. Each follows x' = −x/τ + the next, and noise drives the last.

    With a finite time τ the first state is stationary, with unit variance. With an infinite one,
    the last state is a random walk that starts at unit variance and gains as much each second.
    """

    time_s: float
    order: int = 1

    def transition(self, step_s: Floats) -> tuple[Floats, Floats]:
        """The states' transition and its noise for each step, after one that sets their start."""
        rate, t, own = 1 / self.time_s, step_s[:, None, None], np.arange(self.order)
        lag, depth = np.maximum(own - own[:, None], 0), own[::-1]
        moved = np.triu(np.exp(-rate * t) * t**lag / _FACTORIALS[lag])
        power, share = depth + depth[:, None], 1 / np.outer(*[_FACTORIALS[depth]] * 2)
        if rate:
            first = share * _FACTORIALS[power] / (2 * rate) ** power
            first /= first[0, 0]
            added = first - moved @ first @ moved.transpose(0, 2, 1)
        else:
            first, added = 1.0 * (power == 0), share * t ** (power + 1) / (power + 1)
        return np.concatenate([0 * first[None], moved]), np.concatenate([first[None], added])


class StateSpace(NamedTuple):
    """The processes at each row's time. Matrices hold only their diagonal and those above it."""

    transition: Floats
    noise: Floats
    """Both shaped (rows, diagonals, states). The first row's noise is the first covariance."""
    observed: Floats
    """How much of each state a row holds."""
    variance: Floats

    @classmethod
    def of(
        cls,
        processes: Sequence[Process],
        times_s: Floats,
        observed: Floats,
        variance: Floats,
    ) -> "StateSpace":
        bands, end = np.zeros((2, len(times_s), _MOST_ORDER, observed.shape[1])), 0
        for process in processes:
            full, end = np.array(process.transition(np.diff(times_s))), end + process.order
            for above in range(process.order):
                diagonal = np.diagonal(full, above, axis1=2, axis2=3)
                bands[:, :, above, end - process.order : end - above] = diagonal
        return cls(bands[0], bands[1], np.ascontiguousarray(observed), variance)


@kernel
def _carry(transition: Floats, values: Floats, count: int) -> None:
    """Multiply values, shaped (states, columns, hypotheses), by the transition."""
    for a in range(len(values)):
        for above in range(_MOST_ORDER):
            share = transition[above, a]
            for c in range(values.shape[1]):
                if above == 0:
                    for h in range(count):
                        values[a, c, h] *= share
                elif share != 0:
                    for h in range(count):
                        values[a, c, h] += share * values[a + above, c, h]


@kernel
def _predict(
    transition: Floats, noise: Floats, scales: Floats, start: int, spread: Floats, count: int
) -> None:
    _carry(transition, spread, count)
    for a in range(len(spread)):
        for b in range(a):
            for h in range(count):
                spread[a, b, h], spread[b, a, h] = spread[b, a, h], spread[a, b, h]
    _carry(transition, spread, count)
    for a in range(len(spread)):
        for above in range(min(_MOST_ORDER, len(spread) - a)):
            for h in range(count):
                spread[a, a + above, h] += noise[above, a] * scales[a, start + h]
                spread[a + above, a, h] = spread[a, a + above, h]


@kernel
def weigh_columns(
    model: StateSpace, columns: Floats, first: Floats, drive: Floats, white: Floats
) -> tuple[Floats, Floats]:
    """XᵀC⁻¹X and ln det C for the columns X, under each hypothesis on the covariance C.

    A hypothesis scales each state's first variance and its driving noise, both shaped
    (states, hypotheses), and adds a white noise to every row.
    """
    (row_count, width), (states, total) = columns.shape, drive.shape
    moments, log_det = np.empty((total, width, width)), np.zeros(total)
    size = min(_BATCH, total)
    gain, miss, weight = np.empty((states, size)), np.empty((width, size)), np.empty(size)
    for start in range(0, total, size):
        count = min(size, total - start)
        spread, mean = np.zeros((states, states, size)), np.zeros((states, width, size))
        summed = np.zeros((width, width, size))
        for row in range(row_count):
            # The first process is stationary, so it fails to decay only if no time has passed.
            if model.transition[row, 0, 0] != 1:
                scales = drive if row > 0 else first
                _predict(model.transition[row], model.noise[row], scales, start, spread, count)
                _carry(model.transition[row], mean, count)
            gain[:] = 0.0
            for c in range(width):
                miss[c, :] = columns[row, c]
            for h in range(count):
                weight[h] = model.variance[row] + white[start + h]
            for a in range(states):
                share = model.observed[row, a]
                if share != 0:
                    for b in range(states):
                        for h in range(count):
                            gain[b, h] += share * spread[a, b, h]
                    for c in range(width):
                        for h in range(count):
                            miss[c, h] -= share * mean[a, c, h]
            for a in range(states):
                for h in range(count):
                    weight[h] += model.observed[row, a] * gain[a, h]
            for h in range(count):
                log_det[start + h] += np.log(weight[h])
                weight[h] = 1 / weight[h]
            for a in range(states):
                for b in range(states):
                    for h in range(count):
                        spread[a, b, h] -= gain[a, h] * gain[b, h] * weight[h]
                for c in range(width):
                    for h in range(count):
                        mean[a, c, h] += gain[a, h] * weight[h] * miss[c, h]
            for c in range(width):
                for d in range(c + 1):
                    for h in range(count):
                        summed[c, d, h] += miss[c, h] * miss[d, h] * weight[h]
        for h in range(count):
            for c in range(width):
                for d in range(c + 1):
                    moments[start + h, c, d] = moments[start + h, d, c] = summed[c, d, h]
    return moments, log_det
