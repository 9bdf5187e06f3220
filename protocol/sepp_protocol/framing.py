"""Cut a stream of bare packets into frames, so that every byte lies in exactly one.

A packet of ours is known by its header and its CRC together, never by where the last one ended.
A corrupt length therefore costs only its own packet. Each candidate costs one CRC of at most
1,500 bytes, so the time is linear whatever the input.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum

from sepp_protocol.pus import (
    APID,
    MAX_PACKET_BYTES,
    TC_OVERHEAD_BYTES,
    TELECOMMAND_ID,
    TELEMETRY_ID,
    apid_of,
    crc_holds,
    declared_size,
)

_OUR_HEADER_BYTES = 7
_OUR_IDS = TELEMETRY_ID, TELECOMMAND_ID
_TIME_HEADER = rb"\x00\x00[\xc0-\xff].\x00\x09[\x00-\x08]"
_OUR_HEADER = re.compile(
    rb"(?:%b)[\xc0-\xff]...[\x20-\x2f]|%b" % (b"|".join(map(re.escape, _OUR_IDS)), _TIME_HEADER),
    re.DOTALL,
)

# Other missions' packets may have no CRC, so only a chain of headers tells them from garbage.
# One random place in 512 passes for an unsegmented header of up to 4 kB, and 1 in 10¹¹ for four.
_ANY_HEADER = re.compile(rb"[\x00-\x1f].[\xc0-\xff].[\x00-\x0f].", re.DOTALL)
_CONVINCING_CHAIN = 4


class FrameKind(StrEnum):
    PACKET = "packet"
    """A telemetry packet or telecommand of ours, whose CRC holds."""
    FOREIGN = "foreign"
    """A space packet of another mission."""
    DAMAGED = "damaged"
    """Starts as a packet of ours, but its length or its CRC is wrong."""
    CUT_OFF = "cut off"
    """Starts as a packet of ours, but the input ends first."""
    GARBAGE = "garbage"


@dataclass(frozen=True)
class Frame:
    kind: FrameKind
    offset: int
    data: bytes

    @property
    def apid(self) -> int:
        """Meaningless for garbage."""
        return apid_of(self.data)


def split_frames(data: bytes) -> Iterator[Frame]:
    """All of `data` as frames, in order."""
    position = 0
    while (start := _next_packet(data, position)) is not None:
        yield from _between_packets(data, position, start)
        position = start + _size_at(data, start)
        yield Frame(FrameKind.PACKET, start, data[start:position])
    yield from _between_packets(data, position, len(data))


def sound_packets(data: bytes) -> list[bytes]:
    """Our packets in `data`, without an account of the rest."""
    return [frame.data for frame in split_frames(data) if frame.kind is FrameKind.PACKET]


class StreamFramer:
    """Frames bytes as they arrive, and never holds more than one packet's worth."""

    def __init__(self) -> None:
        self._held = b""

    @property
    def waiting(self) -> bool:
        return bool(self._held)

    def feed(self, data: bytes) -> list[Frame]:
        """The frames that more bytes could not change. Their offsets count from the first."""
        self._held += data
        return self._release(_settled_length(self._held))

    def flush(self) -> list[Frame]:
        """Stop waiting for the rest of a packet: the stream has ended or fallen silent."""
        return self._release(len(self._held))

    def _release(self, length: int) -> list[Frame]:
        settled, self._held = self._held[:length], self._held[length:]
        return list(split_frames(settled))


def _size_at(data: bytes, start: int) -> int:
    return declared_size(data[start : start + 6])


def _is_packet(data: bytes, start: int) -> bool:
    size = _size_at(data, start)
    whole = TC_OVERHEAD_BYTES <= size <= min(MAX_PACKET_BYTES, len(data) - start)
    return whole and crc_holds(data[start : start + size])


def _is_unfinished(data: bytes, start: int) -> bool:
    return len(data) - start < _size_at(data, start) <= MAX_PACKET_BYTES


def _next_packet(data: bytes, position: int) -> int | None:
    while match := _OUR_HEADER.search(data, position):
        if _is_packet(data, match.start()):
            return match.start()
        position = match.start() + 1
    return None


def _settled_length(data: bytes) -> int:
    position = 0
    while match := _OUR_HEADER.search(data, position):
        start = match.start()
        if _is_unfinished(data, start):
            return start
        position = start + (_size_at(data, start) if _is_packet(data, start) else 1)
    return max(position, len(data) - _OUR_HEADER_BYTES + 1)


def _foreign_chain(data: bytes, start: int, end: int) -> list[Frame]:
    chain = []
    while _ANY_HEADER.match(data, start, end) and apid_of(data[start : start + 2]) != APID:
        stop = start + _size_at(data, start)
        if stop > end:
            break
        chain.append(Frame(FrameKind.FOREIGN, start, data[start:stop]))
        start = stop
    return chain


def _between_packets(data: bytes, start: int, end: int) -> Iterator[Frame]:
    """Account for a stretch that holds no valid packet of ours."""
    unexplained = position = start
    while match := _ANY_HEADER.search(data, position, end):
        chain = _foreign_chain(data, match.start(), end)
        length = sum(len(frame.data) for frame in chain)
        if len(chain) >= _CONVINCING_CHAIN or (length == end - start and not _is_ours(chain[0])):
            yield from _wreckage(data, unexplained, match.start())
            yield from chain
            unexplained = position = match.start() + length
        else:
            position = match.start() + 1
    yield from _wreckage(data, unexplained, end)


def _is_ours(frame: Frame) -> bool:
    """Whether this is a packet of ours whose APID was corrupted."""
    return any(crc_holds(packet_id + frame.data[2:]) for packet_id in _OUR_IDS)


def _wreckage(data: bytes, start: int, end: int) -> Iterator[Frame]:
    """Garbage, and the remains of our packets, each as far as the next header."""
    while start < end:
        following = _OUR_HEADER.search(data, start + 1, end)
        stop = following.start() if following else end
        if not _OUR_HEADER.match(data, start, end):
            kind = FrameKind.GARBAGE
        elif stop == len(data) and _is_unfinished(data, start):
            kind = FrameKind.CUT_OFF
        else:
            kind, stop = FrameKind.DAMAGED, min(stop, start + MAX_PACKET_BYTES)
        yield Frame(kind, start, data[start:stop])
        start = stop
