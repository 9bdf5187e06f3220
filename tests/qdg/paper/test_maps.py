from dataclasses import replace

import numpy as np
import pytest

from qdg.errors import InputError
from qdg.geodesy import distance_m, elevation_deg
from qdg.paper.direct import antenna_product, cross_correlation, direct_map
from qdg.paper.frames import flatten
from qdg.paper.grid import MapGrid
from qdg.paper.maps import Interval, MapSettings, Sweep, gain_weights, snr_map
from qdg.receiver import LIGHT_M_S
from qdg.terrain import KnownHeight
from tests.qdg.paper.conftest import BLEIK, grid_near_bleik, miss_m, simulate

KNOWN = MapSettings(BLEIK.carrier_hz)


def plain_terms(bins, receiver, place_m, carrier_hz, settings, weight):
    """Each frame's term of eq. (15) or (19), and its noise, from a dense STFT."""
    grid, frame = bins.grid, np.arange(bins.grid.frame_count)
    dense = np.zeros((grid.frame_count, grid.fft_size, 2), np.complex64)
    dense[bins.frame, bins.index] = bins.values
    states = receiver.at(grid.frame_time_s(frame))
    offset_hz = carrier_hz * (1 + states.doppler_ratio(place_m)) - grid.center_hz
    index = np.rint(offset_hz / grid.bin_hz).astype(int)
    rear, front = dense[frame, index].T.astype(complex)
    if settings.single_antenna:
        range_m = np.linalg.norm(states.position_ecef_m - place_m, axis=1)
        cycles = (
            carrier_hz - grid.center_hz
        ) * grid.hop_s * frame - carrier_hz * range_m / LIGHT_M_S
        return rear * (-1.0) ** index * np.exp(-2j * np.pi * cycles), 1.0 * (rear != 0)
    turn = np.exp(-1j * states.phase_difference_rad(place_m, settings.carrier_hz))
    gamma = np.maximum(weight * (np.abs(rear) ** 2 + np.abs(front) ** 2) - 1, 1)
    return rear * front.conj() * turn, gamma * (rear != 0)


def plain_snr(observation, place_m, settings, weight):
    bin_hz = observation.acquisitions[0].grid.bin_hz
    reach = round(settings.span_hz / 2 / bin_hz)
    terms = np.array(
        [
            [
                plain_terms(bins, observation.receiver, place_m, carrier_hz, settings, weight)
                for bins in observation.acquisitions
            ]
            for carrier_hz in settings.carrier_hz + bin_hz * np.arange(-reach, reach + 1)
        ]
    )
    if settings.sweep is Sweep.SUM:
        terms = terms.sum(axis=0, keepdims=True)
    length = {Interval.FRAME: 1, Interval.ACQUISITION: 18, Interval.PASS: 18 * terms.shape[1]}
    total, noise = (
        terms[:, :, part].reshape(len(terms), -1, length[settings.interval]).sum(axis=2)
        for part in (0, 1)
    )
    hit = noise.real.any(axis=1)
    excess = np.abs(total[hit]) ** 2 * weight ** (2 - settings.single_antenna) - noise.real[hit]
    return max(excess.sum(axis=1) / np.linalg.norm(noise[hit], axis=1), default=0)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"beamwidth_deg": 40},
        {"span_hz": 20},
        {"span_hz": 20, "sweep": Sweep.SUM, "interval": Interval.PASS},
        {"interval": Interval.FRAME},
        {"single_antenna": True, "beamwidth_deg": 40},
        {"single_antenna": True, "span_hz": 20},
    ],
    ids=str,
)
def test_the_kernel_agrees_with_the_equations_on_a_dense_stft(wandering, changes):
    observation = replace(wandering.pair, acquisitions=wandering.pair.acquisitions[2::11])
    settings = replace(KNOWN, **changes)
    grid = MapGrid.around(BLEIK.lat_deg, BLEIK.lon_deg, 2400, 1200, KnownHeight(40))
    weights = gain_weights(flatten([observation]), grid, settings.beamwidth_deg)
    cells = zip(grid.position_ecef_m, weights, strict=True)
    plain = [plain_snr(observation, place_m, settings, weight) for place_m, weight in cells]
    assert np.count_nonzero(plain) > 4
    np.testing.assert_allclose(snr_map([observation], grid, settings).snr, plain, 1e-4, 1e-2)


