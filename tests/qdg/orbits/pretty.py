"""PRETTY's orbit over Bleik, with Skyfield as the outside reference."""

from functools import cache
from pathlib import Path

import astropy_iers_data
import numpy as np
from skyfield.api import EarthSatellite
from skyfield.data import iers
from skyfield.timelib import Timescale

from qdg.orbits.frames import Frame, InertialFrame
from qdg.orbits.tle import TleOrbit
from qdg.receiver import NavigationFix

LINE_1 = "1 58023U 23155H   25240.15482481  .00009314  00000+0  48676-3 0  9990"
LINE_2 = "2 58023  97.5994 315.0557 0001029  19.7360 340.3912 15.16107313103821"
ORBIT = TleOrbit(LINE_1, LINE_2)
START_S = 1_757_676_996.0
PASS_S = START_S + np.linspace(0, 235, 48)
gcrs_to_ecef = InertialFrame(Frame.J2000).to_ecef


@cache
def timescale():
    """Skyfield's own reading of the IERS's table, with polar motion."""
    with Path(astropy_iers_data.IERS_A_FILE).open("rb") as file:
        table = iers.parse_x_y_dut1_from_finals_all(file)
    tt, delta_t, *leaps = iers.build_timescale_arrays(table["utc_mjd"], table["dut1"])
    scale = Timescale((tt, delta_t), *leaps)
    iers.install_polar_motion_table(scale, table)
    return scale


def skyfield_at(times_s):
    return EarthSatellite(LINE_1, LINE_2).at(
        timescale().utc(2025, 9, 12, 11, 36, 36 + times_s - START_S)
    )


def fixes_at(times_s, orbit=ORBIT):
    states = zip(times_s, *orbit.states(np.asarray(times_s)), strict=True)
    return [NavigationFix(round(t * 1e6), tuple(p), tuple(v)) for t, p, v in states]


def misses(orbit, times_s=PASS_S):
    """The largest errors of position and of velocity."""
    pairs = zip(orbit.states(times_s), ORBIT.states(times_s), strict=True)
    return tuple(np.linalg.norm(ours - true, axis=1).max() for ours, true in pairs)


def with_checksum(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)
