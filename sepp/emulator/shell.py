"""The thin shell around the spacecraft: sockets, and a clock that is lockstep or paced.

Overflow policy: of the packets that no ZeroMQ client has fetched, the oldest go.
"""

import socket
import time
from collections import deque
from contextlib import suppress

import zmq

from qdg.errors import InputError
from sepp.emulator.spacecraft import Spacecraft
from sepp_protocol.link.messages import MAX_BATCH_PACKETS, Arrival, ContactRule, Status
from sepp_protocol.link.server import LinkServer, Request
from sepp_protocol.link.tcp import TcpLink
from sepp_protocol.pus import MAX_TIME_US
from sepp_sim.faults import parse_fault

MAX_UNFETCHED = 20_000
_TURN_S = 0.2
"""The longest that sockets, signals and progress wait for their turn."""
_SERVICE_AT, _VERIFICATION = slice(7, 8), b"\1"


class Bell:
    """Lets a worker's thread end the shell's wait."""

    def __init__(self) -> None:
        self._rope, self.ear = socket.socketpair()
        self._rope.setblocking(False)
        self.ear.setblocking(False)

    def ring(self) -> None:
        with suppress(OSError):
            self._rope.send(b"!")

    def silence(self) -> None:
        with suppress(BlockingIOError):
            self.ear.recv(4096)

    def close(self) -> None:
        self._rope.close()
        self.ear.close()


