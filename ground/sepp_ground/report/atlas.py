"""Coasts, borders and country names, from Natural Earth. See data/atlas-credits.txt."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cache, lru_cache
from pathlib import Path

import numpy as np

from qdg.arrays import Floats, Integers
from qdg.geodesy import to_ecef_m
from sepp_ground.report.projection import View, project_km

ATLAS_PATH = Path(__file__).parent / "data" / "atlas.npz"
STEPS_PER_DEG = 50
CREDIT = "Coasts and borders: Natural Earth, public domain, for orientation only."

_CORNER_OVER_RADIUS = 1.42
_NAME_ROOM_OVER_RADIUS = 0.055


class Edge(IntEnum):
    """What the line that leads to a point of a country's ring is."""

    START = 0
    COAST = 1
    BORDER = 2
    HIDDEN = 3
    """A border that the neighbour draws."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rings and names that a view may show, in its kilometres."""

    points_km: Floats
    edges: Integers
    names: dict[str, Floats]


class _Atlas:
    def __init__(self) -> None:
        with np.load(ATLAS_PATH) as data:
            lon_deg, lat_deg = np.cumsum(data["lon_lat_steps"], axis=1) / STEPS_PER_DEG
            self.edges, self.names = data["edges"], data["names"]
            self.name_places = data["name_places"].astype(np.float64)
        self.points_m = to_ecef_m(lat_deg, lon_deg)
        starts = np.flatnonzero(self.edges == Edge.START)
        self.ring = np.cumsum(self.edges == Edge.START) - 1
        low_m, high_m = (each.reduceat(self.points_m, starts) for each in (np.minimum, np.maximum))
        self.ring_middle_m = (low_m + high_m) / 2
        self.ring_reach_m = np.linalg.norm(high_m - low_m, axis=1) / 2


_atlas = cache(_Atlas)


@lru_cache(maxsize=4)
def sheet(view: View) -> Sheet:
    atlas, centre_m = _atlas(), to_ecef_m(view.lat_deg, view.lon_deg)
    gap_m = np.linalg.norm(atlas.ring_middle_m - centre_m, axis=1) - atlas.ring_reach_m
    near = (gap_m < 1e3 * _CORNER_OVER_RADIUS * view.radius_km)[atlas.ring]
    # A country around the antipode would come out inside out, and is never in view.
    antipodal = np.linalg.norm(atlas.ring_middle_m + centre_m, axis=1) < atlas.ring_reach_m
    near &= ~antipodal[atlas.ring]
    lat_deg, lon_deg, room_km = atlas.name_places.T
    names_km = view.project_km(lat_deg, lon_deg)
    named = np.abs(names_km).max(axis=1) < 0.92 * view.radius_km
    named &= room_km > _NAME_ROOM_OVER_RADIUS * view.radius_km
    return Sheet(
        project_km(view.lat_deg, view.lon_deg, atlas.points_m[near]),
        atlas.edges[near],
        dict(zip(map(str, atlas.names[named]), names_km[named], strict=True)),
    )
