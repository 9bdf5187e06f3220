"""Every example script, through a real payload process, on the narrow-band scenario."""

import json
from pathlib import Path

import pytest

import sepp
from qdg.geodesy import distance_m
from sepp.operations.demo import demo_script
from sepp_ground.wording import length

EXAMPLES = Path(__file__).parents[2] / "examples"
BLEIK = (69.2852899, 16.0013001)
NARROW = ("--scenario", "bleik-narrow")
WITH_OWN_TESTS = {"nominal-pass", "lossy-link", "onboard-fix", "pair"}
ONLY_INCLUDED = {"capture-bleik"}


@pytest.fixture
def fly(run_sepp):
    def result_of(name, *options):
        result = run_sepp("run", EXAMPLES / f"{name}.sepp", *NARROW, "--json", *options)
        assert result.code == 0, result.err
        assert "warning:" not in result.err
        return json.loads(result.out), result.err

    return result_of


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in EXAMPLES.glob("*.sepp")} - WITH_OWN_TESTS - ONLY_INCLUDED)
)
def test_an_example_passes_its_own_checks(fly, name):
    _, log = fly(name)
    assert log.count(" check ") == (EXAMPLES / f"{name}.sepp").read_text().count("\ncheck ") > 0


def test_the_demo_is_the_nominal_pass(run_sepp, tmp_path):
    lines = (EXAMPLES / "nominal-pass.sepp").read_text().splitlines(keepends=True)
    uncommented = "".join(line for line in lines if not line.startswith("#"))
    assert demo_script(sepp.load_scenario("bleik")) == uncommented
    result = run_sepp("demo", *NARROW, "--out", tmp_path)
    assert result.code == 0, result.err
    fixes = json.loads((tmp_path / "fixes.json").read_text())
    (fix,) = fixes["emitters"]
    miss_m = distance_m(fix["lat_deg"], fix["lon_deg"], *BLEIK)
    assert miss_m < 1000
    assert f"Miss: {length(miss_m)} from the simulated emitter" in result.out
    assert f"Sent: {fixes['downlink_bytes']:,} bytes for 34 MB" in result.out
    assert "95% ellipse" in result.out
    kept = {path.name for path in tmp_path.iterdir()}
    assert kept >= {"downlink.tlm", "fixes.geojson", "report.html", "run.log"}
    (from_archive,) = json.loads(run_sepp("locate", tmp_path / "downlink.tlm", "--json").out)[
        "emitters"
    ]
    assert from_archive == fix


def test_the_demo_follows_another_scenarios_plan():
    plan = {"plan.start": "2025-09-12T13:10:00Z", "plan.count": 9, "plan.period_s": 14.5}
    script = demo_script(sepp.load_scenario("bleik").changed(plan))
    assert "at 2025-09-12T13:10:00Z ACQUIRE count=9 period=14.5s duration=1s" in script
    assert "wait until 2025-09-12T13:13:00Z" in script


def test_one_seed_gives_the_same_archive_even_on_a_lossy_link(tmp_path):
    for name in "ab":
        with sepp.rehearse("bleik-narrow", out=tmp_path / name, report=False) as ground:
            ground.run(EXAMPLES / "lossy-link.sepp")
    assert "RESEND" in (tmp_path / "a" / "run.log").read_text()
    for name in ("downlink.tlm", "run.log"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_the_fixes_on_board_and_on_the_ground_agree(fly):
    result, _ = fly("onboard-fix")
    (onboard,), (ground,) = result["onboard_fixes"], result["emitters"]
    places = [fix[key] for fix in (onboard, ground) for key in ("lat_deg", "lon_deg")]
    assert distance_m(*places) < 10
