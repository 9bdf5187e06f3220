"""Codes, slow and cheap sweeps, beacons, changing power and the Earth's noise."""

import numpy as np
import pytest
from scipy import signal

from qdg.errors import InputError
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
    doppler_hz,
    ideal_world,
    likeness,
    mean_frequency_hz,
    noise_density,
    phase_difference,
)

BPSK = {"waveform": "bpsk", "chip_rate_hz": 200e3}


def heard(emitter, duration_s, start_us=EARLY_US, rate_hz=RATE_HZ, cn0_dbhz=110):
    """One channel with hardly any noise, and each sample's time of sending from the start."""
    world = ideal_world(emitter=emitter | {"cn0_dbhz": cn0_dbhz})
    samples = world.capture(start_us, duration_s, sample_rate_hz=rate_hz, gain_db=25).as_complex()
    return samples[:, 0].astype(complex), sent_s(world, start_us, len(samples), rate_hz)


def sent_s(world, start_us, count, rate_hz):
    knots_s = np.arange(-2.0, 4.0)
    ranges_m = np.linalg.norm(world.orbit.states(start_us / 1e6 + knots_s)[0] - BLEIK_M, axis=1)
    times_s = np.arange(count) / rate_hz
    return times_s - np.polyval(np.polyfit(knots_s, ranges_m, 4), times_s) / 299792458


def carrier(sent, rate_hz, offset_hz=0):
    return np.exp(
        2j * np.pi * ((L5_HZ + offset_hz) * sent - L5_HZ * np.arange(len(sent)) / rate_hz)
    )


def chips_of(emitter, duration_s, start_us=EARLY_US):
    """The middle of each chip, at five samples a chip, and the number of the first."""
    samples, sent = heard(BPSK | emitter, duration_s, start_us, 1e6)
    numbers = np.arange(np.ceil(sent[0] * 200e3), np.floor(sent[-1] * 200e3))
    values = np.interp(numbers + 0.5, sent * 200e3, samples / carrier(sent, 1e6))
    return values / values[0], int(numbers[0])


@pytest.mark.parametrize("code_length", [None, 31, 1023])
@pytest.mark.parametrize(("waveform", "phases"), [("bpsk", 2), ("qpsk", 4)])
@pytest.mark.parametrize(("rate_hz", "offset_hz"), [(100e3, 0), (RATE_HZ, 110e3), (700e3, -30e3)])
def test_a_code_equals_square_chips_filtered_by_brute_force(
    waveform, phases, code_length, rate_hz, offset_hz
):
    emitter = {"waveform": waveform, "code_length": code_length}
    values, first = chips_of(emitter, 0.04, EARLY_US - 2000)
    chips = np.exp(2j * np.pi * np.round(np.angle(values) * phases / (2 * np.pi)) / phases)
    assert likeness(chips, values) > 0.98
    assert len(set(np.round(chips, 3))) == phases
    ours, _ = heard(BPSK | emitter | {"carrier_hz": L5_HZ + offset_hz}, 0.032, rate_hz=rate_hz)
    sent = sent_s(ideal_world(), EARLY_US, 64 * len(ours), 64 * rate_hz)
    square = chips[np.floor(sent * 200e3).astype(int) + 400 - first]
    spectrum = np.fft.fft(square * carrier(sent, 64 * rate_hz, offset_hz))
    # The filter of the manual: flat, and closing over the outer 1% at each edge.
    inside = np.clip((0.5 - np.abs(np.fft.fftfreq(len(sent), 1 / 64))) / 0.01, 0, 1)
    expected = np.fft.ifft(spectrum * np.sin(np.pi / 2 * inside) ** 2)[::64]
    assert likeness(expected[200:-200], ours[200:-200]) > 0.998


def test_a_code_repeats_at_its_length_and_data_inverts_whole_bits():
    def repeats(emitter, lag):
        values = np.sign(chips_of(emitter, 0.1)[0].real)
        return values[lag:] * values[:-lag]

    assert abs(repeats({}, 1000).mean()) < 0.03
    assert repeats({"code_length": 1000}, 1000).min() == 1
    flips = np.flatnonzero(np.diff(repeats({"code_length": 100, "data_rate": 500}, 400)))
    assert len(flips) > 10 and set(np.diff(flips) % 400) == {0}


def test_a_code_wider_than_the_band_leaves_only_its_share():
    emitter = {"waveform": "bpsk", "chip_rate_hz": "10.23 Mchip/s", "cn0_dbhz": 85}
    acquisition = ideal_world(emitter=emitter).capture(PEAK_US, 0.02, sample_rate_hz=5e6)
    share = np.mean(np.sinc(np.linspace(-0.5, 0.5) * 4.94 / 10.23) ** 2) * 4.94 / 10.23
    cn0_hz = np.mean(np.abs(acquisition.as_complex()) ** 2) / noise_density() - 5e6
    assert decibels(cn0_hz) == pytest.approx(85 + decibels(share), abs=0.1)


