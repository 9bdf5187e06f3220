"""Square cells over the part of the Earth that a pass can hear."""

from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats, Integers
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG
from qdg.geodesy import EQUATORIAL_RADIUS_M, FLATTENING, MEAN_RADIUS_M, enu_axes, to_geodetic, unit
from qdg.problem import Region

PHASE_CELL_M = 120e3
"""Such a cell changes the phase difference by a quarter of a radian at most."""
_QUARTERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]]) / 4
_TRACK_SAMPLES = 16


@dataclass(frozen=True, eq=False)
class Cells:
    """On an azimuthal equidistant map, where no cell is larger on the ground than on the map."""

    axes: Floats
    east_north_m: Floats
    size_m: float

    def __len__(self) -> int:
        return len(self.east_north_m)

    def centres_ecef_m(self) -> Floats:
        step = self.east_north_m @ self.axes[:2] / MEAN_RADIUS_M
        angle = np.linalg.norm(step, axis=1, keepdims=True)
        up = self.axes[2] * np.cos(angle) + step * np.sinc(angle / np.pi)
        # The point of the ellipsoid whose normal is `up`.
        squared = EQUATORIAL_RADIUS_M**2 * np.array([1, 1, (1 - FLATTENING) ** 2])
        return np.asarray(squared * up / np.sqrt(up**2 @ squared)[:, None])

    def quartered(self, which: Integers) -> "Cells":
        """Four cells, one after another, in place of each chosen one."""
        centres_m = self.east_north_m[which, None] + self.size_m * _QUARTERS
        return Cells(self.axes, centres_m.reshape(-1, 2), self.size_m / 2)


def _disc(lat_deg: float, lon_deg: float, radius_m: float, size_m: float) -> Cells:
    count = int(min(radius_m, np.pi * MEAN_RADIUS_M) / size_m) + 1
    steps_m = size_m * np.arange(-count, count + 1)
    centres_m = np.stack(np.meshgrid(steps_m, steps_m), axis=-1).reshape(-1, 2)
    inside = np.linalg.norm(centres_m, axis=1) <= radius_m + size_m
    return Cells(enu_axes(lat_deg, lon_deg), centres_m[inside], size_m)


def footprint(track_ecef_m: Floats, size_m: float, region: Region | None = None) -> Cells:
    """The cells above whose horizon the satellite rises, within the region if there is one."""
    track_m = track_ecef_m[np.linspace(0, len(track_ecef_m) - 1, _TRACK_SAMPLES).astype(int)]
    horizon = np.arccos(np.minimum(MEAN_RADIUS_M / np.linalg.norm(track_m, axis=1), 1)).max()
    reach = horizon - np.radians(LOWEST_ELEVATION_DEG)
    if region is None:
        middle_m = track_m[_TRACK_SAMPLES // 2]
        half_track = np.arccos(np.clip(unit(track_m) @ unit(middle_m), -1, 1)).max()
        lat_deg, lon_deg, _ = to_geodetic(middle_m)
        region = Region(float(lat_deg), float(lon_deg), (reach + half_track) * MEAN_RADIUS_M)
    cells = _disc(region.lat_deg, region.lon_deg, region.radius_m, size_m)
    heard = (unit(cells.centres_ecef_m()) @ unit(track_m).T).max(axis=1) > np.cos(reach)
    return replace(cells, east_north_m=cells.east_north_m[heard])
