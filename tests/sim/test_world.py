import numpy as np
import pytest
from scipy import stats

from qdg.acquisition import Acquisition
from qdg.errors import InputError
from qdg.geodesy import enu_axes, to_ecef_m, to_geodetic, unit
from qdg.receiver import Receiver
from sepp_sim.randomness import Wander, generator
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World
from tests.sim.listening import (
    BLEIK_M,
    EARLY_US,
    L5_HZ,
    PEAK_US,
    RATE_HZ,
    band_power,
    decibels,
    density,
    doppler_hz,
    ideal_world,
    mean_frequency_hz,
    noise_density,
    phase_difference,
)


def power(acquisition):
    return np.mean(np.abs(acquisition.as_complex()) ** 2)


def test_an_independent_generator_gives_the_same_frequencies_and_phases(outside_data):
    world = ideal_world(oscillator={"offset_hz": 8110})
    files = sorted((outside_data / "reference-pass").iterdir())
    misses_hz = []
    for path, start_us in zip(files, world.planned_starts_us(), strict=True):
        theirs = Acquisition(start_us, 78_125, L5_HZ, np.fromfile(path, "<i2").reshape(-1, 2, 2))
        ours = world.capture(start_us, 1, sample_rate_hz=78_125)
        # Mixing with our carrier leaves their oscillator's wander, and their phase against ours.
        mixed = np.fft.fft(theirs.as_complex() * ours.as_complex().conj(), axis=0)
        top = np.argmax(np.abs(mixed[:, 0]))
        misses_hz.append(np.fft.fftfreq(78_125, 1 / 78_125)[top])
        assert abs(np.angle(mixed[top, 0] * mixed[top, 1].conj(), deg=True)) < 3
    assert 4 < np.sqrt(np.mean(np.square(misses_hz))) < 14


@pytest.mark.parametrize("start_us", [EARLY_US, PEAK_US + 123_457, PEAK_US + 100_000_000])
@pytest.mark.parametrize("rate_hz", [RATE_HZ, 5e6])
def test_doppler_and_phase_follow_the_solvers_equations(start_us, rate_hz):
    world = ideal_world(emitter={"cn0_dbhz": 88})
    acquisition = world.capture(start_us, 0.1, sample_rate_hz=rate_hz)
    middle_s = start_us / 1e6 + 0.05
    assert mean_frequency_hz(acquisition) == pytest.approx(doppler_hz(world, middle_s), abs=0.2)
    expected = Receiver(world.orbit).at(middle_s).phase_difference_rad(BLEIK_M, L5_HZ)[0]
    offset_deg = np.angle(phase_difference(acquisition) * np.exp(-1j * expected), deg=True)
    assert offset_deg == pytest.approx(148.1, abs=0.1)


def test_the_level_is_that_of_a_link_budget_made_by_hand():
    # 674 km away and 36.3° off the nadir, where a 90° beam is down by cos².
    path_loss_db = 20 * np.log10(674) + 20 * np.log10(1176.45) + 32.45
    expected = (
        17 - path_loss_db + 3 + decibels(np.cos(np.radians(36.3)) ** 2) + 228.6 - decibels(600)
    )
    world = ideal_world()
    measured = decibels(power(world.capture(PEAK_US, 0.5)) / noise_density() - RATE_HZ)
    assert measured == pytest.approx(expected, abs=0.15)
    assert world.truth()[0].cn0_dbhz == pytest.approx(measured, abs=0.05)


def test_a_stated_cn0_holds_at_closest_approach_and_falls_off_before():
    world = ideal_world(emitter={"cn0_dbhz": 60})
    early, peak = (
        decibels(power(world.capture(start_us, 0.5)) / noise_density() - RATE_HZ)
        for start_us in (EARLY_US, PEAK_US)
    )
    assert peak == pytest.approx(60, abs=0.05)
    assert 50 < early < 54


