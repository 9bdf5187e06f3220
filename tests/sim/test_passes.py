import json
from datetime import UTC, datetime

import pytest
from skyfield.api import EarthSatellite, load, wgs84

from qdg.utc import format_utc_s, parse_utc_us
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

DAY_US = parse_utc_us("2025-09-12"), parse_utc_us("2025-09-13")
PEAK_US = parse_utc_us("2025-09-12T11:38:33Z")
BLEIK = 69.2852899, 16.0013001


def world_with(*stations):
    return World(load_scenario("bleik").changed({"stations": list(stations)}))


def test_the_bleik_pass_is_found_whole_from_within():
    (found,) = world_with().passes_over(*BLEIK, PEAK_US, PEAK_US + 1)
    expected = [parse_utc_us(f"2025-09-12T{t}Z") for t in ("11:32:43", "11:38:33", "11:44:21")]
    assert [found.rise_us, found.peak_us, found.set_us] == pytest.approx(expected, abs=1e6)
    assert found.peak_elevation_deg == pytest.approx(49.96, abs=0.01)
    assert found in world_with().passes_over(*BLEIK, *DAY_US)


@pytest.mark.parametrize(
    ("lat", "lon", "mask"), [(47.059, 15.46, 5), (-90, 0, 0), (0.5, 179.9, 10), (*BLEIK, 49.9)]
)
def test_contacts_agree_with_skyfields_own_search(lat, lon, mask):
    world = world_with({"name": "a", "lat_deg": lat, "lon_deg": lon, "min_elevation_deg": mask})
    day = [load.timescale().from_datetime(datetime.fromtimestamp(t / 1e6, UTC)) for t in DAY_US]
    times, _ = EarthSatellite(*world.orbit.lines).find_events(wgs84.latlon(lat, lon), *day, mask)
    ours_us = [t for c in world.contacts(*DAY_US) for t in (c.rise_us, c.peak_us, c.set_us)]
    ours_s = [t / 1e6 for t in ours_us if DAY_US[0] < t < DAY_US[1]]
    assert len(ours_s) >= 3
    assert ours_s == pytest.approx([t.utc_datetime().timestamp() for t in times], abs=1, rel=0)


def test_contacts_of_several_stations_come_in_order():
    north = {"name": "north", "lat_deg": 78, "lon_deg": 15}
    contacts = world_with(north, north | {"name": "south", "lat_deg": -72}).contacts(*DAY_US)
    assert {each.name for each in contacts} == {"north", "south"}
    assert contacts == sorted(contacts, key=lambda each: each.rise_us)
    assert world_with().contacts(*DAY_US) == []


def test_the_command_lists_the_scenarios_stations_and_targets(run_sepp):
    rows = json.loads(run_sepp("passes", "--json").out)["passes"]
    (bleik,) = [row for row in rows if row["peak"] == format_utc_s(PEAK_US / 1e6)]
    assert (bleik["kind"], bleik["name"], bleik["capacity_bytes"]) == ("target", "Bleik", None)
    graz = rows[rows.index(bleik) + 1]
    assert graz["name"] == "Graz"
    assert graz["capacity_bytes"] == pytest.approx(graz["duration_s"] * 250_000, rel=1e-3)


def test_the_command_takes_an_orbit_a_window_and_places(run_sepp, outside_data):
    window = ("--orbit", outside_data / "pretty.tle", "--from", "2025-09-12 11:00", "--for", "1h")
    result = run_sepp("passes", *window, "--target", "[red]\x1b=69.2853,16.0013,40m")
    _, row = result.out.splitlines()
    assert "11:38:33" in row and "50.0°" in row and "[red]\\x1b (target)" in row
    assert "No pass" in run_sepp("passes", *window, "--station", "-33,151").out
    assert "No pass" in run_sepp("passes", *window, "--min-elevation", 60).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--target", "69"], "is not a place"),
        (["--target", "95,16"], "--target: lat_deg"),
        (["--for", "1000d"], "366 days"),
        (["--from", "2027-01-01", "--set", "satellite.made_up=false"], "elements"),
        (["--satellite", "ISS"], "the scenario has no satellite"),
        (["--min-elevation", "91"], "--min-elevation"),
    ],
)
def test_the_command_refuses_errors(run_sepp, arguments, message):
    result = run_sepp("passes", *arguments)
    assert result.code == 2
    assert message in result.err
