"""One file of samples, described by its header, its name, an ION sidecar and the options."""

import math
from dataclasses import replace

import numpy as np

from qdg.arrays import Integers
from qdg.errors import InputError, warn
from qdg.io.iq import containers
from qdg.io.iq.capture import (
    Capture,
    Header,
    RecordingOptions,
    StatedTime,
    TimeSource,
    UnknownZoneError,
    Zone,
    whole_instants,
)
from qdg.io.iq.ion import IonFile
from qdg.io.iq.names import FileName, is_audio, parse_name
from qdg.io.iq.samples import ByteSource, SampleStream, SampleType
from qdg.io.text.decoding import blame
from qdg.utc import local_to_utc_us

MAX_BLOCKS = 10_000_000

_MINUTE_US = 60_000_000
_ZONE_STEP_US = 15 * _MINUTE_US
# The root mean square of a dropped fraction, which is uniform from 0 to 1 s.
_ROUNDING_SIGMA_S = 1 / math.sqrt(3)
# HDSDR and SDRuno name the centre in whole kilohertz.
_NAMED_CENTER_STEP_HZ = 1000


def read_file(source: ByteSource, options: RecordingOptions) -> Capture:
    with blame(source):
        if source.name.lower().endswith(".tlm"):
            raise InputError("is a packet file, but I/Q samples are needed: name the recording")
        if is_audio(source.name):
            raise InputError("its name marks it as demodulated audio: record the baseband I/Q")
        try:
            header = containers.read_header(source)
        except InputError:
            # Whoever says where the samples start and what they are needs no header.
            if not (options.header_bytes and options.sample_format):
                raise
            header = None
        return describe(source, header, parse_name(source.name), options)


def describe(
    source: ByteSource, header: Header | None, name: FileName, options: RecordingOptions
) -> Capture:
    """A header counts before the name, but for the zone of the time."""
    rate_hz = (header.sample_rate_hz if header else None) or name.sample_rate_hz
    center_hz = _center_hz(header.center_hz if header else None, name.center_hz)
    start = _stated_start(header.start if header else None, name.start)
    sample_type = SampleType.named(options.sample_format or "") or name.sample_type
    needs = {
        "--format cs16|cs8|cu8|cf32": header or sample_type,
        "--rate HZ": rate_hz is not None or options.sample_rate_hz is not None,
        "--center HZ": center_hz is not None or options.center_hz is not None,
        "--start TIME": start or options.start_us is not None,
    }
    if missing := " ".join(option for option, known in needs.items() if not known):
        if header:
            raise InputError(
                f"its {header.container} header and name do not say all: add {missing}"
            )
        if name.channel_count is None and options.channel_count is None:
            missing += ", and --channels 2 if it holds two antennas"
        raise InputError(f"no name or sidecar describes these samples: add {missing}")
    if header:
        layout = header.sample_type, header.channel_count, header.offset_bytes
        options.warn_of_unused_layout(f"{header.container} header", *layout)
        if name.sample_rate_hz not in (None, rate_hz):
            warn(f"the recording's names and headers differ in the rate: {rate_hz:.10g} Hz is used")
        streams = _streams(source, header)
    else:
        assert sample_type is not None
        channel_count = options.channel_count or name.channel_count or 1
        if name.channel_count not in (None, channel_count):
            warn(f"--channels {channel_count} replaces the count in the recording's file names")
        body = options.header_bytes, source.byte_count - options.header_bytes
        (stream,) = _streams(source, Header("", sample_type, channel_count, *body))
        streams = (replace(stream, described=False),)
    rounded_down = bool(start and start.rounded_down)
    return Capture(
        _utc_us(start, options) if start else 0,
        options.rate_hz(rate_hz),
        options.tuning_hz(center_hz),
        streams,
        streams[0].sample_count,
        _ROUNDING_SIGMA_S * rounded_down,
        dated=start is not None,
        rounded_down=rounded_down,
        antenna=_antenna(name),
    )


def _antenna(name: FileName) -> int | None:
    return int(name.antennas) if name.antennas else None


def _streams(source: ByteSource, header: Header) -> tuple[SampleStream, ...]:
    sample_bytes = header.sample_type.byte_count
    count = whole_instants(source, header.body_bytes, header.channel_count * sample_bytes)
    planes, interleaved = (header.channel_count, 1) if header.planar else (1, header.channel_count)
    offsets = (header.offset_bytes + plane * count * sample_bytes for plane in range(planes))
    return tuple(
        SampleStream(source, header.sample_type, interleaved, np.array([[offset, count]]))
        for offset in offsets
    )


def _center_hz(in_header_hz: float | None, named_hz: float | None) -> float | None:
    if not in_header_hz or not named_hz:
        return in_header_hz or named_hz
    # A WAV keeps it in 32 bits, which wrap above 4.29 GHz.
    unwrapped_hz = in_header_hz + 2**32 * round((named_hz - in_header_hz) / 2**32)
    if abs(unwrapped_hz - named_hz) <= _NAMED_CENTER_STEP_HZ:
        return unwrapped_hz
    warn(f"the recording's names and headers differ in the centre: {in_header_hz:.10g} Hz is used")
    return in_header_hz


