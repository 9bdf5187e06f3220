import warnings
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.skies import BLEIK_HEIGHT, L5_HZ, NARROW_HZ, bleik, observation, solve
from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.compression.code_lines import code_grid
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.compression.raising import Raiser, spectral_peaks
from qdg.errors import InputError, SeppWarning
from qdg.kept.code_lines import CodeLines
from qdg.search import locate
from qdg.swaps import swap_antennas, swap_iq
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_payload.storage.records import pack_bins, unpack_bins
from sepp_protocol.product.packets import decode_science, encode_product
from sepp_sim.world import World

RATE_HZ = COUNT = NARROW_HZ
TIME_S = np.arange(COUNT) / RATE_HZ
DOPPLER_HZ_S = -150.0


def carrier(hz, snr, rate_hz_s=DOPPLER_HZ_S, phase_rad=1.0):
    """At `hz` in the middle of the second, with that power over the noise in the whole band."""
    wave = np.exp(2j * np.pi * (hz * TIME_S + rate_hz_s / 2 * (TIME_S - 0.5) ** 2))
    return np.sqrt(snr) * np.outer(wave, [1, np.exp(-1j * phase_rad)])


def chips(order, samples_a_chip=3.3, length=COUNT):
    code = np.exp(2j * np.pi * np.random.default_rng(order).integers(order, size=length) / order)
    return code[(np.arange(COUNT) / samples_a_chip).astype(int) % length, None]


def heard(signal, **settings):
    noisy = signal + np.random.default_rng(0).normal(0, 0.5**0.5, (COUNT, 4)).view(complex)
    samples = noisy.astype(np.complex64)[..., None].view(np.float32)
    return compress(Acquisition(0, RATE_HZ, L5_HZ, samples), CompressionSettings(**settings))


def strongest(bins):
    line = max(bins.code_lines.lines, key=lambda line: line.power)
    grid = code_grid(bins.grid)
    drift_hz = DOPPLER_HZ_S * (grid.frame_time_s(line.frames) - 0.5)
    return line, np.array(line.indices) * grid.bin_hz - drift_hz


@pytest.mark.parametrize("kind", [Kind.CROSS, Kind.SINGLE])
@pytest.mark.parametrize("hz", [-61e3, -25e3, 7e3, 45e3])
@pytest.mark.parametrize("order", [2, 4])
def test_a_code_gives_its_carrier_direction_and_width_at_any_alias(order, hz, kind):
    line, carrier_hz = strongest(heard(chips(order) * carrier(hz, 3), kind=kind))
    assert line.exponent == order
    assert carrier_hz == pytest.approx(hz, abs=6)
    assert line.correlation == pytest.approx(1 - 1 / 3.3, abs=0.1)
    assert line.phase_rad == (pytest.approx(1, abs=0.1) if kind is Kind.CROSS else None)


def _sweep(width_hz, period_s):
    return np.exp(1j * np.pi * width_hz / period_s * (TIME_S % period_s - period_s / 2) ** 2)[
        :, None
    ]


def _band(width_hz):
    noise = np.fft.fft(np.random.default_rng(3).normal(0, 0.5**0.5, (COUNT, 2)).view(complex)[:, 0])
    inside = np.abs(np.fft.fftfreq(COUNT, 1 / RATE_HZ)) < width_hz / 2
    return np.fft.ifft(noise * inside)[:, None] / inside.mean() ** 0.5


NO_CODES = {
    "noise": lambda: 0,
    "a carrier": lambda: carrier(9e3, 10),
    "carriers and DC": lambda: carrier(9e3, 10) + carrier(-31e3, 1, -60) + 2,
    "a carrier too weak to keep": lambda: carrier(9e3, 30) + carrier(-31e3, 2e-3, -60),
    "a pulsed carrier": lambda: carrier(9e3, 3) * (np.abs(_band(3e3)) > 1.6),
    "a sweep": lambda: carrier(9e3, 3) * _sweep(60e3, 1e-3),
    "a sweep with teeth too weak to keep": lambda: carrier(9e3, 3) * _sweep(150e3, 3e-3),
    "narrow noise": lambda: carrier(9e3, 10) * _band(3e3),
}


