"""A recording, in whatever format: acquisitions in time order, read one at a time."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice
from pathlib import Path
from typing import overload

import numpy as np

from qdg.acquisition import Acquisition
from qdg.errors import InputError, warn
from qdg.io.iq.capture import MAX_ACQUISITIONS, Capture, RecordingOptions
from qdg.io.iq.discovery import Finder
from qdg.io.iq.samples import ByteSource
from qdg.io.orbit import navigation_csv
from qdg.utc import format_utc

__all__ = [
    "DEFAULT_OPTIONS",
    "Recording",
    "RecordingOptions",
    "navigation_beside",
    "open_recording",
]

# A longer capture is read as several acquisitions, so that memory stays flat.
MAX_ACQUISITION_SAMPLES = 2**24
MAX_ACQUISITION_S = 10.0

_ANTENNA_MARK = re.compile(
    r"(?<![a-z])(?:(?:rx|ch|chan|channel|ant|antenna)[-_ ]?(?:[0-9]+|[ab](?![a-z]))|rear|front)",
    re.IGNORECASE,
)
_COMPARED_SAMPLES = 16_384
_LATEST_US = 7_258_118_400_000_000
DEFAULT_OPTIONS = RecordingOptions()


@dataclass(frozen=True, eq=False)
class Recording(Sequence[Acquisition]):
    """Indexing reads samples from disk. `captures` tells times, lengths and tunings for free."""

    name: str
    captures: Sequence[Capture]
    options: RecordingOptions
    navigation_path: Path | None
    """The `navigation.csv` that lies with the recording, if one does."""

    @property
    def sample_bytes(self) -> int:
        """The size of the samples as they are stored."""
        return sum(
            capture.sample_count * stream.channel_count * stream.sample_type.byte_count
            for capture in self.captures
            for stream in capture.streams
        )

    @property
    def simulated(self) -> bool:
        """Whether any of it came from the simulator."""
        return any(capture.simulated for capture in self.captures)

    def __len__(self) -> int:
        return len(self.captures)

    @overload
    def __getitem__(self, index: int) -> Acquisition: ...

    @overload
    def __getitem__(self, index: slice) -> "Recording": ...

    def __getitem__(self, index: int | slice) -> "Acquisition | Recording":
        if isinstance(index, slice):
            return replace(self, captures=self.captures[index])
        capture = self.captures[index]
        samples = capture.read()
        if self.options.swap_iq:
            samples = samples[:, :, ::-1].copy()
        if self.options.swap_antennas:
            samples = samples[:, ::-1].copy()
        return Acquisition(
            capture.start_us,
            capture.sample_rate_hz,
            capture.center_hz,
            samples,
            capture.timing_sigma_s,
            capture.simulated,
        )


def open_recording(
    path: Path | str | Sequence[Path], options: RecordingOptions = DEFAULT_OPTIONS
) -> Recording:
    """Open a file or a folder, or several that together make one recording."""
    paths = [Path(path)] if isinstance(path, Path | str) else list(path)
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    captures = []
    for capture in _limited(Finder(options).captures(paths), name):
        if capture.sample_count:
            captures.append(capture)
        else:
            warn(f"{capture.source}: a capture holds no samples, and is left out")
    if not captures:
        raise InputError(f"{name}: holds no samples; check that it was copied whole")
    captures = _join_antennas(_date(captures, options))
    _check_times(captures)
    parts = _limited((part for capture in captures for part in _split(capture)), name)
    in_order = sorted(parts, key=lambda part: part.start_us)
    return Recording(name, in_order, options, navigation_beside(paths[0]))


def navigation_beside(path: Path) -> Path | None:
    log = (path if path.is_dir() else path.parent) / navigation_csv.FILE_NAME
    return log if log.is_file() else None


def _limited(captures: Iterable[Capture], name: str) -> list[Capture]:
    listed = list(islice(captures, MAX_ACQUISITIONS + 1))
    if len(listed) > MAX_ACQUISITIONS:
        raise InputError(f"{name}: more than the limit of {MAX_ACQUISITIONS:,} acquisitions")
    return listed


def _date(captures: list[Capture], options: RecordingOptions) -> list[Capture]:
    """Apply the start that the user gave."""
    undated = [capture for capture in captures if not capture.dated]
    if options.start_us is None:
        if undated:
            raise InputError(f"{undated[0].source}: nothing gives its time: add --start TIME")
        return captures
    if undated:
        period_us = round(1e6 * (options.period_s or 0))
        starts_us = {s: options.start_us + n * period_us for s, n in _turns(undated).items()}
        return [
            c if c.dated else replace(c, start_us=c.start_us + starts_us[c.source])
            for c in captures
        ]
    first_us = min(capture.start_us for capture in captures)
    if shift_us := options.start_us - first_us:
        warn(f"--start replaces the recording's own start, {format_utc(first_us)}")
    return [replace(capture, start_us=capture.start_us + shift_us) for capture in captures]


def _turns(captures: list[Capture]) -> dict[ByteSource, int]:
    """Each file's place in time. Two names that differ only in the antenna share one."""
    takes = {c.source: _ANTENNA_MARK.sub("", str(c.source)) for c in captures}
    counts = Counter(takes.values())
    marks = {tuple(_ANTENNA_MARK.findall(str(source))) for source in takes}
    single = all(capture.channel_count == 1 for capture in captures)
    if not (single and len(marks) == 2 and len(counts) > 1 and max(counts.values()) == 2):
        return {source: turn for turn, source in enumerate(takes)}
    turns = {take: turn for turn, take in enumerate(counts)}
    return {source: turns[take] for source, take in takes.items()}


