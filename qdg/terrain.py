"""What is known of an emitter's height before the search."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats

HEIGHT_RANGE_M = (-1000.0, 100_000.0)
"""Of an emitter, above the ellipsoid."""


class Terrain(Protocol):
    def height_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """Height of the ground or the sea above the WGS 84 ellipsoid, anywhere on Earth."""

    def sigma_m(self, lat_deg: float, lon_deg: float) -> float:
        """One-sigma error of that height as an emitter's."""


@dataclass(frozen=True)
class KnownHeight:
    """One height above the ellipsoid, wherever the emitter is."""

    value_m: float
    uncertainty_m: float = 10.0

    def height_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        return np.full(np.broadcast(lat_deg, lon_deg).shape, self.value_m, dtype=np.float64)

    def sigma_m(self, lat_deg: float, lon_deg: float) -> float:
        return self.uncertainty_m
