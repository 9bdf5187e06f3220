"""Seeded studies of what is placed by angle of arrival: `python -m benchmarks.wideband [NAME...]`.

Every pass is simulated, and goes through real packets. Exits 1 if a target is missed.
"""

import sys
import warnings
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from benchmarks import skies
from benchmarks.accuracy import over_seeds
from benchmarks.harness import run_studies, verdict
from benchmarks.skies import FULL_HZ, L5_HZ, bleik
from benchmarks.spectra import BLEIK, Jammer, drawn
from qdg.geodesy import displaced, east_north_m
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_protocol.product.packets import encode_product
from sepp_protocol.pus import TM_OVERHEAD_BYTES
from sepp_sim.world import World

BUDGET_BYTES = 10_000
SEEDS = 20


@dataclass(frozen=True)
class Run:
    outcomes: list
    extra_count: int
    warning_count: int
    spectrum_bytes: int

    @property
    def found(self):
        return [each for each in self.outcomes if each.fix]


def run(scenario, bins=None, **settings):
    bins = bins or simulated_bins(World(scenario))
    product = skies.observation(through_packets(bins, BUDGET_BYTES))
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        outcomes, extra = skies.solve(scenario, [product], **settings)
    no_bins = [each.subset(np.zeros(len(each), bool)) for each in bins]
    packets = encode_product(no_bins, product_id=1, budget_bytes=None)
    return Run(outcomes, len(extra), len(warned), sum(TM_OVERHEAD_BYTES + len(p) for p in packets))


def summary(name, runs, waveform):
    """Prints a row, and gives how many runs had just one emitter of that kind, and the miss."""
    right = [
        each.found[0]
        for each in runs
        if each.found and not each.extra_count and each.found[0].fix.waveform == waveform
    ]
    rows = [(each.miss_m, each.place.ellipse95.semi_major_m) for each in right]
    miss_km, major_km = np.median(rows or [(np.inf, np.inf)], axis=0) / 1e3
    verdict(
        f"{name}: {len(right)} of {len(runs)} as one {waveform}, median miss {miss_km:.1f} km, "
        f"semi-major axis {major_km:.0f} km, {sum(each.held for each in right)} held, "
        f"{sum(each.warning_count > 0 for each in runs)} with a warning; the spectrum takes "
        f"{np.median([each.spectrum_bytes for each in runs]):.0f} bytes"
    )
    return len(right), miss_km


def cheap_chirp_scenario(seed, eirp_w=50):
    shape = {"waveform": "cheap-chirp", "bandwidth_hz": 35e6, "sweep_s": 9e-6}
    return bleik(seed, FULL_HZ, eirp_w=eirp_w, **shape)


def _cheap_chirp_runs(seed):
    scenario = cheap_chirp_scenario(seed)
    bins = simulated_bins(World(scenario))
    # A better attitude log changes nothing in the samples.
    better = World(scenario.changed({"navigation.attitude_deg": 0.05}))
    logged = [replace(b, baseline_ecef=better.baseline_ecef(b.grid.start_us)) for b in bins]
    return run(scenario, bins), run(scenario, logged, attitude_sigma_deg=0.05)


def cheap_chirp():
    """50 W over 35 MHz, with the attitude logged to 1° and to 0.05°."""
    met = True
    both = zip(*over_seeds(_cheap_chirp_runs, SEEDS), strict=True)
    for runs, sigma_deg, most_km in zip(both, (1, 0.05), (20, 3), strict=True):
        count, miss_km = summary(f"cheap chirp, {sigma_deg}°", runs, "drifting_chirp")
        met &= verdict(f"  at most {most_km} km", count >= 18 and miss_km <= most_km)
    return met


def faint_noise_scenario(seed, level_dbhz=50):
    offset_hz = np.random.default_rng([seed, 4]).uniform(-1.25e6, 1.25e6)
    shape = {"waveform": "noise", "bandwidth_hz": 1e6, "carrier_hz": L5_HZ + offset_hz}
    return skies.at_level(bleik(seed, FULL_HZ), level_dbhz).changed({"emitters.0": shape})


def _run_of(make_scenario, seed):
    return run(make_scenario(seed))


def faint_noise():
    """1 MHz at 50 dB-Hz, anywhere in the middle half of the band."""
    runs = over_seeds(partial(_run_of, faint_noise_scenario), SEEDS)
    return verdict("  at least 18", summary("faint noise", runs, "noise")[0] >= 18)


