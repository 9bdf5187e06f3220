"""Slow sweeps and narrow noise. The waveforms are made here, apart from the simulator's own."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.skies import BLEIK_HEIGHT, L5_HZ, bleik, observation
from qdg.bins import Kind
from qdg.compression.narrow_bands import explained_bins, followed_bands
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.errors import InputError, SeppWarning
from qdg.kept.narrow_bands import Texture
from qdg.search import locate
from qdg.swaps import swap_iq
from sepp.studies.direct_run import through_packets
from sepp.studies.scoring import score
from sepp_payload.storage.records import pack_bins, unpack_bins
from sepp_protocol.product import narrow_bands as codec
from sepp_protocol.product.bits import BitReader, BitWriter
from sepp_protocol.product.sections import Section
from sepp_sim.world import World

RATE_HZ = 125_000
TIME_S = np.arange(RATE_HZ) / RATE_HZ
BLEIK, ELSEWHERE = (69.2852899, 16.0013001), (66.0, -10.0)


def scenario(*sites):
    emitters = [{"lat_deg": a, "lon_deg": b, "height_m": 40, "cn0_dbhz": 80} for a, b in sites]
    plan = {"plan.count": 14, "plan.period_s": 18, "oscillator.offset_hz": 0}
    return bleik(1, RATE_HZ).changed({"emitters": emitters} | plan)


@cache
def carrier(site):
    """A pass's world, and its captures of a bare carrier whose greatest power is one."""
    world = World(scenario(site))
    captures = [world.capture(start_us, 1) for start_us in world.planned_starts_us()]
    tones = np.array([each.as_complex() for each in captures])
    return world, captures, tones / np.sqrt(np.mean(np.abs(tones) ** 2, axis=(1, 2)).max())


def gaussian(random, *shape):
    return random.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def noise(shape):
    """`shape` gives the power at each frequency."""
    amplitude = np.sqrt(shape(np.fft.fftfreq(RATE_HZ, 1 / RATE_HZ)) * 1.0)
    amplitude /= np.sqrt(np.mean(amplitude**2))
    return lambda random: np.fft.ifft(gaussian(random, RATE_HZ) * amplitude, norm="ortho")


def flat(width_hz, middle_hz=0):
    return noise(lambda hz: np.abs(hz - middle_hz) < width_hz / 2)


def sweep(width_hz, period_s, course=lambda turn: turn - 0.5, keeps_phase=True):
    """`course` runs from -½ to ½ as a period runs from 0 to 1."""

    def wave(random):
        periods = TIME_S / period_s + random.uniform()
        fine = (np.arange(4096) + 0.5) / 4096
        cycles = np.append(0, np.cumsum(course(fine))) / 4096 * width_hz * period_s
        jumps = 0 if keeps_phase else random.uniform(size=int(periods[-1]) + 1)[periods.astype(int)]
        return np.exp(2j * np.pi * (np.interp(periods % 1, np.arange(4097) / 4096, cycles) + jumps))

    return wave


def triangle(turn):
    return 2 * np.abs(turn - 0.5) - 0.5


def tone(offset_hz):
    return lambda random: np.exp(2j * np.pi * offset_hz * TIME_S)


def hopper(random):
    channel_hz = random.integers(-20, 20, 1000)[(TIME_S * 1000).astype(int)] * 500
    return np.exp(2j * np.pi * np.cumsum(channel_hz) / RATE_HZ)


def pulses(random):
    return flat(20e3)(random) * (TIME_S * 400 % 1 < 0.1) * 10**0.5


def wandering_line(random):
    hz = 1500 * np.sin(2 * np.pi * (0.4 * TIME_S + random.uniform())) + random.uniform(-4e3, 4e3)
    return np.exp(2j * np.pi * np.cumsum(hz) / RATE_HZ)


def heard(*signals, looks=slice(None), kind=Kind.CROSS):
    """The kept data of some signals, each a site, a C/N0 in dB-Hz and a waveform."""
    world, captures, _ = carrier(BLEIK)
    random, kept = np.random.default_rng(7), []
    for number, capture in list(enumerate(captures))[looks]:
        samples = gaussian(random, RATE_HZ, 2)
        for site, cn0_dbhz, wave in signals:
            tones = carrier(site)[2][number] if site else 1
            samples += (10 ** (cn0_dbhz / 10) / RATE_HZ) ** 0.5 * tones * wave(random)[:, None]
        capture = replace(capture, samples=samples.view(np.float32).reshape(-1, 2, 2))
        bins, start_us = compress(capture, CompressionSettings(kind)), capture.start_us
        logged = {"navigation": world.fix(start_us), "baseline_ecef": world.baseline_ecef(start_us)}
        kept.append(replace(bins, **logged))
    return kept


