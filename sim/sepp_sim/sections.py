"""The tables of a scenario. The defaults describe OPS-SAT PRETTY with a faultless front end."""

from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from qdg.orbits.tle import TleOrbit
from qdg.receiver import PRETTY_BASELINE_M, Orbit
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
    TimeOfDayHours,
    UtcMicroseconds,
)
from sepp_sim.made_up_orbit import MeanElements

L5_HZ = 1_176_450_000.0
FULL_SCALE = 2047
MIN_SAMPLE_RATE_HZ = 1e3
MAX_SAMPLE_RATE_HZ = 61.44e6
MAX_DURATION_S = 600.0
DRIFT_TIME_S = 900.0
CIRCULAR_ORBIT_KEYS = ("inclination_deg", "node_local_time", "epoch")
_NODE_LOCAL_TIME_H = 10.5

_tle_orbit = lru_cache(maxsize=16)(TleOrbit)


class Satellite(Section):
    name: Annotated[Name, Field(coerce_numbers_to_str=True)] | None = None
    """Also picks the satellite from an orbit file that holds several."""
    tle: tuple[str, str] | None = None
    orbit_file: Path | None = None
    made_up: bool | None = None
    """Carries the TLE's elements, without drag, to whatever date is simulated."""
    altitude_m: Metres | None = Field(default=None, ge=160e3, le=2000e3)
    """Of a circular orbit, above the equator's radius."""
    inclination_deg: Degrees | None = Field(default=None, ge=0, le=180)
    """By default, the one that makes the orbit sun-synchronous."""
    node_local_time_h: TimeOfDayHours | None = Field(default=None, alias="node_local_time")
    """The mean solar time below the ascending node."""
    epoch_us: UtcMicroseconds | None = Field(default=None, alias="epoch")
    """When the node has that local time."""

    @field_validator("tle", mode="before")
    @classmethod
    def _element_lines(cls, value: object) -> object:
        lines = value.splitlines() if isinstance(value, str) else value
        if not isinstance(lines, list | tuple):
            return lines
        filled = [str(line).strip() for line in lines if str(line).strip()]
        if len(filled) not in (2, 3):
            raise ValueError("give the two lines of one element set, or name an orbit_file")
        return _tle_orbit(*filled[-2:]).lines

    @model_validator(mode="after")
    def _has_one_orbit(self) -> Self:
        if [self.tle, self.orbit_file, self.altitude_m].count(None) != 2:
            raise ValueError("give one of tle, orbit_file and altitude_m")
        stated = self.inclination_deg, self.node_local_time_h, self.epoch_us
        for key, value in zip(CIRCULAR_ORBIT_KEYS, stated, strict=True):
            if value is not None and self.altitude_m is None:
                raise ValueError(f"{key} describes a circular orbit; add altitude_m")
        if self.made_up and self.orbit_file:
            raise ValueError("made_up needs the elements themselves; give tle, not orbit_file")
        return self

    @property
    def is_made_up(self) -> bool:
        """Whether no real satellite flies this orbit. Results should then say so."""
        return bool(self.made_up or self.altitude_m)

    def mean_elements(self) -> MeanElements:
        """The elements of a made-up orbit."""
        if self.tle is not None:
            return MeanElements.of_tle(_tle_orbit(*self.tle))
        assert self.altitude_m is not None
        return MeanElements.circular(
            self.altitude_m,
            self.inclination_deg,
            _NODE_LOCAL_TIME_H if self.node_local_time_h is None else self.node_local_time_h,
            self.epoch_us and self.epoch_us / 1e6,
        )

    def orbit(self, near_us: int) -> Orbit:
        """The orbit for the weeks around a time."""
        if self.is_made_up:
            return self.mean_elements().orbit_near(near_us / 1e6)
        if self.tle is not None:
            return _tle_orbit(*self.tle)
        from qdg.io.orbit.reader import read_orbit

        assert self.orbit_file is not None
        return read_orbit(self.orbit_file, near_s=near_us / 1e6, satellite=self.name)


