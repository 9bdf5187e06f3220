"""Reads SigMF: pairs of files, archives and collections."""

import hashlib
import io
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any, cast

import numpy as np

from qdg.errors import InputError, warn
from qdg.io.iq import raw
from qdg.io.iq.capture import (
    MAX_ACQUISITIONS,
    MAX_METADATA_BYTES,
    Capture,
    Header,
    RecordingOptions,
    file_name,
    whole_instants,
)
from qdg.io.iq.names import parse_name
from qdg.io.iq.samples import ByteSource, SampleStream, SampleType
from qdg.io.iq.sigmf_writer import RECORDER, SIMULATED_KEY, TIMING_SIGMA_KEY
from qdg.io.text.decoding import blame, decode_text
from qdg.io.text.documents import parse_json
from qdg.utc import parse_utc_us

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")

_NEWEST_MAJOR_VERSION = 1
_WAV_CONVERTER = "Official SigMF WAV converter"


def read_pair(path: Path, options: RecordingOptions) -> list[Capture]:
    return parse_metadata(
        ByteSource.of(path), lambda name: ByteSource.of(path.parent / name), options
    )


def collection_members(source: ByteSource) -> list[str]:
    """The metadata files that a collection names, in its order."""
    document = _document(source)
    with blame(source):
        streams = _object(document, "collection").get("core:streams")
        if not isinstance(streams, list) or not streams:
            raise InputError("core:streams must list the collection's recordings")
        names = [_stream_name(stream) for stream in streams]
    return [name.removesuffix(META) + META for name in names]


def read_members(
    members: dict[PurePosixPath, ByteSource], options: RecordingOptions
) -> list[Capture]:
    """The recordings in an archive, in the order of its collection, or else of `members`."""
    names = [name for name in members if name.name.endswith(META)]
    order: dict[str, int] = {}
    for collection in (name for name in members if name.name.endswith(COLLECTION)):
        order = {name: rank for rank, name in enumerate(collection_members(members[collection]))}
        names.sort(key=lambda name: order.get(name.name, len(order)))

    def beside(metadata: PurePosixPath) -> Callable[[str], ByteSource]:
        def find(name: str) -> ByteSource:
            if metadata.parent / name not in members:
                raise InputError(f"the archive lacks {name!r}: pack it again")
            return members[metadata.parent / name]

        return find

    return [
        replace(capture, antenna=order.get(name.name))
        for name in names
        for capture in parse_metadata(members[name], beside(name), options)
    ]


def parse_metadata(
    source: ByteSource, find: Callable[[str], ByteSource], options: RecordingOptions
) -> list[Capture]:
    """The captures of one recording. `find` gives the file of a name beside the metadata."""
    document = _document(source)
    with blame(source):
        header = _object(document, "global")
        major = str(header.get("core:version", "1")).split(".")[0][:9]
        if major.isdecimal() and int(major) > _NEWEST_MAJOR_VERSION:
            raise InputError(f"SigMF version {major} is newer than this reader: upgrade sepp-qdg")
        if header.get("core:metadata_only") is True:
            raise InputError("it is marked core:metadata_only, so it has no samples")
        stem = source.name.removesuffix(".gz")[: -len(META)]
        data = find(file_name(header.get("core:dataset", stem + DATA)))
        segments = _segments(document)
        if header.get("core:recorder") == _WAV_CONVERTER and len(segments) == 1:
            captures = [_converted_wav(header, segments[0], data, options)]
        else:
            captures = _captures(header, segments, data, options)
    if isinstance(checksum := header.get("core:sha512"), str):
        _verify(data, checksum)
    return captures


def _verify(data: ByteSource, checksum: str) -> None:
    """A mismatch only warns: a cut-off or damaged file may still give a fix."""
    if data.archive and data.path.suffix.lower() not in (".sigmf", ".tar"):
        return  # Compression brings a check of its own.
    with data.open() as file:
        file.seek(0)
        digest = hashlib.file_digest(cast(io.BufferedReader, file), "sha512").hexdigest()
    if digest != checksum.strip().lower():
        warn(
            f"{data}: does not match its core:sha512, so it was cut, changed or damaged after "
            "it was described. It is read as it is: copy it again if that was not meant"
        )


