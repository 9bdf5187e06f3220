"""Several satellites: their orbits, their clocks, and the one signal that they all hear."""

import json

import numpy as np
import pytest

from benchmarks.skies import formation_bins
from qdg.errors import InputError
from qdg.geodesy import unit
from qdg.io.iq.recording import open_recording
from qdg.orbits.propagated import PropagatedOrbit
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World, formation
from tests.sim.listening import BLEIK_M, EARLY_US, L5_HZ, OTHER_TLE, PEAK_US, ideal_world, likeness

LIGHT_M_S = 299792458
RATE_HZ = 625e3


def pair(companion=None, **tables):
    return formation(
        ideal_world(companions=[{"behind_s": 13} | (companion or {})], **tables).scenario
    )


def delay_s(world, times_s):
    knots_s = np.arange(-2.0, 4.0)
    ranges_m = np.linalg.norm(world.orbit.states(PEAK_US / 1e6 + knots_s)[0] - BLEIK_M, axis=1)
    return np.polyval(np.polyfit(knots_s, ranges_m, 4), times_s) / LIGHT_M_S


def as_sent(world, ahead_s=0.0):
    """The samples with the path undone: the middle half of the band, on a grid of sending times."""
    samples = world.capture(PEAK_US, 0.05, sample_rate_hz=RATE_HZ, gain_db=20).as_complex()[:, 0]
    times_s = np.arange(len(samples)) / RATE_HZ - ahead_s
    spectrum = np.fft.fft(samples * np.exp(2j * np.pi * L5_HZ * delay_s(world, times_s)))
    quarter = len(samples) // 4
    fine = np.fft.ifft(np.r_[spectrum[:quarter], np.zeros(15 * len(samples)), spectrum[-quarter:]])
    fine_s = np.arange(len(fine)) * 0.05 / len(fine) - ahead_s
    return np.interp(np.arange(0.002, 0.04, 1 / RATE_HZ), fine_s - delay_s(world, fine_s), fine)


@pytest.mark.parametrize(
    "emitter",
    [
        {"waveform": "noise", "bandwidth_hz": 20e3},
        {"waveform": "noise", "bandwidth_hz": 3e6, "carrier_hz": L5_HZ + 1e6},
        {"waveform": "bpsk", "chip_rate_hz": 3e6, "data_rate": 1000},
        {"waveform": "qpsk", "chip_rate_hz": 123_456, "code_length": 511},
        {"waveform": "cheap-chirp", "bandwidth_hz": 35e6, "carrier_hz": L5_HZ - 9e6},
        {"waveform": "drifting-chirp", "sweep_wander": 0.01, "wander_time_s": 0.5},
        {"waveform": "chirp", "sweep_s": 8e-3, "bandwidth_hz": 200e3},
        {"waveform": "drifting-cw", "carrier_wander_hz": 50e3, "wander_time_s": 0.5},
        {"waveform": "hopping", "bandwidth_hz": 200e3, "dwell_s": 1e-3},
        {"waveform": "dme", "cn0_dbhz": 105},
        {"power": {"on_s": 2e-3, "off_s": 1e-3}},
    ],
    ids=lambda emitter: emitter.get("waveform", "duty-cycle"),
)
def test_both_satellites_hear_one_signal_with_its_true_delay(emitter):
    first, second = pair({"behind_s": 40}, emitter={"cn0_dbhz": 118} | emitter)
    assert delay_s(second, 0) - delay_s(first, 0) > 1e-4
    assert likeness(as_sent(first), as_sent(second)) > 0.998


def test_a_clock_that_is_ahead_takes_its_samples_early():
    noise = {"waveform": "noise", "cn0_dbhz": 115}
    first, second = pair({"clock": {"offset_s": "7.3 us"}}, emitter=noise)
    assert second.clock_ahead_s(PEAK_US) == pytest.approx(7.3e-6)
    assert likeness(as_sent(first), as_sent(second, 7.3e-6)) > 0.998
    assert likeness(as_sent(first), as_sent(second)) < 0.2


def test_each_term_of_a_clocks_error_has_its_size_and_jitter_is_stated():
    def errors_s(clock, seeds, starts_us):
        worlds = [pair(clock=clock, seed=seed)[1] for seed in seeds]
        return np.array([[world.clock_ahead_s(t) for t in starts_us] for world in worlds])

    constant = errors_s({"random_offset_s": 1e-7}, range(30), [EARLY_US, PEAK_US])
    assert np.array_equal(*constant.T) and constant.std() == pytest.approx(1e-7, rel=0.35)
    starts_us = range(EARLY_US, EARLY_US + 3000 * 10**6, 10**7)
    (slow,), (fast,) = (errors_s({key: 1e-6}, [1], starts_us) for key in ("wander_s", "jitter_s"))
    assert [slow.std(), fast.std()] == pytest.approx([1e-6, 1e-6], rel=0.35)
    assert np.diff(slow).std() < 2e-7 < 1e-6 < np.diff(fast).std()
    first, second = pair({"clock": {"jitter_s": 2e-3}})
    assert [each.capture(PEAK_US, 0.01).timing_sigma_s for each in (first, second)] == [0, 2e-3]


