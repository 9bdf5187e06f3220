"""Satellites that fly together, from simulated samples to fixes. Passes are short and narrow."""

import re
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import skies
from benchmarks.satellites import BLEIK, pair
from benchmarks.skies import formation_bins
from qdg.association.across_passes import Fix
from qdg.association.across_satellites import join_satellites
from qdg.bins import PART_FIELDS
from qdg.compression.pipeline import CompressionSettings
from qdg.detection.cross_ambiguity.detector import find_shared_signals
from qdg.detection.cross_ambiguity.looks import Pair
from qdg.detection.wideband import detector as wideband
from qdg.estimation.fit import fit_sides
from qdg.geodesy import to_ecef_m
from qdg.orbits.smoothed import smoothed
from qdg.problem import SearchSettings
from qdg.search import locate
from sepp.studies.direct_run import through_packets
from sepp.studies.scoring import score
from sepp_ground.observations import Batch, ReceiverOptions, observe
from sepp_sim.world import World
from tests.qdg.search import drawn

SETTINGS = CompressionSettings(snippet_s=0.003, fft_size=2**13)
BRIEF = {"receiver.sample_rate_hz": 1.25e6, "plan.count": 11, "plan.period_s": 22}
NOISE = BLEIK | {"waveform": "noise", "bandwidth_hz": 1e6, "eirp_w": 20}
NORTH = {"lat_deg": 70.18}
SKIES = {
    "noise": ([NOISE], {}),
    "two": ([NOISE, NOISE | NORTH], {}),
    "chirp": ([BLEIK | {"waveform": "chirp", "bandwidth_hz": 8e6, "sweep_s": 30e-6}], {}),
    "carrier": ([BLEIK | {"waveform": "drifting-cw"}], {}),
    "steady": ([BLEIK], {"receiver.sample_rate_hz": 156_250, "plan.duration_s": 0.3}),
    "beacon": (
        [BLEIK | {"waveform": "dme", "eirp_w": 1000, "carrier_hz": 1177e6}],
        {"receiver.center_hz": 1177.1e6, "plan": {"count": 6, "period_s": 30, "duration_s": 0.06}},
    ),
    "spurs": ([], {"front_end.spurs": [{"offset_hz": 2e5, "cn0_dbhz": 60}]}),
    "trio": ([NOISE], {"companions.1": {"name": "third", "behind_s": 6, "across_m": 60e3}}),
}


@cache
def flown(name):
    emitters, changes = SKIES[name]
    scenario = pair(3, *emitters, duration_s=0.02).changed(BRIEF | changes)
    # A beacon is silent for 98% of the time, so it needs the longest snippet.
    times = 19 if name == "beacon" else 1
    kept = formation_bins(scenario, replace(SETTINGS, snippet_s=times * SETTINGS.snippet_s))
    return scenario, [through_packets(bins, times * 14_000) for bins in kept.values()]


def solve(name, change=lambda number, bins: bins, snippets_only=True, **settings):
    """`change` alters the second satellite's acquisitions. Its outcomes, solution and warnings."""
    scenario, (first, second, *others) = flown(name)
    kept = [first, [change(*each) for each in enumerate(second)], *others]
    if snippets_only:
        rest = dict.fromkeys(set(PART_FIELDS) - {"snippet", "dme"})
        kept = [[replace(b.subset(np.zeros(0, int)), **rest) for b in own] for own in kept]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = locate(
            [skies.observation(own) for own in kept], skies.BLEIK_HEIGHT, SearchSettings(**settings)
        )
    outcomes, extra = score(World(scenario).truth(), solution.emitters)
    assert not extra
    return outcomes, solution, " ".join(str(each.message) for each in caught)


def late(delay_us, timing_sigma_s=0.0):
    def change(number, bins):
        start_us = bins.grid.start_us + int(np.resize(delay_us, 11)[number])
        grid = replace(bins.grid, start_us=start_us)
        return replace(bins, grid=grid, timing_sigma_s=timing_sigma_s)

    return change


