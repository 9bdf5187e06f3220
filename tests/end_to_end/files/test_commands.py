"""Navigation data, several inputs, and what the commands refuse."""

import json
import shutil

import numpy as np
import pytest

from qdg.geodesy import distance_m
from qdg.io.iq.recording import RecordingOptions, open_recording
from qdg.io.orbit.navigation_csv import read_navigation_csv
from qdg.utc import format_utc
from sepp.loading import PlatformOptions
from sepp.studies.campaign.plan import Recorded, Run
from tests.end_to_end.files.conftest import BLEIK
from tests.qdg.orbits.pretty import LINE_1, LINE_2, gcrs_to_ecef, with_checksum

# The same orbit turned 25° east, so that it passes Bleik on the other side at the same time.
EASTERN = f"{LINE_1}\n{with_checksum(LINE_2.replace('315.0557', '340.0557'))}"


def area(fix):
    return fix.emitter["ellipse95"]["semi_major_m"] * fix.emitter["ellipse95"]["semi_minor_m"]


def test_navigation_travels_from_the_folder_through_the_packets(
    run_sepp, locate, simulated, tmp_path
):
    direct = locate(simulated())
    done = run_sepp(
        "compress", simulated(), "--budget", "20kB", "--out", tmp_path / "a.tlm", "--json"
    )
    assert json.loads(done.out)["has_navigation"]
    packed = locate(tmp_path)
    assert "warning" not in direct.err + packed.err
    assert direct.miss_m < direct.emitter["ellipse95_steady"]["semi_major_m"] < 1500
    assert packed.miss_m == pytest.approx(direct.miss_m, abs=50)


def test_two_satellites_at_one_time_both_count(locate, simulated, packets):
    short = {"plan__count": 9, "plan__period_s": 27}
    eastern = short | {"satellite__tle": EASTERN, "seed": 5}
    folders, files = ((make(**short), make(**eastern)) for make in (simulated, packets))
    orbits = [part for folder in folders for part in ("--orbit", folder / "navigation.csv")]
    one = locate(files[0])
    for both in (locate(*folders), locate(*files, *orbits)):
        assert (both.result["passes"], both.result["acquisitions"]) == (2, 18)
        assert both.emitter["mirror"] is None
        assert area(both) < area(one) / 1.5


def test_two_passes_give_one_tighter_fix(locate, simulated, packets):
    morning = simulated(plan__pass_near="2025-09-12T10:04:00Z")
    one, both = locate(packets()), locate(morning, packets())
    assert (both.result["passes"], both.emitter["mirror"]) == (2, None)
    assert both.miss_m < both.emitter["ellipse95"]["semi_major_m"]
    assert area(both) < area(one) / 1.5


def test_a_reference_and_the_baseline_reach_the_search(locate, simulated):
    known = {"lat_deg": 70.5, "lon_deg": 22, "height_m": 100, "cn0_dbhz": 48}
    folder = simulated(emitters__1=known | {"carrier_hz": 1176.47e6}, antennas__baseline_m=0.3)
    plain = locate(folder)
    assert "check --baseline" in plain.err
    told = locate(folder, "--baseline", "30cm", "--reference", "70.5N,22E,100,1176.47MHz")
    assert "warning" not in told.err
    before, after = (fix.result["emitters"][0] for fix in (plain, told))
    reach_m = after["ellipse95_steady"]["semi_major_m"]
    assert distance_m(*BLEIK, after["lat_deg"], after["lon_deg"]) < reach_m
    assert reach_m < before["ellipse95_steady"]["semi_major_m"] / 3
    assert after["carrier_hz"] == pytest.approx(1176.45e6, abs=5)


