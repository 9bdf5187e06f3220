"""WAV and RF64, in which a pair of channels is one antenna's I and Q."""

import re
import struct
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from qdg.errors import InputError, warn
from qdg.io.iq.capture import Header, StatedTime, Zone
from qdg.io.iq.samples import INT24, ByteSource, SampleType
from qdg.utc import parse_utc_us

MAX_CHUNKS = 1000

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_COMPONENTS = {
    (_PCM, 8): "u1",
    (_PCM, 16): "<i2",
    (_PCM, 24): INT24,
    (_PCM, 32): "<i4",
    (_FLOAT, 32): "<f4",
    (_FLOAT, 64): "<f8",
}
_CHUNK_ID = re.compile(rb"[A-Za-z_][A-Za-z0-9_ ]{3}")
_UNKNOWN_SIZES = (0, 0x7FFFFFFF, 0xFFFFFFFF)
_KEPT_BYTES = 64


def matches(head: bytes) -> bool:
    return head[:4] in (b"RIFF", b"RF64", b"BW64") and head[8:12] == b"WAVE"


def read_header(source: ByteSource) -> Header:
    chunks: dict[bytes, bytes] = {}
    for name, offset, size in _chunks(source, 12):
        if name == b"data":
            break
        chunks.setdefault(name, source.read(offset, min(size, _KEPT_BYTES)))
    else:
        raise InputError("the WAV has no data chunk: copy it again")
    if len(ds64 := chunks.get(b"ds64", b"")) >= 16 and size in _UNKNOWN_SIZES:
        size = int.from_bytes(ds64[8:16], "little")
    size = _true_size(source, offset, size)
    for name, later, length in _chunks(source, offset + size + size % 2):
        chunks.setdefault(name, source.read(later, min(length, _KEPT_BYTES)))
    sample_type, channel_count, rate_hz = _format(chunks.get(b"fmt ", b""))
    start, center_hz = _auxiliary(chunks.get(b"auxi", b""))
    return Header("WAV", sample_type, channel_count, offset, size, rate_hz, center_hz, start)


def _chunks(source: ByteSource, offset: int) -> Iterator[tuple[bytes, int, int]]:
    """Each chunk's name, the offset of its body and its declared size, while they look sound."""
    for _ in range(MAX_CHUNKS):
        head = source.read(offset, 8)
        if len(head) < 8 or not _CHUNK_ID.fullmatch(head[:4]):
            return
        size = int.from_bytes(head[4:], "little")
        yield head[:4], offset + 8, size
        offset += 8 + size + size % 2
    raise InputError(f"more than the limit of {MAX_CHUNKS:,} chunks: save the WAV again")


def _true_size(source: ByteSource, offset: int, declared: int) -> int:
    """The size is 0 until a recorder closes the file, and wraps or sticks past 4 GB."""
    available = source.byte_count - offset
    if declared > available:
        if declared not in _UNKNOWN_SIZES:
            warn(f"{source}: ends {declared - available:,} bytes early, and is read up to there")
        return available
    for size in (declared + (available - declared) // 2**32 * 2**32, declared):
        following = next(_chunks(source, offset + size + size % 2), None)
        if available - size <= 1 or (following and sum(following[1:]) <= source.byte_count):
            return size
    if declared not in _UNKNOWN_SIZES and available < 2**32:
        warn(
            f"{source}: holds {available - declared:,} bytes more than its header says, as when a "
            "recorder is killed. They are read as samples"
        )
    return available


def _format(chunk: bytes) -> tuple[SampleType, int, float]:
    if len(chunk) < 16:
        raise InputError("the WAV has no whole fmt chunk: copy it again")
    tag, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        tag = int.from_bytes(chunk[24:26], "little")
    if (tag, bits) not in _COMPONENTS:
        raise InputError(
            f"its {bits}-bit samples of WAV format {tag} are not read: save them as PCM or floats"
        )
    if channels not in (2, 4):
        raise InputError(
            f"it has {channels} channel{'s' * (channels != 1)}, but I/Q needs two for each of one "
            "or two antennas: record the baseband, and not the audio"
        )
    return SampleType(np.dtype(_COMPONENTS[tag, bits])), channels // 2, float(rate_hz)


def _auxiliary(chunk: bytes) -> tuple[StatedTime | None, float | None]:
    """The start and the centre frequency. SDR Console keeps XML here, which is passed over."""
    if len(chunk) >= 36:
        year, month, _, day, hour, minute, second, ms = struct.unpack_from("<8H", chunk)
        center_hz = float(int.from_bytes(chunk[32:36], "little")) or None
        with suppress(InputError):
            time_us = parse_utc_us(f"{year}-{month}-{day} {hour}:{minute:02}:{second:02}")
            # Some recorders write UTC here and some local time, and none says which.
            return StatedTime(time_us + 1000 * (ms % 1000), Zone.LOCAL, not ms), center_hz
        if year == 0:
            return None, center_hz
    return None, None
