"""The receiver after the antennas: passband, thermal noise, faults and the 12-bit converter."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qdg.arrays import Complexes, Complexes64, Floats, Floats32
from qdg.jit import map_threads
from sepp_sim import kernels
from sepp_sim.blocks import Blocks, Signal
from sepp_sim.noise import shaped_noise, white_noise
from sepp_sim.randomness import Wander, generator, stream_key
from sepp_sim.scenario import Scenario
from sepp_sim.sections import FULL_SCALE, FrontEnd

# The rms of thermal noise in I or Q, per root hertz, at a gain of 0 dB. At 50 dB it is 45 counts
# at 5 Msps and 8 at 156,250 samples/s, and a carrier reaches full scale at 97 dB-Hz.
_COUNTS_PER_ROOT_HZ = 0.02 * 10 ** (-50 / 20)
SKIRT_FRACTION = 0.01
# Less work than this is not worth a thread.
_TASK_SAMPLES = 2**18


@dataclass(frozen=True)
class Passband:
    """The anti-alias filter: it tilts by `slope_db`, and closes over the outer 1% at each edge."""

    sample_rate_hz: float
    slope_db: float

    def tilt(self, offset_hz: ArrayLike) -> Floats:
        fraction = np.clip(np.asarray(offset_hz) / self.sample_rate_hz, -0.5, 0.5)
        return np.asarray(10 ** (self.slope_db / 20 * fraction))

    def amplitude(self, offset_hz: ArrayLike) -> Floats:
        inside = np.clip((0.5 - np.abs(offset_hz) / self.sample_rate_hz) / SKIRT_FRACTION, 0, 1)
        return np.asarray(np.sin(np.pi / 2 * inside) ** 2 * self.tilt(offset_hz))


def internal_signals(scenario: Scenario, blocks: Blocks) -> list[Signal]:
    """The DC spike and the spurs, which keep their places whatever the oscillator does."""
    front_end = scenario.front_end
    tones = [(spur.offset_hz, spur.cn0_dbhz) for spur in front_end.spurs]
    if front_end.dc_cn0_dbhz is not None:
        tones.append((0.0, front_end.dc_cn0_dbhz))
    signals = []
    for offset_hz, cn0_dbhz in tones:
        if abs(offset_hz) < blocks.sample_rate_hz / 2:
            phases = generator(scenario.seed, "spur", offset_hz).random(2)
            gains = 10 ** (cn0_dbhz / 20) * np.exp(2j * np.pi * phases)
            at_nodes = np.broadcast_to(gains, (len(blocks.nodes_s), 2))
            signals.append(Signal(blocks.tone_cycles(offset_hz), at_nodes))
    return signals


def receive(
    scenario: Scenario, blocks: Blocks, signals: list[Signal], gain_db: float
) -> NDArray[np.int16]:
    """Noise and signals, summed and digitised. In the sum, noise has an rms of 1 in I and Q."""
    channels = scenario.receiver.channels
    samples = np.empty((blocks.sample_count, channels, 2), np.int16)
    noise = _ThermalNoise(scenario, blocks)
    coherence = _earth_coherence(scenario, blocks)
    mixers = [_Mixer(signal, blocks) for signal in signals]
    noise_counts = _COUNTS_PER_ROOT_HZ * np.sqrt(blocks.sample_rate_hz) * 10 ** (gain_db / 20)
    scales = (noise_counts * _imbalance(scenario, blocks.start_us)).astype(np.float32)
    limit = _limit_counts(scenario.front_end, noise_counts)

    def render(numbers: range) -> None:
        wave = np.empty((2, blocks.size), np.float32)
        for number in numbers:
            planes = noise.planes(number)
            if coherence is not None:
                kernels.make_coherent(planes, coherence[number])
            for mixer in mixers:
                mixer.add(planes, wave, number)
            block = samples[number * blocks.size : (number + 1) * blocks.size]
            kernels.digitise(block.reshape(-1), planes, scales, limit)

    step = _TASK_SAMPLES // blocks.size
    map_threads(render, [range(blocks.count)[n : n + step] for n in range(0, blocks.count, step)])
    return samples


class _ThermalNoise:
    def __init__(self, scenario: Scenario, blocks: Blocks) -> None:
        self._shape = (2 * scenario.receiver.channels, blocks.size)
        self._key = stream_key(scenario.seed, "noise", blocks.start_us)
        self._tilted = []
        if scenario.front_end.slope_db:
            passband = Passband(blocks.sample_rate_hz, scenario.front_end.slope_db)
            tilt = passband.tilt(np.fft.fftfreq(2 * blocks.size, 1 / blocks.sample_rate_hz))
            self._tilted = [
                shaped_noise(stream_key(self._key, channel), np.sqrt(2) * tilt)
                for channel in range(scenario.receiver.channels)
            ]

    def planes(self, number: int) -> Floats32:
        if self._tilted:
            channels = [noise(number) for noise in self._tilted]
            return np.array([part for each in channels for part in (each.real, each.imag)])
        return white_noise(self._key, number, self._shape[0] * self._shape[1]).reshape(self._shape)


class _Mixer:
    """Adds one signal to any block."""

    def __init__(self, signal: Signal, blocks: Blocks) -> None:
        self._size = blocks.size
        self._cycles = blocks.cubics(signal.cycles)
        gains = signal.gains[::3] * np.sqrt(2 / blocks.sample_rate_hz)
        self._gains = np.ascontiguousarray(gains, dtype=np.complex64)
        self._envelope = signal.envelope or (lambda _: _steady(blocks.size))
        self._pulses, self._levels = signal.pulses, signal.levels

    def add(self, planes: Floats32, wave: Floats32, number: int) -> None:
        cycles, gains = self._cycles[number], self._gains[number : number + 2]
        if self._pulses:
            kernels.add_pulses(planes, number * self._size, *self._pulses(number), cycles, gains)
            return
        runs = self._runs(number)
        if runs and not any(amplitude for _, _, amplitude in runs):
            return
        kernels.modulate(wave, cycles, self._envelope(number))
        for begin, end, amplitude in runs:
            if amplitude != 1:
                wave[:, begin:end] *= amplitude
        kernels.add_wave(planes, wave, gains)

    def _runs(self, number: int) -> list[tuple[int, int, float]]:
        """The begin, end and amplitude of each steady run in a block, if the level ever changes."""
        if self._levels is None:
            return []
        starts = self._levels.starts - number * self._size
        first, last = np.searchsorted(starts, [0, self._size - 1], "right")
        edges = [0, *starts[first:last].tolist(), self._size]
        amplitudes = self._levels.amplitudes[first - 1 : last].tolist()
        return list(zip(edges[:-1], edges[1:], amplitudes, strict=True))


@cache
def _steady(size: int) -> Complexes64:
    return np.ones(size, np.complex64)


def _earth_coherence(scenario: Scenario, blocks: Blocks) -> Complexes | None:
    """The mean of Y0·conj(Y1) over the noise's power, in each block."""
    earth = scenario.earth
    if earth is None or scenario.receiver.channels < 2:
        return None
    random = generator(scenario.seed, "earth")
    phase_deg = random.uniform(0, 360)
    phase_rad = np.radians(phase_deg if earth.phase_deg is None else earth.phase_deg)
    wander = Wander(random, earth.variation_time_s, 2).at(blocks.start_us, blocks.nodes_s[1::3])
    size, turn_rad = earth.variation * wander.T
    return np.asarray(
        np.clip(earth.coherence * (1 + size), 0, 1) * np.exp(1j * (phase_rad + turn_rad))
    )


def _imbalance(scenario: Scenario, start_us: int) -> Floats:
    """The relative gain of each plane: a step for each channel, and unequal I and Q."""
    front_end, channels = scenario.front_end, scenario.receiver.channels
    steps_db = generator(scenario.seed, "gain", start_us).normal(
        0, front_end.gain_step_db, channels
    )
    rejection_db = front_end.image_rejection_db
    # (1 + e)·I + j(1 - e)·Q is x + e·conj(x).
    image = 0.0 if rejection_db is None else 10 ** (-rejection_db / 20)
    return np.outer(10 ** (steps_db / 20), [1 + image, 1 - image]).ravel()


def _limit_counts(front_end: FrontEnd, noise_counts: float) -> float:
    if front_end.clip_over_noise_db is None:
        return float(FULL_SCALE)
    return float(min(FULL_SCALE, int(noise_counts * 10 ** (front_end.clip_over_noise_db / 20))))
