"""Seeded studies of codes and of DME at 5 Msps: `python -m benchmarks.codes [NAME...]`.

Every pass is simulated, and goes through real packets. Exits 1 if a target is missed.
"""

import sys
import warnings
from functools import partial

import numpy as np

from benchmarks.accuracy import median_miss_m, over_seeds
from benchmarks.harness import run_studies, verdict
from benchmarks.skies import FULL_HZ, L5_HZ, bleik, fly

SEEDS = 20
CODES = (
    {"waveform": "bpsk", "chip_rate_hz": 3e6},
    {"waveform": "bpsk", "chip_rate_hz": 10.23e6},
    {"waveform": "bpsk", "chip_rate_hz": 3e6, "code_length": 1023, "data_rate": 50},
    {"waveform": "bpsk", "chip_rate_hz": 10.23e6, "code_length": 10230, "data_rate": 50},
    {"waveform": "qpsk", "chip_rate_hz": 1e6},
)


def _carrier_hz(seed):
    """Anywhere in the middle half of the band."""
    return L5_HZ + np.random.default_rng([seed, 4]).uniform(-FULL_HZ / 4, FULL_HZ / 4)


def strong_code(seed):
    return bleik(seed, FULL_HZ, carrier_hz=_carrier_hz(seed), **CODES[seed % len(CODES)])


def weak_code(seed):
    level = {"eirp_w": None, "cn0_dbhz": 50}
    return bleik(seed, FULL_HZ, carrier_hz=_carrier_hz(seed), **CODES[0], **level)


def among_beacons(seed):
    return bleik(seed, FULL_HZ, "europe", carrier_hz=_carrier_hz(seed), eirp_w=None, cn0_dbhz=27)


def _run(scenario_of, budget_bytes, seed):
    """The first emitter's outcome, if it is of the right kind, other jammers, and any warning."""
    scenario = scenario_of(seed)
    with warnings.catch_warnings(record=True, action="always") as warned:
        (first, *others), extras = fly(scenario, budget_bytes)
    fixes = [*extras, *(each.fix for each in others if each.fix)]
    kind = first.fix and (first.fix.waveform, first.fix.method)
    is_right = kind == (scenario.emitters[0].waveform, "doppler")
    return first, is_right, sum(fix.waveform != "dme" for fix in fixes), bool(warned)


def _study(name, scenario_of, budget_bytes, least_found, most_miss_m=np.inf):
    runs = over_seeds(partial(_run, scenario_of, budget_bytes), SEEDS)
    outcomes, right, phantoms, warned = zip(*runs, strict=True)
    miss_m = median_miss_m(outcomes)
    return verdict(
        f"{name}, from {budget_bytes:,} bytes: {sum(right)} of {SEEDS} found by Doppler and of the "
        f"right kind (at least {least_found}), median miss {miss_m:.0f} m "
        f"(at most {most_miss_m:g}), {sum(each.held for each in outcomes)} held, "
        f"{sum(phantoms)} other jammers (none), {sum(warned)} with a warning",
        sum(right) >= least_found and miss_m <= most_miss_m and not any(phantoms),
    )


STUDIES = {
    "strong": partial(_study, "codes of 50 W", strong_code, 3_000, SEEDS, 300),
    "weak": partial(_study, "BPSK at 50 dB-Hz", weak_code, 3_000, 18),
    "dme": partial(_study, "a CW of 27 dB-Hz among 30 beacons", among_beacons, 100_000, 18),
}


if __name__ == "__main__":
    sys.exit(run_studies(**STUDIES))