def test_a_tile_gives_the_height_or_a_warning(run_sepp, reference_packets, exact_orbit, tmp_path):
    def with_tile(name):
        np.full((1201, 1201), 100, ">i2").tofile(path := tmp_path / name)
        return run_sepp("locate", reference_packets, *exact_orbit, "--terrain", path, "--json")

    here, elsewhere = with_tile("N69E016.hgt"), with_tile("N10E016.hgt")
    # The geoid lies 36 m above the ellipsoid there.
    assert json.loads(here.out)["emitters"][0]["height_m"] == pytest.approx(136, abs=5)
    assert "warning" not in here.err
    assert "--terrain has no height at 69.28" in elsewhere.err


def test_the_harmonics_of_two_bit_samples_are_no_emitters(locate, simulated):
    fix = locate(simulated(), "--bits", "2")
    assert fix.miss_m < fix.emitter["ellipse95_steady"]["semi_major_m"] < 1500


def test_one_pass_under_two_orbit_files_counts_once(locate, simulated, tmp_path):
    (tle := tmp_path / "pretty.tle").write_text(f"{LINE_1}\n{LINE_2}")
    orbits = "--orbit", simulated() / "navigation.csv", "--orbit", tle, "--orbit-sigma", "10"
    assert locate(simulated(), simulated(), *orbits).result["acquisitions"] == 27


def test_an_attitude_log_replaces_the_logged_direction(locate, simulated, packets, tmp_path):
    log = read_navigation_csv(simulated() / "navigation.csv")
    to_ecef = gcrs_to_ecef(np.array([fix.time_us / 1e6 for fix in log.fixes]))
    rows = ["time,qx,qy,qz,qw"]
    for fix, rotation, baseline in zip(log.fixes, to_ecef, log.baselines, strict=True):
        # The shortest turn that takes the body's z axis to the baseline.
        x, y, z = rotation.T @ baseline
        quaternion = np.array([-y, x, 0, 1 + z]) / np.sqrt(2 + 2 * z)
        rows.append(",".join([format_utc(fix.time_us), *map(str, quaternion)]))
    (path := tmp_path / "attitude.csv").write_text("\n".join(rows))
    right = locate(packets(), "--attitude", path, "--array-axis", "+z")
    assert right.miss_m == pytest.approx(locate(packets()).miss_m, abs=5)
    assert "--swap-antennas" in locate(packets(), "--attitude", path, "--array-axis", "-z").err


def test_every_compression_setting_reaches_the_product(run_sepp, simulated, tmp_path):
    first = open_recording(simulated()).captures[0].source.path

    def product(*settings):
        assert (
            run_sepp("compress", first, "--out", tmp_path / "a.tlm", "--force", *settings).code == 0
        )
        (found,) = json.loads(run_sepp("inspect", tmp_path / "a.tlm", "--json").out)["products"]
        return found | {"data": (tmp_path / "a.tlm").read_bytes()}

    usual = product()
    chosen = product(
        "--kind", "PAIR", "--fft-size", "4096", "--max-bins", "50", "--product-id", "9"
    )
    assert [chosen[k] for k in ("kinds", "fft_size", "bins", "product_id")] == [
        ["pair"],
        [4096],
        50,
        9,
    ]
    assert product("--pfa", "0.05")["bins"] > 2 * usual["bins"]
    assert product()["data"] == usual["data"]
    assert (
        product("--bits", "2")["data"] != usual["data"] != product("--noise", "histogram")["data"]
    )


def test_inspect_finds_clipping_and_a_dead_channel(run_sepp, tmp_path):
    noise = np.random.default_rng(1).normal(0, 1024, (50_000, 2, 2)) * [[1], [0]]
    path = tmp_path / "sdr_20250912_113636_1176450000_78125_12.cs16"
    noise.clip(-2048, 2047).astype("<i2").tofile(path)
    channels = json.loads(run_sepp("inspect", path, "--json").out)["channels"]
    assert [c["clipped_fraction"] for c in channels] == pytest.approx([0.0455, 0], abs=0.003)
    out = run_sepp("inspect", path).out
    assert "Channel 0 clips" in out
    assert "Channel 1 never changes" in out


