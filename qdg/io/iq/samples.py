"""Where I/Q samples lie in a file or an archive, and how their bytes become numbers."""

import io
import lzma
import re
import tarfile
import weakref
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Integers
from qdg.errors import InputError, warn
from qdg.io.text.decoding import blame, gunzipped

Samples = NDArray[np.int16] | NDArray[np.float32]

ARCHIVE_ERRORS = (
    *(OSError, EOFError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    # The ways in which zipfile meets encryption, an unknown method and a damaged name.
    *(RuntimeError, UnicodeError),
)

_ALIASES = {"fc32": "cf32", "fc64": "cf64", "sc16": "cs16", "sc8": "cs8", "cfile": "cf32"}
_TYPE_NAME = re.compile(r"c(?:([siu])(8|16|32)|(f)(32|64))(?:_?([lb])e)?")
# Larger values would overflow float32 when a transform's power is taken.
LARGEST_SAMPLE = 1e12
_TAR_PADDING_BYTES = 2**20
_LONGEST_TAR_HEADER_BYTES = 2**20
INT24 = "V3"
"""NumPy has no integer of three bytes, so this stands for a little-endian one."""


@dataclass(frozen=True)
class SampleType:
    """One complex sample as it is stored."""

    component: np.dtype[Any]
    q_first: bool = False
    signs: tuple[int, int] = (1, 1)
    """Of I and of Q."""

    @classmethod
    def named(cls, name: str) -> "SampleType | None":
        """From SigMF's name, such as ci16_le, or a usual file suffix, such as cs16."""
        plain = name.strip().lower()
        if not (match := _TYPE_NAME.fullmatch(_ALIASES.get(plain, plain))):
            return None
        kind, bits = (match[1] or match[3]).replace("s", "i"), int(match[2] or match[4])
        return cls(np.dtype(f"{'>' if match[5] == 'b' else '<'}{kind}{bits // 8}"))

    @property
    def name(self) -> str:
        """SigMF's name."""
        if self.component == INT24:
            return "ci24_le"
        order = {"<": "_le", ">": "_be", "|": ""}[self.component.str[0]]
        return f"c{self.component.kind}{8 * self.component.itemsize}{order}"

    @property
    def byte_count(self) -> int:
        return 2 * self.component.itemsize

    def decode(self, stored: NDArray[Any], source: object) -> Samples:
        """Stored values shaped (..., 2) as I and Q about zero, with their scale kept."""
        if self.component == INT24:
            parts = stored.view([("low", "<u2"), ("high", "i1")])
            return cast(Samples, parts["high"] * np.float32(65_536) + parts["low"])
        kind, size = self.component.kind, self.component.itemsize
        values = stored[..., ::-1] if self.q_first else stored
        if kind == "u":
            values = (values ^ np.array(1 << 8 * size - 1, f"u{size}")).astype(f"i{size}")
        if kind == "f":
            values = self._finite(values, source)
        if self.signs != (1, 1):
            values = values.astype(np.float32) * np.array(self.signs, np.float32)
        if values.dtype.kind == "i" and size <= 2:
            return np.ascontiguousarray(values, dtype=np.int16)
        return np.ascontiguousarray(values, dtype=np.float32)

    def _finite(self, values: NDArray[Any], source: object) -> NDArray[Any]:
        """With zero for each sample that is not a number."""
        with np.errstate(invalid="ignore"):
            if values.min(initial=0) > -LARGEST_SAMPLE and values.max(initial=0) < LARGEST_SAMPLE:
                return values
            sizes = np.abs(values)
            lost = ~(sizes < LARGEST_SAMPLE).all(axis=-1)
            # Integers read as floats are NaN too, but among huge and subnormal values.
            absurd = (sizes >= LARGEST_SAMPLE) & (sizes < np.inf) | (sizes > 0) & (sizes < 1e-37)
        if absurd.mean() > 0.01:
            raise InputError(
                f"{source}: read as {self.name}, it holds huge values or ones that are not "
                "numbers: check the sample format and the byte order"
            )
        warn(f"{source}: {lost.sum():,} of its samples are not numbers, and count as zero")
        return np.where(lost[..., None], 0, values)


class _TarMember(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> Any:
        # tarfile reads a long name or an extended header whole, whatever its size.
        if not self.isreg() and self.size > _LONGEST_TAR_HEADER_BYTES:
            raise InputError(
                f"a header is larger than the limit of {_LONGEST_TAR_HEADER_BYTES:,} bytes"
            )
        return super()._proc_member(archive)  # type: ignore[misc]


class Archive:
    """A tar or zip file that stays open, since a compressed one can only be read from its start."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: zipfile.ZipFile | tarfile.TarFile
        if path.suffix.lower() == ".zip":
            self._file = zipfile.ZipFile(path)
        else:
            self._file = tarfile.open(path, tarinfo=_TarMember)  # noqa: SIM115
        self._members: dict[str, tarfile.TarInfo] = {}
        self._streams: dict[str, IO[bytes]] = {}
        weakref.finalize(self, self._file.close)

    def sources(self) -> Iterator["ByteSource"]:
        if isinstance(self._file, zipfile.ZipFile):
            for item in self._file.infolist():
                yield ByteSource(self._path, item.file_size, item.filename, self)
            return
        for member in self._file:
            if member.isreg():
                self._members[member.name] = member
                yield ByteSource(self._path, member.size, member.name, self)
        # The check of gzip or xz lies at the very end, past the tar's padding.
        cast(IO[bytes], self._file.fileobj).read(_TAR_PADDING_BYTES)

    def stream(self, name: str) -> IO[bytes]:
        """The latest two keep their place: one for each antenna."""
        if name not in self._streams:
            file = self._file
            stream = (
                file.open(name)
                if isinstance(file, zipfile.ZipFile)
                else file.extractfile(self._members[name])
            )
            self._streams = dict([*self._streams.items()][-1:]) | {name: cast(IO[bytes], stream)}
        return self._streams[name]


@dataclass(frozen=True)
class ByteSource:
    """A file, or one member of an archive. Nothing is ever unpacked to disk."""

    path: Path
    byte_count: int
    member_name: str = ""
    archive: Archive | None = field(default=None, compare=False)

    @classmethod
    def of(cls, path: Path) -> "ByteSource":
        if not path.is_file():
            cause = "is not an ordinary file" if path.exists() else "no such file"
            raise InputError(f"{path}: {cause}; check the path")
        return cls(path, path.stat().st_size)

    def __str__(self) -> str:
        return f"{self.path}:{self.member_name!r}" if self.archive else str(self.path)

    @property
    def name(self) -> str:
        """The file's or the member's own, without folders."""
        return self.member_name.rpartition("/")[2] if self.archive else self.path.name

    def read(self, offset: int, count: int) -> bytes:
        """Fewer bytes come back where it ends."""
        if offset >= self.byte_count:
            return b""
        with self.open() as file:
            file.seek(offset)
            return file.read(count)

    def read_whole(self, limit_bytes: int) -> bytes:
        """Unpacked, if it is gzipped."""
        if self.byte_count > limit_bytes:
            raise InputError(f"{self}: larger than the limit of {limit_bytes:,} bytes")
        data = self.read(0, self.byte_count)
        with blame(self):
            return gunzipped(data, limit_bytes)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """A member of an archive stands wherever it was left: seek before reading."""
        try:
            if self.archive:
                yield self.archive.stream(self.member_name)
            else:
                with self.path.open("rb") as file:
                    yield file
        except ARCHIVE_ERRORS as error:
            raise InputError(f"{self}: cannot be read ({error}): copy it again") from None


@dataclass(frozen=True, eq=False)
class SampleStream:
    """Interleaved channels that are unbroken in time, though headers may part them in the file."""

    source: ByteSource
    sample_type: SampleType
    channel_count: int
    runs: Integers
    """Rows of a byte offset and a count of instants."""
    described: bool = True
    """False where only a suffix or an option gives the layout."""

    @property
    def sample_count(self) -> int:
        return int(self.runs[:, 1].sum())

    def read(self, first: int, count: int) -> Samples:
        """Samples shaped (count, channels, 2)."""
        instant_bytes = self.channel_count * self.sample_type.byte_count
        stored = np.empty(count * instant_bytes, np.uint8)
        ends = np.cumsum(self.runs[:, 1])
        run, done = int(np.searchsorted(ends, first, side="right")), 0
        with self.source.open() as file:
            while done < count:
                offset, length = map(int, self.runs[run])
                skipped = first + done - (int(ends[run]) - length)
                taken = min(length - skipped, count - done)
                target = stored[done * instant_bytes : (done + taken) * instant_bytes]
                file.seek(offset + skipped * instant_bytes)
                if cast(io.BufferedIOBase, file).readinto(target.data) != len(target):
                    raise EOFError("it ends early")
                run, done = run + 1, done + taken
        values = stored.view(self.sample_type.component).reshape(count, self.channel_count, 2)
        return self.sample_type.decode(values, self.source)
