"""The simulator against the noise that it would have to draw."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import Row, best_seconds
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

_TARGET = 1.5


def rows() -> Iterator[Row]:
    bleik = load_scenario("bleik")
    scenarios = {
        "Simulate one full-rate acquisition": bleik,
        "The same with five emitters": load_scenario("crowded"),
        "The same with a chirp": bleik.changed({"emitters.0.waveform": "chirp"}),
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
