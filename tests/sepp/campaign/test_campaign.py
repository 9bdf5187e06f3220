import csv
import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from qdg.errors import InputError, SeppWarning
from sepp.studies.campaign import workers
from sepp.studies.campaign.plan import simulated_runs
from sepp.studies.campaign.plots import wilson_interval
from sepp.studies.campaign.state import State, read_state
from sepp.studies.campaign.sweeps import Sweeps, number_of
from sepp_sim.scenario import load_scenario

SHORT = ["bleik-narrow", "--set", "plan.count=9", "--set", "plan.period_s=27"]
SWEEP = [*SHORT, "--sweep", "budget=600,760kB", "--sweep", "emitters.0.cn0_dbhz=0,45", "--seeds", 2]
SAMPLE = Path(__file__).parents[2] / "samples" / "campaign-v1.jsonl"


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def tables_of(folder):
    return [(folder / name).read_bytes() for name in ("table.csv", "runs.csv")]


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    """The sweep, made in one process."""
    from sepp import cli

    out = tmp_path_factory.mktemp("campaign")
    assert cli.run(list(map(str, ["campaign", *SWEEP, "--workers", 1, "--out", out]))) == 0
    return out


def test_a_sweep_tells_budgets_and_powers_apart(reference):
    table = rows_of(reference / "table.csv")
    points = [(row["downlink_budget"], row["emitters.0.cn0_dbhz"], row["found"]) for row in table]
    assert points == [
        ("600", "0", "0"),
        ("760kB", "0", "0"),
        ("600", "45", "2"),
        ("760kB", "45", "2"),
    ]
    assert float(table[2]["median_bytes"]) <= 600 < float(table[3]["median_bytes"])
    runs = rows_of(reference / "runs.csv")[-2:]
    misses_m = [float(run["miss_m"]) for run in runs]
    assert all(0 < float(run["steady_semi_major_m"]) <= float(run["semi_major_m"]) for run in runs)
    assert 0 < min(misses_m) < max(misses_m) < 3000
    assert float(table[3]["median_miss_m"]) == pytest.approx(np.mean(misses_m))
    assert int(table[3]["held"]) == sum(run["held"] == "True" for run in runs)
    assert float(runs[0]["peak_elevation_deg"]) == pytest.approx(50, abs=1)
    for name in ("miss", "coverage", "detection"):
        assert np.asarray(Image.open(reference / f"{name}.png")).std() > 5


@pytest.mark.parametrize(("given", "snippet_s"), [([], 0.005), (["snippet=0"], 0)])
def test_a_formation_is_flown_with_all_its_satellites(given, snippet_s):
    (run,) = simulated_runs(load_scenario("pair"), Sweeps.parse(given, []), None, 1, None)
    assert run.source.rehearsed
    assert run.parameters == {"snippet": snippet_s}


def test_an_interrupted_campaign_resumes(reference, run_sepp, tmp_path, monkeypatch):
    made, perform = [], workers.perform

    def interrupted(task):
        made.append(task)
        if len(made) == 3:
            raise KeyboardInterrupt
        return perform(task)

    monkeypatch.setattr(workers, "perform", interrupted)
    command = ["campaign", *SWEEP, "--workers", 1, "--out", tmp_path]
    assert run_sepp(*command).code == 130
    with (tmp_path / "state.jsonl").open("a") as state:
        state.write('{"key":"a line cut sh')
    resumed = run_sepp(*command)
    assert "8 simulated runs, 4 of them from before" in resumed.out
    assert len(made) == 5
    assert tables_of(tmp_path) == tables_of(reference)


