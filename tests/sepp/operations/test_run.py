import json
import os
import signal
import socket
import subprocess
import sys
import time
from dataclasses import fields, replace
from functools import partial
from itertools import islice
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import sepp
from qdg.io.iq.capture import Join, RecordingOptions
from qdg.io.iq.recording import open_recording
from qdg.utc import format_utc
from sepp.emulator.launch import launch_payload
from sepp.emulator.pluto import pluto_options
from sepp.operations.setup import Setup
from sepp_protocol.framing import sound_packets
from sepp_protocol.mission import decode_telemetry


@pytest.fixture
def script(tmp_path):
    def write(text):
        (tmp_path / "plan.sepp").write_text(text)
        return tmp_path / "plan.sepp"

    return write


@pytest.mark.parametrize("failing", ["check uptime < 0s", "wait for OVERRUN timeout=5s"])
def test_a_failure_gives_exit_1_and_one_junit_failure(
    run_sepp, script, payload_url, tmp_path, failing
):
    path = script(f"note <b>[red]&\x07\n{failing}\nPING")
    junit = tmp_path / "out" / "ci" / "junit.xml"
    options = ("--connect", payload_url, "--out", tmp_path / "out", "--junit", junit, "--json")
    result = run_sepp("run", path, *options)
    assert result.code == 1
    assert f"error: {path}:2: " in result.err
    assert "<b>[red]&\\x07" in result.err
    assert json.loads(result.out)["passed"] is False
    suite = ElementTree.parse(junit).find("testsuite")
    assert [suite.get(name) for name in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert [[child.tag for child in case] for case in suite] == [[], ["failure"], ["skipped"]]
    assert f"{path}:2: " in (tmp_path / "out" / "run.log").read_text()


def test_a_time_tagged_failure_fails_the_line_that_sent_it(run_sepp, script, payload_url, tmp_path):
    path, junit = script("PING\nat +1s DELETE product=999\nwait 2s"), tmp_path / "junit.xml"
    result = run_sepp("run", path, "--connect", payload_url, "--junit", junit)
    assert result.code == 1
    assert f"error: {path}:2: DELETE product=999: rejected (not_found)" in result.err
    suite = ElementTree.parse(junit).find("testsuite")
    assert [[child.tag for child in case] for case in suite] == [[], ["failure"], []]


@pytest.mark.parametrize("command", ["run", "check"])
def test_an_error_gives_exit_2_before_anything_starts(run_sepp, script, tmp_path, command):
    path = script("PING\nAQUIRE")
    result = run_sepp(command, path, *(["--out", tmp_path / "out"] * (command == "run")))
    assert (result.code, result.out) == (2, "")
    assert f"{path}:2: there is no command 'AQUIRE': did you mean ACQUIRE?" in result.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("text", "options", "remedy"),
    [
        ("# nothing", [], "nothing to run"),
        ("locate\ncheck miss < 1km", ["--recording", "r"], ":2: a recording's truth is not known"),
        ("PING", ["--connect", "tcp://127.0.0.1:1", "--seed", 2], "--seed cannot change"),
        ("PING", ["--connect", "localhost"], "write it like tcp://127.0.0.1:5555"),
        ("PING", ["--rate", "1MHz"], "--rate describes a recording: add --recording"),
        ("PING", ["--keys", "k"], "--keys belongs to --connect"),
        ("PING", ["--contacts", "never"], "give science, all (also strict) or none"),
        ("PING", ["--bench", "digital"], "--bench needs a radio"),
    ],
)
def test_bad_requests(run_sepp, script, text, options, remedy):
    result = run_sepp("run", script(text), *options)
    assert result.code == 2
    assert remedy in result.err


def test_radio_and_recording_options_reach_the_payload():
    setup = Setup(recording=Path("a b"), speed=2, pluto=pluto_options("ip:127.0.0.1", "digital"))
    expected = ["--speed=2", "--recording=a b", "--pluto=ip:127.0.0.1", "--bench=digital"]
    assert setup.payload_arguments() == expected


def test_every_recording_option_reaches_the_payload():
    given = RecordingOptions("cs16", 1e5, 1.5e9, 10**15, 9.0, 2, 4, "name", True, True)
    given = replace(given, time_zone="+02:00", join=next(iter(Join)))
    words = Setup(recording=Path("a"), options=given).payload_arguments()
    assert len(words) == 1 + len(fields(given))


