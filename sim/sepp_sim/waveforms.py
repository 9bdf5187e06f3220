"""What each kind of emitter sends, as much of it as falls in the sampled band.

A waveform is a function from a `Reception` to a `Signal`. It modulates `reception.carrier`, which
has the delay, the Doppler and both oscillators in it already, and it applies the passband. To add
one, enter it in `_WAVEFORMS` here, and give its name and keys to `sections.Emitter`.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import lru_cache

import numpy as np
import scipy.fft
import scipy.special

from qdg.arrays import Complexes, Complexes64, Floats, Integers
from sepp_sim import kernels
from sepp_sim.blocks import Blocks, Signal, cycles_since_1970
from sepp_sim.front_end import Passband
from sepp_sim.noise import random_words, shaped_noise
from sepp_sim.randomness import Wander, generator, stream_key
from sepp_sim.sections import Emitter

# Table entries for each line of a chirp. Interpolation's spurs are then 70 dB below a line.
_OVERSAMPLING = 32
_HOP_RAMP = 0.05
# The mean square of a burst: each smoothstep ramp holds 13/35 of full power.
_HOP_POWER = 1 - 2 * _HOP_RAMP * (1 - 13 / 35)


@dataclass(frozen=True, eq=False)
class Reception:
    """One emitter in one capture, before its modulation and the receiver's filter."""

    emitter: Emitter
    key: int
    """Seeds whatever is random in the emitter's waveform."""
    blocks: Blocks
    passband: Passband
    carrier: Signal
    delay_s: Floats

    def cycles_sent(self, period_s: float) -> tuple[int, Floats]:
        """Periods of a clock in the emitter: a whole count, and those after it at each node."""
        # The period is taken as typed, since a float's last bit adds up to 200 ns since 1970.
        whole, part = cycles_since_1970(1 / Fraction(repr(period_s)), self.blocks.start_us)
        return whole, part + (self.blocks.nodes_s - self.delay_s) / period_s


def received_signal(reception: Reception) -> Signal:
    return _WAVEFORMS[reception.emitter.waveform](reception)


def _cw(reception: Reception) -> Signal:
    carrier = reception.carrier
    passed = reception.passband.amplitude(reception.blocks.rate(carrier.cycles))
    return replace(carrier, gains=carrier.gains * passed[:, None])


def _chirp(reception: Reception) -> Signal:
    _, sweeps = reception.cycles_sent(reception.emitter.sweep_s)
    return _comb(reception, reception.carrier.cycles, sweeps)


def _drifting_chirp(reception: Reception) -> Signal:
    """A free-running jammer, whose centre and sweep rate both wander."""
    emitter, blocks = reception.emitter, reception.blocks
    wander = Wander(generator(reception.key, "drift"), emitter.wander_time_s, 2)
    centre_s, sweep_s = wander.integral_s(blocks.start_us, blocks.nodes_s).T
    _, sweeps = reception.cycles_sent(emitter.sweep_s)
    return _comb(
        reception,
        reception.carrier.cycles + emitter.carrier_wander_hz * centre_s,
        sweeps + emitter.sweep_wander * sweep_s / emitter.sweep_s,
    )


def _comb(reception: Reception, cycles: Floats, sweeps: Floats) -> Signal:
    """A sawtooth sweep as its Fourier series, cut to the lines that the filter passes."""
    emitter, blocks = reception.emitter, reception.blocks
    carrier_hz, spacing_hz = blocks.rate(cycles), blocks.rate(sweeps)
    lowest = int(np.floor(np.min((-blocks.sample_rate_hz / 2 - carrier_hz) / spacing_hz)))
    highest = int(np.ceil(np.max((blocks.sample_rate_hz / 2 - carrier_hz) / spacing_hz)))
    lines = np.arange(lowest, highest + 1)
    series = _sweep_series(lines, emitter.bandwidth_hz * emitter.sweep_s)
    # The middle line becomes the carrier, which keeps the table small however far off it is.
    middle = (lowest + highest) // 2
    size = 1 << int(np.ceil(np.log2(_OVERSAMPLING * len(lines))))
    periods = blocks.cubics(sweeps)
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

    return replace(reception.carrier, cycles=cycles + middle * sweeps, envelope=envelope)


def _sweep_series(lines: Integers, time_bandwidth: float) -> Complexes:
    """Fourier coefficients of exp(jπ·BT·(u - ½)²) over 0 ≤ u < 1, by Fresnel's integrals."""
    scale = np.sqrt(2 * time_bandwidth)
    sine, cosine = scipy.special.fresnel(scale * ([[-0.5], [0.5]] - lines / time_bandwidth))
    integral = np.diff(cosine + 1j * sine, axis=0)[0] / scale
    return np.asarray(integral * np.exp(-1j * np.pi * (lines**2 / time_bandwidth + lines)))


def _hopping(reception: Reception) -> Signal:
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


def _noise(reception: Reception) -> Signal:
    """Gaussian noise, flat across the emitter's bandwidth."""
    blocks, bandwidth_hz = reception.blocks, reception.emitter.bandwidth_hz
    rate_hz = blocks.sample_rate_hz
    carrier_hz = blocks.rate(reception.carrier.cycles)
    bin_hz = rate_hz / (2 * blocks.size)
    # Each bin stands for the one of its aliases that the carrier brings into the band.
    sent_hz = np.fft.fftfreq(2 * blocks.size, 1 / rate_hz)
    sent_hz -= rate_hz * np.round((sent_hz + carrier_hz.mean()) / rate_hz)
    filled = np.clip((bandwidth_hz / 2 - np.abs(sent_hz)) / bin_hz + 0.5, 0, 1)
    extremes_hz = np.array([[carrier_hz.min()], [carrier_hz.max()]])
    passed = reception.passband.amplitude(sent_hz + extremes_hz).min(axis=0)
    amplitudes = passed * np.sqrt(filled * rate_hz / bandwidth_hz)
    envelope = shaped_noise(stream_key(reception.key, blocks.start_us), amplitudes)
    return replace(reception.carrier, envelope=envelope)


_WAVEFORMS: dict[str, Callable[[Reception], Signal]] = {
    "cw": _cw,
    "chirp": _chirp,
    "drifting-chirp": _drifting_chirp,
    "hopping": _hopping,
    "noise": _noise,
}
