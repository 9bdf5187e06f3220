"""The text protocol of libiio 0.x's server, on loopback.

A command is a line, and its reply a number on a line: a length, zero, or a negated errno.
Each buffer has a connection of its own.
"""

import errno
import socket
import socketserver
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from sepp_sim.pluto.attributes import ADC, DAC, DEVICE_NAMES, Place
from sepp_sim.pluto.device import OpenBuffer, VirtualPluto
from sepp_sim.pluto.transceiver import refusal

_HOST = "127.0.0.1"
_LONGEST_LINE = 1024
_LONGEST_VALUE = 2**16
_CHUNK_BYTES = 2**20
_DEVICE_IDS = {key: id_ for id_, name in DEVICE_NAMES.items() for key in (id_, name)}


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True

    def __init__(self, device: VirtualPluto, port: int) -> None:
        self.device = device
        self.connections: set[socket.socket] = set()
        super().__init__((_HOST, port), _Connection)


@contextmanager
def serve(device: VirtualPluto, port: int = 0) -> Iterator[str]:
    """Serve on threads, and yield the URI. Port 0 takes a free one."""
    with _Server(device, port) as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield f"ip:{_HOST}:{server.server_address[1]}"
        finally:
            server.shutdown()
            for connection in list(server.connections):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)


class _Connection(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True
    server: _Server

    def handle(self) -> None:
        self._pluto = self.server.device
        self._buffers: dict[str, OpenBuffer] = {}
        self.server.connections.add(self.connection)
        try:
            with suppress(ConnectionError):
                self._answer_commands()
        finally:
            self.server.connections.discard(self.connection)
            # Without a CLOSE, a cyclic buffer plays on after its program has gone.
            for device, buffer in self._buffers.items():
                self._pluto.release(device, buffer)

    def _answer_commands(self) -> None:
        power_cycles = self._pluto.power_cycles
        while self._pluto.is_plugged_in and (line := self.rfile.readline(_LONGEST_LINE)):
            words = line.decode("ascii", "replace").split()
            if words == ["EXIT"] or power_cycles != self._pluto.power_cycles:
                return
            if not words:
                continue
            try:
                _COMMANDS[words[0]](self, words[1:])
            except ConnectionError:
                raise
            except OSError as error:
                self._reply(-(error.errno or errno.EIO))
            except (LookupError, ValueError, OverflowError):
                self._reply(-errno.EINVAL)

    def _reply(self, number: int) -> None:
        self.wfile.write(b"%d\n" % number)

    def _reply_text(self, text: str) -> None:
        data = text.encode()
        self.wfile.write(b"%d\n%b\n" % (len(data), data))

    def _read_exactly(self, byte_count: int) -> bytes:
        data = self.rfile.read(byte_count)
        if len(data) < byte_count:
            raise ConnectionResetError
        return data

    def _version(self, _: list[str]) -> None:
        self.wfile.write(b"0.24.virtual\n")

    def _print(self, _: list[str]) -> None:
        self._reply_text(self._pluto.description())

    def _timeout(self, words: list[str]) -> None:
        self._pluto.timeout_s = int(words[0]) / 1000
        self._reply(0)

    def _get_trigger(self, _: list[str]) -> None:
        raise refusal(errno.ENOENT)

    def _set(self, words: list[str]) -> None:
        device, setting, count = words
        if setting != "BUFFERS_COUNT" or not 1 <= int(count) <= 64:
            raise refusal()
        self._pluto.set_buffer_count(_device_id(device), int(count))
        self._reply(0)

    def _read(self, words: list[str]) -> None:
        self._reply_text(self._pluto.read(_place(words[:-1]), words[-1]))

    def _write(self, words: list[str]) -> None:
        *place, name, length = words
        if not 0 <= int(length) <= _LONGEST_VALUE:
            raise refusal()
        value = self._read_exactly(int(length)).rstrip(b"\0").decode("ascii").strip()
        self._pluto.write(_place(place), name, value)
        self._reply(int(length))

    def _open(self, words: list[str]) -> None:
        device = _device_id(words[0])
        if device not in (ADC, DAC):
            raise refusal()
        if device in self._buffers:
            raise refusal(errno.EBUSY)
        cyclic = words[3:] == ["CYCLIC"]
        self._buffers[device] = self._pluto.open(device, int(words[1]), int(words[2], 16), cyclic)
        self._reply(0)

    def _close(self, words: list[str]) -> None:
        device = _device_id(words[0])
        self._pluto.release(device, self._buffer(device, words[0]))
        del self._buffers[device]
        if device == DAC:
            self._pluto.playing = None
        self._reply(0)

    def _buffer(self, device: str, named: str) -> OpenBuffer:
        if _device_id(named) != device or device not in self._buffers:
            raise refusal(errno.EBADF)
        return self._buffers[device]

    def _read_buffer(self, words: list[str]) -> None:
        pluto, buffer = self._pluto, self._buffer(ADC, words[0])
        fault, pluto.next_capture_fault = pluto.next_capture_fault, "none"
        if fault == "stall":
            pluto.report("stalled: this capture gets no answer")
            return
        mask = b"%08x\n" % sum(1 << column for column in buffer.columns)
        due_s = time.monotonic()
        for delivery, values in pluto.blocks(buffer, int(words[1])):
            data = values.astype("<i2", copy=False).data.cast("B")
            due_s += delivery.wait_s
            for offset in range(0, len(data), _CHUNK_BYTES):
                chunk = data[offset : offset + _CHUNK_BYTES]
                due_s += delivery.transfer_s * len(chunk) / len(data)
                self._pace(due_s)
                self.wfile.write(b"%d\n%b" % (len(chunk), mask))
                if fault == "unplug":
                    self.wfile.write(chunk[: len(chunk) // 2])
                    pluto.unplug()
                    raise ConnectionResetError
                self.wfile.write(chunk)
                mask = b""

    def _write_buffer(self, words: list[str]) -> None:
        buffer, byte_count = self._buffer(DAC, words[0]), int(words[1])
        if not 0 < byte_count <= self._pluto.build.block_bytes:
            raise refusal()
        due_s = time.monotonic() + byte_count / self._pluto.build.usb_bytes_per_s
        self._reply(0)
        self._pluto.play(buffer, self._read_exactly(byte_count))
        self._pace(due_s)
        self._reply(byte_count)

    def _pace(self, due_s: float) -> None:
        if self._pluto.build.paced:
            time.sleep(max(due_s - time.monotonic(), 0.0))


_COMMANDS: dict[str, Callable[[_Connection, list[str]], None]] = {
    "VERSION": _Connection._version,
    "PRINT": _Connection._print,
    "TIMEOUT": _Connection._timeout,
    "GETTRIG": _Connection._get_trigger,
    "SET": _Connection._set,
    "READ": _Connection._read,
    "WRITE": _Connection._write,
    "OPEN": _Connection._open,
    "CLOSE": _Connection._close,
    "READBUF": _Connection._read_buffer,
    "WRITEBUF": _Connection._write_buffer,
}


def _device_id(id_or_name: str) -> str:
    if id_or_name not in _DEVICE_IDS:
        raise refusal(errno.ENODEV)
    return _DEVICE_IDS[id_or_name]


def _place(words: list[str]) -> Place:
    if len(words) > 3:
        raise refusal()
    return Place(_device_id(words[0]), *words[1:])