def test_local_processes_give_the_same_results(reference, run_sepp, tmp_path):
    assert run_sepp("campaign", *SWEEP, "--workers", 2, "--out", tmp_path).code == 0
    assert tables_of(tmp_path) == tables_of(reference)


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two worker processes, on loopback alone."""
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
        command += ["--no-nanny", "--nthreads=1"]
        command += [f"--local-directory={tmp_path_factory.mktemp('dask')}"]
        processes = {name: subprocess.Popen([*command, f"--name={name}"]) for name in "ab"}
        try:
            local.wait_for_workers(2, timeout=240)
            yield local, processes
        finally:
            for process in processes.values():
                process.kill()
                process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_same_results(
    reference, cluster, run_sepp, tmp_path
):
    local, processes = cluster
    killed, over, state = [], threading.Event(), tmp_path / "state.jsonl"

    def kill_a_busy_worker():
        while not (killed or over.wait(0.01)):
            busy = [each.name for each in list(local.scheduler.workers.values()) if each.processing]
            if busy and state.exists() and state.read_text().count("\n") > 1:
                processes[busy[0]].kill()
                killed.append(busy[0])

    threading.Thread(target=kill_a_busy_worker).start()
    try:
        done = run_sepp(
            "campaign", *SWEEP, "--scheduler", local.scheduler_address, "--out", tmp_path
        )
    finally:
        over.set()
    assert (done.code, len(killed)) == (0, 1)
    assert tables_of(tmp_path) == tables_of(reference)


def test_workers_end_with_a_killed_campaign(tmp_path):
    brief = ["bleik-narrow", "--set", "plan.count=2", "--set", "emitters=[]", "--seeds", 500]
    arguments = map(str, ["campaign", *brief, "--workers", 2, "--out", tmp_path])
    state = tmp_path / "state.jsonl"
    command = [sys.executable, "-m", "sepp", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as campaign:
        while campaign.poll() is None and not (state.exists() and read_state(state)[1]):
            time.sleep(0.05)
        campaign.kill()
        # The workers share this pipe, so it closes only when the last has gone.
        campaign.communicate(timeout=120)
    assert 0 < len(read_state(state)[1]) < 500


def test_another_campaign_is_not_overwritten(reference, run_sepp, tmp_path):
    out = shutil.copytree(reference, tmp_path / "out")
    other = ["campaign", *SHORT, "--set", "emitters=[]", "--seeds", 1, "--out", out]
    refused = run_sepp(*other)
    assert refused.code == 2
    assert "8 runs with other settings" in refused.err
    assert tables_of(out) == tables_of(reference)
    (point,) = json.loads(run_sepp(*other, "--force", "--json").out)["points"]
    assert (point["runs"], point["runs_with_fix"], point["false_fixes"]) == (1, 0, 0)


def test_link_settings_are_flown_through_the_payload(run_sepp, tmp_path):
    lossy = ["--set", "faults.0.kind=loss", "--sweep", "faults.0.probability=1e-9,100%"]
    lossy += ["--set", "faults.1.kind=reboot", "--set", "faults.1.start=2025-09-12T11:40:00Z"]
    command = ["campaign", *SHORT, *lossy, "--set", "budget=2kB", "--seeds", 1, "--workers", 1]
    clear, cut = json.loads(run_sepp(*command, "--out", tmp_path, "--json").out)["points"]
    assert (clear["found"], cut["found"], cut["failed_runs"]) == (1, 0, 0)
    assert 1000 < clear["median_bytes"] <= 2000
    assert "failed (aborted)" in rows_of(tmp_path / "runs.csv")[0]["notes"]
    assert "no bins have come down" in rows_of(tmp_path / "runs.csv")[1]["notes"]


def test_a_folder_of_passes_is_reprocessed_around_a_bad_one(run_sepp, tmp_path):
    passes, out = tmp_path / "passes", tmp_path / "out"
    assert run_sepp("simulate", *SHORT, "--out", passes / "=monday").code == 0
    assert run_sepp("compress", passes / "=monday", "--out", passes / "tuesday.tlm").code == 0
    (passes / "wednesday.tlm").write_bytes(b"")
    command = ["campaign", "--passes", passes, "--set", "budget=1kB", "--workers", 1, "--out", out]
    done = run_sepp(*command)
    assert done.code == 1
    assert "wednesday.tlm" in done.err
    monday, tuesday, wednesday = rows_of(out / "runs.csv")
    assert monday["pass"] == "'=monday"
    assert float(monday["miss_m"]) < 3000
    assert (tuesday["miss_m"], round(float(tuesday["lat_deg"]), 1)) == ("", 69.3)
    assert (tuesday["simulated"], wednesday["simulated"]) == ("True", "False")
    assert 0 < int(tuesday["downlink_bytes"]) <= 1000
    assert "is empty" in wednesday["error"]
    assert "compressed already" in run_sepp(*command, "--set", "bit_depth=2").err
    shutil.copy(passes / "tuesday.tlm", passes / "wednesday.tlm")
    repaired = run_sepp(*command)
    assert repaired.code == 0
    assert "2 of them from before" in repaired.out


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["--sweep", "budget"], "write it like budget=1kB"),
        (["--sweep", "budgte=1,2"], "did you mean budget?"),
        (["--sweep", "budget=1kB,,2kB"], "list each one once"),
        (["--sweep", "budget=1kB,50"], "at least 200 bytes"),
        (["--sweep", "fft_size=1000"], "power of two"),
        (["--sweep", "emitters.0.lat_deg=60,95"], "emitters.0.lat_deg=95"),
        (["--sweep", "seed=1,2"], "--seeds"),
        (["--sweep", "gain=1,2"], "receiver.gain_db"),
        (["--set", "budget=1kB", "--sweep", "downlink_budget=2kB"], "given twice"),
        (["--scenario", "bleik-narow"], "bleik-narrow"),
        (["bleik", "--scenario", "crowded"], "keep one"),
        (["--seeds", "0"], "give from 1"),
        (["--seed", "-1"], "--seed"),
        (["--workers", "0"], "give from 1"),
        (["--orbit", "a.tle"], "belong to --passes"),
        (["--passes", "nowhere"], "is not a folder"),
        (["--passes", ".", "--seeds", "2"], "no seeds"),
        (["--passes", ".", "--set", "plan.count=3"], "cannot change a recorded pass"),
    ],
)
def test_errors_are_refused_before_any_work(run_sepp, tmp_path, arguments, remedy):
    refused = run_sepp("campaign", *arguments, "--out", tmp_path / "out")
    assert refused.code == 2
    assert remedy in refused.err
    assert not (tmp_path / "out").exists()


def test_the_state_of_each_version_is_read_and_a_newer_one_refused(tmp_path):
    with pytest.warns(UserWarning, match="runs by an earlier search"):
        header, results = read_state(SAMPLE)
    first = next(iter(results.values()))
    assert (header.release, len(results), first.downlink_bytes) == ("0.1.0", 2, 299)
    assert first.scores[0].miss_m == pytest.approx(700.344, abs=1e-3)
    (second,) = read_state(SAMPLE.with_name("campaign-v2.jsonl"))[1].values()
    assert (first.fixes[0].steady_semi_major_m, first.unplaced, first.is_simulated) == (
        None,
        0,
        True,
    )
    assert 0 < second.fixes[0].steady_semi_major_m <= second.fixes[0].semi_major_m
    (path := tmp_path / "state.jsonl").write_text('{"version": 3}\n')
    with pytest.raises(InputError, match="upgrade sepp-qdg"):
        read_state(path)
    path.write_text(SAMPLE.read_text().replace("downlink_bytes", "x", 1))
    with pytest.raises(InputError, match="line 2: is damaged"), pytest.warns(SeppWarning):
        read_state(path)


def test_runs_of_the_earlier_search_draw_their_warning_at_every_resume(tmp_path):
    shutil.copy(SAMPLE, tmp_path / "state.jsonl")
    keys = [json.loads(line)["key"] for line in SAMPLE.read_text().splitlines()[1:]]
    for _ in range(2):
        with pytest.warns(UserWarning, match="runs by an earlier search"):
            assert len(State(tmp_path, keys, afresh=False).results) == 2


def test_axes_take_values_in_their_units():
    scenario = load_scenario("bleik").changed({"emitters.bleik.eirp_w": "1kW"})
    assert number_of("emitters.bleik.eirp_w", "1kW", scenario) == 1000
    assert number_of("downlink_budget", "10kB", None) == 10_000
    assert number_of("downlink_budget", "0", None) is None
    assert number_of("kind", "pair", None) is None


def test_the_confidence_bars_agree_with_scipy():
    from scipy.stats import binomtest

    for hits, trials in ((0, 10), (19, 20), (7, 7)):
        expected = binomtest(hits, trials).proportion_ci(method="wilson")
        assert wilson_interval(np.float64(hits), np.float64(trials)) == pytest.approx(
            expected, abs=1e-6
        )
