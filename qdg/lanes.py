"""A few numbers that a kernel holds in vector registers: complex64, or float64.

In a kernel, lanes of one kind can be added, subtracted and multiplied. Complex ones can also be
multiplied by a complex64 or a float32, and real ones can be divided.
The functions here say what is meant, and `lanes_llvm` how it is compiled. Nothing checks an index.
Numba does not see an edit of either file, so delete its cached kernels after one.
"""

import numpy as np

from qdg.arrays import Complexes64, Floats

LANES = 8
"""One line of the cache."""


def load(values: Complexes64, first: int) -> Complexes64:
    return values[first : first + LANES].copy()


def store(values: Complexes64, first: int, lanes: Complexes64) -> None:
    values[first : first + LANES] = lanes


def scatter(values: Complexes64, first: int, step: int, lanes: Complexes64) -> None:
    values[first : first + LANES * step : step] = lanes


def filled(number: float) -> Floats:
    return np.full(LANES, number)


def get(table: Floats, row: int, column: int) -> Floats:
    """From a table shaped (rows, columns, `LANES`)."""
    return np.array(table[row, column])


def put(table: Floats, row: int, column: int, lanes: Floats) -> None:
    table[row, column] = lanes