def test_noise_comes_out_once_with_each_satellites_own_phase():
    (outcome,), solution, warned = solve("noise", snippets_only=False)
    fix = outcome.fix
    assert outcome.as_reported.miss_m < 400 and fix.ellipse95.semi_major_m < 1200 and outcome.held
    assert (fix.method, fix.waveform, warned, solution.unplaced) == ("tdoa", "noise", "", [])
    assert fix.bandwidth_hz == pytest.approx(1e6, rel=0.15)
    assert [each.pass_index for each in fix.tracks] == [0, 1]
    assert all(np.isfinite(each.residual_phase_rad).any() for each in fix.tracks)
    (track,) = fix.pair_tracks
    ranges_m = np.linalg.norm(track.positions_ecef_m - to_ecef_m(69.28529, 16.0013, 40), axis=2)
    assert track.range_difference_m == pytest.approx(ranges_m[1] - ranges_m[0], abs=80)


def test_two_jammers_in_one_band_are_parted_and_their_blend_is_dropped():
    outcomes, solution, _ = solve("two", snippets_only=False)
    assert all(each.as_reported.miss_m < 1000 for each in outcomes)
    assert not solution.unplaced


def test_a_doubt_about_a_blend_goes_with_it(monkeypatch):
    described = wideband.detection_of
    monkeypatch.setattr(wideband, "detection_of", lambda *a: replace(described(*a), doubt="two?"))
    _, solution, warned = solve("noise", snippets_only=False)
    assert solution.emitters[0].method == "tdoa" and "two?" not in warned
    with pytest.warns(match=r"two\?"):
        locate(solution.passes[:1], skies.BLEIK_HEIGHT)


def test_a_jammer_beyond_the_most_that_was_asked_for_is_not_placed():
    _, solution, _ = solve("two", max_emitters=1)
    assert len(solution.emitters) == 1 and "`max_emitters`" in solution.unplaced[0].reason


def test_two_satellites_with_the_same_few_bins_are_no_repeats():
    _, (first, second) = flown("noise")
    second = [replace(a, navigation=b.navigation) for a, b in zip(first, second, strict=True)]
    observations = observe([Batch("one", first), Batch("other", second)], ReceiverOptions())
    assert [len(each.acquisitions) for each in observations] == [11, 11]


def test_a_third_satellite_joins_the_one_fit():
    (outcome,), _, _ = solve("trio")
    assert outcome.miss_m < 400 and outcome.fix.mirror is None
    assert (len(outcome.fix.passes), len(outcome.fix.pair_tracks)) == (3, 2)


def test_a_periodic_signals_false_delays_are_resolved():
    (outcome,), solution, warned = solve("chirp")
    assert (outcome.fix.method, outcome.fix.waveform, warned) == ("tdoa", "chirp", "")
    assert outcome.miss_m < 1000 and outcome.held
    period_us = re.search(r"repeats every (\S+) µs", " ".join(solution.decisions))[1]
    assert float(period_us) == pytest.approx(30, abs=0.4)


def test_they_are_reported_if_the_clocks_cannot_tell_them_apart():
    (outcome,), _, warned = solve("chirp", late(0, timing_sigma_s=20e-6))
    assert outcome.fix.method == "fdoa" and outcome.held
    assert "could not be told from the false ones" in warned


def test_a_wandering_carrier_is_placed_by_its_frequency_differences():
    (outcome,), solution, warned = solve("carrier", snippets_only=False)
    assert (outcome.fix.method, warned, solution.unplaced) == ("fdoa", "", [])
    assert outcome.miss_m < 8000 and outcome.held


