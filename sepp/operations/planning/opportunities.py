"""The passes over each target, and how well each would place an emitter there."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_ecef_m
from qdg.orbits.dynamics import GM_M3_S2
from qdg.receiver import Orbit
from sepp_sim.passes import Pass, find_passes
from sepp_sim.sections import Station

_LEAST_CROSSING_DEG = 15
"""Two tracks at this angle fix a place to about five times their error along the track."""
_COMPASS = ("north", "east", "south", "west")


@dataclass(frozen=True, eq=False)
class Target:
    place: Station
    center_hz: float
    """The tuning that hears it."""

    @property
    def name(self) -> str:
        return self.place.name


@dataclass(frozen=True, eq=False)
class Satellite:
    """One satellite, with the contacts and the storage that are its own."""

    name: str
    orbit: Orbit
    contacts: Sequence[Pass]
    """In order, with none overlapping."""
    bit_rate: float
    storage_bytes: int

    @cached_property
    def period_s(self) -> float:
        """Of a circular orbit at the mean radius."""
        times_s = self.contacts[0].rise_us / 1e6 + np.arange(0, 6000, 100, dtype=np.float64)
        radius_m = float(np.linalg.norm(self.orbit.states(times_s)[0], axis=1).mean())
        return 2 * math.pi * math.sqrt(radius_m**3 / GM_M3_S2)


@dataclass(frozen=True, eq=False)
class Opportunity:
    satellite: Satellite
    target: Target
    peak_us: int
    peak_elevation_deg: float
    azimuth_deg: float
    """Of the satellite at the peak, seen from the target."""
    quality: float
    """How strongly the Doppler curve depends on the target's distance from the track."""

    @property
    def side(self) -> str:
        return _COMPASS[round(self.azimuth_deg / 90) % 4]

    def is_opposite(self, other: "Opportunity") -> bool:
        return math.cos(math.radians(self.azimuth_deg - other.azimuth_deg)) < 0

    def crosses(self, other: "Opportunity") -> bool:
        """Whether their ground tracks meet at a useful angle."""
        sine = math.sin(math.radians(self.azimuth_deg - other.azimuth_deg))
        return abs(sine) >= math.sin(math.radians(_LEAST_CROSSING_DEG))


def find_opportunities(
    satellite: Satellite, target: Target, start_us: int, end_us: int
) -> list[Opportunity]:
    """One for each pass that peaks between the times, however low."""
    place = target.place
    passes = find_passes(satellite.orbit, place, start_us, end_us)
    site_m = to_ecef_m(place.lat_deg, place.lon_deg, place.height_m)
    axes = enu_axes(place.lat_deg, place.lon_deg)
    found = []
    for each in (each for each in passes if start_us < each.peak_us <= end_us):
        (position_m,), _ = satellite.orbit.states(np.array([each.peak_us / 1e6]))
        east_m, north_m, up_m = axes @ (position_m - site_m)
        altitude_m = float(np.linalg.norm(position_m)) - MEAN_RADIUS_M
        # The Doppler rate at the peak is v²/(λR). A step across the track changes the range R by
        # cos(elevation) of that step, and so the rate by cos(elevation)/R². The best is near 55°.
        nearness = altitude_m / math.hypot(east_m, north_m, up_m)
        quality = math.cos(math.radians(each.peak_elevation_deg)) * nearness**2
        azimuth_deg = math.degrees(math.atan2(east_m, north_m)) % 360
        found.append(
            Opportunity(
                satellite, target, each.peak_us, each.peak_elevation_deg, azimuth_deg, quality
            )
        )
    return found
