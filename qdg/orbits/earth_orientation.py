"""UT1 and polar motion, from the IERS's daily table `finals2000A`."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.geodesy import EARTH_RATE_RAD_S
from qdg.orbits.time_scales import DAY_S, UNIX_EPOCH_MJD, tai_ahead_s

_ARCSECOND_RAD = math.pi / 648_000
# The IERS's prediction of January 2026 was 0.06 s off after 6 months, 0.20 s after 11 and
# 0.38 s after 16. That is several times the error that the table itself states.
_PREDICTION_ERROR_S_PER_DAY = 0.7e-3
# Leap seconds keep UTC within this of UT1.
_LARGEST_ERROR_S = 0.9

# The columns of MJD, the pole's x and y, and UT1 less UTC, with the range of each.
_FIELDS = (((7, 15), 1e5), ((18, 27), 2.0), ((37, 46), 2.0), ((58, 68), 2.0))
_FLAG_COLUMN, _ROW_WIDTH = 57, 68


@dataclass(frozen=True, eq=False)
class EarthOrientation:
    """Beyond either end of the table, that end's values hold and the error grows."""

    times_s: Floats
    pole_rad: Floats
    """Shaped (2, days): x and y."""
    ut1_less_tai_s: Floats
    """Unlike UT1 less UTC, this has no steps, so it can be interpolated."""
    measured_until_s: float
    """Later rows are predictions."""

    @classmethod
    def parse(cls, data: bytes) -> "EarthOrientation":
        rows = [line[:_ROW_WIDTH] for line in data.splitlines() if line[58:_ROW_WIDTH].strip()]
        letters = np.array(rows, f"S{_ROW_WIDTH}").view("S1").reshape(-1, _ROW_WIDTH)
        refusal = InputError(
            "not a table of the Earth's orientation: give the IERS's finals2000A.all, "
            "finals2000A.data or finals2000A.daily, as it is published"
        )
        try:
            days, x, y, ut1_s = columns = [
                letters[:, first:last].copy().view(f"S{last - first}")[:, 0].astype(float)
                for (first, last), _ in _FIELDS
            ]
        except ValueError:
            raise refusal from None
        in_range = all((abs(c) < most).all() for c, (_, most) in zip(columns, _FIELDS, strict=True))
        if not rows or not in_range or (np.diff(days) != 1).any():
            raise refusal
        times_s = (days - UNIX_EPOCH_MJD) * DAY_S
        measured_s = times_s[letters[:, _FLAG_COLUMN] == b"I"].max(initial=times_s[0])
        pole_rad = np.array([x, y]) * _ARCSECOND_RAD
        return cls(times_s, pole_rad, ut1_s - tai_ahead_s(times_s), float(measured_s))

    def covers(self, time_s: float) -> bool:
        return bool(self.times_s[0] <= time_s <= self.times_s[-1])

    def ut1_ahead_s(self, times_s: Floats) -> Floats:
        """UT1 less UTC."""
        held_s = np.clip(times_s, self.times_s[0], self.times_s[-1])
        return np.interp(held_s, self.times_s, self.ut1_less_tai_s) + tai_ahead_s(held_s)

    def pole_at_rad(self, times_s: Floats) -> tuple[Floats, Floats]:
        x, y = (np.interp(times_s, self.times_s, each) for each in self.pole_rad)
        return x, y

    def sigma_m(self, time_s: float, radius_m: float) -> float:
        """How far the doubt about UT1 moves a point that lies this far from the Earth's axis."""
        days = max(0.0, time_s - self.measured_until_s, self.times_s[0] - time_s) / DAY_S
        sigma_s = min(_PREDICTION_ERROR_S_PER_DAY * days, _LARGEST_ERROR_S)
        return float(sigma_s * EARTH_RATE_RAD_S * radius_m)


@cache
def packaged_orientation() -> EarthOrientation:
    """The table in the package astropy-iers-data, which is released weekly."""
    from astropy_iers_data import IERS_A_FILE

    return EarthOrientation.parse(Path(IERS_A_FILE).read_bytes())
