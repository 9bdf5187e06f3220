"""`sepp payload` as a real process, on real sockets."""

import os
import resource
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
import zmq

from benchmarks.commanding import NARROW, Commander, named, survive_kills
from qdg.acquisition import Acquisition
from qdg.errors import InputError, SeppWarning
from qdg.io.iq.recording import open_recording
from qdg.io.iq.sigmf_writer import write_sigmf
from sepp.emulator.launch import launch_payload
from sepp.emulator.sources import ReplaySource
from sepp_payload.ports import RadioError
from sepp_protocol.framing import FrameKind, StreamFramer
from sepp_protocol.link.client import GroundLink, LinkError
from sepp_protocol.link.messages import pack_message, unpack_message
from sepp_protocol.link.security import ensure_keys
from sepp_protocol.mission import decode_telemetry, encode_command
from sepp_protocol.pus import request_id


@contextmanager
def commanded(*options, **link_options):
    with launch_payload(*options) as payload, GroundLink(payload.url, **link_options) as link:
        yield payload, Commander(link)


def test_one_seed_gives_the_same_bytes_however_time_is_stepped():
    archives = []
    for step_us in (700_000, 10**9):
        with commanded(*NARROW) as (_, ground):
            link, packet = ground.link, ground.packet
            link.inject({"kind": "loss", "probability": 0.2})
            start_us = link.status.now_us
            link.send(
                packet("SET", gain=45, false_alarm_rate=0.05),
                packet("ACQUIRE", count=3),
                packet("SCHEDULE", time=start_us + 30_000_000, command=packet("DOWNLINK")),
            )
            archives.append([])
            while (now_us := link.status.now_us) < start_us + 70_000_000:
                archives[-1] += link.advance(min(now_us + step_us, start_us + 70_000_000))
    assert len(archives[0]) > 30
    assert archives[0] == archives[1]


def test_a_recording_is_replayed_with_its_own_times(outside_data, tmp_path):
    other = (
        "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753\n"
        "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667\n"
    )
    catalogue = tmp_path / "catalogue.tle"
    catalogue.write_text(other + (outside_data / "pretty.tle").read_text())
    options = ["--recording", outside_data / "reference-pass", "--orbit", catalogue]
    options += ["--satellite", 58023]
    with commanded(*options) as (_, ground):
        assert named(ground.attempt("SET", gain=3), "FAILED")
        ground.do("ACQUIRE", count=27)
        acquisitions = ground.downlink()
        assert "recording is over" in named(ground.attempt("ACQUIRE"), "FAILED")[0]["reason"]
    starts_s = [bins.grid.start_us / 1e6 for bins in acquisitions]
    assert np.array_equal(starts_s, 1_757_676_996 + 9 * np.arange(27))
    assert any(bins.navigation for bins in acquisitions)


def test_a_long_recording_is_replayed_without_gaps_or_repeats(tmp_path):
    samples = np.arange(10_000, dtype=np.int16).reshape(2500, 2, 2)
    write_sigmf(tmp_path, Acquisition(10**15, 1000.0, 1e9, samples), description="a ramp")
    source = ReplaySource(open_recording(tmp_path))
    parts = [source.capture(10**15 + offset_us, 1.0) for offset_us in (-(10**7), 0, 2 * 10**6)]
    assert np.array_equal(np.concatenate([part.samples for part in parts]), samples)
    assert [part.start_us - 10**15 for part in parts] == [0, 10**6, 2 * 10**6]
    with pytest.raises(RadioError, match="recording is over"):
        source.capture(10**15, 1.0)


def test_a_clock_set_to_now_keeps_up_with_utc_and_never_goes_back(tmp_path):
    samples = np.ones((100, 2, 2), np.int16)
    write_sigmf(tmp_path, Acquisition(10**15, 1000.0, 1e9, samples), description="level")
    options = "--recording", tmp_path, "--storage", tmp_path / "storage", "--clock"
    with commanded(*options, "now", "--speed", 1) as (_, ground):
        ground.do("PING")
        utc_us = time.time_ns() // 1000
        ground.link.advance(0)
        assert ground.link.status.now_us > utc_us - 1000
    with pytest.warns(SeppWarning, match="cannot go back"), launch_payload(*options, "2025-01-01"):
        pass


@pytest.fixture(scope="module")
def paced():
    with commanded(*NARROW, "--speed", 20, "--tcp-port", 0) as both:
        yield both


def test_paced_time_follows_the_wall_clock(paced):
    link = paced[1].link
    link.advance(0)
    before_s = time.monotonic()
    link.advance(0)
    target_us = link.status.now_us + 10_000_000
    while link.status.now_us < target_us:
        link.advance(target_us)
    assert link.status.speed == 20
    assert time.monotonic() - before_s >= 0.5


def test_a_paced_payload_answers_while_it_computes(paced):
    ground = paced[1]
    ground.do("SET", sample_rate=5e6)
    ground.link.send(ground.packet("ACQUIRE", count=10_000, period=1))
    reports = ground.do("HOUSEKEEPING_REPORT")
    assert named(reports, "HOUSEKEEPING")[-1]["mode"] == "acquiring"
    assert named(ground.do("ABORT"), "FAILED")[0]["code"] == "aborted"


def reports_of(client):
    framer = StreamFramer()
    while data := client.recv(65_536):
        for frame in framer.feed(data):
            assert frame.kind is FrameKind.PACKET
            yield decode_telemetry(frame.data)


