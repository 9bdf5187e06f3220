"""Logs as navigation receivers and ground systems write them. Each must give the same orbit."""

import json
import warnings
from functools import reduce
from operator import xor
from pathlib import Path

import astropy_iers_data
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from skyfield.framelib import true_equator_and_equinox_of_date
from skyfield.sgp4lib import TEME

from qdg.errors import InputError, SeppWarning
from qdg.geodesy import to_geodetic, unit
from qdg.io.orbit.attitude import parse_attitude, read_attitude
from qdg.io.orbit.entry import Hints
from qdg.io.orbit.quaternions import Convention
from qdg.io.orbit.reader import OrbitFile, parse_orbits, read_earth_orientation, read_orbit
from qdg.io.terrain.model import default_terrain
from qdg.orbits.frames import Frame
from qdg.utc import format_utc
from tests.qdg.io.test_logs import CELESTIAL, STATES, TIMES, TIMES_S, nadir_quaternions, table
from tests.qdg.orbits.pretty import (
    LINE_1,
    LINE_2,
    ORBIT,
    PASS_S,
    START_S,
    gcrs_to_ecef,
    misses,
    skyfield_at,
)

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

XYZ = "x,y,z,vx,vy,vz"
LLH = np.column_stack(to_geodetic(STATES[:, :3]))
GPS_S = TIMES_S + 18 - 315_964_800
WEEK, TOW = 2383, GPS_S - 2383 * 604_800


def clock(ahead_s=0, form="{}"):
    return [form.format(format_utc(round(1e6 * (t + ahead_s)))[:-1]) for t in TIMES_S]


def joined(*columns):
    return [",".join(map(str, cells)) for cells in zip(*columns, strict=True)]


def in_frame(frame):
    position, velocity = skyfield_at(TIMES_S).frame_xyz_and_velocity(frame)
    return np.vstack([position.m, velocity.m_per_s]).T


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def nmea(times=TIMES, dated=True):
    text = sentence("GPGGA,,,,,,0,00,,,M,,M,,")
    for time, (lat, lon, height) in zip(times, LLH, strict=True):
        hms, day = time[11:19].replace(":", ""), time[8:10] + time[5:7] + time[2:4]
        place = f"{lat // 1:02.0f}{lat % 1 * 60:09.6f},N,"
        place += f"{abs(lon) // 1:03.0f}{abs(lon) % 1 * 60:09.6f},{'E' if lon > 0 else 'W'}"
        text += sentence(f"GNGGA,{hms}.00,{place},1,09,1.0,{height - 40:.2f},M,40.0,M,,")
        text += sentence(f"GNRMC,{hms}.00,A,{place},0,0,{day},,") * dated
    return text


def stk(keywords, times, states=STATES):
    rows = table("", states, times).replace(",", " ")
    return f"stk.v.11.0\nBEGIN Ephemeris\n{keywords}\nEphemerisTimePosVel\n{rows}END Ephemeris\n"


def with_row(position, values, header=f"time,{XYZ}", states=STATES):
    rows = states.astype(object)
    rows[position] = values
    return table(header, rows)


def read(text, **hints):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (entry,) = parse_orbits(text, Hints(**{"near_s": START_S} | hints))
        orbit = entry.build()
    return orbit, "\n".join(str(each.message) for each in caught)


