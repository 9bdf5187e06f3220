"""The payload's end of the ZeroMQ link. `sepp_protocol.link.client` is the ground's."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import zmq

from qdg.errors import InputError, RunError
from sepp_protocol.link.messages import (
    MAX_MESSAGE_BYTES,
    Arrival,
    Progress,
    Status,
    pack_message,
    unpack_message,
)
from sepp_protocol.link.security import is_loopback, secure_server

_ARGUMENT_TYPES: Mapping[str, Mapping[str, Any]] = {
    "status": {},
    "send": {"packets": tuple},
    "advance": {"until_us": int, "stop_at_packet": bool},
    "inject": {"fault": dict},
    "clear_faults": {"kind": str | None},
    "set_contact_rule": {"rule": str},
}
_QUEUED_MESSAGES = 16
"""Each way, for each peer. Beyond it a sender waits, and a reply that nobody reads is dropped."""


@dataclass(frozen=True)
class Request:
    peer: bytes
    serial: object
    operation: str
    arguments: Mapping[str, Any]
    """Those of the `GroundLink` method of the operation's name."""


@dataclass(frozen=True)
class _OneClient:
    public_key: bytes

    def callback(self, _domain: str, key: bytes) -> bool:
        return key == self.public_key


def check_exposure(host: str, keys: Path | None) -> None:
    if not is_loopback(host) and keys is None:
        raise InputError(
            f"listening on {host} would let anyone on the network command the payload: "
            "add --keys FOLDER, which makes CURVE keys there if it has none"
        )


class LinkServer:
    def __init__(self, host: str, port: int, keys: Path | None = None) -> None:
        """Port 0 takes any free one."""
        check_exposure(host, keys)
        self._context = zmq.Context()
        self._authenticator: Any = None
        self.socket = self._context.socket(zmq.ROUTER)
        """For polling."""
        self.socket.linger = 0
        self.socket.maxmsgsize = MAX_MESSAGE_BYTES
        self.socket.rcvhwm = self.socket.sndhwm = _QUEUED_MESSAGES
        try:
            self._listen(host, port, keys)
        except BaseException:
            self.close()
            raise
        self.url = self.socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self) -> Request | None:
        """The next request, if one is waiting. A malformed one is answered with an error."""
        try:
            peer, *_, data = self.socket.recv_multipart(zmq.NOBLOCK)
        except zmq.Again:
            return None
        message: Mapping[str, Any] = {}
        try:
            message = unpack_message(data)
            return Request(peer, message.get("serial"), *_operation(message))
        except InputError as error:
            self._send(peer, serial=message.get("serial"), error=str(error))
            return None

    def reply(self, request: Request, status: Status, arrivals: Sequence[Arrival] = ()) -> None:
        packets = [(arrival.time_us, arrival.packet) for arrival in arrivals]
        # `busy` has a key of its own, because older clients expect a status of five values.
        *clock, busy = astuple(status)
        self._send(request.peer, serial=request.serial, status=clock, busy=busy, arrivals=packets)

    def refuse(self, request: Request, reason: str) -> None:
        self._send(request.peer, serial=request.serial, error=reason)

    def keep_waiting(self, request: Request, progress: Progress | None) -> None:
        self._send(request.peer, progress=astuple(progress) if progress else None)

    def close(self) -> None:
        self.socket.close()
        if self._authenticator:
            self._authenticator.stop()
        self._context.term()

    def _listen(self, host: str, port: int, keys: Path | None) -> None:
        if keys is not None:
            from zmq.auth.thread import ThreadAuthenticator

            ground = _OneClient(secure_server(self.socket, keys))
            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve_callback("*", ground)
        try:
            self.socket.bind(f"tcp://{host}:{port or '*'}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise RunError(
                f"cannot listen on {host}:{port} ({cause}): choose another --port"
            ) from None

    def _send(self, peer: bytes, **content: object) -> None:
        self.socket.send_multipart([peer, pack_message(**content)])


def _operation(message: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    operation = str(message.get("operation"))
    if (types := _ARGUMENT_TYPES.get(operation)) is None:
        raise InputError(f"the link has no operation {operation[:40]!r}")
    arguments = {name: message.get(name) for name in types}
    for name, kind in types.items():
        if not isinstance(arguments[name], kind):
            raise InputError(f"{name} of {operation} is missing or of the wrong type")
    if not all(isinstance(packet, bytes) for packet in arguments.get("packets") or ()):
        raise InputError("packets must be bytes")
    return operation, arguments
