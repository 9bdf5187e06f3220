"""The simulated world of one scenario: what the radio hears, where it is, and who can see it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.io.text.quantities import format_quantity
from qdg.receiver import LIGHT_M_S, NavigationFix, Vector
from qdg.utc import format_utc
from sepp_sim.blocks import Blocks, Signal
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
    Emitter,
    EmitterOscillator,
    Station,
)
from sepp_sim.validation import validate

# The band is checked at no more than this many times, spread over the acquisitions in question.
_BAND_CHECKS = 500
_DIFFERENCE_S = 0.1


@dataclass(frozen=True)
class TruePlace:
    """Where a moving emitter was at a time, given in ISO 8601."""

    time: str
    lat_deg: float
    lon_deg: float
    height_m: float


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
    track: tuple[TruePlace, ...] = ()
    """If it moves: its place in the middle of each planned acquisition, and at each leg's ends."""


@dataclass(frozen=True)
class Unheard:
    """An emitter whose signal is not in the samples."""

    name: str
    cause: Literal["off", "horizon", "band"]
    reason: str
    """Words that can follow the name, such as "is switched off"."""


class World:
    """Every answer depends on the scenario and the arguments alone, never on earlier calls."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.orbit = scenario.satellite.orbit(scenario.plan.start_us)
        self._platform = SimulatedPlatform(scenario, self.orbit)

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
        signals = self._emitted(blocks, center_hz) + internal_signals(self.scenario, blocks)
        gain_db = self.scenario.receiver.gain_db if gain_db is None else gain_db
        samples = receive(self.scenario, blocks, signals, gain_db)
        return Acquisition(blocks.start_us, rate_hz, center_hz, samples, simulated=True)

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
                emitter.name,
                *place_at(emitter, middle_us, middle_us if time_us is None else time_us),
                carrier_hz=emitter.carrier_hz,
                waveform=emitter.waveform,
                bandwidth_hz=emitter.occupied_hz,
                eirp_w=path.eirp_w,
                cn0_dbhz=path.closest_cn0_dbhz(),
                track=self._track(emitter),
            )
            for emitter, path in zip(self.scenario.emitters, self._paths, strict=True)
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
        if not starts_us:
            return []
        tuning = self._tuning(center_hz, sample_rate_hz)
        found = (self._unheard(n, starts_us, duration_s, *tuning) for n in range(len(self._paths)))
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
    def _paths(self) -> list[RadioPath]:
        return [RadioPath(each, self.scenario, self.orbit) for each in self.scenario.emitters]

    @cached_property
    def _receiver_oscillator(self) -> OscillatorPhase:
        scenario = self.scenario
        settings, nominal_hz = scenario.oscillator, scenario.receiver.center_hz
        return OscillatorPhase(
            settings, nominal_hz, scenario.plan.start_us, scenario.seed, "oscillator"
        )

    @cached_property
    def _emitter_oscillators(self) -> list[OscillatorPhase]:
        origin_us, seed = self.scenario.plan.start_us, self.scenario.seed
        return [
            OscillatorPhase(
                emitter.oscillator or EmitterOscillator(),
                emitter.carrier_hz,
                origin_us,
                seed,
                "emitter oscillator",
                number,
            )
            for number, emitter in enumerate(self.scenario.emitters)
        ]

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
        from sepp_sim.front_end import Passband
        from sepp_sim.waveforms import Reception, received_signal

        if not self._paths:
            return []
        track = self._platform.track(blocks.start_us, blocks.nodes_s)
        receiver_cycles = self._receiver_oscillator.cycles(blocks.start_us, blocks.nodes_s)
        passband = Passband(blocks.sample_rate_hz, self.scenario.front_end.slope_db)
        signals = []
        for number, path in enumerate(self._paths):
            emitter = path.emitter
            arrival = path.arrival(track, emitter.middle_heard_hz(center_hz, blocks.sample_rate_hz))
            if not arrival.gains.any():
                continue
            cycles = blocks.tone_cycles(emitter.carrier_hz - center_hz) + receiver_cycles
            cycles -= emitter.carrier_hz * arrival.delay_s
            sent_s = blocks.nodes_s - arrival.delay_s
            cycles += self._emitter_oscillators[number].cycles(blocks.start_us, sent_s)
            carrier = Signal(cycles, arrival.gains, on_us=emitter.on_us, off_us=emitter.off_us)
            key = stream_key(self.scenario.seed, "emitter", number)
            reception = Reception(emitter, key, blocks, passband, carrier, arrival.delay_s)
            signals.append(received_signal(reception))
        return signals

    def _unheard(
        self,
        number: int,
        starts_us: Sequence[int],
        duration_s: float,
        center_hz: float,
        sample_rate_hz: float,
    ) -> Unheard | None:
        path, first_us = self._paths[number], int(starts_us[0])
        emitter = path.emitter
        begins_s = (np.array(starts_us) - first_us) / 1e6
        on_s = ((emitter.on_us or 0) - first_us) / 1e6
        off_s = ((emitter.off_us or np.inf) - first_us) / 1e6
        begins_s, ends_s = np.maximum(begins_s, on_s), np.minimum(begins_s + duration_s, off_s)
        on = begins_s < ends_s
        if not on.any():
            return Unheard(emitter.name, "off", "is switched off")
        # About one time a second, which is finer than a low orbit changes what is in sight.
        times_s = np.linspace(begins_s[on], ends_s[on], 2 + int(duration_s)).ravel()
        clearance_deg, range_m = path.sight(first_us, times_s)
        if clearance_deg.max() <= 0:
            nearest = f"{range_m.min() / 1e3:,.0f} km away at the nearest"
            return Unheard(emitter.name, "horizon", f"is below the horizon ({nearest})")
        seen_s = np.sort(times_s[clearance_deg > 0])
        seen_s = seen_s[:: 1 + len(seen_s) // _BAND_CHECKS]
        offsets_hz = self._heard_hz(number, first_us, seen_s) - center_hz
        beyond_hz = np.abs(offsets_hz).min() - (sample_rate_hz + emitter.occupied_hz) / 2
        if beyond_hz < 0:
            return None
        side = "above" if offsets_hz[np.argmin(np.abs(offsets_hz))] > 0 else "below"
        gap = f"{format_quantity(float(f'{beyond_hz:.3g}'), 'Hz')} {side} it"
        return Unheard(emitter.name, "band", f"is outside the sampled band ({gap})")

    def _heard_hz(self, number: int, start_us: int, offsets_s: Floats) -> Floats:
        """An emitter's carrier as the receiver measures it, with Doppler and both oscillators."""
        path = self._paths[number]
        carrier_hz = path.emitter.carrier_hz
        before, after = (
            self._receiver_oscillator.cycles(start_us, times_s)
            + self._emitter_oscillators[number].cycles(start_us, times_s)
            - carrier_hz * path.sight(start_us, times_s)[1] / LIGHT_M_S
            for times_s in (offsets_s, offsets_s + _DIFFERENCE_S)
        )
        return np.asarray(carrier_hz + (after - before) / _DIFFERENCE_S)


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
