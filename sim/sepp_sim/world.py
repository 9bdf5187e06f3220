"""The simulated world of one scenario: what the radio hears, where it is, and who can see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.acquisition import Acquisition
from qdg.errors import InputError
from qdg.receiver import NavigationFix, Vector
from qdg.utc import format_utc
from sepp_sim.blocks import Blocks, Signal
from sepp_sim.emitter_keys import Emitter
from sepp_sim.emitters import SimulatedEmitter, Unheard
from sepp_sim.formation import ClockError
from sepp_sim.motion import place_at
from sepp_sim.oscillator import OscillatorPhase
from sepp_sim.passes import Pass, find_passes
from sepp_sim.platform import SimulatedPlatform
from sepp_sim.propagation import RadioPath
from sepp_sim.randomness import stream_key
from sepp_sim.scenario import MAX_CAPTURE_SAMPLES, Scenario
from sepp_sim.sections import (
    MAX_DURATION_S,
    MAX_SAMPLE_RATE_HZ,
    MIN_SAMPLE_RATE_HZ,
    OWN_TABLES,
    Clock,
    Station,
)
from sepp_sim.validation import validate


@dataclass(frozen=True)
class TruePlace:
    """Where a moving emitter was at a time, given in ISO 8601."""

    time: str
    lat_deg: float
    lon_deg: float
    height_m: float


@dataclass(frozen=True)
class TrueEmitter:
    """An emitter as it was simulated. It serves to score a fix, and never to make one."""

    name: str
    lat_deg: float
    lon_deg: float
    height_m: float
    carrier_hz: float
    waveform: str
    bandwidth_hz: float
    eirp_w: float
    cn0_dbhz: float
    """At the closest approach of the planned pass."""
    track: tuple[TruePlace, ...] = ()
    """If it moves: its place in the middle of each planned acquisition, and at each leg's ends."""