def test_a_bare_recording_is_replayed_with_every_option(run_sepp, script, tmp_path):
    samples = np.random.default_rng(1).integers(-99, 99, (20_000, 2, 2), dtype="<i2")
    (tmp_path / "bare.bin").write_bytes(b"head" + samples.tobytes())
    start = "2025-09-12T11:36:36.000123Z"
    result = run_sepp(
        "run",
        script(f"wait until {start}\nACQUIRE duration=0.2s keep_raw=yes\nEXCERPT\nresend missing"),
        *("--recording", tmp_path / "bare.bin", "--format", "cs16", "--rate", "100kHz"),
        *("--center", "1.5GHz", "--start", start, "--channels", 2, "--header-bytes", 4),
        *("--period", "9s", "--swap-iq", "--swap-antennas", "--out", tmp_path / "out"),
    )
    assert result.code == 0, result.err
    (saved,) = open_recording(tmp_path / "out" / "excerpts" / "product-2")
    assert (saved.sample_rate_hz, saved.center_hz, format_utc(saved.start_us)) == (
        1e5,
        1.5e9,
        start,
    )
    np.testing.assert_array_equal(saved.samples, samples[:1000, ::-1, ::-1])


def test_nothing_is_overwritten_unasked(run_sepp, script, payload_url, tmp_path):
    out, junit = tmp_path / "out", tmp_path / "junit.xml"
    arguments = ("run", script("PING"), "--connect", payload_url)
    assert run_sepp(*arguments, "--out", out, "--junit", junit).code == 0
    archived = (out / "downlink.tlm").read_bytes()
    for option in (("--out", out), ("--junit", junit)):
        refused = run_sepp(*arguments, *option)
        assert refused.code == 2
        assert "--force" in refused.err
    assert (out / "downlink.tlm").read_bytes() == archived
    (out / "notes.txt").write_text("mine")
    assert run_sepp(*arguments, "--out", out, "--force").code == 0
    assert (out / "downlink.tlm").read_bytes() != archived
    assert (out / "notes.txt").read_text() == "mine"
    assert run_sepp(*arguments, "--junit", arguments[1], "--force").code == 2
    assert arguments[1].read_text() == "PING"


def test_an_absent_payload_costs_no_earlier_results(run_sepp, script, tmp_path, monkeypatch):
    monkeypatch.setattr("sepp_protocol.link.client.PEER_TIMEOUT_S", 0.2)
    (tmp_path / "downlink.tlm").write_bytes(b"earlier")
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        url = f"tcp://127.0.0.1:{unused.getsockname()[1]}"
        result = run_sepp("run", script("PING"), "--connect", url, "--out", tmp_path, "--force")
    assert result.code == 1
    assert f"no payload answers at {url}" in result.err
    assert (tmp_path / "downlink.tlm").read_bytes() == b"earlier"


@pytest.mark.usefixtures("fresh_payloads")
def test_a_paced_payload_with_keys_and_then_its_death(run_sepp, script, tmp_path):
    path = script(
        "at +1min PING\nwait for PONG timeout=1h\n"
        "ACQUIRE count=2 duration=0.25s\ncheck products = 1"
    )
    keys = tmp_path / "keys"
    with launch_payload("--scenario", "bleik-narrow", "--speed", 40, "--keys", keys) as payload:
        assert run_sepp("run", path, "--connect", payload.url, "--keys", keys).code == 0
        with sepp.rehearse(connect=payload.url, keys=keys) as ground:
            payload.process.kill()
            with pytest.raises(sepp.RunError, match=r":1: the payload at .* has stopped answering"):
                ground.run("wait 1d")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_ground_keeps_its_packets_and_leaves_no_process(script, tmp_path, stop):
    command = [
        sys.executable,
        "-m",
        "sepp",
        "run",
        script("PING\n" * 2000),
        "--out",
        tmp_path / "o",
    ]
    # A shell's background jobs ignore SIGINT, and their children would too.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as ground:
        pongs = (line for line in ground.stderr if "PONG" in line)
        told = len(list(islice(pongs, 50)))
        children = Path(f"/proc/{ground.pid}/task/{ground.pid}/children").read_text().split()
        os.kill(ground.pid, stop)
        rest = ground.stderr.read()
    assert ground.returncode == (130 if stop == signal.SIGINT else -stop)
    assert "Traceback" not in rest
    data = (tmp_path / "o" / "downlink.tlm").read_bytes()
    packets = sound_packets(data)
    assert b"".join(packets) == data
    archived = sum(decode_telemetry(packet).name == "PONG" for packet in packets)
    assert archived >= told + rest.count("PONG") >= 50
    (payload,) = children
    deadline = time.monotonic() + 30
    while _is_running(payload):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def _is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_commands_that_never_ran_are_told_and_skipped(run_sepp, script, payload_url, tmp_path):
    path, junit = script("PING\nat +1h PING\nat +1s PING\nwait 2s"), tmp_path / "junit.xml"
    result = run_sepp("run", path, "--connect", payload_url, "--junit", junit)
    assert result.code == 0
    assert "Incomplete: 3 of 4 steps passed, and 1 scheduled command never ran" in result.out
    (skipped,) = ElementTree.parse(junit).findall("testsuite/testcase[skipped]")
    assert skipped.get("name") == "plan.sepp:2 at +1h PING"
    assert "PING never ran" in skipped[0].get("message")

    path = script("at +1s PING\nSCHEDULE_SHIFT 60s\nwait 2s")
    (waiting,) = json.loads(run_sepp("run", path, "--connect", payload_url, "--json").out)[
        "never_ran"
    ]
    assert (waiting["place"], waiting["command"]) == (f"{path}:1", "PING")

    path = script("at +1h PING\nSCHEDULE_RESET")
    result = run_sepp("run", path, "--connect", payload_url, "--junit", junit, "--force")
    assert result.out.startswith("Passed: 1 of 2 steps")
    assert "deleted from the schedule" in ElementTree.parse(junit).find(".//skipped").get("message")


