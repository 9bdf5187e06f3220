"""The payload's I/Q source on a PlutoSDR's antennas."""

import math
import time
from dataclasses import replace

from qdg.acquisition import Acquisition
from sepp_payload.pluto.limits import LO_OFFSET_HZ, checked_sample_count, raised_to_lowest_rate
from sepp_payload.pluto.link import Link
from sepp_payload.ports import RadioError, Tuning

_UNSEEN_DELAY_SIGMA_S = 1e-3
"""An allowance for the payload's own delay in calling, which the driver cannot measure."""
_OPENING_SIGMA = 0.05
"""An allowance, as a share of a buffer's opening, for the radio's work after sampling starts."""


def off_carrier(tuning: Tuning, offset_hz: float = LO_OFFSET_HZ) -> Tuning:
    return replace(tuning, center_hz=tuning.center_hz + offset_hz)


class PlutoSource:
    """An `IqSource` with as many channels as the radio has.

    A tuning's `center_hz` is the frequency of interest, and an acquisition's is the LO above it.
    With `give_cues`, a virtual radio is told the time of each capture, so that runs repeat.
    """

    def __init__(self, link: Link, default: Tuning, *, give_cues: bool = True) -> None:
        self._link = link
        self._give_cues = give_cues
        self._default = self._wanted = raised_to_lowest_rate(default)

    def default_tuning(self) -> Tuning:
        return self._default

    def tune(self, wanted: Tuning) -> Tuning:
        with self._link.radio() as radio:
            actual = radio.configure(off_carrier(wanted))
        self._wanted = wanted
        return off_carrier(actual, -LO_OFFSET_HZ)

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        """Capture at once, taking `start_us` to be the payload's time at this call."""
        called_s = time.monotonic()
        with self._link.radio() as radio:
            # A radio that was unplugged has forgotten its settings.
            actual = radio.configure(off_carrier(self._wanted))
            count = checked_sample_count(duration_s, actual.sample_rate_hz, radio.channel_count)
            on_cue = self._give_cues and radio.cue(start_us)
            block, simulated = radio.receive(count), radio.is_virtual
            if not radio.holds(actual):
                raise RadioError(
                    "the Pluto's tuning changed during the capture. Close any other program that "
                    "uses it"
                )
        delay_s = sigma_s = 0.0
        if not on_cue:
            reply_s = min(block.round_trip_s, block.opening_s) / 2
            delay_s = block.opened_s - reply_s - called_s
            sigma_s = math.hypot(reply_s, _OPENING_SIGMA * block.opening_s)
        return Acquisition(
            start_us + round(delay_s * 1e6),
            actual.sample_rate_hz,
            actual.center_hz,
            block.samples,
            timing_sigma_s=math.hypot(sigma_s, _UNSEEN_DELAY_SIGMA_S),
            simulated=simulated,
        )

    def close(self) -> None:
        self._link.close()
