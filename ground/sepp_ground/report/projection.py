"""The maps' projection: azimuthal equidistant, which has no seam and no special pole."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats
from qdg.geodesy import MEAN_RADIUS_M, displaced, to_ecef_m, to_geodetic, unit, walks_m

MAX_RADIUS_KM = 7000.0
"""Keeps every country that a map touches clear of the antipode, where the projection tears."""


def project_km(lat_deg: float, lon_deg: float, surface_ecef_m: Floats) -> Floats:
    return walks_m(lat_deg, lon_deg, surface_ecef_m) / 1e3


@dataclass(frozen=True)
class View:
    """A square of the map around a place."""

    lat_deg: float
    lon_deg: float
    radius_km: float
    """Half of the side."""

    @classmethod
    def holding(cls, lat_deg: ArrayLike, lon_deg: ArrayLike, least_radius_km: float) -> Self:
        """The view with all these places inside a margin."""
        places_m = to_ecef_m(lat_deg, lon_deg).reshape(-1, 3)
        lat, lon, _ = map(float, to_geodetic(MEAN_RADIUS_M * unit(places_m.sum(axis=0))))
        places_km = project_km(lat, lon, places_m)
        middle_m = 1e3 * (places_km.min(axis=0) + places_km.max(axis=0)) / 2
        lat, lon = map(float, displaced(lat, lon, *middle_m))
        reach_km = 1.2 * float(np.abs(project_km(lat, lon, places_m)).max())
        return cls(lat, lon, min(max(reach_km, least_radius_km), MAX_RADIUS_KM))

    def project_km(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        return project_km(self.lat_deg, self.lon_deg, to_ecef_m(lat_deg, lon_deg))
