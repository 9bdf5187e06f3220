import json

import numpy as np
import pytest
import sigmf

from qdg.geodesy import distance_m
from sepp import cli
from sepp.paper import Subject, bound

BLEIK = 69.2852899, 16.0013001
AIM = ["--at", "69.2852899,16.0013001", "--carrier", "1176.45811MHz", "--height", "40"]
SMALL = ["--radius", "5km", "--step", "500"]
PNG = b"\x89PNG"


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    changes = ["plan.count=9", "plan.period_s=27", "oscillator.wander_hz=0"]
    changes += ["antennas.pointing_error_deg=0", "navigation.attitude_deg=0"]
    recording = str(folder / "recording")
    cli.run(["simulate", "bleik-narrow", "--out", recording, *(f"--set={c}" for c in changes)])
    for kind in "cross", "pair":
        cli.run(["compress", recording, "--kind", kind, "--out", str(folder / kind)])
    return folder


@pytest.fixture
def result_of(run_sepp):
    def run(*arguments):
        result = run_sepp(*arguments, "--json")
        assert result.code == 0, result.err
        return json.loads(result.out)

    return run


def miss_m(place):
    return distance_m(*BLEIK, place["lat_deg"], place["lon_deg"])


def test_a_map_aims_itself_by_the_blind_search(inputs, result_of, tmp_path):
    found = result_of("map", inputs / "cross", "--height", "40", *SMALL, "--out", tmp_path)
    assert miss_m(found["peak"]) < 100
    assert json.loads((tmp_path / "map.json").read_text()) == found
    assert (tmp_path / "map.png").read_bytes().startswith(PNG)
    with np.load(tmp_path / "map.npz") as cells:
        assert cells["version"] == 1
        assert cells["lat_deg"].flat[np.nanargmax(cells["snr"])] == found["peak"]["lat_deg"]


@pytest.mark.parametrize(
    ("name", "options", "equations"),
    [
        ("recording", [*SMALL, "--single-antenna"], "(19)"),
        ("pair", [*SMALL, "--span", "100", "--beamwidth", "90"], "(15)"),
        ("recording", ["--direct", "--radius", "40km", "--step", "10km"], "(14)"),
    ],
)
def test_each_kind_of_map_peaks_at_the_jammer(inputs, result_of, name, options, equations):
    found = result_of("map", inputs / name, *AIM, *options)
    assert equations in found["equations"] and miss_m(found["peak"]) < 1


def test_a_map_says_when_its_peak_is_doubtful_or_absent(inputs, run_sepp):
    beside = run_sepp("map", inputs / "cross", *AIM, *SMALL, "--at", "69.25,16.12")
    assert "on the grid's rim" in beside.err
    empty = run_sepp("map", inputs / "cross", *AIM, *SMALL, "--carrier", "1176.40MHz")
    assert (empty.code, "none stands above the noise" in empty.out) == (0, True)


def test_the_bound_is_the_same_from_the_command_and_from_python(inputs, result_of, tmp_path):
    options = ["--height-sigma", "300", "--step", "100km", "--out", tmp_path]
    found = result_of("bound", inputs / "cross", *AIM, *options)
    subject = Subject(inputs / "cross", BLEIK, 1176.45811e6, height_m=40)
    assert found["cep_m"] == pytest.approx(bound(subject, height_sigma_m=300).bound.cep_m)
    with np.load(tmp_path / "bound.npz") as cells:
        at_centre_m = cells["semi_major_m"][10, 10]
    assert at_centre_m == pytest.approx(found["ellipse95"]["semi_major_m"])
    assert (tmp_path / "bound.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("name", ["recording", "pair"])
def test_a_null_writes_packets_and_samples_without_the_jammer(inputs, result_of, tmp_path, name):
    found = result_of("cancel", inputs / name, *AIM, "--how", "null", "--out", tmp_path)
    assert found["phase_offset_deg"] == pytest.approx(148.1, abs=0.5)
    assert found["band_change_db"] < -30
    recordings = sorted((tmp_path / "iq").glob("*.sigmf-meta"))
    assert len(recordings) == 9
    assert sigmf.fromfile(str(recordings[0])).read_samples().ndim == 1
    before = result_of("map", inputs / "pair", *AIM, *SMALL, "--single-antenna")["peak"]
    after = result_of("map", tmp_path / "bins.tlm", *AIM, *SMALL)["peak"]
    assert after is None or after["snr_db"] < before["snr_db"] - 25


def test_isolated_samples_still_place_the_jammer(inputs, result_of, tmp_path):
    result_of("cancel", inputs / "recording", *AIM, "--how", "isolate", "--out", tmp_path)
    assert miss_m(result_of("map", tmp_path / "iq", *AIM, *SMALL)["peak"]) < 1


def test_another_runs_samples_in_the_folder_are_named(inputs, run_sepp, tmp_path):
    (tmp_path / "iq").mkdir()
    (tmp_path / "iq" / "earlier.sigmf-meta").touch()
    done = run_sepp("cancel", inputs / "pair", *AIM, "--out", tmp_path, "--force")
    assert "earlier.sigmf-meta is not from this run" in done.err and done.code == 0


def test_a_masked_cross_product_has_no_emitter_and_no_samples(
    inputs, run_sepp, result_of, tmp_path
):
    masked = run_sepp("cancel", inputs / "cross", "--out", tmp_path)
    assert "none left in that band" in masked.out and "no SigMF" in masked.err
    assert result_of("locate", tmp_path / "bins.tlm")["emitters"] == []
    assert "give both --at and --carrier" in run_sepp("map", tmp_path / "bins.tlm").err
    assert "--force" in run_sepp("cancel", inputs / "cross", "--out", tmp_path).err


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["map", "--direct"], "give a recording"),
        (["map", "--direct", "--span", "1kHz"], "drop --direct"),
        (["map", "--single-antenna"], "--kind pair"),
        (["map", "--step", "1"], "a step of at least 40 m"),
        (["map", "--radius", "-3km"], "make no grid"),
        (["map", "--sweep", "all"], "choose from best, sum"),
        (["map", "--at", "116,69"], "latitude"),
        (["map", "--carrier", "1176.45"], "such as 1176.45MHz"),
        (["map", "--carrier", "1575.42MHz"], "was not received"),
        (["bound", "--at", "-69,16"], "within the satellite's view"),
        (["bound", "--height-sigma", "-1"], "0 or more"),
        (["cancel", "--how", "null"], "--kind pair"),
        (["cancel", "--how", "notch"], "choose from mask"),
        (["cancel", "--bandwidth", "0"], "positive bandwidth"),
    ],
    ids=str,
)
def test_bad_options_say_what_to_do(inputs, run_sepp, arguments, remedy):
    result = run_sepp(arguments[0], inputs / "cross", *AIM, *arguments[1:])
    assert (result.code, result.out) == (2, "") and remedy in result.err
