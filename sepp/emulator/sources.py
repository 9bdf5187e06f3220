"""The payload's I/Q sources and navigation: simulated, or replayed from a recording."""

from bisect import bisect_right
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from qdg.acquisition import Acquisition
from qdg.errors import InputError
from qdg.receiver import Attitude, NavigationFix, Orbit, Vector
from qdg.utc import format_utc
from sepp_payload.ports import RadioError, Tuning
from sepp_sim.sections import MAX_SAMPLE_RATE_HZ, MIN_SAMPLE_RATE_HZ
from sepp_sim.world import World

if TYPE_CHECKING:
    from qdg.io.iq.recording import Recording


class SimulatedSource:
    """The bandwidth is only read back: the simulated passband follows the sample rate."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._tuning = self.default_tuning()

    def default_tuning(self) -> Tuning:
        radio = self._world.scenario.receiver
        return Tuning(radio.center_hz, radio.sample_rate_hz, radio.sample_rate_hz, radio.gain_db)

    def tune(self, wanted: Tuning) -> Tuning:
        if not MIN_SAMPLE_RATE_HZ <= wanted.sample_rate_hz <= MAX_SAMPLE_RATE_HZ:
            raise RadioError(
                f"the simulated radio takes {MIN_SAMPLE_RATE_HZ:,.0f} to "
                f"{MAX_SAMPLE_RATE_HZ:,.0f} samples/s"
            )
        self._tuning = wanted
        return wanted

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        return self._world.capture(
            start_us,
            duration_s,
            center_hz=self._tuning.center_hz,
            sample_rate_hz=self._tuning.sample_rate_hz,
            gain_db=self._tuning.gain_db,
        )

    def close(self) -> None:
        pass


class ReplaySource:
    """Gives the recorded samples of the time asked for, or else the next that have not been given.

    They keep their recorded time, so a script need not match the recording's timing.
    """

    def __init__(self, recording: "Recording") -> None:
        self._recording = recording
        self._ends_us = [capture.end_us for capture in recording.captures]
        self._played_until_us = 0

    def default_tuning(self) -> Tuning:
        first = self._recording.captures[0]
        return Tuning(first.center_hz, first.sample_rate_hz, first.sample_rate_hz, 0.0)

    def tune(self, wanted: Tuning) -> Tuning:
        if wanted != self.default_tuning():
            raise RadioError("a recording cannot be retuned")
        return wanted

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        # Less than half of what was asked for is the tail of an acquisition that was played.
        half_us = round(duration_s * 5e5)
        from_us = max(start_us, self._played_until_us)
        index = bisect_right(self._ends_us, from_us)
        captures = self._recording.captures
        if index < len(captures) and captures[index].start_us < from_us:
            index += captures[index].end_us - from_us < half_us
        if index == len(captures):
            raise RadioError(f"the recording is over: it ends at {format_utc(self._ends_us[-1])}")
        try:
            whole = self._recording[index]
        except (InputError, OSError) as error:
            raise RadioError(str(error)) from None
        part = self._cut(whole, start_us, round(duration_s * whole.sample_rate_hz))
        self._played_until_us = part.start_us + round(part.duration_s * 1e6)
        return part

    def close(self) -> None:
        pass

    def _cut(self, whole: Acquisition, start_us: int, count: int) -> Acquisition:
        def instant(time_us: int) -> int:
            return round((time_us - whole.start_us) * whole.sample_rate_hz / 1e6)

        wanted = min(instant(start_us), len(whole.samples) - count)
        first = max(0, instant(self._played_until_us), wanted)
        first_us = whole.start_us + round(first * 1e6 / whole.sample_rate_hz)
        return replace(whole, start_us=first_us, samples=whole.samples[first : first + count])


class RecordedNavigation:
    """What a navigation receiver would have said, from an orbit file or a log, if there is one."""

    def __init__(self, orbit: Orbit | None, attitude: Attitude | None) -> None:
        self._orbit, self._attitude = orbit, attitude

    def fix(self, time_us: int) -> NavigationFix | None:
        if self._orbit is None:
            return None
        (position_m,), (velocity_m_s,) = self._orbit.states(np.array([time_us / 1e6]))
        sigma = self._orbit.sigma(time_us / 1e6)
        sigma_m = max(sigma.cross_m, sigma.radial_m)
        along_m = max(sigma.along_m**2 - sigma_m**2, 0) ** 0.5
        return NavigationFix(time_us, tuple(position_m), tuple(velocity_m_s), sigma_m, along_m)

    def baseline_ecef(self, time_us: int) -> Vector | None:
        if self._attitude is None:
            return None
        x, y, z = self._attitude.baseline_ecef(np.array([time_us / 1e6]))[0]
        return x, y, z
