import json
import pickle

import numpy as np
import pytest
from sgp4.api import Satrec
from sgp4.exporter import export_omm
from skyfield.api import EarthSatellite
from skyfield.framelib import itrs
from skyfield.sgp4lib import TEME

from qdg.errors import InputError, SeppWarning
from qdg.geodesy import elevation_deg, to_ecef_m
from qdg.io.orbit.entry import Hints
from qdg.io.orbit.reader import read_orbit
from qdg.io.orbit.sp3 import parse_tracks
from qdg.io.text.decoding import read_text
from qdg.orbits.frames import Frame
from qdg.utc import format_utc, parse_utc_us
from tests.qdg.orbits.pretty import (
    LINE_1,
    LINE_2,
    ORBIT,
    PASS_S,
    START_S,
    misses,
    skyfield_at,
    timescale,
    with_checksum,
)

pytestmark = pytest.mark.filterwarnings("error::qdg.errors.SeppWarning")

TLE = f"{LINE_1}\n{LINE_2}\n"
OMM = export_omm(Satrec.twoline2rv(LINE_1, LINE_2), "PRETTY")
GRID_S = START_S + np.arange(-300.0, 601, 60)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", **choice):
        (path := tmp_path / "orbit.txt").write_bytes(text.encode(encoding))
        return read_orbit(path, **choice)

    return read


def changed(old, new):
    return "".join(with_checksum(line.replace(old, new)) + "\n" for line in (LINE_1, LINE_2))


def seconds(text):
    return np.array([parse_utc_us(text) / 1e6])


@pytest.mark.parametrize(
    "text",
    [
        TLE,
        f"PRETTY\n{TLE}",
        f"\ufeff# From CelesTrak\n\n0 PRETTY\n\n  {LINE_1}  \r\n\r\n\t{LINE_2}",
        TLE.replace(" ", "\u00a0"),
        TLE.lower(),
        f"{' '.join(LINE_1.split())}\n{' '.join(LINE_2.split())}",
        TLE.replace(" ", "\t"),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_tle_as_pasted(read, text, encoding):
    assert read(text, encoding).lines == (LINE_1, LINE_2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"PRETTY\n{TLE.replace('340.3912', '341.3912')}", "line 3: the checksum"),
        (" ".join(LINE_1.replace("240.", "241.").split()) + f"\n{LINE_2}", "line 1: the checksum"),
        (TLE[:-9], "line 2: .* 69 columns"),
        (f"PRETTY\n{LINE_1}\n", "line 2: .* lacks"),
        (f"{LINE_1}\n{with_checksum(LINE_2.replace('58023', '58024'))}", "two satellites"),
        ("No GP data found", "holds no orbit"),
    ],
)
def test_broken_tles(read, text, cause):
    with pytest.raises(InputError, match=rf"orbit\.txt.*{cause}"):
        read(text)


@pytest.mark.parametrize("wanted", ["A0001", "a0001", 100001, "newsat 1", "new"])
def test_alpha_5_by_number_or_name(read, wanted):
    catalogue = f"ISS\n{changed('58023', '25544')}NEWSAT 1\n{changed('58023', 'A0001')}"
    orbit = read(catalogue, satellite=wanted)
    assert orbit.lines[0].startswith("1 A0001U")
    assert misses(orbit) == (0, 0)


def test_a_catalogue_asks_which_satellite(read):
    catalogue = f"SAT A\n{changed('58023', '00005')}SAT B\n{changed('58023', '25544')}"
    with pytest.raises(InputError, match=r"SAT A \(5\), SAT B \(25544\)\. Choose .* --satellite"):
        read(catalogue)
    with pytest.raises(InputError, match=r"Did you mean SAT B"):
        read(catalogue, satellite="satt b")
    with pytest.warns(SeppWarning, match="PRETTY is used"):
        assert read(catalogue + TLE).lines[0] == LINE_1


def test_the_nearest_epoch_is_chosen_and_others_flaws_do_not_matter(read):
    broken = changed("58023", "25544").replace("97.5", "97.6")
    history = broken + changed("25240.", "25200.") + TLE + changed("25240.", "25300.")
    assert read(history, near_s=START_S, satellite=58023).lines[0] == LINE_1
    assert " 25300." in read(history, satellite=58023).lines[0]


