"""Seeded randomness that depends on what is asked for, never on the order of asking."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats

_TONE_COUNT = 96


def stream_key(seed: int, *labels: object) -> int:
    """Sixty-four bits that name one stream of a seed."""
    text = "/".join(map(str, (seed, *labels)))
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


def generator(seed: int, *labels: object) -> np.random.Generator:
    return np.random.default_rng(stream_key(seed, *labels))


class Tones:
    """Processes of absolute time, each a sum of cosines.

    The tones' arrays are shaped (processes, tones), and results are shaped (times, processes).
    """

    def __init__(
        self, rates_rad_s: Floats, phases_rad: Floats, amplitudes: Floats | float = 1.0
    ) -> None:
        self._rates_rad_s, self._phases_rad = rates_rad_s, phases_rad
        self._largest = np.max(amplitudes)
        self._weights = amplitudes / self._largest

    def at(self, start_us: int, offsets_s: ArrayLike = (0.0,)) -> Floats:
        return self._sum(np.cos(self._angles_rad(start_us, offsets_s)))

    def integral_s(self, start_us: int, offsets_s: ArrayLike) -> Floats:
        """One antiderivative of `at`, the same from every start."""
        return self._sum(np.sin(self._angles_rad(start_us, offsets_s)) / self._rates_rad_s)

    def _sum(self, tones: Floats) -> Floats:
        return np.asarray((tones * self._weights).sum(axis=-1) * self._largest)

    def _angles_rad(self, start_us: int, offsets_s: ArrayLike) -> Floats:
        # The decades since 1970 are reduced first, or their rounding would roughen the offsets.
        at_start = (self._rates_rad_s * (start_us / 1e6) + self._phases_rad) % (2 * np.pi)
        return np.asarray(at_start + np.multiply.outer(offsets_s, self._rates_rad_s))


class Wander(Tones):
    """Smooth, independent processes, each with an rms of one.

    The tones have Gaussian frequencies. So each process is nearly Gaussian itself, its
    correlation is exp(-(lag / time_s)² / 2), and its rate of change is 1 / time_s rms.
    """

    def __init__(self, random: np.random.Generator, time_s: float, count: int = 1) -> None:
        rates = random.standard_normal((count, _TONE_COUNT))
        super().__init__(
            rates / np.sqrt(np.mean(rates**2, axis=1, keepdims=True)) / time_s,
            random.uniform(0, 2 * np.pi, rates.shape),
            np.sqrt(2 / _TONE_COUNT),
        )
