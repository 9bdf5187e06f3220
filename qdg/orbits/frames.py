"""Inertial frames to the Earth-fixed one. Skyfield supplies precession and nutation."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any

import numpy as np
from skyfield.sgp4lib import TEME, theta_GMST1982

from qdg.arrays import Floats
from qdg.geodesy import carried_m_s
from qdg.orbits.earth_orientation import EarthOrientation, packaged_orientation
from qdg.orbits.time_scales import DAY_S, UNIX_EPOCH_JD
from qdg.receiver import OrbitSigma


class Frame(StrEnum):
    ITRF = "ITRF"
    """Earth-fixed. WGS 84 is within centimetres of it."""
    J2000 = "J2000"
    """The celestial frame. EME2000, GCRF and ICRF are within a metre of each other."""
    TEME = "TEME"
    """SGP4's frame."""
    TOD = "TOD"
    """The true equator and equinox of date."""
    MOD = "MOD"
    """The mean equator and equinox of date."""


@dataclass(frozen=True)
class InertialFrame:
    """A frame that does not turn with the Earth, and the table that says how the Earth turns."""

    frame: Frame
    table: EarthOrientation | None = None
    """None stands for the packaged one."""

    @property
    def earth(self) -> EarthOrientation:
        return self.table or packaged_orientation()

    def to_ecef(self, times_s: Floats) -> Floats:
        """Rotations shaped (times, 3, 3)."""
        rotations = _teme_to_ecef(times_s, self.earth)
        if self.frame is Frame.TEME:
            return rotations
        # Precession and nutation are dear to compute, and move a low orbit 10 cm in half an hour.
        hours, which = np.unique(np.round(times_s / 3600), return_inverse=True)
        to_teme = np.array([_to_teme(self.frame, hour) for hour in hours]).reshape(-1, 3, 3)
        return np.asarray(rotations @ to_teme[which])

    def earth_fixed_states(
        self, times_s: Floats, position_m: Floats, velocity_m_s: Floats
    ) -> tuple[Floats, Floats]:
        """Inertial states as the turning Earth sees them."""
        rotations = self.to_ecef(times_s)
        position_ecef_m = rotate(rotations, position_m)
        return position_ecef_m, rotate(rotations, velocity_m_s) - carried_m_s(position_ecef_m)

    def widened(self, sigma: OrbitSigma, time_s: float, radius_m: float) -> OrbitSigma:
        """With the doubt about the Earth's angle, which may lie along the track or across it."""
        turn_m = self.earth.sigma_m(time_s, radius_m)
        return replace(
            sigma,
            along_m=math.hypot(sigma.along_m, turn_m),
            cross_m=math.hypot(sigma.cross_m, turn_m),
        )


def _teme_to_ecef(times_s: Floats, earth: EarthOrientation) -> Floats:
    days, seconds = np.divmod(times_s, DAY_S)
    angle, _ = theta_GMST1982(UNIX_EPOCH_JD + days, (seconds + earth.ut1_ahead_s(times_s)) / DAY_S)
    cos, sin, (x, y) = np.cos(angle), np.sin(angle), earth.pole_at_rad(times_s)
    # The turn about the pole, then the pole's own tilt. Its square is below 0.1 mm.
    rows = [[cos, sin, x], [-sin, cos, -y], [-x * cos - y * sin, y * cos - x * sin, 1 + 0 * x]]
    return np.array(rows).transpose(2, 0, 1)


@cache
def _timescale() -> Any:
    from skyfield.api import load

    return load.timescale()


@lru_cache(maxsize=1000)
def _to_teme(frame: Frame, hour: float) -> Floats:
    moment = _timescale().utc(1970, 1, 1 + int(hour // 24), hour % 24)
    from_celestial = {Frame.TOD: moment.M, Frame.MOD: moment.P}.get(frame, np.eye(3))
    return np.asarray(TEME.rotation_at(moment) @ from_celestial.T)


def rotate(rotations: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("nij,nj->ni", rotations, vectors))
