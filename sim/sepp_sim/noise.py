"""Gaussian noise that any thread can draw at any position of its stream."""

from collections.abc import Callable
from functools import cache, lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from qdg.arrays import Complexes64, Floats, Floats32
from qdg.jit import thread_count
from sepp_sim import kernels


@cache
def _quantiles() -> Floats32:
    """65,536 equally likely values. They end at 4.3 sigma, which no spectrum can tell."""
    values = scipy.special.ndtri((np.arange(2**16) + 0.5) / 2**16)
    return np.asarray(values / values.std(), dtype=np.float32)


def random_words(key: int, first: int, count: int) -> NDArray[np.uint64]:
    words = np.empty(count, np.uint64)
    kernels.fill_bits(words, np.uint64(key), first)
    return words


def white_noise(key: int, number: int, count: int) -> Floats32:
    """The stream's `number`-th run of `count` standard normal values, a multiple of four."""
    values = np.empty(count, np.float32)
    words = random_words(key, number * (count // 4), count // 4)
    kernels.look_up(values, _quantiles(), words.view(np.uint16))
    return values


def gaussian_rows(key: int, first_row: int, rows: int, first: int, count: int) -> Complexes64:
    """A part of an endless table of complex values, whose I and Q are standard normal."""
    words = np.empty((rows, count // 2 + 1), np.uint64)
    kernels.fill_rows(words, np.uint64(key), first_row, first // 2)
    values = np.empty((rows, 2 * count), np.float32)
    for row, indices in zip(values, words.view(np.uint16)[:, 2 * (first % 2) :], strict=True):
        kernels.look_up(row, _quantiles(), indices)
    return values.view(np.complex64)


def shaped_noise(key: int, amplitudes: Floats) -> Callable[[int], Complexes64]:
    """Complex noise by block number, with these amplitudes in the bins of a two-block FFT.

    Amplitudes of one give a power of one. Independent frames overlap by half under a sine
    window, whose squares add to one, so the noise is stationary across the joins.
    """
    size = len(amplitudes)
    weights = (amplitudes / np.sqrt(2)).astype(np.float32)
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)

    # Each thread walks through neighbouring blocks, which share a frame.
    @lru_cache(maxsize=3 * thread_count())
    def frame(number: int) -> Complexes64:
        bins = white_noise(key, number, 2 * size).view(np.complex64) * weights
        return np.asarray(scipy.fft.ifft(bins, norm="ortho", overwrite_x=True) * window)

    return lambda block: frame(block)[size // 2 :] + frame(block + 1)[: size // 2]
