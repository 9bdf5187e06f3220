"""The snippet on board and in packets."""

from dataclasses import replace

import numpy as np
import pytest

from qdg.acquisition import Acquisition
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.errors import InputError
from qdg.kept.snippet import LOST, STEPS, agreed_rank
from qdg.swaps import swap_iq
from sepp_payload.storage.records import pack_bins, unpack_bins
from sepp_protocol.product.packets import decode_science, encode_product, merge_parts
from sepp_protocol.pus import TM_OVERHEAD_BYTES

RATE_HZ, COUNT = 1e6, 2**16
START_US = next(s * 10**6 for s in range(1_750_000_000, 2**31) if agreed_rank(s * 10**6) < 0.5)
SETTINGS = CompressionSettings(fft_size=4096, snippet_s=0.008)
TIME_S = np.arange(COUNT) / RATE_HZ


def noise(seed, low_hz=-np.inf, high_hz=np.inf):
    """Of unit density within its band."""
    white = np.random.default_rng(seed).normal(size=(COUNT, 2)) @ [1, 1j] / 2**0.5
    hz = np.fft.fftfreq(COUNT, 1 / RATE_HZ)
    return np.fft.ifft(np.fft.fft(white) * ((low_hz <= hz) & (hz < high_hz)))


def kept(signal, settings=SETTINGS, start_us=START_US):
    samples = np.asarray(signal, np.complex64).view(np.float32).reshape(-1, 1, 2)
    return compress(Acquisition(start_us, RATE_HZ, 1176.45e6, samples), settings)


def edges_hz(band):
    return (band.centre + np.array([-0.5, 0.5]) * band.width) * RATE_HZ / STEPS


def likeness(band, signal):
    samples = band.samples()
    return abs(np.vdot(signal[: len(samples)], samples)) / len(samples) / np.std(signal)


@pytest.mark.parametrize(
    "interference",
    [100 * np.exp(2j * np.pi * 123_456 * TIME_S), 300.0 * (np.arange(COUNT) % 370 < 4)],
    ids=["carrier", "pulses"],
)
def test_interference_40_db_up_does_not_capture_the_signs(interference):
    whole_band_us = next(s * 10**6 for s in range(99) if agreed_rank(s * 10**6) > 0.9)
    wide = kept(noise(1) + interference, start_us=whole_band_us).snippet.bands[0]
    assert wide.width == STEPS
    assert likeness(wide, noise(1)) > (0.75 if interference.dtype == complex else 0.4)


def test_a_chirp_that_crosses_the_band_in_pulses_survives():
    phase = np.random.default_rng(2).uniform(0, 7, COUNT // 32).repeat(32)
    pulses = 3 * (np.arange(COUNT) % 32 < 4) * np.exp(1j * (phase + np.arange(COUNT) ** 2 * 0.785))
    assert likeness(kept(noise(1) + pulses).snippet.bands[0], pulses) > 0.3


@pytest.mark.parametrize("band_hz", [(-100e3, 200e3), (-500e3, -200e3), (150e3, 500e3)])
def test_only_the_occupied_band_is_kept(band_hz):
    (band,) = kept(noise(1) + noise(2, *band_hz)).snippet.bands
    assert edges_hz(band) == pytest.approx(band_hz, abs=RATE_HZ / 32)
    assert len(band.codes) == 8000 * band.width // STEPS


def test_a_sloping_passband_is_no_signal():
    slope = 10 ** (6 / 20 * np.fft.fftfreq(COUNT))
    assert kept(np.fft.ifft(np.fft.fft(noise(1)) * slope)).snippet.bands[0].width == STEPS


def test_a_carrier_gets_a_narrow_band_which_follows_a_swap_of_i_and_q():
    bins = kept(noise(1) + np.exp(2j * np.pi * 123_456 * TIME_S))
    for sign, each in ((1, bins), (-1, swap_iq(bins))):
        _, band = each.snippet.bands
        hz = np.fft.fftfreq(2**16, STEPS / band.width / RATE_HZ) + band.centre * RATE_HZ / STEPS
        peak = np.abs(np.fft.fft(band.samples(), 2**16)).argmax()
        assert hz[peak] == pytest.approx(sign * 123_456, abs=2)
        assert band.carrier_dbhz == pytest.approx(60, abs=2)


@pytest.fixture(scope="module")
def one_pass():
    return [kept(noise(n), start_us=START_US + n * 9 * 10**6) for n in range(6)]


def received(packets):
    merged = merge_parts(map(decode_science, packets))
    return {b.grid.start_us: b.snippet.bands[0].codes for b in merged if b.snippet}


def test_a_lost_packet_costs_only_its_own_samples(one_pass):
    packets = encode_product(one_pass, product_id=1, budget_bytes=None)
    whole, rest = received(packets[::-1] * 2), received(packets[:2] + packets[3:])
    own = sum(np.sum(codes != LOST) for codes in received(packets[2:3]).values())
    assert own > 3000
    assert sum(np.sum(codes != LOST) for codes in rest.values()) == 6 * 8000 - own
    for bins in one_pass:
        codes, left = bins.snippet.bands[0].codes, rest[bins.grid.start_us]
        assert np.array_equal(whole[bins.grid.start_us], codes)
        assert np.all((left == codes[: len(left)]) | (left == LOST))


def test_a_carriers_band_outlives_the_loss_of_any_one_packet():
    signal = noise(1) + np.exp(2j * np.pi * 123_456 * TIME_S)
    passed = [kept(signal, start_us=START_US + n * 9 * 10**6) for n in range(6)]
    packets = encode_product(passed, product_id=1, budget_bytes=12_000)
    for lost in range(len(packets)):
        merged = merge_parts(map(decode_science, packets[:lost] + packets[lost + 1 :]))
        assert sum(bool(band.carrier_dbhz) for bins in merged for band in bins.snippet.bands) == 6


def test_a_smaller_budget_lies_within_a_larger_and_favours_whole_looks(one_pass):
    packets = encode_product(one_pass, product_id=1, budget_bytes=3000)
    assert sum(len(each) + TM_OVERHEAD_BYTES for each in packets) <= 3000
    # The other satellite missed the first acquisition, so it numbers the rest otherwise.
    small = received(packets)
    large = received(encode_product(one_pass[1:], product_id=1, budget_bytes=4500))
    assert 2 <= sum(len(codes) >= 3072 for codes in small.values()) >= len(small) - 1
    assert all(len(large[at]) >= len(small[at]) for at in small.keys() - {START_US})


def test_storage_keeps_a_snippet(one_pass):
    (stored,) = unpack_bins(pack_bins(one_pass[0])).snippet.bands
    assert np.array_equal(stored.samples(), one_pass[0].snippet.bands[0].samples())


def test_a_snippet_starts_at_the_agreed_instants_that_the_acquisition_holds():
    starts_us = (START_US - 1, START_US + 20_000, START_US + 10**6)
    bins = kept(noise(1), replace(SETTINGS, snippet_starts_us=starts_us))
    (band,) = bins.snippet.bands
    assert band.lead == 20_000 and likeness(band, noise(1)[20_000:]) > 0.75


def test_a_span_of_seconds_is_refused():
    with pytest.raises(InputError, match="such as 5ms"):
        CompressionSettings(snippet_s=5)
