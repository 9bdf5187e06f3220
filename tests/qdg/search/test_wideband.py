"""Signals that only the averaged cross-spectrum shows: placed, told apart, or owned up to."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import skies
from benchmarks.skies import L5_HZ, bleik
from benchmarks.spectra import BLEIK, Jammer, drawn
from qdg.geodesy import displaced, east_north_m
from qdg.kept.dme import DmeChannels
from qdg.problem import SearchSettings
from qdg.search import locate
from qdg.swaps import swap_antennas
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_sim.world import World

LOOKS = np.arange(27)
BEACONS = [
    Jammer(55 - n, 75e3, (n % 5 - 2.45) * 1e6, (n * 130 - 900, n * 377 % 1500 - 700), gaussian=True)
    for n in range(15)
]


def search(acquisitions, budget_bytes=10_000, **settings):
    """The solution, and its warnings as one text."""
    product = skies.observation(through_packets(acquisitions, budget_bytes))
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        solution = locate([product], skies.BLEIK_HEIGHT, SearchSettings(**settings))
    return solution, "\n".join(str(each.message) for each in warned)


def nearest(solution, lat_lon_deg=BLEIK):
    """The miss in km of the nearest fix or mirror, whether it holds the truth, and its ellipse."""
    places = [place for each in solution.emitters for place in (each, each.mirror) if place]
    misses_m = [east_north_m(each.lat_deg, each.lon_deg, *lat_lon_deg) for each in places]
    best = np.argmin(np.linalg.norm(misses_m, axis=1))
    ellipse = places[best].ellipse95
    return np.linalg.norm(misses_m[best]) / 1e3, ellipse.holds(misses_m[best]), ellipse


def test_noise_10_db_under_the_floor_is_placed_with_its_band_and_level():
    solution, warned = search(drawn(1, Jammer(50, 1e6, 3e5), earth=0.25, gain_db=2))
    (found,), (miss_km, held, _) = solution.emitters, nearest(solution)
    assert (found.waveform, found.method, warned) == ("noise", "phase", "")
    assert held and miss_km < 30
    assert found.carrier_hz == pytest.approx(L5_HZ + 3e5, abs=50e3)
    assert found.bandwidth_hz == pytest.approx(1e6, rel=0.1)
    assert found.snr_db == pytest.approx(-10, abs=1)


def test_the_earth_widens_the_ellipse_of_a_jammer_that_fills_the_band():
    alone, warm = (nearest(search(drawn(1, Jammer(62, 6e6), earth=e))[0]) for e in (0, 0.25))
    assert alone[1] and warm[1] and warm[0] < 100
    assert warm[2].area_m2 > 2 * alone[2].area_m2


def test_a_pulse_train_is_a_chirp_and_a_good_attitude_places_it_within_kilometres():
    heard = drawn(1, Jammer(68, 35e6))
    depths = [abs(bins.cross_spectrum.coherence[0, 30]) for bins in heard]
    solution, warned = search(with_pulses(heard, depths), attitude_sigma_deg=0.05)
    miss_km, held, ellipse = nearest(solution)
    assert [each.waveform for each in solution.emitters] == ["drifting_chirp"] and not warned
    assert held and miss_km < 4 and ellipse.semi_major_m < 10e3


@pytest.mark.parametrize(
    ("jammer", "faults"),
    [
        (Jammer(62, 2e6, levels=LOOKS % 20 < 12), {}),
        (Jammer(62, 2e6, levels=10 ** (LOOKS % 10 / -5)), {"scatter_deg": 7}),
    ],
    ids=["on and off", "ramps and rough antennas"],
)
def test_an_unsteady_signal_stays_one_emitter(jammer, faults):
    solution, warned = search(drawn(2, jammer, earth=0.2, **faults))
    assert len(solution.emitters) == 1 and nearest(solution)[1] and not warned


@pytest.mark.parametrize(
    "jammers",
    [
        (Jammer(66, 2e6), Jammer(66, 2e6, 0, (100, -490))),
        (Jammer(66, 1e6, -1e6), Jammer(50, 1e6, 1e6, (100, 0))),
    ],
    ids=["in one band", "100 km apart in two"],
)
def test_two_jammers_are_two_fixes(jammers):
    solution, warned = search(drawn(1, *jammers))
    assert len(solution.emitters) == 2 and not warned
    for jammer in jammers:
        miss_km, held, _ = nearest(solution, jammer.lat_lon_deg)
        assert held and miss_km < 80


def test_two_that_cannot_be_told_apart_draw_a_warning_and_an_ellipse_around_both():
    jammers = Jammer(66, 6e6), Jammer(66, 6e6, 0, (300, -400))
    solution, warned = search(drawn(1, *jammers, earth=0.2, gain_db=1))
    assert len(solution.emitters) == 1 and "two emitters that cannot be told apart" in warned
    assert all(nearest(solution, each.lat_lon_deg)[1] for each in jammers)


def test_the_emitter_limit_holds_here_too():
    jammers = Jammer(55, 1e6, -1e6), Jammer(45, 1e6, 1e6, (600, 0))
    solution, warned = search(drawn(1, *jammers), max_emitters=1)
    assert len(solution.emitters) == 1 and "raise `max_emitters`" in warned


@pytest.mark.parametrize(
    ("earth", "gain_db", "single"), [(0.25, 0, False), (0.25, 3, False), (0.25, 3, True)]
)
def test_noise_gain_steps_and_the_earth_draw_nothing(earth, gain_db, single):
    solution, warned = search(drawn(3, earth=earth, gain_db=gain_db, single=single))
    assert not (solution.emitters or solution.unplaced or warned)


def test_what_may_be_a_turning_earth_is_neither_a_fix_nor_an_all_clear():
    solution, warned = search(drawn(1, Jammer(52, 6e6, 0, (-300, 0)), earth=0.25))
    assert not solution.emitters and "may be a change in the Earth's own noise" in warned


def with_pulses(acquisitions, depths):
    return [
        replace(bins, cross_spectrum=replace(bins.cross_spectrum, pulse_depth=np.array([depth])))
        for bins, depth in zip(acquisitions, depths, strict=True)
    ]


@pytest.mark.parametrize("single", [False, True])
@pytest.mark.parametrize(("looks", "is_heard"), [(2, False), (5, True)])
def test_pulses_that_nothing_placed_accounts_for_are_heard(single, looks, is_heard):
    depths = 0.012 * (np.abs(LOOKS - 13.2) < looks / 2)
    solution, warned = search(with_pulses(drawn(1, single=single), depths))
    assert len(solution.unplaced) == is_heard and ("regular pulses" in warned) == is_heard


def test_a_faint_chirp_under_loud_noise_is_heard_and_the_noise_keeps_its_kind():
    depths = 0.012 * (np.abs(LOOKS - 13) < 4)
    solution, warned = search(with_pulses(drawn(1, Jammer(68, 3e6), earth=0.1), depths))
    assert [each.waveform for each in solution.emitters] == ["noise"]
    assert "regular pulses" in warned


@pytest.mark.parametrize(
    ("jammer", "single", "reason"),
    [
        (Jammer(55, 1e6), True, "one antenna gives no angle of arrival"),
        (Jammer(68, 35e6), True, "the whole floor rose"),
        (Jammer(68, 6e6, levels=LOOKS // 2 == 6), True, "the whole floor rose"),
        (Jammer(55, 2e6, levels=LOOKS // 2 == 6), False, "too (brief|few looks)"),
        (Jammer(60, 1e6, drift_hz_s=1e6), False, "too (brief|few looks)"),
        (Jammer(55, 250e3, -450e3), False, "may be beacons"),
    ],
    ids=["one antenna", "floor", "burst", "two looks", "crossing", "on a DME channel"],
)
def test_what_is_heard_and_not_placed_is_never_an_all_clear(jammer, single, reason):
    product = skies.observation(through_packets(drawn(1, jammer, single=single), 10_000))
    with pytest.warns(match=f"heard and not placed.*{reason}"):
        solution = locate([product], skies.BLEIK_HEIGHT)
    (signal,) = solution.unplaced
    assert not solution.emitters and signal.low_hz < L5_HZ + jammer.offset_hz < signal.high_hz
    assert signal.high_hz - signal.low_hz < 1.5 * jammer.width_hz


@pytest.mark.parametrize(("count", "single"), [(1, False), (2, False), (1, True)])
def test_a_jammer_is_heard_in_a_pass_of_one_or_two_acquisitions(count, single):
    solution, warned = search(drawn(1, Jammer(66, 1e6), single=single)[13 : 13 + count])
    assert len(solution.unplaced) == 1 and "heard and not placed" in warned


def test_the_least_budget_still_says_that_something_was_heard():
    solution, warned = search(drawn(1, Jammer(60, 1e6)), 200)
    assert solution.emitters or "heard and not placed" in warned


def test_swapped_antennas_are_named():
    solution, warned = search([swap_antennas(each) for each in drawn(1, Jammer(60, 1e6))])
    assert not solution.emitters and solution.unplaced and "`swap_antennas`" in warned


def test_beacons_are_neither_jammers_nor_unplaced_and_hide_no_wide_jammer():
    solution, warned = search(drawn(1, *BEACONS, earth=0.2))
    assert not (solution.emitters or warned) and "left to DME beacons" in solution.decisions[0]
    solution, warned = search(drawn(1, Jammer(58, 1e6, 2e5), *BEACONS, earth=0.2))
    assert len(solution.emitters) == 1 and nearest(solution)[1] and not warned


@pytest.mark.parametrize(("level_dbhz", "is_heard"), [(52, False), (68, True)])
def test_a_blanked_channel_hides_its_remnant_but_no_loud_jammer(level_dbhz, is_heard):
    acquisitions = drawn(1, Jammer(level_dbhz, 400e3, -450e3))
    solution, _ = search([replace(each, dme=DmeChannels((-450e3,))) for each in acquisitions])
    assert bool(solution.emitters or solution.unplaced) == is_heard


def test_faint_noise_100_km_from_a_loud_carrier_is_a_second_emitter():
    lat_deg, lon_deg = map(float, displaced(*BLEIK, 100e3, 0))
    noise = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40, "cn0_dbhz": 42}
    noise |= {"waveform": "noise", "bandwidth_hz": 120e3, "carrier_hz": L5_HZ + 15e3}
    changes = {"emitters.0.carrier_hz": L5_HZ - 50e3, "emitters.1": noise, "earth.coherence": 0.1}
    outcomes, extra = skies.fly(bleik(3).changed(changes), 10_000)
    assert not extra and [each.fix.waveform for each in outcomes] == ["cw", "noise"]
    assert all(each.held for each in outcomes)


@pytest.mark.parametrize(
    ("seed", "step_km", "cn0_dbhz"), [(1, (0, 300), 44), (7, (-266, -138), 50)]
)
def test_noise_that_cannot_be_parted_from_a_code_is_heard_and_is_no_phantom(
    seed, step_km, cn0_dbhz
):
    lat_deg, lon_deg = Jammer(0, 0, 0, step_km).lat_lon_deg
    noise = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40, "cn0_dbhz": cn0_dbhz}
    noise |= {"waveform": "noise", "bandwidth_hz": 200e3}
    code = bleik(seed, waveform="bpsk", chip_rate_hz=80e3, eirp_w=None, cn0_dbhz=55)
    solution, warned = search(simulated_bins(World(code.changed({"emitters.1": noise}))))
    assert [each.waveform for each in solution.emitters] == ["bpsk"]
    assert "a second emitter seems to lie under the bpsk" in warned


def test_among_beacons_what_lies_beside_a_channels_middle_may_be_beacons_too():
    acquisitions = drawn(1, Jammer(66, 150e3, -300e3))
    assert search(acquisitions)[0].emitters
    solution, warned = search([replace(each, dme=DmeChannels((2e7,))) for each in acquisitions])
    assert not solution.emitters and "may be beacons" in warned