@pytest.mark.parametrize(
    "text",
    [
        json.dumps([OMM]),
        json.dumps({k.lower(): str(v) for k, v in OMM.items()} | {"epoch": OMM["EPOCH"] + "Z"}),
        ",".join(OMM) + "\n" + ",".join(map(str, OMM.values())),
        "Elements\n\n" + ";".join(OMM) + "\n" + ";".join(map(str, OMM.values())).replace(".", ","),
        "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v} [unit]\n" for k, v in OMM.items()),
        "<ndm><omm><body><segment>"
        + "".join(f"<{key}>{value}</{key}>" for key, value in OMM.items())
        + "</segment></body></omm></ndm>",
    ],
    ids=["json", "json of strings", "csv", "csv with decimal commas", "kvn", "xml"],
)
def test_omm_gives_the_orbit_of_its_tle(read, text):
    orbit = pickle.loads(pickle.dumps(read(text, satellite="pretty")))
    assert misses(orbit)[0] < 0.1
    assert orbit.sigma(START_S).along_m == pytest.approx(ORBIT.sigma(START_S).along_m)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ECCENTRICITY": 1.5}, "not physical"),
        ({"MEAN_ELEMENT_THEORY": "DSST"}, "only SGP4"),
        ({"MEAN_MOTION": None}, "no MEAN_MOTION"),
        ({"EPOCH": "2025-08-28 03:42"}, "no seconds"),
    ],
)
def test_broken_omm(read, change, cause):
    with pytest.raises(InputError, match=f"object 1: .*{cause}"):
        read(json.dumps(OMM | change))


def oem_rows(frame, times_s, ahead_s=0):
    at = skyfield_at(times_s)
    frames = {"ITRF2014": itrs, "TEME": TEME}
    position, velocity = (
        at.frame_xyz_and_velocity(frames[frame]) if frame in frames else (at.position, at.velocity)
    )
    states = np.vstack([position.km, velocity.km_per_s]).T
    return [
        [format_utc(round(1e6 * (t + ahead_s)))[:-1], *map(str, s)]
        for t, s in zip(times_s, states, strict=True)
    ]


def oem(frame="EME2000", scale="UTC", segments=(GRID_S,), ahead_s=0, label=None):
    text = "CCSDS_OEM_VERS = 2.0\nCOMMENT A test\n"
    for times_s in segments:
        text += f"META_START\nOBJECT_NAME = PRETTY\nREF_FRAME = {label or frame}\n"
        text += f"CENTER_NAME = EARTH\nTIME_SYSTEM = {scale}\nMETA_STOP\n\n"
        text += "".join(" ".join(row) + "\n" for row in oem_rows(frame, times_s, ahead_s))
        text += "COVARIANCE_START\nEPOCH = 2025-09-12T11:00:00\n1.0\n0.0 1.0\nCOVARIANCE_STOP\n"
    return text


@pytest.mark.parametrize(
    "how",
    [
        {},
        {"frame": "ITRF2014", "scale": "GPS", "ahead_s": 18},
        {"frame": "TEME", "scale": "TAI", "ahead_s": 37},
        {"segments": (GRID_S[:8], GRID_S[7:])},
        {"segments": (GRID_S[5:10:2],)},
    ],
    ids=["celestial", "Earth-fixed", "TEME", "two segments", "three states"],
)
def test_oem(read, how):
    position_m, velocity_m_s = misses(read(oem(**how)))
    assert position_m < 1
    assert velocity_m_s < 0.01


def test_oem_as_xml(read):
    tags = ["EPOCH", "X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
    states = "".join(
        "<stateVector>" + "".join(map("<{0}>{1}</{0}>".format, tags, row)) + "</stateVector>"
        for row in oem_rows("GCRF", GRID_S)
    )
    metadata = "<metadata><REF_FRAME>GCRF</REF_FRAME><TIME_SYSTEM>UTC</TIME_SYSTEM></metadata>"
    text = f"<oem><body><segment>{metadata}<data>{states}</data></segment></body></oem>"
    assert misses(read(text))[0] < 1


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"segments": (GRID_S - 3600,)}, "does not cover 2025-09-12T11:36:36Z"),
        ({"segments": (np.append(GRID_S - 9000, GRID_S + 9000),)}, "gap"),
        ({"label": "RTN"}, "REF_FRAME 'RTN'"),
        ({"scale": "MET"}, "time system 'MET'"),
    ],
)
def test_oem_that_cannot_serve(read, how, cause):
    with pytest.raises(InputError, match=cause):
        read(oem(**how)).states(PASS_S)


