"""Pulse trains: aviation's distance beacons, and the cheap chirp that loses its phase."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from qdg.arrays import Complexes, Floats, Floats32
from sepp_sim.blocks import Pulses, Signal
from sepp_sim.emitter_keys import DME_PULSE_ENERGY_S, DME_PULSE_SIGMA_S
from sepp_sim.noise import random_words
from sepp_sim.waveforms.reception import Reception
from sepp_sim.waveforms.sweeps import sawtooth_series

# A pulse's shape is tabulated at this many delays within a sample.
_DELAY_STEPS = 64
# The receiver's filter rings for at most this many samples on each side of a pulse.
_RINGING_SAMPLES = 128
# A shape's tails are cut where they hold this fraction of its energy.
_TAIL_ENERGY = 1e-5
# One shape serves while the carrier's change turns its ends by less than this many cycles.
_SHAPE_CYCLES = 0.01
# The spacing in a pair on an X channel, which is the kind that shares L5 (ICAO Annex 10).
_DME_SPACING_S = 12e-6
# Each slot of this length holds one pair or none, at any time within it.
_DME_SLOT_S = 50e-6
# This far from its carrier, a pulse's spectrum is 150 dB down.
_DME_REACH_HZ = 0.63e6


def dme(reception: Reception) -> Signal | None:
    """Pairs of Gaussian pulses at random times."""
    emitter, blocks, cycles = reception.emitter, reception.blocks, reception.carrier.cycles
    if np.abs(blocks.rate(cycles)).min() > blocks.sample_rate_hz / 2 + _DME_REACH_HZ:
        return None
    whole, slots = reception.cycles_sent(_DME_SLOT_S)
    numbers, words = _events(reception, whole, slots)
    sends = _fraction(words, 0) < emitter.pairs_per_s * _DME_SLOT_S
    numbers, words = numbers[sends], words[sends]
    if not len(words):
        return None
    sent = (numbers + _fraction(words, 1))[:, None] + [0, _DME_SPACING_S / _DME_SLOT_S]
    turns = np.stack([_fraction(words, 2), _fraction(words, 3)], axis=1) * (not emitter.keeps_phase)
    order = np.argsort(sent, axis=None, kind="stable")
    peak = (2 * emitter.pairs_per_s * DME_PULSE_ENERGY_S) ** -0.5

    def spectrum(offsets_hz: Floats) -> Complexes:
        area_s = peak * DME_PULSE_SIGMA_S * np.sqrt(2 * np.pi)
        return np.asarray(area_s * np.exp(-2 * (np.pi * DME_PULSE_SIGMA_S * offsets_hz) ** 2))

    arrivals = reception.arrivals(slots, sent.ravel()[order])
    return _train(
        reception, cycles, arrivals, turns.ravel()[order], spectrum, 4 * DME_PULSE_SIGMA_S
    )


def cheap_chirp(reception: Reception) -> Signal:
    """A free-running sawtooth whose every sweep has a phase of its own."""
    emitter = reception.emitter
    sweep_s, bandwidth_hz = emitter.sweep_s, emitter.bandwidth_hz
    whole, sweeps = reception.wandering_sweeps()
    numbers, words = _events(reception, whole, sweeps)
    # A pulse's time is when the sweep is in the middle of what is heard of it.
    within = 0.5 + reception.heard_offset_hz / bandwidth_hz

    def spectrum(offsets_hz: Floats) -> Complexes:
        series = sawtooth_series(offsets_hz * sweep_s, bandwidth_hz * sweep_s)
        return np.asarray(sweep_s * series * np.exp(2j * np.pi * offsets_hz * sweep_s * within))

    arrivals = reception.arrivals(sweeps, numbers + within)
    reach_s = sweep_s * max(within, 1 - within)
    turns = _fraction(words, 0)
    return _train(reception, reception.wandering_cycles(), arrivals, turns, spectrum, reach_s)


def _events(reception: Reception, whole: int, clock: Floats) -> tuple[Floats, NDArray[np.uint64]]:
    """The periods of a clock that can be heard in the capture, and random bits for each."""
    per_sample = (clock[1] - clock[0]) * 3 / reception.blocks.size
    spare = 2 + int(_RINGING_SAMPLES * per_sample)
    first = int(np.floor(clock[0])) - spare
    count = int(per_sample * reception.blocks.sample_count * 1.1) + 2 * spare + 2
    count = min(count, int(clock[-1]) + spare + 1 - first)
    return first + np.arange(float(count)), random_words(reception.key, whole + first, count)


def _fraction(words: NDArray[np.uint64], which: int) -> Floats:
    """One of the four uniform numbers from 0 to 1 in each word."""
    return np.asarray(words.view(np.uint16)[which::4] / 2**16)


def _train(
    reception: Reception,
    cycles: Floats,
    arrivals: Floats,
    turns: Floats,
    spectrum: Callable[[Floats], Complexes],
    reach_s: float,
) -> Signal:
    """Pulses of one shape on a carrier. Each lasts at most `reach_s` either side of its arrival."""
    blocks, rate_hz = reception.blocks, reception.blocks.sample_rate_hz
    reach = int(reach_s * rate_hz) + _RINGING_SAMPLES
    size = 2 * scipy.fft.next_fast_len(reach)
    offsets_hz = np.fft.fftfreq(size, 1 / rate_hz)
    delays = _delays(size)
    step_hz = _SHAPE_CYCLES / max(reach_s, 1 / rate_hz)
    steps = np.rint(blocks.rate(cycles)[1::3] / step_hz).tolist()

    @lru_cache(maxsize=32)
    def shapes(step: float) -> tuple[Floats32, int]:
        passed = spectrum(offsets_hz - step * step_hz) * reception.passband.amplitude(offsets_hz)
        rows = scipy.fft.ifft((passed * rate_hz).astype(np.complex64) * delays)
        energy = np.cumsum(np.abs(rows[[0, -1]]).sum(axis=0) ** 2, dtype=float)
        low, high = np.searchsorted(energy, energy[-1] * np.array([_TAIL_ENERGY, 1 - _TAIL_ENERGY]))
        # Whole vectors are quicker than ragged ends.
        rows = rows[:, low : low + 32 * ((high - low) // 32 + 1)]
        return np.stack([rows.real, rows.imag], axis=1), int(size // 2 - low)

    events = np.stack([arrivals, turns, np.ones_like(turns)], axis=1)
    if levels := reception.carrier.levels:
        events[:, 2] = levels.amplitudes[np.searchsorted(levels.starts[1:], arrivals)]
    edges = blocks.size * np.arange(blocks.count + 1)
    firsts = np.searchsorted(arrivals, edges[:-1] - size // 2 - 1).tolist()
    lasts = np.searchsorted(arrivals, edges[1:] + size // 2 + 1).tolist()

    def pulses(block: int) -> Pulses:
        return Pulses(events[firsts[block] : lasts[block]], *shapes(steps[block]))

    return replace(reception.carrier, cycles=cycles, pulses=pulses)


@lru_cache(maxsize=4)
def _delays(size: int) -> NDArray[np.complex64]:
    """The spectra of delays from half the size to one sample more."""
    delays = size // 2 + (np.arange(_DELAY_STEPS) + 0.5) / _DELAY_STEPS
    return np.exp(-2j * np.pi * np.outer(delays, np.fft.fftfreq(size))).astype(np.complex64)
