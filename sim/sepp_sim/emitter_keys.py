"""An emitter's table in a scenario: its place, its course, its waveform and its power."""

import math
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from qdg.geodesy import distance_m
from sepp_sim.fields import (
    BitRate,
    Count,
    Decibels,
    Degrees,
    Hertz,
    Latitude,
    Longitude,
    Metres,
    Name,
    Number,
    Seconds,
    Section,
    Speed,
    UtcMicroseconds,
    Watts,
)
from sepp_sim.sections import L5_HZ, EmitterOscillator, Site

_MAX_SPEED_M_S = 1000.0
# Between opposite points of the Earth, no one great circle is the shortest.
_MAX_LEG_M = 19e6
# A beacon's pulse is Gaussian, and 3.5 µs wide at half its amplitude (ICAO Annex 10).
DME_PULSE_SIGMA_S = 3.5e-6 / math.sqrt(8 * math.log(2))
DME_PULSE_ENERGY_S = DME_PULSE_SIGMA_S * math.sqrt(math.pi)
_DME_PAIRS_PER_S = 2700.0
# This band holds 99% of a beacon's power.
_DME_WIDTH_HZ = 390e3
_CHIP_RATE_HZ = 1.023e6
_LONGEST_CHEAP_SWEEP_S = 200e-6

_SWEEP_KEYS = {"bandwidth_hz", "sweep_s"}
_WANDER_KEYS = {"carrier_wander_hz", "wander_time_s"}
_CODE_KEYS = {"chip_rate_hz", "code_length", "data_rate"}
_WAVEFORM_KEYS = {
    "drifting-cw": {*_WANDER_KEYS, "drift_hz_s"},
    "chirp": {*_SWEEP_KEYS, "sweep_shape"},
    "drifting-chirp": {*_SWEEP_KEYS, *_WANDER_KEYS, "sweep_wander", "sweep_shape"},
    "cheap-chirp": {*_SWEEP_KEYS, *_WANDER_KEYS, "sweep_wander"},
    "hopping": {"bandwidth_hz", "hop_count", "dwell_s"},
    "noise": {"bandwidth_hz"},
    "bpsk": _CODE_KEYS,
    "qpsk": _CODE_KEYS,
    "dme": {"pair_rate_hz", "keeps_phase"},
}


def keys_of_other_waveforms(waveform: str) -> list[str]:
    """The keys of an emitter that only other waveforms use."""
    return sorted(set().union(*_WAVEFORM_KEYS.values()) - _WAVEFORM_KEYS.get(waveform, set()))