@pytest.mark.parametrize("name", NO_CODES)
def test_other_signals_keep_no_code_lines(name):
    settings = {"false_alarm_rate": 1e-30} if "too weak" in name else {}
    assert heard(NO_CODES[name](), **settings).code_lines is None


def test_a_code_shows_beside_a_stronger_carrier_and_makes_no_other_line_with_it():
    bins = heard(chips(2) * carrier(20e3, 1) + carrier(-9e3, 3, -60, phase_rad=-1))
    line, carrier_hz = strongest(bins)
    assert carrier_hz == pytest.approx(20e3, abs=6) and line.phase_rad == pytest.approx(1, abs=0.15)
    assert {line.exponent for line in bins.code_lines.lines} == {2}


def test_a_code_that_repeats_is_still_a_code():
    assert strongest(heard(chips(2, length=255) * carrier(20e3, 1)))[1] == pytest.approx(
        20e3, abs=6
    )


def test_strong_pulses_do_not_hide_a_code():
    pulses = 100 * _band(RATE_HZ) * (np.arange(COUNT) % 50 == 0)[:, None]
    assert strongest(heard(chips(2) * carrier(20e3, 0.3) + pulses))[0].power > 100


@pytest.mark.parametrize("channels", [1, 2])
def test_the_kernels_agree_with_plain_numpy(channels):
    samples = np.random.default_rng(1).integers(-99, 99, (4097, channels, 2)).astype(np.int16)
    raiser = replace(Raiser.of(samples), limit=np.float32(2))
    y = samples @ [1, 1j] * raiser.gains
    first, second = y[:-1, 0], y[:-1, -1]
    quiet = np.abs(first * second) ** 2 <= 2
    square = first * second * quiet
    spectra = list(replace(raiser, samples=samples[:-1]).spectra())
    for folded, raised in zip(spectra, (square, square[1024:3072] ** 2), strict=True):
        plain = np.fft.fft(raised * np.hanning(len(raised) + 1)[:-1])
        np.testing.assert_allclose(folded.T.ravel(), plain, atol=1e-4 * plain.std())
    factors = first * second, first**2, second**2, (first * y[1:, -1] + second * y[1:, 0]) / 2
    for exponent, other in (2, quiet), (4, square):
        plain = np.dot(factors, other * np.exp(-2j * np.pi * 0.3 * np.arange(4096)))
        np.testing.assert_allclose(raiser.probe(exponent, 0.3), plain, atol=1e-3)
    spectra[0][3, 700] = 1000
    index, power = spectral_peaks(spectra[0])
    assert index[power.argmax()] == 4 * 700 + 3


def test_lines_follow_swapped_wires():
    signal = chips(4) * carrier(45e3, 3)
    bins = heard(signal)
    for ours, true in (swap_iq, 1j * signal.conj()), (swap_antennas, signal[:, ::-1]):
        (line, hz), (true_line, true_hz) = strongest(ours(bins)), strongest(heard(true))
        assert hz == pytest.approx(true_hz, abs=6)
        assert line.phase_rad == pytest.approx(true_line.phase_rad, abs=0.15)


def coded(waveform, offset_hz, chip_rate_hz=50e3, **more):
    keys = {"waveform": waveform, "chip_rate_hz": chip_rate_hz, "carrier_hz": L5_HZ + offset_hz}
    return bleik(3, eirp_w=3, **keys, **more)


@pytest.fixture(scope="module")
def bpsk():
    scenario = coded("bpsk", 25e3)
    return scenario, simulated_bins(World(scenario))


@pytest.fixture
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", SeppWarning)
        yield


def only_fix(scenario, acquisitions, budget_bytes=3000):
    (outcome,), extras = solve(scenario, [observation(through_packets(acquisitions, budget_bytes))])
    assert not extras and outcome.miss_m < 1000 and outcome.fix.method == "doppler"
    offset_hz = scenario.oscillator.offset_hz
    assert outcome.fix.carrier_hz == pytest.approx(outcome.truth.carrier_hz + offset_hz, abs=60)
    return outcome.fix


