"""One emitter as the satellite receives it: its signal, or the reason why there is none."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from qdg.arrays import Floats
from qdg.io.text.quantities import format_quantity
from qdg.receiver import LIGHT_M_S
from sepp_sim import switching
from sepp_sim.blocks import Blocks, Signal
from sepp_sim.oscillator import OscillatorPhase
from sepp_sim.platform import Trajectory
from sepp_sim.propagation import RadioPath
from sepp_sim.randomness import stream_key
from sepp_sim.scenario import Scenario
from sepp_sim.sections import EmitterOscillator

# The band is checked at no more than this many times, spread over the acquisitions in question.
_BAND_CHECKS = 500
_MOST_TIMES = 10**6
# A frequency is the change of phase over this long.
_DIFFERENCE_S = 0.1


@dataclass(frozen=True)
class Unheard:
    """An emitter whose signal is not in the samples."""

    name: str
    cause: Literal["off", "horizon", "band"]
    reason: str
    """Words that can follow the name, such as "is switched off"."""


class SimulatedEmitter:
    def __init__(self, scenario: Scenario, number: int, path: RadioPath, slope_db: float) -> None:
        """The number is the emitter's index in the scenario, and names its random streams."""
        self.settings = emitter = scenario.emitters[number]
        self.path = path
        self._plan = scenario.plan
        self._slope_db = slope_db
        self._waveform_key = stream_key(scenario.seed, "emitter", number)
        self._oscillator = OscillatorPhase(
            emitter.oscillator or EmitterOscillator(),
            emitter.carrier_hz,
            scenario.plan.start_us,
            scenario.seed,
            f"emitter oscillator {number}",
        )

    def signal(
        self, blocks: Blocks, center_hz: float, trajectory: Trajectory, receiver_cycles: Floats
    ) -> Signal | None:
        """What reaches the converter in one capture, or None from below the horizon.

        `receiver_cycles` is the phase that the receiver's oscillator adds, at the blocks' nodes.
        """
        # These bring Numba and SciPy, which are slow to import.
        from sepp_sim.front_end import Passband
        from sepp_sim.waveforms import received_signal
        from sepp_sim.waveforms.reception import Reception

        emitter, rate_hz = self.settings, blocks.sample_rate_hz
        heard_hz = emitter.middle_heard_hz(center_hz, rate_hz)
        arrival = self.path.arrival(trajectory, heard_hz)
        sent_s = trajectory.offsets_s - arrival.delay_s
        levels = switching.levels(emitter, self._plan.start_us, blocks, sent_s)
        if not arrival.gains.any() or (levels and not levels.amplitudes.any()):
            return None
        cycles = blocks.tone_cycles(emitter.carrier_hz - center_hz) + receiver_cycles
        cycles -= emitter.carrier_hz * arrival.delay_s
        cycles += self._oscillator.cycles(blocks.start_us, sent_s)
        reception = Reception(
            emitter,
            self._waveform_key,
            blocks,
            Passband(rate_hz, self._slope_db),
            Signal(cycles, arrival.gains, levels=levels),
            sent_s,
            heard_hz - emitter.carrier_hz,
            self._plan.middle_us,
        )
        return received_signal(reception)

    def unheard(
        self,
        starts_us: Sequence[int],
        duration_s: float,
        center_hz: float,
        sample_rate_hz: float,
        receiver: OscillatorPhase,
    ) -> Unheard | None:
        """Why none of these acquisitions holds the signal, or None if one does."""
        emitter, first_us = self.settings, int(starts_us[0])
        times_s = self._times_on_s(first_us, starts_us, duration_s)
        if not len(times_s):
            return Unheard(emitter.name, "off", "is switched off")
        clearance_deg, range_m = self.path.line_of_sight(first_us, times_s)
        if clearance_deg.max() <= 0:
            nearest = f"{range_m.min() / 1e3:,.0f} km away at the nearest"
            return Unheard(emitter.name, "horizon", f"is below the horizon ({nearest})")
        seen_s = np.sort(times_s[clearance_deg > 0])
        seen_s = seen_s[:: 1 + len(seen_s) // _BAND_CHECKS]
        offsets_hz = self._heard_hz(first_us, seen_s, receiver) - center_hz
        offset_hz = offsets_hz[np.argmin(np.abs(offsets_hz))]
        beyond_hz = abs(offset_hz) - (sample_rate_hz + emitter.occupied_hz) / 2
        if beyond_hz < 0:
            return None
        gap = format_quantity(float(f"{beyond_hz:.3g}"), "Hz")
        side = "above" if offset_hz > 0 else "below"
        return Unheard(emitter.name, "band", f"is outside the sampled band ({gap} {side} it)")

    def _times_on_s(self, first_us: int, starts_us: Sequence[int], duration_s: float) -> Floats:
        """Times from `first_us`, at most a second apart, that cover when it is on and sampled."""
        starts_s = (np.array(starts_us) - first_us) / 1e6
        begins_s = np.maximum(starts_s, ((self.settings.on_us or 0) - first_us) / 1e6)
        off_s = ((self.settings.off_us or np.inf) - first_us) / 1e6
        ends_s = np.minimum(starts_s + duration_s, off_s)
        on = begins_s < ends_s
        power, since_s = self.settings.power, (first_us - self._plan.start_us) / 1e6
        # A duty cycle is sampled often enough that no burst falls between two times.
        step_s = min(1.0, (power and power.on_s) or 1.0)
        count = 2 + min(int(duration_s / step_s), _MOST_TIMES // len(starts_s))
        times_s = np.linspace(begins_s[on], ends_s[on], count).ravel()
        return times_s[switching.amplitude(power, since_s + times_s) > 0]

    def _heard_hz(self, start_us: int, offsets_s: Floats, receiver: OscillatorPhase) -> Floats:
        """The carrier as the receiver measures it, with Doppler and both oscillators' errors."""
        carrier_hz = self.settings.carrier_hz
        before, after = (
            receiver.cycles(start_us, times_s)
            + self._oscillator.cycles(start_us, times_s)
            - carrier_hz * self.path.line_of_sight(start_us, times_s)[1] / LIGHT_M_S
            for times_s in (offsets_s, offsets_s + _DIFFERENCE_S)
        )
        since_s = (start_us - self._plan.middle_us) / 1e6 + offsets_s
        drift_hz = (self.settings.drift_hz_s or 0) * since_s
        return np.asarray(carrier_hz + drift_hz + (after - before) / _DIFFERENCE_S)