def test_the_direct_kernel_agrees_with_eq_14(steady):
    acquisition, receiver = steady.acquisitions[10], steady.pair.receiver
    cells_m, product = grid_near_bleik(3e5, 3e5).position_ecef_m[:2], antenna_product(acquisition)
    states = receiver.at(acquisition.start_us / 1e6 + np.arange(len(product)) / 156_250)
    plain = np.exp(-1j * states.phase_difference_rad(cells_m, BLEIK.carrier_hz)) @ product
    fast = cross_correlation(product, acquisition, receiver, cells_m, BLEIK.carrier_hz)
    np.testing.assert_allclose(fast, plain, rtol=1e-6)


def test_qdg_and_eq_14_agree_on_the_peak(steady):
    grid = grid_near_bleik(8000, 2000)
    direct = direct_map(steady.acquisitions, steady.pair.receiver, grid, BLEIK.carrier_hz)
    assert direct.peak == snr_map([steady.cross], grid, KNOWN).peak
    assert miss_m(direct) < 50


def test_the_two_antenna_map_peaks_at_the_jammer_despite_wander(wandering):
    assert miss_m(snr_map([wandering.cross], grid_near_bleik(20_000, 250), KNOWN)) < 600


def test_one_antenna_adds_its_frames_coherently(steady):
    grid, settings = grid_near_bleik(5000, 250), replace(KNOWN, single_antenna=True)
    coherent = snr_map([steady.pair], grid, settings)
    framewise = snr_map([steady.pair], grid, replace(settings, interval=Interval.FRAME))
    assert miss_m(coherent) < 10
    assert coherent.snr.max() / framewise.snr.max() == pytest.approx(np.sqrt(18), rel=0.05)


def test_the_best_of_a_sweep_finds_an_unknown_carrier(steady):
    found = snr_map([steady.cross], grid_near_bleik(5000, 500), MapSettings(1176.45e6, 30e3))
    # The trials are a bin apart, and a bin of carrier trades against about a cell.
    assert miss_m(found) < 510
    assert found.carrier_hz[found.peak] == pytest.approx(BLEIK.carrier_hz, abs=20)


def test_the_sum_of_a_sweep_places_wideband_noise():
    changes = {"emitters.0.waveform": "noise", "emitters.0.bandwidth_hz": 40e3}
    noisy = simulate(changes | {"antennas.pointing_error_deg": 0})
    settings = MapSettings(BLEIK.carrier_hz, 40e3, Sweep.SUM, Interval.PASS)
    assert miss_m(snr_map([noisy.cross], grid_near_bleik(300e3, 20e3), settings)) < 30e3


def test_gain_weights_fall_away_from_the_track_and_nothing_shows_beyond_the_horizon(steady):
    grid, frames = grid_near_bleik(5e6, 2.5e5), flatten([steady.cross])
    weights = gain_weights(frames, grid, 90)
    highest_deg = elevation_deg(grid.position_ecef_m[:, None], frames.position_ecef_m[::18]).max(1)
    assert highest_deg[np.argmax(weights)] > 70 and weights.max() == 1
    wide = snr_map([steady.cross], grid, MapSettings(BLEIK.carrier_hz, 50e3))
    assert wide.snr[highest_deg > 0].all()
    assert not wide.snr[highest_deg < -2].any() and not weights[highest_deg < -2].any()


def test_the_papers_grid_has_its_125_000_cells_and_holds_at_the_pole():
    assert len(grid_near_bleik(2e6, 1e4)) == pytest.approx(125_000, rel=0.01)
    grid = MapGrid.around(90, 0, 1e5, 1e5, KnownHeight(0))
    assert distance_m(90, 0, grid.lat_deg[0], grid.lon_deg[0]) == pytest.approx(1e5, rel=0.01)


def test_what_cannot_be_mapped_is_refused(steady):
    grid = grid_near_bleik(1000, 500)
    with pytest.raises(InputError, match="`kind` pair"):
        snr_map([steady.cross], grid, replace(KNOWN, single_antenna=True))
    with pytest.raises(InputError, match=r"give one from 1176\.37"):
        snr_map([steady.cross], grid, MapSettings(1575.42e6))
    with pytest.raises(InputError, match="no acquisitions"):
        snr_map([], grid, KNOWN)
    with pytest.raises(InputError, match="step of at least 1,586 m"):
        grid_near_bleik(2e6, 1)
