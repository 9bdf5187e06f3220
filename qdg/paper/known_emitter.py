"""An emitter at a known place, and what the receiver would measure of it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats, Integers
from qdg.bins import StftGrid
from qdg.emitter import Emitter
from qdg.errors import InputError
from qdg.geodesy import to_ecef_m
from qdg.problem import check_place
from qdg.receiver import Receiver

CW_BANDWIDTH_HZ = 300.0
"""Wide enough for the window's skirts, an oscillator's wander and a fix's error."""


@dataclass(frozen=True)
class KnownEmitter:
    lat_deg: float
    lon_deg: float
    height_m: float
    carrier_hz: float
    """As the receiver counts it, with its oscillator's offset."""
    bandwidth_hz: float = CW_BANDWIDTH_HZ
    """B_TX of eq. (24)."""

    def __post_init__(self) -> None:
        check_place(self.lat_deg, self.lon_deg)
        if not (0 < self.bandwidth_hz < self.carrier_hz and math.isfinite(self.height_m)):
            raise InputError(
                f"no emitter is {self.bandwidth_hz:g} Hz wide at {self.carrier_hz:g} Hz and "
                f"{self.height_m:g} m: give a radio frequency and a positive bandwidth"
            )

    @classmethod
    def of(cls, emitter: Emitter) -> Self:
        """An emitter that the blind search found."""
        width_hz = emitter.bandwidth_hz + CW_BANDWIDTH_HZ
        return cls(emitter.lat_deg, emitter.lon_deg, emitter.height_m, emitter.carrier_hz, width_hz)

    @property
    def position_ecef_m(self) -> Floats:
        return to_ecef_m(self.lat_deg, self.lon_deg, self.height_m)

    def predict(self, receiver: Receiver, grid: StftGrid, frames: Integers) -> "Prediction":
        """What some frames would hold. One beyond either end of the grid is predicted too."""
        # Orbits and attitude logs need not reach past the acquisition, so the ends extrapolate.
        known = np.arange(-1, grid.frame_count + 1)
        states = receiver.at(grid.frame_time_s(known))
        received_hz = self.carrier_hz * (1 + states.doppler_ratio(self.position_ecef_m))
        phase_rad = states.phase_difference_rad(self.position_ecef_m, self.carrier_hz)
        inner = np.clip(frames, -1, grid.frame_count) + 1
        beyond = frames + 1 - inner
        received_hz = received_hz[inner] + beyond * np.gradient(received_hz)[inner]
        index = (received_hz - grid.center_hz) / grid.bin_hz
        return Prediction(index, phase_rad[inner], self.bandwidth_hz / grid.bin_hz)


@dataclass(frozen=True, eq=False)
class Prediction:
    index: Floats
    """n(p)[m] before rounding, signed as `KeptBins.index` is."""
    phase_rad: Floats
    """Δφ(p)[m]."""
    width_bins: float

    def covers(self, index: Integers) -> Flags:
        """The mask H(p) of eq. (24)."""
        return np.asarray(np.abs(index - np.rint(self.index)) <= self.width_bins / 2)
