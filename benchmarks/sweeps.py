"""Seeded studies of sweeps, combs and narrow noise: `python -m benchmarks.sweeps [NAME...]`.

Every pass is simulated, and goes through real packets. Exits 1 if a target is missed.
"""

import sys
import time
import warnings
from collections import Counter
from functools import partial
from unittest.mock import patch

import numpy as np
import scipy.fft

from benchmarks.accuracy import median_miss_m, over_seeds
from benchmarks.harness import run_studies, verdict
from benchmarks.skies import (
    FULL_HZ,
    L5_HZ,
    NARROW_HZ,
    bleik,
    fly,
    four_waveforms,
    noise_under_hopper,
)
from qdg.compression import narrow_bands
from qdg.compression.pipeline import compress
from sepp_sim.world import World

BUDGET_BYTES, MOST_MISS_M = 3000, 2000
SIGNALS = {
    "8 ms over 200 kHz": {"waveform": "chirp", "bandwidth_hz": 200e3, "sweep_s": 8e-3},
    "100 ms over 20 kHz": {"waveform": "chirp", "bandwidth_hz": 20e3, "sweep_s": 0.1},
    "20 kHz of noise": {"waveform": "noise", "bandwidth_hz": 20e3},
}
FAINT_DBHZ = {"8 ms over 200 kHz": 54, "100 ms over 20 kHz": 44, "20 kHz of noise": 44}
COMBS = {
    "chirp of 100 µs": ({"waveform": "chirp", "sweep_s": 100e-6}, 33),
    "hopper": ({"waveform": "hopping"}, 38),
    "drifting chirp": ({"waveform": "drifting-chirp", "sweep_s": 100e-6}, 38),
}
# Of an acquisition's bare FFTs, with no band in it and with one.
MOST_TIME = 0.05, 0.15


def _scenario(name, rate_hz, seed, **level):
    """Anywhere in the middle of the band. Every other sweep is a triangle."""
    signal, random = SIGNALS[name], np.random.default_rng([seed, 5])
    shape = {"sweep_shape": "triangle"} if "sweep_s" in signal and seed % 2 else {}
    carrier_hz = L5_HZ + random.uniform(-1, 1) * (rate_hz / 4 - signal["bandwidth_hz"] / 2)
    return bleik(seed, rate_hz, carrier_hz=carrier_hz, **signal, **shape, **level)


def _run(name, rate_hz, level, seed):
    with warnings.catch_warnings(action="ignore"):
        (outcome,), extras = fly(_scenario(name, rate_hz, seed, **level), BUDGET_BYTES)
    kind = "noise" if SIGNALS[name]["waveform"] == "noise" else "sweep"
    found = outcome.fix and (outcome.fix.waveform, outcome.fix.method)
    return outcome, found == (kind, "doppler") and not extras


def _row(name, rate_hz, level, count):
    outcomes, right = zip(*over_seeds(partial(_run, name, rate_hz, level), count), strict=True)
    found = [each for each in outcomes if each.fix]
    major_m = np.median([each.place.ellipse95.semi_major_m for each in found])
    text = (
        f"{sum(right)} of {count} as one emitter of the right kind by Doppler, median miss "
        f"{median_miss_m(found):.0f} m, semi-major axis {major_m:.0f} m, "
        f"{sum(each.held for each in found)} held"
    )
    return text, sum(right), median_miss_m(found)


def _least_rate_hz(name):
    """One that holds the signal. The cells, and so the results, are those of the full rate."""
    return NARROW_HZ * (4 if SIGNALS[name]["bandwidth_hz"] > NARROW_HZ / 4 else 1)


def strong():
    """10 W at Bleik, at the full rate."""
    met = True
    for name in SIGNALS:
        text, right, miss_m = _row(name, FULL_HZ, {"eirp_w": 10}, 20)
        met &= verdict(f"{name}, 10 W: {text}", right == 20 and miss_m <= MOST_MISS_M)
    return met


def faint():
    """Near the least power that is found."""
    met = True
    for name, cn0_dbhz in FAINT_DBHZ.items():
        level = {"eirp_w": None, "cn0_dbhz": cn0_dbhz}
        text, right, _ = _row(name, _least_rate_hz(name), level, 10)
        met &= verdict(f"{name}, {cn0_dbhz} dB-Hz: {text}", right >= 9)
    return met


def _comb_run(shape, cn0_dbhz, seed):
    scenario = bleik(seed, bandwidth_hz=70e3, eirp_w=None, cn0_dbhz=cn0_dbhz, **shape)
    with warnings.catch_warnings(action="ignore"):
        (outcome,), extras = fly(scenario, 20_000)
    return outcome, len(extras)


def combs():
    """Signals of many lines over 70 kHz, loud and near the least power that is found."""
    met = True
    for name, (shape, faint_dbhz) in COMBS.items():
        for cn0_dbhz in (68, faint_dbhz):
            runs = over_seeds(partial(_comb_run, shape, cn0_dbhz), 10)
            found = [each for each, extras in runs if each.fix and not extras]
            met &= verdict(
                f"{name}, {cn0_dbhz} dB-Hz: {len(found)} of 10 as one emitter, called "
                f"{dict(Counter(each.fix.waveform.value for each in found))}, median miss "
                f"{np.median([e.miss_m for e in found]):.0f} m, {sum(e.held for e in found)} held",
                len(found) >= 9,
            )
    return met


def _overlapped_run(sky, budget_bytes, seed):
    with warnings.catch_warnings(action="ignore"):
        outcomes, extras = fly(sky(seed), budget_bytes)
    return outcomes, len(extras)


def overlapped():
    """Narrow noise with other signals' lines on its edges."""
    met = True
    for sky, budget_bytes, index in ((noise_under_hopper, 50_000, 1), (four_waveforms, 100_000, 2)):
        runs = over_seeds(partial(_overlapped_run, sky, budget_bytes), 40, first=9101)
        noise = [outcomes[index] for outcomes, _ in runs]
        others = [each for outcomes, _ in runs for each in outcomes if each is not outcomes[index]]
        held = sum(each.held for each in noise)
        met &= verdict(
            f"{sky.__name__}: the noise is held in {held} of 40 (at least 34), median miss "
            f"{np.median([each.miss_m for each in noise]) / 1e3:.1f} km; "
            f"{sum(each.held for each in others)} of {len(others)} others held, "
            f"{sum(extra for _, extra in runs)} extra fixes",
            held >= 34,
        )
    return met


def _least_seconds(work):
    def once():
        start_s = time.process_time()
        work()
        return time.process_time() - start_s

    return min(once() for _ in range(7))


def speed():
    """The transform's own processor time, beyond the cells that `compress` sums anyway."""
    met = True
    for name in (None, *SIGNALS):
        world = World(_scenario(name, FULL_HZ, 1, eirp_w=10) if name else bleik(1, FULL_HZ))
        acquisition = world.capture(world.planned_starts_us()[13], 1.0)
        with patch.object(narrow_bands, "conclude", wraps=narrow_bands.conclude) as conclude:
            compress(acquisition)
        frames = np.resize(acquisition.as_complex(), (36, 2**19))
        ours_s = _least_seconds(partial(narrow_bands.conclude, *conclude.call_args.args))
        share, most = ours_s / _least_seconds(partial(scipy.fft.fft, frames)), MOST_TIME[bool(name)]
        met &= verdict(f"{name or 'a CW'}: {share:.3f} of the FFTs (at most {most})", share <= most)
    return met


STUDIES = {study.__name__: study for study in (strong, faint, combs, overlapped, speed)}


if __name__ == "__main__":
    sys.exit(run_studies(**STUDIES))
