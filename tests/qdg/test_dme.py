from dataclasses import replace

import numpy as np
import pytest

from benchmarks.skies import BLEIK_HEIGHT, L5_HZ, NARROW_HZ, bleik, observation
from qdg.acquisition import Acquisition
from qdg.compression import dme, dme_remnants
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.detection.dme import channels_hz, detect_line_or_beacon
from qdg.detection.pass_data import PassData
from qdg.kept.dme import DmeChannels
from qdg.problem import SearchSettings
from qdg.search import locate
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp_payload.storage.records import pack_bins
from sepp_sim.world import World
from tests.qdg.search import drawn

RATE_HZ, COUNT = 2.5e6, 2**19 + 2**18
TIME_S = np.arange(COUNT) / RATE_HZ
CHANNEL_HZ = 1176e6 - L5_HZ
NEAR, FAR = drawn.BLEIK, drawn.near_bleik(900e3)


def carrier(hz, cn0_dbhz, rate_hz_s=-150):
    turns = hz * TIME_S + rate_hz_s / 2 * TIME_S**2
    return np.sqrt(10 ** (cn0_dbhz / 10) / RATE_HZ) * np.exp(2j * np.pi * turns)


def pulses(starts_s, spacing_s=12e-6):
    """Pairs of cosine-squared pulses, with unit mean power. The simulator's are Gaussian."""
    train = np.bincount((np.append(starts_s, starts_s + spacing_s) * RATE_HZ).astype(int))
    envelope = np.convolve(np.resize(train, COUNT), np.hanning(19), "same")
    return envelope / np.sqrt(np.mean(envelope**2))


def beacon(seed, cn0_dbhz=64):
    random = np.random.default_rng(seed)
    starts_s = random.uniform(0, TIME_S[-1], round(2700 * TIME_S[-1]))
    return pulses(starts_s) * carrier(CHANNEL_HZ + random.uniform(-2e4, 2e4), cn0_dbhz, -250)


@pytest.fixture(scope="module")
def noise():
    return np.random.default_rng(0).standard_normal((COUNT, 4), np.float32).view("c8") * 0.5**0.5


@pytest.fixture(scope="module")
def beacons():
    return sum(map(beacon, range(5)))


def heard(noise, signal, center_hz=L5_HZ, **settings):
    samples = (noise + signal.astype("c8")[:, None])[..., None].view(np.float32)
    return compress(Acquisition(0, RATE_HZ, center_hz, samples), CompressionSettings(**settings))


def level(bins, hz):
    """The mean over frames of the strongest bin near a frequency."""
    near = np.abs(bins.index * bins.grid.bin_hz - hz) < 100
    frames = range(bins.grid.frame_count)
    return np.mean([bins.power[near & (bins.frame == frame)].max(initial=0) for frame in frames])


def test_blanking_does_not_depend_on_the_cores(noise, beacons, monkeypatch):
    results = []
    for threads in "1", "3":
        monkeypatch.setenv("SEPP_THREADS", threads)
        results.append(pack_bins(heard(noise, beacons + carrier(CHANNEL_HZ + 100e3, 40))))
    assert results[0] == results[1]


def test_a_weak_carrier_is_heard_within_a_channel_of_beacons(noise, beacons, monkeypatch):
    hz = CHANNEL_HZ + 100e3
    alone, among = (heard(noise, carrier(hz, 32) + other) for other in (0, beacons))
    assert among.dme.offsets_hz == (CHANNEL_HZ,) and alone.dme is None
    assert level(among, hz) > 0.4 * level(alone, hz)
    assert len(among) < 100 and among.code_lines is None
    monkeypatch.setattr(dme, "blank", lambda *_, **__: None)
    assert level(heard(noise, carrier(hz, 32) + beacons), hz) < 0.1 * level(alone, hz)


def test_a_beacon_just_beyond_the_band_is_blanked_where_it_aliases(noise):
    offset_hz = RATE_HZ / 2 + 50e3
    signal = beacon(1) * np.exp(2j * np.pi * (offset_hz - CHANNEL_HZ) * TIME_S)
    bins = heard(noise, signal, center_hz=1176e6 - offset_hz)
    assert bins.dme.offsets_hz == (offset_hz,) and bins.power.max(initial=0) < 50


def test_the_blanking_kernel_agrees_with_plain_numpy(noise):
    window = dme._window_power(1000)
    series = (noise[:1000] * (1 + 9 * (np.arange(1000) % 40 == 0))[:, None]).T * window**0.5
    series = np.ascontiguousarray(series, "c8")
    power = np.sum(np.abs(series) ** 2, axis=0)
    smooth = power + np.roll(power, 1) + np.roll(power, -1)
    limit = 3 * np.sort(smooth[250:750] / window[250:750])[100]
    weight = np.minimum(limit * window / smooth, 1) ** 2
    plain = series * weight / np.sqrt(np.average(weight**2, weights=window))
    dme._suppress(series[None].view(np.float32), window)
    np.testing.assert_allclose(series, plain, rtol=0.02, atol=1e-6)


