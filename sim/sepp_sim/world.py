"""The simulated world of one scenario: what the radio hears, where it is, and who can see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.receiver import NavigationFix, Vector
from sepp_sim.blocks import Blocks, Signal
from sepp_sim.front_end import Passband, internal_signals, receive
from sepp_sim.passes import Pass, find_passes
from sepp_sim.platform import SimulatedPlatform
from sepp_sim.propagation import RadioPath
from sepp_sim.randomness import Wander, generator, stream_key
from sepp_sim.scenario import MAX_CAPTURE_SAMPLES, Scenario
from sepp_sim.sections import MAX_DURATION_S, MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ, Station
from sepp_sim.validation import validate
from sepp_sim.waveforms import Reception, received_signal


@dataclass(frozen=True)
class TrueEmitter:
    """An emitter as it was simulated. Only a comparison after the fix may look at this."""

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


class World:
    """Every answer depends on the scenario and the arguments alone, never on earlier calls."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.orbit = scenario.satellite.orbit(scenario.plan.start_us)
        self._platform = SimulatedPlatform(scenario, self.orbit)
        random = generator(scenario.seed, "oscillator")
        self._wander = Wander(random, scenario.oscillator.wander_time_s)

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
        radio = self.scenario.receiver
        center_hz = float(radio.center_hz if center_hz is None else center_hz)
        rate_hz = float(radio.sample_rate_hz if sample_rate_hz is None else sample_rate_hz)
        blocks = Blocks(int(start_us), rate_hz, _sample_count(duration_s, rate_hz))
        signals = self._emitted(blocks, center_hz) + internal_signals(self.scenario, blocks)
        samples = receive(
            self.scenario, blocks, signals, radio.gain_db if gain_db is None else gain_db
        )
        return Acquisition(blocks.start_us, rate_hz, center_hz, samples, simulated=True)

    def fix(self, time_us: int) -> NavigationFix:
        """The navigation receiver's solution, with its errors."""
        return self._platform.fix(time_us)

    def baseline_ecef(self, time_us: int) -> Vector:
        """The attitude system's unit vector from antenna 0 to antenna 1, with its errors."""
        return self._platform.logged_baseline_ecef(time_us)

    def truth(self) -> list[TrueEmitter]:
        """The emitters, in the scenario's order."""
        return [
            TrueEmitter(
                name=emitter.name,
                lat_deg=emitter.lat_deg,
                lon_deg=emitter.lon_deg - 360 * (emitter.lon_deg > 180),
                height_m=emitter.height_m,
                carrier_hz=emitter.carrier_hz,
                waveform=emitter.waveform,
                bandwidth_hz=emitter.occupied_hz,
                eirp_w=path.eirp_w,
                cn0_dbhz=path.closest_cn0_dbhz(),
            )
            for emitter, path in zip(self.scenario.emitters, self._paths, strict=True)
        ]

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
    def _paths(self) -> list[RadioPath]:
        return [RadioPath(each, self.scenario, self.orbit) for each in self.scenario.emitters]

    def _emitted(self, blocks: Blocks, center_hz: float) -> list[Signal]:
        if not self._paths:
            return []
        track = self._platform.track(blocks.start_us, blocks.nodes_s)
        oscillator_cycles = self._oscillator_cycles(blocks)
        passband = Passband(blocks.sample_rate_hz, self.scenario.front_end.slope_db)
        signals = []
        for number, path in enumerate(self._paths):
            emitter = path.emitter
            arrival = path.arrival(track, emitter.middle_heard_hz(center_hz, blocks.sample_rate_hz))
            if not arrival.gains.any():
                continue
            cycles = blocks.tone_cycles(emitter.carrier_hz - center_hz) + oscillator_cycles
            cycles -= emitter.carrier_hz * arrival.delay_s
            carrier = Signal(cycles, arrival.gains, on_us=emitter.on_us, off_us=emitter.off_us)
            key = stream_key(self.scenario.seed, "emitter", number)
            reception = Reception(emitter, key, blocks, passband, carrier, arrival.delay_s)
            signals.append(received_signal(reception))
        return signals

    def _oscillator_cycles(self, blocks: Blocks) -> Floats:
        """The phase that the oscillator's error adds to every signal from outside."""
        oscillator = self.scenario.oscillator
        since_plan_s = (blocks.start_us - self.scenario.plan.start_us) / 1e6 + blocks.nodes_s
        wander_s = self._wander.integral_s(blocks.start_us, blocks.nodes_s)[:, 0]
        return np.asarray(
            blocks.tone_cycles(oscillator.offset_hz)
            + oscillator.drift_hz_s * since_plan_s**2 / 2
            + oscillator.wander_hz * wander_s
        )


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
