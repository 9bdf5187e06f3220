"""A few complex numbers that a kernel holds in vector registers.

In a kernel, lanes can be added, subtracted, and multiplied by lanes a complex64 or a float32.
The functions here say what is meant, and `lanes_llvm` how it is compiled. Nothing checks an index.
Numba does not see an edit of either file, so delete its cached kernels after one.
"""

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.complex64]

LANES = 8
"""One line of the cache."""


def load(values: Values, first: int) -> Values:
    return values[first : first + LANES].copy()


def store(values: Values, first: int, lanes: Values) -> None:
    values[first : first + LANES] = lanes


def scatter(values: Values, first: int, step: int, lanes: Values) -> None:
    values[first : first + LANES * step : step] = lanes