# The attributes that junit-10.xsd allows, and before the bar those that it requires.
JUNIT_ATTRIBUTES = {
    "testsuites": "| name time tests failures errors",
    "testsuite": "name tests failures errors | group time skipped timestamp hostname id package "
    "file log url version",
    "testcase": "name | time classname group",
    "failure": "| type message",
    "skipped": "| type message",
}


def test_several_scripts_get_a_payload_each_and_one_junit_file(run_sepp, tmp_path):
    first, second, out = tmp_path / "first.sepp", tmp_path / "second.sepp", tmp_path / "out"
    first.write_text("SAFE\ncheck sample_rate == 1MHz\nPING")
    second.write_text(
        "check mode == standby\ncheck in_contact == yes\n"
        "repeat 3\nif sample_rate == 50kHz\nPING\nelse\nSAFE\nend\nend"
    )
    result = run_sepp(
        *("run", first, second, "--set", "receiver.sample_rate_hz=50kHz", "--contacts", "none"),
        *("--junit", tmp_path / "junit.xml", "--out", out, "--json"),
    )
    assert result.code == 1
    assert [each["passed"] for each in json.loads(result.out)["scripts"]] == [False, True]
    assert (out / "second" / "run.log").read_text().count("PONG") == 3
    root = ElementTree.parse(tmp_path / "junit.xml").getroot()
    counts = [
        [suite.get(key) for key in ("name", "tests", "failures", "skipped")] for suite in root
    ]
    assert counts == [["first.sepp", "3", "1", "1"], ["second.sepp", "6", "0", "1"]]
    for element in root.iter():
        required, optional = map(str.split, JUNIT_ATTRIBUTES[element.tag].split("|"))
        assert {*required} <= element.attrib.keys() <= {*required, *optional}


def test_an_error_in_any_script_stops_all_before_storage_is_touched(run_sepp, script, tmp_path):
    (wrong := tmp_path / "wrong.sepp").write_text("PNIG")
    result = run_sepp("run", script("PING"), wrong, "--storage", tmp_path / "storage")
    assert (result.code, result.out) == (2, "")
    assert not (tmp_path / "storage").exists()


def test_the_ground_follows_a_running_payload_to_its_date():
    with (
        launch_payload("--scenario", "bleik-narrow", "--clock", "now+1d") as payload,
        sepp.rehearse("bleik-narrow", connect=payload.url) as ground,
    ):
        assert ground.now.timestamp() == pytest.approx(time.time() + 86_400, abs=600)
        assert "The orbit is made up" in ground.timeline[0].label
        ground.run("next pass lat=47.059 lon=15.46 above=20\nwait until pass.peak")
        assert ground.read("in_contact") == "yes"


@pytest.mark.usefixtures("fresh_payloads")
def test_a_fast_clock_slows_down_for_the_host(run_sepp, script):
    """At this speed, loading the simulator alone outlasts the wait and the next command's time."""
    path = script(
        "at +1h ACQUIRE count=2 period=0.3s duration=0.25s\nat +1h 1min DOWNLINK\n"
        "wait for PRODUCT_QUEUED timeout=1h 2min"
    )
    result = run_sepp("run", path, "--scenario", "bleik-narrow", "--speed", 3000)
    assert result.code == 0, result.err


@pytest.mark.usefixtures("fresh_payloads")
def test_a_wait_outlasts_its_timeout_while_the_host_works(run_sepp, script):
    path = script("start ACQUIRE duration=0.11s\nwait for PRODUCT_STORED timeout=0.12s")
    result = run_sepp("run", path, "--scenario", "bleik-narrow", "--speed", 2)
    assert result.code == 0, result.err
    assert "the host cannot keep pace with speed 2" in result.err