class World:
    """The world as one satellite meets it. `formation` gives one for each of a scenario's.

    Every answer depends on the scenario and the arguments alone, never on earlier calls.
    """

    def __init__(self, scenario: Scenario, satellite: int = 0) -> None:
        """The satellite is an index into the scenario's `satellite_names`."""
        self.scenario, self.satellite = scenario, satellite
        self.name = scenario.satellite_names[satellite]
        self.orbit = scenario.orbit(satellite)
        self.own = own = _as_flown_by(scenario, satellite)
        """The scenario with this satellite's tables and faults, and a seed of its own."""
        self._platform = SimulatedPlatform(own, self.orbit)
        self._clock = ClockError(own.clock, own.seed) if own.clock else None
        self._oscillator = OscillatorPhase(
            own.oscillator, own.receiver.center_hz, own.plan.start_us, own.seed, "oscillator"
        )

    def planned_starts_us(self) -> list[int]:
        plan = self.scenario.plan
        return [plan.start_us + round(n * plan.period_s * 1e6) for n in range(plan.count)]

    def capture(
        self,
        start_us: int,
        duration_s: float,
        *,
        center_hz: float | None = None,
        sample_rate_hz: float | None = None,
        gain_db: float | None = None,
    ) -> Acquisition:
        """Twelve-bit samples in int16. The tuning is the scenario's, unless it is given."""
        # Numba and SciPy are slow to import, and nothing but samples needs them.
        from sepp_sim.front_end import internal_signals, receive

        center_hz, rate_hz = self._tuning(center_hz, sample_rate_hz)
        blocks = Blocks(int(start_us), rate_hz, _sample_count(duration_s, rate_hz))
        signals = self._emitted(blocks, center_hz) + internal_signals(self.own, blocks)
        gain_db = self.scenario.receiver.gain_db if gain_db is None else gain_db
        samples = receive(self.own, blocks, signals, gain_db)
        clock = self.own.clock or Clock()
        sigma_s = clock.jitter_s if clock.stated_sigma_s is None else clock.stated_sigma_s
        return Acquisition(blocks.start_us, rate_hz, center_hz, samples, sigma_s, simulated=True)

    def clock_ahead_s(self, start_us: int) -> float:
        """The true error of the stamp on the acquisition with this start."""
        return float(self._clock.ahead_s(start_us, np.zeros(1))[0]) if self._clock else 0.0

    def fix(self, time_us: int) -> NavigationFix:
        """The navigation receiver's solution, with its errors."""
        return self._platform.fix(time_us)

    def baseline_ecef(self, time_us: int) -> Vector:
        """The attitude system's unit vector from antenna 0 to antenna 1, with its errors."""
        return self._platform.logged_baseline_ecef(time_us)

    def truth(self, time_us: int | None = None) -> list[TrueEmitter]:
        """The emitters in the scenario's order, at their places then or in the plan's middle."""
        middle_us = self.scenario.plan.middle_us
        return [
            TrueEmitter(
                each.settings.name,
                *place_at(each.settings, middle_us, middle_us if time_us is None else time_us),
                carrier_hz=each.settings.carrier_hz,
                waveform=each.settings.waveform,
                bandwidth_hz=each.settings.occupied_hz,
                eirp_w=each.path.eirp_w,
                cn0_dbhz=each.path.closest_cn0_dbhz(),
                track=self._track(each.settings),
            )
            for each in self._emitters
        ]

    def unheard(
        self,
        starts_us: Sequence[int],
        duration_s: float,
        *,
        center_hz: float | None = None,
        sample_rate_hz: float | None = None,
    ) -> list[Unheard]:
        """The emitters that are in none of these acquisitions, and why. This makes no samples."""
        if not len(starts_us):
            return []
        tuning = self._tuning(center_hz, sample_rate_hz)
        found = (
            each.unheard(starts_us, duration_s, *tuning, self._oscillator)
            for each in self._emitters
        )
        return [each for each in found if each]

    def contacts(self, start_us: int, end_us: int) -> list[Pass]:
        """The passes over all ground stations that overlap the window, whole, by rising time."""
        passes = [
            each
            for station in self.scenario.stations
            for each in find_passes(self.orbit, station, start_us, end_us)
        ]
        return sorted(passes, key=lambda each: each.rise_us)

    def passes_over(self, lat_deg: float, lon_deg: float, start_us: int, end_us: int) -> list[Pass]:
        """The passes above a place's horizon that overlap the window, whole and in order."""
        place = {"name": "target", "lat_deg": lat_deg, "lon_deg": lon_deg, "min_elevation_deg": 0}
        return find_passes(self.orbit, validate(Station, place), start_us, end_us)

    @cached_property
    def _emitters(self) -> list[SimulatedEmitter]:
        scenario = self.scenario
        first_orbit = scenario.orbit() if self.satellite else self.orbit
        emitters = []
        for number, emitter in enumerate(scenario.emitters):
            # A stated C/N0 is the first satellite's, and the others hear the same power.
            eirp_w = RadioPath(emitter, scenario, first_orbit).eirp_w
            path = RadioPath(emitter, self.own, self.orbit, eirp_w)
            emitters.append(SimulatedEmitter(scenario, number, path, self.own.front_end.slope_db))
        return emitters

    def _tuning(self, center_hz: float | None, sample_rate_hz: float | None) -> tuple[float, float]:
        radio = self.scenario.receiver
        return (
            float(radio.center_hz if center_hz is None else center_hz),
            float(radio.sample_rate_hz if sample_rate_hz is None else sample_rate_hz),
        )

    def _track(self, emitter: Emitter) -> tuple[TruePlace, ...]:
        if not emitter.moves:
            return ()
        plan = self.scenario.plan
        times_us = {start + round(plan.duration_s * 1e6 / 2) for start in self.planned_starts_us()}
        times_us.update(end for leg in emitter.legs() for end in (leg.depart_us, leg.arrive_us))
        return tuple(
            TruePlace(format_utc(time_us), *place_at(emitter, plan.middle_us, time_us))
            for time_us in sorted(times_us)
        )

    def _emitted(self, blocks: Blocks, center_hz: float) -> list[Signal]:
        if not self._emitters:
            return []
        ahead_s = self._clock.ahead_s(blocks.start_us, blocks.nodes_s) if self._clock else 0.0
        trajectory = self._platform.trajectory(blocks.start_us, blocks.nodes_s - ahead_s)
        cycles = self._oscillator.cycles(blocks.start_us, blocks.nodes_s)
        signals = (each.signal(blocks, center_hz, trajectory, cycles) for each in self._emitters)
        return [signal for signal in signals if signal]


def formation(scenario: Scenario) -> list[World]:
    """A world for each satellite, the first one first. All hear the same emitters."""
    return [World(scenario, number) for number in range(len(scenario.satellite_names))]


def _as_flown_by(scenario: Scenario, satellite: int) -> Scenario:
    name = scenario.satellite_names[satellite]
    faults = tuple(each for each in scenario.faults if (each.satellite or name).lower() == name)
    scenario = scenario.model_copy(update={"faults": faults})
    if not satellite:
        return scenario
    companion = (scenario.companions or ())[satellite - 1]
    tables = {key: getattr(companion, key) or getattr(scenario, key) for key in OWN_TABLES}
    seed = stream_key(scenario.seed, "satellite", satellite) // 2
    return scenario.model_copy(update=tables | {"seed": seed})


def _sample_count(duration_s: float, sample_rate_hz: float) -> int:
    if not MIN_SAMPLE_RATE_HZ <= sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
        raise InputError(
            f"cannot simulate {sample_rate_hz:g} samples/s; "
            f"choose from {MIN_SAMPLE_RATE_HZ:,.0f} to {MAX_SAMPLE_RATE_HZ:,.0f}"
        )
    longest_s = min(MAX_DURATION_S, MAX_CAPTURE_SAMPLES / sample_rate_hz)
    if not 0.5 / sample_rate_hz < duration_s <= longest_s:
        raise InputError(
            f"cannot simulate a capture of {duration_s:g} s; "
            f"at this sample rate, choose from one sample to {longest_s:.4g} s"
        )
    return round(duration_s * sample_rate_hz)
