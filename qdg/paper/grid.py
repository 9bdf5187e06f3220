"""The candidate positions of a map."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.errors import InputError
from qdg.geodesy import displaced, to_ecef_m
from qdg.jit import map_threads
from qdg.problem import check_place
from qdg.terrain import Terrain

MAX_CELLS = 5_000_000
MAX_RADIUS_M = 10_000_000.0
_CELLS_A_TASK = 4096


def check_disc(radius_m: float, step_m: float) -> None:
    if not 0 < step_m <= radius_m <= MAX_RADIUS_M:
        raise InputError(
            f"a radius of {radius_m:g} m and a step of {step_m:g} m make no grid: give a positive "
            f"step within the radius, and a radius of at most {MAX_RADIUS_M / 1e3:,.0f} km"
        )
    if step_m < (least_m := radius_m * math.sqrt(math.pi / MAX_CELLS)):
        raise InputError(
            f"that grid has over {MAX_CELLS:,} cells: "
            f"give a step of at least {math.ceil(least_m):,} m, or a smaller radius"
        )


@dataclass(frozen=True, eq=False)
class MapGrid:
    """A disc of cells on the terrain, equally spaced east and north of its centre."""

    centre_deg: tuple[float, float]
    axis_m: Floats
    """Distances of the columns east of the centre, and of the rows north of it."""
    inside: Flags
    """Which places of that square are cells. The arrays below list them row by row."""
    lat_deg: Floats
    lon_deg: Floats
    height_m: Floats
    position_ecef_m: Floats

    @classmethod
    def around(
        cls, lat_deg: float, lon_deg: float, radius_m: float, step_m: float, terrain: Terrain
    ) -> Self:
        check_place(lat_deg, lon_deg)
        check_disc(radius_m, step_m)
        reach = int(radius_m / step_m + 1e-9)
        axis_m = step_m * np.arange(-reach, reach + 1.0)
        east_m, north_m = np.meshgrid(axis_m, axis_m)
        inside = np.hypot(east_m, north_m) <= radius_m * (1 + 1e-9)
        lat, lon = displaced(lat_deg, lon_deg, east_m[inside], north_m[inside])
        height_m = terrain.height_m(lat, lon)
        position_m = to_ecef_m(lat, lon, height_m)
        return cls((lat_deg, lon_deg), axis_m, inside, lat, lon, height_m, position_m)

    def __len__(self) -> int:
        return len(self.lat_deg)

    def on_rim(self, cell: int) -> bool:
        """Whether a cell lacks one of its eight neighbours."""
        north, east = np.argwhere(self.inside)[cell]
        return not np.pad(self.inside, 1)[north : north + 3, east : east + 3].all()

    def image(self, values: Floats) -> Floats:
        """One value a cell, as a square whose rows run north, with NaN outside the disc."""
        square = np.full(self.inside.shape, np.nan)
        square[self.inside] = values
        return square

    def evaluate(self, function: Callable[[slice], Floats]) -> Floats:
        """Join a function's results for runs of cells, worked out on all cores."""
        runs = [slice(at, at + _CELLS_A_TASK) for at in range(0, len(self), _CELLS_A_TASK)]
        return np.concatenate(map_threads(function, runs))
