"""NumPy's `.npy`: one array of complex samples, or of I and Q along its last axis."""

import io
import math
import tokenize
import warnings

import numpy as np

from qdg.errors import InputError, warn
from qdg.io.iq.capture import Header
from qdg.io.iq.samples import ByteSource, SampleType

MAX_HEADER_BYTES = 4096

_PARSE_ERRORS = (ValueError, TypeError, SyntaxError, LookupError, RecursionError, MemoryError)
_REMEDY = "save one complex array, shaped (samples,) or (samples, 2) for two antennas"


def matches(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY")


def read_header(source: ByteSource) -> Header:
    """Only the header is parsed, so a pickle in the file is never run."""
    head = io.BytesIO(source.read(0, MAX_HEADER_BYTES))
    try:
        with warnings.catch_warnings(action="ignore"):
            read = np.lib.format.read_array_header_1_0
            if np.lib.format.read_magic(head)[0] > 1:
                read = np.lib.format.read_array_header_2_0
            shape, by_columns, dtype = read(head)
    except (*_PARSE_ERRORS, OverflowError, tokenize.TokenError):
        raise InputError(f"its .npy header is damaged or too long: {_REMEDY}") from None
    refusal = InputError(f"an array of {dtype!s:.40} shaped {shape!s:.60} is not I/Q: {_REMEDY}")
    # The axes in the order in which they lie in the file, less those that hold nothing.
    axes = [length for length in (shape[::-1] if by_columns else shape) if length != 1]
    if dtype.kind == "c":
        name, axes = f"cf{4 * dtype.itemsize}", [*axes, 2]
    else:
        name = f"c{dtype.kind}{8 * dtype.itemsize}"
    sample_type = SampleType.named(name + "_be" * dtype.str.startswith(">"))
    if sample_type is None or min(axes, default=0) <= 0:
        raise refusal
    match axes:
        case [_]:
            warn(f"{source}: is a real array of one axis, and is read as I and Q in turn")
            channel_count, planar = 1, False
        case [_, 2]:
            channel_count, planar = 1, False
        case [_, 2, 2] | [_, 4]:
            channel_count, planar = 2, False
        case [2, _, 2]:
            channel_count, planar = 2, True
        case _:
            raise refusal
    size, available = math.prod(shape) * dtype.itemsize, source.byte_count - head.tell()
    if size > available:
        if planar:
            raise InputError("it ends early, which cuts off the second antenna: copy it again")
        warn(f"{source}: ends early, and is read as far as it goes")
    return Header(
        ".npy", sample_type, channel_count, head.tell(), min(size, available), planar=planar
    )
