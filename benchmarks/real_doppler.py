"""Real Doppler: `python -m benchmarks.real_doppler FILE`.

FILE holds passes of Delfi-C3 as DopTrack at TU Delft measured them (DopTrack/estimate, GPL-3.0):
a JSON list, each with `epoch`, `tle`, `half_seconds` from the epoch and `offset_hz` from 145.87
MHz. Doppler is reciprocal, so a tone that follows a pass replays the station as an emitter. The
frequencies and the orbits are real. The tone and its noise are made here.
"""

import json
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import sepp
from benchmarks.harness import in_parallel, verdict
from qdg.utc import format_utc, parse_utc_us
from sepp.studies.scoring import Outcome
from sepp_sim.world import TrueEmitter

STATION_DEG, STATION_HEIGHT_M = (51.9989, 4.3733585), 95.0
CENTER_HZ, RATE_HZ, CN0_DBHZ, PERIOD_S = 145_870_000, 10_240, 45.0, 9
_CARRIER_OFFSET_HZ = -2000
_DENSE_GAP_S = 2.0
OTHER_SIGNAL = 1
"""This pass is not Delfi-C3's."""


def replay(one_pass, folder):
    """Write one second in nine, where the points are dense, under PRETTY's file names."""
    folder.mkdir(parents=True)
    epoch_us = parse_utc_us(one_pass["epoch"])
    times_s = np.array(one_pass["half_seconds"]) / 2 + epoch_us % 10**6 / 1e6
    random = np.random.default_rng(epoch_us)
    for start_s in range(int(times_s[0]) + 1, int(times_s[-1]) - 1, PERIOD_S):
        first, last = np.searchsorted(times_s, [start_s, start_s + 1])
        if np.diff(times_s[first - 1 : last + 1]).max() > _DENSE_GAP_S:
            continue
        hz = np.interp(start_s + np.arange(RATE_HZ) / RATE_HZ, times_s, one_pass["offset_hz"])
        tone = np.exp(2j * np.pi * np.cumsum(hz - _CARRIER_OFFSET_HZ) / RATE_HZ)
        noise = random.normal(size=(RATE_HZ, 2)).view(complex)[:, 0] / 2**0.5
        samples = 300 * (tone * np.sqrt(10 ** (CN0_DBHZ / 10) / RATE_HZ) + noise)
        utc = format_utc((epoch_us // 10**6 + start_s) * 10**6)
        stamp = utc[:19].replace("-", "").replace(":", "").replace("T", "_")
        name = f"sdr_{stamp}_{CENTER_HZ + _CARRIER_OFFSET_HZ}_{RATE_HZ}_1.cs16"
        samples.view(float).round().astype("<i2").tofile(folder / name)
    folder.with_suffix(".tle").write_text("\n".join(one_pass["tle"]) + "\n")
    return folder


def located(folders):
    """By default options: the emitters, and the first one's outcome on the station's side."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        emitters = sepp.locate(folders, orbit=[f.with_suffix(".tle") for f in folders]).emitters
    truth = TrueEmitter("DopTrack", *STATION_DEG, STATION_HEIGHT_M, CENTER_HZ, "cw", 0, 0, CN0_DBHZ)
    sides = [Outcome(truth, fix, side) for fix in emitters[:1] for side in (False, True)]
    outcomes = [each for each in sides if each.place] or [Outcome(truth, None)]
    return len(emitters), min(outcomes, key=lambda each: each.miss_m)


def study(passes, scratch):
    folders = [scratch / f"pass-{number:02}" for number in range(len(passes))]
    folders = list(map(replay, passes, folders))
    counts, outcomes = zip(*in_parallel(located, [[each] for each in folders]), strict=True)
    met = verdict(f"the other signal gives {counts[OTHER_SIGNAL]} fixes", not counts[OTHER_SIGNAL])
    del folders[OTHER_SIGNAL]
    outcomes = [each for number, each in enumerate(outcomes) if number != OTHER_SIGNAL]
    found = [each for each in outcomes if each.fix]
    held, miss_km = sum(e.held for e in outcomes), np.median([e.miss_m for e in outcomes]) / 1e3
    major_km = np.median([each.place.ellipse95.semi_major_m for each in found]) / 1e3
    chances = np.array([each.fix.mirror.probability for each in found if each.fix.mirror])
    wrong = sum(each.on_mirror for each in found)
    met &= verdict(
        f"one pass: {len(found)} of {len(outcomes)} found, {sum(n > 1 for n in counts)} split, "
        f"{held} held (at least 43), median miss {miss_km:.1f} km (at most 9), "
        f"median semi-major axis {major_km:.1f} km (at most 30)",
        held >= 43 and miss_km <= 9 and major_km <= 30,
    )
    sigma = np.sqrt(chances @ (1 - chances))
    met &= verdict(
        f"sides: {wrong} wrong, where the probabilities predict {chances.sum():.1f} ± {sigma:.1f}",
        abs(wrong - chances.sum()) <= 2 * sigma + 1,
    )
    fours = [folders[first : first + 4] for first in range(0, len(folders) - 3, 4)]
    counts, outcomes = zip(*in_parallel(located, fours), strict=True)
    miss_km = np.median([each.as_reported.miss_m for each in outcomes]) / 1e3
    return met & verdict(
        f"four passes: one emitter in {counts.count(1)} of {len(fours)}, "
        f"{sum(each.held for each in outcomes)} held, median miss {miss_km:.1f} km (at most 3)",
        counts.count(1) == len(fours) and miss_km <= 3,
    )


def main():
    if len(sys.argv) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    with tempfile.TemporaryDirectory() as scratch:
        return 0 if study(json.loads(Path(sys.argv[1]).read_text()), Path(scratch)) else 1


if __name__ == "__main__":
    sys.exit(main())