@pytest.mark.parametrize("name", ["bleik", "bleik-narrow", "crowded"])
def test_the_level_suits_twelve_bits(name):
    world = World(load_scenario(name))
    assert np.abs(world.capture(PEAK_US, 0.05).samples).max() < 1024
    assert World(world.scenario.changed({"emitters": []})).capture(PEAK_US, 0.05).samples.std() > 7


def test_noise_is_white_gaussian_and_independent():
    world = ideal_world(emitters=[])
    first, second = (world.capture(t, 1, gain_db=70).as_complex() for t in (EARLY_US, PEAK_US))
    streams = np.concatenate([first, second], axis=1).view(np.float32).T
    assert np.abs(np.corrcoef(streams) - np.eye(8)).max() < 0.012
    assert abs(stats.kurtosis(streams.ravel())) < 0.03
    bins = np.abs(np.fft.fft(first, axis=0).ravel()) ** 2
    assert stats.kstest(bins / bins.mean(), "expon").pvalue > 0.001
    assert np.mean(bins > -np.log(1e-3) * bins.mean()) == pytest.approx(1e-3, rel=0.2)


@pytest.mark.parametrize("waveform", ["cw", "drifting-chirp", "hopping", "noise"])
def test_a_capture_depends_on_the_seed_but_not_on_threads_or_history(waveform, monkeypatch):
    def samples(world, threads):
        monkeypatch.setenv("SEPP_THREADS", threads)
        return world.capture(PEAK_US, 0.15, sample_rate_hz=5e6).samples

    scenario = load_scenario("bleik").changed({"emitters.0.waveform": waveform})
    used = World(scenario)
    used.capture(EARLY_US, 0.01)
    assert np.array_equal(samples(World(scenario), "1"), samples(used, "3"))
    assert np.mean(samples(World(scenario.changed({"seed": 2})), "1") == samples(used, "1")) < 0.05


@pytest.mark.parametrize("waveform", ["cw", "chirp", "drifting-chirp", "hopping"])
def test_overlapping_captures_hear_the_same_signal(waveform):
    changes = {"emitters.0": {"waveform": waveform, "cn0_dbhz": 90}, "oscillator.drift_hz_s": 2}
    world = World(load_scenario("bleik").changed(changes))
    whole = world.capture(EARLY_US, 0.06).as_complex()[250_005:]
    part = world.capture(EARLY_US + 50_001, 0.009).as_complex()
    assert np.vdot(part, whole[: len(part)]) / np.vdot(part, part) == pytest.approx(1, abs=0.04)


def test_retuning_moves_the_carrier_and_gain_scales_it():
    world = ideal_world()
    usual = world.capture(PEAK_US, 0.1)
    retuned = world.capture(PEAK_US, 0.1, center_hz=L5_HZ + 50e3, gain_db=56)
    assert mean_frequency_hz(retuned) - mean_frequency_hz(usual) == pytest.approx(-50e3, abs=0.1)
    assert decibels(power(retuned) / power(usual)) == pytest.approx(6, abs=0.05)


@pytest.mark.parametrize(
    "emitter",
    [{"carrier_hz": L5_HZ + 80e3}, {"lat_deg": 40}, {"off": "2025-09-12T11:38:00Z"}],
    ids=["out of band", "below the horizon", "switched off"],
)
def test_an_emitter_that_cannot_be_heard_leaves_only_noise(emitter):
    heard = ideal_world(emitter=emitter).capture(PEAK_US, 0.1)
    assert np.array_equal(heard.samples, ideal_world(emitters=[]).capture(PEAK_US, 0.1).samples)


def test_switching_is_exact_to_the_sample():
    times = {"on": "2025-09-12T11:38:33.016Z", "off": "2025-09-12T11:38:33.08Z", "cn0_dbhz": 85}
    loud = np.abs(ideal_world(emitter=times).capture(PEAK_US, 0.2).as_complex()[:, 0]) > 200
    assert np.array_equal(np.flatnonzero(loud), np.arange(2500, 12_500))


