"""What a recording's metadata says of one acquisition, before any sample is read."""

import math
from dataclasses import dataclass
from enum import Enum, StrEnum, auto
from typing import cast

import numpy as np

from qdg.choices import choice
from qdg.errors import InputError, warn
from qdg.io.iq.samples import ByteSource, Samples, SampleStream, SampleType
from qdg.io.text.decoding import blame
from qdg.utc import local_to_utc_us

SAMPLE_RATE_RANGE_HZ = (1e3, 1e9)
CENTER_RANGE_HZ = (1e6, 1e11)
MAX_METADATA_BYTES = 16_000_000
MAX_ACQUISITIONS = 100_000


class TimeSource(StrEnum):
    """Which of a PRETTY file's two times marks its first sample."""

    NAME = "name"
    SIDECAR = "sidecar"


class Join(StrEnum):
    """What files that start at the same time are."""

    ANTENNAS = "antennas"
    END_TO_END = "end-to-end"


class Zone(Enum):
    UTC = auto()
    PROBABLY_UTC = auto()
    LOCAL = auto()
    """The recording computer's, or not known."""


class UnknownZoneError(InputError):
    """A recording's time is local, and nothing gives the zone."""


@dataclass(frozen=True)
class StatedTime:
    """A start as a file's name or header gives it."""

    reading_us: int
    zone: Zone
    rounded_down: bool
    """To a whole second."""


@dataclass(frozen=True)
class Header:
    """What a container says of its samples."""

    container: str
    sample_type: SampleType
    channel_count: int
    offset_bytes: int
    body_bytes: int
    sample_rate_hz: float | None = None
    center_hz: float | None = None
    start: StatedTime | None = None
    planar: bool = False
    """Whether all of one antenna's samples come before the other's."""


@dataclass(frozen=True)
class RecordingOptions:
    """What the files cannot say. Where they do say, and differ, there is a warning.

    The rate, the centre and the start given here then win. A header's layout always does.
    """

    sample_format: str | None = None
    """Of raw files: cs16, cs8, cu8, cf32, or any complex datatype of SigMF."""
    sample_rate_hz: float | None = None
    center_hz: float | None = None
    start_us: int | None = None
    """Of the first acquisition. The others keep their distance from it."""
    period_s: float | None = None
    """From each file's start to the next one's, for files that give no time."""
    channel_count: int | None = None
    """Interleaved in each raw file."""
    header_bytes: int = 0
    """To skip at the start of each raw file."""
    time_from: TimeSource | None = None
    swap_iq: bool = False
    swap_antennas: bool = False
    time_zone: str | None = None
    """Of a recorder that writes local time: UTC, an offset such as +02:00, or Europe/Oslo."""
    join: Join | None = None
    """What files that start at the same time are, where their names do not show it."""

    def __post_init__(self) -> None:
        if self.sample_format is not None and SampleType.named(self.sample_format) is None:
            raise InputError(
                f"--format {self.sample_format!r} is unknown: "
                "use cs16, cs8, cu8, cf32, or a complex datatype of SigMF such as ci16_be"
            )
        if self.join is not None:
            object.__setattr__(self, "join", choice("--join", self.join, Join))
        if self.time_from is not None:
            object.__setattr__(self, "time_from", choice("--time-from", self.time_from, TimeSource))
        if self.time_zone is not None:
            with blame("--time-zone"):
                local_to_utc_us(0, self.time_zone)
        if self.channel_count not in (None, 1, 2):
            raise InputError(f"--channels must be 1 or 2, not {self.channel_count}")
        if self.period_s is not None and not 0.001 <= self.period_s <= 86_400:
            raise InputError(f"--period is {self.period_s:g} s: give 1ms to a day")
        if not 0 <= self.header_bytes < 2**62:
            raise InputError(f"--header-bytes cannot be {self.header_bytes}: give a count of bytes")

    def warn_of_unused_layout(
        self, origin: str, sample_type: SampleType, channel_count: int, offset_bytes: int
    ) -> None:
        """Of any option that contradicts the layout in a header or in metadata."""
        given_type = SampleType.named(self.sample_format or "")
        for option, given, stated in (
            ("--format", given_type and given_type.name, sample_type.name),
            ("--channels", self.channel_count, channel_count),
            ("--header-bytes", self.header_bytes, offset_bytes),
        ):
            if given and given != stated:
                warn(
                    f"{option} {given} contradicts the {origin}, and is unused: that says {stated}"
                )

    def rate_hz(self, stated_hz: float | None) -> float:
        return _settle(
            "sample rate", "--rate", stated_hz, self.sample_rate_hz, SAMPLE_RATE_RANGE_HZ
        )

    def tuning_hz(self, stated_hz: float | None) -> float:
        return _settle("centre frequency", "--center", stated_hz, self.center_hz, CENTER_RANGE_HZ)


@dataclass(frozen=True, eq=False)
class Capture:
    """One gap-free acquisition, in one stream or in one for each antenna."""

    start_us: int
    sample_rate_hz: float
    center_hz: float
    streams: tuple[SampleStream, ...]
    sample_count: int
    timing_sigma_s: float = 0.0
    """As the file states it, or how far its name and its sidecar disagree."""
    first_sample: int = 0
    """Where in the streams this part of a longer capture begins."""
    dated: bool = True
    """False while `start_us` counts only from the start of a file that gives no time."""
    simulated: bool = False
    rounded_down: bool = False
    """Whether the recorder dropped the fraction of the second from its start."""
    antenna: int | None = None
    """Which one it is, where its name or a collection says."""

    @property
    def channel_count(self) -> int:
        return sum(stream.channel_count for stream in self.streams)

    @property
    def duration_s(self) -> float:
        return self.sample_count / self.sample_rate_hz

    @property
    def end_us(self) -> int:
        return self.start_us + round(self.duration_s * 1e6)

    @property
    def source(self) -> ByteSource:
        return self.streams[0].source

    def read(self) -> Samples:
        parts = [stream.read(self.first_sample, self.sample_count) for stream in self.streams]
        return parts[0] if len(parts) == 1 else cast(Samples, np.concatenate(parts, axis=1))


def whole_instants(source: ByteSource, byte_count: int, instant_bytes: int) -> int:
    """How many instants fit in some bytes, with a warning if the last one is cut off."""
    count, spare = divmod(max(byte_count, 0), instant_bytes)
    if spare:
        warn(
            f"{source}: the last sample is cut off after {spare} of its {instant_bytes} bytes, "
            "and is left out"
        )
    return count


def file_name(reference: object) -> str:
    """The last part of a path in metadata, which so never leads out of the metadata's folder."""
    name = str(reference).strip().replace("\\", "/").rpartition("/")[2]
    if not isinstance(reference, str) or not name.isprintable() or not 0 < len(name.encode()) < 240:
        raise InputError(f"{str(reference)[:60]!r} is not the name of a file")
    return name


def _settle(
    what: str, option: str, stated: float | None, given: float | None, limits: tuple[float, float]
) -> float:
    value = stated if given is None else given
    if value is None:
        raise InputError(f"nothing gives the {what}: add {option} HZ")
    if not limits[0] <= value <= limits[1]:
        raise InputError(
            f"a {what} of {value:.10g} Hz is outside the limits of {limits[0]:,.0f} to "
            f"{limits[1]:,.0f} Hz: give the right one with {option}"
        )
    if stated is not None and not math.isclose(stated, value, rel_tol=1e-9):
        warn(f"{option} {value:.10g} Hz replaces the recording's own {what}, {stated:.10g} Hz")
    return value