def test_a_flood_over_tcp_costs_no_client_a_reply(paced):
    """Taken at once, the flood would overflow the queue of replies behind the slow link."""
    payload, ground = paced
    flood_count, address = 1200, ("127.0.0.1", payload.tcp_port)
    last, other = (encode_command("PING", sequence_count=count) for count in (100, 200))
    ground.do("SET", link_rate=200)
    with (
        socket.create_connection(address, 600) as polite,
        socket.create_connection(address) as rude,
    ):
        rude.sendall(encode_command("PING") * flood_count + last)
        ground.until(lambda report: report.name == "PONG")
        ground.link.send(ground.packet("SET", link_rate=10**7))
        polite.sendall(other)
        awaited, pongs = {request_id(last), request_id(other)}, 0
        for report in reports_of(polite):
            pongs += report.name == "PONG"
            if report.name == "COMPLETED":
                awaited.discard(report.values["request_id"])
            if not awaited:
                break
    assert pongs == flood_count + 2


@pytest.mark.parametrize(
    ("message", "error"),
    [
        (b"\xc1", "does not speak"),
        (pack_message(version=2), "version 2"),
        (pack_message(operation="fly"), "no operation"),
        (pack_message(operation="advance", until_us="noon"), "wrong type"),
        (pack_message(operation="send", packets=[1]), "must be bytes"),
        (pack_message(operation="inject", fault={"kind": "los"}), "did you mean loss"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_malformed_request_gets_an_error(paced, message, error):
    with zmq.Context() as context, context.socket(zmq.DEALER) as stranger:
        stranger.rcvtimeo, stranger.linger = 60_000, 0
        stranger.connect(paced[0].url)
        stranger.send(message)
        assert error in unpack_message(stranger.recv())["error"]


def test_a_busy_port_is_reported(paced, run_sepp):
    taken = paced[0].tcp_port
    for options in (("--port", taken), ("--port", 0, "--tcp-port", taken)):
        result = run_sepp("payload", *options)
        assert result.code == 1
        assert f"cannot listen on 127.0.0.1:{taken}" in result.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--host", "0.0.0.0"), "add --keys"),
        (("--tcp-port", 0, "--tcp-host", "0.0.0.0"), "no authentication"),
        (("--host", "localhost"), "not an IPv4 address"),
        (("--lockstep", "--tcp-port", 0), "leave out --lockstep"),
        (("--speed", "nan"), "--speed cannot be"),
        (("--orbit", "x.tle"), "belongs to --recording"),
        (("--scenario", "bleak"), "did you mean bleik"),
        (("--clock", "teatime"), "teatime"),
        (("--storage", __file__), "--storage takes a folder"),
    ],
)
def test_bad_options_are_refused_before_anything_listens(run_sepp, monkeypatch, options, message):
    monkeypatch.setattr("sepp.emulator.serving.serve", lambda *_, **__: pytest.fail("it listened"))
    result = run_sepp("payload", *options)
    assert result.code == 2
    assert message in result.err


@pytest.mark.usefixtures("fresh_payloads")
def test_a_refusal_reaches_the_launcher():
    with pytest.raises(InputError, match="--speed cannot be"), launch_payload("--speed", 0):
        pass


@pytest.mark.usefixtures("fresh_payloads")
def test_only_the_ground_key_is_admitted_and_a_dead_peer_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setattr("sepp_protocol.link.client.PEER_TIMEOUT_S", 2.0)
    keys, others = tmp_path / "keys", tmp_path / "others"
    with commanded(*NARROW, "--keys", keys, keys=keys) as (payload, ground):
        ground.do("PING")
        assert (keys / "ground.key_secret").stat().st_mode & 0o077 == 0
        ensure_keys(others)
        (others / "payload.key").write_bytes((keys / "payload.key").read_bytes())
        for wrong in (None, others):
            with pytest.raises(LinkError, match="same keys"):
                GroundLink(payload.url, keys=wrong)
        # Frozen, it closes no socket: only the missing heartbeats tell.
        payload.process.send_signal(signal.SIGSTOP)
        with pytest.raises(LinkError, match="stopped answering"):
            ground.do("PING")
        payload.process.kill()


@pytest.mark.usefixtures("fresh_payloads")
def test_a_full_disk_fails_the_command_and_spares_the_payload(tmp_path):
    with commanded(*NARROW, "--storage", tmp_path) as (payload, ground):
        ground.do("ACQUIRE")
        _, most = resource.prlimit(payload.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(payload.process.pid, resource.RLIMIT_FSIZE, (1_000_000, most))
        (failure,) = named(ground.attempt("ACQUIRE", keep_raw=True), "FAILED")
        assert (failure["code"], "disk" in failure["reason"]) == ("storage_full", True)
        resource.prlimit(payload.process.pid, resource.RLIMIT_FSIZE, (1, most))
        tagged = {"time": 2 * 10**15, "command": ground.packet("PING")}
        assert named(ground.attempt("SCHEDULE", **tagged), "REJECTED")[0]["code"] == "storage_full"
        resource.prlimit(payload.process.pid, resource.RLIMIT_FSIZE, (most, most))
        assert len(ground.downlink()) == 1


@pytest.mark.usefixtures("fresh_payloads")
def test_kills_lose_nothing_that_was_acknowledged(tmp_path):
    scheduled, acquired, lost = survive_kills(tmp_path, 2)
    assert scheduled >= 2 and acquired >= 6
    assert lost == 0


def test_the_payload_ends_when_its_parent_is_killed():
    program = (
        "import time; from sepp.emulator.launch import launch_payload\n"
        "with launch_payload() as p: print(p.process.pid, flush=True); time.sleep(600)"
    )
    with subprocess.Popen([sys.executable, "-c", program], stdout=subprocess.PIPE) as parent:
        child = os.pidfd_open(int(parent.stdout.readline()))
        parent.kill()
    ended, _, _ = select.select([child], [], [], 60)
    os.close(child)
    assert ended
