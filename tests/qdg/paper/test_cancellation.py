from dataclasses import replace

import numpy as np
import pytest

from qdg.bins import Kind
from qdg.compression.pipeline import compress
from qdg.errors import InputError
from qdg.paper.cancellation import Filter, calibrate_rad, filtered, residuals
from qdg.paper.grid import MapGrid
from qdg.paper.inversion import filter_samples, samples_of
from qdg.paper.maps import Interval, MapSettings, snr_map
from qdg.terrain import KnownHeight
from tests.qdg.paper.conftest import BLEIK, simulate

OFFSET_RAD = np.radians(148.1)


def decibels(after, before):
    return 10 * np.log10(np.sum(np.abs(after) ** 2) / np.sum(np.abs(before) ** 2))


def rear_values(observation):
    return np.concatenate([bins.values[:, 0] for bins in observation.acquisitions])


def test_calibration_finds_the_arrays_offset(steady):
    assert np.degrees(calibrate_rad(steady.cross, BLEIK)) == pytest.approx(148.1, abs=0.1)


def test_residuals_show_the_bins_width_and_the_oscillators_wander(steady, wandering):
    still, moving = residuals(steady.cross, BLEIK), residuals(wandering.cross, BLEIK)
    assert len(still.times_s) == 27 * 18
    assert np.std(still.frequency_hz) == pytest.approx(9.54 / np.sqrt(12), rel=0.1)
    assert 6 < np.std(moving.frequency_hz) < 11


def test_a_null_takes_the_jammer_away_and_a_beam_gains_three_decibels(steady):
    before = rear_values(steady.pair)
    null, beam = (filtered(steady.pair, BLEIK, how) for how in (Filter.NULL, Filter.BEAM))
    assert null.acquisitions[0].kind is Kind.SINGLE
    assert decibels(rear_values(null), before) < -30
    assert decibels(rear_values(beam), before) == pytest.approx(3.01, abs=0.05)


def test_cancelling_and_isolating_split_the_bins(wandering):
    rest, own = (rear_values(filtered(wandering.pair, BLEIK, how)) for how in list(Filter)[:2])
    assert len(rest) + len(own) == len(rear_values(wandering.pair))
    assert decibels(rest, own) < -45


@pytest.mark.parametrize("how", [Filter.MASK, Filter.NULL])
def test_cancelling_the_jammer_leaves_a_weak_emitter_on_top(two_emitters, how):
    grid = MapGrid.around(64.0, 25.0, 1500, 500, KnownHeight(0))
    settings = MapSettings(BLEIK.carrier_hz, interval=Interval.FRAME)
    bleik = MapGrid.around(BLEIK.lat_deg, BLEIK.lon_deg, 1500, 500, KnownHeight(40))

    def lead_db(observation):
        weak, strong = (snr_map([observation], g, settings).snr_db.max() for g in (grid, bleik))
        return weak - strong

    assert lead_db(two_emitters.pair) < -10
    assert lead_db(filtered(two_emitters.pair, BLEIK, how)) > 5


@pytest.fixture(scope="module")
def two_emitters():
    jammer = {"lat_deg": BLEIK.lat_deg, "lon_deg": BLEIK.lon_deg, "height_m": 40, "cn0_dbhz": 60}
    return simulate({"emitters": [jammer, {"lat_deg": 64.0, "lon_deg": 25.0, "cn0_dbhz": 42}]})


def test_cancelled_and_isolated_samples_add_up_to_the_recording(wandering):
    acquisition, receiver = wandering.acquisitions[13], wandering.pair.receiver
    rest, own = (filter_samples(acquisition, receiver, BLEIK, how) for how in list(Filter)[:2])
    np.testing.assert_allclose(rest.samples + own.samples, acquisition.samples, atol=0.01)
    assert compress(rest).power.max(initial=0) < 1e-3 * compress(acquisition).power.max()


def test_a_null_in_samples_spares_a_signal_from_elsewhere(steady):
    acquisition = steady.acquisitions[13]
    tone = 30 * np.exp(2j * np.pi * 0.3 * np.arange(len(acquisition.samples)))
    both = (acquisition.as_complex() + tone[:, None]).astype(np.complex64)
    mixed = replace(acquisition, samples=both[..., None].view(np.float32))
    nulled = filter_samples(mixed, steady.pair.receiver, BLEIK, Filter.NULL, offset_rad=OFFSET_RAD)
    after = compress(nulled)
    assert abs(np.vdot(tone, nulled.as_complex()[:, 0]) / np.vdot(tone, tone)) > 0.9
    assert after.power[np.abs(after.index) < 3000].max(initial=0) < 50


def test_kept_bins_invert_to_the_jammers_own_samples(steady):
    recovered, whole = samples_of(steady.pair.acquisitions[13]), steady.acquisitions[13]
    first = round((recovered.start_us - whole.start_us) * 1e-6 * whole.sample_rate_hz)
    isolated = filter_samples(whole, steady.pair.receiver, BLEIK, Filter.ISOLATE).as_complex()
    got, wanted = recovered.as_complex(), isolated[first : first + len(recovered.samples)]
    noise_power = np.mean(np.abs(whole.as_complex() - isolated) ** 2)
    assert decibels(got - wanted / np.sqrt(noise_power), got) < -30


def test_a_cross_product_can_be_neither_steered_nor_inverted(steady):
    with pytest.raises(InputError, match="`kind` pair"):
        filtered(steady.cross, BLEIK, Filter.NULL)
    with pytest.raises(InputError, match="`kind` pair"):
        samples_of(steady.cross.acquisitions[0])


def test_an_absent_source_cannot_calibrate(steady):
    with pytest.raises(InputError, match="cannot calibrate"):
        calibrate_rad(steady.pair, replace(BLEIK, carrier_hz=1176.40e6, bandwidth_hz=10))
