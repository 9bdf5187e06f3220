"""Orbits that no real satellite flies, for simulating at any date.

They have no drag, so their angles advance at SGP4's steady rates. Elements made for two dates
therefore describe one orbit, to within the 20 m or so that a TLE's digits resolve.
"""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import lru_cache

from sgp4.api import WGS72, Satrec
from sgp4.io import fix_checksum
from sgp4.propagation import gstime

from qdg.errors import InputError
from qdg.geodesy import EQUATORIAL_RADIUS_M
from qdg.orbits.dynamics import GM_M3_S2
from qdg.orbits.time_scales import DAY_S, UNIX_EPOCH_JD
from qdg.orbits.tle import TleOrbit

_SUN_DEG_DAY = 360 / 365.2422
# A circular orbit crosses its ascending node at this time, the start of 2026.
_REFERENCE_S = 1_767_225_600.0
_LAST_TLE_YEAR = 2056


@dataclass(frozen=True)
class MeanElements:
    epoch_s: float
    inclination_deg: float
    revolutions_per_day: float
    node_deg: float = 0.0
    eccentricity: float = 0.0
    perigee_deg: float = 0.0
    anomaly_deg: float = 0.0

    @classmethod
    def of_tle(cls, orbit: TleOrbit) -> "MeanElements":
        line = orbit.lines[1]
        inclination, node, eccentricity, perigee, anomaly = line[8:51].split()
        return cls(
            epoch_s=orbit.epoch_s,
            inclination_deg=float(inclination),
            revolutions_per_day=float(line[52:63]),
            node_deg=float(node),
            eccentricity=float(f"0.{eccentricity}"),
            perigee_deg=float(perigee),
            anomaly_deg=float(anomaly),
        )

    @classmethod
    def circular(
        cls,
        altitude_m: float,
        inclination_deg: float | None,
        node_local_time_h: float,
        epoch_s: float | None,
    ) -> "MeanElements":
        """An orbit whose ascending node has this mean solar time at the epoch.

        If no inclination is given, the sun-synchronous one is used, which keeps that local time.
        """
        motion_rad_s = math.sqrt(GM_M3_S2 / (EQUATORIAL_RADIUS_M + altitude_m) ** 3)
        elements = cls(_REFERENCE_S, 98.0, round(motion_rad_s * DAY_S / math.tau, 8))
        if inclination_deg is None:
            # The node turns at a rate that is almost proportional to the inclination's cosine.
            for _ in range(3):
                cosine = math.cos(math.radians(elements.inclination_deg))
                cosine *= _SUN_DEG_DAY / elements._rates_deg_day()[0]
                elements = replace(elements, inclination_deg=math.degrees(math.acos(cosine)))
            inclination_deg = elements.inclination_deg
        elements = replace(elements, inclination_deg=round(inclination_deg, 4))
        epoch_s = _REFERENCE_S if epoch_s is None else epoch_s
        node_lon_deg = 15 * (node_local_time_h - epoch_s % DAY_S / 3600)
        greenwich_deg = math.degrees(gstime(UNIX_EPOCH_JD + epoch_s / DAY_S))
        return replace(elements._at(epoch_s), node_deg=greenwich_deg + node_lon_deg)

    @property
    def local_time_drift_min_day(self) -> float:
        """How fast the node's local time changes."""
        return 4 * (self._rates_deg_day()[0] - _SUN_DEG_DAY)

    def orbit_near(self, time_s: float) -> TleOrbit:
        """The orbit as a TLE whose epoch is the start of that day."""
        return _as_tle(self._at(time_s // DAY_S * DAY_S))

    def _at(self, epoch_s: float) -> "MeanElements":
        node, perigee, anomaly = self._rates_deg_day()
        days = (epoch_s - self.epoch_s) / DAY_S
        return replace(
            self,
            epoch_s=epoch_s,
            node_deg=self.node_deg + node * days,
            perigee_deg=self.perigee_deg + perigee * days,
            anomaly_deg=self.anomaly_deg + anomaly * days,
        )

    def _rates_deg_day(self) -> tuple[float, float, float]:
        """The secular rates of the node, the perigee and the mean anomaly."""
        record = Satrec()
        inclination_rad = math.radians(self.inclination_deg)
        motion_rad_min = self.revolutions_per_day * math.tau / 1440
        record.sgp4init(
            WGS72, "i", 0, 0, 0, 0, 0, self.eccentricity, 0, inclination_rad, 0, motion_rad_min, 0
        )
        scale = math.degrees(1440)
        return scale * record.nodedot, scale * record.argpdot, scale * record.mdot


@lru_cache(maxsize=16)
def _as_tle(elements: MeanElements) -> TleOrbit:
    """The catalogue number is 99999, so that the TLE cannot pass for a real satellite's."""
    day = datetime.fromtimestamp(elements.epoch_s, UTC)
    if day.year > _LAST_TLE_YEAR:
        raise InputError(f"a TLE cannot be dated after {_LAST_TLE_YEAR}; choose an earlier time")
    node, perigee, anomaly = (
        f"{round(angle_deg, 4) % 360:8.4f}"
        for angle_deg in (elements.node_deg, elements.perigee_deg, elements.anomaly_deg)
    )
    first = f"1 99999U          {day:%y%j}.00000000  .00000000  00000+0  00000+0 0    1"
    second = (
        f"2 99999 {elements.inclination_deg:8.4f} {node} {round(elements.eccentricity * 1e7):07} "
        f"{perigee} {anomaly} {elements.revolutions_per_day:11.8f}    0"
    )
    return TleOrbit(fix_checksum(first), fix_checksum(second))
