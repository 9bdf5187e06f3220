"""One CW, from simulated I/Q through real packets to its fix."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import skies
from benchmarks.skies import BLEIK_HEIGHT, L5_HZ, bleik, fly, observation, observe, solve
from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings
from qdg.errors import InputError, SeppWarning
from qdg.problem import Observation, Region, SearchSettings
from qdg.receiver import OrbitSigma, Receiver
from qdg.search import locate
from qdg.swaps import swap_antennas, swap_iq
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import through_packets
from sepp_sim.world import World

pytestmark = pytest.mark.filterwarnings("error")


def only(result):
    (outcome,), extra = result
    assert outcome.fix and not extra
    assert not outcome.on_mirror or outcome.fix.mirror.probability > 0.05
    return outcome


def test_finds_place_carrier_and_array_offset_unaided(scenario, observed):
    outcome = only(solve(scenario, [observed]))
    assert outcome.miss_m < 250 and outcome.held and not outcome.on_mirror
    assert outcome.fix.carrier_hz == pytest.approx(L5_HZ + 8110, abs=15)
    assert outcome.fix.phase_offset_deg == pytest.approx(148.1, abs=7)
    assert (outcome.fix.waveform, outcome.fix.method) == ("cw", "doppler")
    assert (outcome.fix.first_heard, outcome.fix.last_heard[11:]) == (
        "2025-09-12T11:36:36Z",
        "11:40:30Z",
    )
    assert outcome.fix.drift_hz_s is None


def test_ellipse_matches_the_bound_with_wander_and_an_unknown_carrier(scenario, observed):
    ellipse = only(solve(scenario, [observed], KnownHeight(40, 300))).fix.ellipse95_steady
    assert ellipse.semi_major_m == pytest.approx(1130, rel=0.2)
    assert ellipse.semi_minor_m == pytest.approx(310, rel=0.25)
    assert ellipse.azimuth_deg == pytest.approx(124, abs=5)


def test_a_perfect_oscillator_leaves_metres():
    quiet = bleik(1).changed({"oscillator.wander_hz": 0})
    outcome = only(fly(quiet))
    assert outcome.miss_m < 30 and outcome.fix.ellipse95_steady.semi_major_m < 200
    # A small drift would leave no trace, so the other ellipse still allows for one.
    assert outcome.fix.ellipse95.semi_major_m > 600


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "offset_hz"),
    [(72.0, -8.0, -39e3), (66.0, 27.0, 33e3), (76.5, -25.0, 12e3), (70.4, 7.3, 0)],
    ids=["west", "east", "far north-west", "under the track"],
)
def test_finds_any_site_on_any_carrier(lat_deg, lon_deg, offset_hz):
    outcome = only(fly(bleik(2, lat_deg=lat_deg, lon_deg=lon_deg, carrier_hz=L5_HZ + offset_hz)))
    assert outcome.held and outcome.miss_m < 25e3


def test_a_site_far_along_the_track_gets_a_wide_fix_unless_its_level_never_changes():
    ahead = skies.at_random_site(bleik(7075))
    outcome = only(solve(ahead, [observed := observe(ahead)], KnownHeight(1000, 300)))
    assert outcome.held and outcome.place.ellipse95.semi_minor_m > 100e3
    level = [
        replace(bins, values=bins.values * np.float32(3000 / bins.power.max()))
        if bins.power.max(initial=0) > 3000
        else bins.subset(np.zeros(len(bins), bool))
        for bins in observed.acquisitions
    ]
    with pytest.warns(SeppWarning, match="too little of its Doppler curve"):
        assert not locate([observation(level)], KnownHeight(1000, 300)).emitters


def test_finds_a_site_across_the_antimeridian_on_another_band():
    changes = {"receiver.center_hz": 1575.42e6, "plan.pass_near": "2025-09-05T10:00Z"}
    far = bleik(3, lat_deg=-43.0, lon_deg=179.999, carrier_hz=1575.41e6).changed(changes)
    outcome = only(fly(far))
    assert outcome.held and outcome.miss_m < 3000


@pytest.mark.parametrize("budget_bytes", [300, 3000])
def test_a_tiny_product_still_gives_the_fix(scenario, observed, budget_bytes):
    product = observation(through_packets(observed.acquisitions, budget_bytes))
    assert only(solve(scenario, [product])).as_reported.miss_m < 250


@pytest.mark.parametrize(
    "settings",
    [
        CompressionSettings(kind=Kind.SINGLE),
        CompressionSettings(kind=Kind.PAIR, bit_depth=2),
        CompressionSettings(fft_size=2**16, false_alarm_rate=0.03),
    ],
    ids=["one antenna", "two bits and their harmonics", "long frames in much noise"],
)
def test_other_products_give_one_emitter_too(scenario, settings):
    outcome = only(solve(scenario, [observe(scenario, settings=settings)]))
    assert outcome.held and outcome.as_reported.miss_m < 500


def test_finds_a_cw_of_20_dbhz():
    assert only(fly(skies.at_level(bleik(1), 20))).miss_m < 1500


def test_drift_is_fitted_when_the_residuals_show_it():
    outcome = only(fly(bleik(1).changed({"oscillator.drift_hz_s": -5})))
    assert outcome.held and outcome.miss_m < 3000
    assert outcome.fix.drift_hz_s == pytest.approx(-5, abs=0.7)


def test_an_unsteady_carrier_gets_a_wide_ellipse_and_a_warning():
    unsteady = bleik(2).changed({"emitters.0.oscillator.walk_hz": 700})
    with pytest.warns(SeppWarning, match="misses its Doppler"):
        outcome = only(fly(unsteady))
    assert outcome.held and outcome.place.ellipse95.semi_major_m > 5000


@pytest.mark.parametrize(("period_s", "words"), [(10, "faster"), (8.5, "slower")])
def test_a_wrong_period_is_named(scenario, observed, period_s, words):
    first_us = observed.acquisitions[0].grid.start_us
    restamped = [
        replace(bins, grid=replace(bins.grid, start_us=first_us + round(1e6 * period_s * n)))
        for n, bins in enumerate(observed.acquisitions)
    ]
    receiver = Receiver(World(scenario).orbit, orbit_sigma=OrbitSigma.isotropic(10))
    with pytest.warns(SeppWarning, match=f"{words} within acquisitions"):
        locate([Observation(restamped, receiver)], BLEIK_HEIGHT)


def test_a_short_arc_cannot_tell_the_sides_apart(scenario, observed):
    outcome = only(solve(scenario, [observation(observed.acquisitions[11:16])]))
    assert outcome.held and outcome.fix.mirror.probability > 0.2


def test_old_elements_widen_the_ellipse_but_do_not_move_the_fix(scenario, observed):
    aged = Observation(observed.acquisitions, Receiver(World(scenario).orbit))
    outcome = only(solve(scenario, [aged]))
    assert outcome.miss_m < 400 and outcome.fix.ellipse95.semi_major_m > 100e3


def test_two_acquisitions_give_a_reason_and_no_fix(observed):
    with pytest.warns(SeppWarning, match="at least 3 acquisitions"):
        assert not locate([observation(observed.acquisitions[:2])], BLEIK_HEIGHT).emitters


def test_no_bins_and_no_acquisitions_give_no_emitter(observed):
    silent = [bins.subset(np.zeros(len(bins), bool)) for bins in observed.acquisitions]
    for acquisitions in (silent, []):
        assert not locate([replace(observed, acquisitions=acquisitions)], BLEIK_HEIGHT).emitters


def test_the_search_does_not_depend_on_the_cores(observed, monkeypatch):
    fixes = []
    for threads in "1", "3":
        monkeypatch.setenv("SEPP_THREADS", threads)
        (emitter,) = locate([observed], BLEIK_HEIGHT).emitters
        fixes.append((emitter.lat_deg, emitter.lon_deg, emitter.ellipse95))
    assert fixes[0] == fixes[1]


def test_swapped_i_and_q_are_named(observed):
    with pytest.raises(InputError, match="`swap_iq`"):
        locate([observation([swap_iq(bins) for bins in observed.acquisitions])], BLEIK_HEIGHT)


def test_swapped_antennas_are_named_and_do_not_bend_the_fix(scenario, observed):
    crossed = observation([swap_antennas(bins) for bins in observed.acquisitions])
    with pytest.warns(SeppWarning, match="`swap_antennas`"):
        outcome = only(solve(scenario, [crossed]))
    assert outcome.miss_m < 250 and outcome.fix.phase_offset_deg is None


def test_a_wrong_baseline_is_named(scenario, observed):
    wrong = replace(observed, receiver=replace(observed.receiver, baseline_m=0.3))
    with pytest.warns(SeppWarning, match="`baseline`"):
        assert only(solve(scenario, [wrong])).miss_m < 250


@pytest.mark.parametrize(
    ("settings", "count"),
    [
        (SearchSettings(region=Region(69, 16, 200e3)), 1),
        (SearchSettings(region=Region(60, 16, 200e3)), 0),
        (SearchSettings(region=Region(-60, 16, 200e3)), 0),
        (SearchSettings(carrier_hz=L5_HZ), 1),
        (SearchSettings(carrier_hz=L5_HZ - 60e3), 0),
    ],
)
def test_a_region_or_a_carrier_narrows_the_search(observed, settings, count):
    assert len(locate([observed], BLEIK_HEIGHT, settings).emitters) == count


def test_a_carrier_outside_the_band_is_refused(observed):
    with pytest.raises(InputError, match="outside the recorded band"):
        locate([observed], BLEIK_HEIGHT, SearchSettings(carrier_hz=1575.42e6))
