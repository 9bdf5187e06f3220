"""The ground's end of the ZeroMQ link. `sepp_protocol.link.server` is the payload's.

    with GroundLink(url) as link:
        link.send(encode_command("PING"))
        for arrival in link.advance(link.status.now_us + 5_000_000):
            print(decode_telemetry(arrival.packet))

The calls are the same in lockstep and in paced time. In lockstep, time moves only in `advance`,
and jumps from event to event. In paced time, `advance` waits for the wall clock.

Link faults and the wait for a contact happen in the payload's process, so `advance` gives just
what a ground station would get. `ContactRule` says what waits. Under `STRICT` a command sent
outside a contact gets no report until `status.contact_us[0]`.
"""

import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

import zmq

from qdg.errors import InputError, RunError
from sepp_protocol.link.messages import (
    MAX_BATCH_PACKETS,
    MAX_MESSAGE_BYTES,
    Arrival,
    ContactRule,
    Progress,
    Status,
    pack_message,
    unpack_message,
)
from sepp_protocol.link.security import check_url, secure_client

__all__ = [
    "Arrival",
    "ContactRule",
    "GroundLink",
    "LinkError",
    "Progress",
    "Status",
    "advance_together",
]

PEER_TIMEOUT_S = 5.0
"""ZeroMQ's own threads exchange heartbeats, so a busy peer keeps answering and a dead one not."""
_HUNG_S = 120.0


class LinkError(RunError):
    """The payload cannot be reached, or has died."""


class GroundLink:
    """One connection to a payload process, for one thread. Every call may raise `LinkError`."""

    status: Status
    """As of the last call. In paced time, `advance(0)` refreshes it."""

    on_progress: Callable[[Progress], None] | None = None
    """Called a few times a second while a call waits for long work."""

    def __init__(self, url: str, *, keys: Path | None = None) -> None:
        """Connect to tcp://HOST:PORT. `keys` is the folder of CURVE keys, if there are any."""
        check_url(url)
        self.url = url
        self._serial = 0
        self._arrivals: list[Arrival] = []
        self._lost = False
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        self._socket.ipv6 = "[" in url
        self._socket.maxmsgsize = MAX_MESSAGE_BYTES
        self._socket.heartbeat_ivl = 1000
        self._socket.heartbeat_timeout = int(PEER_TIMEOUT_S * 1000)
        self._monitor = self._socket.get_monitor_socket(
            zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED
        )
        self._poller = zmq.Poller()
        self._poller.register(self._socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        try:
            self._connect(keys)
            self._call("status")
        except BaseException:
            self.close()
            raise

    def send(self, *packets: bytes) -> None:
        """Uplink telecommands now. Time does not move: their reports come from `advance`."""
        for start in range(0, len(packets), MAX_BATCH_PACKETS):
            self._call("send", packets=packets[start : start + MAX_BATCH_PACKETS])

    def advance(self, until_us: int, *, stop_at_packet: bool = False) -> list[Arrival]:
        """Let time run to `until_us`, and return the packets that arrived, in order.

        It returns sooner with 1,000 packets, or with `stop_at_packet` at the first instant at
        which any arrive. So loop until `status.now_us >= until_us`. A time in the past only
        collects what is there.
        """
        self._call("advance", until_us=int(until_us), stop_at_packet=stop_at_packet)
        return self._take_arrivals()

    def inject(self, fault: Mapping[str, object]) -> None:
        """Add a fault of the link or the payload. Raises `InputError` for a bad one.

        `fault` is a `sepp_sim.faults.Fault` as plain values, as in a scenario's list of faults. One
        with no start begins now.
        """
        self._call("inject", fault=dict(fault))

    def clear_faults(self, kind: str | None = None) -> None:
        """End the faults of one kind, or all, the scenario's and those yet to start included."""
        self._call("clear_faults", kind=kind)

    def set_contact_rule(self, rule: ContactRule) -> None:
        """Replace the rule that `sepp payload --contacts` chose."""
        self._call("set_contact_rule", rule=str(rule))

    def close(self) -> None:
        if not self._socket.closed:
            self._socket.disable_monitor()
            self._monitor.close(linger=0)
            self._socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _connect(self, keys: Path | None) -> None:
        if keys is not None:
            secure_client(self._socket, keys)
        try:
            self._socket.connect(self.url)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {self.url}: {error.strerror}") from None
        if not self._monitor.poll(int(PEER_TIMEOUT_S * 1000)):
            raise LinkError(f"no payload answers at {self.url}: is `sepp payload` running there?")
        # Its first two bytes name the event. The reader in pyzmq would import asyncio for this.
        event = int.from_bytes(self._monitor.recv_multipart()[0][:2], sys.byteorder)
        if event != zmq.EVENT_HANDSHAKE_SUCCEEDED:
            raise LinkError(
                f"{self.url} refused the link: check that it is the payload's ZeroMQ port, "
                "and that both ends have the same keys or none"
            )

    def _take_arrivals(self) -> list[Arrival]:
        arrivals, self._arrivals = self._arrivals, []
        return arrivals

    def _call(self, operation: str, **arguments: object) -> None:
        self._ask(operation, **arguments)
        self._await_answer()

    def _ask(self, operation: str, **arguments: object) -> None:
        self._serial += 1
        if not self._lost:
            self._socket.send(pack_message(serial=self._serial, operation=operation, **arguments))

    def _await_answer(self) -> None:
        while True:
            reply = self._receive()
            # The answer to a call that Ctrl-C cut short still brings packets.
            self._arrivals += [Arrival(*arrival) for arrival in reply.get("arrivals", ())]
            if reply.get("progress") and self.on_progress:
                self.on_progress(Progress(*reply["progress"]))
            # An error has no serial only if the payload could not read the request.
            if (serial := reply.get("serial")) == self._serial or ("error" in reply and not serial):
                break
        if "error" in reply:
            raise InputError(reply["error"])
        now_us, next_event_us, speed, rule, contact_us = reply["status"]
        busy = bool(reply.get("busy"))
        self.status = Status(now_us, next_event_us, speed, ContactRule(rule), contact_us, busy)

    def _receive(self) -> Mapping[str, Any]:
        deadline = time.monotonic() + _HUNG_S
        while not self._lost and time.monotonic() < deadline:
            ready = dict(self._poller.poll(1000))
            if self._socket in ready:
                return unpack_message(self._socket.recv())
            self._lost = self._monitor in ready
        self._lost = True
        raise LinkError(f"the payload at {self.url} has stopped answering")


def advance_together(links: Sequence[GroundLink], until_us: int) -> list[list[Arrival]]:
    """`GroundLink.advance` for several payloads, which then do their work side by side."""
    for link in links:
        link._ask("advance", until_us=int(until_us), stop_at_packet=False)
    for link in links:
        link._await_answer()
    return [link._take_arrivals() for link in links]
