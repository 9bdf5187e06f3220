import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from skyfield.framelib import itrs

from qdg.errors import InputError, SeppWarning
from qdg.geodesy import unit
from qdg.orbits import frames
from qdg.orbits.attitude import LoggedAttitude
from qdg.orbits.propagated import PropagatedOrbit, agreeing_fixes
from qdg.orbits.time_scales import to_utc_s
from qdg.orbits.tle import TleOrbit
from qdg.utc import parse_utc_us
from tests.qdg.orbits.pretty import (
    LINE_1,
    LINE_2,
    ORBIT,
    PASS_S,
    START_S,
    fixes_at,
    gcrs_to_ecef,
    misses,
    skyfield_at,
    with_checksum,
)

DAY_S = 86_400


def test_a_tle_agrees_with_skyfield():
    position, velocity = skyfield_at(PASS_S).frame_xyz_and_velocity(itrs)
    position_m, velocity_m_s = pickle.loads(pickle.dumps(ORBIT)).states(PASS_S)
    assert np.abs(position_m - position.m.T).max() < 0.01
    assert np.abs(velocity_m_s - velocity.m_per_s.T).max() < 1e-4


def test_the_celestial_frame_agrees_with_skyfield():
    celestial_m = skyfield_at(PASS_S).position.m.T
    ours_m = frames.rotate(gcrs_to_ecef(PASS_S), celestial_m)
    assert np.abs(ours_m - ORBIT.states(PASS_S)[0]).max() < 0.2


@pytest.mark.parametrize(
    ("scale", "date", "ahead_s"),
    [
        ("GPS", "2025-09-12", 18),
        ("GPS", "2016-12-31", 17),
        ("TAI", "2025-09-12", 37),
        ("TT", "2025-09-12", 69.184),
    ],
)
def test_time_scales(scale, date, ahead_s):
    reading_s = parse_utc_us(date) / 1e6
    assert reading_s - to_utc_s(np.array([reading_s]), scale)[0] == pytest.approx(ahead_s)


def test_a_tles_error_grows_along_track_as_real_ones_differ():
    fresh, before, after = (ORBIT.sigma(ORBIT.epoch_s + days * DAY_S) for days in (0, 15, -21))
    assert fresh.along_m < 1000
    assert math.hypot(before.along_m, after.along_m) == pytest.approx(330e3, rel=0.1)
    assert max(before.cross_m, before.radial_m) < before.along_m / 50


def test_a_tle_refuses_far_times_and_unphysical_elements():
    with pytest.raises(InputError, match="400 days from"):
        ORBIT.states(np.array([ORBIT.epoch_s + 400 * DAY_S]))
    with pytest.raises(InputError, match="no physical orbit"):
        TleOrbit(LINE_1, with_checksum(LINE_2.replace("15.16", "19.16")))


@pytest.mark.parametrize(
    ("offsets_s", "position_m", "velocity_m_s"),
    [([0, 100, 200], 1, 0.01), ([0], 4, 0.02), ([-600, 900], 15, 0.03), ([0, 9000], 4, 0.02)],
)
def test_sparse_fixes_serve_a_pass(offsets_s, position_m, velocity_m_s):
    position_miss_m, velocity_miss_m_s = misses(
        PropagatedOrbit(fixes_at(START_S + np.array(offsets_s)))
    )
    assert position_miss_m < position_m
    assert velocity_miss_m_s < velocity_m_s


def test_the_error_grows_with_distance_from_a_fix_and_covers_the_miss():
    (fix,) = fixes_at([START_S])
    noisy = replace(fix, velocity_ecef_m_s=tuple(np.add(fix.velocity_ecef_m_s, 0.03)))
    orbit = PropagatedOrbit([noisy])
    sigmas_m = [orbit.sigma(START_S + span_s).along_m for span_s in (0, 300, 1500)]
    assert sigmas_m[0] == fix.sigma_m < sigmas_m[1] < sigmas_m[2]
    assert 0.3 < misses(orbit, np.array([START_S + 1500]))[0] / sigmas_m[2] < 2
    with pytest.raises(InputError, match="does not cover 2025-09-12T12:36:36Z"):
        orbit.states(np.array([START_S + 3600]))


def test_noisy_fixes_blend_without_a_step():
    first, second = fixes_at([START_S, START_S + 100])
    second = replace(second, position_ecef_m=tuple(np.add(second.position_ecef_m, 20)))
    times_s = START_S + np.arange(-10.0, 110)
    error_m = PropagatedOrbit([first, second]).states(times_s)[0] - ORBIT.states(times_s)[0]
    assert np.abs(np.diff(error_m, axis=0)).max() < 0.5
    assert error_m[110] == pytest.approx([20, 20, 20], abs=0.01)


@pytest.mark.parametrize("wild", range(8))
def test_one_wild_fix_is_left_out(wild):
    fixes = fixes_at(START_S + 30 * np.arange(8))
    fixes[wild] = replace(
        fixes[wild], position_ecef_m=tuple(np.add(fixes[wild].position_ecef_m, 5e3))
    )
    with pytest.warns(SeppWarning, match="of 8 navigation fixes"):
        kept = agreeing_fixes(fixes)
    assert fixes[wild] not in kept
    assert len(kept) >= 6


def test_attitude_turns_with_the_orbit_between_and_beyond_its_samples():
    def forward(times_s):
        return unit(ORBIT.states(times_s)[1])

    logged_s = START_S + np.array([60.0, 160.0])
    attitude = LoggedAttitude(ORBIT, logged_s, forward(logged_s))
    assert np.allclose(attitude.baseline_ecef(PASS_S), forward(PASS_S))
