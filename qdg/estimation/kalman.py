"""Correlated noise as a sum of Gauss-Markov processes, weighed by a Kalman filter.

The cost is linear in the number of measurements, where a dense covariance would be cubic.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qdg.arrays import Floats
from qdg.jit import kernel
from qdg.lanes import LANES, filled, get, put

_MOST_ORDER = 3
_FACTORIALS = np.array([1.0, 1, 2, 6, 24])
# A product of variances is turned into its logarithm before it can leave the range of a float.
_LARGEST_PRODUCT = 1e100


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


def weigh_columns(
    model: StateSpace, columns: Floats, first: Floats, drive: Floats, white: Floats
) -> tuple[Floats, Floats]:
    """XᵀC⁻¹X and ln det C for the columns X, under each hypothesis on the covariance C.

    A hypothesis scales each state's first variance and its driving noise, both shaped
    (states, hypotheses), and adds a white noise to every row.
    """
    width, (states, count) = columns.shape[1], drive.shape
    batches = -(-count // LANES)
    # The hypotheses run side by side in lanes. Those to spare have unit noise.
    scales = np.ones((2 * states + 1, batches * LANES))
    scales[:states, :count], scales[states:-1, :count], scales[-1, :count] = first, drive, white
    moments, log_det = np.empty((batches * LANES, width, width)), np.zeros(batches * LANES)
    work = np.empty((states + width + 2, states + width, LANES))
    run_filter(*model, columns, scales.reshape(-1, batches, LANES), work, moments, log_det)
    return moments[:count], log_det[:count]


@kernel
def run_filter(
    transition: Floats,
    noise: Floats,
    observed: Floats,
    variance: Floats,
    columns: Floats,
    scales: Floats,
    work: Floats,
    moments: Floats,
    log_det: Floats,
) -> None:
    """In `work`, the states' covariance has their means to its right, one for each column.

    Below the means lie the moments, negated, so that one update serves all. Two rows are scratch.
    """
    states, width = observed.shape[1], columns.shape[1]
    for batch in range(scales.shape[1]):
        for a in range(states + width):
            for b in range(states + width):
                put(work, a, b, filled(0.0))
        product = filled(1.0)
        for row in range(len(columns)):
            # The first process is stationary, so it fails to decay only if no time has passed.
            if transition[row, 0, 0] != 1:
                _predict(transition, noise, row, scales, batch, work)
            white = get(scales, 2 * states, batch) + filled(variance[row])
            put(work, len(work) - 1, 0, product * _update(observed, columns, row, white, work))
            for lane in range(LANES):
                so_far = work[-1, 0, lane]
                if row == len(columns) - 1 or not 1 / _LARGEST_PRODUCT < so_far < _LARGEST_PRODUCT:
                    log_det[batch * LANES + lane] += math.log(so_far)
                    work[-1, 0, lane] = 1.0
            product = get(work, len(work) - 1, 0)
        for lane in range(LANES):
            own = batch * LANES + lane
            for c in range(width):
                for d in range(c, width):
                    moments[own, c, d] = moments[own, d, c] = -work[states + c, states + d, lane]


@kernel
def _predict(
    transition: Floats, noise: Floats, row: int, scales: Floats, batch: int, work: Floats
) -> None:
    """Multiply by the transition from the left and from the right, and add its noise."""
    states = transition.shape[2]
    for a in range(states):
        for b in range(a, work.shape[1]):
            moved = get(work, a, b) * filled(transition[row, 0, a])
            for above in range(1, _MOST_ORDER):
                share = transition[row, above, a]
                if share != 0:
                    moved = moved + get(work, a + above, b) * filled(share)
            put(work, a, b, moved)
    for a in range(states):
        scale = get(scales, a + states * min(row, 1), batch)
        for b in range(a, states):
            moved = get(work, a, b) * filled(transition[row, 0, b])
            for above in range(1, _MOST_ORDER):
                share = transition[row, above, b]
                if share != 0:
                    moved = moved + get(work, a, b + above) * filled(share)
            if b - a < _MOST_ORDER:
                moved = moved + scale * filled(noise[row, b - a, a])
            put(work, a, b, moved)
            put(work, b, a, moved)


@kernel
def _update(observed: Floats, columns: Floats, row: int, white: Floats, work: Floats) -> Floats:
    """Take in one row of the columns, and give the variance of its innovation."""
    states, size = observed.shape[1], work.shape[1]
    for b in range(states):
        put(work, size, b, filled(0.0))
    for b in range(states, size):
        put(work, size, b, filled(-columns[row, b - states]))
    for a in range(states):
        share = observed[row, a]
        if share != 0:
            for b in range(size):
                put(work, size, b, get(work, size, b) + get(work, a, b) * filled(share))
    variance = white
    for a in range(states):
        variance = variance + get(work, size, a) * filled(observed[row, a])
    weight = filled(1.0) / variance
    for a in range(size):
        gain = get(work, size, a) * weight
        for b in range(a * (a >= states), size):
            put(work, a, b, get(work, a, b) - gain * get(work, size, b))
    return variance
