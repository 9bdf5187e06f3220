"""What the search is given, and what it hands back."""

from collections.abc import Sequence
from dataclasses import dataclass

from qdg.arrays import Flags
from qdg.bins import KeptBins
from qdg.emitter import Emitter
from qdg.errors import InputError
from qdg.receiver import Receiver

_CARRIER_RANGE_HZ = (1e6, 1e11)


def _check(what: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{what} is {value:.10g}: give a value from {least:g} to {most:g}")


def _check_place(option: str, lat_deg: float, lon_deg: float) -> None:
    _check(f"the latitude of {option}", lat_deg, -90, 90)
    _check(f"the longitude of {option}", lon_deg, -180, 360)


@dataclass(frozen=True)
class Observation:
    """Acquisitions by one satellite. The search splits them into passes at long gaps."""

    acquisitions: Sequence[KeptBins]
    receiver: Receiver


@dataclass(frozen=True)
class Region:
    lat_deg: float
    lon_deg: float
    radius_m: float

    def __post_init__(self) -> None:
        _check_place("--region", self.lat_deg, self.lon_deg)
        _check("the radius of --region, in metres,", self.radius_m, 1, 2.1e7)


@dataclass(frozen=True)
class Reference:
    """An emitter at a known place, which calibrates the oscillator and the array."""

    lat_deg: float
    lon_deg: float
    height_m: float
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        _check_place("--reference", self.lat_deg, self.lon_deg)
        _check("the height of --reference, in metres,", self.height_m, -1e3, 1e5)
        _check("the carrier of --reference, in hertz,", self.carrier_hz, *_CARRIER_RANGE_HZ)


@dataclass(frozen=True)
class SearchSettings:
    false_alarm_rate: float = 1e-3
    """Chance that the whole search of one pass reports an emitter in noise."""
    carrier_hz: float | None = None
    """Look only near this carrier. The oscillator's offset stays unknown."""
    region: Region | None = None
    """Look only here, in place of the whole footprint."""
    max_emitters: int = 32
    """An effort limit: the search stops by itself when nothing significant is left."""
    reference: Reference | None = None

    def __post_init__(self) -> None:
        _check("--false-alarm-rate", self.false_alarm_rate, 1e-30, 0.5)
        _check("--max-emitters", self.max_emitters, 1, 1000)
        _check("--carrier, in hertz,", self.carrier_hz, *_CARRIER_RANGE_HZ)


@dataclass(frozen=True, eq=False)
class Cancellation:
    """One round of find and cancel."""

    pass_index: int
    emitter_index: int
    removed: Sequence[Flags]
    """For each acquisition of that pass, the bins that this round took away."""


@dataclass(frozen=True, eq=False)
class Solution:
    emitters: Sequence[Emitter]
    """Strongest first."""
    passes: Sequence[Observation]
    """The input split into passes, as `pass_index` counts them."""
    rounds: Sequence[Cancellation]
    operation_count: int
    """A rough count of the arithmetic done, for estimates of on-board time."""
