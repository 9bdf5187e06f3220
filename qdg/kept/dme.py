"""The channels on which an acquisition heard aviation's distance measuring equipment (DME)."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats

CHANNEL_STEP_HZ = 1e6
LOWEST_CHANNEL, HIGHEST_CHANNEL = 962, 1213
"""In megahertz."""
HALF_WIDTH_HZ = 270e3
"""This far from its carrier, the spectrum of a Gaussian pulse of 3.5 µs has fallen by 28 dB."""
DOPPLER_REACH_HZ = 27e3
CARRIER_REACH_HZ = 53e3 + DOPPLER_REACH_HZ
"""A beacon may be 20 ppm off its channel and the receiver 25 ppm, and Doppler adds to that."""


@dataclass(frozen=True, eq=False)
class DmeChannels:
    offsets_hz: tuple[float, ...]
    """From the centre frequency, in rising order."""

    def __post_init__(self) -> None:
        if not all(abs(offset_hz) < 1e12 for offset_hz in self.offsets_hz):
            raise ValueError("a channel is no frequency")

    def swapped_iq(self) -> Self:
        return type(self)(tuple(-offset_hz for offset_hz in reversed(self.offsets_hz)))

    def swapped_antennas(self) -> Self:
        return self


def near_channels(hz: Floats | float, channels_hz: Floats, reach_hz: float) -> Flags:
    """Which frequencies are within reach of any channel."""
    return np.asarray(np.any(np.abs(np.subtract.outer(hz, channels_hz)) <= reach_hz, axis=-1))


def channels_between(low_hz: float, high_hz: float) -> Floats:
    channels_hz = CHANNEL_STEP_HZ * np.arange(LOWEST_CHANNEL, HIGHEST_CHANNEL + 1, dtype=np.float64)
    return np.asarray(channels_hz[(low_hz <= channels_hz) & (channels_hz < high_hz)])