class Power(Section):
    """How an emitter's power changes. Each pattern begins with the plan, and repeats both ways."""

    on_s: Seconds | None = Field(default=None, ge=1e-3, le=1e7)
    off_s: Seconds | None = Field(default=None, ge=1e-3, le=1e7)
    steps_db: tuple[Annotated[Decibels, Field(ge=-200, le=60)], ...] | None = Field(
        default=None, min_length=1, max_length=1000
    )
    """Levels relative to the stated power, each held for `step_s`."""
    ramp_db: Decibels | None = Field(default=None, gt=0, le=200)
    """The power climbs from this far down to the stated power, and falls again."""
    ramp_step_db: Decibels = Field(default=2.0, ge=0.01, le=200)
    step_s: Seconds = Field(default=10.0, ge=1e-3, le=1e7)
    lead_s: Seconds = Field(default=0.0, ge=-1e7, le=1e7)
    """The patterns begin this long before the plan."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("a duty cycle needs both on_s and off_s")
        if self.steps_db and self.ramp_db:
            raise ValueError("give either steps_db or ramp_db, not both")
        if not (self.on_s or self.steps_db or self.ramp_db):
            raise ValueError("say how the power changes; add steps_db, ramp_db, or on_s and off_s")
        return self

    def levels_db(self) -> list[float]:
        """One round of the steps or of the ramp."""
        if self.ramp_db is None:
            return list(self.steps_db or [0.0])
        count = math.ceil(self.ramp_db / self.ramp_step_db - 1e-9)
        return [-min(self.ramp_db, abs(n) * self.ramp_step_db) for n in range(-count, count)]


class Waypoint(Section):
    lat_deg: Latitude
    lon_deg: Longitude
    height_m: Metres | None = Field(default=None, ge=-500, le=100_000)
    """By default, that of the place before."""
    depart_us: UtcMicroseconds | None = Field(default=None, alias="depart")
    """When the emitter leaves the place before: by default, as soon as it has arrived there."""
    arrive_us: UtcMicroseconds = Field(alias="arrive")


@dataclass(frozen=True)
class Leg:
    """The way to one waypoint. A place is a latitude, a longitude and a height."""

    depart_us: int
    arrive_us: int
    origin: tuple[float, float, float]
    destination: tuple[float, float, float]


class Emitter(Site):
    name: Name = "emitter"
    carrier_hz: Hertz = Field(default=L5_HZ, ge=1e7, le=1e11)
    eirp_w: Watts | None = Field(default=None, gt=0, le=1e9)
    cn0_dbhz: Decibels | None = Field(default=None, ge=-30, le=130)
    """At the closest approach of the planned pass, over the emitter's whole bandwidth."""
    on_us: UtcMicroseconds | None = Field(default=None, alias="on")
    off_us: UtcMicroseconds | None = Field(default=None, alias="off")
    waveform: Literal[
        "cw", "drifting-cw", "chirp", "drifting-chirp", "cheap-chirp", "hopping", "noise",
        "bpsk", "qpsk", "dme",
    ] = "cw"  # fmt: skip
    bandwidth_hz: Hertz = Field(default=2e6, ge=1e3, le=2e8)
    sweep_s: Seconds = Field(default=9e-6, ge=1e-6, le=1e3)
    sweep_shape: Literal["sawtooth", "triangle"] | None = None
    carrier_wander_hz: Hertz = Field(default=5e3, ge=0, le=1e5)
    sweep_wander: Number = Field(default=1e-3, ge=0, le=0.01)
    wander_time_s: Seconds = Field(default=2.0, ge=0.5, le=1e6)
    hop_count: Count = Field(default=16, ge=2, le=10_000)
    dwell_s: Seconds = Field(default=0.01, ge=1e-4, le=1e3)
    drift_hz_s: Number | None = Field(default=None, ge=-1e7, le=1e7)
    chip_rate_hz: Hertz | None = Field(default=None, ge=1e4, le=1e8)
    code_length: Count | None = Field(default=None, ge=2, le=10**15)
    """In chips. By default the code never repeats."""
    data_rate: BitRate | None = Field(default=None, ge=1, le=1e8)
    pair_rate_hz: Hertz | None = Field(default=None, ge=10, le=1e4)
    keeps_phase: bool | None = None
    """Whether a beacon's carrier runs on from one pulse to the next."""
    power: Power | None = None
    oscillator: EmitterOscillator | None = None
    speed_m_s: Speed | None = Field(default=None, ge=0, le=_MAX_SPEED_M_S)
    heading_deg: Degrees | None = Field(default=None, ge=-360, le=360)
    """Clockwise from north, at the stated place, which it passes in the middle of the plan."""
    waypoints: tuple[Waypoint, ...] | None = Field(default=None, max_length=1000)

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if (self.eirp_w is None) == (self.cn0_dbhz is None):
            raise ValueError("give the power as either eirp_w or cn0_dbhz")
        if self.on_us is not None and self.off_us is not None and self.off_us <= self.on_us:
            raise ValueError("off must be later than on")
        for key in keys_of_other_waveforms(self.waveform):
            if getattr(self, key) != Emitter.model_fields[key].default:
                users = " or ".join(name for name, keys in _WAVEFORM_KEYS.items() if key in keys)
                raise ValueError(f"{key} needs the waveform {users}, not {self.waveform}")
        if self.waveform == "cheap-chirp" and self.sweep_s > _LONGEST_CHEAP_SWEEP_S:
            raise ValueError("a cheap-chirp's sweep_s is at most 200 µs; or use drifting-chirp")
        if (self.data_rate or 0) > self.chips_per_s:
            raise ValueError("a bit lasts at least one chip; lower data_rate or raise chip_rate_hz")
        return self

    @model_validator(mode="after")
    def _has_a_possible_course(self) -> Self:
        if self.speed_m_s and self.waypoints:
            raise ValueError("give either speed_m_s or waypoints, not both")
        if self.speed_m_s and self.heading_deg is None:
            raise ValueError("say which way it moves; add heading_deg")
        if self.heading_deg is not None and self.speed_m_s is None:
            raise ValueError("say how fast it moves; add speed_m_s")
        if self.waypoints and self.waypoints[0].depart_us is None:
            raise ValueError("say when it sets out; add depart to the first waypoint")
        free_us = 0
        for number, leg in enumerate(self.legs()):
            if not free_us <= leg.depart_us < leg.arrive_us:
                raise ValueError(
                    f"the times of waypoint {number} are out of order; "
                    "depart after the arrival before, and arrive later still"
                )
            length_m = distance_m(*leg.origin[:2], *leg.destination[:2])
            if length_m > _MAX_LEG_M:
                raise ValueError(f"waypoint {number} is half the world away; add one in between")
            speed_m_s = length_m / (leg.arrive_us - leg.depart_us) * 1e6
            if speed_m_s > _MAX_SPEED_M_S:
                raise ValueError(
                    f"reaching waypoint {number} takes {speed_m_s:,.0f} m/s, and the limit is "
                    f"{_MAX_SPEED_M_S:,.0f}; arrive later"
                )
            free_us = leg.arrive_us
        return self

    def legs(self) -> list[Leg]:
        """The way from the stated place through the waypoints, with every default filled in."""
        legs, place, arrived_us = [], (self.lat_deg, self.lon_deg, self.height_m), 0
        for point in self.waypoints or ():
            height_m = place[2] if point.height_m is None else point.height_m
            reached = point.lat_deg, point.lon_deg, height_m
            legs.append(Leg(point.depart_us or arrived_us, point.arrive_us, place, reached))
            place, arrived_us = reached, point.arrive_us
        return legs

    @property
    def moves(self) -> bool:
        return bool(self.speed_m_s or self.waypoints)

    @property
    def occupied_hz(self) -> float:
        """The width of the spectrum, which is zero for a carrier and the main lobe for a code."""
        if self.waveform in ("bpsk", "qpsk"):
            return 2 * self.chips_per_s
        widths_hz = {"cw": 0.0, "drifting-cw": 0.0, "dme": _DME_WIDTH_HZ}
        return widths_hz.get(self.waveform, self.bandwidth_hz)

    @property
    def chips_per_s(self) -> float:
        return self.chip_rate_hz or _CHIP_RATE_HZ

    @property
    def chips_per_bit(self) -> int | None:
        return round(self.chips_per_s / self.data_rate) if self.data_rate else None

    @property
    def pairs_per_s(self) -> float:
        return self.pair_rate_hz or _DME_PAIRS_PER_S

    @property
    def mean_over_peak(self) -> float:
        """The mean power as a fraction of `eirp_w`, which for a beacon is a pulse's peak."""
        return 2 * self.pairs_per_s * DME_PULSE_ENERGY_S if self.waveform == "dme" else 1.0

    def middle_heard_hz(self, center_hz: float, sample_rate_hz: float) -> float:
        """The middle of the part of the spectrum that a tuning takes in, or its nearest edge."""
        low_hz, high_hz = (self.carrier_hz + side * self.occupied_hz / 2 for side in (-1, 1))
        edges_hz = (center_hz + side * sample_rate_hz / 2 for side in (-1, 1))
        return sum(min(max(edge_hz, low_hz), high_hz) for edge_hz in edges_hz) / 2
