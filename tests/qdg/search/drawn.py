"""Readings and kept bins drawn straight from geometry, with no I/Q: cheap, and exactly as asked."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.skies import L5_HZ, NARROW_HZ, bleik
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.detection.detection import Detection
from qdg.emitter import Waveform
from qdg.estimation.measurements import (
    Frequency,
    Hearing,
    MeasurementSet,
    PhaseDifference,
    Readings,
)
from qdg.geodesy import displaced, distance_m, to_ecef_m
from qdg.problem import Observation, SearchSettings
from qdg.receiver import OrbitSigma, Receiver
from qdg.terrain import KnownHeight
from sepp_sim.world import World

BLEIK = 69.2852899, 16.0013001
SEA_LEVEL = KnownHeight(0.0)
START_S = 1_757_676_996
"""Of the Bleik pass."""
EARLIER_S = START_S - 5_650
"""Of the pass before it, which leaves Bleik on its other side."""


@cache
def receiver():
    return Receiver(World(bleik(1)).orbit, orbit_sigma=OrbitSigma.isotropic(5))


def near_bleik(east_m, north_m=0):
    return tuple(map(float, displaced(*BLEIK, east_m, north_m)))


def miss_m(fix, place=BLEIK):
    """Of an emitter, a mirror, or one side's solution."""
    own = fix.place.lat_lon_deg if hasattr(fix, "place") else (fix.lat_deg, fix.lon_deg)
    return distance_m(*own, *place)


def always(elapsed_s):
    return np.ones(np.shape(elapsed_s), bool)


@dataclass(frozen=True)
class Tone:
    """A carrier from a place. Its functions take the seconds since the start of the pass."""

    place: tuple = BLEIK
    offset_hz: float = 0.0
    power: float = 3000.0
    unsteady_hz: object = np.zeros_like
    is_on: object = always
    center_hz: float = L5_HZ
    east_m_s: float = 0.0

    def at(self, start_s, elapsed_s, by=None):
        """Its frequency from the centre, its phase difference and its power."""
        states = (by or receiver()).at(start_s + elapsed_s)
        place_m = to_ecef_m(*self.place)
        if self.east_m_s:
            east = to_ecef_m(*displaced(*self.place, 1.0, 0)) - place_m
            states = states.seen_from(self.east_m_s * east, start_s + 117)
        carrier_hz = self.center_hz + self.offset_hz
        hz = self.offset_hz + carrier_hz * states.doppler_ratio(place_m)
        phase_rad = states.phase_difference_rad(place_m, carrier_hz) + 1.0
        return hz + self.unsteady_hz(elapsed_s), phase_rad, self.power * self.is_on(elapsed_s)


AT_BLEIK = Tone()


@dataclass(frozen=True)
class Mix:
    """What a receiver makes of some tones, each times a factor, and a spur."""

    parts: tuple
    power: float = 200.0
    spur_hz: float = 0.0
    is_on: object = always

    def at(self, start_s, elapsed_s):
        terms = [factor * np.array(tone.at(start_s, elapsed_s)[:2]) for factor, tone in self.parts]
        hz, phase_rad = sum(terms, np.zeros((2, len(elapsed_s))))
        return hz + self.spur_hz, phase_rad, self.power * self.is_on(elapsed_s)


def heard(*lines, start_s=START_S, count=27, noise_count=0, seed=0, kind=Kind.CROSS):
    """A pass that keeps each line's main lobe, and in each acquisition some bins of noise."""
    random, acquisitions = np.random.default_rng(seed), []
    for number in range(count):
        grid = StftGrid((start_s + 9 * number) * 10**6, NARROW_HZ, L5_HZ, 2**14, 18)
        kept = {}
        for _ in range(noise_count):
            where = random.integers(18), random.integers(-(2**13), 2**13)
            kept[where] = (7 + random.exponential(0.5)) * np.exp(2j * np.pi * random.random())
        for line in lines:
            hz, phase_rad, power = line.at(start_s, grid.frame_time_s(np.arange(18)) - start_s)
            for frame in np.flatnonzero(power):
                index = (hz[frame] / grid.bin_hz + 2**13) % 2**14 - 2**13
                for own in round(index) + np.arange(-1, 2):
                    level = power[frame] * np.exp(-1.35 * (own - index) ** 2)
                    if level > max(7, abs(kept.get((frame, own), 0))):
                        kept[frame, own] = level * np.exp(1j * phase_rad[frame])
        frame, index = np.array(sorted(kept), np.int64).reshape(-1, 2).T
        values = np.array([kept[each] for each in sorted(kept)], np.complex64).reshape(-1, 1)
        values = values if kind is Kind.CROSS else np.sqrt(np.abs(values)).astype(np.complex64)
        acquisitions.append(KeptBins(grid, kind, frame, index, values))
    return Observation(acquisitions, receiver())


def hearing(tone=AT_BLEIK, *, start_s=START_S, looks=range(27), noise_hz=1.0, seed=0, **settings):
    """A tone's readings, with white noise."""
    looks, random = np.array(looks), np.random.default_rng(seed)
    elapsed_s, each = 9.0 * looks, np.ones(len(looks))
    (before, _, _), (after, _, _) = (tone.at(start_s, elapsed_s + side) for side in (-0.3, 0.3))
    readings = Readings(
        look=looks,
        count=18 * each,
        time_s=start_s + elapsed_s,
        half_span_s=0.3 * each,
        hz=tone.center_hz + (before + after) / 2 + random.normal(0, noise_hz, len(looks)),
        sigma_hz=noise_hz * each,
        rate_hz_s=(after - before) / 0.6 + random.normal(0, noise_hz, len(looks)),
        rate_sigma_hz_s=noise_hz * each,
        phase_rad=tone.at(start_s, elapsed_s)[1],
        phase_sigma_rad=0.01 * each,
        power=tone.power * each,
    )
    carrier_hz, place_m = tone.center_hz + tone.offset_hz, to_ecef_m(*tone.place)
    return Hearing(receiver(), readings, carrier_hz, place_m, SearchSettings(**settings))


def by_doppler(own):
    return MeasurementSet(own, [Frequency(own)])


def detection(tone=AT_BLEIK, waveform=Waveform.CW, width_hz=0.0, *, doppler=True, **options):
    own = hearing(tone, **options)
    measured = by_doppler(own) if doppler else MeasurementSet(own, [PhaseDifference(own)])
    return Detection(measured, waveform, (-width_hz / 2, width_hz / 2))


def starting_at(own, place):
    return replace(own, near_m=to_ecef_m(*place))