class Plan(Section):
    start_us: UtcMicroseconds = Field(default=0, alias="start")
    pass_near_us: UtcMicroseconds | None = Field(default=None, alias="pass_near")
    """Sets the start so as to centre the plan on the first emitter's pass nearest this time."""
    count: Count = Field(default=27, ge=1, le=100_000)
    period_s: Seconds = Field(default=9.0, gt=0, le=86_400)
    duration_s: Seconds = Field(default=1.0, ge=1e-3, le=MAX_DURATION_S)

    @model_validator(mode="after")
    def _has_a_start_and_no_overlap(self) -> Self:
        if not self.start_us and self.pass_near_us is None:
            raise ValueError("give either start or pass_near")
        if self.count > 1 and self.duration_s > self.period_s:
            raise ValueError("the acquisitions overlap; make period_s at least duration_s")
        return self

    @property
    def span_s(self) -> float:
        return (self.count - 1) * self.period_s + self.duration_s

    @property
    def middle_s(self) -> float:
        return self.start_us / 1e6 + self.span_s / 2

    @property
    def middle_us(self) -> int:
        return self.start_us + round(self.span_s * 1e6 / 2)


class Radio(Section):
    center_hz: Hertz = Field(default=L5_HZ, ge=1e7, le=1e11)
    sample_rate_hz: Hertz = Field(default=5e6, ge=MIN_SAMPLE_RATE_HZ, le=MAX_SAMPLE_RATE_HZ)
    gain_db: Decibels = Field(default=50.0, ge=-10, le=100)
    channels: Count = Field(default=2, ge=1, le=2)
    noise_temperature_k: Number = Field(default=600.0, ge=1, le=1e6)


class Antennas(Section):
    baseline_m: Metres = Field(default=PRETTY_BASELINE_M, gt=0, le=10)
    phase_offset_deg: Degrees = Field(default=0.0, ge=-360, le=360)
    gain_dbi: Decibels = Field(default=3.0, ge=-60, le=60)
    beamwidth_deg: Degrees = Field(default=90.0, ge=10, le=179)
    pointing_error_deg: Degrees = Field(default=1.0, ge=0, le=30)
    pointing_time_s: Seconds = Field(default=300.0, ge=1, le=1e6)


class Oscillator(Section):
    """The receiver's oscillator. Each size is in hertz at the frequency that it makes."""

    offset_hz: Hertz = Field(default=0.0, ge=-1e7, le=1e7)
    drift_hz_s: Number = Field(default=0.0, ge=-1e4, le=1e4)
    wander_hz: Hertz = Field(default=8.0, ge=0, le=1e4)
    wander_time_s: Seconds = Field(default=8 / 3, ge=0.1, le=1e6)
    """The correlation time. The frequency moves at wander_hz / wander_time_s, rms."""
    preset: Literal["ocxo", "tcxo", "crystal"] | None = None
    """Gives flicker_hz and random_drift_hz_s, where they are not stated."""
    flicker_hz: Hertz | None = Field(default=None, ge=0, le=1e4)
    """The Allan deviation, which is the same over any span."""
    walk_hz: Hertz | None = Field(default=None, ge=0, le=1e4)
    """The random walk's rms change in 100 s."""
    random_drift_hz_s: Number | None = Field(default=None, ge=0, le=100)
    """The rms of a drift that is nearly straight within a pass, and differs between passes."""
    curvature_hz_s2: Number | None = Field(default=None, ge=-10, le=10)
    drift_time_s: Seconds | None = Field(default=None, ge=1, le=1e6)
    """Drift and curvature turn back this long before and after the plan's start."""
    swing_hz: Hertz | None = Field(default=None, ge=0, le=1e4)
    """The amplitude of a thermostat's cycle."""
    swing_period_s: Seconds | None = Field(default=None, ge=1, le=1e6)


class EmitterOscillator(Oscillator):
    """An emitter's oscillator, which has no error but those stated."""

    wander_hz: Hertz = Field(default=0.0, ge=0, le=1e4)
    drift_time_s: Seconds = Field(default=DRIFT_TIME_S, ge=1, le=1e6)