@pytest.mark.parametrize("budget_bytes", [600, 3000, None])
def test_bpsk_is_one_emitter_though_doppler_carries_it_from_alias_to_alias(
    bpsk, budget_bytes, no_warnings
):
    fix = only_fix(*bpsk, budget_bytes)
    assert fix.waveform == "bpsk" and fix.bandwidth_hz == pytest.approx(60e3, rel=0.3)
    assert fix.phase_offset_deg == pytest.approx(148.1, abs=6)


@pytest.mark.parametrize(
    ("waveform", "more"), [("qpsk", {"chip_rate_hz": 30e3}), ("bpsk", {"code_length": 127})]
)
def test_qpsk_and_a_code_that_is_a_comb_are_one_emitter_each(waveform, more, no_warnings):
    scenario = coded(waveform, -30e3, **more)
    assert only_fix(scenario, simulated_bins(World(scenario))).waveform == waveform


def test_an_alias_that_the_looks_cannot_tell_draws_a_warning(bpsk):
    def flat(bins):
        return CodeLines(tuple(replace(line, correlation=0.0) for line in bins.code_lines.lines))

    unsure = [replace(b, code_lines=b.code_lines and flat(b)) for b in bpsk[1]]
    with pytest.warns(SeppWarning, match="only to a multiple of 0.078125 MHz"):
        locate([observation(through_packets(unsure, 1000))], BLEIK_HEIGHT)


def test_a_code_with_i_and_q_swapped_names_the_remedy(bpsk):
    swapped = through_packets([swap_iq(bins) for bins in bpsk[1]], 3000)
    with pytest.raises(InputError, match="swap_iq"):
        locate([observation(swapped)], BLEIK_HEIGHT)


def test_a_code_that_one_antenna_heard_too_briefly_is_no_all_clear():
    bins = heard(chips(2) * carrier(45e3, 1), kind=Kind.SINGLE)
    world = World(bleik(1))
    start_us = world.planned_starts_us()[0]
    brief = replace(
        bins, grid=replace(bins.grid, start_us=start_us), navigation=world.fix(start_us)
    )
    with pytest.warns(SeppWarning, match="it is a code"):
        signals = locate([observation([brief])], BLEIK_HEIGHT).unplaced
    assert any(abs(signal.low_hz - L5_HZ - 45e3) < 100 for signal in signals)


def test_lines_come_back_from_storage_and_from_packets(bpsk):
    for sent, got in zip(bpsk[1], through_packets(bpsk[1], None), strict=True):
        assert unpack_bins(pack_bins(sent)).code_lines.lines == sent.code_lines.lines
        lines = sorted(sent.code_lines.lines, key=lambda e: (e.exponent, e.frames, e.indices))
        for before, after in zip(lines, got.code_lines.lines, strict=True):
            assert (after.frames, after.indices) == (before.frames, before.indices)
            assert after.power == pytest.approx(before.power, rel=0.06)
            assert after.correlation == pytest.approx(before.correlation, abs=0.005)
            assert abs(np.angle(np.exp(1j * (after.phase_rad - before.phase_rad)))) < 0.013


def test_damaged_lines_are_refused_or_lie_within_their_grid(bpsk):
    (packet,) = encode_product(bpsk[1][:4], product_id=1, budget_bytes=200)
    refused = 0
    for bit in range(8 * 11, 8 * len(packet)):
        try:
            part = decode_science((int.from_bytes(packet) ^ 1 << bit - 88).to_bytes(len(packet)))
        except InputError:
            refused += 1
            continue
        for bins in part.acquisitions:
            grid = code_grid(bins.grid)
            for line in bins.code_lines.lines if bins.code_lines else ():
                assert line.frames[-1] < grid.frame_count
                assert all(-grid.hop <= index < grid.hop for index in line.indices)
    assert refused > 100
