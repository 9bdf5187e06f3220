import tracemalloc

import numpy as np
import pytest
from scipy.signal import ShortTimeFFT
from scipy.signal.windows import hann

from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.compression.noise import NoiseMethod
from qdg.compression.pipeline import CompressionSettings, compress, operation_count
from qdg.compression.requantise import STEP_SIGMAS, requantise
from qdg.compression.selection import noise_keep_chance, select, threshold
from qdg.compression.stft import folded_spectra, usual_fft_size
from qdg.errors import InputError, SeppWarning
from qdg.problem import SearchSettings

COUNT, SIZE, FRAMES = 156_250, 2**14, 18


def noise(seed=0, count=COUNT):
    """Two channels of unit power."""
    return np.random.default_rng(seed).normal(0, 0.5**0.5, (count, 4)).view(complex)


def tone(index, snr):
    """On a bin, with that power over the noise there. The second channel lags by a radian."""
    wave = np.exp(2j * np.pi * index * np.arange(COUNT) / SIZE)
    return np.sqrt(snr * 1.5 / SIZE) * np.outer(wave, [1, np.exp(-1j)])


def acquired(signal):
    return Acquisition(0, COUNT, 1e9, signal.astype(np.complex64)[..., None].view(np.float32))


def kept(signal, **settings):
    return compress(acquired(signal), CompressionSettings(**settings))


def expected_noise_bins(false_alarm_rate):
    return FRAMES * SIZE * noise_keep_chance(-np.log(false_alarm_rate), Kind.CROSS)


