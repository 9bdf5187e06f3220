"""The averaged cross-spectrum, from samples to packets."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.spectra import Jammer, drawn
from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.compression.cross_spectrum import independent_values
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.compression.sub_bands import MOST_BANDS, spectrum_tables
from qdg.errors import InputError
from qdg.swaps import swap_antennas, swap_iq
from sepp.studies.direct_run import through_packets
from sepp_protocol.product.packets import decode_science, encode_product

RATE_HZ = 312_500
TIME_S = np.arange(RATE_HZ) / RATE_HZ
ARRAY = np.exp([0.7j, 0])


def noise(seed, *shape):
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (RATE_HZ, *shape, 2)) @ [1, 1j]


def bins_of(wave, settings=CompressionSettings(), scale=1.0, change=lambda samples: samples):
    samples = change(scale * (noise(0, 2) + np.outer(wave, ARRAY))).astype(np.complex64)
    parts = np.ascontiguousarray(samples).view(np.float32).reshape(-1, 2, 2)
    return compress(Acquisition(0, RATE_HZ, 1176.45e6, parts), settings)


def upper_half(wave):
    return np.fft.ifft(np.fft.fft(wave) * (np.fft.fftfreq(len(wave)) >= 0))


def test_coherence_has_the_signals_phase_and_band_and_the_stated_noise():
    bins = bins_of(upper_half(noise(1)))
    lower, upper = bins.cross_spectrum.coherence.reshape(2, -1)
    assert upper.mean() == pytest.approx(0.5 * ARRAY[0], abs=0.01)
    values = independent_values(bins.grid)[0] / (2 * len(lower))
    assert np.mean(np.abs(lower) ** 2) * values == pytest.approx(1, rel=0.5)
    power = bins.cross_spectrum.log_power.reshape(2, -1).mean(axis=1)
    assert np.exp(power[1] - power[0]) == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("level_dbhz", [27, 80])
def test_a_line_leaves_no_trace(level_dbhz):
    line = np.exp(2j * np.pi * (31e3 * TIME_S - 150 * TIME_S**2))
    with_line = bins_of(line * (10 ** (level_dbhz / 10) / RATE_HZ) ** 0.5).cross_spectrum
    assert np.abs(with_line.coherence - bins_of(0 * line).cross_spectrum.coherence).max() < 0.02
    assert with_line.share.min() < 1


def test_powers_keep_their_scale_from_one_acquisition_to_the_next():
    quiet, loud = (bins_of(0 * TIME_S, scale=each).cross_spectrum for each in (1e-3, 1e4))
    assert loud.log_power - quiet.log_power == pytest.approx(2 * np.log(1e7), abs=1e-3)


def pulses(power):
    return noise(1) * (np.arange(RATE_HZ) % 45 < 6) * (power * 45 / 6) ** 0.5


def carriers(*offsets_hz, amplitude=0.3):
    return sum(amplitude * np.exp(2j * np.pi * hz * TIME_S) for hz in offsets_hz)


def depth(wave, **options):
    return bins_of(wave, **options).cross_spectrum.pulse_depth[0]


@pytest.mark.parametrize("others", [0, carriers(-2e4, 1e3, 2.2e4)], ids=["alone", "carriers"])
def test_a_train_of_pulses_has_its_share_of_the_power_as_its_depth(others):
    assert depth(pulses(0.25) + others) == pytest.approx(0.25 / 1.25, rel=0.15)


@pytest.mark.parametrize(
    "wave",
    [
        noise(1),
        carriers(-2e4, 0, 2e4),
        noise(1) * (1 + np.cos(2 * np.pi * 1e4 * TIME_S)) ** 0.5,
        noise(1) * np.resize(np.abs(noise(2)[:60]), RATE_HZ),
        noise(1) * (np.arange(RATE_HZ) % 200 < 50),
    ],
    ids=["noise", "evenly spaced carriers", "no harmonic", "a short code's many lines", "too slow"],
)
def test_nothing_else_has_a_pulse_depth(wave):
    assert depth(wave) == 0


def test_the_beat_of_carriers_that_clip_is_no_train_of_pulses():
    def clipped(samples):
        return samples / np.maximum(np.abs(samples) / 3, 1)

    assert depth(carriers(1e4, 3e4, amplitude=3), change=clipped) == 0


@pytest.mark.parametrize(
    ("swap", "change"),
    [(swap_iq, lambda each: 1j * each.conj()), (swap_antennas, lambda each: each[:, ::-1])],
)
def test_a_swap_on_the_ground_equals_one_in_the_wiring(swap, change):
    wave = upper_half(noise(1))
    ours, wired = swap(bins_of(wave)).cross_spectrum, bins_of(wave, change=change).cross_spectrum
    assert np.abs(ours.coherence - wired.coherence).max() < 0.02
    assert np.abs(ours.log_power - wired.log_power).max() < 0.02


def test_one_antenna_has_no_coherence_and_a_short_fft_no_spectrum():
    assert not bins_of(noise(1), CompressionSettings(Kind.SINGLE)).cross_spectrum.coherence.any()
    assert bins_of(noise(1), CompressionSettings(fft_size=256)).cross_spectrum is None


def size_bytes(acquisitions):
    return sum(map(len, encode_product(acquisitions, product_id=1, budget_bytes=None)))


def test_an_empty_sky_costs_nothing_and_the_earth_little():
    empty = drawn(1, gain_db=2)
    assert size_bytes(empty) == size_bytes([replace(b, cross_spectrum=None) for b in empty])
    assert size_bytes(drawn(1, earth=0.25)) < size_bytes(empty) + 200


@pytest.mark.parametrize("single", [False, True])
def test_packets_keep_the_spectrum_to_well_within_its_noise(single):
    jammers = [Jammer(60 - n, 3e5, (n - 3) * 7e5, (200 * n, 0)) for n in range(7)]
    acquisitions = drawn(1, *jammers, gain_db=1, single=single)
    ((sent,), (received,)) = map(
        spectrum_tables, (acquisitions, through_packets(acquisitions, None))
    )
    assert 12 < len(sent.widths) <= MOST_BANDS and np.array_equal(sent.edges, received.edges)
    assert np.max(np.abs(sent.coherence - received.coherence) * sent.values**0.5) < 1
    assert np.max(np.abs(sent.level - received.level) * sent.values**0.5) < 1.5


def test_a_small_budget_keeps_the_loudest_look():
    burst = drawn(1, Jammer(60, 1e6, levels=np.arange(27) == 20))
    kept = [each.grid.start_us for each in through_packets(burst, 200) if each.cross_spectrum]
    assert burst[20].grid.start_us in kept and len(kept) < 10


def test_a_damaged_packet_gives_a_spectrum_or_one_clear_error():
    packet = encode_product(drawn(1, Jammer(60, 1e6))[:4], product_id=1, budget_bytes=None)[0]
    refused = 0
    for at in range(11, len(packet)):
        try:
            part = decode_science(packet[:at] + bytes([packet[at] ^ 0xA5]) + packet[at + 1 :])
        except InputError:
            refused += 1
            continue
        spectra = [each.cross_spectrum for each in part.acquisitions if each.cross_spectrum]
        assert all(np.abs(each.coherence).max() <= 1.1 for each in spectra)
    assert refused
