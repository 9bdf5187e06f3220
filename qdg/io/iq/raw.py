"""Files of bare samples, described by PRETTY's file name, by an ION sidecar or by options."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qdg.arrays import Integers
from qdg.errors import InputError, warn
from qdg.io.iq.capture import Capture, RecordingOptions, TimeSource, whole_instants
from qdg.io.iq.ion import IonFile
from qdg.io.iq.samples import ByteSource, SampleStream, SampleType
from qdg.io.text.decoding import blame
from qdg.utc import parse_utc_us

MAX_BLOCKS = 10_000_000

_PRETTY_NAME = re.compile(
    r"sdr_([0-9]{8}_[0-9]{6}(?:\.[0-9]+)?)_([0-9]+)_([0-9]+)_(12|1|2)(?![0-9])", re.IGNORECASE
)
_MINUTE_US = 60_000_000


@dataclass(frozen=True)
class _Name:
    """What a file name says: sdr_YYYYMMDD_HHMMSS_<centre Hz>_<rate Hz>_<antennas>."""

    start_us: int | None = None
    center_hz: float | None = None
    sample_rate_hz: float | None = None
    channel_count: int | None = None

    @classmethod
    def of(cls, path: Path) -> "_Name":
        if not (match := _PRETTY_NAME.search(path.stem)):
            return cls()
        return cls(parse_utc_us(match[1]), float(match[2]), float(match[3]), len(match[4]))


def read_raw(path: Path, options: RecordingOptions) -> Capture:
    source = ByteSource.of(path)
    with blame(path):
        if path.suffix.lower() == ".tlm":
            raise InputError("is a packet file, but I/Q samples are needed: name the recording")
        name = _Name.of(path)
        sample_type = SampleType.named(options.sample_format or path.suffix[1:])
        needs = {
            "--format cs16|cs8|cu8|cf32": sample_type,
            "--rate HZ": name.sample_rate_hz is not None or options.sample_rate_hz is not None,
            "--center HZ": name.center_hz is not None or options.center_hz is not None,
            "--start TIME": name.start_us is not None or options.start_us is not None,
        }
        if sample_type is None or not all(needs.values()):
            missing = " ".join(option for option, known in needs.items() if not known)
            if name.channel_count is None and options.channel_count is None:
                missing += ", and --channels 2 if it holds two antennas"
            raise InputError(f"no name or sidecar describes these samples: add {missing}")
        channel_count = options.channel_count or name.channel_count or 1
        if name.channel_count not in (None, channel_count):
            warn(f"--channels {channel_count} replaces the count in the recording's file names")
        instant_bytes = channel_count * sample_type.byte_count
        count = whole_instants(source, source.byte_count - options.header_bytes, instant_bytes)
        runs = np.array([[options.header_bytes, count]])
        return Capture(
            name.start_us or 0,
            options.rate_hz(name.sample_rate_hz),
            options.tuning_hz(name.center_hz),
            (SampleStream(source, sample_type, channel_count, runs),),
            count,
            dated=name.start_us is not None,
        )


def read_described(path: Path, sidecar: IonFile, options: RecordingOptions) -> Capture:
    """The sidecar holds what the radio read back, so its tuning counts before the name's."""
    source = ByteSource.of(path)
    with blame(path):
        name = _Name.of(path)
        _check_agreement(name, sidecar)
        stream = SampleStream(
            source, sidecar.sample_type, sidecar.channel_count, _runs(source, sidecar)
        )
        start_us, timing_sigma_s = _start(name, sidecar, options)
        return Capture(
            start_us or 0,
            options.rate_hz(sidecar.sample_rate_hz or name.sample_rate_hz),
            options.tuning_hz(sidecar.center_hz or name.center_hz),
            (stream,),
            stream.sample_count,
            timing_sigma_s,
            dated=start_us is not None,
        )


def _check_agreement(name: _Name, sidecar: IonFile) -> None:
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


def _start(name: _Name, sidecar: IonFile, options: RecordingOptions) -> tuple[int | None, float]:
    """The time of the first sample, and the doubt about it."""
    if sidecar.start_us is None:
        return name.start_us, 0.0
    if name.start_us is None or options.time_from is TimeSource.SIDECAR:
        if not sidecar.has_seconds and options.start_us is None:
            warn(
                "a sidecar's time has no seconds, so they are taken as zero. Each second moves "
                "a fix by 7 km: give the exact time with --start"
            )
        return sidecar.start_us, 0.0
    late_us = sidecar.start_us - name.start_us
    if 0 <= late_us < 1_000_000 and options.time_from is None:
        # The same second, to which the sidecar adds a fraction.
        return sidecar.start_us, 0.0
    same_minute = not sidecar.has_seconds and -_MINUTE_US < late_us < 0
    if same_minute or options.time_from is TimeSource.NAME or options.start_us is not None:
        return name.start_us, 0.0
    warn(
        f"a sidecar's time is {abs(late_us) / 1e6:.0f} s {'after' if late_us > 0 else 'before'} "
        "the one in the file's name, and each second moves a fix by 7 km. The name's is used: "
        "choose with --time-from name or --time-from sidecar"
    )
    return name.start_us, abs(late_us) / 1e6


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