@pytest.mark.parametrize("shape", ["sawtooth", "triangle"])
@pytest.mark.parametrize(
    ("sweep_s", "bandwidth_hz"), [(5e-6, 4e6), (1e-3, 60e3), (8e-3, 300e3), (0.1, 20e3)]
)
def test_a_sweep_equals_one_made_by_brute_force(shape, sweep_s, bandwidth_hz):
    emitter = {"waveform": "chirp", "sweep_shape": shape}
    emitter |= {"sweep_s": sweep_s, "bandwidth_hz": bandwidth_hz}
    rate_hz = 1.5e6 if sweep_s < 1e-3 else RATE_HZ
    ours, _ = heard(emitter, max(4e-3, 3 * sweep_s), rate_hz=rate_hz)
    sent = sent_s(ideal_world(), EARLY_US, 32 * len(ours), 32 * rate_hz)
    within = sent / sweep_s % 1
    if shape == "sawtooth":
        cycles = within * (within - 1) / 2
    else:
        cycles = np.where(within < 0.5, within * (within - 0.5), (within - 0.5) * (1 - within))
    swept = np.exp(2j * np.pi * cycles * bandwidth_hz * sweep_s)
    expected = signal.resample(swept * carrier(sent, 32 * rate_hz), len(ours))
    assert likeness(expected[50:-50], ours[50:-50]) > 0.985