def _join_antennas(captures: list[Capture]) -> list[Capture]:
    """Of captures with one time and tuning, drop the copies, and join two single antennas."""

    def moment(capture: Capture) -> tuple[int, float, float]:
        return capture.start_us, capture.center_hz, capture.sample_rate_hz

    joined = []
    for _, group in groupby(sorted(captures, key=moment), key=moment):
        first, *others = _without_copies(list(group))
        if not others:
            joined.append(first)
            continue
        second = others[0]
        if len(others) > 1 or first.channel_count + second.channel_count > 2:
            raise InputError(
                f"{first.source} and {second.source} start at the same time, with more than two "
                "antennas among them: if they follow one another, add --period; if they are "
                "from two satellites, give each its own --orbit"
            )
        count = min(first.sample_count, second.sample_count)
        if first.sample_count != second.sample_count:
            warn(f"{first.source} and {second.source} differ in length: the shorter one counts")
        joined.append(replace(first, streams=first.streams + second.streams, sample_count=count))
    return joined


def _without_copies(captures: list[Capture]) -> list[Capture]:
    if len(captures) == 1:
        return captures
    count = min(_COMPARED_SAMPLES, *(capture.sample_count for capture in captures))
    distinct: dict[bytes, Capture] = {}
    for capture in captures:
        start = replace(capture, sample_count=count).read().astype(np.float32).tobytes()
        if (twin := distinct.setdefault(start, capture)) is not capture:
            warn(f"{capture.source} repeats {twin.source}, and counts once")
            distinct[start] = max(twin, capture, key=lambda copy: copy.sample_count)
    return list(distinct.values())


def _check_times(captures: list[Capture]) -> None:
    latest: dict[float, Capture] = {}
    for capture in captures:
        if not 0 <= capture.start_us <= capture.end_us < _LATEST_US:
            raise InputError(f"{capture.source}: its times are not between 1970 and 2200")
        before = latest.get(capture.center_hz)
        # Whole seconds in file names let neighbours overlap by less than one.
        if before and before.end_us - capture.start_us >= 1_000_000:
            raise InputError(
                f"{capture.source} starts at {format_utc(capture.start_us)}, while "
                f"{before.source} runs until {format_utc(before.end_us)}: check the times, the "
                "sample rate, the format and the count of channels"
            )
        latest[capture.center_hz] = capture


def _split(capture: Capture) -> Iterator[Capture]:
    longest = min(MAX_ACQUISITION_SAMPLES, MAX_ACQUISITION_S * capture.sample_rate_hz)
    length = math.ceil(capture.sample_count / math.ceil(capture.sample_count / longest))
    for first in range(0, capture.sample_count, length):
        yield replace(
            capture,
            start_us=capture.start_us + round(1e6 * first / capture.sample_rate_hz),
            first_sample=first,
            sample_count=min(length, capture.sample_count - first),
        )
