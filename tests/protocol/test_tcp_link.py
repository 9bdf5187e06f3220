"""The bare packet link on loopback. The tests give it its wall clock, so load cannot matter."""

import select
import socket
from contextlib import ExitStack, closing

import pytest

from sepp_protocol.framing import FrameKind, StreamFramer
from sepp_protocol.link.tcp import MAX_CLIENTS, MAX_UNREAD_PACKETS, SILENCE_S, TcpLink
from sepp_protocol.mission import encode_command
from sepp_protocol.pus import Telemetry

PING = encode_command("PING", sequence_count=9000)
PATIENCE_S = 60


@pytest.fixture
def link():
    with closing(TcpLink("127.0.0.1", 0)) as link:
        yield link


@pytest.fixture
def connect(link):
    def connect():
        port = int(link.address.rpartition(":")[2])
        client = stack.enter_context(socket.create_connection(("127.0.0.1", port), PATIENCE_S))
        read_news(link)
        return client

    with ExitStack() as stack:
        yield connect


def read_news(link):
    assert select.select(link.descriptors, [], [], PATIENCE_S)[0]
    link.read(0.0)


def all_commands(link):
    return [packet for turn in iter(link.take_commands, []) for packet in turn]


def test_it_resynchronises_and_never_passes_on_the_cargo_of_a_damaged_time_tag(link, connect):
    safe = encode_command("SAFE")
    tagged = encode_command("SCHEDULE", {"time": 2 * 10**15, "command": safe})
    too_long = PING[:4] + b"\5\0" + PING[6:]
    client, taken = connect(), []
    for data in (b"hello" + tagged[:-1] + b"?" + too_long + PING[:5], PING[5:]):
        client.sendall(data)
        read_news(link)
        taken += all_commands(link)
    assert PING not in taken
    link.read(SILENCE_S + 1)
    assert taken + all_commands(link) == [tagged[: tagged.index(safe)], too_long, PING]


def test_no_command_of_a_damaged_list_runs_before_its_time(link, connect):
    cargo = [encode_command("SAFE", sequence_count=n) for n in range(3)]
    tagged = encode_command("SCHEDULE", {"time": 2 * 10**15, "command": cargo})
    client = connect()
    for position in range(len(tagged)):
        damaged = bytearray(tagged)
        damaged[position] ^= 0x04
        client.sendall(damaged + PING * 2)
        read_news(link)
        taken = all_commands(link)
        link.read(SILENCE_S + 1)
        taken += all_commands(link)
        assert taken[-1] == PING and not set(taken) & set(cargo), position


def test_clients_take_turns_and_one_that_has_left_is_still_obeyed(link, connect):
    flooder, other, abort = connect(), connect(), encode_command("ABORT")
    flooder.sendall(PING * 100)
    flooder.close()
    read_news(link)
    link.send([b"nobody reads this"])
    other.sendall(abort)
    read_news(link)
    assert all_commands(link) == [PING, abort] + [PING] * 99
    read_news(link)
    assert len(link.descriptors) == 2


def test_a_client_that_reads_late_gets_whole_packets_and_the_newest(link, connect):
    client = connect()
    filler, newest = (Telemetry(17, 2, 0, bytes(size)).pack() for size in (1400, 0))
    sent_count = 6 * MAX_UNREAD_PACKETS
    for _ in range(sent_count // 64):
        link.send([filler] * 64)
    link.send([newest])
    framer, frames = StreamFramer(), []
    while not frames or frames[-1].data != newest:
        link.send([])
        frames += framer.feed(client.recv(1 << 20))
    assert {frame.kind for frame in frames} == {FrameKind.PACKET}
    assert MAX_UNREAD_PACKETS <= len(frames) < sent_count


def test_a_client_beyond_the_limit_is_turned_away(link, connect):
    clients = [connect() for _ in range(MAX_CLIENTS + 1)]
    link.send([b"!"])
    assert [client.recv(1) for client in clients] == [b"!"] * MAX_CLIENTS + [b""]
