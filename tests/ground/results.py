"""Results that are built by hand, so that what shows them is tested without a search."""

from dataclasses import replace

import numpy as np

from qdg.bins import KeptBins, Kind, StftGrid
from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, PassRecord, Track, Unplaced, Waveform
from qdg.problem import Cancellation, Observation, Solution
from qdg.receiver import Receiver
from qdg.terrain import KnownHeight
from qdg.utc import format_utc
from sepp_ground.geolocation import Located
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

WORLD = World(load_scenario("bleik-narrow"))
START_US, L5_HZ = WORLD.scenario.plan.start_us, 1176.45e6
ORBIT_US, PASS_US = 5_700_000_000, 240_000_000
WIDE, STEADY = Ellipse(2400.0, 800.0, 120.0), Ellipse(610.0, 250.0, 110.0)
BLEIK, INLAND, AT_SEA = (69.28529, 16.0013), (64.0, 27.0), (72.25, -3.6)


def times(index):
    start_us = START_US + index * ORBIT_US
    return format_utc(start_us), format_utc(start_us + PASS_US)


def one_pass(index, simulated):
    steps = np.arange(20, dtype=np.int32)
    acquisitions = [
        KeptBins(
            StftGrid(START_US + index * ORBIT_US + at * PASS_US // 4, 156_250, L5_HZ, 512, 600),
            Kind.CROSS,
            30 * steps,
            np.full(20, 60 - 30 * at, np.int32),
            np.full((20, 1), 1000, np.complex64),
            simulated=simulated,
        )
        for at in range(5)
    ]
    return Observation(acquisitions, Receiver(WORLD.orbit))


def emitter(place, heard=(0,), silent=(), snr_db=40.0, **changes):
    records = [PassRecord(at, *times(at), snr_db, Waveform.CW, L5_HZ) for at in heard]
    records += [PassRecord(at, *times(at), None, None, None) for at in silent]
    looks_s, ones = (START_US + np.linspace(0, PASS_US, 5)) / 1e6, np.ones(5)
    tracks = [
        Track(at, looks_s + at * ORBIT_US / 1e6, L5_HZ * ones, ones, ones, ones, snr_db * ones)
        for at in heard
    ]
    made = Emitter(
        *(*place, 40.0, L5_HZ, snr_db, WIDE, None, Waveform.CW, 0.0, Method.DOPPLER, 10.0, None),
        tracks=tuple(tracks),
        ellipse95_steady=STEADY,
        first_heard=times(heard[0])[0],
        last_heard=times(heard[-1])[1],
        passes=tuple(sorted(records, key=lambda record: record.pass_index)),
    )
    return replace(made, **changes)


def mirror(place):
    return Mirror(*place, 0.2, WIDE, STEADY)


def unplaced(index, reason="it fits no place"):
    return Unplaced(index, L5_HZ - 2e4, L5_HZ + 2e4, *times(index), 30.0, reason)


def located(emitters, pass_count=1, *, simulated=False, **more):
    passes = [one_pass(index, simulated) for index in range(pass_count)]
    rounds = [
        Cancellation(track.pass_index, at, [np.arange(20) % len(emitters) == at] * 5)
        for at, each in enumerate(emitters)
        for track in each.tracks
    ]
    return Located(Solution(emitters, passes, rounds, 0, **more), 5000, KnownHeight(40))


def week():
    """Two jammers and a stronger beacon in five passes, with a signal that has no fix."""
    emitters = [
        emitter(INLAND, snr_db=50.0, waveform=Waveform.DME, bandwidth_hz=3e5),
        emitter(BLEIK, (0, 1, 4), (2,), drift_hz_s=-0.67, mirror=mirror(AT_SEA)),
        emitter(AT_SEA, (1,), snr_db=25.0),
    ]
    more = {"unplaced": [unplaced(3, "=<b>x</b>")], "decisions": ["pass 2 joins <i>pass 1</i>"]}
    return located(emitters, 5, simulated=True, **more)
