"""Several passes: a session's one catalogue, progress by pass, and the search on Dask."""

import csv
import json

import pytest

from sepp import cli

SCRIPT = """\
at 2025-09-12T11:36:36Z ACQUIRE count=9 period=27s duration=0.5s
wait until 2025-09-12T11:41:00Z
DOWNLINK budget=2kB
wait for PRODUCT_SENT timeout=3h
locate
next pass lat=69.285N lon=16.001E above=25deg
at pass.peak-2min ACQUIRE count=9 period=27s duration=0.5s
wait until pass.peak+3min
DOWNLINK budget=2kB
wait for PRODUCT_SENT timeout=12h
locate
"""


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    folder = tmp_path_factory.mktemp("two-passes")
    (script := folder / "two.sepp").write_text(SCRIPT)
    out = folder / "out"
    assert cli.run(["run", str(script), "--scenario", "bleik-narrow", "--out", str(out)]) == 0
    return out


def test_a_session_that_located_each_pass_alone_reports_one_joint_fix(flown):
    result = json.loads((flown / "fixes.json").read_text())
    whole = result["catalogue"]
    assert (result["passes"], whole["passes"]) == (1, 2)
    assert whole["downlink_bytes"] > 1.5 * result["downlink_bytes"]
    (last,), (joint,) = result["emitters"], whole["emitters"]
    assert joint["ellipse95"]["semi_major_m"] < last["ellipse95"]["semi_major_m"]
    assert [each["pass_index"] for each in joint["passes"] if each["snr_db"]] == [0, 1]
    assert joint["first_heard"] < last["first_heard"] < last["last_heard"] == joint["last_heard"]
    assert "acquisitions in 2 passes" in (flown / "report.html").read_text(encoding="utf-8")
    with (flown / "housekeeping.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["time"] for row in rows] == sorted(row["time"] for row in rows)
    assert max(int(row["storage_used"]) for row in rows) > 0


def test_a_cluster_gives_the_same_result_and_both_count_passes(flown, run_sepp, monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setenv("SEPP_THREADS", "1")
    command = ["locate", flown / "downlink.tlm", "--json"]
    here = run_sepp(*command)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 1, "threads_per_worker": 1, "processes": False}
    with LocalCluster(scheduler_kwargs={"dashboard": False}, **loopback, **size) as cluster:
        there = run_sepp(*command, "--scheduler", cluster.scheduler_address)
        assert cluster.workers[0].state.executed_count >= 2
    assert json.loads(there.out) == json.loads(here.out)
    assert json.loads(here.out)["emitters"] and json.loads(here.out)["simulated"]
    for done in (here, there):
        assert "Searched pass 1 of 2\nSearched pass 2 of 2" in done.err


def test_passes_that_finish_out_of_turn_come_back_in_order(monkeypatch):
    from sepp import cluster
    from sepp.searching import pass_mapper

    def backwards(work, items, *_):
        yield from reversed([*enumerate(map(work, items))])

    monkeypatch.setattr(cluster, "as_finished", backwards)
    assert pass_mapper(scheduler="tcp://127.0.0.1:1")(str.upper, "abc") == ["A", "B", "C"]