def _stated_start(in_header: StatedTime | None, named: StatedTime | None) -> StatedTime | None:
    """A header's local time still gives the fraction of the second that a name drops."""
    if in_header is None or named is None or in_header.zone is Zone.UTC:
        return in_header or named
    late_us = in_header.reading_us - named.reading_us
    late_us -= _ZONE_STEP_US * round(late_us / _ZONE_STEP_US)
    if abs(late_us) >= 2_000_000:
        warn(
            f"the time in a recording's header is {abs(late_us) / 1e6:.0f} s from the one in its "
            "name, even allowing for a time zone. The name's is used: if it is wrong, give --start"
        )
    elif named.rounded_down and not in_header.rounded_down:
        return StatedTime(named.reading_us + late_us, named.zone, rounded_down=False)
    return named


def _utc_us(start: StatedTime, options: RecordingOptions) -> int:
    if start.zone is Zone.UTC:
        if options.time_zone is not None:
            warn("--time-zone is unused where a recording states its time in UTC")
    elif options.time_zone is not None:
        return local_to_utc_us(start.reading_us, options.time_zone)
    elif options.start_us is None:
        if start.zone is Zone.LOCAL:
            raise UnknownZoneError(
                "its recorder writes local time, and does not say which zone. An hour's error "
                "puts a fix on another continent: add --time-zone, such as UTC, +02:00 or "
                "Europe/Oslo, or give UTC with --start"
            )
        warn("the time in SatDump's file names has no zone, and is taken as UTC: see --time-zone")
    return start.reading_us


def read_described(source: ByteSource, sidecar: IonFile, options: RecordingOptions) -> Capture:
    """The sidecar holds what the radio read back, so its tuning counts before the name's."""
    with blame(source):
        name = parse_name(source.name)
        # Other recorders' names are too coarse to check a sidecar against.
        name = name if name.antennas else FileName()
        _check_agreement(name, sidecar)
        layout = sidecar.sample_type, sidecar.channel_count
        options.warn_of_unused_layout(
            "sidecar", *layout, sidecar.offset_bytes + sidecar.header_bytes
        )
        stream = SampleStream(source, *layout, _runs(source, sidecar))
        named_us = name.start.reading_us if name.start else None
        start_us, timing_sigma_s = _start(named_us, sidecar, options)
        return Capture(
            start_us or 0,
            options.rate_hz(sidecar.sample_rate_hz or name.sample_rate_hz),
            options.tuning_hz(sidecar.center_hz or name.center_hz),
            (stream,),
            stream.sample_count,
            timing_sigma_s,
            dated=start_us is not None,
            antenna=_antenna(name),
        )


def _check_agreement(name: FileName, sidecar: IonFile) -> None:
    for what, named, described in (
        ("sample rate", name.sample_rate_hz, sidecar.sample_rate_hz),
        ("centre frequency", name.center_hz, sidecar.center_hz),
        ("count of antennas", name.channel_count, sidecar.channel_count),
    ):
        if named and described and not math.isclose(named, described, rel_tol=1e-4):
            raise InputError(
                f"its name gives a {what} of {named:.10g}, but its sidecar {described:.10g}: "
                "correct the one that is wrong"
            )


def _start(
    named_us: int | None, sidecar: IonFile, options: RecordingOptions
) -> tuple[int | None, float]:
    """The time of the first sample, and the doubt about it."""
    if sidecar.start_us is None:
        return named_us, 0.0
    if named_us is None or options.time_from is TimeSource.SIDECAR:
        if not sidecar.has_seconds and options.start_us is None:
            warn(
                "a sidecar's time has no seconds, so they are taken as zero. Each second moves "
                "a fix by 7 km: give the exact time with --start"
            )
        return sidecar.start_us, 0.0
    late_us = sidecar.start_us - named_us
    if 0 <= late_us < 1_000_000 and options.time_from is None:
        # The same second, to which the sidecar adds a fraction.
        return sidecar.start_us, 0.0
    same_minute = not sidecar.has_seconds and -_MINUTE_US < late_us < 0
    if same_minute or options.time_from is TimeSource.NAME or options.start_us is not None:
        return named_us, 0.0
    warn(
        f"a sidecar's time is {abs(late_us) / 1e6:.0f} s {'after' if late_us > 0 else 'before'} "
        "the one in the file's name, and each second moves a fix by 7 km. The name's is used: "
        "choose with --time-from name or --time-from sidecar"
    )
    return named_us, abs(late_us) / 1e6


def _runs(source: ByteSource, sidecar: IonFile) -> Integers:
    instant_bytes = sidecar.channel_count * sidecar.sample_type.byte_count
    first = sidecar.offset_bytes + sidecar.header_bytes
    gap_bytes = sidecar.header_bytes + sidecar.footer_bytes
    if not gap_bytes or not 0 < sidecar.body_bytes < source.byte_count:
        body_bytes = source.byte_count - first - sidecar.footer_bytes
        return np.array([[first, whole_instants(source, body_bytes, instant_bytes)]])
    period = sidecar.body_bytes + gap_bytes
    if source.byte_count / period > MAX_BLOCKS:
        raise InputError(f"more than the limit of {MAX_BLOCKS:,} blocks: split the file")
    offsets = np.arange(first, max(source.byte_count, first + 1), period)
    counts = np.full_like(offsets, sidecar.body_bytes // instant_bytes)
    last_bytes = min(sidecar.body_bytes, source.byte_count - int(offsets[-1]))
    counts[-1] = whole_instants(source, last_bytes, instant_bytes)
    return np.column_stack([offsets, counts])
