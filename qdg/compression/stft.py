"""The short-time Fourier transform, eq. (10), with a periodic Hann window and a hop of half of it.

The kernel that converts and windows the samples also does the first radix-4 step, which leaves four
transforms that each nearly fit a core's cache. The spectra come out *folded*: bin 4k + r, counted
as an FFT counts, lies at [r, k].
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes64, Floats32
from qdg.compression import fft
from qdg.errors import InputError
from qdg.jit import kernel

FOLDS = 4
MIN_FFT_SIZE = 64
MAX_FFT_SIZE = 2**22
_USUAL_BIN_HZ = 10.0

Samples = NDArray[np.int16] | NDArray[np.float32]


def check_fft_size(fft_size: int) -> None:
    if not MIN_FFT_SIZE <= fft_size <= MAX_FFT_SIZE or fft_size & (fft_size - 1):
        raise InputError(
            f"the FFT size is {fft_size}: give a power of two from {MIN_FFT_SIZE} to {MAX_FFT_SIZE}"
        )


def usual_fft_size(sample_rate_hz: float) -> int:
    """The power of two nearest 10 Hz a bin."""
    size = 1 << max(0, round(math.log2(sample_rate_hz / _USUAL_BIN_HZ)))
    return min(max(size, MIN_FFT_SIZE), MAX_FFT_SIZE)


def frame_count(sample_count: int, fft_size: int) -> int:
    """Whole frames, with no padding: M of eq. (11)."""
    return max(0, (sample_count - fft_size) // (fft_size // 2) + 1)


def folded_spectra(
    samples: Samples,
    fft_size: int,
    frames: range,
    scales: tuple[float, ...],
    spare: Complexes64 | None = None,
) -> Complexes64:
    """Eq. (10) for each channel times its scale, shaped (frames, channels, 4, N/4).

    An earlier result, given as `spare`, is overwritten if it has that shape.
    """
    hop = fft_size // 2
    span = samples[frames.start * hop : (frames.stop + 1) * hop].reshape(-1)
    shape = len(frames), len(scales), FOLDS, fft_size // FOLDS
    folded = spare if spare is not None and spare.shape == shape else fft.aligned(*shape)
    halves = tuple(np.float32(scale / 2) for scale in scales)
    _window_and_fold(span, halves, *_quarter_turn(fft_size), folded.view(np.uint64))
    return fft.transform(folded)


@lru_cache(maxsize=4)
def _quarter_turn(fft_size: int) -> tuple[Floats32, Floats32]:
    """Cosines and sines, which serve as both the window and the twiddle factors."""
    angle = 2 * np.pi / fft_size * np.arange(fft_size // FOLDS)
    return np.cos(angle).astype(np.float32), np.sin(angle).astype(np.float32)


@kernel
def as_word(real: np.float32, imaginary: np.float32) -> np.uint64:
    """A little-endian complex64. Storing its halves one by one would keep a loop scalar."""
    low, high = np.float32(real).view(np.uint32), np.float32(imaginary).view(np.uint32)
    return np.uint64(low) | np.uint64(high) << np.uint64(32)


@kernel
def _window_and_fold(
    span: Samples,
    halves: tuple[np.float32, ...],
    cosine: Floats32,
    sine: Floats32,
    out: NDArray[np.uint64],
) -> None:
    # A tuple's length is known when compiling, and only a constant stride vectorises.
    stride = 2 * len(halves)
    quarter = len(cosine)
    for frame in range(len(out)):
        for channel in range(len(halves)):
            first = 2 * frame * quarter * stride + 2 * channel
            x0, x1 = span[first:], span[first + quarter * stride :]
            x2, x3 = span[first + 2 * quarter * stride :], span[first + 3 * quarter * stride :]
            y0, y1 = out[frame, channel, 0], out[frame, channel, 1]
            y2, y3 = out[frame, channel, 2], out[frame, channel, 3]
            half = halves[channel]
            for k in range(quarter):
                c1, s1 = cosine[k], sine[k]
                w0, w1 = half - half * c1, half + half * s1
                w2, w3 = half + half * c1, half - half * s1
                i, q = k * stride, k * stride + 1
                i0, q0 = w0 * np.float32(x0[i]), w0 * np.float32(x0[q])
                i1, q1 = w1 * np.float32(x1[i]), w1 * np.float32(x1[q])
                i2, q2 = w2 * np.float32(x2[i]), w2 * np.float32(x2[q])
                i3, q3 = w3 * np.float32(x3[i]), w3 * np.float32(x3[q])
                c2, s2 = c1 * c1 - s1 * s1, c1 * s1 + c1 * s1
                c3, s3 = c2 * c1 - s2 * s1, s2 * c1 + c2 * s1
                y0[k] = as_word(i0 + i2 + (i1 + i3), q0 + q2 + (q1 + q3))
                re, im = i0 - i2 + (q1 - q3), q0 - q2 - (i1 - i3)
                y1[k] = as_word(re * c1 + im * s1, im * c1 - re * s1)
                re, im = i0 + i2 - (i1 + i3), q0 + q2 - (q1 + q3)
                y2[k] = as_word(re * c2 + im * s2, im * c2 - re * s2)
                re, im = i0 - i2 - (q1 - q3), q0 - q2 + (i1 - i3)
                y3[k] = as_word(re * c3 + im * s3, im * c3 - re * s3)
