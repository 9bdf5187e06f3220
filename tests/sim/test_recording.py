import json
from pathlib import Path

import numpy as np
import pytest
import sigmf

from qdg.io.iq.recording import open_recording
from qdg.io.orbit.navigation_csv import read_navigation_csv
from sepp_sim.scenario import Scenario, load_scenario
from sepp_sim.world import World

SAMPLES = Path(__file__).parents[1] / "samples"
SHORT = ("bleik-narrow", "--set", "plan.count=3", "--set", "plan.duration_s=50ms")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_files_hold_what_the_world_gives(run_sepp, tmp_path):
    result = run_sepp("simulate", *SHORT, "--out", tmp_path, "--seed", 5, "--json")
    assert result.code == 0 and "warning" not in result.err
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert (truth["version"], truth["simulated"], truth["scenario"]["seed"]) == (1, True, 5)
    assert truth["emitters"][0]["lat_deg"] == 69.2852899
    printed = json.loads(result.out)
    assert printed["emitters"] == truth["emitters"]
    assert printed["sample_bytes"] == sum(p.stat().st_size for p in tmp_path.glob("*.sigmf-data"))

    world = World(Scenario.model_validate(truth["scenario"]))
    for read, start_us in zip(open_recording(tmp_path), world.planned_starts_us(), strict=True):
        assert read.start_us == start_us
        assert np.array_equal(read.samples, world.capture(start_us, 0.05).samples)
    sigmf.fromfile(next(tmp_path.glob("*.sigmf-meta"))).validate()
    assert (tmp_path / "orbit.tle").read_text().splitlines()[1:] == list(
        load_scenario("bleik").satellite.tle
    )
    fix = read_navigation_csv(tmp_path / "navigation.csv").fixes[12]
    assert fix.position_ecef_m == pytest.approx(world.fix(fix.time_us).position_ecef_m, abs=1e-3)


def test_the_scenario_may_be_an_option_and_a_made_up_orbit_says_so(run_sepp, tmp_path):
    later = "--set", "plan.pass_near=2031-05-05"
    result = run_sepp("simulate", "--scenario", *SHORT, *later, "--out", tmp_path)
    assert result.code == 0 and "orbit is made up" in result.out
    assert json.loads((tmp_path / "truth.json").read_text())["made_up_orbit"] is True
    assert (tmp_path / "orbit.tle").read_text().startswith("MADE-UP ORBIT\n1 99999U")
    assert "no scenario is named" in run_sepp("simulate", "--out", tmp_path).err


def test_the_truth_keeps_the_keys_and_values_of_version_one(run_sepp, tmp_path):
    run_sepp("simulate", SAMPLES / "scenario-v1.toml", "--out", tmp_path)
    now = json.loads((tmp_path / "truth.json").read_text())
    then = json.loads((SAMPLES / "truth-v1.json").read_text())
    for new, old in zip(now["emitters"], then["emitters"], strict=True):
        assert {key: new[key] for key in old} == pytest.approx(old, abs=1e-3)
    assert Scenario.model_validate(then["scenario"]) == Scenario.model_validate(now["scenario"])


def test_only_force_replaces_a_recording_and_it_leaves_none_of_the_old_one(run_sepp, tmp_path):
    old, fresh = tmp_path / "old", tmp_path / "fresh"
    run_sepp("simulate", *SHORT, "--out", old)
    (old / "notes.txt").write_text("mine")
    before = contents(old)
    shorter = ("simulate", *SHORT, "--set", "plan.count=1", "--out")
    refused = run_sepp(*shorter, old)
    assert (refused.code, contents(old)) == (2, before)
    assert "--force" in refused.err
    run_sepp(*shorter, old, "--force")
    run_sepp(*shorter, fresh)
    assert contents(old) == contents(fresh) | {"notes.txt": b"mine"}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("emitters.0.lat_deg=-20", "below the horizon"),
        ("emitters.0.carrier_hz=1575.42MHz", "outside the sampled band"),
        ("emitters.0.on=2025-09-13T00:00:00Z", "switched off"),
        ("receiver.gain_db=90", "3 of the acquisitions clip"),
    ],
)
def test_a_doubtful_scenario_draws_a_warning(run_sepp, tmp_path, assignment, message):
    result = run_sepp("simulate", *SHORT, "--set", assignment, "--out", tmp_path)
    assert result.code == 0
    assert message in result.err


def test_clipping_at_the_negative_rail_alone_draws_the_warning(run_sepp, tmp_path):
    spike = ("--set", "front_end.dc_cn0_dbhz=110", "--set", "receiver.channels=1", "--seed", "12")
    result = run_sepp("simulate", *SHORT, *spike, "--out", tmp_path)
    samples = np.fromfile(next(tmp_path.glob("*.sigmf-data")), "<i2")
    assert samples.min() == -2048 and samples.max() < 2047
    assert "3 of the acquisitions clip" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "plan.cont=3"], "--set: plan.cont: unknown key; did you mean count?"),
        (["--set", "seed"], "has no value"),
        (["--scenario", "crowded"], "two scenarios are named"),
        (["--seed", "-1"], "--seed: seed"),
    ],
)
def test_an_error_is_refused_before_anything_is_written(run_sepp, tmp_path, arguments, message):
    result = run_sepp("simulate", "bleik", *arguments, "--out", tmp_path / "out")
    assert (result.code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.err


def test_a_recording_larger_than_the_disk_is_refused_at_once(run_sepp, tmp_path):
    huge = ("--set", "plan={count=100000, period_s=25, duration_s=25}")
    result = run_sepp("simulate", "bleik", *huge, "--out", tmp_path)
    assert (result.code, list(tmp_path.iterdir())) == (1, [])
    assert "are free" in result.err
