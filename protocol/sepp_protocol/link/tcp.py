"""Bare packets over TCP, both ways on one port, for ground systems such as Yamcs.

Overflow policy: a client is read only when its earlier commands have been taken, so TCP itself
holds back a flood. Of the telemetry that a client leaves unread, the oldest packets go. Clients
beyond the limit are turned away.
"""

import socket
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from qdg.errors import InputError, RunError
from sepp_protocol.framing import Frame, FrameKind, StreamFramer
from sepp_protocol.link.security import is_loopback
from sepp_protocol.mission import COMMANDS
from sepp_protocol.pus import (
    CUC_BYTES,
    MAX_PACKET_BYTES,
    TC_HEADER_BYTES,
    TELECOMMAND_ID,
    declared_size,
)

MAX_CLIENTS = 8
MAX_UNREAD_PACKETS = 4096
SILENCE_S = 2.0
"""After this long, the rest of a begun packet is no longer waited for."""

_READ_BYTES = 8192
_SCHEDULE = COMMANDS["SCHEDULE"]
_WRAPPER_BYTES = TC_HEADER_BYTES + _SCHEDULE.fixed_bytes
_COUNT_AT = TC_HEADER_BYTES + 1


def check_exposure(host: str, unauthenticated: bool) -> None:
    if not is_loopback(host) and not unauthenticated:
        raise InputError(
            f"the TCP link has no authentication, so anyone who reaches {host} could command the "
            "payload: add --tcp-unauthenticated to accept that, or tunnel to the loopback port"
        )


@dataclass
class _Client:
    socket: socket.socket
    framer: StreamFramer = field(default_factory=StreamFramer)
    commands: deque[bytes] = field(default_factory=deque)
    unread: deque[bytes] = field(default_factory=lambda: deque(maxlen=MAX_UNREAD_PACKETS))
    begun: bytes = b""
    """What the socket did not take of the last write. It must follow, or a packet would tear."""
    heard_s: float = 0.0
    ended: bool = False
    wreckage: bytes = b""
    """The last bytes before the present frame that were not part of a valid packet."""
    in_damaged_list: bool = False
    """Whether a SCHEDULE of several commands broke apart, and more of them may follow."""

    def read(self, wall_s: float) -> None:
        try:
            data = self.socket.recv(_READ_BYTES)
        except BlockingIOError:
            if self.framer.waiting and wall_s - self.heard_s > SILENCE_S:
                self._keep(self.framer.flush())
            return
        except OSError:
            data = b""
        self.heard_s, self.ended = wall_s, not data
        self._keep(self.framer.feed(data) if data else self.framer.flush())

    def write(self, packets: Sequence[bytes]) -> None:
        self.unread += packets
        # A full socket is tried again later, and a broken one is noticed when it is read.
        with suppress(OSError):
            while self.begun or self.unread:
                if not self.begun:
                    self.begun = b"".join(self.unread)
                    self.unread.clear()
                self.begun = self.begun[self.socket.send(self.begun) :]

    def _keep(self, frames: list[Frame]) -> None:
        """Damaged and foreign packets go on too, so that their sender gets a rejection."""
        for frame in frames:
            # A command inside a damaged SCHEDULE looks valid, but must not run before its time.
            sound = frame.kind is FrameKind.PACKET
            after_a_time = self.in_damaged_list and len(self.wreckage) >= CUC_BYTES
            is_embedded = after_a_time or _is_wrapper(self.wreckage)
            headers = [self.wreckage] if sound else [self.wreckage, frame.data[:_WRAPPER_BYTES]]
            if any(_is_wrapper(header) and header[_COUNT_AT] != 1 for header in headers):
                self.in_damaged_list = True
            elif sound and not is_embedded:
                self.in_damaged_list = False
            self.wreckage = b"" if sound else (self.wreckage + frame.data)[-_WRAPPER_BYTES:]
            if frame.kind is not FrameKind.GARBAGE and not is_embedded:
                self.commands.append(frame.data)


class TcpLink:
    def __init__(self, host: str, port: int, *, unauthenticated: bool = False) -> None:
        """Port 0 takes any free one."""
        check_exposure(host, unauthenticated)
        try:
            self._listener = socket.create_server((host, port))
        except OSError as error:
            cause = str(error.strerror).partition(" (")[0]
            raise RunError(
                f"cannot listen on {host}:{port} ({cause}): choose another --tcp-port"
            ) from None
        self._listener.setblocking(False)
        self._clients: list[_Client] = []
        self.address = f"{host}:{self._listener.getsockname()[1]}"

    @property
    def descriptors(self) -> list[int]:
        """For polling."""
        ready = (client for client in self._clients if not client.commands)
        return [self._listener.fileno(), *(client.socket.fileno() for client in ready)]

    @property
    def has_commands(self) -> bool:
        return any(client.commands for client in self._clients)

    def read(self, wall_s: float) -> None:
        """Take in what has arrived. It never blocks."""
        for client in [client for client in self._clients if not client.commands]:
            if not client.ended:
                client.read(wall_s)
            if client.ended and not client.commands:
                self._drop(client)
        self._accept()

    def take_commands(self) -> list[bytes]:
        """One telecommand of each client that has any, so that none waits behind another."""
        return [client.commands.popleft() for client in self._clients if client.commands]

    def send(self, packets: Sequence[bytes]) -> None:
        """To every client. Call it often, even with nothing new, to move what is unread."""
        for client in self._clients:
            client.write(packets)

    def close(self) -> None:
        for client in list(self._clients):
            self._drop(client)
        self._listener.close()

    def _accept(self) -> None:
        with suppress(OSError):
            connection, _ = self._listener.accept()
            if len(self._clients) >= MAX_CLIENTS:
                connection.close()
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(_Client(connection))

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        client.socket.close()


def _is_wrapper(header: bytes) -> bool:
    """Whether these bytes are those before the command in a SCHEDULE, with at most one error."""
    if len(header) != _WRAPPER_BYTES:
        return False
    ours = header[:2] == TELECOMMAND_ID
    scheduling = header[7:9] == bytes([_SCHEDULE.service, _SCHEDULE.subtype])
    count = header[_COUNT_AT]
    # The shortest entry, a time and a bare command, is as long as this header.
    count_fits = 0 < count * _WRAPPER_BYTES < declared_size(header) <= MAX_PACKET_BYTES
    return ours + scheduling + (count == 1 or count_fits) >= 2