class Shell:
    def __init__(
        self,
        spacecraft: Spacecraft,
        link: LinkServer,
        tcp: TcpLink | None,
        bell: Bell,
        speed: float | None,
        clock_is_utc: bool,
    ) -> None:
        """With no `speed`, time moves only when the ground asks."""
        self._spacecraft, self._payload = spacecraft, spacecraft.payload
        self._link, self._tcp, self._bell, self._speed = link, tcp, bell, speed
        # Starting up takes a while, and each second left behind would be 7.6 km of track.
        utc_us = time.time_ns() // 1000 if clock_is_utc else 0
        self._origin = time.monotonic(), max(self._payload.now_us, utc_us)
        self._pace = speed or 0.0
        """How fast the clock runs from `_origin`, which is a time of the wall and of the clock."""
        self._unfetched: deque[Arrival] = deque(maxlen=MAX_UNFETCHED)
        self._waiting: Request | None = None
        """An `advance` that has not been answered yet."""
        self._heartbeat_s = 0.0

    def run(self, parent: int | None) -> None:
        """Serve until the descriptor `parent` can be read, as it can once the parent is gone."""
        timeout_s = 0.0
        while True:
            descriptors = [self._bell.ear.fileno(), *(self._tcp.descriptors if self._tcp else ())]
            poller = zmq.Poller()
            for each in (self._link.socket, *descriptors, *([] if parent is None else [parent])):
                poller.register(each, zmq.POLLIN)
            if parent in dict(poller.poll(round(timeout_s * 1000))):
                return
            self._bell.silence()
            if self._speed:
                self._run_paced()
            self._take_input()
            timeout_s = self._run_paced() if self._speed else self._run_lockstep()
            if self._can_take_commands():
                timeout_s = 0.0
            self._heartbeat()

    def _can_take_commands(self) -> bool:
        """A flood comes faster than its replies can leave, and would push out everyone else's."""
        return bool(self._tcp and self._tcp.has_commands and not self._payload.congested)

    def _take_input(self) -> None:
        if self._tcp:
            self._tcp.read(time.monotonic())
            while self._can_take_commands():
                for packet in self._tcp.take_commands():
                    self._spacecraft.uplink(packet)
        if request := self._link.receive():
            # Its sender has given up, or is no longer the only ground.
            self._answer()
            try:
                self._serve(request)
            except InputError as error:
                self._link.refuse(request, str(error))

    def _serve(self, request: Request) -> None:
        arguments, spacecraft = request.arguments, self._spacecraft
        match request.operation:
            case "advance":
                self._waiting, self._heartbeat_s = request, time.monotonic()
                return
            case "status":
                # A new ground counts its commands from 0 again, and must not meet old reports.
                kept = [a for a in self._unfetched if a.packet[_SERVICE_AT] != _VERIFICATION]
                self._unfetched = deque(kept, maxlen=MAX_UNFETCHED)
            case "send":
                for packet in arguments["packets"]:
                    spacecraft.uplink(packet)
            case "inject":
                spacecraft.inject(parse_fault(arguments["fault"]))
            case "clear_faults":
                spacecraft.clear_faults(arguments["kind"])
            case "set_contact_rule":
                if arguments["rule"] not in list(ContactRule):
                    raise InputError(f"a contact rule is one of {', '.join(ContactRule)}")
                spacecraft.surroundings.rule = ContactRule(arguments["rule"])
        self._link.reply(request, self._status())

    def _run_lockstep(self) -> float:
        """Move towards the time asked for, and tell how long there is then nothing to do."""
        deadline_s = time.monotonic() + _TURN_S
        while self._waiting and time.monotonic() < deadline_s:
            if self._payload.working:
                return _TURN_S
            self._payload.collect()
            self._advance(self._payload.now_us)
            if self._payload.settled:
                if self._is_answerable(self._waiting):
                    self._answer()
                else:
                    self._step_towards(self._waiting.arguments["until_us"])
        return 0.0 if self._waiting else _TURN_S

    def _run_paced(self) -> float:
        (origin_s, origin_us), started_s = self._origin, time.monotonic()
        wall_us = min(origin_us + round((started_s - origin_s) * self._pace * 1e6), MAX_TIME_US)
        self._advance(self._payload.now_us)
        while self._payload.now_us < wall_us and time.monotonic() < started_s + _TURN_S:
            if self._possible_pace() < self._pace:
                break
            self._step_towards(wall_us)
        if self._payload.collect():
            self._advance(self._payload.now_us)
        if (pace := self._possible_pace()) != self._pace:
            wall_us = self._payload.now_us
            self._origin, self._pace = (time.monotonic(), wall_us), pace
        if self._waiting and self._is_answerable(self._waiting):
            self._answer()
        due_us = self._spacecraft.next_event_us() or MAX_TIME_US
        if self._waiting:
            due_us = min(due_us, self._waiting.arguments["until_us"])
        return min(max((due_us - wall_us) / 1e6 / self._pace, 0.001), _TURN_S)

    def _possible_pace(self) -> float:
        """A fast clock makes no work faster, so it slows to real time while the host works."""
        assert self._speed
        return self._speed if self._payload.settled else min(self._speed, 1.0)

    def _step_towards(self, time_us: int) -> None:
        self._advance(min(self._spacecraft.next_event_us() or time_us, time_us, MAX_TIME_US))

    def _advance(self, time_us: int) -> None:
        arrivals = self._spacecraft.advance(time_us)
        self._unfetched += arrivals
        if self._tcp:
            self._tcp.send([arrival.packet for arrival in arrivals])

    def _is_answerable(self, advance: Request) -> bool:
        enough = 1 if advance.arguments["stop_at_packet"] else MAX_BATCH_PACKETS
        until_us: int = min(advance.arguments["until_us"], MAX_TIME_US)
        return len(self._unfetched) >= enough or self._payload.now_us >= until_us

    def _answer(self) -> None:
        if self._waiting:
            count = min(len(self._unfetched), MAX_BATCH_PACKETS)
            arrivals = [self._unfetched.popleft() for _ in range(count)]
            self._link.reply(self._waiting, self._status(), arrivals)
            self._waiting = None

    def _heartbeat(self) -> None:
        if self._waiting and time.monotonic() - self._heartbeat_s >= _TURN_S:
            self._heartbeat_s = time.monotonic()
            self._link.keep_waiting(self._waiting, self._payload.progress)

    def _status(self) -> Status:
        now_us, around = self._payload.now_us, self._spacecraft.surroundings
        next_us = self._spacecraft.next_event_us()
        # A live radio's captures take their time by nature, and not for want of a faster host.
        busy = bool(self._speed) and not (self._payload.settled or self._spacecraft.radio_is_live)
        return Status(now_us, next_us, self._speed, around.rule, around.contact_us(now_us), busy)
