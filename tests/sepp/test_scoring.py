"""The check, the printed miss, the report and a campaign judge a fix by one rule."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from qdg.errors import RunError
from qdg.geodesy import distance_m
from qdg.problem import Solution
from qdg.terrain import KnownHeight
from sepp.operations.results import result_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import truth_measures
from sepp.studies.campaign.work import _result
from sepp.studies.report_truth import compared
from sepp.studies.scoring import score_strongest
from sepp_ground.geolocation import Located
from sepp_ground.onboard import onboard_emitter
from sepp_ground.report import answer
from sepp_ground.report.content import Content
from sepp_sim.world import World
from tests.ground.report.conftest import fix_values

SETUP = Setup("bleik-narrow")
(BLEIK,) = SETUP.world.truth()


def fix_at(lon_deg, mirror_lon_deg=None):
    return onboard_emitter(fix_values(BLEIK.lat_deg, lon_deg, mirror_lon_deg))


def session_with(*fixes, onboard=()):
    located = Located(Solution(fixes, [], [], 0), 0, KnownHeight(0))
    reports = [SimpleNamespace(name="FIX", time_us=0, values=each) for each in onboard]
    inbox = SimpleNamespace(search_reports=reports)
    session = SimpleNamespace(
        located=located, last_located=located, all_located=[located], inbox=inbox, name="pretty"
    )
    session.formation = [session]
    return session


def read(name, session):
    return next(m for m in truth_measures(SETUP) if m.field.name == name).read(session)


def test_a_fix_on_the_wrong_side_misses_by_the_whole_way():
    values = fix_values(BLEIK.lat_deg, 30, BLEIK.lon_deg)
    session = session_with(onboard_emitter(values), onboard=[values])
    across_m = distance_m(BLEIK.lat_deg, 30, BLEIK.lat_deg, BLEIK.lon_deg)
    for name in ("miss", "worst_miss", "onboard_miss"):
        assert read(name, session) == across_m
    assert read("truth_in_ellipse", session) == "no"
    text = result_text(session, SETUP)
    assert f"Miss: {across_m / 1e3:.0f} km" in text
    assert "outside the ellipse, and 0 m from the mirror" in text
    assert "with probability 0.25 at its mirror" in text
    truth = compared(SETUP.world, session.located.emitters)
    tiles = answer.tiles(Content(session.located, (), truth, None, ()))
    assert f"{across_m / 1e3:.0f} km" in tiles and "wrong side" in tiles
    (score,) = _result(session.located, [BLEIK], ()).scores
    assert (score.miss_m, score.wrong_side) == (across_m, True)


def test_a_wrong_side_fix_cannot_borrow_a_neighbours_emitter():
    neighbour = replace(BLEIK, name="other", lon_deg=30.01)
    outcome = score_strongest([BLEIK, neighbour], [fix_at(30, BLEIK.lon_deg), fix_at(30.01)])
    assert (outcome.truth, outcome.on_mirror) == (BLEIK, True)


def test_a_far_fix_has_a_miss_unless_another_has_its_emitter():
    assert read("miss", session_with(fix_at(18))) == pytest.approx(78.9e3, rel=0.01)
    with pytest.raises(RunError, match="matches no emitter"):
        read("miss", session_with(fix_at(18), fix_at(BLEIK.lon_deg)))


def test_an_emitter_that_only_the_payload_fixed_is_not_called_not_found():
    (truth,) = compared(SETUP.world, [], [fix_at(BLEIK.lon_deg + 0.01)])
    assert answer.verdict(truth) == "395 m, from a fix made on board"
    assert answer.verdict(*compared(SETUP.world, [], [fix_at(30)])) == "not found"


def test_an_emitter_that_moved_is_judged_where_it_was_heard():
    times = {"depart": "2025-09-13T00:00:00Z", "arrive": "2025-09-13T12:00:00Z"}
    trip = {"emitters.0.waypoints": [{"lat_deg": BLEIK.lat_deg, "lon_deg": 20, **times}]}
    world, later = World(SETUP.world.scenario.changed(trip)), "2025-09-14T00:00:00Z"
    there = replace(fix_at(20), first_heard=later, last_heard=later)
    (truth,) = compared(world, [there, fix_at(BLEIK.lon_deg)])
    assert (truth.emitter_index, truth.held, truth.further_indices) == (0, True, [1])
