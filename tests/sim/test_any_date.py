import subprocess
import sys
import time

import numpy as np
import pytest

from qdg.errors import InputError, SeppWarning
from qdg.geodesy import EQUATORIAL_RADIUS_M, carried_m_s, to_geodetic
from qdg.utc import DAY_US, parse_utc_us
from sepp_sim.scenario import Scenario, load_scenario
from sepp_sim.world import World
from tests.sim.listening import (
    EARLY_US,
    L5_HZ,
    OTHER_TLE,
    PEAK_US,
    doppler_hz,
    ideal_world,
    mean_frequency_hz,
)

LATER_US = parse_utc_us("2031-05-05T23:50Z")
BLEIK = load_scenario("bleik-narrow")


def circular(start_us=LATER_US, **keys):
    return BLEIK.changed({"satellite": {"altitude_m": "550 km"} | keys, "plan.start": start_us})


def one_revolution(scenario):
    times_s = scenario.plan.start_us / 1e6 + np.arange(6000.0)
    return times_s, *World(scenario).orbit.states(times_s)


def node_local_time_h(scenario):
    times_s, position_m, _ = one_revolution(scenario)
    node = np.flatnonzero(np.diff(np.sign(position_m[:, 2])) > 0)[0]
    return (times_s[node] / 3600 + to_geodetic(position_m[node])[1] / 15) % 24


def test_a_circular_orbit_has_its_altitude_inclination_and_local_time():
    scenario = circular(parse_utc_us("2031-05-05"), inclination_deg=53, node_local_time="18:20")
    _, position_m, velocity_m_s = one_revolution(scenario)
    radius_m = np.linalg.norm(position_m, axis=1)
    assert radius_m - EQUATORIAL_RADIUS_M == pytest.approx(550e3, abs=12e3)
    pole = np.cross(position_m[0], velocity_m_s[0] + carried_m_s(position_m[0]))
    assert np.degrees(np.arccos(pole[2] / np.linalg.norm(pole))) == pytest.approx(53, abs=0.05)
    assert node_local_time_h(scenario) == pytest.approx(18 + 20 / 60, abs=0.03)
    assert scenario.satellite.is_made_up and scenario.satellite.name is None


@pytest.mark.parametrize("date", ["1999-12-31T12:00Z", "2027-03-01", "2045-08-17T05:00Z"])
def test_with_no_inclination_the_local_time_holds_for_decades(date):
    scenario = circular(parse_utc_us(date), node_local_time="06:00")
    assert node_local_time_h(scenario) == pytest.approx(6, abs=0.02)


def test_a_new_altitude_keeps_the_rest_of_a_circular_orbit_and_a_tle_drops_it():
    scenario = circular(EARLY_US, inclination_deg=53)
    assert scenario.changed({"satellite.altitude_m": 6e5}).satellite.inclination_deg == 53
    assert not scenario.changed({"satellite.tle": OTHER_TLE}).satellite.is_made_up


@pytest.mark.parametrize(
    "scenario",
    [BLEIK, circular(EARLY_US), circular(EARLY_US, inclination_deg=53, node_local_time=3)],
    ids=["built in", "sun-synchronous", "inclined"],
)
def test_a_made_up_orbit_is_the_same_whenever_it_is_asked_for(scenario):
    times_s = LATER_US / 1e6 + np.linspace(0, 7 * 86_400, 50)
    first_m, second_m = (
        World(scenario.moved_to(LATER_US + days * DAY_US)).orbit.states(times_s)[0]
        for days in (0, 5)
    )
    assert np.linalg.norm(first_m - second_m, axis=1).max() < 40


