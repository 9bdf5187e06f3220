"""Fewer bits a sample, with the least loss for Gaussian noise."""

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Floats32
from qdg.compression.stft import Samples
from qdg.jit import kernel

STEP_SIGMAS = {2: 0.9957, 4: 0.3352, 8: 0.03076}
"""The uniform step of least squared error at each bit depth, in standard deviations."""

_LEVEL_SAMPLES = 2**16


def requantise(samples: Samples, bit_depth: int) -> NDArray[np.int16]:
    """Each sample as an odd number of half steps. Each channel's step follows its own level."""
    some = samples[:: len(samples) // _LEVEL_SAMPLES | 1].astype(np.float64)
    step = STEP_SIGMAS[bit_depth] * np.sqrt(np.mean(some**2, axis=(0, 2)))
    steps_per_unit = np.repeat(1 / np.where(step > 0, step, 1), 2).astype(np.float32)
    levels = np.empty(samples.shape, np.int16)
    _quantise(samples.reshape(-1), np.tile(steps_per_unit, 256), bit_depth, levels.reshape(-1))
    return levels


@kernel
def _quantise(values: Samples, scales: Floats32, bit_depth: int, out: NDArray[np.int16]) -> None:
    """`scales` repeats along the values; it is long so that the inner loop vectorises."""
    top = np.float32(2 ** (bit_depth - 1))
    for first in range(0, len(values), len(scales)):
        source, target = values[first : first + len(scales)], out[first:]
        for k in range(len(source)):
            cell = min(max(np.floor(source[k] * scales[k]), -top), top - np.float32(1))
            target[k] = 2 * np.int32(cell) + 1
