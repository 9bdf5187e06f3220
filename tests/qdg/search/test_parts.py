"""The search's parts, each against a plain way to the same answer."""

from dataclasses import replace

import numpy as np
import pytest

from qdg.detection.doppler import hough as voting
from qdg.detection.footprint import footprint
from qdg.detection.pass_data import PassData
from qdg.ellipse import CHI_SQUARE_95, Ellipse
from qdg.estimation.credible import mixture_core
from qdg.estimation.least_squares import Posterior
from qdg.estimation.oscillator import wander_covariance
from qdg.geodesy import MEAN_RADIUS_M, distance_m, to_ecef_m, to_geodetic
from qdg.passes import split_passes
from qdg.receiver import LIGHT_M_S


def plain_score(cell_m, reach_m, window_hz, motion, voters):
    toward_m = cell_m - motion.position_m
    range_m = np.linalg.norm(toward_m, axis=1)
    toward = toward_m / range_m[:, None]
    seen = -toward @ cell_m / MEAN_RADIUS_M >= np.sin(np.radians(-4))
    closing = np.sum(toward * motion.velocity_m_s, axis=1)
    speed_2 = np.sum(motion.velocity_m_s**2, axis=1)
    pull = np.sum(toward * motion.acceleration_m_s2, axis=1)
    rate = (pull - (speed_2 - closing**2) / range_m) / LIGHT_M_S
    turning = np.max(seen * np.sqrt(speed_2 - closing**2) / range_m)
    tolerance_hz = voting.WANDER_ALLOWANCE_HZ + window_hz[1] * turning * reach_m / LIGHT_M_S

    look = np.repeat(np.arange(len(range_m)), np.diff(voters.bounds))
    slack = voters.hz * (1.3 * speed_2 * reach_m / range_m**2 / LIGHT_M_S)[look]
    carrier_hz = voters.hz / (1 + closing / LIGHT_M_S)[look]
    counts = np.abs(voters.rate_hz_s - voters.hz * rate[look]) <= slack + voters.rate_slack_hz_s
    counts &= seen[look] & (window_hz[0] <= carrier_hz) & (carrier_hz <= window_hz[1])
    bar = ((carrier_hz[counts] - window_hz[0]) / tolerance_hz).astype(int)
    heaviest = np.zeros((len(range_m), bar.max(initial=0) + 3))
    for step in range(3):
        np.maximum.at(heaviest, (look[counts], bar + step), voters.weight[counts])
    return heaviest.sum(axis=0).max()


def test_the_vote_kernel_agrees_with_numpy(observed):
    sky = PassData(observed)
    cells_m = footprint(sky.states.position_ecef_m, 400e3).centres_ecef_m()
    motion, voters = voting.motion_of(sky), voting.voters_of(sky, sky.free_tracklets(), 96)
    windows_hz = sky.looks.center_hz[0] + np.tile([-15e3, 60e3], (len(cells_m), 1))
    fast = voting.tally(cells_m, 100e3, windows_hz, motion, voters)[:, 0]
    plain = [plain_score(cell_m, 100e3, windows_hz[0], motion, voters) for cell_m in cells_m]
    assert fast == pytest.approx(plain) and np.ptp(fast) > 100


def test_the_footprint_leaves_no_gap_around_the_pole():
    track_m = to_ecef_m([80, 85, 90, 85, 80], [0, 0, 0, 180, 180], 520e3)
    lat_deg, lon_deg, height_m = to_geodetic(footprint(track_m, 300e3).centres_ecef_m())
    assert np.abs(height_m).max() < 1e-3
    for site in [(90, 0), (70, 90), (60, 180), (60, -179.9)]:
        assert min(distance_m(*site, *cell) for cell in zip(lat_deg, lon_deg, strict=True)) < 213e3


def test_wander_rates_are_the_derivatives_of_wander_frequencies():
    step_s, time_s = 1e-3, np.array([0.0, 1.5, 4.0])
    fine = wander_covariance(np.append(time_s - step_s / 2, time_s + step_s / 2), 0)[:6, :6]
    mix = np.kron([[0.5, 0.5], [-1 / step_s, 1 / step_s]], np.eye(3))
    assert wander_covariance(time_s, 0) == pytest.approx(mix @ fine @ mix.T, abs=1e-5)


def mixture(shares, sigmas_m):
    covariance = np.array([np.diag([sigma**2, sigma**2 / 4]) for sigma in sigmas_m])
    return Posterior(np.log(shares), np.zeros((len(shares), 2)), covariance)


@pytest.mark.parametrize(("shares", "sigmas_m"), [([1.0], [100]), ([0.99, 0.01], [100, 5000])])
def test_an_unlikely_hypothesis_does_not_swell_the_ellipse(shares, sigmas_m):
    ellipse = Ellipse.from_covariance(mixture_core(mixture(shares, sigmas_m))[1])
    assert ellipse.semi_major_m == pytest.approx(100 * np.sqrt(CHI_SQUARE_95), rel=0.06)
    assert ellipse.semi_minor_m == pytest.approx(50 * np.sqrt(CHI_SQUARE_95), rel=0.06)


def test_a_likely_one_does():
    ellipse = Ellipse.from_covariance(mixture_core(mixture([0.5, 0.5], [100, 5000]))[1])
    # Nine tenths of the wide half must be inside.
    assert ellipse.semi_major_m == pytest.approx(5000 * np.sqrt(-2 * np.log(0.1)), rel=0.06)


def test_passes_split_at_gaps_and_between_bands(observed):
    def moved(bins, **changes):
        return replace(bins, grid=replace(bins.grid, **changes))

    first = observed.acquisitions
    later = [moved(bins, start_us=bins.grid.start_us + 5_700_000_000) for bins in first[:5]]
    other_band = [moved(bins, center_hz=1575.42e6) for bins in first[3:6]]
    passes = split_passes(replace(observed, acquisitions=[*later, *other_band, *first]))
    assert [len(each.acquisitions) for each in passes] == [27, 3, 5]
