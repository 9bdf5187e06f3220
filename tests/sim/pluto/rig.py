"""A cheap sky with a known answer, and a virtual radio on it."""

from dataclasses import dataclass, field

import numpy as np

from qdg.acquisition import Acquisition
from sepp_payload.ports import Tuning
from sepp_sim.pluto.attributes import CONTROLS, Place
from sepp_sim.pluto.device import VirtualPluto

L5_HZ = 1176.45e6
START_US = 1_757_677_000_000_000
SLOW = Tuning(L5_HZ, 625e3, 625e3, 50.0)
FULL_RATE = Tuning(L5_HZ, 5e6, 5e6, 50.0)
FLAWLESS = {"clock_error_ppm": 0.0, "dc_counts": 0.0, "dc_tracking_hz": 0.0}
# Generous, because the machine may be loaded. Only the test of a stall waits for it.
PATIENCE_S = 120.0


@dataclass
class ToneSky:
    """One tone in noise, which keeps the time and length of each request."""

    tone_hz: float = L5_HZ
    tone_counts: float = 200.0
    noise_counts: tuple[float, float] = (20.0, 20.0)
    phase_offset_deg: float = 148.1
    requests: list[tuple[int, int]] = field(default_factory=list)

    def capture(self, start_us, duration_s, *, center_hz, sample_rate_hz, gain_db):
        count = round(duration_s * sample_rate_hz)
        self.requests.append((start_us, count))
        turns = np.arange(count) * ((self.tone_hz - center_hz) / sample_rate_hz) % 1
        tone = self.tone_counts * np.exp(2j * np.pi * turns.astype(np.float32))
        phases = np.exp(1j * np.radians([self.phase_offset_deg, 0])).astype(np.complex64)
        values = np.random.default_rng(start_us).standard_normal((count, 2, 2), np.float32)
        values *= np.float32(self.noise_counts)[:, None]
        values += (tone[:, None] * phases).view(np.float32).reshape(count, 2, 2)
        values *= 10 ** ((gain_db - 50) / 20)
        samples = np.clip(np.rint(values), -2048, 2047).astype(np.int16)
        return Acquisition(start_us, sample_rate_hz, center_hz, samples)


class SkySource:
    """A sky as the `IqSource` that the bench plays."""

    def __init__(self, sky, tuning=SLOW):
        self.sky, self.tuning, self._default = sky, tuning, tuning

    def default_tuning(self):
        return self._default

    def tune(self, wanted):
        self.tuning = wanted
        return wanted

    def capture(self, start_us, duration_s):
        return self.sky.capture(
            start_us,
            duration_s,
            center_hz=self.tuning.center_hz,
            sample_rate_hz=self.tuning.sample_rate_hz,
            gain_db=self.tuning.gain_db,
        )

    def close(self):
        pass


@dataclass
class Virtual:
    uri: str
    device: VirtualPluto
    sky: ToneSky
    reports: list[str]

    @property
    def chip(self):
        return self.device.chip

    def settings(self):
        """Every attribute of the radio by its place and name, and the kernel's buffer counts."""
        tree = self.device._tree
        places = [place for place in tree if place.device != CONTROLS]
        read = {(p, name): self.device.read(p, name) for p in places for name in tree[p]}
        return read | {
            (Place(id_), "buffers"): n for id_, n in self.device.kernel_buffer_counts.items()
        }

    def changes_from(self, before):
        """What differs, but for the transmitter's shutdown and the filter that is loaded."""
        return {
            (place, name): value
            for (place, name), value in self.settings().items()
            if value != before[place, name]
            and name not in ("powerdown", "filter_fir_config")
            and (place.kind, name) != ("OUTPUT", "hardwaregain")
        }


def tone_amplitude(acquisition, frequency_hz):
    """Each channel's complex amplitude at one radio frequency."""
    turns_per_sample = (frequency_hz - acquisition.center_hz) / acquisition.sample_rate_hz
    probe = np.exp(-2j * np.pi * turns_per_sample * np.arange(len(acquisition.samples)))
    return probe @ acquisition.as_complex() / len(probe)
