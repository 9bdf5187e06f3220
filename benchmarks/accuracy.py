"""Seeded studies of the blind search: `python -m benchmarks.accuracy [NAME...]`.

Every pass is simulated, and goes through real packets. Exits 1 if a target is missed.
"""

import sys
import warnings
from functools import partial

import numpy as np

from benchmarks import skies
from benchmarks.harness import in_parallel, run_studies, verdict
from benchmarks.skies import FULL_HZ, NARROW_HZ, bleik, fly, observe, solve
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_protocol.product.packets import decode_science, encode_product, merge_parts
from sepp_sim.world import World

FIRST_SEED = 9001
"""No rule was set with these seeds in view."""
BUDGETS_BYTES = (300, 3_000, None)
LEVELS_DBHZ = (16, 17, 18, 19, 20, 22)
UNSURE_HEIGHT = KnownHeight(skies.MEAN_SITE_HEIGHT_M, skies.SITE_HEIGHT_SIGMA_M)


def over_seeds(work, count, first=FIRST_SEED):
    return in_parallel(work, range(first, first + count))


def median_miss_m(outcomes):
    """A fix on the wrong side counts as the hundreds of kilometres that it misses by."""
    return np.median([np.inf if each.on_mirror else each.miss_m for each in outcomes])


def _budget_run(budgets_bytes, seed):
    scenario = bleik(seed)
    bins = simulated_bins(World(scenario))
    products = [through_packets(bins, budget) for budget in budgets_bytes]
    return [solve(scenario, [skies.observation(each)])[0][0] for each in products]


def outcomes_by_budget(budgets_bytes):
    """Fifty seeds, each cut to every budget."""
    runs = over_seeds(partial(_budget_run, budgets_bytes), 50)
    return dict(zip(budgets_bytes, zip(*runs, strict=True), strict=True))


def budget():
    """Bleik with the height known, from products of every size."""
    outcomes, met = outcomes_by_budget(BUDGETS_BYTES), True
    for size, runs in outcomes.items():
        ellipses = [(each.fix.ellipse95, each.fix.ellipse95_steady) for each in runs if each.fix]
        major_m, steady_m = np.median([[e.semi_major_m for e in pair] for pair in ellipses], axis=0)
        verdict(
            f"budget {size or 'unlimited'}: median miss {median_miss_m(runs):.0f} m, "
            f"semi-major axis {major_m:.0f} m, steady {steady_m:.0f} m, "
            f"{sum(each.held for each in runs)} of 50 held"
        )
        if size is None:
            text = "budget: those semi-major axes are at most 3,000 and 700 m"
            met = verdict(text, major_m <= 3000 and steady_m <= 700)
    whole_m = median_miss_m(outcomes[None])
    ratio = median_miss_m(outcomes[3_000]) / median_miss_m(outcomes[None])
    met &= verdict(f"budget: median miss {whole_m:.0f} m (at most 200)", whole_m <= 200)
    return met & verdict(
        f"budget: 3 kB misses {ratio:.2f} times as far (at most 1.2)", ratio <= 1.2
    )


def _coverage_run(seed):
    return fly(skies.at_random_site(bleik(seed)), terrain=UNSURE_HEIGHT)


def coverage():
    """Random visible sites and carriers, with wander and 300 m of terrain error."""
    runs = over_seeds(_coverage_run, 200)
    outcomes = [each for (each,), _ in runs]
    right = [each for each in outcomes if each.fix and not each.on_mirror]
    wrong = [each for each in outcomes if each.on_mirror]
    share = np.mean([each.held for each in right])
    misled = len(outcomes) - len(right) - sum(e.fix.mirror.probability >= 0.05 for e in wrong)
    expected = sum(each.fix.mirror.probability for each in outcomes if each.fix and each.fix.mirror)
    verdict(
        f"coverage: {len(right)} on the right side, median miss {median_miss_m(right):.0f} m; "
        f"{len(wrong)} on the mirror, where the probabilities add to {expected:.0f}; "
        f"{sum(len(extra) for _, extra in runs)} extra fixes"
    )
    met = verdict(f"coverage: {share:.1%} of those held (at least 92%)", share >= 0.92)
    return met & verdict(f"coverage: {misled} of 200 misled or lost (at most 4)", misled <= 4)


def _case_run(changes, settings, seed):
    scenario = skies.at_random_site(bleik(seed))
    if "speed_m_s" in changes:
        changes = {"emitters.0": changes | {"heading_deg": seed * 137.5 % 360}}
    scenario = scenario.changed(changes)
    (outcome,), extra = solve(scenario, [observe(scenario, 3000)], UNSURE_HEIGHT, **settings)
    return outcome, len(extra)