@dataclass
class _Stretch:
    """Segments that follow one another with no gap and no retuning."""

    start_us: int
    center_hz: float
    runs: list[tuple[int, int]] = field(default_factory=list)
    sample_count: int = 0


def _captures(
    header: dict[str, Any],
    segments: list[dict[str, Any]],
    data: ByteSource,
    options: RecordingOptions,
) -> list[Capture]:
    sample_type, channel_count = _layout(header)
    if str(header.get("core:datatype")).startswith("r"):
        warn("the SigMF recording has two real channels, which are read as I and Q")
    options.warn_of_unused_layout(
        "SigMF metadata", sample_type, channel_count, _count(segments[0], "core:header_bytes", 0)
    )
    rate_hz = options.rate_hz(_number(header, "core:sample_rate"))
    timing_sigma_s = _number(header, TIMING_SIGMA_KEY) or 0.0
    if not 0 <= timing_sigma_s <= 3600:
        raise InputError(f"{TIMING_SIGMA_KEY} must be from 0 to 3600")
    runs = _runs(header, segments, data, channel_count * sample_type.byte_count)
    starts_us, dated = _starts_us(segments, rate_hz)
    stretches: list[_Stretch] = []
    stated_hz = None
    for segment, run, start_us in zip(segments, runs, starts_us, strict=False):
        if "core:frequency" in segment:
            stated_hz = _number(segment, "core:frequency")
        center_hz = options.tuning_hz(stated_hz)
        last = stretches[-1] if stretches else None
        if (
            last is None
            or last.center_hz != center_hz
            or abs(start_us - last.start_us - 1e6 * last.sample_count / rate_hz) > 1.5
        ):
            stretches.append(last := _Stretch(start_us, center_hz))
        last.runs.append(run)
        last.sample_count += run[1]
    return [
        Capture(
            stretch.start_us,
            rate_hz,
            stretch.center_hz,
            (SampleStream(data, sample_type, channel_count, np.array(stretch.runs)),),
            stretch.sample_count,
            timing_sigma_s,
            dated=dated,
            simulated=_is_simulated(header),
        )
        for stretch in stretches
    ]


def _converted_wav(
    header: dict[str, Any], segment: dict[str, Any], data: ByteSource, options: RecordingOptions
) -> Capture:
    """sigmf-python dates a WAV by its last change, so only the WAV's own name gives the start."""
    sample_type, channel_count = _layout(header)
    if sample_type.component.itemsize == 1:
        sample_type = SampleType(np.dtype("u1"))  # The converter calls a WAV's bytes signed.
    offset = min(_count(segment, "core:header_bytes", 0), data.byte_count)
    size = data.byte_count - offset - _count(header, "core:trailing_bytes", 0)
    rate_hz, center_hz = _number(header, "core:sample_rate"), _number(segment, "core:frequency")
    layout = Header("SigMF", sample_type, channel_count, offset, size, rate_hz, center_hz)
    return raw.describe(
        data, layout, parse_name(str(header.get("core:description"))[:300]), options
    )


def _is_simulated(header: dict[str, Any]) -> bool:
    """Release 0.1.0 wrote no mark, but began its description with the word."""
    described = str(header.get("core:description")).startswith("Simulated ")
    ours = header.get("core:recorder") == RECORDER
    return header.get(SIMULATED_KEY, ours and described) is True


def _layout(header: dict[str, Any]) -> tuple[SampleType, int]:
    datatype = str(header.get("core:datatype"))[:20]
    channel_count = _count(header, "core:num_channels", 1)
    if channel_count == 2 and (pair := SampleType.named(re.sub("^r", "c", datatype))):
        return pair, 1 if datatype.startswith("r") else 2
    if (sample_type := SampleType.named(datatype)) is None:
        raise InputError(
            f"core:datatype {datatype!r} is not a complex type such as ci16_le or cf32_le: "
            "I and Q are both needed"
        )
    if channel_count not in (1, 2):
        raise InputError(f"it has {channel_count} channels: save one antenna or two")
    return sample_type, channel_count


