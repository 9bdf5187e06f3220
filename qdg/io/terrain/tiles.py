"""Users' elevation files: SRTM tiles and GeoTIFF."""

import gzip
import math
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdg.arrays import Floats, Floats32
from qdg.errors import InputError
from qdg.io.iq.samples import ARCHIVE_ERRORS
from qdg.io.terrain.builtin import bilinear

SRTM_SUFFIXES = (".hgt", ".hgt.zip", ".hgt.gz")
GEOTIFF_SUFFIXES = (".tif", ".tiff")

_SRTM_NAME = re.compile(r"([NS])(\d\d)([EW])(\d{3})", re.IGNORECASE)
_SRTM_SIDES = {2 * side**2: side for side in (1201, 3601)}
_MOST_CELLS = 2**26
"""A larger raster is read at a lower resolution."""
_LOWEST_M, _HIGHEST_M = -11_000, 9_000
"""Anything beyond marks a void, whether or not the file declares it."""
_FOOT_M = 0.3048


@dataclass(frozen=True, eq=False)
class Tile:
    heights_m: Floats32
    """NaN in voids."""
    row_and_column: Callable[[Floats, Floats], tuple[Floats, Floats]]
    """From latitudes and longitudes. Whole numbers are the centres of cells.

    It is no closure, since a tile is pickled for a cluster's workers.
    """
    above_geoid: bool = True

    def sample_m(self, lat_deg: Floats, lon_deg: Floats) -> Floats:
        """NaN outside the tile and beside its voids."""
        row, column = self.row_and_column(lat_deg, lon_deg)
        rows, columns = self.heights_m.shape
        inside = (row >= -0.5) & (row <= rows - 0.5) & (column >= -0.5) & (column <= columns - 0.5)
        return np.where(inside, bilinear(self.heights_m, row, column), np.nan)


def read_tile(path: Path) -> Tile:
    tile = _read_srtm(path) if path.name.lower().endswith(SRTM_SUFFIXES) else _read_geotiff(path)
    tile.heights_m[(tile.heights_m < _LOWEST_M) | (tile.heights_m == -9999)] = np.nan
    tile.heights_m[tile.heights_m > _HIGHEST_M] = np.nan
    if min(tile.heights_m.shape) < 2 or np.isnan(tile.heights_m).all():
        raise InputError(f"{path}: it holds no area of heights in metres: give another tile")
    return tile


def _east_of_deg(lon_deg: Floats, middle_deg: float) -> Floats:
    return (lon_deg - middle_deg + 180) % 360 - 180


def _srtm_bytes(path: Path) -> bytes:
    most = max(_SRTM_SIDES) + 1
    try:
        if path.suffix.lower() != ".zip":
            with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as source:
                return source.read(most)
        with zipfile.ZipFile(path) as archive:
            members = [name for name in archive.namelist() if name.lower().endswith(".hgt")]
            return archive.open(members[0]).read(most) if members else b""
    except (*ARCHIVE_ERRORS, ValueError) as error:
        raise InputError(f"{path}: it cannot be read ({error}): download it again") from error


def _read_srtm(path: Path) -> Tile:
    name = _SRTM_NAME.match(path.name)
    if not name or int(name[2]) > 90 or int(name[4]) > 180:
        raise InputError(f"{path}: an SRTM tile's name is its place: name it like N69E016.hgt")
    south_deg = int(name[2]) * (1 if name[1] in "Nn" else -1)
    west_deg = int(name[4]) * (1 if name[3] in "Ee" else -1)
    data = _srtm_bytes(path)
    if not (side := _SRTM_SIDES.get(len(data))):
        raise InputError(
            f"{path}: its {len(data):,} bytes are not the 1201² or 3601² heights of an SRTM tile: "
            "download it again"
        )

    heights_m = np.frombuffer(data, ">i2").reshape(side, side).astype(np.float32)
    return Tile(heights_m, _SrtmCells(south_deg, west_deg, side - 1))