def test_one_channel():
    acquisition = ideal_world(receiver={"channels": 1}).capture(PEAK_US, 0.1)
    assert acquisition.samples.shape == (15_625, 1, 2)
    expected = ideal_world().capture(PEAK_US, 0.1)
    assert mean_frequency_hz(acquisition) == pytest.approx(mean_frequency_hz(expected), abs=0.1)


@pytest.mark.parametrize(("duration_s", "rate_hz"), [(0, 1e6), (1e3, 5e6), (1, 0), (np.nan, 1e6)])
def test_an_impossible_capture_is_refused(duration_s, rate_hz):
    with pytest.raises(InputError, match="cannot simulate"):
        ideal_world().capture(PEAK_US, duration_s, sample_rate_hz=rate_hz)


def oscillator_errors_hz(world, starts_us):
    return np.array(
        [
            mean_frequency_hz(world.capture(t, 0.04)) - doppler_hz(world, t / 1e6 + 0.02)
            for t in starts_us
        ]
    )


def test_the_oscillator_has_its_offset_and_wander():
    errors_hz, rates_hz_s = [], []
    for seed in range(6):
        world = World(load_scenario("bleik-narrow").changed({"seed": seed}))
        starts_us = np.array(world.planned_starts_us())
        errors_hz.append(oscillator_errors_hz(world, starts_us))
        rates_hz_s.append((oscillator_errors_hz(world, starts_us + 500_000) - errors_hz[-1]) / 0.5)
    assert np.mean(errors_hz) == pytest.approx(8110, abs=2)
    assert np.std(errors_hz) == pytest.approx(8, rel=0.2)
    assert np.std(rates_hz_s) == pytest.approx(3, rel=0.2)


def test_drift_counts_from_the_plans_start():
    world = ideal_world(oscillator={"drift_hz_s": -1.5})
    assert oscillator_errors_hz(world, [EARLY_US, PEAK_US]) == pytest.approx([0, -175.5], abs=0.5)


def test_wander_has_the_stated_correlation():
    values = Wander(generator(1), 5.0, 2000).at(PEAK_US, [0, 2.5, 5, 20])
    expected = np.exp(-(np.array([0, 0.5, 1, 4]) ** 2) / 2)
    assert values @ values[0] / 2000 == pytest.approx(expected, abs=0.08)


def test_the_navigation_log_has_the_stated_errors():
    world = ideal_world(antennas={"pointing_error_deg": 0})
    times_us = PEAK_US + 300_000_000 * np.arange(400)
    position_m, velocity_m_s = world.orbit.states(times_us / 1e6)
    fixes = [world.fix(int(t)) for t in times_us]
    errors_m = np.array([fix.position_ecef_m for fix in fixes]) - position_m
    local_m = np.einsum("nij,nj->ni", enu_axes(*to_geodetic(position_m)[:2]), errors_m)
    assert local_m.std(axis=0) == pytest.approx([2.5, 3.4, 7.5], rel=0.15)
    errors_m_s = np.array([fix.velocity_ecef_m_s for fix in fixes]) - velocity_m_s
    assert errors_m_s.std() == pytest.approx(0.05, rel=0.1)
    turns = np.array([world.baseline_ecef(int(t)) for t in times_us]) - unit(velocity_m_s)
    assert np.degrees(np.sqrt(np.mean(np.sum(turns**2, axis=1)) / 2)) == pytest.approx(1, rel=0.15)


def test_the_array_truly_points_off_and_a_perfect_log_knows_how():
    world = ideal_world(antennas={"pointing_error_deg": 10}, navigation={"attitude_deg": 0})
    states = Receiver(world.orbit).at(PEAK_US / 1e6 + 0.05)
    measured = phase_difference(world.capture(PEAK_US, 0.1)) * np.exp(-1j * np.radians(148.1))
    lead_m = 0.105 * states.toward(BLEIK_M)[0] @ world.baseline_ecef(PEAK_US + 50_000)
    assert np.angle(measured) == pytest.approx(-2 * np.pi * lead_m / 0.254828, abs=0.005)
    assert abs(np.angle(measured) - states.phase_difference_rad(BLEIK_M, L5_HZ)[0]) > 0.05