def test_oem_in_metres_is_not_physical(read):
    rows = [
        [time, *(f"{1e3 * float(v)}" for v in rest)] for time, *rest in oem_rows("ICRF", GRID_S)
    ]
    text = oem().partition("\n\n")[0] + "\n" + "\n".join(map(" ".join, rows))
    with pytest.raises(InputError, match="is no orbit: check the units"):
        read(text).states(PASS_S)


@pytest.mark.parametrize("with_velocity", [False, True])
def test_sp3_in_gps_time(read, with_velocity):
    text = "#dP2025  9 12 11 31 54.00000000      16 ORBIT IGS20 FIT TEST\n%c L  cc GPS ccc\n"
    for time_s, position_m, velocity_m_s in zip(GRID_S, *ORBIT.states(GRID_S), strict=True):
        hour, minute, second = format_utc(round(time_s + 18) * 10**6)[11:-1].split(":")
        text += f"*  2025  9 12 {hour} {minute} {second}.00000000\n"
        unknown = time_s == GRID_S[2]
        text += "PL51" + "".join(f"{0 if unknown else v / 1e3:14.6f}" for v in position_m) + "\n"
        if with_velocity:
            text += "VL51" + "".join(f"{v * 10:14.6f}" for v in velocity_m_s) + " 999999.999999\n"
    position_m, velocity_m_s = misses(read(text + "EOF\n"))
    assert position_m < 0.05
    assert velocity_m_s < 0.02
    with pytest.warns(SeppWarning, match="--orbit-frame J2000 is unused"):
        read(text, hints=Hints(frame=Frame.J2000))


def test_the_real_tle_peaks_over_bleik(outside_data):
    times_s = seconds("2025-09-12T11:38:00") + np.arange(60)
    position_m, _ = read_orbit(outside_data / "pretty.tle").states(times_s)
    elevations = elevation_deg(to_ecef_m(69.2852899, 16.0013001, 40), position_m)
    assert (elevations.argmax(), round(elevations.max(), 2)) == (33, 49.96)


def test_the_real_omm_samples_agree_with_skyfield(outside_data):
    folder, scale = outside_data / "orbits", timescale()
    for record in json.loads((folder / "education.json").read_text()):
        ours = read_orbit(folder / "education.json", satellite=record["NORAD_CAT_ID"])
        theirs = EarthSatellite.from_omm(scale, record).at(scale.utc(2026, 4, 27)).frame_xyz(itrs)
        assert ours.states(seconds("2026-04-27"))[0][0] == pytest.approx(theirs.m, abs=0.1)
    kvn, xml = (
        read_orbit(folder / f"32275.{s}").states(seconds("2026-07-21"))[0] for s in ("omm", "xml")
    )
    assert np.array_equal(kvn, xml)
    assert np.linalg.norm(kvn) == pytest.approx(25_510e3, rel=1e-3)


def test_the_real_oem_predicts_a_state_that_is_withheld(outside_data, read):
    lines = (outside_data / "orbits" / "LEO_60s.oem").read_text().splitlines()
    (withheld,) = (line for line in lines if line.startswith("2020-06-01T12:10:00"))
    lines.remove(withheld)
    time, *state_km = withheld.split()
    rotation = itrs.rotation_at(timescale().utc(2020, 6, 1, 12, 10))
    expected_m = rotation @ np.array(state_km[:3], dtype=float) * 1e3
    assert read("\n".join(lines)).states(seconds(time))[0][0] == pytest.approx(expected_m, abs=0.5)


def test_the_real_sp3_reads_but_one_epoch_makes_no_orbit(outside_data):
    path = outside_data / "orbits" / "minimal.sp3d"
    tracks = parse_tracks(read_text(path))
    arc = tracks["C01"].arc()
    assert len(tracks) == 116
    assert arc.times_s == seconds("2020-01-23T23:59:42Z")
    assert arc.position_m[0] == pytest.approx([-32_326_678.246, 27_059_067.017, -943_313.529])
    with pytest.raises(InputError, match="1 of the 6 epochs"):
        read_orbit(path, satellite="c01")
