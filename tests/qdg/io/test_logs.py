"""Navigation and attitude CSV."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from qdg.errors import InputError, SeppWarning
from qdg.geodesy import to_ecef_m, unit
from qdg.io.orbit.attitude import parse_attitude, read_attitude
from qdg.io.orbit.navigation_csv import parse_navigation, read_navigation_csv, write_navigation_csv
from qdg.io.orbit.reader import read_orbit
from qdg.orbits.propagated import PropagatedOrbit
from qdg.utc import format_utc
from tests.qdg.orbits.pretty import (
    ORBIT,
    PASS_S,
    START_S,
    fixes_at,
    gcrs_to_ecef,
    misses,
    skyfield_at,
)

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

SAMPLE = Path(__file__).parents[2] / "samples" / "navigation-v1.csv"
TIMES_S = START_S + np.arange(0.0, 241, 30)
TIMES = [format_utc(round(time_s * 1e6)) for time_s in TIMES_S]
STATES = np.hstack(ORBIT.states(TIMES_S))
_AT = skyfield_at(TIMES_S)
CELESTIAL = np.vstack([_AT.position.m, _AT.velocity.m_per_s]).T


def table(header="time,x,y,z,vx,vy,vz", values=STATES, times=TIMES):
    rows = (",".join([time, *map(str, row)]) for time, row in zip(times, values, strict=True))
    return "\n".join([header, *rows]) + "\n"


def test_round_trip_and_use_as_an_orbit(tmp_path):
    fixes = fixes_at(TIMES_S[:2])
    write_navigation_csv(path := tmp_path / "navigation.csv", fixes, [(0.6, 0.0, 0.8), None])
    log = read_navigation_csv(path)
    assert [fix.time_us for fix in log.fixes] == [fix.time_us for fix in fixes]
    assert log.baselines == [(0.6, 0.0, 0.8), None]
    assert misses(read_orbit(path), TIMES_S[:2])[0] < 0.001


def test_version_1_stays_readable_and_a_newer_one_is_refused():
    log = read_navigation_csv(SAMPLE)
    # The sample was made without polar motion, which is 14 m here.
    assert misses(PropagatedOrbit(log.fixes))[0] < 15
    assert log.fixes[0].time_us == START_S * 1e6
    assert log.baselines[0] == pytest.approx(unit(STATES[0, 3:]), abs=1e-5)
    with pytest.raises(InputError, match=r"version 2 .* upgrade"):
        parse_navigation(SAMPLE.read_text().replace("version 1", "version 2"))


@pytest.mark.parametrize(
    "text",
    [
        table(),
        "PRETTY navigation, day 255\n\n" + table().replace("\n", "\n,,,,,,\n"),
        "sep=;\n" + table().replace(",", ";").replace(".", ","),
        table().replace(",", "\t").upper(),
        "# " + table().replace(",", "   "),
        table(
            "UTC,Pos X [km],Pos Y [km],Pos Z [km],Vel X (km/s),Vel Y (km/s),Vel Z (km/s)",
            STATES / 1e3,
        ),
        table(values=STATES / 1e3),
        table("time,x,y,z,vx,vy,vz\nUTC,km,km,km,m/s,m/s,m/s", STATES / np.repeat([1e3, 1], 3)),
        table(
            "timestamp,vx,vy,vz,x,y,z", np.roll(STATES, 3, 1), [f"{t * 1e3:.0f}" for t in TIMES_S]
        ),
        table(
            "Date,Time (UTC),x,y,z,vx,vy,vz", times=["12.09.2025," + time[11:-1] for time in TIMES]
        ),
        table("time,x_eci,y_eci,z_eci,vx_eci,vy_eci,vz_eci", CELESTIAL),
        table(values=STATES[::-1], times=TIMES[::-1]) + table(),
        table("UTC,EcefX,EcefY,EcefZ (meters),EcefVX,EcefVY,EcefVZ (meters/second)"),
        table("time,x,y,z", STATES[::-1, :3], TIMES[::-1]),
        table("time,x_eci,y_eci,z_eci", CELESTIAL[:, :3] / 1e3),
    ],
    ids=[
        *(
            "plain",
            "titles and blanks",
            "semicolons",
            "tabs",
            "spaces",
            "units",
            "bare km",
            "units row",
        ),
        *("Unix time", "date and time", "inertial", "joined and unordered"),
        *("joined words", "positions alone", "inertial positions alone"),
    ],
)
def test_navigation_as_people_save_it(text):
    fixes = parse_navigation(text).fixes
    assert len(fixes) == len(TIMES)
    assert max(misses(PropagatedOrbit(fixes), TIMES_S)) < 0.2


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(values=CELESTIAL), "both Earth-fixed"),
        (table(values=STATES * [1, 1, 1, 0, 0, 0]), "line 2: .* is no orbit"),
        (table(times=[time[:16] + "Z" for time in TIMES]), "line 4: .* dropped the seconds"),
        (table(times=["09/12/2025 " + time[11:-1] for time in TIMES]), "line 2: .* the month"),
        (table("local time,x,y,z,vx,vy,vz", times=[t[:-1] for t in TIMES]), "in local time"),
        (table().replace(str(STATES[2, 1]), "abc"), "line 4: under 'y', 'abc' is not a number"),
        (table() + "2025-09-12T11:50:00Z,1,2\n", "line 11: 3 cells under 7 headings"),
        (table("time,x,y,z,vx", STATES[:, :4]), "headed vy"),
        (table("time,x,y,z", STATES[:2, :3], TIMES[:2]), "add the columns vx"),
        (table("time,x,y,z", CELESTIAL[:, :3]), "both Earth-fixed"),
    ],
    ids=lambda value: value if len(value) < 60 else "",
)
def test_navigation_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_navigation(text)


def test_noise_in_dense_positions_stays_out_of_the_velocity():
    times_s = START_S + np.arange(241.0)
    noisy_m = ORBIT.states(times_s)[0] + np.random.default_rng(1).normal(0, 5, (241, 3))
    fixes = parse_navigation(table("time,x,y,z", noisy_m, list(map(str, times_s)))).fixes
    assert misses(PropagatedOrbit(fixes), times_s)[1] < 0.5


def test_a_dense_inertial_log_is_not_taken_as_earth_fixed():
    times_s = START_S + np.arange(0, 130, 0.5)
    at = skyfield_at(times_s)
    states = np.vstack([at.position.m, at.velocity.m_per_s]).T
    with pytest.raises(InputError, match="headed like x_eci"):
        parse_navigation(table(values=states, times=list(map(str, times_s))))


def test_dropouts_are_left_out():
    gappy = STATES.copy()
    gappy[2] = gappy[4, 1] = np.nan
    with pytest.warns(SeppWarning, match="2 of the rows .* line 4"):
        assert len(parse_navigation(table(values=gappy)).fixes) == len(TIMES) - 2


def nadir_quaternions():
    """Scalar last, for a body whose +x points down and whose −z points forward."""
    forward = unit(STATES[:, 3:])
    side = unit(np.cross(forward, STATES[:, :3]))
    body_to_ecef = np.stack([np.cross(side, -forward), side, -forward], axis=-1)
    return Rotation.from_matrix(gcrs_to_ecef(TIMES_S).transpose(0, 2, 1) @ body_to_ecef).as_quat()


@pytest.mark.parametrize(
    ("header", "shift"),
    [("time,qx,qy,qz,qw", 0), ("time,q1,q2,q3,q4", 0), ("time,q0,q1,q2,q3", 1), ("t,W,X,Y,Z", 1)],
)
def test_attitude_gives_the_arrays_direction(header, shift):
    log = parse_attitude(table(header, np.roll(nadir_quaternions(), shift, axis=1)))
    with pytest.warns(SeppWarning, match="-z axis"):
        guessed = log.attitude(ORBIT, PASS_S, None)
    forward = unit(ORBIT.states(PASS_S)[1])
    assert np.allclose(guessed.baseline_ecef(PASS_S), forward)
    assert np.allclose(log.attitude(ORBIT, PASS_S, "Z").baseline_ecef(PASS_S), -forward)


def test_attitude_refusals():
    with pytest.raises(InputError, match="line 2: the quaternion's length"):
        parse_attitude(table("time,qx,qy,qz,qw", nadir_quaternions() / 2))
    with pytest.raises(InputError, match="no row within 60 s"):
        parse_attitude(table("time,qx,qy,qz,qw", nadir_quaternions())).attitude(
            ORBIT, PASS_S + 200, "z"
        )


def test_the_real_attitude_log_points_at_its_target(outside_data):
    log = read_attitude(outside_data / "flight" / "ukf-attitude-excerpt.csv")
    position_m, _ = read_orbit(outside_data / "flight" / "pretty_26146.tle").states(log.times_s)
    toward = unit(to_ecef_m(51.208333, 16.160278) - position_m)
    assert format_utc(round(log.times_s[3] * 1e6)) == "2026-05-22T21:52:20Z"
    assert np.degrees(np.arccos(toward[3] @ log.axis_ecef("+x")[3])) == pytest.approx(5.0, abs=0.05)
