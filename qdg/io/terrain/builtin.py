"""The built-in terrain model: mean heights of cells of 5 minutes of arc, on the EGM96 geoid."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Flags, Floats, Floats32, Integers

MODEL_PATH = Path(__file__).parent / "data" / "terrain.npz"
CELLS_PER_DEG = 12
STEP_M = 28.0
SEA_LEVEL_CODE = 16

_NEARBY_ROWS = 2
_SEA_SIGMA_M, _PLAIN_SIGMA_M = 15.0, 25.0
_INLAND_SIGMA_PER_RELIEF = 0.35
_COAST_SIGMA_PER_RELIEF, _COAST_MOST_SIGMA_M = 1.5, 300.0
"""The sea flattens a coastal cell's mean, so cliffs hide behind little relief."""
_ICE_SIGMA_M = 1500.0
_ICE_SHEETS_DEG = (
    (59.5, 84, -56, -25),
    (68, 84, -25, -17),
    (75, 81, -68, -56),
    (-70.2, -60, -180, 180),
    (-90, -85, -180, 180),
)
"""South, north, west and east of where the source has the rock under the ice, or nothing."""


def bilinear(grid: Integers | Floats32, row: Floats, column: Floats) -> Floats:
    """Values between the nodes of a grid. Beyond its edges they stay level."""
    row, column = np.clip(row, 0, grid.shape[0] - 1), np.clip(column, 0, grid.shape[1] - 1)
    top = np.fmin(row, grid.shape[0] - 2).astype(np.intp)
    left = np.fmin(column, grid.shape[1] - 2).astype(np.intp)
    down, right = row - top, column - left
    upper = grid[top, left] * (1 - right) + grid[top, left + 1] * right
    lower = grid[top + 1, left] * (1 - right) + grid[top + 1, left + 1] * right
    return np.asarray(upper * (1 - down) + lower * down)


class GlobalTerrain:
    def __init__(self) -> None:
        with np.load(MODEL_PATH) as model:
            codes, self._water_bits = model["height_codes"], model["water_bits"]
            self._geoid_dm = model["geoid_dm"]
        # A column more on each side carries the interpolation over the antimeridian.
        self._codes = np.pad(codes, ((0, 0), (1, 1)), mode="wrap")

    def geoid_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        """Height of mean sea level above the ellipsoid."""
        south_deg, east_deg = _from_corner_deg(lat_deg, lon_deg)
        nodes_per_deg = (len(self._geoid_dm) - 1) / 180
        return 0.1 * bilinear(self._geoid_dm, south_deg * nodes_per_deg, east_deg * nodes_per_deg)

    def is_sea(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Flags:
        south_deg, east_deg = _from_corner_deg(lat_deg, lon_deg)
        row = np.minimum(south_deg * CELLS_PER_DEG, len(self._codes) - 1).astype(np.intp)
        return self._water_at(row, (east_deg * CELLS_PER_DEG).astype(np.intp))

    def height_m(self, lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
        south_deg, east_deg = _from_corner_deg(lat_deg, lon_deg)
        code = bilinear(
            self._codes, south_deg * CELLS_PER_DEG - 0.5, east_deg * CELLS_PER_DEG + 0.5
        )
        return np.asarray((code - SEA_LEVEL_CODE) * STEP_M + self.geoid_m(lat_deg, lon_deg))

    def sigma_m(self, lat_deg: float, lon_deg: float) -> float:
        """From the relief within about 20 km, since an emitter may stand anywhere in its cell."""
        south_deg, east_deg = map(float, _from_corner_deg(lat_deg, lon_deg))
        reach = round(_NEARBY_ROWS / max(math.cos(math.radians(lat_deg)), 0.05))
        rows = int(south_deg * CELLS_PER_DEG) + np.arange(-_NEARBY_ROWS, _NEARBY_ROWS + 1)[:, None]
        rows = np.clip(rows, 0, len(self._codes) - 1)
        columns = int(east_deg * CELLS_PER_DEG) + np.arange(-reach, reach + 1)
        water = self._water_at(rows, columns)
        if water.all():
            return _SEA_SIGMA_M
        for south, north, west, east in _ICE_SHEETS_DEG:
            if south <= lat_deg <= north and west <= east_deg - 180 <= east:
                return _ICE_SIGMA_M
        relief_m = STEP_M * float(np.ptp(self._codes[rows, columns % (360 * CELLS_PER_DEG) + 1]))
        coast_m = min(_COAST_SIGMA_PER_RELIEF * relief_m, _COAST_MOST_SIGMA_M) if water.any() else 0
        return math.hypot(_PLAIN_SIGMA_M, max(_INLAND_SIGMA_PER_RELIEF * relief_m, coast_m))

    def _water_at(self, row: Integers, column: Integers) -> Flags:
        column = column % (360 * CELLS_PER_DEG)
        return np.asarray(self._water_bits[row, column // 8] >> (7 - column % 8) & 1, dtype=bool)


def _from_corner_deg(lat_deg: ArrayLike, lon_deg: ArrayLike) -> tuple[Floats, Floats]:
    """Degrees south of the north pole and east of 180° W."""
    return 90 - np.asarray(lat_deg, np.float64), (np.asarray(lon_deg, np.float64) + 180) % 360
