import numpy as np
import pytest

from sepp_sim.oscillator import OscillatorPhase
from sepp_sim.scenario import load_scenario
from sepp_sim.sections import EmitterOscillator
from sepp_sim.world import World
from tests.sim.listening import EARLY_US, L5_HZ, PEAK_US, doppler_hz, ideal_world, mean_frequency_hz

DAY_S = 86_400
EVERYTHING = {
    "offset_hz": 1234.5,
    "wander_hz": 8,
    "preset": "crystal",
    "walk_hz": 50,
    "drift_hz_s": -4,
    "curvature_hz_s2": 0.004,
    "swing_hz": 30,
}


def phase(seed=1, nominal_hz=L5_HZ, **keys):
    return OscillatorPhase(EmitterOscillator(**keys), nominal_hz, EARLY_US, seed, "test")


def frequencies_hz(oscillator, times_s, span_s=1.0):
    before, after = (oscillator.cycles(EARLY_US, times_s + e * span_s) for e in (-0.5, 0.5))
    return (after - before) / span_s


def allan_deviation_hz(span_s, **keys):
    times_s = span_s * np.arange(41.0)
    steps = [np.diff(phase(seed, **keys).cycles(EARLY_US, times_s), 2) for seed in range(40)]
    return np.sqrt(np.mean(np.square(steps)) / 2) / span_s


@pytest.mark.parametrize("span_s", [1, 10, 100, 1000])
def test_flicker_has_a_flat_allan_deviation_and_a_walks_rises_with_the_root(span_s):
    assert allan_deviation_hz(span_s, flicker_hz=8) == pytest.approx(8, rel=0.08)
    expected_hz = 20 * np.sqrt(span_s / 100 / 3)
    assert allan_deviation_hz(span_s, walk_hz=20) == pytest.approx(expected_hz, rel=0.08)


def test_a_swing_has_its_amplitude_and_period():
    swing_hz = frequencies_hz(phase(swing_hz=30, swing_period_s=150), np.arange(600.0))
    assert np.abs(np.fft.rfft(swing_hz))[4] / 300 == pytest.approx(30, rel=1e-3)


@pytest.mark.parametrize(
    ("preset", "drift_hz_s"), [("ocxo", 0.0002), ("tcxo", 0.022), ("crystal", 0.65)]
)
def test_a_presets_drift_is_within_the_published_figure_in_95_percent_of_passes(preset, drift_hz_s):
    ends_s = np.array([0.0, 240.0])
    changes_hz = [np.diff(frequencies_hz(phase(n, preset=preset), ends_s)) for n in range(400)]
    assert np.quantile(np.abs(changes_hz), 0.95) / 240 == pytest.approx(drift_hz_s, rel=0.15)


def test_a_preset_scales_with_the_carrier_and_yields_to_a_stated_size():
    steady = {"random_drift_hz_s": 0}
    assert allan_deviation_hz(10, preset="tcxo", **steady) / L5_HZ == pytest.approx(1.5e-10, 0.08)
    at_vhf_hz = allan_deviation_hz(10, preset="crystal", nominal_hz=146e6, **steady)
    assert at_vhf_hz == pytest.approx(0.146, rel=0.08)


def test_drift_and_curvature_are_exact_in_the_pass_and_turn_back_after_it():
    oscillator, pass_s = phase(drift_hz_s=-4, curvature_hz_s2=0.004), np.arange(-800.0, 800)
    expected_hz = -4 * pass_s + 0.002 * pass_s**2
    assert frequencies_hz(oscillator, pass_s) == pytest.approx(expected_hz, abs=1e-3)
    retraced_hz = frequencies_hz(oscillator, 7 * DAY_S + 1800 - pass_s)
    assert retraced_hz == pytest.approx(expected_hz, abs=1e-3)
    across_turns_hz = frequencies_hz(oscillator, np.arange(-4000.0, 4000))
    assert np.abs(np.diff(across_turns_hz)).max() < 4 + 0.004 * 900


def test_every_process_together_stays_in_a_narrow_band_for_a_week():
    week_hz = frequencies_hz(phase(**EVERYTHING), np.linspace(0, 7 * DAY_S, 1000))
    assert 3e3 < np.abs(week_hz).max() < 15e3


def test_the_phase_is_the_same_from_any_start():
    oscillator, later_us = phase(**EVERYTHING), 6 * DAY_S * 10**6 + 123_457
    offsets_s = np.linspace(0, 2, 9)
    direct = oscillator.cycles(EARLY_US + later_us, offsets_s)
    apart = oscillator.cycles(EARLY_US, later_us / 1e6 + offsets_s) - direct
    assert apart == pytest.approx(np.round(apart[0]), abs=2e-3)


def test_an_emitters_error_and_the_receivers_add_in_the_samples():
    own = {"oscillator": {"offset_hz": 500, "drift_hz_s": 1}}
    world = ideal_world(emitter=own, oscillator={"curvature_hz_s2": 0.01})
    heard_hz = mean_frequency_hz(world.capture(PEAK_US - 50_000, 0.1))
    expected_hz = doppler_hz(world, PEAK_US / 1e6) + 500 + 117 + 0.005 * 117**2
    assert heard_hz == pytest.approx(expected_hz, abs=0.2)


def test_each_emitter_has_its_own_noise():
    twin = {"lat_deg": 69.2852899, "lon_deg": 16.0013001, "eirp_w": 50, "oscillator": "Crystal"}
    silent = twin | {"off": "2025-01-01"}
    first_hz, second_hz = (
        mean_frequency_hz(ideal_world(emitters=emitters).capture(PEAK_US, 0.1))
        for emitters in ([twin, silent], [silent, twin])
    )
    assert abs(first_hz - second_hz) > 10


def test_a_version_one_scenario_keeps_its_samples_and_its_endless_drift():
    world = World(load_scenario("bleik-narrow").changed({"oscillator.drift_hz_s": 2}))
    empty = World(world.scenario.changed({"emitters": []}))
    released = {0: [30, -22, 21, -34], 100: [84, -10, -51, -42], -5600: [22, -39, -16, -39]}
    for since_s, values in released.items():
        ours, noise = (
            each.capture(EARLY_US + since_s * 10**6, 0.01).as_complex()[1000]
            for each in (world, empty)
        )
        signal, theirs = ours - noise, np.float32(values).view(np.complex64) - noise
        # The release left out polar motion, whose 10 m turn both channels alike.
        turn = np.exp(1j * np.angle(np.vdot(signal, theirs)))
        assert np.abs(signal * turn - theirs).max() <= 2


@pytest.mark.parametrize(("version", "in_band"), [(1, False), (2, True)])
def test_the_receivers_drift_turns_back_from_version_two_on(tmp_path, version, in_band):
    path = tmp_path / "drifting.toml"
    path.write_text(f'version = {version}\nbase = "bleik-narrow"\noscillator.drift_hz_s = 1')
    world = World(load_scenario(path))
    last = world.passes_over(69.3, 16, EARLY_US, EARLY_US + 7 * DAY_S * 10**6)[-1]
    assert [each.cause for each in world.unheard([last.peak_us], 1)] == ["band"] * (not in_band)