def _case(name, changes, least_share, first, count=40, **settings):
    seeds = range(FIRST_SEED + first * count, FIRST_SEED + (first + 1) * count)
    outcomes, extra = zip(*in_parallel(partial(_case_run, changes, settings), seeds), strict=True)
    found, held = [each for each in outcomes if each.fix], sum(each.held for each in outcomes)
    expected = sum(each.fix.mirror.probability for each in found if each.fix.mirror)
    major_km = np.median([each.place.ellipse95.semi_major_m for each in found]) / 1e3
    met = verdict(
        f"{name}: {held} of {count} held (at least {least_share:.0%}), {len(found)} found, "
        f"{sum(extra)} extra; median miss {np.median([e.miss_m for e in outcomes]) / 1e3:.1f} km, "
        f"semi-major axis {major_km:.0f} km; {sum(e.on_mirror for e in found)} on the mirror, "
        f"where the probabilities add to {expected:.0f}",
        held >= least_share * count,
    )
    return met, held / count


def oscillators():
    """Each case at random sites of its own, from 3 kB, with 300 m of terrain error."""
    cases = enumerate(skies.OSCILLATOR_CASES.items())
    met, shares = zip(*(_case(*case, 0.85, number) for number, case in cases), strict=True)
    share = np.mean(shares)
    return all(met) & verdict(f"oscillators: {share:.1%} held (at least 92%)", share >= 0.92)


def movers():
    """Ships and cars on any heading, with their speed given as the most that they may move."""
    speeds = {"a ship at 7 m/s": 7, "a car at 30 m/s": 30}
    runs = [
        _case(name, {"speed_m_s": speed}, 0.9, 10 + speed, 30, emitter_speed_m_s=speed)
        for name, speed in speeds.items()
    ]
    return all(met for met, _ in runs)


def _crowd_run(rate_hz, seed):
    scenario = bleik(seed, rate_hz, "crowded")
    bins = simulated_bins(World(scenario))
    verdicts = []
    for size in (None, 100_000, 10_000):
        product = skies.observation(through_packets(bins, size))
        (*near, far), extra = solve(scenario, [product], KnownHeight(60.0, 100.0))
        verdicts.append(all(e.fix and not e.on_mirror for e in near) and far.fix and not extra)
    return [bool(each) for each in verdicts]


def crowd(rate_hz=NARROW_HZ):
    """Five emitters over 40 dB. Only the distant one may be found at a mirror."""
    whole, large, small = np.sum(over_seeds(partial(_crowd_run, rate_hz), 20), axis=0)
    return verdict(
        f"crowd at {rate_hz:,} samples/s: all five and no other in {whole} of 20 runs, "
        f"{large} from 100 kB (at least 18), {small} from 10 kB",
        min(whole, large) >= 18,
    )


def _random_crowd_run(seed):
    return fly(skies.with_random_crowd(bleik(seed)), 100_000, UNSURE_HEIGHT)


def random_crowd():
    runs = over_seeds(_random_crowd_run, 40)
    found = [each for outcomes, _ in runs for each in outcomes if each.fix]
    wrong = [each.fix.mirror.probability for each in found if each.on_mirror]
    expected = sum(each.fix.mirror.probability for each in found if each.fix.mirror)
    return verdict(
        f"random_crowd: {len(found)} of 200 found, {sum(each.held for each in found)} held, "
        f"{sum(len(extra) for _, extra in runs)} extra fixes; {len(wrong)} on the mirror, "
        f"{sum(chance < 0.05 for chance in wrong)} of them under 5%, "
        f"where the probabilities add to {expected:.0f}"
    )


def _detection_run(rate_hz, level_dbhz, seed):
    (outcome,), extra = fly(skies.at_level(bleik(seed, rate_hz), level_dbhz))
    return outcome, len(extra)


def detection(rate_hz=NARROW_HZ, levels_dbhz=LEVELS_DBHZ):
    """One CW at Bleik, by its C/N0 at closest approach."""
    met = True
    for level in levels_dbhz:
        runs = over_seeds(partial(_detection_run, rate_hz, level), 20)
        found = [outcome for outcome, _ in runs if outcome.fix]
        miss = f"{np.median([each.miss_m for each in found]):.0f} m" if found else "none"
        met &= verdict(
            f"detection at {rate_hz:,} samples/s, {level} dB-Hz: {len(found)} of 20 found, "
            f"{sum(each.on_mirror for each in found)} at the mirror, "
            f"{sum(each.held for each in found)} held, median miss {miss}, "
            f"{sum(extra for _, extra in runs)} extra fixes",
            level < 20 or len(found) >= 18,
        )
    return met


