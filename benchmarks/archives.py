"""A simulated archive of many narrow-band passes over three sites."""

from pathlib import Path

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


def write_archive(path: Path, pass_count: int) -> None:
    """One product a pass, of 27 acquisitions around its peak over one of the sites."""
    emitters = [
        {"name": name, "lat_deg": lat, "lon_deg": lon, "carrier_hz": hz, "eirp_w": 50}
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
    with path.open("wb") as file:
        for number in range(pass_count):
            start = format_utc((peaks_us[number] - _HALF_PASS_US) // 10**6 * 10**6)
            bins = simulated_bins(World(base.changed({"plan.start": start, "seed": number})))
            product = encode_product(bins, product_id=number + 1, budget_bytes=None)
            file.writelines(science_packets(product, peaks_us[number]))
