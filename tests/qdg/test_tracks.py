"""Peaks, tracklets, fixed lines and the order in which bins are sent."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from qdg.acquisition import Acquisition
from qdg.compression import peaks as peak_kernels
from qdg.compression.peaks import find_peaks
from qdg.compression.pipeline import compress
from qdg.compression.ranking import priorities
from qdg.compression.tracklets import LINE_TOLERANCE_BINS, _linked, find_tracklets

RATE_HZ = 39_062.5


def heard(lines, second=0):
    """One second of noise and lines, each (Hz at mid-time, Hz/s, C/N0 in dB-Hz, phase)."""
    time_s = np.arange(int(RATE_HZ)) / RATE_HZ - 0.5
    noise = np.random.default_rng(second).normal(size=(len(time_s), 2, 2)) / np.sqrt(2)
    samples = noise.view(complex)[..., 0]
    for hz, rate_hz_s, level_dbhz, phase_rad in lines:
        tone = np.exp(2j * np.pi * (hz + rate_hz_s * time_s / 2) * time_s)
        samples += np.sqrt(10 ** (level_dbhz / 10) / RATE_HZ) * np.outer(
            tone, np.exp([1j * phase_rad, 0])
        )
    return compress(Acquisition(second * 10**6, RATE_HZ, 1176.45e6, noise.astype(np.float32)))


def solid_lines(bins):
    tracklets, grid = find_tracklets(find_peaks(bins), bins.grid), bins.grid
    rate_hz_s = tracklets.slope * grid.bin_hz / grid.hop_s
    middle_hz = tracklets.index * grid.bin_hz + rate_hz_s * (
        0.5 - grid.frame_time_s(tracklets.frame)
    )
    table = np.column_stack([middle_hz, rate_hz_s, np.angle(tracklets.phasor), tracklets.size])
    return sorted(map(tuple, table[tracklets.solid]))


def test_a_very_strong_line_is_one_tracklet_placed_within_a_fraction_of_a_bin():
    assert solid_lines(heard([(1234.5, -340, 95, 1.0)])) == [
        pytest.approx((1234.5, -340, 1.0, 18), abs=0.3)
    ]


def test_a_weak_line_beside_a_strong_one_keeps_its_own_peaks():
    weak, strong = solid_lines(heard([(0, -300, 70, 1.0), (-400, -60, 32, -2.0)]))
    assert weak == pytest.approx((-400, -60, -2.0, 18), abs=2)
    assert strong == pytest.approx((0, -300, 1.0, 18), abs=0.3)


def test_noise_has_no_solid_tracklet():
    assert [solid_lines(heard([], second)) for second in range(5)] == [[]] * 5


def random_bins(count):
    random = np.random.default_rng(0)
    frame, index = np.divmod(np.sort(random.choice(600, count, replace=False)), 200)
    return frame, index, 10 ** random.uniform(0.5, 3, count)


def test_climbing_agrees_with_a_walk_uphill():
    frame, index, power = random_bins(400)
    place = {key: at for at, key in enumerate(zip(frame, index, strict=True))}

    def walk(at, step):
        ahead = place.get((frame[at], index[at] + step))
        return walk(ahead, step) if ahead is not None and power[ahead] > power[at] else at

    plain = [max(walk(at, -1), walk(at, 1), key=power.__getitem__) for at in range(len(frame))]
    peak_kernels._climb(frame, index, power, top := np.arange(len(frame)))
    assert top.tolist() == plain


def test_overshadowing_agrees_with_numpy():
    frame, index, amplitude = random_bins(60)
    distance = np.abs(index[:, None] - index) - 2.4
    skirt = 2 * amplitude / (np.pi * np.maximum(distance, 1) ** 3)
    explains = (distance <= 1) | ((skirt > 1) & (amplitude[:, None] < skirt + 3))
    plain = np.argmax(amplitude * explains * (frame[:, None] == frame), axis=1)
    for _ in range(6):
        plain = plain[plain]
    peak_kernels._overshadow(frame, index, amplitude, 2.4, master := np.arange(len(frame)))
    assert master.tolist() == plain.tolist()


def test_linking_agrees_with_numpy():
    random = np.random.default_rng(1)
    frame, index = random.integers(0, 18, 150).astype(float), np.sort(random.uniform(0, 900, 150))
    power = 10 ** random.uniform(1, 4, 150)
    seeds, plain, free = np.argsort(-power), np.arange(150), np.ones(150, bool)
    for seed in seeds:
        run, rise = frame - frame[seed], index - index[seed]
        near = free[seed] & free & (run != 0) & (power > power[seed] / 100)
        near = np.flatnonzero(near & (np.abs(rise) <= 4 * np.abs(run) + LINE_TOLERANCE_BINS))
        free[seed] = False
        if len(near):
            miss = np.abs(rise[near] - np.outer(rise[near] / run[near], run[near]))
            on_line = miss <= LINE_TOLERANCE_BINS
            chosen = near[on_line[np.argmax(on_line * (1 - 0.2 * miss) @ power[near] ** 0.25)]]
            plain[chosen], free[chosen] = seed, False
    assert _linked(frame, index, power, 4.0).tolist() == plain.tolist()


@pytest.fixture(scope="module")
def ranked():
    """A strong and a weak emitter, a comb of eight lines and a spur, through six acquisitions."""
    acquisitions = [
        heard(
            [(9000 - 300 * second, -300, 80 - 8 * second, 1.0), (5000 - 90 * second, -90, 30, 0.0)]
            + [(-9000 - 1000 * line - 200 * second, -200, 55, -2.0) for line in range(8)]
            + [(0, 0, 60, 0.0)],
            second,
        )
        for second in range(6)
    ]
    # A comb this close also has a profile, which would be sent in place of its bins.
    acquisitions = [replace(bins, narrow_bands=None) for bins in acquisitions]
    each = [np.full(len(bins), second) for second, bins in enumerate(acquisitions)]
    hz = np.concatenate([bins.index * bins.grid.bin_hz for bins in acquisitions])
    return np.concatenate(each), hz, np.concatenate(list(priorities(acquisitions)))


def test_the_first_bins_cover_every_emitter_through_the_whole_pass(ranked):
    second, hz, priority = ranked
    first = np.argsort(priority)[:18]
    emitter = np.digitize(hz[first], [-5000, 6000])
    assert sorted(zip(second[first], emitter, strict=True)) == list(product(range(6), range(3)))


def test_a_comb_does_not_crowd_out_a_weak_line(ranked):
    _, hz, priority = ranked
    first_hz = hz[np.argsort(priority)[:300]]
    assert np.count_nonzero((first_hz > 3000) & (first_hz < 6000)) > 60


def test_a_spur_and_its_skirts_are_never_sent(ranked):
    _, hz, priority = ranked
    assert np.array_equal(np.isinf(priority), np.abs(hz) < 200) and np.isinf(priority).sum() > 300