def test_a_beacon_and_a_strong_carrier_square_to_no_code(noise):
    for signal in beacon(1, 52), beacon(1, 52) + carrier(3e5, 62):
        bins = heard(noise, signal, fft_size=2**17)
        assert bins.dme and bins.code_lines is None


@pytest.mark.parametrize("period_s", [12e-6, 9e-6, 24e-6])
def test_other_pulse_trains_are_not_blanked(noise, period_s):
    starts_s = np.arange(0, TIME_S[-1], period_s)
    jitter = np.exp(2j * np.pi * np.random.default_rng(1).random(len(starts_s) + 1))
    # Like a cheap chirp, each pulse has a phase of its own. These even have a beacon's spectrum.
    train = pulses(starts_s, 0) * jitter[(TIME_S / period_s + 0.5).astype(int)]
    assert heard(noise, train * carrier(CHANNEL_HZ, 64)).dme is None


def test_pairs_that_fill_the_band_are_not_blanked(noise):
    """A triangular sweep crosses the band twice, and those two pulses may be 12 µs apart."""
    train = np.isin(np.arange(COUNT) % 250, (0, 30)) * noise[::-1, 0] * 30
    assert heard(noise, train).dme is None


def test_a_beacons_carrier_is_dropped_and_a_steady_one_beside_it_is_kept(noise, monkeypatch):
    starts_s = np.random.default_rng(1).uniform(0, TIME_S[-1], round(2700 * TIME_S[-1]))
    signal = pulses(starts_s) * carrier(CHANNEL_HZ, 47) + carrier(CHANNEL_HZ + 2e4, 30)
    bins = heard(noise, signal)
    assert level(bins, CHANNEL_HZ) == 0 and level(bins, CHANNEL_HZ + 2e4) > 20
    monkeypatch.setattr(dme_remnants, "without_remnants", lambda bins, _: bins)
    assert level(heard(noise, signal), CHANNEL_HZ) > 7


def when_far(elapsed_s):
    return np.abs(elapsed_s - 117) > 60


@pytest.fixture(scope="module")
def on_a_channel():
    """A steady carrier on 1177 MHz, at each of two levels."""

    def bins(cn0_dbhz):
        scenario = bleik(4, NARROW_HZ, carrier_hz=1177e6, cn0_dbhz=cn0_dbhz, eirp_w=None)
        return simulated_bins(World(scenario.changed({"receiver.center_hz": 1177e6})))

    return {cn0_dbhz: bins(cn0_dbhz) for cn0_dbhz in (28, 38)}


@pytest.mark.parametrize(
    ("place", "power", "channel_hz", "is_on", "waveform", "is_doubted"),
    [
        (NEAR, 30, 0, drawn.always, "cw", True),
        (NEAR, 30, 0, when_far, "dme", False),
        (FAR, 30, 0, drawn.always, "dme", False),
        (FAR, 300, 0, drawn.always, "cw", False),
        (FAR, 30, 1e6, drawn.always, "cw", False),
    ],
    ids=["kept when near", "dropped when near", "never near", "too loud", "off the channel"],
)
def test_a_faint_line_on_a_channel_is_a_beacon_unless_it_sounds_between_clear_pulses(
    place, power, channel_hz, is_on, waveform, is_doubted
):
    heard = drawn.heard(drawn.Tone(place, 0, power, is_on=is_on))
    marked = [replace(bins, dme=DmeChannels((channel_hz,))) for bins in heard.acquisitions]
    data = PassData(replace(heard, acquisitions=marked))
    found = detect_line_or_beacon(data, [], SearchSettings(), 1e-3)
    assert found.detection.waveform == waveform
    assert any("DME channel" in each for each in found.warnings) == is_doubted


def test_remnants_that_fit_no_place_are_set_aside_without_a_warning(on_a_channel):
    brief = [replace(bins, dme=DmeChannels((0.0,))) for bins in on_a_channel[28][12:14]]
    solution = locate([observation(brief)], BLEIK_HEIGHT)
    assert not solution.emitters and not solution.unplaced
    assert any("DME pulses" in decision for decision in solution.decisions)


def test_the_lone_peaks_of_a_whole_channel_are_set_aside(on_a_channel):
    data = PassData(
        observation([replace(b, dme=DmeChannels((2e5,))) for b in on_a_channel[28][:2]])
    )
    found = detect_line_or_beacon(data, [], SearchSettings(), 1e-3)
    lone = ~data.tracklets.solid[data.peaks.tracklet] & (data.peaks.hz > 1177e6 - 70e3)
    assert lone.any() and np.array_equal(found.peaks, lone)


def test_the_smallest_budget_names_every_channel(on_a_channel):
    marked = [
        replace(bins, dme=DmeChannels((-2e6, 0.0) if n < 20 else (1e6,)))
        for n, bins in enumerate(on_a_channel[38])
    ]
    assert channels_hz(through_packets(marked, 200)).tolist() == [1175e6, 1177e6, 1178e6]
