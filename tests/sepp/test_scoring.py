"""The check, the printed miss, the report and a campaign judge a fix by one rule."""

from dataclasses import replace
from types import SimpleNamespace

import pytest

from qdg.errors import RunError
from qdg.geodesy import distance_m
from sepp.operations.results import result_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import truth_measures
from sepp.studies.campaign.work import _result
from sepp.studies.report_truth import compared
from sepp.studies.scoring import score_strongest
from sepp_ground.onboard import onboard_emitter
from sepp_ground.report import answer
from sepp_ground.report.content import Content
from tests.ground.report.conftest import fix_values

SETUP = Setup("bleik-narrow")
(BLEIK,) = SETUP.world.truth()


def fix_at(lon_deg, mirror_lon_deg=None):
    return onboard_emitter(fix_values(BLEIK.lat_deg, lon_deg, mirror_lon_deg))


def session_with(*fixes, onboard=()):
    located = SimpleNamespace(
        emitters=fixes, summary=str, solution=SimpleNamespace(passes=[]), downlink_bytes=0
    )
    inbox = SimpleNamespace(onboard_fixes=[SimpleNamespace(values=each) for each in onboard])
    return SimpleNamespace(located=located, last_located=located, inbox=inbox)


def read(name, session):
    return next(m for m in truth_measures(SETUP.world) if m.field.name == name).read(session)


def test_a_fix_on_the_wrong_side_misses_by_the_whole_way():
    values = fix_values(BLEIK.lat_deg, 30, BLEIK.lon_deg)
    session = session_with(onboard_emitter(values), onboard=[values])
    across_m = distance_m(BLEIK.lat_deg, 30, BLEIK.lat_deg, BLEIK.lon_deg)
    for name in ("miss", "worst_miss", "onboard_miss"):
        assert read(name, session) == across_m
    assert read("truth_in_ellipse", session) == "no"
    text = result_text(session, SETUP)
    assert f"Miss: {across_m:,.0f} m" in text
    assert "outside the ellipse, and 0 m from the mirror" in text
    assert "with probability 0.25 at its mirror" in text
    truth = compared([BLEIK], session.located.emitters)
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
