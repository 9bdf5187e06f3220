import os
import re
import subprocess
import sys

import pytest

import sepp
from qdg.geodesy import distance_m

HEAVY = {"numpy", "scipy", "numba", "matplotlib", "skyfield", "pydantic", "prompt_toolkit"}


def test_help_and_the_plugin_import_no_numeric_library():
    program = (
        "import sys, sepp.cli, sepp.pytest_plugin; assert sepp.cli.run(['--help']) == 0;"
        "print(*sys.modules, file=sys.stderr)"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "demo" in done.stdout
    assert "sepp.commands.run" in done.stderr.split()
    assert not HEAVY.intersection(done.stderr.split())


def test_a_ping_loads_no_library_that_only_samples_need(tmp_path):
    """Each process reports its imports, and the ground passes on what the payload has said."""
    (tmp_path / "ping.sepp").write_text("PING")
    done = subprocess.run(
        [sys.executable, "-m", "sepp", "run", tmp_path / "ping.sepp"],
        env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    imported = [line.rpartition("|")[2].strip() for line in done.stderr.splitlines()]
    assert {"sepp_payload.core", "sepp_ground.session"} <= set(imported)
    slow = {"numba", "scipy.fft", "scipy.special", "scipy.linalg", "matplotlib", "rich.console"}
    assert not slow.intersection(imported)


def test_every_public_name_exists_and_no_other():
    assert all(callable(getattr(sepp, name)) for name in sepp.__all__ if name != "paper")
    assert all(callable(getattr(sepp.paper, name)) for name in sepp.paper.__all__)
    assert not hasattr(sepp, "Session")


@pytest.mark.filterwarnings("ignore:the navigation log gives no whole date")
def test_simulate_compress_and_locate_then_replay(tmp_path):
    scenario = sepp.load_scenario("bleik-narrow").changed({"plan.count": 9, "plan.period_s": 27})
    (truth,) = sepp.simulate(scenario, tmp_path / "pass")
    sepp.compress(tmp_path / "pass", tmp_path / "pass.tlm", budget_bytes=8000)
    (fix,) = sepp.locate(tmp_path / "pass.tlm", height_m=40).emitters
    assert distance_m(fix.lat_deg, fix.lon_deg, truth.lat_deg, truth.lon_deg) < 2000

    # A log with only times of day takes its date from the recording, for its attitude too.
    log = tmp_path / "pass" / "navigation.csv"
    log.write_text(re.sub(r"2025-09-12T(\S+?)Z", r"\1", log.read_text()))
    with sepp.rehearse(recording=tmp_path / "pass") as replay:
        replay.command("ACQUIRE", at="2025-09-12T11:36:36Z", count=9, period=27)
        replay.run("wait for PRODUCT_STORED\nDOWNLINK budget=8kB\nwait for PRODUCT_SENT")
        (again,) = replay.locate(height=40).emitters
    assert distance_m(fix.lat_deg, fix.lon_deg, again.lat_deg, again.lon_deg) < 10


@pytest.mark.rehearsal(seed=5, contacts="permanent")
def test_the_fixture_gives_a_payload_of_the_tests_own(rehearsal):
    rehearsal.inject("reboot")
    assert rehearsal.wait_for("BOOTED")["boot_count"] == 2
    assert (rehearsal.read("sample_rate"), rehearsal.read("in_contact")) == (156_250, "yes")
    assert rehearsal.archive.stat().st_size == rehearsal.read("archive_bytes") > 0
