"""Waveforms that are made of steady tones: a carrier, a comb of lines, and a hopper."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft

from qdg.arrays import Complexes, Complexes64, Floats, Integers
from sepp_sim import kernels
from sepp_sim.blocks import Signal
from sepp_sim.noise import random_words
from sepp_sim.waveforms.reception import Reception

# A longer period has too many lines for a table.
LONGEST_COMB_S = 2e-3
# Table entries for each line of a comb. Interpolation's spurs are then 70 dB below a line.
_OVERSAMPLING = 32
_HOP_RAMP = 0.05
# The mean square of a burst: each smoothstep ramp holds 13/35 of full power.
_HOP_POWER = 1 - 2 * _HOP_RAMP * (1 - 13 / 35)


def cw(reception: Reception) -> Signal:
    carrier = reception.carrier
    passed = reception.passband.amplitude(reception.blocks.rate(carrier.cycles))
    return replace(carrier, gains=carrier.gains * passed[:, None])


def comb(
    reception: Reception, cycles: Floats, counts: Floats, series_of: Callable[[Integers], Complexes]
) -> Signal:
    """A periodic waveform as its Fourier series, cut to the lines that the filter passes.

    `cycles` is the carrier's phase at the nodes, and `counts` the number of periods.
    """
    blocks = reception.blocks
    carrier_hz, spacing_hz = blocks.rate(cycles), blocks.rate(counts)
    lowest = int(np.floor(np.min((-blocks.sample_rate_hz / 2 - carrier_hz) / spacing_hz)))
    highest = int(np.ceil(np.max((blocks.sample_rate_hz / 2 - carrier_hz) / spacing_hz)))
    lines = np.arange(lowest, highest + 1)
    series = series_of(lines)
    # The middle line becomes the carrier, which keeps the table small however far off it is.
    middle = (lowest + highest) // 2
    size = 1 << int(np.ceil(np.log2(_OVERSAMPLING * len(lines))))
    periods = blocks.cubics(counts)
    # A steady comb needs one table for many blocks: as many as its lines take to move 0.05% of
    # the band. A line's weight is its least over that time, so that none crosses the edge.
    edges_hz = carrier_hz + np.multiply.outer([lowest, highest], spacing_hz)
    move_hz = np.abs(np.diff(edges_hz[:, ::3])).max()
    blocks_per_table = int(
        np.clip(5e-4 * blocks.sample_rate_hz / (move_hz + 1e-9), 1, blocks.count)
    )

    @lru_cache(maxsize=8)
    def table(number: int) -> Complexes64:
        ends = np.minimum(3 * blocks_per_table * np.array([number, number + 1]), len(cycles) - 1)
        lines_hz = carrier_hz[ends, None] + spacing_hz[ends, None] * lines
        bins = np.zeros(size, np.complex64)
        bins[lines - middle] = series * reception.passband.amplitude(lines_hz).min(axis=0)
        return np.asarray(scipy.fft.ifft(bins, norm="forward"))

    def envelope(block: int) -> Complexes64:
        values = np.empty(blocks.size, np.complex64)
        kernels.read_periodic(values, table(block // blocks_per_table), periods[block])
        return values

    return replace(reception.carrier, cycles=cycles + middle * counts, envelope=envelope)


def hopping(reception: Reception) -> Signal:
    """Bursts in a random order of evenly spaced channels, each with a random phase."""
    emitter, blocks = reception.emitter, reception.blocks
    whole, hops = reception.cycles_sent(emitter.dwell_s)
    # One spare hop at each end, so that rounding cannot step outside the arrays.
    first = int(np.floor(hops[0])) - 1
    hops = hops - first
    words = random_words(reception.key, whole + first, int(hops[-1]) + 2)
    channels = (words >> np.uint64(32)) % np.uint64(emitter.hop_count)
    offsets_hz = emitter.bandwidth_hz * (channels / (emitter.hop_count - 1) - 0.5)
    phases = np.exp(2j * np.pi * (words & np.uint64(0xFFFF)) / 2**16)
    carrier_hz = blocks.rate(reception.carrier.cycles)
    ends_hz = np.interp(np.arange(len(words) + 1), hops, carrier_hz)
    passed = reception.passband.amplitude(offsets_hz + np.stack([ends_hz[:-1], ends_hz[1:]]))
    gains = (phases * passed.min(axis=0) / np.sqrt(_HOP_POWER)).astype(np.complex64)
    turns, positions = offsets_hz * emitter.dwell_s, blocks.cubics(hops)

    def envelope(block: int) -> Complexes64:
        values = np.empty(blocks.size, np.complex64)
        kernels.play_hops(values, positions[block], turns, gains, _HOP_RAMP)
        return values

    return replace(reception.carrier, envelope=envelope)
