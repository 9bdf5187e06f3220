"""SDRangel's `.sdriq`: a header of 32 bytes, then one antenna's samples."""

import struct
import zlib

import numpy as np

from qdg.errors import InputError
from qdg.io.iq.capture import Header, StatedTime, Zone
from qdg.io.iq.samples import ByteSource, SampleType

_HEADER = struct.Struct("<IQQI4xI")
_COMPONENTS = {16: "<i2", 24: "<i4"}
# As seconds this is the year 5138, and as milliseconds 1973.
_LEAST_MS = 10**11


def matches(head: bytes) -> bool:
    """It has no magic number, but its header ends in a CRC."""
    return len(head) >= _HEADER.size and zlib.crc32(head[:28]) == _HEADER.unpack_from(head)[-1]


def read_header(source: ByteSource) -> Header:
    rate_hz, center_hz, stamp, bits, _ = _HEADER.unpack(source.read(0, _HEADER.size))
    if bits not in _COMPONENTS:
        raise InputError(f"its header gives {bits} bits a value, but .sdriq has 16 or 24")
    # SDRangel wrote seconds until version 6.16.2, and milliseconds since.
    in_seconds = stamp < _LEAST_MS
    start = StatedTime(stamp * (10**6 if in_seconds else 1000), Zone.UTC, in_seconds)
    return Header(
        *(".sdriq", SampleType(np.dtype(_COMPONENTS[bits])), 1),
        *(_HEADER.size, source.byte_count - _HEADER.size, float(rate_hz)),
        center_hz=float(center_hz) or None,
        start=start if stamp else None,
    )