def test_no_output_is_overwritten_unasked(
    run_sepp, reference, reference_packets, exact_orbit, tmp_path
):
    (out := tmp_path / "fixes.json").write_text("mine")
    own = shutil.copy(next(reference.iterdir()), tmp_path)
    for arguments, cause in (
        (("compress", reference, "--out", out), "--force"),
        (("locate", reference_packets, *exact_orbit, "--out", tmp_path), "--force"),
        (("compress", own, "--out", own, "--force"), "part of the recording"),
    ):
        refused = run_sepp(*arguments)
        assert (refused.code, cause in refused.err) == (2, True)
    assert out.read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("locate RECORDING", "add --orbit FILE"),
        ("locate PACKETS", "add --orbit FILE"),
        ("locate absent --orbit TLE", "absent: no such file"),
        ("locate TLE --orbit TLE", "no recording of a known kind"),
        ("locate PACKETS --orbit PACKETS", "binary data"),
        ("locate RECORDING --orbit OEM", "LEO_60s.oem: the ephemeris does not cover 2025-09-12"),
        ("locate PACKETS --orbit LATE", "pretty_26146.tle: the orbital elements are from 2026"),
        ("locate PACKETS --orbit TLE --orbit TLE", "2 times for 1 input"),
        ("locate PACKETS --orbit TLE --satellite iss", "no satellite 'iss'"),
        ("locate PACKETS --orbit TLE --orbit-sigma -1", "--orbit-sigma is -1"),
        ("locate PACKETS --orbit TLE --height nan", "--height: 'nan'"),
        ("locate PACKETS --orbit TLE --height 40 --terrain TLE", "drop one"),
        ("locate PACKETS --orbit TLE --baseline 105", "such as 105mm"),
        ("locate PACKETS --orbit TLE --carrier 1176.45", "--carrier, in hertz"),
        ("locate PACKETS --orbit TLE --reference 69,16", "LAT,LON,HEIGHT[,CARRIER]"),
        ("locate PACKETS --orbit TLE --region 96,16,5km", "latitude of --region"),
        ("locate PACKETS --orbit TLE --false-alarm-rate 0", "--false-alarm-rate is 0"),
        ("locate PACKETS --orbit TLE --region 16E,69N,5km", "--region: '16E'"),
        ("locate PACKETS --orbit TLE --start 2025-09-12T11:36:45", "state their own times"),
        ("compress RECORDING --out OUT --budget 10", "at least"),
        ("compress RECORDING --out OUT --fft-size 1000", "power of two"),
        ("compress RECORDING --out OUT --format wav", "--format 'wav' is unknown"),
        ("compress PACKETS --out OUT", "is a packet file"),
        ("locate PACKETS --orbit TLE --time-scale moon", "choose from utc, gps"),
        ("locate PACKETS --time-scale gps", "add --orbit FILE"),
        ("locate PACKETS --orbit TLE --earth-orientation TLE", "finals2000A.all"),
        ("inspect RECORDING --start yesterday", "--start: 'yesterday'"),
    ],
)
def test_refusals(run_sepp, outside_data, reference, reference_packets, tmp_path, line, cause):
    paths = {
        "RECORDING": reference,
        "PACKETS": reference_packets,
        "TLE": outside_data / "pretty.tle",
        "LATE": outside_data / "flight" / "pretty_26146.tle",
        "OEM": outside_data / "orbits" / "LEO_60s.oem",
        "OUT": tmp_path / "a.tlm",
    }
    refused = run_sepp(*(paths.get(word, word) for word in line.split()))
    assert (refused.code, refused.out) == (2, "")
    assert cause in refused.err
    assert not any(tmp_path.iterdir())


def test_a_campaign_of_release_0_1_0_keeps_its_keys(tmp_path):
    (path := tmp_path / "a.tlm").write_bytes(b"abc")

    def key(platform):
        return Run({}, "a", Recorded(path, platform, RecordingOptions()), {}, None).key

    assert key(PlatformOptions()) == "67e900912df972f5d1561d81"
    assert key(PlatformOptions()) != key(PlatformOptions(time_scale="gps"))
