"""One emitter in one capture, and the emitter's own time as the satellite hears it."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from qdg.arrays import Floats
from sepp_sim.blocks import Blocks, Signal, cycles_since_1970
from sepp_sim.emitter_keys import Emitter
from sepp_sim.front_end import Passband
from sepp_sim.randomness import Wander, generator


@dataclass(frozen=True, eq=False)
class Reception:
    """One emitter in one capture, before its modulation and the receiver's filter."""

    emitter: Emitter
    key: int
    """Seeds whatever is random in the emitter's waveform."""
    blocks: Blocks
    passband: Passband
    carrier: Signal
    sent_s: Floats
    """When the signal that arrives at each node was sent, in seconds from the capture's start."""
    heard_offset_hz: float
    """From the carrier to the middle of the part of the spectrum that the tuning takes in."""
    middle_us: int
    """The middle of the plan."""

    def cycles_sent(self, period_s: float) -> tuple[int, Floats]:
        """Periods of a clock in the emitter: a whole count, and those after it at each node."""
        # The period is taken as typed, since a float's last bit adds up to 200 ns since 1970.
        whole, part = cycles_since_1970(1 / Fraction(repr(period_s)), self.blocks.start_us)
        return whole, part + self.sent_s / period_s

    def ticks_sent(self, rate_hz: float) -> tuple[int, Floats]:
        """As `cycles_sent`, for a clock that is given by its rate."""
        whole, part = cycles_since_1970(Fraction(repr(rate_hz)), self.blocks.start_us)
        return whole, part + self.sent_s * rate_hz

    def wandering_cycles(self) -> Floats:
        """The phase of a free-running carrier at the nodes."""
        return np.asarray(self.carrier.cycles + self.emitter.carrier_wander_hz * self._wander_s[0])

    def wandering_sweeps(self) -> tuple[int, Floats]:
        """As `cycles_sent`, for a free-running sweep."""
        emitter = self.emitter
        whole, sweeps = self.cycles_sent(emitter.sweep_s)
        return whole, sweeps + emitter.sweep_wander * self._wander_s[1] / emitter.sweep_s

    def arrivals(self, clock: Floats, readings: Floats) -> Floats:
        """The fractional sample at which each reading of a clock arrives.

        `clock` is its reading at the nodes. It runs straight on beyond the first and the last.
        """
        step = self.blocks.size / 3
        reach = 1 + (np.ptp(readings) + np.ptp(clock)) / (clock[1] - clock[0])
        before = clock[0] - reach * (clock[1] - clock[0])
        after = clock[-1] + reach * (clock[-1] - clock[-2])
        nodes = np.concatenate([[-reach], np.arange(len(clock)), [len(clock) - 1 + reach]])
        return np.asarray(np.interp(readings, np.r_[before, clock, after], step * nodes))

    @cached_property
    def _wander_s(self) -> Floats:
        wander = Wander(generator(self.key, "drift"), self.emitter.wander_time_s, 2)
        return wander.integral_s(self.blocks.start_us, self.sent_s).T
