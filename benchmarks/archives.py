"""A simulated archive of many narrow-band passes over three sites."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from qdg.bins import KeptBins
from qdg.io.terrain.model import default_terrain
from qdg.utc import DAY_US, format_utc
from sepp.studies.direct_run import simulated_bins
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import encode_product
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

# Name, latitude, longitude and carrier. All but the first are made up.
SITES = (
    ("Bleik", 69.2852899, 16.0013001, 1176.45e6),
    ("plain", 52.6, 9.4, 1176.43e6),
    ("plateau", 39.9, -3.2, 1176.47e6),
)
_LEAST_PEAK_DEG = 25
_HALF_PASS_US = 117_000_000


def simulated_passes(pass_count: int) -> list[list[KeptBins]]:
    """Each has 27 acquisitions around its peak over one of the sites, and may hear them all."""
    emitters = [
        {"name": name, "lat_deg": lat, "lon_deg": lon, "carrier_hz": hz, "eirp_w": 50}
        | {"height_m": float(default_terrain().height_m(lat, lon))}
        for name, lat, lon, hz in SITES
    ]
    base = load_scenario("bleik-narrow").changed({"emitters": emitters})
    world, start_us = World(base), base.plan.start_us
    end_us = start_us + (2 + pass_count // 3) * DAY_US
    peaks_us: list[int] = []
    for peak_us in sorted(
        each.peak_us
        for _, lat_deg, lon_deg, _ in SITES
        for each in world.passes_over(lat_deg, lon_deg, start_us, end_us)
        if each.peak_elevation_deg > _LEAST_PEAK_DEG
    ):
        if not peaks_us or peak_us - peaks_us[-1] > DAY_US / 24:
            peaks_us.append(peak_us)
    starts = (format_utc((peak_us - _HALF_PASS_US) // 10**6 * 10**6) for peak_us in peaks_us)
    return [
        simulated_bins(World(base.changed({"plan.start": start, "seed": seed})))
        for seed, start in zip(range(pass_count), starts, strict=False)
    ]


def write_archive(path: Path, passes: Sequence[Sequence[KeptBins]], copies: int = 1) -> None:
    """One product a pass. Each further copy is days later, over the same ground."""
    first_us, last_us = (each[0].grid.start_us for each in (passes[0], passes[-1]))
    step_us = ((last_us - first_us) // DAY_US + 1) * DAY_US
    shifted = (
        [_later(bins, copy * step_us) for bins in each] for copy in range(copies) for each in passes
    )
    with path.open("wb") as file:
        for number, acquisitions in enumerate(shifted, 1):
            product = encode_product(acquisitions, product_id=number, budget_bytes=None)
            file.writelines(science_packets(product, acquisitions[-1].grid.start_us))


def _later(bins: KeptBins, by_us: int) -> KeptBins:
    """Navigation is Earth-fixed, so it holds at any other time."""
    fix = bins.navigation and replace(bins.navigation, time_us=bins.navigation.time_us + by_us)
    return replace(
        bins, grid=replace(bins.grid, start_us=bins.grid.start_us + by_us), navigation=fix
    )