def test_a_moved_scenario_has_a_good_pass_ahead_and_its_times_go_with_the_plan():
    waypoint = {"lat_deg": 69, "lon_deg": 16, "depart": EARLY_US + DAY_US}
    changes = {
        "emitters.0": {"on": EARLY_US, "waypoints": [waypoint | {"arrive": PEAK_US + 2 * DAY_US}]},
        "faults": [{"kind": "reboot", "start": PEAK_US}],
    }
    moved = ideal_world(**changes).scenario.moved_to(LATER_US)
    plan, world = moved.plan, World(moved)
    assert moved.satellite.is_made_up and moved.start_us == LATER_US
    assert LATER_US < plan.start_us < LATER_US + DAY_US
    (found,) = world.passes_over(69.285, 16, plan.middle_us, plan.middle_us + 1)
    assert 30 < found.peak_elevation_deg < 75 and abs(found.peak_us - plan.middle_us) < 2e6
    emitter, (fault,) = moved.emitters[0], moved.faults
    times_us = emitter.on_us, emitter.waypoints[0].depart_us, fault.start_us
    assert [each - plan.start_us for each in times_us] == [0, DAY_US, PEAK_US - EARLY_US]
    expected_hz = doppler_hz(world, plan.middle_us / 1e6 + 0.05)
    assert mean_frequency_hz(world.capture(plan.middle_us, 0.1)) == pytest.approx(
        expected_hz, abs=1
    )
    assert moved.moved_to(LATER_US) is moved
    assert Scenario.model_validate_json(moved.model_dump_json(), by_name=True) == moved


def test_elements_that_serve_are_left_alone_and_a_users_stale_ones_are_refused():
    assert BLEIK.moved_to(EARLY_US + 7 * DAY_US) is BLEIK and not BLEIK.satellite.is_made_up
    own = BLEIK.changed({"satellite.tle": OTHER_TLE})
    with pytest.raises(InputError, match=r"near that date, or set satellite\.made_up = true"):
        own.moved_to(LATER_US)
    with pytest.raises(InputError, match="near that date"):
        BLEIK.changed({"satellite.made_up": False}).moved_to(LATER_US)
    assert own.changed({"satellite.made_up": True}).moved_to(LATER_US).start_us == LATER_US


def test_now_is_one_instant_throughout_a_scenario(monkeypatch):
    readings = iter(LATER_US / 1e6 + np.arange(100))
    monkeypatch.setattr(time, "time", lambda: next(readings))
    scenario = BLEIK.changed({"rehearsal_start": "Now", "emitters.0.off": "now + 1d 2h"})
    assert scenario.start_us == LATER_US < scenario.plan.start_us
    assert scenario.emitters[0].off_us == LATER_US + DAY_US + 7200 * 10**6


def test_an_orbit_that_would_differ_tomorrow_draws_a_warning():
    with pytest.warns(SeppWarning, match=r"add satellite\.epoch = 20"):
        circular("now", inclination_deg=53, node_local_time="10:30")


@pytest.mark.parametrize(
    ("emitter", "start_us", "reason"),
    [
        ({}, PEAK_US, None),
        ({}, PEAK_US + 1_800_000_000, "is below the horizon (11,"),
        ({"on": PEAK_US + 10**6}, PEAK_US, "is switched off"),
        ({"on": PEAK_US + 999_000}, PEAK_US, None),
        ({"carrier_hz": L5_HZ + 70e3}, PEAK_US, None),
        # Doppler alone takes it out of the band.
        ({"carrier_hz": L5_HZ + 70e3}, EARLY_US, "kHz above it)"),
        ({"oscillator": {"offset_hz": -1e6}}, PEAK_US, "(922 kHz below it)"),
        ({"carrier_hz": L5_HZ + 1e6, "waveform": "noise"}, PEAK_US, None),
    ],
)
def test_the_world_says_why_an_emitter_is_not_heard(emitter, start_us, reason):
    found = ideal_world(emitter=emitter).unheard([start_us], 1)
    assert [reason in each.reason for each in found] == [True] * bool(reason)


def test_an_emitter_is_heard_if_any_acquisition_holds_it():
    world, starts_us = ideal_world(), [PEAK_US - 1_800_000_000, PEAK_US]
    assert world.unheard(starts_us, 1) == world.unheard([], 1) == []
    assert [each.cause for each in world.unheard(starts_us, 1, center_hz=1575.42e6)] == ["band"]


def test_a_world_needs_no_heavy_library_until_it_makes_samples():
    code = (
        "import sys; from sepp_sim.scenario import load_scenario; from sepp_sim.world import World;"
        f"w = World(load_scenario('crowded').moved_to({LATER_US})); t = w.scenario.plan.start_us;"
        "w.truth(), w.fix(t), w.contacts(t, t + 1), w.unheard([t], 1);"
        "print({'numba', 'scipy'} & sys.modules.keys())"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