def _segments(document: dict[str, Any]) -> list[dict[str, Any]]:
    segments = document.get("captures") or [{}]
    if not isinstance(segments, list) or not all(isinstance(item, dict) for item in segments):
        raise InputError("captures must be a list of objects")
    if len(segments) > MAX_ACQUISITIONS:
        raise InputError(f"more than the limit of {MAX_ACQUISITIONS:,} captures: split it")
    segments = sorted(segments, key=_first_index)
    if len(set(map(_first_index, segments))) < len(segments):
        raise InputError("two captures have the same core:sample_start: delete one")
    return segments


def _first_index(segment: dict[str, Any]) -> int:
    return _count(segment, "core:sample_start", 0)


def _runs(
    header: dict[str, Any], segments: list[dict[str, Any]], data: ByteSource, instant_bytes: int
) -> list[tuple[int, int]]:
    """The byte offset and the length of each segment, as far as the file reaches."""
    indices = [_first_index(segment) for segment in segments]
    # Indices count from core:offset by the standard, but some writers count from the file's start.
    origin = _count(header, "core:offset", 0)
    offset = (indices[0] - (origin if indices[0] >= origin else 0)) * instant_bytes
    end = data.byte_count - _count(header, "core:trailing_bytes", 0)
    runs = []
    for position, segment in enumerate(segments):
        offset += _count(segment, "core:header_bytes", 0)
        lost = len(segments) - position - 1
        count = indices[position + 1] - indices[position] if lost else None
        if count is None or offset + count * instant_bytes > end:
            if lost:
                warn(f"{data}: ends early, so the last {lost} of its captures are missing")
            runs.append(
                (min(offset, data.byte_count), whole_instants(data, end - offset, instant_bytes))
            )
            break
        runs.append((offset, count))
        offset += count * instant_bytes
    return runs


def _starts_us(segments: list[dict[str, Any]], rate_hz: float) -> tuple[list[int], bool]:
    """Each segment's time, and whether any was stated. The rest follow by counting samples."""
    counts: list[int] = []
    dropped = 0
    for segment in segments:
        index = _first_index(segment)
        dropped = _count(segment, "core:global_index", index + dropped) - index
        counts.append(index + dropped)
    stated = {
        position: parse_utc_us(str(segment["core:datetime"]))
        for position, segment in enumerate(segments)
        if segment.get("core:datetime")
    }
    anchor, starts_us = min(stated, default=0), []
    for position, count in enumerate(counts):
        anchor = position if position in stated else anchor
        starts_us.append(stated.get(anchor, 0) + round(1e6 * (count - counts[anchor]) / rate_hz))
    return starts_us, bool(stated)


def _document(source: ByteSource) -> dict[str, Any]:
    data = source.read_whole(MAX_METADATA_BYTES)
    with blame(source):
        document = parse_json(decode_text(data))
        if not isinstance(document, dict):
            raise InputError("SigMF metadata must be one JSON object")
        return document


def _stream_name(stream: object) -> str:
    if isinstance(stream, dict):
        return file_name(stream.get("name"))
    return file_name(stream[0] if isinstance(stream, list) and stream else stream)


def _object(document: dict[str, Any], key: str) -> dict[str, Any]:
    if not isinstance(value := document.get(key), dict):
        raise InputError(f"not SigMF: it has no object named {key!r}")
    return value


def _number(fields: dict[str, Any], key: str) -> float | None:
    if (value := fields.get(key)) is None:
        return None
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{key} must be a number, not {str(value)[:40]!r}") from None


def _count(fields: dict[str, Any], key: str, default: int) -> int:
    if (value := _number(fields, key)) is None:
        return default
    if not (value.is_integer() and 0 <= value < 2**63):
        raise InputError(f"{key} must be a whole number, 0 or more, not {value:g}")
    return fields[key] if type(fields[key]) is int else int(value)