@dataclass(frozen=True)
class _SrtmCells:
    south_deg: int
    west_deg: int
    per_deg: int

    def __call__(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        row = (self.south_deg + 1 - lat_deg) * self.per_deg
        return row, _east_of_deg(lon_deg, self.west_deg) * self.per_deg


def _is_placement(transform: Any) -> bool:
    """Whether cells have a place and a size that a map of the Earth could give them."""
    placed = not transform.is_identity and all(abs(term) < 1e9 for term in transform)
    return placed and abs(transform.determinant) > 1e-24


def _read_geotiff(path: Path) -> Tile:
    try:
        import rasterio
        from rasterio._err import CPLE_BaseError
        from rasterio.warp import transform as reproject
    except ImportError as error:
        raise InputError(f"{path}: GeoTIFF needs rasterio: pip install 'sepp-qdg[dem]'") from error
    # GDAL's own errors come through unwrapped when it reprojects.
    unreadable = rasterio.errors.RasterioError, rasterio.errors.CRSError, CPLE_BaseError
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path, driver="GTiff") as source,
        ):
            crs, bounds, bands = source.crs, source.bounds, source.count
            if not crs or not _is_placement(source.transform):
                raise InputError(f"{path}: it does not say where it lies: export it with its CRS")
            if bands > 2:
                raise InputError(f"{path}: its {bands} bands look like a picture: give heights")
            thinning = math.ceil(math.sqrt(source.height * source.width / _MOST_CELLS))
            rows, columns = -(-source.height // thinning), -(-source.width // thinning)
            raw = source.read(1, out_shape=(rows, columns), out_dtype="float32", masked=True)
            in_feet = re.search(r"\b(ft|foot|feet)\b", source.units[0] or "", re.IGNORECASE)
            heights = raw.filled(np.nan) * source.scales[0] + source.offsets[0]
            to_cell = ~source.transform
            row_scale, column_scale = rows / source.height, columns / source.width
            middle = (bounds.left + bounds.right) / 2, (bounds.bottom + bounds.top) / 2
            (middle_lon_deg,), (middle_lat_deg,) = reproject(crs, "EPSG:4326", *zip(middle))
    except (*unreadable, UnicodeError) as error:
        raise InputError(
            f"{path}: it is not a readable GeoTIFF: give a GeoTIFF of heights, or an SRTM .hgt tile"
        ) from error

    cells = _RasterCells(
        crs, to_cell, (row_scale, column_scale), middle[0], (middle_lat_deg, middle_lon_deg)
    )
    above_geoid = "ellipsoidal height" not in crs.to_wkt(version="WKT2_2019").lower()
    return Tile(heights * np.float32(_FOOT_M if in_feet else 1), cells, above_geoid)


@dataclass(frozen=True, eq=False)
class _RasterCells:
    crs: Any
    to_cell: Any
    """The affine transform from the CRS to the file's columns and rows."""
    scales: tuple[float, float]
    """The shares of the file's rows and columns that were read."""
    middle_x: float
    middle_deg: tuple[float, float]

    def __call__(self, lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
        from rasterio.warp import transform as reproject

        to_cell, (middle_lat_deg, middle_lon_deg) = self.to_cell, self.middle_deg
        east_deg = _east_of_deg(lon_deg, middle_lon_deg)
        x, y = self.middle_x + east_deg, lat_deg.copy()
        if not self.crs.is_geographic:
            # A projection may fail far from its zone.
            polar = abs(middle_lat_deg) > 75
            near = (np.abs(lat_deg - middle_lat_deg) < 30) & (polar | (np.abs(east_deg) < 45))
            x[~near] = y[~near] = np.nan
            x[near], y[near] = reproject("EPSG:4326", self.crs, lon_deg[near], lat_deg[near])
        column = to_cell.a * x + to_cell.b * y + to_cell.c
        row = to_cell.d * x + to_cell.e * y + to_cell.f
        return row * self.scales[0] - 0.5, column * self.scales[1] - 0.5
