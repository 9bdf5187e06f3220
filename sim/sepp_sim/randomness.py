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


class Wander:
    """Smooth, independent processes of absolute time, each with an rms of one.

    Each is a sum of tones with Gaussian frequencies. So it is nearly Gaussian itself, its
    correlation is exp(-(lag / time_s)² / 2), and its rate of change is 1 / time_s rms.
    Results are shaped (times, processes).
    """

    def __init__(self, random: np.random.Generator, time_s: float, count: int = 1) -> None:
        rates = random.standard_normal((count, _TONE_COUNT))
        self._rates_rad_s = rates / np.sqrt(np.mean(rates**2, axis=1, keepdims=True)) / time_s
        self._phases_rad = random.uniform(0, 2 * np.pi, rates.shape)

    def at(self, start_us: int, offsets_s: ArrayLike = (0.0,)) -> Floats:
        tones = np.cos(self._angles_rad(start_us, offsets_s))
        return np.asarray(tones.sum(axis=-1) * np.sqrt(2 / _TONE_COUNT))

    def integral_s(self, start_us: int, offsets_s: ArrayLike) -> Floats:
        """One antiderivative of `at`, the same from every start."""
        tones = np.sin(self._angles_rad(start_us, offsets_s)) / self._rates_rad_s
        return np.asarray(tones.sum(axis=-1) * np.sqrt(2 / _TONE_COUNT))

    def _angles_rad(self, start_us: int, offsets_s: ArrayLike) -> Floats:
        # Decades are reduced first, or their rounding would roughen the offsets.
        at_start = (self._rates_rad_s * (start_us / 1e6) + self._phases_rad) % (2 * np.pi)
        return np.asarray(at_start + np.multiply.outer(offsets_s, self._rates_rad_s))