SEA_LEVEL = LLH - [0, 0, 1] * default_terrain().geoid_m(LLH[:, 0], LLH[:, 1])[:, None]
LOGS = {
    "TAI heading": (table(f"Time (TAIG),{XYZ}", times=clock(37)), ""),
    "TT heading": (table(f"epoch_tt,{XYZ}", times=clock(69.184)), ""),
    "camel case": (table("GPSTime,PosX,PosY,PosZ,VelX,VelY,VelZ", times=clock(18)), ""),
    "units row": (table(f"time,{XYZ}\nTDB,m,m,m,m/s,m/s,m/s", times=clock(69.184)), ""),
    "commented units": (table(f"time,{XYZ}\n#GPS,m,m,m,m/s,m/s,m/s", times=clock(18)), ""),
    "full name": ("# Epochs in Terrestrial Time\n" + table(times=clock(69.184)), ""),
    "week and time": (table(f"week (GPS),time [s],{XYZ}", times=joined([WEEK] * 9, TOW)), ""),
    "no velocities": (table(values=np.hstack([STATES[:, :3], np.nan * STATES[:, 3:]])), ""),
    "comment": ("# TIME_SYSTEM = TAI\n" + table(times=clock(37)), ""),
    "sentence": ("# All times are in GPS time, not UTC\n" + table(times=clock(18, "{}Z")), ""),
    "comment below": (table(f"time,{XYZ}\n# time scale: GPST", times=clock(18)), ""),
    "aside": ("# From the GPS receiver. GPS-UTC = 18 s\n" + table(), ""),
    "converted": ("# GPS time, converted to UTC\n" + table(times=clock()), ""),
    "mention": ("# Logged against GPS time\n" + table(times=clock(18)), "GPS is assumed"),
    "scale column": (table(f"time,time_system,{XYZ}", times=clock(18, "{},GPS")), ""),
    "mixed scales": (
        table(f"time,scale,{XYZ}", times=clock(18, "{},GPS")[:4] + clock(0, "{},UTC")[4:]),
        "",
    ),
    "scale in cell": (table(times=clock(37, "{} TAI")), ""),
    "no scale": (table(times=clock()), "--time-scale"),
    "GPS seconds": (table(f"gps_seconds,{XYZ}", times=joined(GPS_S)), ""),
    "GPS from 1970": (table(f"gps_time,{XYZ}", times=joined(TIMES_S + 18)), ""),
    "MJD": (table(f"MJD (UTC),{XYZ}", times=joined(TIMES_S / 86_400 + 40_587)), ""),
    "week and ms": (table(f"week,iTOW,{XYZ}", times=joined([WEEK] * 9, TOW * 1000)), ""),
    "seconds of week": (
        table(f"GPS Week,Seconds of Week,{XYZ}", times=joined([WEEK] * 9, TOW)),
        "",
    ),
    "ten-bit week": (table(f"wn,tow,{XYZ}", times=joined([WEEK % 1024] * 9, TOW)), "recording's"),
    "calendar": (
        table(
            f"UTC year,month,day,hour,minute,second,{XYZ}",
            times=[f"2025,9,12,{t[11:19].replace(':', ',')}" for t in TIMES],
        ),
        "",
    ),
    "spaces": (table(f"UTC,{XYZ}", times=clock()).replace(",", " ").replace("2T", "2 "), ""),
    "on board": (
        table(f"time,onboard_time,{XYZ}", times=joined(clock(3, "{}Z"), TIMES)),
        "'onboard_time', and",
    ),
    "packet time": (
        table(f"RECEIVED_TIMESECONDS,PACKET_TIMESECONDS,{XYZ}", times=joined(TIMES_S + 3, TIMES_S)),
        "from 'PACKET_TIMESECONDS'",
    ),
    "week over packet": (
        table(f"packet_time,gps_week,gps_tow,{XYZ}", times=joined(clock(1), [WEEK] * 9, TOW)),
        "from 'gps_week'",
    ),
    "reception alone": (table(f"rx_time,{XYZ}"), "time of reception"),
    "paths": (
        table("time," + ",".join(f"/SAT/GNSS/{k}_{a}" for k in ("pos", "vel") for a in "xyz")),
        "",
    ),
    "indices": (table("time," + ",".join(f"{k}[{a}]" for k in ("pos", "vel") for a in "012")), ""),
    "other vectors": (
        table(
            "time,mag_x,mag_y,mag_z,sigma_x,sigma_y,sigma_z,gps_x,gps_y,gps_z",
            np.hstack([CELESTIAL, STATES[:, :3]]),
        ),
        "",
    ),
    "both frames": (
        table(
            "time,x_eci,y_eci,z_eci,vx_eci,vy_eci,vz_eci,x_ecef,y_ecef,z_ecef",
            np.hstack([CELESTIAL, STATES[:, :3]]),
        ),
        "",
    ),
    "GMAT": (
        table(
            "Sat.UTCGregorian,"
            + ",".join(f"Sat.EarthMJ2000Eq.{a}" for a in XYZ.upper().split(",")),
            CELESTIAL / 1e3,
        ),
        "",
    ),
    "frame comment": ("# Frame: ECI (TEME)\n" + table(values=in_frame(TEME)), ""),
    "frame column": (table(f"time,frame,{XYZ}", CELESTIAL, clock(0, "{}Z,EME2000")), ""),
    "of date": (
        "# frame = MOD\n"
        + table(values=(CELESTIAL.reshape(-1, 3) @ skyfield_at(TIMES_S[4]).t.P.T).reshape(-1, 6)),
        "",
    ),
    "km and radians": (
        table("time,Lat (rad),Lon (rad),Alt", LLH * [np.pi / 180, np.pi / 180, 1e-3]),
        "",
    ),
    "above the sea": (table("time,gps_lat,gps_lon,alt_msl", SEA_LEVEL), ""),
    "n/a": (with_row(3, "n/a"), "1 of the rows"),
    "zero place": (with_row(0, 0, "time,lat,lon,alt", LLH), "no fix"),
    "frozen": (with_row(3, STATES[2]), "no fix"),
    "flagged": (
        with_row(3, [0, *STATES[3] + 50], f"time,fix_type,{XYZ}", np.insert(STATES, 0, 3, 1)),
        "no fix",
    ),
    **{
        f"stray {row}": (
            with_row(row, LLH[row] + [0.01, 0, 0], "time,lat,lon,alt", LLH),
            "1 of the rows",
        )
        for row in (0, 1, 4, 8)
    },
    "RTKLIB weeks": (
        "% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n"
        + table(
            "%  GPST,latitude(deg),longitude(deg),height(m)", SEA_LEVEL, joined([WEEK] * 9, TOW)
        ).replace(",", "  "),
        "",
    ),
    "NMEA": (nmea(), "1 of the rows in the NMEA log are left out (no fix)"),
    "NMEA checksum": (nmea().replace("113706.00", "113707.00", 1), "(damaged)"),
    "STK in km": (stk("DistanceUnit Kilometers\nTimeFormat GPSG", clock(18), STATES / 1e3), ""),
    "STK of date": (
        stk(
            "ScenarioEpoch 12 Sep 2025 11:36:36\nCoordinateSystem TrueOfDate",
            joined(TIMES_S - START_S),
            in_frame(true_equator_and_equinox_of_date),
        ),
        "",
    ),
    "Space-Track CSV": (f'NORAD_CAT_ID,TLE_LINE1,TLE_LINE2\n58023,"{LINE_1}","{LINE_2}"', ""),
    "wrapped JSON": (json.dumps({"count": 1, "member": [{"line1": LINE_1, "line2": LINE_2}]}), ""),
}


