"""Short names for the array types that cross module borders, and tables made of arrays."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from qdg.jit import kernel

Floats = NDArray[np.float64]
Floats32 = NDArray[np.float32]
Complexes = NDArray[np.complex128]
Complexes64 = NDArray[np.complex64]
Integers = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]

GOLDEN: np.float64 = (np.sqrt(5) - 1) / 2
"""Sorted by the fractions of its multiples, any first few of a series are spread evenly over it."""


@dataclass(frozen=True, eq=False)
class Columns:
    """Arrays of one length, which are cut and joined together."""

    def rows(self, which: Flags | Integers) -> Self:
        return type(self)(**{f.name: getattr(self, f.name)[which] for f in fields(self)})

    @classmethod
    def join(cls, parts: list[Self]) -> Self:
        names = [field.name for field in fields(cls)]
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def wrapped(phase_rad: Floats) -> Floats:
    return (phase_rad + np.pi) % (2 * np.pi) - np.pi


def robust_sigma(residuals: Floats) -> float:
    """The standard deviation of Gaussian residuals, from their median size."""
    return float(1.48 * np.median(np.abs(residuals)))


@kernel
def first_at_least(rising: Floats, start: int, stop: int, value: float) -> int:
    """`np.searchsorted` for kernels. That one takes seconds to compile."""
    while start < stop:
        middle = (start + stop) >> 1
        if rising[middle] < value:
            start = middle + 1
        else:
            stop = middle
    return start


def running_median(values: Floats, width: int) -> Floats:
    """Along the last axis, over an odd width. It follows a slope or a step, and drops a peak."""
    padded = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(width // 2,) * 2], "reflect")
    return np.asarray(np.sort(sliding_window_view(padded, width, axis=-1))[..., width // 2])


def best_of_each(group: Integers, among: Integers, merit: Floats) -> Integers:
    """Of some items, the one of most merit in each group. Both arrays are of all the items."""
    best_first = among[np.argsort(-merit[among], kind="stable")]
    return np.asarray(best_first[np.unique(group[best_first], return_index=True)[1]])


def with_neighbours(flags: Flags) -> Flags:
    return np.asarray(np.convolve(flags, np.ones(3))[1:-1] > 0)
