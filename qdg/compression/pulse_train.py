"""Whether power arrives as a regular train of pulses, as a chirp far wider than the band does.

Such a chirp's spectrum may be as flat as noise, and lie under a stronger signal or the Earth's
coherence. Its envelope still has lines, at the rate of its sweeps and at multiples of that.
"""

import numpy as np
import scipy

from qdg.arrays import Complexes64, Floats, Floats32, running_median
from qdg.compression.stft import Samples
from qdg.compression.transform import Workload

# Runs of about 1.6 ms: each holds dozens of sweeps, and all are too short for them to drift.
_RUNS, _RUN_S, _LEAST_RUN_SAMPLES, _MOST_RUN_SAMPLES = 32, 1.7e-3, 1024, 8192
# Cheap jammers sweep in 5 to 50 µs. Faster ripples are those of a code's chips.
_LOWEST_RATE_HZ, _HIGHEST_RATE_HZ = 4e3, 400e3
_LEAST_BIN = 4
_LINE_BINS, _FLOOR_BINS = 64, 33
_LINE_RATIO = 2.0
# Of noise in one bin. The fundamental may lie in any of hundreds, and a harmonic in a few.
_FUNDAMENTAL_CHANCE, _HARMONIC_CHANCE = 1e-5, 1e-4
# A triangular sweep may be strongest at its second or third harmonic. A short code has dozens
# of like lines below its strongest.
_MOST_LOWER_LINES = 2
# Carriers that clip, or that a coarse converter rounds, modulate the noise by up to this share
# of their own power.
_MOST_FROM_CARRIERS = 0.5


def pulse_depth(samples: Samples, scale: float, sample_rate_hz: float) -> float:
    """The size of the train's strongest harmonic over the envelope's mean, or zero."""
    wanted = np.clip(_RUN_S * sample_rate_hz, _LEAST_RUN_SAMPLES, _MOST_RUN_SAMPLES)
    size = 1 << int(wanted).bit_length() - 1
    if (runs := min(len(samples) // size, _RUNS)) < 2:
        return 0.0
    window = (scale * np.sin(np.pi / size * np.arange(size))).astype(np.float32)
    parts = samples[: runs * size].reshape(runs, -1) * np.repeat(window, samples[0].size)
    values = parts.view(np.complex64).reshape(runs, size, -1)
    envelope, line_ratio = _envelope_without_lines(values)
    power = np.square(np.abs(scipy.fft.rfft(envelope)), dtype=np.float64).mean(axis=0)
    floor = running_median(power, _FLOOR_BINS)
    if not (at := _fundamental(power, floor, runs, sample_rate_hz / size)):
        return 0.0
    depth = float(np.sqrt((power[at] - floor[at]) / power[0]))
    return depth if depth > _MOST_FROM_CARRIERS * line_ratio else 0.0


def operation_count(workload: Workload) -> int:
    """Two transforms of each antenna. The usual FFT is 64 runs long."""
    size = int(np.clip(workload.fft_size // 64, _LEAST_RUN_SAMPLES, _MOST_RUN_SAMPLES))
    return workload.channel_count * _RUNS * size * (10 * size.bit_length() + 10)


def _envelope_without_lines(values: Complexes64) -> tuple[Floats32, float]:
    """Of runs shaped (runs, samples, antennas), and the lines' power over the rest's.

    Carriers would beat with one another.
    """
    spectra = scipy.fft.fft(values, axis=1, overwrite_x=True)
    power = _power(spectra).sum(axis=0).reshape(-1, _LINE_BINS)
    lines = power > _LINE_RATIO * np.median(power, axis=1, keepdims=True)
    spectra[:, lines.ravel()] = 0
    envelope = _power(scipy.fft.ifft(spectra, axis=1, overwrite_x=True))
    return envelope, float(power[lines].sum()) / max(float(power[~lines].sum()), 1e-30)


def _power(values: Complexes64) -> Floats32:
    """Of the antennas together, which lie along the last axis."""
    parts = values.view(np.float32)
    return np.asarray(np.square(parts) @ np.ones(parts.shape[-1], np.float32))


def _fundamental(power: Floats, floor: Floats, runs: int, bin_hz: float) -> int:
    """The bin of the strongest line, if it has a harmonic and few lines below it. Or else 0."""
    chances = [_FUNDAMENTAL_CHANCE, _HARMONIC_CHANCE]
    clear, likely = power > np.outer(scipy.special.gammainccinv(runs, chances) / runs, floor)
    lines = np.flatnonzero(clear & (power >= np.roll(power, 1)) & (power > np.roll(power, -1)))
    lines = lines[(lines >= _LEAST_BIN) & (lines * bin_hz < _HIGHEST_RATE_HZ)]
    if not len(lines):
        return 0
    rank = int(np.argmax((power - floor)[lines]))
    at = int(lines[rank])
    has_harmonic = any(likely[n * at - n + 1 : n * at + n].any() for n in (2, 3))
    return at if has_harmonic and rank <= _MOST_LOWER_LINES and at * bin_hz > _LOWEST_RATE_HZ else 0