class Spur(Section):
    offset_hz: Hertz = Field(ge=-1e8, le=1e8)
    cn0_dbhz: Decibels = Field(ge=-30, le=130)


class FrontEnd(Section):
    dc_cn0_dbhz: Decibels | None = Field(default=None, ge=-30, le=130)
    spurs: tuple[Spur, ...] = Field(default=(), max_length=100)
    image_rejection_db: Decibels | None = Field(default=None, gt=0, le=200)
    slope_db: Decibels = Field(default=0.0, ge=-40, le=40)
    gain_step_db: Decibels = Field(default=0.0, ge=0, le=20)
    clip_over_noise_db: Decibels | None = Field(default=None, ge=-20, le=100)


class Earth(Section):
    """The part of the noise that both antennas take from the same warm ground."""

    coherence: Number = Field(default=0.25, ge=0, le=0.9)
    phase_deg: Degrees | None = Field(default=None, ge=-360, le=360)
    """Of Y0·conj(Y1). By default the seed chooses it."""
    variation: Number = Field(default=0.03, ge=0, le=0.3)
    """The rms change along the orbit, as a fraction of the coherence, in size and across it."""
    variation_time_s: Seconds = Field(default=100.0, ge=1, le=1e6)


class NavigationErrors(Section):
    east_m: Metres = Field(default=2.5, ge=0, le=1e5)
    north_m: Metres = Field(default=3.4, ge=0, le=1e5)
    up_m: Metres = Field(default=7.5, ge=0, le=1e5)
    velocity_m_s: Number = Field(default=0.05, ge=0, le=100)
    clock_s: Seconds = Field(default=100e-9, ge=0, le=1)
    attitude_deg: Degrees = Field(default=1.0, ge=0, le=30)
    correlation_time_s: Seconds = Field(default=100.0, ge=0.1, le=1e6)


class Clock(Section):
    """The error of the clock that stamps the samples. A positive one is ahead of UTC."""

    offset_s: Seconds = Field(default=0.0, ge=-10, le=10)
    random_offset_s: Seconds = Field(default=0.0, ge=0, le=1)
    """The rms of a further constant error, which the seed draws for each satellite."""
    wander_s: Seconds = Field(default=0.0, ge=0, le=1e-3)
    wander_time_s: Seconds = Field(default=100.0, ge=1, le=1e6)
    jitter_s: Seconds = Field(default=0.0, ge=0, le=1)
    """The rms of an error that is new in each acquisition."""
    stated_sigma_s: Seconds | None = Field(default=None, ge=0, le=10)
    """The uncertainty that each acquisition states. By default, the jitter."""


OWN_TABLES = ("clock", "oscillator", "navigation", "antennas", "front_end")
"""The tables that a companion may have of its own."""


class Companion(Section):
    """A further satellite. It takes what it does not state from the first, but not its errors."""

    name: Name | None = None
    behind_s: Seconds | None = Field(default=None, ge=-3600, le=3600)
    across_m: Metres | None = Field(default=None, ge=-2e6, le=2e6)
    """To the left of the track, in the middle of the plan."""
    satellite: Satellite | None = None
    """An orbit of its own."""
    clock: Clock | None = None
    oscillator: Oscillator | None = None
    navigation: NavigationErrors | None = None
    antennas: Antennas | None = None
    front_end: FrontEnd | None = None

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if not (self.behind_s or self.across_m or self.satellite):
            raise ValueError("say where it flies; add behind_s, across_m or a satellite table")
        return self


class Site(Section):
    name: Name
    lat_deg: Latitude
    lon_deg: Longitude
    height_m: Metres = Field(default=0.0, ge=-500, le=100_000)
    """Above the WGS 84 ellipsoid."""


class Station(Site):
    min_elevation_deg: Degrees = Field(default=5.0, ge=0, lt=90)


GRAZ = Station(name="Graz", lat_deg=47.059, lon_deg=15.460, height_m=420.0)


class Link(Section):
    bit_rate: BitRate = Field(default=2e6, ge=100, le=1e10)
