"""The WGS 84 ellipsoid: geodetic and Earth-fixed coordinates, and local frames."""

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Floats

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
MEAN_RADIUS_M = 6_371_008.8
EARTH_RATE_RAD_S = 7.292115e-5

_POLAR_RADIUS_M = EQUATORIAL_RADIUS_M * (1 - FLATTENING)
_ECCENTRICITY_2 = FLATTENING * (2 - FLATTENING)
_SPIN = EARTH_RATE_RAD_S * np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 0]])
_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def _side_by_side(*parts: ArrayLike) -> Floats:
    """Broadcast, and stacked along a last axis, with less overhead than `np.stack` has."""
    stacked = np.empty((*np.broadcast(*parts).shape, len(parts)))
    for index, part in enumerate(parts):
        stacked[..., index] = part
    return stacked


def to_ecef_m(lat_deg: ArrayLike, lon_deg: ArrayLike, height_m: ArrayLike = 0.0) -> Floats:
    """Earth-fixed positions, shaped (..., 3)."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    sine = np.sin(lat)
    normal_m = EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_2 * sine**2)
    axial_m = (normal_m + height_m) * np.cos(lat)
    polar_m = (normal_m * (1 - _ECCENTRICITY_2) + height_m) * sine
    return _side_by_side(axial_m * np.cos(lon), axial_m * np.sin(lon), polar_m)


def to_geodetic(position_ecef_m: ArrayLike) -> tuple[Floats, Floats, Floats]:
    """Latitude and longitude in degrees, and height in metres, by Bowring's iteration."""
    position_m = np.asarray(position_ecef_m, dtype=np.float64)
    x, y, z = position_m.transpose(-1, *range(position_m.ndim - 1))
    axial_m = np.hypot(x, y)
    reduced = np.arctan2(z, axial_m * (1 - FLATTENING))
    for _ in range(2):
        lat = np.arctan2(
            z + _ECCENTRICITY_2 / (1 - _ECCENTRICITY_2) * _POLAR_RADIUS_M * np.sin(reduced) ** 3,
            axial_m - _ECCENTRICITY_2 * EQUATORIAL_RADIUS_M * np.cos(reduced) ** 3,
        )
        reduced = np.arctan2((1 - FLATTENING) * np.sin(lat), np.cos(lat))
    surface_m = EQUATORIAL_RADIUS_M * np.sqrt(1 - _ECCENTRICITY_2 * np.sin(lat) ** 2)
    height_m = axial_m * np.cos(lat) + z * np.sin(lat) - surface_m
    return np.degrees(lat), np.degrees(np.arctan2(y, x)), height_m


def enu_axes(lat_deg: ArrayLike, lon_deg: ArrayLike) -> Floats:
    """East, north and up unit vectors as the rows of (..., 3, 3)."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = -sin_lon, cos_lon, 0.0
    north = -sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat
    rows = _side_by_side(*east, *north, cos_lat * cos_lon, cos_lat * sin_lon, sin_lat)
    return rows.reshape(*rows.shape[:-1], 3, 3)


def inner(one: Floats, other: Floats) -> Floats:
    """The dot products of vectors along the last axis. NumPy is slow to sum along a short one."""
    return np.asarray((products := one * other) @ np.ones(products.shape[-1]))


def cross(one: Floats, other: Floats) -> Floats:
    """As `np.cross`, which spends 25 µs on its axes."""
    return one[..., _NEXT] * other[..., _LAST] - one[..., _LAST] * other[..., _NEXT]


def length(vectors: Floats) -> Floats:
    return np.asarray(np.sqrt(inner(vectors, vectors)))


def unit(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]


def carried_m_s(position_ecef_m: Floats) -> Floats:
    """Inertial velocity of a point that turns with the Earth."""
    return np.asarray(position_ecef_m @ _SPIN)


def displaced(
    lat_deg: float, lon_deg: float, east_m: ArrayLike, north_m: ArrayLike
) -> tuple[Floats, Floats]:
    """Latitude and longitude after a straight walk over the surface. Holds at the poles too."""
    east, north, _ = enu_axes(lat_deg, lon_deg)
    origin_m = to_ecef_m(lat_deg, lon_deg)
    step_m = np.asarray(east_m)[..., None] * east + np.asarray(north_m)[..., None] * north
    angle = np.linalg.norm(step_m, axis=-1, keepdims=True) / np.linalg.norm(origin_m)
    lat, lon, _ = to_geodetic(origin_m * np.cos(angle) + step_m * np.sinc(angle / np.pi))
    return lat, lon


def east_north_m(lat_deg: float, lon_deg: float, to_lat_deg: float, to_lon_deg: float) -> Floats:
    """The walk from one place to another: the inverse of `displaced`."""
    return walks_m(lat_deg, lon_deg, to_ecef_m(to_lat_deg, to_lon_deg))


def walks_m(lat_deg: float, lon_deg: float, surface_ecef_m: Floats) -> Floats:
    """East and north to places shaped (..., 3): the azimuthal equidistant projection."""
    chord_m = surface_ecef_m - to_ecef_m(lat_deg, lon_deg)
    east_m, north_m, _ = np.moveaxis(chord_m @ enu_axes(lat_deg, lon_deg).T, -1, 0)
    walk_m = 2 * MEAN_RADIUS_M * np.arcsin(np.minimum(length(chord_m) / (2 * MEAN_RADIUS_M), 1))
    bearing = np.arctan2(east_m, north_m)
    return _side_by_side(walk_m * np.sin(bearing), walk_m * np.cos(bearing))


def distance_m(lat_deg: float, lon_deg: float, to_lat_deg: float, to_lon_deg: float) -> float:
    """Distance over the surface."""
    return float(np.linalg.norm(east_north_m(lat_deg, lon_deg, to_lat_deg, to_lon_deg)))


def elevation_deg(site_ecef_m: Floats, target_ecef_m: Floats) -> Floats:
    """Angle of each target above the site's horizon. The two arguments broadcast."""
    lat_deg, lon_deg, _ = to_geodetic(site_ecef_m)
    up = enu_axes(lat_deg, lon_deg)[..., 2, :]
    sine = inner(unit(target_ecef_m - site_ecef_m), up)
    return np.asarray(np.degrees(np.arcsin(np.clip(sine, -1, 1))))
