"""One catalogue from a session's results. tests/sepp/test_searching.py has the joint search."""

from dataclasses import replace

from qdg.problem import SearchSettings
from sepp_ground.catalogue import catalogue
from tests.ground.results import AT_SEA, BLEIK, INLAND, emitter, located, mirror, one_pass, unplaced


def test_a_later_search_of_the_same_pass_replaces_the_earlier():
    earlier, later = located([emitter(AT_SEA, mirror=mirror(BLEIK))]), located([emitter(BLEIK)])
    assert catalogue([earlier, later]) is later


def test_an_emitter_that_only_an_earlier_search_found_stays():
    earlier = located([emitter(INLAND, snr_db=50.0), emitter(BLEIK, snr_db=39.0)])
    whole = catalogue([earlier, located([emitter(BLEIK)])])
    assert [(each.lat_deg, each.snr_db) for each in whole.emitters] == [(64, 50), (BLEIK[0], 40)]
    assert len(whole.solution.passes) == 1
    assert [step.emitter_index for step in whole.solution.rounds] == [1]


def test_an_unplaced_signal_stays_until_a_later_search_accounts_for_it():
    heard = located([], unplaced=[unplaced(0)])
    elsewhere = SearchSettings(carrier_hz=1177e6)
    for found in ([], [emitter(BLEIK, carrier_hz=1177e6)]):
        whole = catalogue([heard, located(found, settings=elsewhere)])
        assert whole.solution.unplaced == [unplaced(0)]
    for later in (located([emitter(BLEIK)]), located([], unplaced=[unplaced(0, "another reason")])):
        assert catalogue([heard, later]) is later


def test_searches_with_other_settings_keep_their_passes_and_assumptions():
    moving = SearchSettings(emitter_speed_m_s=8)
    ship = located([emitter(BLEIK, snr_db=50.0)], settings=moving, unplaced=[unplaced(0)])
    ship = replace(ship, solution=replace(ship.solution, passes=[one_pass(7, False)]))
    mast = located([emitter(BLEIK)])
    whole = catalogue(
        [replace(ship, product_bytes={("", 1): 30}), replace(mast, product_bytes={("", 2): 4})]
    )
    first, solution = whole.emitters[0], whole.solution
    assert solution.passes[1] is ship.solution.passes[0]
    assert {each.pass_index for each in (*first.tracks, *first.passes, *solution.unplaced)} == {1}
    assert {(step.pass_index, step.emitter_index) for step in solution.rounds} == {(0, 1), (1, 0)}
    assert (whole.downlink_bytes, whole.held_still(0), whole.held_still(1)) == (34, False, True)
    assert "Emitter 1: Assumes that emitters move at up to 8 m/s" in whole.assumptions