@pytest.mark.parametrize(
    ("north_m", "offset_hz", "power", "doubt"),
    [
        (0, 0, 3e3, None),
        (120e3, 0, 3e3, "two carriers were matched"),
        (120e3, 3e5, 3e3, None),
        (120e3, 3e5, 1e9, "made it of a much stronger signal"),
    ],
)
def test_a_pairs_carrier_is_dropped_if_a_satellites_own_line_speaks_against_it(
    north_m, offset_hz, power, doubt
):
    both = Pair((0, 1), tuple(map(skies.observation, flown("carrier")[1])))
    (shared,) = find_shared_signals(both, skies.BLEIK_HEIGHT, SearchSettings(), 1e-3).detections
    offset_hz += shared.detection.carrier_hz - skies.L5_HZ
    line = drawn.detection(drawn.Tone(drawn.near_bleik(0, north_m), offset_hz, power))
    own = Fix(0, line, line.measured, fit_sides(line.measured, drawn.SEA_LEVEL))
    joined = join_satellites([[own], []], [shared], [], {(0, 1)}, skies.BLEIK_HEIGHT)
    assert any(fix.pairs for fix in joined.fixes[0]) == (doubt is None)
    assert doubt is None or doubt in " ".join(joined.decisions)


def test_a_steady_carrier_needs_no_snippet_to_join_its_two_dopplers():
    (outcome,), _, warned = solve("steady", lambda _, b: replace(b, snippet=None), False)
    assert (outcome.fix.method, len(outcome.fix.passes)) == ("doppler", 2)
    assert outcome.miss_m < 2000 and outcome.held and "do not overlap" not in warned


def test_a_beacon_is_not_called_a_jammer():
    (outcome,), _, _ = solve("beacon")
    assert outcome.fix.waveform == "dme" and outcome.miss_m < 5000


def test_the_same_spur_in_both_receivers_is_no_emitter():
    assert solve("spurs")[1].emitters == []


def test_a_clock_far_from_what_it_states_is_fitted_and_told():
    (outcome,), _, warned = solve("noise", late(20))
    assert outcome.miss_m < 500 and outcome.held
    assert "to differ by 20 µs" in warned


def test_a_clock_that_jitters_leaves_the_frequency_differences():
    jitter_us = np.random.default_rng(1).normal(0, 200, 11)
    (outcome,), _, warned = solve("noise", late(jitter_us, 200e-6))
    assert outcome.fix.method == "fdoa" and outcome.held
    assert outcome.place.ellipse95.semi_major_m > 3000 and "too unsteady" in warned


def test_it_cannot_part_two_jammers_and_says_so():
    jitter_us = np.random.default_rng(1).normal(0, 200, 11)
    _, solution, warned = solve("two", late(jitter_us, 200e-6))
    assert not solution.emitters and "is several signals" in warned


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (late(3_000_000), "acquisitions do not overlap in time"),
        (late(8_000), "acquisitions start 8 ms apart"),
        (late(8_000, 0.5e-3), "in doubt by 0.5 ms"),
        (lambda _, bins: replace(bins, snippet=None), "compress each with `snippet`"),
    ],
)
def test_what_keeps_two_satellites_from_sharing_is_told(change, message):
    _, solution, warned = solve("noise", change)
    assert not solution.emitters and message in warned


def test_one_arc_through_the_fixes_takes_out_their_wander():
    scenario, (bins, _) = flown("noise")
    orbit, times_s = skies.observation(bins).receiver.orbit, [b.grid.start_us / 1e6 for b in bins]
    true_m = World(scenario).orbit.states(np.array(times_s))[0]
    raw_m, arc_m = (
        np.linalg.norm(np.std(each.states(np.array(times_s))[0] - true_m, axis=0))
        for each in (orbit, smoothed(orbit, times_s[0], times_s[-1]))
    )
    assert arc_m < raw_m / 2
    # A burn of half a metre a second is no one arc.
    orbit.fixes[-1] = replace(
        orbit.fixes[-1], velocity_ecef_m_s=np.add(orbit.fixes[-1].velocity_ecef_m_s, 0.5)
    )
    assert smoothed(orbit, times_s[0], times_s[-1]) is orbit
