"""What recorders say in the names of their files."""

import re
from dataclasses import dataclass

from qdg.io.iq.capture import StatedTime, Zone
from qdg.io.iq.samples import SampleType
from qdg.utc import parse_utc_us


@dataclass(frozen=True)
class FileName:
    start: StatedTime | None = None
    center_hz: float | None = None
    sample_rate_hz: float | None = None
    sample_type: SampleType | None = None
    antennas: str | None = None
    """PRETTY's 1, 2 or 12."""

    @property
    def channel_count(self) -> int | None:
        return len(self.antennas) if self.antennas else None


@dataclass(frozen=True)
class _Recorder:
    name: str
    pattern: str
    zone: Zone
    """Of a time that has no Z."""
    rounds_down: bool = True
    """Whether it starts at any moment, and drops the fraction of the second from the name."""


_DATE, _CLOCK = (
    r"(?P<year>\d{4})-?(?P<month>\d\d)-?(?P<day>\d\d)",
    r"(?P<clock>\d\d(?:[-_]?\d\d){2})",
)
_CENTER, _RATE = r"(?P<center>\d{1,12}(?:\.\d+)?)", r"(?P<rate>\d{1,12})"
_RECORDERS = (
    _Recorder(
        "PRETTY",
        rf"sdr_{_DATE}_{_CLOCK}(?P<fraction>\.\d+)?_{_CENTER}_{_RATE}_(?P<antennas>12|1|2)(?!\d)",
        Zone.UTC,
        rounds_down=False,
    ),
    _Recorder("gqrx", rf"gqrx_{_DATE}_{_CLOCK}_{_CENTER}_{_RATE}_fc", Zone.UTC),
    _Recorder(
        "SatDump",
        rf"{_DATE}_{_CLOCK}(?:-(?P<ms>\d{{1,3}}))?_{_RATE}SPS_{_CENTER}Hz",
        Zone.PROBABLY_UTC,
    ),
    _Recorder(
        "SDR++",
        rf"{_CENTER}Hz_{_CLOCK}_(?P<day>\d\d)-(?P<month>\d\d)-(?P<year>\d{{4}})",
        Zone.LOCAL,
    ),
    _Recorder(
        "SDR#, HDSDR or SDRuno",
        rf"{_DATE}_{_CLOCK}(?P<utc>Z)?_{_CENTER}(?P<prefix>[kM])?Hz",
        Zone.LOCAL,
    ),
    _Recorder("SDRangel", rf"[_.]{_DATE}T{_CLOCK}_(?P<ms>\d{{3}})(?!\d)", Zone.UTC),
)
_AUDIO = re.compile(r"Hz_AF(?![a-z])|^audio_\d+Hz_", re.IGNORECASE)
_PREFIXES = {"k": 1e3, "m": 1e6}


def is_audio(name: str) -> bool:
    """Whether a recorder marked the file as demodulated sound."""
    return bool(_AUDIO.search(name))


def recorder_of(name: str) -> str | None:
    return next((each.name for each in _RECORDERS if _match(each, name)), None)


def parse_name(name: str) -> FileName:
    suffix = name.rpartition(".")[2].lower()
    for recorder in _RECORDERS:
        if match := _match(recorder, name):
            return _parsed(recorder, {k: v for k, v in match.groupdict().items() if v}, suffix)
    return FileName(sample_type=SampleType.named(suffix))


def _match(recorder: _Recorder, name: str) -> re.Match[str] | None:
    return re.search(recorder.pattern, name, re.IGNORECASE | re.ASCII)


def _parsed(recorder: _Recorder, parts: dict[str, str], suffix: str) -> FileName:
    clock = re.sub("[-_]", "", parts["clock"]) + parts.get("fraction", "")
    time_us = parse_utc_us("{year}-{month}-{day}T".format(**parts) + clock)
    start = StatedTime(
        time_us + 1000 * int(parts.get("ms", 0)),
        Zone.UTC if "utc" in parts else recorder.zone,
        rounded_down=recorder.rounds_down and "ms" not in parts,
    )
    factor = _PREFIXES.get(parts.get("prefix", "").lower(), 1.0)
    # SatDump's s16 is complex, although elsewhere that suffix means real samples.
    own_format = {("gqrx", "raw"): "cf32", ("SatDump", suffix): f"c{suffix}"}
    return FileName(
        start,
        factor * float(parts["center"]) if "center" in parts else None,
        float(parts["rate"]) if "rate" in parts else None,
        SampleType.named(own_format.get((recorder.name, suffix), "")) or SampleType.named(suffix),
        parts.get("antennas"),
    )


def natural_order(name: str) -> list[str]:
    """Numbers go by their size, and an antenna named rear goes before one named front."""
    name = name.lower().replace("rear", "0").replace("front", "1")
    return [part.zfill(20) for part in re.split(r"([0-9]+)", name)]
