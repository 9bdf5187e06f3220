"""The search's parts, each against a plain way to the same answer."""

from dataclasses import replace

import numpy as np
import pytest

from qdg.detection.doppler import hough
from qdg.detection.footprint import footprint
from qdg.detection.pass_data import PassData
from qdg.ellipse import Ellipse
from qdg.estimation.credible import covering_covariance
from qdg.estimation.kalman import Process, StateSpace, weigh_columns
from qdg.estimation.posterior import PlaceMixture, thinned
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
    tolerance_hz = hough.WANDER_ALLOWANCE_HZ + window_hz[1] * turning * reach_m / LIGHT_M_S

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
    data = PassData(observed)
    cells_m = footprint(data.states.position_ecef_m, 400e3).centres_ecef_m()
    motion, voters = hough.motion_of(data), hough.voters_of(data, data.free_tracklets(), 96)
    windows_hz = data.looks.center_hz[0] + np.tile([-15e3, 60e3], (len(cells_m), 1))
    fast = hough.tally(cells_m, 100e3, windows_hz, motion, voters)[:, 0]
    plain = [plain_score(cell_m, 100e3, windows_hz[0], motion, voters) for cell_m in cells_m]
    assert fast == pytest.approx(plain) and np.ptp(fast) > 100


def test_the_footprint_leaves_no_gap_around_the_pole():
    track_m = to_ecef_m([80, 85, 90, 85, 80], [0, 0, 0, 180, 180], 520e3)
    lat_deg, lon_deg, height_m = to_geodetic(footprint(track_m, 300e3).centres_ecef_m())
    assert np.abs(height_m).max() < 1e-3
    for site in [(90, 0), (70, 90), (60, 180), (60, -179.9)]:
        assert min(distance_m(*site, *cell) for cell in zip(lat_deg, lon_deg, strict=True)) < 213e3


def test_the_kalman_filter_agrees_with_a_dense_covariance():
    random = np.random.default_rng(1)
    times_s, tau = np.cumsum(random.uniform(0.5, 9, 12)), 2.0
    processes = [Process(tau, order=3), Process(30.0), Process(np.inf), Process(np.inf, order=2)]
    observed = np.tile([1.0, 0, 0, 1, 1, 1, 0], (12, 1))
    variance = random.uniform(0.1, 1, 12)
    model = StateSpace.of(processes, times_s, observed, variance)
    # More hypotheses than one batch holds.
    fast, slow, walk, drift, run, white = random.uniform(0.01, 4, (6, 70))
    first = np.array([fast, fast, fast, slow, 0 * walk, drift, drift])
    drive = np.array([fast, fast, fast, slow, walk, run, run])
    columns = random.normal(size=(12, 3))
    moments, log_det = weigh_columns(model, columns, first, drive, white)

    t = times_s - times_s[0]
    lag, early = np.abs(np.subtract.outer(t, t)), np.minimum.outer(t, t)
    for h in (0, 63, 69):
        dense = fast[h] * (1 + lag / tau + (lag / tau) ** 2 / 3) * np.exp(-lag / tau)
        dense += slow[h] * np.exp(-lag / 30) + walk[h] * early + drift[h] * np.outer(t, t)
        dense += run[h] * (early**3 / 3 + lag * early**2 / 2)
        dense += np.diag(variance + white[h])
        assert moments[h] == pytest.approx(columns.T @ np.linalg.solve(dense, columns), rel=1e-6)
        assert log_det[h] == pytest.approx(np.linalg.slogdet(dense)[1])


def mixture(shares, sigmas_m):
    forms = np.array([np.diag([sigma**-2.0, 4 * sigma**-2.0, 1, 0]) for sigma in sigmas_m])
    bare = PlaceMixture(np.zeros(len(shares)), forms, np.zeros((len(shares), 1), int))
    return replace(bare, log_scale=np.log(shares) - bare.log_weight)


def covering(shares, sigmas_m, centre_m=(0, 0, 0)):
    covariance_m2 = covering_covariance(mixture(shares, sigmas_m), np.array(centre_m))
    return Ellipse.from_covariance(covariance_m2)


@pytest.mark.parametrize(("shares", "sigmas_m"), [([1.0], [100]), ([0.99, 0.01], [100, 5000])])
def test_an_unlikely_hypothesis_does_not_swell_the_ellipse(shares, sigmas_m):
    ellipse = covering(shares, sigmas_m)
    # The narrow one must hold all of the 95%.
    sigmas = np.sqrt(-2 * np.log(1 - 0.95 / shares[0]))
    assert ellipse.semi_major_m == pytest.approx(100 * sigmas, rel=0.06)
    assert ellipse.semi_minor_m == pytest.approx(50 * sigmas, rel=0.06)


def test_a_likely_one_does():
    # Nine tenths of the wide half must be inside.
    wanted_m = 5000 * np.sqrt(-2 * np.log(0.1))
    assert covering([0.5, 0.5], [100, 5000]).semi_major_m == pytest.approx(wanted_m, rel=0.06)


def test_an_ellipse_about_another_centre_reaches_the_posterior():
    assert covering([1.0], [100], (0, 2000, 0)).holds(np.array([0, -2000]))


def test_thinning_keeps_the_total_weight_the_heaviest_and_the_tail():
    log_weight = -np.linspace(0, 12, 3000)
    kept, weight = thinned(log_weight, 48)
    assert len(kept) <= 48 and kept[0] == 0
    assert np.logaddexp.reduce(weight) == pytest.approx(np.logaddexp.reduce(log_weight))
    tail = np.exp(weight[kept > 750]).sum() / np.exp(weight).sum()
    assert tail == pytest.approx(np.exp(-3), rel=0.15)


def test_passes_split_at_gaps_and_between_bands(observed):
    def moved(bins, **changes):
        return replace(bins, grid=replace(bins.grid, **changes))

    first = observed.acquisitions
    later = [moved(bins, start_us=bins.grid.start_us + 5_700_000_000) for bins in first[:5]]
    other_band = [moved(bins, center_hz=1575.42e6) for bins in first[3:6]]
    passes = split_passes(replace(observed, acquisitions=[*later, *other_band, *first]))
    assert [len(each.acquisitions) for each in passes] == [27, 3, 5]
