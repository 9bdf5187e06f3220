"""What the search is given, and what it hands back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from qdg.arrays import Flags
from qdg.bins import KeptBins
from qdg.choices import choice, whole_number
from qdg.emitter import Emitter, Unplaced
from qdg.errors import InputError
from qdg.receiver import Receiver
from qdg.terrain import HEIGHT_RANGE_M

MAX_EMITTER_SPEED_M_S = 400.0
MAX_ATTITUDE_SIGMA_DEG = 30.0
CARRIER_RANGE_HZ = (1e6, 1e11)


def _check(what: str, value: float | None, least: float, most: float) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{what} is {value:.10g}: give a value from {least:g} to {most:g}")


def check_place(lat_deg: float, lon_deg: float, name: str = "the place") -> None:
    _check(f"the latitude of {name}", lat_deg, -90, 90)
    _check(f"the longitude of {name}", lon_deg, -180, 360)


@dataclass(frozen=True)
class Observation:
    """Acquisitions by one satellite. The search splits them into passes at long gaps."""

    acquisitions: Sequence[KeptBins]
    receiver: Receiver

    @property
    def span_s(self) -> tuple[float, float]:
        """From the start of the first acquisition to the end of the last."""
        return self.acquisitions[0].grid.start_s, self.acquisitions[-1].grid.end_s


@dataclass(frozen=True)
class Region:
    """A disc on the ground."""

    lat_deg: float
    lon_deg: float
    radius_m: float

    def __post_init__(self) -> None:
        check_place(self.lat_deg, self.lon_deg, "`region`")
        _check("the radius of `region`, in metres,", self.radius_m, 1, 2.1e7)


@dataclass(frozen=True)
class Reference:
    """An emitter at a known place, which calibrates the oscillator and the array."""

    lat_deg: float
    lon_deg: float
    height_m: float
    carrier_hz: float | None = None

    def __post_init__(self) -> None:
        check_place(self.lat_deg, self.lon_deg, "`reference`")
        _check("the height of `reference`, in metres,", self.height_m, *HEIGHT_RANGE_M)
        _check("the carrier of `reference`, in hertz,", self.carrier_hz, *CARRIER_RANGE_HZ)


class OscillatorClass(StrEnum):
    """A bound on an oscillator's slow part, which one pass cannot see."""

    UNKNOWN = "unknown"
    CRYSTAL = "crystal"
    TCXO = "tcxo"
    OCXO = "ocxo"


@dataclass(frozen=True)
class SearchSettings:
    """What the search looks for and what it assumes: the `search` of `locate`."""

    false_alarm_rate: float = 1e-3
    """Chance that the whole search of one pass reports an emitter in noise."""
    carrier_hz: float | None = None
    """Look only near this carrier. The oscillator's offset stays unknown."""
    region: Region | None = None
    """Look only here, in place of the whole footprint."""
    max_emitters: int = 32
    """An effort limit: the search stops by itself when nothing significant is left."""
    reference: Reference | None = None
    """An emitter at a known place, against which the others are measured."""
    emitter_oscillator: OscillatorClass = OscillatorClass.UNKNOWN
    """`unknown`, `crystal`, `tcxo` or `ocxo`: a bound on each emitter's slow drift."""
    receiver_oscillator: OscillatorClass = OscillatorClass.UNKNOWN
    """The same for the receiver."""
    emitter_speed_m_s: float = 0.0
    """The most that an emitter may move."""
    attitude_sigma_deg: float | None = None
    """The error of the array's direction, in place of the receiver's own figure."""

    def __post_init__(self) -> None:
        for name in ("emitter_oscillator", "receiver_oscillator"):
            object.__setattr__(
                self, name, choice(f"`{name}`", getattr(self, name), OscillatorClass)
            )
        _check("`emitter_speed`, in m/s,", self.emitter_speed_m_s, 0, MAX_EMITTER_SPEED_M_S)
        _check("`attitude_sigma`, in degrees,", self.attitude_sigma_deg, 0, MAX_ATTITUDE_SIGMA_DEG)
        _check("`false_alarm_rate`", self.false_alarm_rate, 1e-30, 0.5)
        _check("`max_emitters`", self.max_emitters, 1, 1000)
        object.__setattr__(self, "max_emitters", whole_number("`max_emitters`", self.max_emitters))
        _check("`carrier`, in hertz,", self.carrier_hz, *CARRIER_RANGE_HZ)


def attitude_sigma_rad(settings: SearchSettings, receiver: Receiver) -> float:
    given_deg = settings.attitude_sigma_deg
    return math.radians(receiver.attitude_sigma_deg if given_deg is None else given_deg)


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
    unplaced: Sequence[Unplaced] = ()
    decisions: Sequence[str] = ()
    """Why each detection was merged with another, kept apart or rejected."""
    settings: SearchSettings = SearchSettings()

    @property
    def simulated(self) -> bool:
        return any(bins.simulated for each in self.passes for bins in each.acquisitions)

    @property
    def assumptions(self) -> str:
        """One line on what every ellipse takes for granted."""
        settings = self.settings
        speed_m_s, attitude_deg = settings.emitter_speed_m_s, settings.attitude_sigma_deg
        if attitude_deg is None:
            attitude_deg = max((p.receiver.attitude_sigma_deg for p in self.passes), default=1.0)
        motion = f"move at up to {speed_m_s:g} m/s" if speed_m_s else "stand still"
        return (
            f"Assumes that emitters {motion}, and an attitude good to {attitude_deg:g}°. "
            f"Oscillators: emitter {settings.emitter_oscillator}, "
            f"receiver {settings.receiver_oscillator}."
        )
