"""Seeded studies of two satellites together: `python -m benchmarks.satellites [NAME...]`.

Every pass is simulated at 5 Msps, and goes through real packets. The `ROWS` and `speed` fly whole
acquisitions through all of compression and the search. The rest need hundreds of passes, so they
simulate only each acquisition's start, and send only its snippet, in four fifths of the budget.
Exits 1 if a target is missed.
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from benchmarks import accuracy, skies
from benchmarks.accuracy import median_miss_m
from benchmarks.harness import in_parallel, run_studies, verdict
from benchmarks.skies import formation_bins
from qdg.bins import KeptBins, Kind
from qdg.compression import snippet
from qdg.compression.pipeline import CompressionSettings, compress, stft_grid
from qdg.compression.transform import Capture
from qdg.geodesy import displaced
from qdg.search import locate
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import with_navigation
from sepp_protocol.product.packets import decode_science, encode_product, merge_parts
from sepp_sim.scenario import load_scenario
from sepp_sim.world import formation

FIRST_SEED = 7001
over_seeds = partial(accuracy.over_seeds, first=FIRST_SEED)
SNIPPET_SHARE = 0.8
SETTINGS = CompressionSettings(snippet_s=0.008)
BLEIK = {"lat_deg": 69.2852899, "lon_deg": 16.0013001, "height_m": 40, "eirp_w": 50}
NOISE = BLEIK | {"waveform": "noise", "bandwidth_hz": 3e6}
SIGNALS = {
    "50 W of noise": NOISE,
    "5 W of noise": NOISE | {"eirp_w": 5},
    "50 W cheap chirp": BLEIK | {"waveform": "cheap-chirp", "bandwidth_hz": 35e6, "sweep_s": 9e-6},
}
TARGET_BYTES = {"50 W of noise": 30_000, "5 W of noise": 120_000, "50 W cheap chirp": 120_000}
WANDERING = BLEIK | {"waveform": "drifting-cw"}
BUDGETS_BYTES = (7_500, 15_000, 30_000, 120_000)
CURVE_PATH = Path(__file__).parents[1] / "docs" / "images" / "pair-budget.png"
LOSS = 0.3
SEEDS, CURVE_SEEDS = 20, 7


def pair(seed, *emitters, duration_s=0.02, **changes):
    changes |= {"seed": seed, "plan.duration_s": duration_s, "emitters": list(emitters)}
    return load_scenario("pair").changed(changes)


def _snippet_alone(world, start_us):
    acquisition = world.capture(start_us, world.scenario.plan.duration_s)
    grid, none = stft_grid(acquisition, 2**16), np.zeros(0, np.int32)
    bins = KeptBins(grid, Kind.CROSS, none, none, np.zeros((0, 1), np.complex64))
    capture = Capture(acquisition, SETTINGS, grid, acquisition.samples, (2.0**-15,) * 2, None)
    cut = snippet.conclude(capture, [], bins)
    return with_navigation(
        world, replace(bins, snippet=cut, timing_sigma_s=acquisition.timing_sigma_s)
    )


def snippets(scenario):
    """For each satellite."""
    return [[_snippet_alone(w, at) for at in w.planned_starts_us()] for w in formation(scenario)]


def sent(kept, budget_bytes, share=SNIPPET_SHARE):
    return [
        encode_product(bins, product_id=1, budget_bytes=int(share * budget_bytes)) for bins in kept
    ]


def received(products, random=None):
    """With a generator, each satellite loses its own packets."""
    observations = []
    for packets in products:
        lost = random.permutation(len(packets))[: round(LOSS * len(packets))] if random else ()
        left = [each for number, each in enumerate(packets) if number not in lost]
        observations.append(skies.observation(merge_parts(map(decode_science, left))))
    return observations


def fly(scenario, budget_bytes):
    terrain = KnownHeight(scenario.emitters[0].height_m if scenario.emitters else 0.0)
    return skies.solve(scenario, received(sent(snippets(scenario), budget_bytes)), terrain)


def _whole_run(make_emitters, budget_bytes, seed):
    """The outcomes and the extra fixes, with every packet and with some lost, and the warnings."""
    scenario = pair(seed, *make_emitters(seed), duration_s=1)
    products = sent(formation_bins(scenario, SETTINGS).values(), budget_bytes, share=1)
    with warnings.catch_warnings(record=True, action="always") as warned:
        whole = skies.solve(scenario, received(products))
    return (
        whole,
        skies.solve(scenario, received(products, np.random.default_rng(seed))),
        len(warned),
    )


def _alone(emitter, seed):
    return [emitter]


def _three(seed):
    """At the corners of a triangle with sides of 100 km, turned by the seed."""
    angles = np.random.default_rng(seed).uniform(0, 2 * np.pi) + np.arange(3) * 2 * np.pi / 3
    steps_m = 100e3 / 3**0.5 * np.array([np.cos(angles), np.sin(angles)])
    places = zip(*displaced(BLEIK["lat_deg"], BLEIK["lon_deg"], *steps_m), strict=True)
    return [NOISE | {"lat_deg": float(lat), "lon_deg": float(lon)} for lat, lon in places]


def _row(name, make_emitters, budget_bytes, most_miss_m):
    runs = over_seeds(partial(_whole_run, make_emitters, budget_bytes), SEEDS)
    whole, lossy, warned = zip(*runs, strict=True)
    outcomes, with_loss = ([e for own, _ in each for e in own] for each in (whole, lossy))
    miss_m, lossy_m = median_miss_m(outcomes), median_miss_m(with_loss)
    complete = sum(all(each.fix for each in own) and not extra for own, extra in whole)
    return verdict(
        f"{name}, from {budget_bytes:,} bytes: all placed and no extra in {complete} of {SEEDS} "
        f"(at least 18), median miss {miss_m:.0f} m (at most {most_miss_m}), {lossy_m:.0f} m with "
        f"losses (at most twice), {sum(each.held for each in outcomes)} of {len(outcomes)} held, "
        f"{sum(each.on_mirror for each in outcomes)} on the mirror, "
        f"{sum(map(bool, warned))} with a warning",
        complete >= 18 and miss_m <= most_miss_m and lossy_m <= 2 * miss_m,
    )


ROWS = {
    key: partial(_row, name, partial(_alone, SIGNALS[name]), TARGET_BYTES[name], 200)
    for key, name in zip(("noise", "weak_noise", "chirp"), SIGNALS, strict=True)
} | {
    "carrier": partial(_row, "a wandering carrier", partial(_alone, WANDERING), 30_000, 2000),
    "three": partial(_row, "three noise jammers", _three, 120_000, 200),
}


def _curve_run(name, seed):
    scenario = pair(seed, SIGNALS[name])
    kept = snippets(scenario)
    return [skies.solve(scenario, received(sent(kept, size)))[0][0] for size in BUDGETS_BYTES]


def curve():
    """Each signal at Bleik: one pass for each seed, cut to every budget."""
    curves = {}
    for name in SIGNALS:
        runs = over_seeds(partial(_curve_run, name), CURVE_SEEDS)
        curves[name] = [median_miss_m(outcomes) for outcomes in zip(*runs, strict=True)]
        verdict(f"{name}: {', '.join(f'{each:.0f} m' for each in curves[name])}")
    draw(curves)
    return True


def draw(curves):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6.4, 3.6), layout="constrained")
    axes, sizes_kb = figure.subplots(), np.divide(BUDGETS_BYTES, 1000)
    for (name, misses_m), marker in zip(curves.items(), "os^", strict=True):
        axes.loglog(
            sizes_kb, np.where(np.less(misses_m, 5e3), misses_m, np.nan), marker=marker, label=name
        )
    axes.minorticks_off()
    axes.set_xticks(sizes_kb, [f"{size:g}" for size in sizes_kb])
    axes.set_yticks(ticks_m := [50, 100, 200, 500, 1000], map(str, ticks_m))
    axes.set(xlabel="Kilobytes from each satellite", ylabel="Median miss (m)")
    axes.set_title("Two satellites 100 km apart over Bleik, simulated", fontsize="medium")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(CURVE_PATH, dpi=110)


def _site_run(changes, seed):
    scenario = skies.at_random_site(pair(seed, NOISE, **changes))
    # As strong as Bleik's 50 W when nearest, wherever it is, and with most of its band in ours.
    site = scenario.emitters[0].model_dump(include={"lat_deg", "lon_deg", "height_m"})
    emitter = site | {"waveform": "noise", "bandwidth_hz": 3e6, "cn0_dbhz": 68}
    return fly(pair(seed, emitter, **changes), 30_000)


def _sites(name, changes, count):
    runs = in_parallel(partial(_site_run, changes), range(FIRST_SEED, FIRST_SEED + count))
    found = [each for (each,), _ in runs if each.fix]
    held = np.mean([each.held for each in found])
    settled = sum(
        not e.on_mirror and not (e.fix.mirror and e.fix.mirror.probability > 0.01) for e in found
    )
    verdict(
        f"{name}: {len(found)} of {count} found, {sum(len(x) for _, x in runs)} extra, median miss "
        f"{median_miss_m(found):.0f} m, {held:.0%} held, {settled} with the mirror settled"
    )
    return held, settled / count


def coverage():
    """Random sites that see the satellites at mid-pass, in line and 50 km across the track."""
    held = _sites("in line", {}, 20)[0]
    held_across, settled = _sites("across", {"companions.0.across_m": 50e3}, 40)
    held = (held + 2 * held_across) / 3
    met = verdict(f"coverage: {held:.1%} held (90 to 99%)", 0.9 <= held <= 0.99)
    return met & verdict(f"mirror: settled in {settled:.0%} (at least 95%)", settled >= 0.95)


def _empty_run(seed):
    return len(fly(pair(seed, duration_s=0.014), 30_000)[1])


def empty():
    count = sum(over_seeds(_empty_run, 100))
    return verdict(f"empty: {count} emitters in 100 skies (at most 1)", count <= 1)


def _clock_run(clock, seed):
    return fly(pair(seed, NOISE, clock=clock), 30_000)


def clocks():
    """Clocks that are worse than the prior, whether or not they say so."""
    met = True
    for name, clock in {
        "wander of 100 ns": {"wander_s": 1e-7},
        "unstated drift of 3 us in 1000 s": {"wander_s": 3e-6, "wander_time_s": 1000},
        "unstated offset of 10 us": {"random_offset_s": 1e-5, "stated_sigma_s": 0},
        "unstated jitter of 1 us": {"jitter_s": 1e-6, "stated_sigma_s": 0},
        "jitter of 1 ms": {"jitter_s": 1e-3},
    }.items():
        runs = over_seeds(partial(_clock_run, clock), 6)
        outcomes = [each for (each,), _ in runs]
        lost = sum(len(extra) for _, extra in runs)
        met &= verdict(
            f"{name}: median miss {np.median([e.miss_m for e in outcomes]):.0f} m, "
            f"{sum(e.held for e in outcomes)} of {sum(bool(e.fix) for e in outcomes)} held, "
            f"{lost} wrong",
            not lost,
        )
    return met


def _timed(work):
    start = time.process_time()
    return work(), time.process_time() - start


def speed():
    """Acquisitions of a whole second, with the search's time against compression's."""
    met = True
    for seed, (name, size) in enumerate(TARGET_BYTES.items(), FIRST_SEED):
        scenario, kept, compress_s = pair(seed, SIGNALS[name], duration_s=1), [], 0.0
        for world in formation(scenario):
            compress(world.capture(scenario.plan.start_us, 0.25), SETTINGS)
            captures = (world.capture(start_us, 1) for start_us in world.planned_starts_us())
            done = [_timed(partial(compress, each, SETTINGS)) for each in captures]
            kept.append([with_navigation(world, bins) for bins, _ in done])
            compress_s += sum(spent_s for _, spent_s in done)
        observations = received(sent(kept, size, share=1))
        share = (
            sum(b.snippet.sample_count for b in observations[0].acquisitions if b.snippet)
            / 4
            / size
        )
        solve = partial(skies.solve, scenario, observations)
        if seed == FIRST_SEED:
            solve()
        ((outcome,), extra), search_s = _timed(solve)
        alone_s = sum(_timed(partial(skies.solve, scenario, [each]))[1] for each in observations)
        met &= verdict(
            f"speed, {name}: missed by {outcome.miss_m:.0f} m, {len(extra)} extra, samples are "
            f"{share:.0%} of the bytes; the search took {search_s / compress_s:.2f} of "
            f"compression's {compress_s:.1f} s (at most 0.5), {alone_s / compress_s:.2f} of it "
            "for each satellite alone",
            search_s <= compress_s / 2 and not extra,
        )
    return met


def growth():
    """Five satellites at once against each pair by itself, whose cost follows its baseline."""
    companions = [
        {"name": f"s{n}", "behind_s": 7 * n, "across_m": 20e3 * (n % 2)} for n in range(1, 5)
    ]
    observations = received(sent(snippets(pair(FIRST_SEED, NOISE, companions=companions)), 30_000))
    search = partial(locate, terrain=skies.BLEIK_HEIGHT)
    search(observations[:2])
    solution, together_s = _timed(partial(search, observations))
    apart_s = sum(_timed(partial(search, two))[1] for two in combinations(observations, 2))
    return verdict(
        f"growth: {len(solution.emitters)} emitter; five take {together_s / apart_s:.2f} "
        "of the time of their ten pairs (at most 1)",
        together_s <= apart_s,
    )


STUDIES = ROWS | {each.__name__: each for each in (curve, coverage, empty, clocks, speed, growth)}

if __name__ == "__main__":
    sys.exit(run_studies(**STUDIES))
