"""A recording, in whatever format: acquisitions in time order, read one at a time."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import overload

from qdg.acquisition import Acquisition
from qdg.errors import InputError, warn
from qdg.io.iq.capture import MAX_ACQUISITIONS, Capture, RecordingOptions
from qdg.io.iq.diagnostics import warn_if_misread
from qdg.io.iq.discovery import Finder
from qdg.io.iq.joining import join_simultaneous, turns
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
    paths = [Path(path)] if isinstance(path, Path | str) else list(map(Path, path))
    if not paths:
        raise InputError("no recording was named: give a file or a folder")
    name = str(paths[0]) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
    captures = []
    for capture in _limited(Finder(options).captures(paths), name):
        if capture.sample_count:
            captures.append(capture)
        else:
            warn(f"{capture.source}: a capture holds no samples, and is left out")
    if not captures:
        raise InputError(f"{name}: holds no samples; check that it was copied whole")
    # One file of each format stands for the others.
    for stream in {c.streams[0].sample_type: c.streams[0] for c in reversed(captures)}.values():
        warn_if_misread(stream)
    captures = join_simultaneous(_date(captures, options), options.join)
    _check_times(captures)
    parts = _limited((part for capture in captures for part in _split(capture)), name)
    in_order = sorted(parts, key=lambda part: part.start_us)
    return Recording(name, in_order, options, navigation_beside(paths[0]))


def navigation_beside(path: Path) -> Path | None:
    folder = path if path.is_dir() else path.parent
    logs = (folder / f"{navigation_csv.FILE_NAME}{packed}" for packed in ("", ".gz"))
    return next(filter(Path.is_file, logs), None)


def _limited(captures: Iterable[Capture], name: str) -> list[Capture]:
    listed = list(islice(captures, MAX_ACQUISITIONS + 1))
    if len(listed) > MAX_ACQUISITIONS:
        raise InputError(f"{name}: more than the limit of {MAX_ACQUISITIONS:,} acquisitions")
    return listed


def _date(captures: list[Capture], options: RecordingOptions) -> list[Capture]:
    """Apply the start that the user gave."""
    undated = [capture for capture in captures if not capture.dated]
    if options.period_s and not undated:
        warn("--period is unused, since every file of the recording states its own start")
    if options.start_us is None:
        if undated:
            raise InputError(f"{undated[0].source}: nothing gives its time: add --start TIME")
        return captures
    if undated:
        period_us = round(1e6 * (options.period_s or 0))
        starts_us = {s: options.start_us + n * period_us for s, n in turns(undated).items()}
        return [
            c if c.dated else replace(c, start_us=c.start_us + starts_us[c.source])
            for c in captures
        ]
    first_us = min(capture.start_us for capture in captures)
    if shift_us := options.start_us - first_us:
        warn(f"--start replaces the recording's own start, {format_utc(min(first_us, _LATEST_US))}")
    if len(captures) == 1 and captures[0].rounded_down:
        captures = [replace(captures[0], timing_sigma_s=0.0)]
    return [replace(capture, start_us=capture.start_us + shift_us) for capture in captures]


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
