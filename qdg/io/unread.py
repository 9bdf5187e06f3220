"""Formats that are known and not read. Each is refused by name, with a way to convert it."""

import re
import struct
from collections.abc import Callable
from dataclasses import dataclass
from itertools import accumulate

from qdg.errors import InputError

HEAD_BYTES = 32_768
"""How much of a file's start is enough to recognise it."""

_TO_CSV = "as a CSV with the columns gps_week, tow, x, y, z, vx, vy and vz"
_TO_NPY = "and save the samples as one complex array with numpy.save"
_VITA_TYPES_WITH_STREAM_ID = (1, 3, 4, 5)


@dataclass(frozen=True)
class _Unread:
    name: str
    matches: Callable[[bytes], object]
    remedy: str


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


def _is_vita_49(head: bytes) -> bool:
    """VITA 49 has no magic number, but its packets chain, share a stream and count up."""
    at, counts, streams = 0, list[int](), set[int]()
    while at + 8 <= len(head) and len(counts) < 4:
        word, stream = struct.unpack_from(">II", head, at)
        if word >> 28 not in _VITA_TYPES_WITH_STREAM_ID or word & 0xFFFF < 4:
            return False
        streams.add(stream)
        counts += [word >> 16 & 15] * (word >> 28 < 4)
        at += 4 * (word & 0xFFFF)
    in_turn = all(count == (counts[0] + n) % 16 for n, count in enumerate(counts))
    return len(counts) >= 2 and len(streams) == 1 and in_turn


def _is_ubx(head: bytes) -> bool:
    """Whether a message's checksum holds. A log may start in mid-message, or with NMEA."""
    matches = list(re.finditer(rb"\xb5\x62[\x01\x02\x05\x0a\x0d].(.[\0-\3])", head, re.DOTALL))
    sound = 0
    for match in matches[:8]:
        end = match.end() + int.from_bytes(match[1], "little")
        sums = list(accumulate(head[match.start() + 2 : end]))
        if head[end : end + 2] == bytes([sums[-1] % 256, sum(sums) % 256]):
            sound += 1 if match.start() else 2
    return sound >= 2


_UNREAD = (
    _Unread(
        "a MIDAS BLUE file",
        _starts(rb"BLUE(EEEI|IEEE|VAX|\0)"),
        "convert it with sigmf_convert, from the Python package sigmf",
    ),
    _Unread(
        "a MATLAB file",
        _starts(rb"MATLAB \d\.\d MAT-file"),
        f"load it with scipy.io.loadmat, or h5py from version 7.3, {_TO_NPY}",
    ),
    _Unread("an HDF5 file", _starts(rb"\x89HDF\r\n\x1a\n"), f"open it with h5py, {_TO_NPY}"),
    _Unread(
        "a GNU Radio metadata file",
        _starts(rb"[\x07\x09].{0,200}?\x02\x00\x07rx_(rate|time)"),
        "play it through a File Meta Source into a File Sink, and name the result .cf32",
    ),
    _Unread(
        "a VITA 49 stream",
        lambda head: head.startswith(b"VRLP") or _is_vita_49(head),
        "write the data packets' payloads end to end, and give that with --format ci16_be",
    ),
    _Unread(
        "a network capture (pcap), as of VITA 49",
        _starts(
            rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)|\n\r\r\n.{4}(M<|\x1a\+)"
        ),
        "extract the payloads with tshark, and give the bare samples or packets",
    ),
    _Unread("a Wave64 file", _starts(rb"riff\x2e\x91\xcf\x11"), "convert it to RF64 or WAV"),
    _Unread("a SatDump ZIQ file", _starts(rb"ZIQ_"), "convert it to cs16 with SatDump"),
    _Unread(
        "a NovAtel log",
        re.compile(
            rb"(?m)\A\xaa\x44(\x12\x1c|\x13.[\0-\xff][\0-\x08])"
            rb"|^(\[\w{3,6}\])?(#[A-Z0-9]{4,20}A,\w+,\d+,|<[A-Z0-9]{4,20} \w+ \d+ [\d.]+ [A-Z])"
        ).search,
        f"export its BESTXYZ records {_TO_CSV}",
    ),
    _Unread(
        "a u-blox UBX log", _is_ubx, f"log NMEA, or export NAV-POSECEF and NAV-VELECEF {_TO_CSV}"
    ),
    _Unread(
        "a RINEX file",
        _starts(rb".{60}RINEX VERSION"),
        "solve it for positions with RTKLIB's rnx2rtkp, and give the .pos file",
    ),
    _Unread("compressed with Unix compress", _starts(rb"\x1f\x9d\x90"), "unpack it with gunzip"),
    _Unread("compressed with bzip2", _starts(rb"BZh\d1AY&SY"), "unpack it with bunzip2"),
    _Unread("compressed with xz", _starts(rb"\xfd7zXZ\0"), "unpack it with unxz"),
    _Unread("compressed with Zstandard", _starts(rb"\x28\xb5\x2f\xfd"), "unpack it with unzstd"),
    _Unread(
        "a zip archive, as .xlsx and .npz files are too",
        _starts(rb"PK\x03\x04"),
        "unpack it, or save the table as CSV",
    ),
)


def refuse_if_unread(data: bytes) -> None:
    """Raise `InputError` if a file's first bytes show one of these formats."""
    head = data[:HEAD_BYTES]
    for known in _UNREAD:
        if known.matches(head):
            raise InputError(f"is {known.name}, which is not read: {known.remedy}")
