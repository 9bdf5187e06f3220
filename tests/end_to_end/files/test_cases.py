"""Small files as other tools write them. All describe one pass over an emitter at a known place."""

import gzip
import json
import warnings

import numpy as np
import pytest

import sepp
from qdg.errors import InputError
from qdg.geodesy import distance_m
from qdg.io.orbit.reader import read_orbit
from sepp.loading import PlatformOptions, load_inputs
from sepp_ground.packet_file import PacketFile


@pytest.fixture(scope="module")
def cases(outside_data):
    return outside_data.parent / "cases"


def receiver_states(packets, **platform):
    """What the search is told of the satellite, which decides the fix, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        (observation,) = load_inputs(packets, PlatformOptions(**platform)).observations
    times_s = [bins.grid.start_us / 1e6 for bins in observation.acquisitions]
    return observation.receiver.at(times_s), "\n".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    ("name", "told", "warning"),
    [
        *((name, {}, "") for name in ("gpsg.csv", "gps_comment.csv", "head_GPST.csv", "llh.csv")),
        *((name, {}, "") for name in ("week_tow.csv", "prefixed.csv", "rtklib_utc.pos", "stk.e")),
        *((name, {}, "") for name in ("orbit.sp3.gz", "f14_7.sp3", "minute60.sp3")),
        ("two_times.csv", {}, "from 'time_utc', and not from 'reception_time'"),
        ("gps_then_utc.csv", {}, "from 'utc_time'"),
        ("gga.nmea", {}, "the recording's is taken"),
        ("nofix_zero.csv", {}, "2 of the rows in the navigation log are left out (no fix)"),
        ("satnogs_tle.json", {"orbit_sigma_m": 10}, ""),
        ("omm_float_id.csv", {"orbit_sigma_m": 10, "satellite": 58023}, ""),
        ("j2000_one.csv", {"orbit_frame": "j2000"}, ""),
    ],
)
def test_every_orbit_file_gives_the_same_orbit(cases, name, told, warning):
    right, _ = receiver_states(cases / "pass.tlm", orbit=cases / "nav.csv")
    ours, said = receiver_states(cases / "pass.tlm", orbit=cases / name, **told)
    # The inertial files were made without polar motion, which is 14 m here.
    assert np.abs(ours.position_ecef_m - right.position_ecef_m).max() < 20
    assert np.abs(ours.velocity_ecef_m_s - right.velocity_ecef_m_s).max() < 0.05
    assert warning in said if warning else not said


def test_a_log_in_gps_time_and_kiss_frames_give_the_fix(cases):
    (emitter,) = sepp.locate(cases / "pass.kss", orbit=cases / "gpsg.csv", height_m=0).emitters
    assert distance_m(68.2, 14.6, emitter.lat_deg, emitter.lon_deg) < 100


def test_one_states_frame_is_assumed_aloud(cases):
    assert "--orbit-frame" in receiver_states(cases / "pass.tlm", orbit=cases / "j2000_one.csv")[1]


@pytest.mark.parametrize(
    ("name", "cause"), [("nocksum.tle", "has no checksum"), ("novatel.log", "NovAtel .* export")]
)
def test_refusals_name_the_true_cause(cases, name, cause):
    with pytest.raises(InputError, match=cause):
        read_orbit(cases / name)


@pytest.mark.filterwarnings("error")
def test_an_orbit_runs_through_a_leap_second(cases):
    orbit = read_orbit(cases / "leap.csv")
    before_m, after_m = orbit.states(1_483_228_800 + np.array([-0.5, 0.5]))[0]
    assert len(orbit.fixes) == 25
    assert np.linalg.norm(after_m - before_m) == pytest.approx(2 * 7671, abs=5)


@pytest.mark.parametrize(
    ("name", "warning"),
    [("att.aem", ""), ("att_zero_row.csv", "left out"), ("att_q0123_last.csv", "as scalar-last")],
)
def test_every_attitude_file_gives_the_same_array(cases, name, warning):
    told = {"packets": cases / "noise.tlm", "orbit": cases / "nav.csv", "array_axis": "+z"}
    right, unsaid = receiver_states(attitude=cases / "att.csv", **told)
    ours, said = receiver_states(attitude=cases / name, **told)
    assert np.abs(ours.baseline_ecef_m - right.baseline_ecef_m).max() < 1e-6
    assert (unsaid, warning in said if warning else not said) == ("", True)


AX25 = bytes(c << 1 for c in b"CQ    0OE6XUG") + b"\x61\x03\xf0"


def kiss(frame, command=b"\0"):
    return (
        b"\xc0"
        + command
        + frame.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
        + b"\xc0"
    )


EXPORTS = {
    "spaced hex": lambda packets: "\r\n".join(p.hex(" ").upper() for p in packets).encode("utf-16"),
    "byte lists": lambda packets: "\n".join(
        ", ".join(f"{b:#04x}" for b in p) for p in packets
    ).encode(),
    "SatNOGS": lambda packets: "".join(
        f"2025-09-12 11:50:00|{(AX25 + p).hex()}\n" for p in packets
    ).encode(),
    "CSV": lambda packets: "".join(
        ["time,frame\n", *(f"1757677800,{p.hex()}\n" for p in packets)]
    ).encode(),
    "KISS with AX.25": lambda packets: b"".join(
        kiss(bytes(8), b"\x09") + kiss(AX25 + p) for p in packets
    ),
    "gzip": lambda packets: gzip.compress(b"".join(packets)),
    "gzipped KISS": lambda packets: gzip.compress(b"".join(map(kiss, packets))),
}


@pytest.mark.parametrize("form", ["pass.kss", "pass.hex", *EXPORTS])
def test_every_export_gives_the_same_packets(cases, tmp_path, form):
    packets, path = PacketFile.read(cases / "pass.tlm").packets, cases / form
    if form in EXPORTS:
        (path := tmp_path / "export").write_bytes(EXPORTS[form](packets))
    read = PacketFile.read(path)
    assert (read.packets, read.flaws) == (packets, [])


def test_a_damaged_hex_line_costs_only_its_packet(cases, tmp_path):
    packets = PacketFile.read(cases / "pass.tlm").packets
    lines = [packet.hex()[: -1 if number == 1 else None] for number, packet in enumerate(packets)]
    (path := tmp_path / "export.txt").write_text("\n".join(lines))
    read = PacketFile.read(path)
    assert (read.packets, len(read.flaws)) == ([packets[0], *packets[2:]], 1)


def test_inspect_explains_orbits_and_attitudes(run_sepp, cases, outside_data):
    def found(path):
        return json.loads(run_sepp("inspect", path, "--json").out)

    log = found(cases / "gpsg.csv")
    told = [log[key] for key in ("type", "frame", "time_scale", "first", "rows")]
    assert told == ["orbit", "ITRF", "GPS", "2025-09-12T11:35:36Z", 19]
    assert log["columns"]["time"] == ["Time (GPSG)"]
    assert found(cases / "nofix_zero.csv")["left_out"] == [
        {"cause": "no fix", "count": 2, "first_line": 2}
    ]
    assert found(cases / "stk.e")["frame"] == "J2000"
    assert found(cases / "gga.nmea")["assumed"] == ["date"]
    assert len(found(outside_data / "orbits" / "minimal.sp3d")["satellites"]) == 116
    attitude = run_sepp("inspect", cases / "att_zero_row.csv").out
    assert all(part in attitude for part in ("qx, qy, qz, qw", "J2000, assumed", "1: no attitude"))