def unfolded(spectra):
    return spectra.swapaxes(2, 3).reshape(*spectra.shape[:2], -1)


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize(("size", "channels"), [(64, 2), (4096, 2), (4096, 1)])
def test_the_transform_is_scipys_stft(dtype, size, channels):
    samples = (
        np.random.default_rng(1).integers(-32768, 32768, (4 * size, channels, 2)).astype(dtype)
    )
    stft = ShortTimeFFT(hann(size, sym=False), size // 2, 1, fft_mode="twosided", phase_shift=None)
    plain = stft.stft((samples @ [1, 1j]).T, p0=3, p1=8).transpose(2, 0, 1)
    fast = unfolded(folded_spectra(samples, size, range(2, 7), (1.0,) * channels))
    np.testing.assert_allclose(fast, plain, atol=1e-5 * plain.std())


@pytest.mark.parametrize("channels", [1, 2])
def test_selection_agrees_with_plain_numpy(channels):
    spectra = noise(count=3 * 512 * channels).astype(np.complex64).reshape(3, channels, 4, 256)
    gains = np.random.default_rng(2).uniform(0.5, 2, (3, channels, 16)).astype(np.float32)
    white = np.fft.fftshift(unfolded(spectra) * np.repeat(gains, 64, axis=2), axes=2)
    frame, place = np.nonzero(np.abs(white[:, 0] * white[:, -1]) > 3)
    for fast, plain in zip(
        select(spectra, gains, 3), (frame, place - 512, white[frame, :, place]), strict=True
    ):
        np.testing.assert_array_equal(fast, plain)


@pytest.mark.parametrize("method", NoiseMethod)
@pytest.mark.parametrize("kind", Kind)
def test_noise_is_kept_at_the_stated_chance(kind, method):
    bins = kept(noise(), kind=kind, noise_method=method, false_alarm_rate=0.05)
    assert len(bins) == pytest.approx(expected_noise_bins(0.05), rel=0.15)
    assert bins.power.min() == pytest.approx(threshold(0.05, kind), rel=0.01)
    assert np.all(np.diff(bins.frame * SIZE + bins.index) > 0)


@pytest.mark.parametrize("scale", [1e-25, 1, 1e25])
@pytest.mark.parametrize("index", [-SIZE // 2, -1000, 0, SIZE // 2 - 1])
def test_a_tone_keeps_its_place_snr_and_phase_at_any_gain(index, scale):
    bins = kept((noise() + tone(index, 1e4)) * [scale, 30 * scale])
    peak = bins.cross[bins.index == index]
    assert len(peak) == FRAMES
    assert peak.mean() == pytest.approx(1e4 * np.exp(1j), rel=0.12)


def test_a_sloping_passband_with_steep_edges_keeps_noise_evenly():
    place = np.fft.fftfreq(COUNT)
    gain_db = 20 * place - 30 * np.clip((np.abs(place) - 0.4) / 0.1, 0, 1) ** 2
    shaped = np.fft.ifft(np.fft.fft(noise(), axis=0) * 10 ** (gain_db[:, None] / 20), axis=0)
    counts = np.histogram(kept(shaped, false_alarm_rate=0.1).index, 10)[0]
    assert counts == pytest.approx(expected_noise_bins(0.1) / 10, rel=0.25)


@pytest.mark.parametrize("method", NoiseMethod)
def test_a_dense_strong_comb_does_not_raise_the_floor(method):
    # A line every 16 bins fills three bins in 16.
    comb = (np.arange(COUNT) % (SIZE // 16) == 0)[:, None] * 2000.0
    bins = kept(noise() + comb + tone(1000, 1e3), noise_method=method)
    assert bins.power[bins.index == 1000].mean() == pytest.approx(1e3, rel=0.12)


def test_a_gain_step_or_a_dropout_within_an_acquisition_floods_nothing():
    signal = noise()
    signal[100_000:] *= 10
    signal[:40_000] = 0
    bins = kept(signal, false_alarm_rate=0.05)
    assert 0.4 < len(bins) / expected_noise_bins(0.05) < 1.2
    assert bins.frame.min() == 3


def test_a_wideband_jammer_shows_as_many_bins_of_one_phase():
    band = np.abs(np.fft.fftfreq(COUNT)) < 0.2
    jammer = np.fft.ifft(np.fft.fft(10 * noise(5)[:, 0]) * band)
    bins = kept(noise() + np.outer(jammer, [1, np.exp(-1j)]))
    assert np.sum(np.abs(bins.index) < 0.18 * SIZE) > 30 * expected_noise_bins(1e-3)
    assert np.angle(bins.cross.sum()) == pytest.approx(1, abs=0.05)


def test_max_bins_raises_the_threshold():
    every, capped = (kept(noise(), false_alarm_rate=1, max_bins=most) for most in (None, 500))
    assert len(every) == FRAMES * SIZE
    np.testing.assert_array_equal(np.sort(capped.power), np.sort(every.power)[-500:])


def test_the_result_does_not_depend_on_the_cores(monkeypatch):
    results = []
    for threads in "1", "3":
        monkeypatch.setenv("SEPP_THREADS", threads)
        results.append(kept(noise(count=10**6), false_alarm_rate=0.01).values.tobytes())
    assert results[0] == results[1]


@pytest.mark.parametrize(("bit_depth", "loss_db"), [(2, 0.55), (4, 0.05), (8, 0.0004)])
def test_requantising_loses_what_an_optimal_uniform_quantiser_does(bit_depth, loss_db):
    samples = acquired(noise(count=60_001) * [3, 400]).samples
    levels = requantise(samples, bit_depth)
    step = STEP_SIGMAS[bit_depth] * np.sqrt(np.mean(samples**2.0, axis=(0, 2), dtype=float))
    top = 2 ** (bit_depth - 1)
    plain = 2 * np.clip(np.floor(samples / step[:, None]), -top, top - 1) + 1
    assert np.mean(levels != plain) < 1e-4
    correlation = np.corrcoef(levels[:, 1].ravel(), samples[:, 1].ravel())[0, 1]
    assert -20 * np.log10(correlation) == pytest.approx(loss_db, rel=0.2)


def test_two_bit_samples_still_show_a_weak_tone():
    bins = kept(noise() + tone(1000, 100), bit_depth=2)
    assert bins.power[bins.index == 1000].mean() == pytest.approx(88, rel=0.15)


@pytest.mark.parametrize("bit_depth", [None, 2])
@pytest.mark.parametrize("level", [0, 7])
def test_samples_that_never_change_keep_nothing(level, bit_depth):
    with pytest.warns(SeppWarning, match="never change"):
        bins = kept(np.full((COUNT, 2), level), bit_depth=bit_depth)
    assert (len(bins), bins.kind, bins.values.shape) == (0, Kind.CROSS, (0, 1))


@pytest.mark.parametrize("dead", [0, 1])
def test_a_dead_channel_leaves_the_other(dead):
    signal = noise() + tone(1000, 1e4)
    signal[:, dead] = 3
    with pytest.warns(SeppWarning, match=f"channel {dead} is dead"):
        bins = kept(signal)
    assert bins.kind is Kind.SINGLE and np.sum(bins.index == 1000) == FRAMES


def test_values_that_are_not_numbers_count_as_zero():
    signal = noise() + tone(1000, 1e3)
    signal[[5, 70_000], 0] = np.nan, np.inf
    with pytest.warns(SeppWarning, match="2 values are NaN or infinite"):
        bins = kept(signal)
    assert np.isfinite(bins.values).all() and np.sum(bins.index == 1000) == FRAMES


def test_one_shortest_frame_is_enough():
    assert kept(noise(count=64), fft_size=64).grid.frame_count == 1


def test_too_short_an_acquisition_is_refused_before_allocating():
    short = acquired(noise(count=10_000))
    tracemalloc.start()
    with pytest.raises(InputError, match="FFT size to 8192 or less"):
        compress(short, CompressionSettings(fft_size=2**22))
    assert tracemalloc.get_traced_memory()[1] < 1e6
    tracemalloc.stop()


@pytest.mark.parametrize(
    "setting",
    [
        {"fft_size": 2**40},
        {"fft_size": 1000},
        {"fft_size": 0},
        {"false_alarm_rate": 0},
        {"false_alarm_rate": np.nan},
        {"bit_depth": 3},
        {"max_bins": 0},
        {"kind": "both"},
    ],
    ids=str,
)
def test_bad_settings_are_refused(setting):
    with pytest.raises(InputError, match=r"give|choose"):
        CompressionSettings(**setting)


def test_the_papers_size_and_operation_count():
    assert [usual_fft_size(rate) for rate in (5e6, 2.5e6, 78_125)] == [2**19, 2**18, 2**13]
    transforms = 36 * 5 * 2**19 * 19
    clear, busy = (operation_count(5_000_000, 2, CompressionSettings(), s) for s in (0, 0.55))
    assert 1.4 < clear / transforms < 1.9 and 1.3 < busy / clear < 1.7


def test_a_count_may_be_a_whole_float_and_no_other():
    noise = np.random.default_rng(1).normal(size=(COUNT, 4)).view(complex)
    assert len(kept(noise, false_alarm_rate=0.1, max_bins=1e1, fft_size=4096.0)) == 10
    assert repr(SearchSettings(max_emitters=4.0).max_emitters) == "4"
    with pytest.raises(InputError, match=r"`max_bins` is 2\.5: give a whole number"):
        CompressionSettings(max_bins=2.5)