def fly(kept, *sites, budget_bytes=3000):
    solution = locate([observation(through_packets(kept, budget_bytes))], BLEIK_HEIGHT)
    outcomes, extra = score(World(scenario(*sites)).truth(), solution.emitters)
    assert not extra and not solution.unplaced
    assert all(each.fix and each.held and each.fix.method == "doppler" for each in outcomes)
    return outcomes


def scatter_hz(outcome):
    return np.std(outcome.fix.tracks[0].residual_hz)


@pytest.fixture(scope="module")
def comb():
    return heard((BLEIK, 50, sweep(40e3, 7.7e-3)))


@pytest.mark.parametrize(
    ("wave", "kind", "width_hz", "most_hz"),
    [
        (noise(lambda hz: np.exp(-((hz / 5e3) ** 2) / 2)), "noise", 12e3, 60),
        (noise(lambda hz: (hz > -8e3) / (1 + (hz / 8e3) ** 6)), "noise", 16e3, 40),
        (sweep(17e3, 88e-3), "sweep", 17e3, 25),
        (sweep(30e3, 0.31, triangle), "sweep", 30e3, 40),
        (sweep(30e3, 6e-3, keeps_phase=False), "sweep", 30e3, 60),
        (sweep(30e3, 1.3e-3), "chirp", 30e3, 15),
    ],
    ids=["round", "lopsided", "sawtooth", "slow triangle", "losing its phase", "fast"],
)
def test_any_shape_is_one_emitter_of_its_kind_by_doppler(wave, kind, width_hz, most_hz):
    (outcome,) = fly(heard((BLEIK, 61, wave)), BLEIK)
    assert outcome.fix.waveform == kind and scatter_hz(outcome) < most_hz
    assert outcome.fix.bandwidth_hz == pytest.approx(width_hz, rel=0.2)
    assert outcome.fix.carrier_hz == pytest.approx(L5_HZ, abs=1000)
    assert outcome.fix.phase_offset_deg == pytest.approx(148.1, abs=8)


def test_the_lines_of_a_repeating_sweep_sharpen_its_soft_edges(comb):
    (outcome,) = fly(comb, BLEIK, budget_bytes=1000)
    assert outcome.fix.waveform == "sweep" and scatter_hz(outcome) < 12 and outcome.miss_m < 1000


def test_one_antenna_hears_a_sweep_a_noise_and_a_carrier_within_it():
    third = 72.0, 25.0
    signals = (
        (BLEIK, 61, flat(20e3, 21e3)),
        (ELSEWHERE, 58, sweep(9e3, 0.05)),
        (third, 44, tone(22e3)),
    )
    outcomes = fly(heard(*signals, kind=Kind.SINGLE), BLEIK, ELSEWHERE, third, budget_bytes=5000)
    assert [each.fix.waveform for each in outcomes] == ["noise", "sweep", "cw"]


def test_a_band_that_follows_no_orbit_is_heard_and_not_placed():
    kept = through_packets(heard((None, 46, flat(10e3, 20e3)), kind=Kind.SINGLE), 1000)
    with pytest.warns(SeppWarning, match="heard and not placed"):
        solution = locate([observation(kept)], BLEIK_HEIGHT)
    assert not solution.emitters
    bands_hz = [(each.low_hz - L5_HZ, each.high_hz - L5_HZ) for each in solution.unplaced]
    assert pytest.approx((15e3, 25e3), abs=1500) in bands_hz


def test_bands_strewn_at_random_make_no_emitter():
    def strewn(random):
        return sum(
            flat(3e3, hz + random.uniform(-3e3, 3e3))(random)
            for hz in range(-35_000, 36_000, 10_000)
        )

    with pytest.warns(SeppWarning, match="heard and not placed"):
        kept = through_packets(heard((None, 42, strewn), kind=Kind.SINGLE), 4000)
        assert not locate([observation(kept)], BLEIK_HEIGHT).emitters