@pytest.mark.parametrize("across_m", [0, 50e3, -50e3])
def test_a_companion_flies_freely_behind_and_beside_the_first(across_m):
    first, second = pair(
        {"across_m": across_m},
        navigation=dict.fromkeys(["east_m", "north_m", "up_m", "velocity_m_s", "clock_s"], 0),
    )
    middle_s = np.array([first.scenario.plan.middle_s])
    ((position_m,), (velocity_m_s,)), ((other_m,), _) = (
        each.orbit.states(middle_s) for each in (first, second)
    )
    ahead = unit(velocity_m_s + np.cross([0, 0, 7.292115e-5], position_m))
    assert (other_m - position_m) @ ahead == pytest.approx(-13 * 7600, rel=0.01)
    assert (other_m - position_m) @ unit(np.cross(position_m, ahead)) == pytest.approx(
        across_m, abs=50
    )
    later_s = np.array([PEAK_US / 1e6 + 60])
    coasted_m = PropagatedOrbit([second.fix(PEAK_US)]).states(later_s)[0]
    assert np.linalg.norm(coasted_m - second.orbit.states(later_s)[0]) < 3


def test_a_companion_has_its_own_errors_and_leaves_the_first_satellite_as_it_was():
    alone = load_scenario("bleik-narrow").changed({"emitters.0.cn0_dbhz": 40})
    first, second = formation(alone.changed({"companions": [{"across_m": 300e3}]}))
    samples = [each.capture(PEAK_US, 0.05).as_complex() for each in (World(alone), first, second)]
    assert np.array_equal(samples[0], samples[1]) and likeness(samples[1], samples[2]) < 0.05
    errors_m = [
        each.fix(PEAK_US).position_ecef_m - each.orbit.states(np.array([PEAK_US / 1e6]))[0][0]
        for each in (first, second)
    ]
    assert np.linalg.norm(errors_m[0] - errors_m[1]) > 1
    assert first.truth()[0].eirp_w == second.truth()[0].eirp_w
    assert abs(second.truth()[0].cn0_dbhz - 40) > 1


def test_a_companions_table_is_laid_over_the_first_satellites():
    _, second = formation(
        load_scenario("pair").changed({"companions.trailer.clock.offset_s": 1e-6})
    )
    assert (second.own.clock.offset_s, second.own.clock.random_offset_s) == (1e-6, 1e-7)
    assert (second.own.oscillator.offset_hz, second.own.oscillator.wander_hz) == (-3470, 8)


def test_eight_satellites_are_named_and_served():
    companions = [{"behind_s": 5 * n} for n in range(1, 7)]
    companions.append({"name": "Andøya Orbit", "satellite": {"tle": OTHER_TLE}})
    short = {"plan.count": 1, "plan.duration_s": 0.25}
    bins = formation_bins(ideal_world(companions=companions, **short).scenario)
    assert list(bins) == ["pretty", *(f"sat{n}" for n in range(2, 8)), "andøya-orbit"]
    assert len({each[0].navigation.position_ecef_m for each in bins.values()}) == 8


def test_the_pair_keeps_its_distance_at_any_date():
    first, second = formation(load_scenario("pair").changed({"rehearsal_start": "2031-02-03"}))
    times_s = first.scenario.plan.middle_s + np.array([0, 5 * 86_400.0])
    apart_m = np.linalg.norm(
        first.orbit.states(times_s)[0] - second.orbit.states(times_s)[0], axis=1
    )
    assert apart_m == pytest.approx(99e3, rel=0.02)


@pytest.mark.parametrize(
    ("companions", "words"),
    [
        ([{"name": "twin"}], "companions.0: say where it flies"),
        ([{"behind_s": 1}] * 8, "the limit is 7"),
        ([{"behind_s": 1, "name": "Pretty"}], "'pretty' is taken"),
        ([{"behind_s": 1, "clock": {"ofset_s": 1}}], "clock.ofset_s: unknown key; did you mean"),
    ],
)
def test_a_bad_formation_is_refused(companions, words):
    with pytest.raises(InputError, match=words):
        ideal_world(companions=companions)


def test_each_satellite_gets_a_recording_and_none_outlives_its_simulation(run_sepp, tmp_path):
    short = "--set", "plan.count=2", "--set", "plan.duration_s=0.01", "--out", tmp_path
    assert "pretty, trailer" in run_sepp("simulate", "pair", *short).out
    truth = json.loads((tmp_path / "truth.json").read_text())
    assert [each["name"] for each in truth["satellites"]] == ["pretty", "trailer"]
    for name in ("pretty", "trailer"):
        assert len(open_recording(tmp_path / name).captures) == 2
        assert (tmp_path / name / "navigation.csv").exists()
    assert run_sepp("simulate", "bleik", *short, "--force").code == 0
    assert not any(path.is_dir() for path in tmp_path.iterdir())
