"""The paper's map against direct geolocation, and how it scales."""

from collections.abc import Iterator
from functools import partial

from benchmarks.bench_compress import ten_times_row
from benchmarks.harness import Row, best_seconds
from benchmarks.skies import narrow_pass_in_three_sizes
from qdg.io.terrain.model import default_terrain
from qdg.paper.direct import antenna_product, cross_correlation
from qdg.paper.grid import MapGrid
from qdg.paper.maps import MapSettings, snr_map
from qdg.problem import Observation
from qdg.receiver import Receiver
from sepp.studies.direct_run import simulated_bins
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

_LEAST_SPEED_UP = 10_000
_DIRECT_CELLS = 16


def rows() -> Iterator[Row]:
    scenario = load_scenario("bleik")
    world = World(scenario)
    (jammer,), receiver = world.truth(), Receiver(world.orbit)
    carrier_hz = jammer.carrier_hz + scenario.oscillator.offset_hz

    def grid(radius_m, step_m):
        return MapGrid.around(jammer.lat_deg, jammer.lon_deg, radius_m, step_m, default_terrain())

    def mapping(acquisitions, cells):
        observations = [Observation(acquisitions, receiver)]
        return partial(snr_map, observations, cells, MapSettings(carrier_hz))

    bins, wide, fine = simulated_bins(world), grid(2000e3, 10e3), grid(50e3, 250)
    acquisition = world.capture(world.planned_starts_us()[13], 1.0)
    product, few_m = antenna_product(acquisition), fine.position_ecef_m[:_DIRECT_CELLS]
    few_s, wide_s, fine_s = best_seconds(
        partial(cross_correlation, product, acquisition, receiver, few_m, carrier_hz),
        mapping(bins, wide),
        mapping(bins, fine),
        repeats=2,
    )
    direct_s = few_s * len(bins) * len(wide) / _DIRECT_CELLS
    for name, map_s in ("2,000 km", wide_s), ("50 km", fine_s):
        yield Row(
            work=f"The paper's map: {len(wide):,} cells within {name}, {len(bins)} acquisitions",
            measured=f"{map_s * 1e3:.0f} ms",
            baseline=f"eq. (14), scaled from {_DIRECT_CELLS} cells: {direct_s:,.0f} s",
            result=f"{direct_s / map_s:,.0f} times faster",
            target=f"at least {_LEAST_SPEED_UP:,} times faster",
            met=direct_s >= _LEAST_SPEED_UP * map_s,
        )

    usual, longer, denser = narrow_pass_in_three_sizes()
    larger = {
        "cells": mapping(usual, grid(2000e3, 10e3 / 10**0.5)),
        "acquisitions": mapping(longer, wide),
        "bins": mapping(denser, wide),
    }
    usual_s, *larger_s = best_seconds(mapping(usual, wide), *larger.values(), repeats=2)
    for name, seconds in zip(larger, larger_s, strict=True):
        yield ten_times_row(f"Map ten times the {name}", usual_s, seconds)