@pytest.mark.parametrize("wave", [hopper, pulses, wandering_line, tone(3e3), lambda _: 0 * TIME_S])
def test_hops_pulses_and_lines_are_left_to_other_detectors(wave):
    kept = heard((BLEIK, 65, wave), looks=slice(5, 9))
    assert not any(followed_bands(kept)) and not list(codec.pieces(kept))


def test_a_faint_hump_that_stands_still_is_the_passband():
    kept = heard((None, 41, flat(20e3)), looks=slice(5))
    assert all(bins.narrow_bands for bins in kept) and not any(followed_bands(kept))
    assert not any(explained_bins(bins).any() for bins in kept)


def test_a_narrow_band_is_found_on_top_of_a_wide_one_and_beside_it():
    signals = (
        (None, 56, flat(45e3, -20e3)),
        (None, 55, flat(5e3, -25e3)),
        (None, 45, flat(12e3, 8e3)),
    )
    (bins,) = heard(*signals, looks=slice(1))
    edges_hz = sorted(
        (b.low * 64 * bins.grid.bin_hz, b.high * 64 * bins.grid.bin_hz)
        for b in bins.narrow_bands.bands
    )
    wanted_hz = [(-42.5e3, 2.5e3), (-27.5e3, -22.5e3), (2.5e3, 14e3)]
    np.testing.assert_allclose(edges_hz, wanted_hz, atol=800)
    assert {band.texture for band in bins.narrow_bands.bands} == {Texture.NOISE}


def test_a_band_explains_its_own_bins_and_not_a_carrier_within_it():
    (bins,) = heard((None, 55, flat(3e3)), (None, 49, tone(500)), looks=slice(1))
    explained, from_carrier = explained_bins(bins), np.abs(bins.index * bins.grid.bin_hz - 500)
    assert explained[from_carrier > 30].all() and np.count_nonzero(from_carrier > 30) > 20
    assert not explained[from_carrier < 4].any()


def test_swapping_i_and_q_mirrors_a_band(comb):
    (band,), (mirrored,) = (each.narrow_bands.bands for each in (comb[0], swap_iq(comb[0])))
    assert np.array_equal(mirrored.bounds, -band.bounds[::-1])
    assert np.array_equal(mirrored.power, band.power[::-1])
    assert (mirrored.phase_rad, mirrored.line_index) == (-band.phase_rad, -band.line_index)


def test_swapped_i_and_q_are_named(comb):
    kept = through_packets([swap_iq(bins) for bins in comb], 600)
    with pytest.warns(SeppWarning, match="`swap_iq`"):
        assert not locate([observation(kept)], BLEIK_HEIGHT).emitters


def test_a_band_survives_the_codec_in_under_fifty_bytes(comb):
    sections, (band,), out = [Section.of(0, comb[7])], comb[7].narrow_bands.bands, BitWriter()
    codec.pack(out, sections, [[band]])
    parts = codec.unpack(BitReader(out.padded()), sections)
    (read,) = codec.join(parts + parts).bands
    assert len(out.padded()) < 50 and np.array_equal(read.bounds, band.bounds)
    assert (read.texture, read.clear) == (Texture.SWEEP, band.clear) and read.crest > band.crest
    np.testing.assert_allclose(read.power, band.power, rtol=0.013)
    np.testing.assert_allclose(read.delays_s, band.delays_s, atol=0.005)
    for name in ("phase_rad", "spacing_bins", "line_index"):
        assert getattr(read, name) == pytest.approx(getattr(band, name), abs=0.02)


def test_a_band_survives_storage(comb):
    (band,), (read,) = (e.narrow_bands.bands for e in (comb[0], unpack_bins(pack_bins(comb[0]))))
    np.testing.assert_equal(vars(read), vars(band))


def test_random_bytes_give_a_band_or_a_clear_error(comb):
    random, sections, refused = np.random.default_rng(1), [Section.of(0, comb[0])], 0
    out = BitWriter()
    codec.pack(out, sections, [comb[0].narrow_bands.bands])
    for _ in range(500):
        data = bytearray(out.padded() + random.bytes(40))
        data[random.integers(20)] = random.integers(256)
        try:
            (part,) = codec.unpack(BitReader(bytes(data)), sections)
            assert all(np.isfinite(band.power).all() and band.look == 0 for band in part.bands)
        except InputError:
            refused += 1
    assert 20 < refused < 480
