"""The search's parts, each against a plain way to the same answer."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.skies import observation
from benchmarks.spectra import Jammer, drawn
from qdg.detection.doppler import hough
from qdg.detection.footprint import footprint
from qdg.detection.pass_data import PassData
from qdg.detection.wideband.scene import Scene
from qdg.detection.wideband.sky import Sky, Source
from qdg.detection.wideband.solver import Linear
from qdg.ellipse import Ellipse
from qdg.estimation.credible import covering_covariance
from qdg.estimation.elimination import eliminated
from qdg.estimation.kalman import Process, StateSpace, weigh_columns
from qdg.estimation.least_squares import Place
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


@pytest.mark.parametrize("variance", [1e-12, 1e12])
def test_the_filters_determinant_may_leave_the_range_of_a_float(variance):
    model = StateSpace.of([Process(1.0)], np.arange(90.0), np.ones((90, 1)), np.full(90, variance))
    none = np.zeros((1, 1))
    _, log_det = weigh_columns(model, np.ones((90, 1)), none, none, none[0])
    assert log_det == pytest.approx([90 * np.log(variance)])


def test_elimination_gives_the_schur_complement_and_refuses_an_indefinite_form():
    rows = np.random.default_rng(1).normal(size=(12, 9, 7))
    shared, *forms = rows.mT @ rows
    rest, log_det = eliminated(np.array(forms), 3, shared)
    whole = forms + shared
    assert rest == pytest.approx(np.linalg.inv(np.linalg.inv(whole)[:, 3:, 3:]))
    assert log_det == pytest.approx(np.linalg.slogdet(whole[:, :3, :3])[1])
    with pytest.raises(np.linalg.LinAlgError):
        eliminated(-whole, 3)


def test_the_cross_spectrums_step_is_that_of_a_dense_numerical_gauss_newton():
    data = PassData(observation(drawn(1, Jammer(58, 1e6), earth=0.2)[::3]))
    ((table, looks),) = data.spectra
    scene = Scene(table, data.receiver.at(data.looks.time_s[looks]), 0.02)
    source = Source(Place(to_ecef_m(69, 17)), 3.0 * (np.arange(len(table.widths)) > 0))
    sky = Sky.empty(scene).with_source(1, source, source.bands / 10)
    linear = Linear(sky)

    def rows(key, index, sigmas):
        step = sigmas * sky.sigmas[key] * np.eye(len(sky.values[key]))[index]
        return linear.weights.rows(sky.changed({key: sky.values[key] + step}).residuals).ravel()

    unknowns = [(key, index) for key in sky.values for index in range(len(sky.values[key]))]
    slopes = np.array([(rows(*each, -1e-5) - rows(*each, 1e-5)) / 2e-5 for each in unknowns])
    covariance = np.linalg.inv(slopes @ slopes.T + np.eye(len(slopes)))
    now = np.concatenate([sky.values[key] / sky.sigmas[key] for key in sky.values])
    step = covariance @ (slopes @ rows(*unknowns[0], 0) - now)
    moved = linear.moved(sky, *linear.step(sky))
    found = np.concatenate([moved.values[key] / sky.sigmas[key] for key in sky.values])
    sigma = np.concatenate([linear.sigma[key] / sky.sigmas[key] for key in sky.values])
    assert sigma == pytest.approx(np.sqrt(np.diag(covariance)), rel=0.02)
    assert np.linalg.norm(found - now - step) < 0.02 * np.linalg.norm(step)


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
