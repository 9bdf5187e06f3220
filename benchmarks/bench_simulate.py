"""The simulator against the noise that it would have to draw."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, best_seconds
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

_TARGET = 1.5
_EMITTERS = {
    "a chirp": {"waveform": "chirp"},
    "a cheap chirp": {"waveform": "cheap-chirp", "bandwidth_hz": 35e6},
    "3 MHz of noise": {"waveform": "noise", "bandwidth_hz": 3e6},
    "BPSK at 10.23 Mchip/s": {"waveform": "bpsk", "chip_rate_hz": 10.23e6},
}


def rows() -> Iterator[Row]:
    bleik = load_scenario("bleik")
    scenarios = {
        "Simulate one full-rate acquisition": bleik,
        "The same with five emitters": load_scenario("crowded"),
        **{
            f"The same with {name}": bleik.changed({"emitters.0": emitter})
            for name, emitter in _EMITTERS.items()
        },
        "The same among 30 beacons": load_scenario("europe"),
    }
    worlds = [World(scenario) for scenario in scenarios.values()]
    start_us = worlds[0].planned_starts_us()[13]
    value_count = 4 * round(bleik.receiver.sample_rate_hz)
    noise_s, *captures_s = best_seconds(
        partial(np.random.default_rng(1).standard_normal, value_count, np.float32),
        *(partial(world.capture, start_us, 1.0) for world in worlds),
    )
    for work, capture_s in zip(scenarios, captures_s, strict=True):
        yield Row(
            work=work,
            measured=f"{capture_s * 1e3:.0f} ms",
            baseline=f"NumPy draws its Gaussian noise: {noise_s * 1e3:.0f} ms",
            result=f"{capture_s / noise_s:.2f} times",
            target=f"at most {_TARGET} times",
            met=capture_s <= _TARGET * noise_s,
        )