def test_a_cheap_chirp_is_a_chirp_whose_every_sweep_has_its_own_phase():
    sweep = {"bandwidth_hz": 35e6, "sweep_s": 20e-6, "carrier_hz": L5_HZ + 4e6}
    steady = {"waveform": "cheap-chirp", "carrier_wander_hz": 0, "sweep_wander": 0}
    kept, sent = heard(sweep | {"waveform": "chirp"}, 0.01, rate_hz=5e6)
    lost, _ = heard(sweep | steady, 0.01, rate_hz=5e6)
    assert np.linalg.norm(lost) == pytest.approx(np.linalg.norm(kept), rel=0.01)
    sweeps = (sent // 20e-6 - sent[0] // 20e-6).astype(int)
    products = lost * kept.conj()
    each = (np.bincount(sweeps, products.real) + 1j * np.bincount(sweeps, products.imag))[1:-1]
    assert np.abs(each).mean() > 0.97 * np.linalg.norm(kept) ** 2 / 500
    assert abs(np.vdot(each[1:], each[:-1])) < 0.15 * np.linalg.norm(each) ** 2


def test_a_drifting_carrier_crosses_the_band_and_is_not_aliased():
    emitter = {"waveform": "drifting-cw", "carrier_wander_hz": 0, "drift_hz_s": 1e6}
    world = ideal_world(emitter=emitter | {"cn0_dbhz": 90})
    middle_us = world.scenario.plan.middle_us
    found_hz = mean_frequency_hz(world.capture(middle_us + 30_000, 0.002))
    assert found_hz == pytest.approx(doppler_hz(world, middle_us / 1e6) + 28.75e3, abs=100)
    levels = np.abs(world.capture(middle_us - 250_000, 0.5).as_complex()[:, 0])
    assert np.sum(levels > levels.max() / 2) / RATE_HZ == pytest.approx(0.99 * 0.15625, rel=0.005)
    assert [each.cause for each in world.unheard([EARLY_US], 1.0)] == ["band"]


@pytest.mark.parametrize("keeps_phase", [False, True])
def test_a_beacon_sends_gaussian_pairs(keeps_phase):
    emitter = {"waveform": "dme", "keeps_phase": keeps_phase, "carrier_hz": L5_HZ + 550e3}
    samples, sent = heard(emitter, 0.2, rate_hz=5e6, cn0_dbhz=95)
    levels = np.abs(samples)
    peaks, _ = signal.find_peaks(levels, prominence=levels.max() / 4)
    assert len(peaks) / 2 / 0.2 == pytest.approx(2700, rel=0.15)
    assert np.median(signal.peak_widths(levels, peaks)[0]) / 5 == pytest.approx(3.5, abs=0.1)
    assert np.mean(np.abs(np.diff(peaks) - 60) <= 1) == pytest.approx(0.5, abs=0.07)
    phasors = (samples / carrier(sent, 5e6, 550e3))[peaks] / levels[peaks]
    assert abs(phasors.mean()) == pytest.approx(int(keeps_phase), abs=0.08)


def test_a_beacons_power_is_that_of_its_peaks_and_its_cn0_is_the_mean():
    beacon = ideal_world(emitter={"waveform": "dme", "eirp_w": 1000})
    mean_dbhz = beacon.truth()[0].cn0_dbhz
    assert mean_dbhz == pytest.approx(ideal_world().truth()[0].cn0_dbhz + 13.0 - 18.5, abs=0.1)
    acquisition = beacon.capture(PEAK_US, 0.5, sample_rate_hz=1e6)
    cn0_hz = np.mean(np.abs(acquisition.as_complex()) ** 2) / noise_density() - 1e6
    assert decibels(cn0_hz) == pytest.approx(mean_dbhz, abs=0.3)
    tone = ideal_world().capture(PEAK_US, 0.5)
    assert abs(np.angle(phase_difference(acquisition) / phase_difference(tone), deg=True)) < 1


@pytest.mark.parametrize("waveform", ["cw", "cheap-chirp"])
@pytest.mark.parametrize(
    ("power", "expected_db"),
    [
        ({"steps_db": [0, "-6 dB", -3], "step_s": 0.1}, [0, -6, -3, 0, -6, -3]),
        ({"ramp_db": 4, "step_s": 0.1}, [-4, -2, 0, -2, -4, -2]),
        ({"on_s": 0.2, "off_s": 0.1, "lead_s": 0.1}, [0, None, 0, 0, None, 0]),
    ],
)
def test_power_follows_its_pattern_from_the_plans_start_as_sent(waveform, power, expected_db):
    steady, sent = heard({"waveform": waveform}, 0.6, rate_hz=80e3, cn0_dbhz=120)
    changing, _ = heard({"waveform": waveform, "power": power}, 0.6, rate_hz=80e3, cn0_dbhz=120)
    for step, level_db in enumerate(expected_db):
        inside = np.abs(sent / 0.1 - step - 0.5) < 0.495
        ratio = np.linalg.norm(changing[inside]) / np.linalg.norm(steady[inside])
        assert ratio == pytest.approx(0 if level_db is None else 10 ** (level_db / 20), abs=0.015)


def test_an_emitter_that_rests_through_every_acquisition_is_told_as_off():
    world = ideal_world(emitter={"power": {"on_s": 2, "off_s": 7, "lead_s": 5}})
    assert [each.cause for each in world.unheard(world.planned_starts_us(), 1.0)] == ["off"]
    assert not world.unheard(world.planned_starts_us(), 5.0)


def test_the_earth_makes_the_noise_coherent_and_no_stronger():
    world = ideal_world(emitters=[], earth={"coherence": 0.25, "phase_deg": 70})
    found = []
    for start_us in world.planned_starts_us()[::3]:
        acquisition = world.capture(start_us, 0.5)
        power = band_power(acquisition, 0, 2 * RATE_HZ, channel=1)
        assert power == pytest.approx(noise_density() * RATE_HZ, rel=0.02)
        found.append(phase_difference(acquisition) / len(acquisition.samples) / power)
    assert np.mean(found) == pytest.approx(0.25 * np.exp(1j * np.radians(70)), abs=0.025)
    assert 0.005 < np.std(found) < 0.025


@pytest.mark.parametrize(
    "emitter",
    [
        BPSK | {"data_rate": 50, "code_length": 100_000},
        {"waveform": "noise", "bandwidth_hz": 50e3},
        {"waveform": "noise", "bandwidth_hz": 50e6, "carrier_hz": L5_HZ + 20e6},
        {"waveform": "cheap-chirp"},
        {"waveform": "dme"},
    ],
)
def test_captures_that_overlap_hold_the_same_signal(emitter):
    first, _ = heard(emitter, 0.2, cn0_dbhz=115)
    second, _ = heard(emitter, 0.1, EARLY_US + 70_400, cn0_dbhz=115)
    shared = first[11_000 : 11_000 + len(second)]
    assert np.linalg.norm(shared - second) < 0.06 * np.linalg.norm(second)


def test_the_built_in_skies():
    kinds = [each.waveform for each in load_scenario("jammertest").emitters]
    assert kinds == ["bpsk", "chirp", "cw", "cheap-chirp"]
    europe = World(load_scenario("europe"))
    assert [each.waveform for each in europe.truth()] == ["cw"] + 30 * ["dme"]
    assert not europe.unheard(europe.planned_starts_us(), 1.0)


@pytest.mark.parametrize(
    ("emitter", "words"),
    [
        ({"chip_rate_hz": 1e6}, "needs the waveform bpsk or qpsk"),
        (BPSK | {"data_rate": 1e6}, "at least one chip"),
        ({"waveform": "cheap-chirp", "sweep_s": 1e-3}, "at most 200 µs"),
        ({"power": {"on_s": 1}}, "both on_s and off_s"),
        ({"power": {"step_s": 1}}, "say how the power changes"),
        ({"power": {"ramp_db": 3, "steps_db": [0]}}, "not both"),
    ],
)
def test_keys_that_disagree_are_refused(emitter, words):
    with pytest.raises(InputError, match=words):
        ideal_world(emitter=emitter)
