"""Where an emitter is at any time: standing, on a steady course, or going between waypoints."""

import numpy as np

from qdg.arrays import Floats
from qdg.geodesy import MEAN_RADIUS_M, displaced, enu_axes
from sepp_sim.emitter_keys import Emitter

Geodetic = tuple[Floats, Floats, Floats]
"""Latitude and longitude in degrees, and height in metres."""


def places(emitter: Emitter, origin_us: int, start_us: int, offsets_s: Floats) -> Geodetic:
    """The emitter's places at these seconds from a start, or its one place if it never moves.

    On a steady course, it passes its stated place at `origin_us`.
    """
    if emitter.waypoints:
        return _between_waypoints(emitter, start_us, offsets_s)
    if emitter.speed_m_s:
        # The speed holds at the emitter's height, so the point below it is a little slower.
        ground_m_s = emitter.speed_m_s / (1 + emitter.height_m / MEAN_RADIUS_M)
        run_m = ground_m_s * ((start_us - origin_us) / 1e6 + offsets_s)
        heading_rad = np.radians(emitter.heading_deg or 0.0)
        east_m, north_m = run_m * np.sin(heading_rad), run_m * np.cos(heading_rad)
        lat_deg, lon_deg = displaced(emitter.lat_deg, emitter.lon_deg, east_m, north_m)
        return lat_deg, lon_deg, np.full_like(run_m, emitter.height_m)
    return np.array(emitter.lat_deg), np.array(emitter.lon_deg), np.array(emitter.height_m)


def place_at(emitter: Emitter, origin_us: int, time_us: int) -> tuple[float, float, float]:
    """Latitude, longitude from -180° to 180°, and height, at one time."""
    lat_deg, lon_deg, height_m = (
        each.item() for each in places(emitter, origin_us, time_us, np.zeros(1))
    )
    return lat_deg, lon_deg - 360 * (lon_deg > 180), height_m


def _between_waypoints(emitter: Emitter, start_us: int, offsets_s: Floats) -> Geodetic:
    """Each leg is a great circle, covered at a steady speed and rate of climb."""
    legs = emitter.legs()
    departs_s = np.array([leg.depart_us - start_us for leg in legs]) / 1e6
    arrives_s = np.array([leg.arrive_us - start_us for leg in legs]) / 1e6
    which = np.maximum(np.searchsorted(departs_s, offsets_s, side="right") - 1, 0)
    done = np.clip((offsets_s - departs_s[which]) / (arrives_s - departs_s)[which], 0, 1)
    ends = np.array([(leg.origin, leg.destination) for leg in legs])[which]
    first, last = enu_axes(ends[..., 0], ends[..., 1])[..., 2, :].swapaxes(0, 1)
    # Spherical interpolation between the two verticals. The sinc keeps it accurate for a short leg.
    half_turns = 2 * np.arcsin(np.linalg.norm(last - first, axis=-1) / 2) / np.pi
    first_weight, last_weight = (share * np.sinc(share * half_turns) for share in (1 - done, done))
    x, y, z = first_weight * first.T + last_weight * last.T
    height_m = ends[:, 0, 2] + done * (ends[:, 1, 2] - ends[:, 0, 2])
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)), height_m
