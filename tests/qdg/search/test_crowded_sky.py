"""Many emitters, other waveforms, faults, several passes and a reference."""

import warnings

import numpy as np
import pytest

from benchmarks import skies
from benchmarks.skies import L5_HZ, bleik, fly, observe, solve
from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings
from qdg.errors import SeppWarning
from qdg.problem import Reference, SearchSettings
from qdg.search import locate
from qdg.swaps import swap_antennas
from qdg.terrain import KnownHeight

pytestmark = pytest.mark.filterwarnings("error")

LOWLAND = KnownHeight(60, 100)
BLEIK = Reference(69.2852899, 16.0013001, 40, L5_HZ)


@pytest.fixture(scope="module")
def crowd():
    scenario = bleik(1, base="crowded")
    return scenario, observe(scenario, 100_000)


def test_five_emitters_over_40_db_come_out_strongest_first(crowd):
    scenario, observed = crowd
    outcomes, extra = solve(scenario, [observed], LOWLAND)
    assert not extra and all(each.miss_m < 3000 for each in outcomes)
    assert np.all(np.diff([each.fix.snr_db for each in outcomes]) < 0)


def test_a_sure_emitter_settles_a_side_that_is_open_alone():
    crowded = bleik(3, base="crowded")
    north = crowded.emitters[2].model_dump(mode="json", by_alias=True, exclude_none=True)
    (alone,), _ = fly(crowded.changed({"emitters": [north]}), 10_000, LOWLAND)
    together = fly(crowded, 10_000, LOWLAND)[0][2]
    assert alone.fix.mirror.probability > 0.1
    assert not together.on_mirror and together.fix.mirror.probability < 0.03


def test_each_round_takes_its_own_bins(crowd):
    solution = locate([crowd[1]], LOWLAND)
    taken = np.array([np.concatenate(each.removed) for each in solution.rounds])
    assert sorted(each.emitter_index for each in solution.rounds) == [0, 1, 2, 3, 4]
    assert taken.sum(axis=0).max() == 1 and taken.any(axis=0).mean() > 0.95


def test_the_emitter_limit_says_that_it_cut_the_search_short(crowd):
    with pytest.warns(SeppWarning, match="more signals remain"):
        assert len(locate([crowd[1]], LOWLAND, SearchSettings(max_emitters=2)).emitters) == 2


def test_a_reference_removes_the_wander_and_the_offset(crowd):
    scenario, observed = crowd
    outcomes, _ = solve(scenario, [observed], KnownHeight(50, 30), reference=BLEIK)
    for each in outcomes:
        assert each.fix.carrier_hz == pytest.approx(each.truth.carrier_hz, abs=6)
    west = outcomes[1]
    assert west.miss_m < 40 and west.held and west.fix.ellipse95_steady.semi_minor_m < 100


def test_a_reference_that_was_not_heard_is_reported(scenario, observed):
    with pytest.warns(SeppWarning, match="no emitter was heard at the reference"):
        solve(scenario, [observed], reference=Reference(68.0, 14.0, 0))


def test_neighbours_on_one_carrier_stay_two():
    neighbour = {"lat_deg": 69.33, "lon_deg": 16.1, "height_m": 40, "cn0_dbhz": 60}
    outcomes, extra = fly(bleik(1).changed({"emitters.1": neighbour}))
    assert not extra and all(each.miss_m < 600 for each in outcomes)


@pytest.mark.parametrize(
    ("waveform", "method", "within_m"),
    [
        ("chirp", "doppler", 500),
        ("hopping", "doppler", 1000),
        ("drifting-chirp", "phase", 80e3),
        ("noise", "doppler", 4000),
    ],
)
def test_each_waveform_is_one_emitter_of_its_kind_and_width(waveform, method, within_m):
    shape = {"sweep_s": 100e-6} if "chirp" in waveform else {}
    (outcome,), extra = fly(bleik(2, waveform=waveform, bandwidth_hz=70e3, **shape), 20_000)
    assert not extra and outcome.held and outcome.miss_m < within_m
    assert (outcome.fix.waveform, outcome.fix.method) == (waveform.replace("-", "_"), method)
    assert outcome.fix.bandwidth_hz == pytest.approx(70e3, rel=0.45)


def test_a_hopper_is_one_emitter_to_one_antenna_too():
    hopper = bleik(1, waveform="hopping", bandwidth_hz=70e3)
    (outcome,), extra = solve(hopper, [observe(hopper, 30_000, CompressionSettings(Kind.SINGLE))])
    assert not extra and outcome.miss_m < 1000 and outcome.fix.waveform == "hopping"


def test_swapped_antennas_are_named_when_they_hide_a_signal():
    observed = observe(bleik(1, waveform="noise", bandwidth_hz=300e3), 10_000)
    crossed = skies.observation([swap_antennas(bins) for bins in observed.acquisitions])
    with pytest.warns(SeppWarning) as warned:
        solution = locate([crossed], LOWLAND)
    assert "`swap_antennas`" in str(warned[0].message)
    assert not solution.emitters and solution.unplaced


def test_four_waveforms_in_one_sky_are_four_emitters():
    # So full a band may leave a trace in the cross-spectrum. Any other warning is an error.
    warnings.filterwarnings("ignore", ".*not placed: it is too faint or too brief")
    outcomes, extra = fly(skies.four_waveforms(2), 100_000)
    assert not extra and all(each.held and each.miss_m < 15e3 for each in outcomes)
    assert [each.fix.waveform for each in outcomes] == ["chirp", "hopping", "noise", "cw"]


def test_a_hoppers_lines_neither_split_nor_shift_the_noise_under_them():
    warnings.filterwarnings("ignore", ".*(not placed|misses its Doppler)")
    (_, noise), extra = fly(skies.noise_under_hopper(14), 50_000)
    assert not extra and noise.held and noise.miss_m < 15e3


@pytest.mark.parametrize("seed", [1, 2])
def test_noise_and_faults_give_no_emitter(seed):
    assert fly(skies.with_faults(bleik(seed).changed({"emitters": []}))) == ([], [])


def test_a_clipping_receiver_adds_no_emitter():
    with pytest.warns(SeppWarning) as warned:
        (outcome,), extra = fly(skies.with_faults(bleik(7117)))
    assert not extra and outcome.held and outcome.fix.waveform == "cw"
    assert "samples clipped" in str(warned[0].message)


def test_two_passes_settle_the_mirror_and_the_height(scenario, observed):
    early = observe(scenario.changed({"plan.pass_near": "2025-09-12T10:04Z"}))
    wrong_height = KnownHeight(340, 300)
    (one,), _ = solve(scenario, [observed], wrong_height)
    (both,), extra = solve(scenario, [observed, early], wrong_height)
    assert not extra and both.held and both.fix.mirror is None
    assert one.fix.ellipse95_steady.area_m2 > 4 * both.fix.ellipse95_steady.area_m2
    assert one.fix.ellipse95.area_m2 > 2 * both.fix.ellipse95.area_m2
    assert abs(both.fix.height_m - 40) < 200 and both.fix.height_sigma_m < one.fix.height_sigma_m
