"""Codes and noise, which are made in the frequency domain, one short frame at a time.

Frames lie on a grid in the emitter's time. Each is delayed as a whole, by the delay at its middle.
It is short enough that the delay moves by only some hundredths of a sample within it.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from qdg.arrays import Complexes, Complexes64, Floats, Floats32, Integers
from qdg.jit import thread_count
from sepp_sim import kernels
from sepp_sim.blocks import Signal
from sepp_sim.noise import gaussian_rows, random_words
from sepp_sim.randomness import stream_key
from sepp_sim.waveforms.reception import Reception
from sepp_sim.waveforms.tones import LONGEST_COMB_S, comb

# A frame holds about this many independent values. At orbital speed, its ends are then early or
# late by at most 0.025 of one.
_FRAME_VALUES = 2048
_MOST_FRAME_SAMPLES = 2**15
_MOST_FRAME_CHIPS = 2**21
# A frame's chips and its samples may differ in length by this much of the longer of the two units.
_FRAME_MISMATCH = 0.05
# The filter's ringing spoils this fraction of a frame of chips at each end.
_GUARD_FRACTION = 1 / 16
# SciPy transforms this many rows at once.
_FFT_LANES = 4


@dataclass(frozen=True)
class _Framing:
    """A frame spans `ticks` of a clock in the emitter, and `samples` of the receiver."""

    tick_rate_hz: float
    ticks: int
    samples: int
    hop_ticks: int

    @property
    def bin_hz(self) -> float:
        return self.tick_rate_hz / self.ticks


def noise(reception: Reception) -> Signal | None:
    """Gaussian noise, flat across the emitter's bandwidth.

    Frames are independent. They overlap by a quarter, under ramps whose squares add to one.
    """
    rate_hz, bandwidth_hz = reception.blocks.sample_rate_hz, reception.emitter.bandwidth_hz
    wanted = _FRAME_VALUES * max(1.0, rate_hz / bandwidth_hz)
    size = min(1 << int(np.log2(wanted)), _MOST_FRAME_SAMPLES, 2 * reception.blocks.size)
    framing = _Framing(rate_hz, size, size, 3 * size // 4)
    bins, passed = _bins_in_band(reception, framing)
    filled = np.clip(bandwidth_hz / 2 / framing.bin_hz - np.abs(bins) + 0.5, 0, 1)
    if not filled.any():
        return None
    bins, weights = bins[filled > 0], (passed * np.sqrt(filled))[filled > 0]
    ramp = np.sin(np.pi / 2 * (np.arange(size // 4) + 0.5) / (size // 4))
    window = np.concatenate([ramp, np.ones(size // 2), ramp[::-1]]).astype(np.float32)

    def spectra(first: int, count: int) -> Complexes64:
        return gaussian_rows(reception.key, first, count, int(bins[0]), len(bins))

    weights = weights * np.sqrt(framing.bin_hz / bandwidth_hz / 2)
    return _framed(reception, framing, bins, weights, spectra, window)


def code(reception: Reception) -> Signal:
    """Square chips on one axis for BPSK, and on both for QPSK."""
    emitter = reception.emitter
    chip_rate_hz, axes = emitter.chips_per_s, 1 + (emitter.waveform == "qpsk")
    length, chips_per_bit = emitter.code_length, emitter.chips_per_bit
    streams = [_Chips(reception.key, axis, length, chips_per_bit) for axis in range(axes)]

    def chips(first: int, count: int) -> Floats32 | Complexes64:
        """Values of ±½ on each axis."""
        values = np.empty((count, axes), np.float32)
        for axis, stream in enumerate(streams):
            np.subtract(stream.bits(first, count), np.float32(0.5), out=values[:, axis])
        return (values if axes == 1 else values.view(np.complex64))[:, 0]

    def shape(bins: Integers, chip_count: int) -> Complexes:
        """From the transform of so many chips to the Fourier series of their waveform."""
        cycles = bins / chip_count
        return np.asarray(
            np.sinc(cycles) * np.exp(-1j * np.pi * cycles) * 2 / axes**0.5 / chip_count
        )

    if length and not chips_per_bit and length / chip_rate_hz <= LONGEST_COMB_S:
        whole, sent = reception.ticks_sent(chip_rate_hz)
        period = scipy.fft.fft(chips(0, length))
        return comb(
            reception,
            reception.carrier.cycles,
            (whole % length + sent) / length,
            lambda lines: period[lines % length] * shape(lines, length),
        )

    framing = _chip_framing(chip_rate_hz, reception.blocks.sample_rate_hz)
    size, hop = framing.ticks, framing.hop_ticks
    bins, passed = _bins_in_band(reception, framing)
    # The transform of real chips holds only the lower half. The upper is its conjugate.
    mirrored = (bins % size > size // 2) & (axes == 1)
    columns = np.where(mirrored, -bins % size, bins % size).astype(np.uint32)
    signs = np.where(mirrored, -1, 1).astype(np.float32)

    def spectra(first: int, count: int) -> Complexes64:
        frames = sliding_window_view(chips(first * hop, (count - 1) * hop + size), size)[::hop]
        transforms = scipy.fft.rfft(frames) if axes == 1 else scipy.fft.fft(frames)
        values = np.empty((count, len(bins)), np.complex64)
        kernels.pick_columns(values.view(np.float32), transforms.view(np.float32), columns, signs)
        return values

    return _framed(reception, framing, bins, passed * shape(bins, size), spectra, None)


class _Chips:
    """A random code, perhaps repeating and perhaps with data, at any chip since 1970."""

    def __init__(self, key: int, axis: int, length: int | None, chips_per_bit: int | None) -> None:
        self._code_key = stream_key(key, "code", axis)
        self._data_key = stream_key(key, "data", axis)
        self._length, self._chips_per_bit = length, chips_per_bit

    def bits(self, first: int, count: int) -> NDArray[np.uint8]:
        bits = self._code(first, count)
        if self._chips_per_bit:
            first_bit, within = divmod(first, self._chips_per_bit)
            edges = np.arange(-within, count + self._chips_per_bit, self._chips_per_bit)
            data = _random_bits(self._data_key, first_bit, len(edges) - 1)
            bits ^= np.repeat(data, np.diff(np.clip(edges, 0, count)).astype(np.intp))
        return bits

    def _code(self, first: int, count: int) -> NDArray[np.uint8]:
        if self._length is None:
            return _random_bits(self._code_key, first, count)
        first %= self._length
        head = _random_bits(self._code_key, first, min(count, self._length - first))
        if (rest := count - len(head)) == 0:
            return head
        period = _random_bits(self._code_key, 0, min(rest, self._length))
        return np.concatenate([head, np.tile(period, -(-rest // len(period)))[:rest]])


def _random_bits(key: int, first: int, count: int) -> NDArray[np.uint8]:
    words = random_words(key, first // 64, count // 64 + 2)
    return np.unpackbits(words.view(np.uint8))[first % 64 :][:count]


@cache
def _chip_framing(chip_rate_hz: float, sample_rate_hz: float) -> _Framing:
    """The frame that is quickest to transform, among those of whole chips and whole samples."""
    ratio = chip_rate_hz / sample_rate_hz
    longest = min(_FRAME_VALUES * max(1, 1 / ratio), _MOST_FRAME_SAMPLES, _MOST_FRAME_CHIPS / ratio)
    longest = max(longest, 128, 32 / ratio)
    samples = np.arange(int(0.3 * longest), int(1.2 * longest))
    chips = np.rint(samples * ratio).astype(np.int64)
    mismatch = np.abs(samples * ratio - chips) / max(1, ratio)
    cost = _transform_cost(samples, 11) + ratio * _transform_cost(chips, 5) / 2
    # A mismatch must buy speed. So must a short frame, whose guards hold less of the ringing.
    cost *= (1 + mismatch / (2 * _FRAME_MISMATCH)) * np.maximum(1, 0.6 * longest / samples)
    best = np.lexsort((cost, np.maximum(mismatch, _FRAME_MISMATCH)))[0]
    size = int(chips[best])
    guard = int(np.ceil(size * _GUARD_FRACTION))
    return _Framing(chip_rate_hz, size, int(samples[best]), size - 2 * guard)


def _transform_cost(sizes: Integers, largest_quick: int) -> Integers:
    """The work for each point of an FFT, which is about the sum of its size's prime factors.

    SciPy has quick code for factors up to 11 in a complex transform, and up to 5 in a real one.
    """
    cost, rest = np.zeros_like(sizes), sizes.copy()
    for factor in range(2, 50):
        while (divides := rest % factor == 0).any():
            cost[divides] += factor * (1 + (factor > largest_quick))
            rest[divides] //= factor
    return np.asarray(cost + 150 * (rest > 1))


def _bins_in_band(reception: Reception, framing: _Framing) -> tuple[Integers, Floats]:
    """A frame's bins that reach the band, counted from the carrier, and the filter's least gain."""
    carrier_hz = reception.blocks.rate(reception.carrier.cycles)
    lowest = round(-carrier_hz.mean() / framing.bin_hz) - framing.samples // 2
    bins = lowest + np.arange(framing.samples)
    extremes_hz = np.array([[carrier_hz.min()], [carrier_hz.max()]])
    return bins, reception.passband.amplitude(bins * framing.bin_hz + extremes_hz).min(axis=0)


def _framed(
    reception: Reception,
    framing: _Framing,
    bins: Integers,
    weights: Floats | Complexes,
    spectra: Callable[[int, int], Complexes64],
    window: Floats32 | None,
) -> Signal:
    """The signal whose frames have these Fourier series, each at its own delay.

    `spectra` gives a row for each of a run of frames, numbered from 1970, and a column for each
    of `bins`. With a window the frames overlap and add. Without one, each serves for its middle.
    """
    blocks, size, hop = reception.blocks, framing.samples, framing.hop_ticks
    whole, ticks = reception.ticks_sent(framing.tick_rate_hz)
    first = (whole + int(np.floor(ticks[0])) - framing.ticks) // hop
    ticks = ticks + (whole - first * hop)
    starts_ticks = hop * np.arange(int(ticks[-1] // hop) + 2)
    arrivals = reception.arrivals(ticks, starts_ticks.astype(float) + framing.ticks / 2) - size / 2
    starts = np.rint(arrivals).astype(np.int64)
    if window is None:
        joins = (starts[1:] + starts[:-1] + size) // 2
        begins, ends = np.r_[starts[0], joins], np.r_[joins, starts[-1] + size]
    else:
        begins, ends = starts, starts + size
    # A bin in the band becomes the carrier, and takes its own Doppler exactly.
    middle = int(np.clip(round(reception.heard_offset_hz / framing.bin_hz), bins[0], bins[-1]))
    cycles = reception.carrier.cycles + middle * ticks / framing.ticks
    turns = -middle * starts_ticks % framing.ticks / framing.ticks
    factors = weights.astype(np.complex64)
    batch = _FFT_LANES * max(1, blocks.size // (_FFT_LANES * size))

    # Each thread walks through neighbouring blocks, which share frames.
    @lru_cache(maxsize=3 * thread_count())
    def frames(number: int) -> Complexes64:
        these = slice(number * batch, (number + 1) * batch)
        lags = arrivals[these] - starts[these]
        values = np.zeros((len(lags), size), np.complex64)
        rows = spectra(first + these.start, len(lags))
        kernels.delay_bins(values, rows, factors, int(bins[0]) - middle, lags, turns[these])
        return np.asarray(scipy.fft.ifft(values, norm="forward", overwrite_x=True))

    taper = np.repeat(np.ones(size, np.float32) if window is None else window, 2)
    places = np.stack([starts, begins, ends], axis=1)

    def envelope(block: int) -> Complexes64:
        values, origin = np.zeros(blocks.size, np.complex64), block * blocks.size
        low = int(np.searchsorted(ends, origin, "right"))
        high = int(np.searchsorted(begins, origin + blocks.size))
        for number in range(low // batch, (high - 1) // batch + 1):
            kernels.add_frames(
                values.view(np.float32),
                frames(number).view(np.float32),
                taper,
                places[number * batch : (number + 1) * batch] - origin,
            )
        return values

    return replace(reception.carrier, cycles=cycles, envelope=envelope)
