"""Sweeps that keep their phase, fast and slow, and a carrier that drifts."""

from dataclasses import replace

import numpy as np
import scipy.special

from qdg.arrays import Complexes, Complexes64, Floats, Integers
from sepp_sim import kernels
from sepp_sim.blocks import Signal
from sepp_sim.front_end import SKIRT_FRACTION
from sepp_sim.waveforms.reception import Reception
from sepp_sim.waveforms.tones import LONGEST_COMB_S, comb


def chirp(reception: Reception) -> Signal:
    _, sweeps = reception.cycles_sent(reception.emitter.sweep_s)
    return _swept(reception, reception.carrier.cycles, sweeps)


def drifting_chirp(reception: Reception) -> Signal:
    """A free-running jammer, whose centre and sweep rate both wander."""
    return _swept(reception, reception.wandering_cycles(), reception.wandering_sweeps()[1])


def drifting_cw(reception: Reception) -> Signal:
    """A carrier that wanders, and that drifts through its stated frequency in the plan's middle."""
    since_s = (reception.blocks.start_us - reception.middle_us) / 1e6 + reception.sent_s
    cycles = reception.wandering_cycles() + (reception.emitter.drift_hz_s or 0) * since_s**2 / 2
    return _gliding(reception, cycles, np.zeros_like(cycles), 0.0)


def sawtooth_series(lines: Integers | Floats, time_bandwidth: float) -> Complexes:
    """Fourier coefficients of exp(jπ·BT·(u - ½)²) over 0 ≤ u < 1, by Fresnel's integrals."""
    scale = np.sqrt(2 * time_bandwidth)
    sine, cosine = scipy.special.fresnel(scale * ([[-0.5], [0.5]] - lines / time_bandwidth))
    integral = np.diff(cosine + 1j * sine, axis=0)[0] / scale
    return np.asarray(integral * np.exp(-1j * np.pi * (lines**2 / time_bandwidth + lines)))


def _triangle_series(lines: Integers, time_bandwidth: float) -> Complexes:
    """The same for a sweep that rises in the first half of its period and falls in the second."""
    half = time_bandwidth / 2
    rising, falling = (
        sawtooth_series(side * lines / 2, half) * np.exp(-1j * np.pi * half / 4) for side in (1, -1)
    )
    return np.asarray((rising + (1 - 2 * (lines % 2)) * falling.conj()) / 2)


def _swept(reception: Reception, cycles: Floats, sweeps: Floats) -> Signal:
    emitter = reception.emitter
    time_bandwidth = emitter.bandwidth_hz * emitter.sweep_s
    if emitter.sweep_s > LONGEST_COMB_S:
        return _gliding(reception, cycles, sweeps, time_bandwidth)
    series = _triangle_series if emitter.sweep_shape == "triangle" else sawtooth_series
    return comb(reception, cycles, sweeps, lambda lines: series(lines, time_bandwidth))


def _gliding(reception: Reception, cycles: Floats, sweeps: Floats, time_bandwidth: float) -> Signal:
    """A tone that moves slowly enough for the filter to act on its frequency at each instant."""
    blocks, triangle = reception.blocks, reception.emitter.sweep_shape == "triangle"
    carriers, counts = blocks.cubics(cycles), blocks.cubics(sweeps)
    passband = SKIRT_FRACTION, reception.passband.slope_db * float(np.log(10)) / 20

    def envelope(block: int) -> Complexes64:
        values = np.empty(blocks.size, np.complex64)
        kernels.play_sweep(
            values.view(np.float32),
            carriers[block],
            counts[block],
            time_bandwidth,
            triangle,
            passband,
        )
        return values

    return replace(reception.carrier, cycles=cycles, envelope=envelope)