def _empty_run(seed):
    return len(fly(skies.with_faults(bleik(seed).changed({"emitters": []})))[1])


def false_alarms():
    count = sum(over_seeds(_empty_run, 100))
    return verdict(
        f"false_alarms: {count} in 100 passes of noise and faults (at most 1)", count <= 1
    )


def _faulty_run(seed):
    return fly(skies.with_faults(bleik(seed)))


def faults():
    """Bleik through every front-end fault at once, with a drift of 0.3 Hz/s rms."""
    runs = over_seeds(_faulty_run, 100)
    found = [each for (each,), _ in runs if each.fix]
    return verdict(
        f"faults: {len(found)} of 100 found, {sum(e.on_mirror for e in found)} at the mirror, "
        f"{sum(each.held for each in found)} held, median miss {median_miss_m(found):.0f} m, "
        f"{sum(len(extra) for _, extra in runs)} extra fixes",
        len(found) == len(runs) and not any(extra for _, extra in runs),
    )


def _faulty_waveform_run(changes, seed):
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        outcomes, extra = fly(skies.with_faults(bleik(seed, **changes)), 100_000)
    held = all(each.held for each in outcomes)
    return (
        all(each.fix for each in outcomes),
        held,
        len(extra),
        not (warned or (held and not extra)),
    )


def faulty_waveforms():
    """Other skies through the same faults. Clipping may cost a fix, but never in silence."""
    met = True
    for number, (name, changes) in enumerate(skies.OTHER_SKIES.items()):
        runs = over_seeds(partial(_faulty_waveform_run, changes), 8, FIRST_SEED + 8 * number)
        found, held, extra, silent = np.sum(runs, axis=0)
        met &= verdict(
            f"faulty_waveforms, {name}: {found} of 8 found, {held} held, {extra} extra fixes, "
            f"{silent} wrong with no warning (none)",
            not silent,
        )
    return met


def _two_pass_run(seed):
    late = bleik(seed)
    early = late.changed({"plan.pass_near": "2025-09-12T10:04Z"})
    passes, terrain = [observe(late), observe(early)], KnownHeight(40.0, 300.0)
    (one,), _ = solve(late, passes[:1], terrain)
    (both,), _ = solve(late, passes, terrain)
    return one.place.ellipse95_steady.area_m2 / both.place.ellipse95_steady.area_m2, both


def two_passes():
    ratios, outcomes = zip(*over_seeds(_two_pass_run, 20), strict=True)
    return verdict(
        f"two_passes: the steady area shrinks {np.median(ratios):.1f} times (at least 4), "
        f"{sum(each.held for each in outcomes)} held, median miss "
        f"{median_miss_m(outcomes):.0f} m, height to "
        f"{np.median([each.fix.height_sigma_m for each in outcomes]):.0f} m",
        np.median(ratios) >= 4,
    )


def _loss_run(seed):
    scenario, random = bleik(seed), np.random.default_rng(seed)
    packets = encode_product(simulated_bins(World(scenario)), product_id=1, budget_bytes=None)
    parts = [decode_science(packet) for packet in packets]
    kept = random.permutation(parts[1:])[: len(parts) - round(0.3 * len(parts))]
    return [solve(scenario, [skies.observation(merge_parts(each))])[0][0] for each in (parts, kept)]


def loss():
    """The first packet and others are lost, 30% in all, and the rest are shuffled."""
    whole_m, lossy_m = map(median_miss_m, zip(*over_seeds(_loss_run, 40), strict=True))
    return verdict(
        f"loss: median miss {lossy_m:.0f} m against {whole_m:.0f} m over 40 seeds, "
        f"{lossy_m / whole_m:.2f} times (at most 1.5)",
        lossy_m <= 1.5 * whole_m,
    )


def full_rate():
    """The two studies that a wider band makes harder, at 5 Msps."""
    return crowd(FULL_HZ) & detection(FULL_HZ, (20,))


if __name__ == "__main__":
    studies = [budget, coverage, oscillators, movers, crowd, random_crowd, detection]
    sys.exit(
        run_studies(*studies, false_alarms, faults, faulty_waveforms, two_passes, loss, full_rate)
    )
