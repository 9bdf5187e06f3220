"""Whether a fix lies on land or at sea."""

from enum import StrEnum
from functools import lru_cache

import numpy as np

from qdg.arrays import Floats
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Mirror
from qdg.geodesy import displaced
from qdg.io.terrain.model import default_terrain
from sepp_ground.onboard import has_ellipse
from sepp_ground.report.atlas import Edge, sheet
from sepp_ground.report.projection import MAX_RADIUS_KM, View

COAST_ERROR_M = 8e3
"""The atlas is drawn at 1:50 million, where a sixth of a millimetre is this long."""


class Surface(StrEnum):
    LAND = "land"
    SEA = "sea"
    COAST = "coast"
    """The ellipse may hold both, or the atlas is too coarse to tell."""

    @property
    def phrase(self) -> str:
        return {"land": "on land", "sea": "at sea", "coast": "near a coast"}[self]


def surface_of(emitter: Emitter, place: Emitter | Mirror | None = None) -> Surface:
    """Under an emitter's fix, or else under `place`, which is its fix or its mirror."""
    place = place or emitter
    ellipse = place.ellipse95 if has_ellipse(place) else emitter.ellipse95
    return surface_under(place.lat_deg, place.lon_deg, ellipse)


def probably_moves(emitter: Emitter) -> bool:
    """One at sea is likely on a ship, unless several passes found it in the same place."""
    return surface_of(emitter) is Surface.SEA and emitter.heard_pass_count < 2


@lru_cache(maxsize=4096)
def surface_under(lat_deg: float, lon_deg: float, ellipse: Ellipse) -> Surface:
    """Land or sea only if the whole ellipse is, with room for the coastline's own error."""
    axes_m = np.array([ellipse.semi_major_m, ellipse.semi_minor_m]) + COAST_ERROR_M
    axes_m = np.minimum(axes_m, 1e3 * MAX_RADIUS_KM)
    sine, cosine = np.sin(np.radians(ellipse.azimuth_deg)), np.cos(np.radians(ellipse.azimuth_deg))
    directions = np.array([[sine, cosine], [cosine, -sine]])
    near = sheet(View(lat_deg, lon_deg, axes_m[0] / 1e3))
    # In these coordinates the widened ellipse is the unit circle.
    points = 1e3 * near.points_km @ directions.T / axes_m
    starts, ends, edges = points[:-1], points[1:], near.edges[1:]
    coast, drawn = edges == Edge.COAST, edges != Edge.START
    if _touches_unit_circle(starts[coast], ends[coast]):
        return Surface.COAST
    if _surrounds_origin(starts[drawn], ends[drawn]):
        return Surface.LAND
    # The terrain model knows of small islands that the atlas leaves out.
    across = np.linspace(-1, 1, 21)
    disc = np.array([(x, y) for x in across for y in across if x * x + y * y <= 1])
    places = displaced(lat_deg, lon_deg, *((disc * axes_m) @ directions).T)
    return Surface.SEA if default_terrain().is_sea(*places).all() else Surface.COAST


def _touches_unit_circle(starts: Floats, ends: Floats) -> bool:
    steps = ends - starts
    share = -np.sum(starts * steps, axis=1) / np.maximum(np.sum(steps**2, axis=1), 1e-18)
    nearest = starts + np.clip(share, 0, 1)[:, None] * steps
    return bool(np.any(np.sum(nearest**2, axis=1) <= 1))


def _surrounds_origin(starts: Floats, ends: Floats) -> bool:
    """By the even-odd rule: a ray from inside crosses the rings an odd number of times."""
    crossing = (starts[:, 1] > 0) != (ends[:, 1] > 0)
    (x0, y0), (x1, y1) = starts[crossing].T, ends[crossing].T
    return bool(np.count_nonzero(x0 - y0 * (x1 - x0) / (y1 - y0) > 0) % 2)
