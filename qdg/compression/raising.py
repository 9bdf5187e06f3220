"""The samples squared and raised to the fourth power, and the peaks of their spectra.

The square is y0·y1, whose noise is half that of y0². Where a code has values a(t), the square
holds a², which is constant for BPSK. The fourth power holds a⁴, which is constant for QPSK too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes, Complexes64, Floats, Floats32, Integers
from qdg.compression.stft import FOLDS, Samples, as_word, folded_spectra
from qdg.jit import kernel

LEAST_POWER = 11.0
"""Noise passes this in 1 bin of 60,000, about ten times in a full-rate frame."""
# Noise exceeds 14 times the lower quartile of |y0·y1| in 1 sample of 1,000, and three equal
# carriers never do. Pulses beyond that would swamp the square, so they count as zero.
_PULSE_OVER_QUARTILE = 14.0
_LEVEL_SAMPLES = 1024
_CELL_BINS = 64
_FLOOR_CELLS = 32
# A mean over two cells of noise scatters by 12%.
_BUMP_OVER_FLOOR = 1.6
_PROBE_BATCH = 1024


@dataclass(frozen=True, eq=False)
class Raiser:
    """Raises some samples, with their pulses left out."""

    samples: Samples
    gains: tuple[np.float32, ...]
    """What gives each channel about unit amplitude, so that no power overflows."""
    limit: np.float32
    """The greatest |y0·y1|² that is no pulse."""

    @classmethod
    def of(cls, samples: Samples) -> "Raiser":
        some = samples.take(np.arange(0, len(samples), len(samples) // _LEVEL_SAMPLES | 1), axis=0)
        amplitude = np.abs(some.astype(np.float64).view(np.complex128))[..., 0].T.copy()
        mean = amplitude.mean(axis=1)
        gains = 1 / np.where(mean > 0, mean, 1)
        product = amplitude[0] * amplitude[-1] * (gains[0] * gains[-1])
        # A coarse converter or a dropout gives many zeros, which say nothing of the level.
        live = np.sort(product[product > 0])
        limit = (_PULSE_OVER_QUARTILE * live[len(live) // 4]) ** 2 if len(live) else 0
        return cls(samples, tuple(gains.astype(np.float32)), np.float32(limit))

    def spectra(self) -> Iterator[Complexes64]:
        """Folded, of the square, and then of the fourth power of the middle half of the samples.

        Doppler moves the fourth power's line twice as fast, so a longer frame would gain nothing.
        """
        size = len(self.samples)
        square = _squared(self.samples, self.gains, self.limit)
        yield folded_spectra(square, size, range(1), (1.0,))[0, 0]
        fourth = _squared(square[size // 4 : -size // 4], (np.float32(1),), np.float32(np.inf))
        yield folded_spectra(fourth, size // 2, range(1), (1.0,))[0, 0]

    def probe(self, exponent: int, turns_a_sample: float) -> Complexes:
        """A line of the raised samples, four ways: with y0·y1, y0², y1², and y0·y1 a sample apart.

        These take the place of one factor y0·y1. The code's own phase difference and carrier show
        in their ratios, whatever else is in the band.
        """
        angle = -2 * np.pi * turns_a_sample * np.arange(_PROBE_BATCH)
        sums = np.empty(((len(self.samples) - 1) // _PROBE_BATCH, 8), np.float32)
        turn = np.cos(angle).astype(np.float32), np.sin(angle).astype(np.float32)
        _probe(self.samples.reshape(-1), self.gains, self.limit, exponent == 4, *turn, sums)
        batch_turn = np.exp(-2j * np.pi * turns_a_sample * _PROBE_BATCH * np.arange(len(sums)))
        return np.asarray(np.sum(batch_turn[:, None] * sums.view(np.complex64), axis=0))


def bin_powers(folded: Complexes64, index: Integers) -> Floats:
    """|Y|² at some indices, which wrap around, as a mean over any leading axis of antennas."""
    columns = folded.shape[-1]
    # Both sizes are powers of two, and a mask is much quicker than a remainder.
    place = (index & (FOLDS - 1)) * columns + (index // FOLDS & (columns - 1))
    bins = folded.reshape(-1, FOLDS * columns).take(place, axis=1)
    power = np.square(bins.real, dtype=np.float64) + np.square(bins.imag, dtype=np.float64)
    return np.asarray(sum(power) / len(power))


def spectral_peaks(folded: Complexes64) -> tuple[Integers, Floats]:
    """Indices in an FFT's order, and powers over the local floor, at most one in two cells."""
    mean, top = np.empty((2, folded.size // _CELL_BINS), np.float32)
    total, most = np.empty((2, _FLOOR_CELLS * _CELL_BINS // FOLDS), np.float32)
    _cell_powers(
        folded.view(np.float32), mean, top.view(np.int32), total, most, most.view(np.int32)
    )
    groups = np.sort(mean.reshape(-1, _FLOOR_CELLS))
    floor = np.repeat(groups[:, _FLOOR_CELLS // 2], _FLOOR_CELLS)
    cell = np.flatnonzero((top > LEAST_POWER * floor) & (floor > 0))
    near = (cell + np.arange(-3, 4)[:, None]) % len(mean)
    # A narrow band of noise squares to a bump that the floor's wide steps pass over.
    beside = np.maximum(mean[near[0]] + mean[near[1]], mean[near[-2]] + mean[near[-1]]) / 2
    power = top[cell] / np.where(beside > _BUMP_OVER_FLOOR * floor[cell], beside, floor[cell])
    is_peak = (power > LEAST_POWER) & (top[cell] > top[near[2]]) & (top[cell] >= top[near[4]])
    index = cell[is_peak, None] * _CELL_BINS + np.arange(_CELL_BINS)
    return index[:, 0] + bin_powers(folded, index).argmax(axis=1), power[is_peak].astype(np.float64)


def _squared(samples: Samples, gains: tuple[np.float32, ...], limit: np.float32) -> Floats32:
    square = np.empty((len(samples), 1, 2), np.float32)
    _square(samples.reshape(-1), gains, limit, square.reshape(-1).view(np.uint64))
    return square


@kernel
def _square(
    span: Samples, gains: tuple[np.float32, ...], limit: np.float32, out: NDArray[np.uint64]
) -> None:
    stride, gain = 2 * len(gains), gains[0] * gains[-1]
    for k in range(len(out)):
        i0, q0 = gain * np.float32(span[k * stride]), gain * np.float32(span[k * stride + 1])
        i1 = np.float32(span[k * stride + stride - 2])
        q1 = np.float32(span[k * stride + stride - 1])
        re, im = i0 * i1 - q0 * q1, i0 * q1 + q0 * i1
        out[k] = as_word(re, im) if re * re + im * im <= limit else np.uint64(0)


@kernel
def _cell_powers(
    parts: Floats32,
    mean: Floats32,
    top_ranks: Integers,
    total: Floats32,
    most: Floats32,
    ranks: Integers,
) -> None:
    """The mean and the greatest |Y|² of each cell. `ranks` are the bits of the scratch `most`.

    Positive floats are in the order of their bits, and whole numbers vectorise.
    """
    columns = _FLOOR_CELLS * _CELL_BINS // FOLDS
    for first in range(0, len(mean), _FLOOR_CELLS):
        total[:], most[:] = 0, 0
        for fold in range(FOLDS):
            row = parts[fold, 2 * first * (_CELL_BINS // FOLDS) :]
            for k in range(columns):
                power = row[2 * k] * row[2 * k] + row[2 * k + 1] * row[2 * k + 1]
                total[k] += power
                most[k] = power if power > most[k] else most[k]
        for cell in range(_FLOOR_CELLS):
            cell_total, cell_rank = np.float32(0), np.int32(0)
            for k in range(_CELL_BINS // FOLDS):
                cell_total += total[cell * (_CELL_BINS // FOLDS) + k]
                cell_rank = max(cell_rank, ranks[cell * (_CELL_BINS // FOLDS) + k])
            mean[first + cell], top_ranks[first + cell] = cell_total / _CELL_BINS, cell_rank


@kernel
def _probe(
    span: Samples,
    gains: tuple[np.float32, ...],
    limit: np.float32,
    is_fourth: bool,
    cosine: Floats32,
    sine: Floats32,
    sums: Floats32,
) -> None:
    """For each batch, the real and imaginary parts of the four sums of `Raiser.probe`."""
    stride, count = 2 * len(gains), len(cosine)
    i0, q0 = np.empty(count + 1, np.float32), np.empty(count + 1, np.float32)
    i1, q1 = np.empty(count + 1, np.float32), np.empty(count + 1, np.float32)
    zero, one = np.float32(0), np.float32(1)
    for batch in range(len(sums)):
        own = span[batch * count * stride :]
        for k in range(count + 1):
            i0[k] = gains[0] * np.float32(own[k * stride])
            q0[k] = gains[0] * np.float32(own[k * stride + 1])
            i1[k] = gains[-1] * np.float32(own[k * stride + stride - 2])
            q1[k] = gains[-1] * np.float32(own[k * stride + stride - 1])
        ar = ai = br = bi = cr = ci = dr = di = zero
        for k in range(count):
            zr, zi = i0[k] * i1[k] - q0[k] * q1[k], i0[k] * q1[k] + q0[k] * i1[k]
            quiet = one if zr * zr + zi * zi <= limit else zero
            fr, fi = quiet * (zr if is_fourth else one), quiet * (zi if is_fourth else zero)
            ur, ui = fr * cosine[k] - fi * sine[k], fr * sine[k] + fi * cosine[k]
            ar, ai = ar + (ur * zr - ui * zi), ai + (ur * zi + ui * zr)
            re, im = i0[k] * i0[k] - q0[k] * q0[k], (i0[k] + i0[k]) * q0[k]
            br, bi = br + (ur * re - ui * im), bi + (ur * im + ui * re)
            re, im = i1[k] * i1[k] - q1[k] * q1[k], (i1[k] + i1[k]) * q1[k]
            cr, ci = cr + (ur * re - ui * im), ci + (ur * im + ui * re)
            re = i0[k] * i1[k + 1] - q0[k] * q1[k + 1] + i1[k] * i0[k + 1] - q1[k] * q0[k + 1]
            im = i0[k] * q1[k + 1] + q0[k] * i1[k + 1] + i1[k] * q0[k + 1] + q1[k] * i0[k + 1]
            dr, di = dr + (ur * re - ui * im), di + (ur * im + ui * re)
        row = sums[batch]
        row[0], row[1], row[2], row[3] = ar, ai, br, bi
        row[4], row[5], row[6], row[7] = cr, ci, dr / 2, di / 2