@pytest.mark.parametrize("form", LOGS)
def test_every_form_gives_the_orbit(form):
    text, warning = LOGS[form]
    orbit, said = read(text)
    position_m, velocity_m_s = misses(orbit, TIMES_S)
    assert (position_m < 1.5, velocity_m_s < 0.05) == (True, True)
    assert warning in said if warning else not said


def test_options_say_what_a_log_does_not_and_win_aloud():
    orbit, said = read(
        table(values=CELESTIAL, times=clock(18)), time_scale="GPS", frame=Frame.J2000
    )
    assert (misses(orbit, TIMES_S)[0] < 1, said) == (True, "")
    orbit, said = read(table(f"gps_time,{XYZ}"), time_scale="UTC")
    assert misses(orbit, TIMES_S)[0] < 1
    assert "--time-scale UTC replaces the file's own, GPS" in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# Made from GPS time and TAI\n# UTC time\n" + table(), "say which .* --time-scale"),
        (table(f"Time (UTC+2),{XYZ}", times=clock()), "local time"),
        (table(f"UT1,{XYZ}"), "'UT1' is unknown"),
        (table("time,lat,lon,alt", LLH * [1e7, 1e7, 1]), "decimal degrees"),
        (stk("CoordinateSystem B1950", clock()), "CoordinateSystem 'B1950'"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_what_cannot_be_known_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize("dated", [False, True])
def test_nmea_runs_through_midnight(dated):
    times_s = TIMES_S - START_S + 1_757_721_500
    times = [format_utc(round(time_s * 1e6)) for time_s in times_s]
    orbit, _ = read(nmea(times, dated), near_s=times_s[-1] + 100)
    assert [fix.time_us / 1e6 for fix in orbit.fixes] == times_s.tolist()


@pytest.mark.parametrize("in_gps", [False, True])
def test_a_row_in_the_leap_second_costs_only_itself(in_gps):
    utc = [
        "2016-12-31T23:59:58",
        "2016-12-31T23:59:59",
        "2016-12-31T23:59:60",
        "2017-01-01T00:00:00",
    ]
    gps = [f"2017-01-01T00:00:{second}" for second in (15, 16, 17, 18)]
    states = np.hstack(ORBIT.states(START_S + np.arange(4)))
    orbit, said = read(
        "# ITRF\n" + table(f"{'GPST' if in_gps else 'UTC'},{XYZ}", states, gps if in_gps else utc)
    )
    assert [fix.time_us // 10**6 - 1_483_228_800 for fix in orbit.fixes] == [-2, -1, 0]
    assert orbit.fixes[-1].position_ecef_m == tuple(states[-1, :3])
    assert "in a leap second" in said


def test_sp3_with_hour_24_and_velocities_in_metres():
    times_s = 1_757_721_600 + 60.0 * np.arange(-5, 1)
    text = "#cV2025  9 12 23 55  0.00000000\n%c L  cc UTC ccc\n"
    for minute, position_m, velocity_m_s in zip(
        range(1435, 1441), *ORBIT.states(times_s), strict=True
    ):
        text += f"*  2025  9 12 {minute // 60} {minute % 60:2}  0.00000000\n"
        for letter, values in (("P", position_m / 1e3), ("V", velocity_m_s)):
            text += f"{letter}L47" + "".join(f"{value:14.7f}" for value in values) + "\n"
    orbit, said = read(text)
    assert max(misses(orbit, times_s)) < 0.01
    assert "in m/s" in said


def test_past_the_end_of_the_earths_table_the_error_grows_aloud(tmp_path):
    lines = Path(astropy_iers_data.IERS_A_FILE).read_text().splitlines()
    (finals := tmp_path / "finals").write_text("\n".join(s for s in lines if s.startswith("24")))
    (log := tmp_path / "log.csv").write_text("# J2000\n" + table(values=CELESTIAL))
    assert read_orbit(log, near_s=START_S).sigma(START_S).cross_m == 10
    with pytest.warns(SeppWarning, match=r"to 2024-12-31 only.*--earth-orientation"):
        orbit = OrbitFile(log, hints=Hints(earth=read_earth_orientation(finals))).near(START_S)
    assert 5 < misses(orbit, TIMES_S[:1])[0] < orbit.sigma(START_S).cross_m < 100


RIGHT = nadir_quaternions()
INVERSE = RIGHT * [-1, -1, -1, 1]
FORWARD = unit(ORBIT.states(PASS_S)[1])


def aem(metadata, quaternions, times=TIMES):
    rows = table("", quaternions, times).replace(",", " ")
    return f"CCSDS_AEM_VERS = 1.0\nMETA_START\n{metadata}\nMETA_STOP\nDATA_START{rows}DATA_STOP\n"


def earth_fixed(quaternions):
    return (Rotation.from_matrix(gcrs_to_ecef(TIMES_S)) * Rotation.from_quat(quaternions)).as_quat()


def aem_xml():
    row = "<attitudeState><EPOCH>{0}</EPOCH><QC>{4}</QC>"
    row += "<Q1>{1}</Q1><Q2>{2}</Q2><Q3>{3}</Q3></attitudeState>"
    rows = "".join(row.format(t, *q) for t, q in zip(TIMES, RIGHT, strict=True))
    frames = "<REF_FRAME_A>ICRF</REF_FRAME_A><REF_FRAME_B>SC_BODY_1</REF_FRAME_B>"
    return f"<aem><segment><metadata>{frames}</metadata><data>{rows}</data></segment></aem>"


@pytest.mark.parametrize(
    "text",
    [
        table("time,QC,Q1,Q2,Q3", np.roll(RIGHT, 1, 1)),
        table("GPST,rw_1,rw_2,rw_3,rw_4,q_x,q_y,q_z,q_w", np.hstack([INVERSE, RIGHT]), clock(18)),
        aem("REF_FRAME_A = EME2000\nREF_FRAME_B = SC_BODY_1\nATTITUDE_DIR = B2A", INVERSE),
        aem("REF_FRAME_A = SC_BODY_1\nREF_FRAME_B = ICRF\nTIME_SYSTEM = TAI", INVERSE, clock(37)),
        aem(
            "REF_FRAME_A = ICRF\nREF_FRAME_B = SC_BODY\nQUATERNION_TYPE = FIRST",
            np.roll(RIGHT, 1, 1),
        ),
        aem_xml(),
        "# Frame: ITRF\n" + table("time,qx,qy,qz,qw", earth_fixed(RIGHT)),
    ],
    ids=["QC", "among wheels", "B2A", "body first", "scalar first", "XML", "Earth-fixed"],
)
def test_attitudes_that_state_their_convention(text):
    attitude = parse_attitude(text).attitude(ORBIT, PASS_S, "-z")
    assert np.allclose(attitude.baseline_ecef(PASS_S), FORWARD)


@pytest.mark.parametrize(
    ("header", "values", "name"),
    [
        ("time,q0,q1,q2,q3", RIGHT, "scalar-last"),
        ("time,q1,q2,q3,q4", np.roll(RIGHT, 1, 1), "scalar-first"),
        ("time,qx,qy,qz,qw", INVERSE, "scalar-last-inverse"),
        ("time,q0,q1,q2,q3", np.roll(INVERSE, 1, 1), "scalar-first-inverse"),
    ],
)
def test_the_only_convention_that_fits_is_taken_aloud(header, values, name):
    log = parse_attitude(table(header, values))
    with pytest.warns(SeppWarning, match=f"read as {name}, the only"):
        assert np.allclose(log.attitude(ORBIT, PASS_S, "-z").baseline_ecef(PASS_S), FORWARD)
    told = log.attitude(ORBIT, PASS_S, "-z", Convention.named(name))
    assert np.allclose(told.baseline_ecef(PASS_S), FORWARD)
    with pytest.warns(SeppWarning, match="check the attitude log's convention"):
        log.attitude(ORBIT, PASS_S, "-z", log.convention)


def test_quaternions_that_fit_in_no_convention_are_refused():
    # Half a turn about the array, so that the antennas face the sky.
    upward = RIGHT[:, [1, 0, 3, 2]] * [1, -1, 1, -1]
    with pytest.raises(InputError, match=r"no convention .* --quaternion"):
        parse_attitude(table("time,qx,qy,qz,qw", upward)).attitude(ORBIT, PASS_S, "+y")


def test_the_real_slewing_log_keeps_its_convention(outside_data):
    log = read_attitude(outside_data / "flight" / "ukf-attitude-excerpt.csv")
    orbit = read_orbit(outside_data / "flight" / "pretty_26146.tle")
    for axis in ("+y", "+z"):
        array = log.attitude(orbit, log.times_s, axis).baseline_ecef(log.times_s)
        assert np.allclose(array, log.axis_ecef(axis))