def test_the_crowded_sky_spans_forty_decibels_and_reaches_two_thousand_kilometres():
    world = World(load_scenario("crowded"))
    truth = world.truth()
    assert len(truth) == 5
    assert np.ptp([each.cn0_dbhz for each in truth]) == pytest.approx(40, abs=1)
    satellite_m = world.orbit.states(np.array(world.planned_starts_us()) / 1e6)[0]
    ranges_m = np.linalg.norm(satellite_m - to_ecef_m(truth[4].lat_deg, truth[4].lon_deg), axis=1)
    assert ranges_m.min() == pytest.approx(2e6, rel=0.02)


def test_dc_and_spurs_keep_their_places_whatever_the_oscillator_does():
    front_end = {"dc_cn0_dbhz": 65, "spurs": [{"offset_hz": "-41 kHz", "cn0_dbhz": 60}]}
    world = ideal_world(emitters=[], front_end=front_end, oscillator={"offset_hz": 8110})
    for start_us in (EARLY_US, PEAK_US):
        lines = np.abs(np.fft.fft(world.capture(start_us, 1).as_complex()[:, 1]) / RATE_HZ) ** 2
        assert decibels(lines[[0, -41_000]] / noise_density()) == pytest.approx([65, 60], abs=0.1)


def test_the_image_lies_opposite_and_below_the_carrier():
    world = ideal_world(front_end={"image_rejection_db": 25}, emitter={"cn0_dbhz": 90})
    acquisition, carrier_hz = world.capture(EARLY_US, 0.2), doppler_hz(world, EARLY_US / 1e6)
    ratio = band_power(acquisition, carrier_hz, 2e3) / band_power(acquisition, -carrier_hz, 2e3)
    assert decibels(ratio) == pytest.approx(25, abs=0.1)


def test_the_slope_tilts_noise_and_signal_alike():
    tilted = {"front_end": {"slope_db": 10}}
    frequencies_hz, noise = density(ideal_world(emitters=[], **tilted).capture(PEAK_US, 1))
    line = np.polyfit(frequencies_hz[9:-9] / RATE_HZ, decibels(noise[9:-9] / noise_density()), 1)
    assert line == pytest.approx([10, 0], abs=0.15)
    strong = {"carrier_hz": L5_HZ + RATE_HZ / 4, "cn0_dbhz": 80}
    flat, sloped = (ideal_world(emitter=strong, **t).capture(PEAK_US, 0.1) for t in ({}, tilted))
    assert decibels(power(sloped) / power(flat)) == pytest.approx(2.5, abs=0.05)


def test_gain_steps_between_acquisitions_and_channels():
    world = ideal_world(emitters=[], front_end={"gain_step_db": 3})
    captures = [world.capture(PEAK_US + n * 10**6, 0.01) for n in range(150)]
    levels_db = decibels([np.mean(np.abs(each.as_complex()) ** 2, axis=0) for each in captures])
    assert levels_db.std(axis=0) == pytest.approx([3, 3], rel=0.2)
    assert abs(np.corrcoef(levels_db.T)[0, 1]) < 0.25


def test_too_much_gain_saturates_at_twelve_bits():
    samples = ideal_world().capture(PEAK_US, 0.05, gain_db=85).samples
    assert (samples.min(), samples.max()) == (-2048, 2047)


def test_hard_clipping_makes_a_square_waves_third_harmonic():
    strong = {"cn0_dbhz": 90, "carrier_hz": L5_HZ + 10e3}
    world = ideal_world(front_end={"clip_over_noise_db": 12}, emitter=strong)
    acquisition = world.capture(PEAK_US, 0.1)
    ratio = band_power(acquisition, -30e3, 4e3) / band_power(acquisition, 10e3, 4e3)
    assert decibels(ratio) == pytest.approx(decibels(1 / 9), abs=0.2)
