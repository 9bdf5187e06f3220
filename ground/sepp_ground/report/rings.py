"""Ellipses and tracks in longitude and latitude, cut at the antimeridian as RFC 7946 asks."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from qdg.arrays import Floats
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Mirror
from qdg.geodesy import displaced

_LONGEST_AXIS_M = 9e6
"""Under a quarter of a meridian, so that a ring holds one pole at most."""
_RING_POINTS = 361


def outline_deg(place: Emitter | Mirror, ellipse: Ellipse | None = None) -> tuple[Floats, Floats]:
    """Latitudes and longitudes of a closed anticlockwise ring: `ellipse95` unless given."""
    ellipse = ellipse or place.ellipse95
    ellipse = replace(
        ellipse,
        semi_major_m=min(ellipse.semi_major_m, _LONGEST_AXIS_M),
        semi_minor_m=min(ellipse.semi_minor_m, _LONGEST_AXIS_M),
    )
    return displaced(place.lat_deg, place.lon_deg, *ellipse.outline_east_north_m(_RING_POINTS).T)


def polygons(lat_deg: Floats, lon_deg: Floats) -> list[Floats]:
    """A closed anticlockwise ring as one or two of (longitude, latitude) within ±180°."""
    ring = np.column_stack([np.unwrap(lon_deg, period=360), lat_deg])
    if np.abs(ring[:, 0]).max() < 180 and abs(ring[-1, 0] - ring[0, 0]) < 180:
        return [ring]
    if turn_deg := 360 * round((ring[-1, 0] - ring[0, 0]) / 360):
        # Eastward it circles the north pole. These laps cover the map wherever it starts.
        laps = np.concatenate([ring[:-1] + np.array([lap * turn_deg, 0]) for lap in (-2, -1, 0, 1)])
        pole_deg = turn_deg / 4
        shapes = [np.vstack([laps, [laps[-1, 0], pole_deg], [laps[0, 0], pole_deg], laps[0]])]
    else:
        shapes = [ring + np.array([shift_deg, 0]) for shift_deg in (0, -360, 360)]
    pieces = (_clipped(_clipped(shape, -1), 1) for shape in shapes if abs(shape[:, 0]).min() < 180)
    return [piece for piece in pieces if len(piece) > 3]


def lines(lat_deg: Floats, lon_deg: Floats) -> list[Floats]:
    """A line as pieces of (longitude, latitude) that do not cross the antimeridian."""
    points = np.column_stack([lon_deg, lat_deg])
    pieces = [[points[0]]]
    for start, end in pairwise(points):
        if abs(end[0] - start[0]) > 180:
            edge_deg = np.copysign(180, start[0])
            cut = _crossing(start, end + np.array([2 * edge_deg, 0]), edge_deg)
            pieces[-1].append(cut)
            pieces.append([cut * [-1, 1]])
        pieces[-1].append(end)
    return [np.array(piece) for piece in pieces if len(piece) > 1]


def _crossing(start: Floats, end: Floats, lon_deg: float) -> Floats:
    share = (lon_deg - start[0]) / (end[0] - start[0] or 1)
    return np.array([lon_deg, start[1] + share * (end[1] - start[1])])


def _clipped(ring: Floats, side: int) -> Floats:
    """Sutherland and Hodgman's clipping of a closed ring, at the map's east or west edge."""
    kept = []
    for start, end in pairwise(ring):
        if side * start[0] <= 180:
            kept.append(start)
        if (side * start[0] <= 180) != (side * end[0] <= 180):
            kept.append(_crossing(start, end, side * 180))
    return np.array(kept + kept[:1])
