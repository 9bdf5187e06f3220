"""Terrain models: the built-in global one, and the user's own tiles laid over it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.geodesy import displaced
from qdg.io.terrain.builtin import GlobalTerrain
from qdg.io.terrain.tiles import GEOTIFF_SUFFIXES, SRTM_SUFFIXES, Tile, read_tile
from qdg.terrain import Terrain

_TILE_SIGMA_M = 10.0
_FIX_SPREAD_M = np.linspace(-400, 400, 5)
"""A fix is this unsure, so the ground this far around it may be the emitter's."""


@cache
def default_terrain() -> GlobalTerrain:
    """The coarse global model, which works offline."""
    return GlobalTerrain()


def read_terrain(path: Path | str) -> Terrain:
    """A GeoTIFF or SRTM tile, or a folder of them. The global model serves where they do not."""
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: there is no such file: give a GeoTIFF, an SRTM tile or a folder")
    files = [path]
    if path.is_dir():
        suffixes = SRTM_SUFFIXES + GEOTIFF_SUFFIXES
        visible = sorted(file for file in path.iterdir() if not file.name.startswith("."))
        files = [file for file in visible if file.name.lower().endswith(suffixes)]
        if not files:
            raise InputError(
                f"{path}: it holds no terrain: add files named *{', *'.join(suffixes)}"
            )
    return TiledTerrain([read_tile(file) for file in files], default_terrain())


@dataclass(frozen=True, eq=False)
class TiledTerrain:
    tiles: Sequence[Tile]
    globe: GlobalTerrain

    def height_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        tiled_m = self._tiled_m(lat_deg, lon_deg)
        return np.where(np.isnan(tiled_m), self.globe.height_m(lat_deg, lon_deg), tiled_m)

    def covers(self, lat_deg: float, lon_deg: float) -> bool:
        return not np.isnan(self._tiled_m(lat_deg, lon_deg))

    def sigma_m(self, lat_deg: float, lon_deg: float) -> float:
        here_m = self._tiled_m(lat_deg, lon_deg)
        if np.isnan(here_m):
            return self.globe.sigma_m(lat_deg, lon_deg)
        around = displaced(lat_deg, lon_deg, *np.meshgrid(_FIX_SPREAD_M, _FIX_SPREAD_M))
        return math.sqrt(_TILE_SIGMA_M**2 + np.nanmean((self._tiled_m(*around) - here_m) ** 2))

    def _tiled_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """Height above the ellipsoid from the first tile that has one, else NaN."""
        lat, lon = (np.ravel(x).astype(np.float64) for x in np.broadcast_arrays(lat_deg, lon_deg))
        geoid_m = self.globe.geoid_m(lat, lon)
        height_m = np.full(lat.shape, np.nan)
        for tile in self.tiles:
            sample_m = tile.sample_m(lat, lon) + (geoid_m if tile.above_geoid else 0)
            height_m = np.where(np.isnan(height_m), sample_m, height_m)
        # Some tiles hold the sea bed, but an emitter at sea is on the surface.
        low = np.flatnonzero(height_m < geoid_m)
        sunk = low[self.globe.is_sea(lat[low], lon[low])]
        height_m[sunk] = self.globe.height_m(lat[sunk], lon[sunk])
        return height_m.reshape(np.broadcast(lat_deg, lon_deg).shape)