def two_jammers_scenario(seed):
    """The second is 500 km from Bleik on any bearing. Both are 1, 2 or 4 MHz wide."""
    shape = {"waveform": "noise", "bandwidth_hz": 1e6 * 2 ** (seed % 3), "eirp_w": 30}
    scenario, bearing = bleik(seed, FULL_HZ, **shape), np.radians(seed * 137.5)
    site = scenario.emitters[0]
    step_m = 500e3 * np.sin(bearing), 500e3 * np.cos(bearing)
    lat_deg, lon_deg = map(float, displaced(site.lat_deg, site.lon_deg, *step_m))
    place = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40}
    return scenario.changed({"emitters.1": place | shape})


def two_jammers():
    runs = over_seeds(partial(_run_of, two_jammers_scenario), SEEDS)
    pairs = [each for each in runs if len(each.found) == 2 and not each.extra_count]
    fixes = [outcome for each in pairs for outcome in each.found]
    others = [each for each in runs if not any(each is pair for pair in pairs)]
    silent = sum(not each.warning_count for each in others)
    return verdict(
        f"two jammers: two fixes in {len(pairs)} of {len(runs)} (at least 80%), median miss "
        f"{np.median([each.miss_m for each in fixes]) / 1e3:.0f} km, semi-major axis "
        f"{np.median([each.place.ellipse95.semi_major_m for each in fixes]) / 1e3:.0f} km, "
        f"{sum(each.held for each in fixes)} of {len(fixes)} held; {silent} of the other runs "
        f"drew no warning (none may); {np.median([e.spectrum_bytes for e in runs]):.0f} bytes",
        len(pairs) >= 0.8 * len(runs) and not silent,
    )


def warm_earth_scenario(seed, eirp_w=None):
    """Noise over 10 MHz, at 50 W, 12.5 W or 3 W."""
    shape = {"waveform": "noise", "bandwidth_hz": 10e6, "eirp_w": eirp_w or 50 / 4 ** (seed % 3)}
    return bleik(seed, FULL_HZ, **shape).changed({"earth.coherence": 0.25})


def warm_earth():
    runs = over_seeds(partial(_run_of, warm_earth_scenario), SEEDS)
    summary("band-filling noise over the Earth", runs, "noise")
    wrong = sum(e.extra_count + sum(not outcome.held for outcome in e.found) for e in runs)
    silent = sum(not (each.found or each.warning_count) for each in runs)
    return verdict(
        f"  {wrong} beyond their ellipses (at most 2), {silent} neither placed nor warned of",
        wrong <= 2,
    )


def earth_alone_scenario(seed):
    """Every fourth pass also has all the front-end faults."""
    scenario = bleik(seed, FULL_HZ).changed({"emitters": [], "earth.coherence": 0.25})
    return scenario if seed % 4 else skies.with_faults(scenario)


def earth_alone():
    runs = over_seeds(partial(_run_of, earth_alone_scenario), 100, first=9101)
    emitters, warned = sum(e.extra_count for e in runs), sum(e.warning_count > 0 for e in runs)
    return verdict(
        f"the Earth alone: {emitters} emitters and {warned} warnings in 100 passes; "
        f"{np.median([each.spectrum_bytes for each in runs]):.0f} bytes",
        not emitters,
    )


def _drawn_run(make_scenario, seed):
    """The scenario's emitters, Earth and attitude log, with spectra drawn from their statistics."""
    scenario = make_scenario(seed).changed({"antennas.pointing_error_deg": 0})
    world = World(scenario)
    jammers = [
        Jammer(
            each.cn0_dbhz,
            each.bandwidth_hz,
            each.carrier_hz - L5_HZ,
            tuple(east_north_m(*BLEIK, each.lat_deg, each.lon_deg) / 1e3),
        )
        for each in world.truth()
    ]
    bins = drawn(seed, *jammers, earth=scenario.earth.coherence if scenario.earth else 0)
    bins = [replace(each, baseline_ecef=world.baseline_ecef(each.grid.start_us)) for each in bins]
    return run(scenario, bins)


def least():
    """Near the least power that is found. Without samples, a chirp passes for noise."""
    faint = {
        "1 MHz of noise at 37 dB-Hz": partial(faint_noise_scenario, level_dbhz=37),
        "a cheap chirp of 1 W": partial(cheap_chirp_scenario, eirp_w=1),
        "3 W of noise over the Earth": partial(warm_earth_scenario, eirp_w=3),
        "6 W of noise over the Earth": partial(warm_earth_scenario, eirp_w=6),
    }
    for name, make_scenario in faint.items():
        summary(name, over_seeds(partial(_drawn_run, make_scenario), 10), "noise")
    return True


STUDIES = {
    study.__name__: study
    for study in (cheap_chirp, faint_noise, two_jammers, warm_earth, earth_alone, least)
}


if __name__ == "__main__":
    sys.exit(run_studies(**STUDIES))
