import numpy as np
import pytest

from qdg.errors import InputError
from qdg.geodesy import distance_m, enu_axes, to_ecef_m, unit
from qdg.utc import DAY_US, format_utc
from tests.sim.listening import EARLY_US, L5_HZ, PEAK_US, ideal_world, mean_frequency_hz

BLEIK = 69.2852899, 16.0013001
NEXT_DAY = {"lat_deg": 68, "lon_deg": 14, "depart": PEAK_US + DAY_US // 2}
NEXT_DAY["arrive"] = PEAK_US + DAY_US


def place(world, time_us):
    (truth,) = world.truth(time_us)
    return truth.lat_deg, truth.lon_deg, truth.height_m


def doppler_hz(world, time_us, site_m, velocity_m_s):
    (satellite_m,), (satellite_m_s,) = world.orbit.states(np.array([time_us / 1e6]))
    return unit(site_m - satellite_m) @ (satellite_m_s - velocity_m_s) * L5_HZ / 299_792_458


def heard_hz(world, time_us):
    return mean_frequency_hz(world.capture(time_us - 50_000, 0.1))


@pytest.mark.parametrize(
    ("speed", "speed_m_s", "heading_deg", "height_m"),
    [("14 kn", 7.2022, 40, 20), ("90 km/h", 25, 270, 300), (250, 250, 135, 11_000)],
    ids=["ship", "car", "aircraft"],
)
def test_a_movers_doppler_follows_plain_geometry(speed, speed_m_s, heading_deg, height_m):
    course = {"speed_m_s": speed, "heading_deg": heading_deg, "height_m": height_m}
    world = ideal_world(emitter=course | {"cn0_dbhz": 85})
    east, north, _ = enu_axes(*BLEIK)
    heading_rad = np.radians(heading_deg)
    velocity_m_s = speed_m_s * (east * np.sin(heading_rad) + north * np.cos(heading_rad))
    for since_s in (-3, 0, 2):
        site_m = to_ecef_m(*BLEIK, height_m) + velocity_m_s * since_s
        time_us = world.scenario.plan.middle_us + since_s * 10**6
        expected_hz = doppler_hz(world, time_us, site_m, velocity_m_s)
        assert heard_hz(world, time_us) == pytest.approx(expected_hz, abs=0.3)


def test_a_ship_keeps_its_speed_and_height_for_a_week_and_the_truth_has_its_track():
    world = ideal_world(emitter={"speed_m_s": 7, "heading_deg": 10})
    (truth,) = world.truth()
    assert (truth.lat_deg, truth.lon_deg) == pytest.approx(BLEIK)
    first, last = truth.track[0], truth.track[-1]
    assert (len(truth.track), first.time) == (27, "2025-09-12T11:36:36.500Z")
    run_m = distance_m(first.lat_deg, first.lon_deg, last.lat_deg, last.lon_deg)
    assert run_m == pytest.approx(7 * 234, abs=1)
    *later, height_m = place(world, PEAK_US + 7 * DAY_US)
    assert (distance_m(*BLEIK, *later), height_m) == pytest.approx((7 * 604_800, 40), rel=0.005)


def test_an_emitter_stands_at_one_place_on_one_day_and_at_another_on_the_next():
    world = ideal_world(emitter={"waypoints": [NEXT_DAY], "cn0_dbhz": 88})
    assert place(world, EARLY_US) == pytest.approx((*BLEIK, 40))
    assert place(world, PEAK_US + 7 * DAY_US) == pytest.approx((68, 14, 40))
    halfway = place(world, PEAK_US + DAY_US * 3 // 4)[:2]
    whole_m = distance_m(*BLEIK, 68, 14)
    assert distance_m(*BLEIK, *halfway) == pytest.approx(whole_m / 2, rel=1e-3)
    assert distance_m(68, 14, *halfway) == pytest.approx(whole_m / 2, rel=1e-3)
    assert world.truth()[0].track[-1].time == format_utc(NEXT_DAY["arrive"])

    passes = world.passes_over(68, 14, PEAK_US + DAY_US, PEAK_US + 2 * DAY_US)
    time_us = max(passes, key=lambda each: each.peak_elevation_deg).peak_us
    expected_hz = doppler_hz(world, time_us, to_ecef_m(68, 14, 40), 0)
    assert heard_hz(world, time_us) == pytest.approx(expected_hz, abs=0.3)


def test_a_leg_crosses_the_date_line_and_climbs():
    waypoints = [
        {"lat_deg": 0, "lon_deg": 179.5, "depart": EARLY_US, "arrive": PEAK_US},
        {"lat_deg": 0, "lon_deg": -179, "height_m": 8040, "arrive": PEAK_US + 10**9},
    ]
    world = ideal_world(emitter={"lat_deg": 0, "lon_deg": 179.5, "waypoints": waypoints})
    assert place(world, PEAK_US + 10**9 // 2) == pytest.approx((0, -179.75, 4040))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"speed_m_s": 7}, "add heading_deg"),
        ({"heading_deg": 7}, "add speed_m_s"),
        ({"speed_m_s": 7, "heading_deg": 0, "waypoints": [NEXT_DAY]}, "not both"),
        ({"waypoints": [NEXT_DAY | {"depart": None}]}, "add depart"),
        ({"waypoints": [NEXT_DAY, NEXT_DAY]}, "waypoint 1 are out of order"),
        ({"waypoints": [NEXT_DAY | {"depart": NEXT_DAY["arrive"] - 10**6}]}, "arrive later"),
        ({"waypoints": [NEXT_DAY | {"lat_deg": -69, "lon_deg": -164}]}, "add one in between"),
        ({"waypoints": [NEXT_DAY | {"arive": 1}]}, "did you mean arrive"),
    ],
)
def test_an_impossible_course_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        ideal_world(emitter=keys)
