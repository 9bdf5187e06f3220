"""The table of files that begin with a header of their own. A new one is one module and one row."""

from collections.abc import Callable
from dataclasses import dataclass

from qdg.errors import InputError
from qdg.io.iq import npy, sdriq, wav
from qdg.io.iq.capture import Header
from qdg.io.iq.samples import ByteSource
from qdg.io.text.decoding import GZIP_MAGIC
from qdg.io.unread import HEAD_BYTES, refuse_if_unread

MAGIC_BYTES = 512


@dataclass(frozen=True)
class Container:
    matches: Callable[[bytes], bool]
    """Judges the first `MAGIC_BYTES` of a file."""
    read_header: Callable[[ByteSource], Header]
    suffix: str
    """Where the content does not match, this suffix shows a damaged header."""


CONTAINERS = (
    Container(wav.matches, wav.read_header, ".wav"),
    Container(npy.matches, npy.read_header, ".npy"),
    Container(sdriq.matches, sdriq.read_header, ".sdriq"),
)


def is_container(source: ByteSource) -> bool:
    head, name = source.read(0, MAGIC_BYTES), source.name.lower()
    return any(each.matches(head) or name.endswith(each.suffix) for each in CONTAINERS)


def read_header(source: ByteSource) -> Header | None:
    """None for bare samples. A header that is known and not read raises `InputError`."""
    head = source.read(0, HEAD_BYTES)
    for container in CONTAINERS:
        if container.matches(head):
            return container.read_header(source)
    refuse_if_unread(head)
    if head.startswith(GZIP_MAGIC) and (head[3:4] < b"\x20" or source.name.endswith(".gz")):
        raise InputError("is gzipped, but samples are read in place: unpack it with gunzip")
    for container in CONTAINERS:
        if head and source.name.lower().endswith(container.suffix):
            raise InputError(
                f"its {container.suffix} header is damaged: copy it again, or describe the "
                "samples with --header-bytes, --format, --rate, --center and --start"
            )
    return None
