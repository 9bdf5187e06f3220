"""What the terminal and --json say of a result."""

import json
from types import SimpleNamespace

import pytest

from qdg.ellipse import Ellipse
from qdg.problem import SearchSettings
from sepp_ground.onboard import onboard_searches
from sepp_ground.surface import surface_under
from sepp_ground.wording import fix_line, length
from tests.ground.report.conftest import fix_values
from tests.ground.results import AT_SEA, BLEIK, START_US, WIDE, emitter, located, unplaced, week


@pytest.mark.parametrize(
    ("place", "surface"),
    [
        (BLEIK, "coast"),
        (AT_SEA, "sea"),
        ((48.0, 11.0), "land"),
        ((-29.5, 28.3), "land"),  # Lesotho, a hole in another country
        ((49.0, -110.0), "land"),  # on a border
        ((67.0, 180.0), "land"),
        ((-90.0, 0.0), "land"),
        ((90.0, 0.0), "sea"),
        ((43.3, 34.0), "sea"),
        ((74.43, 19.0), "coast"),  # Bjørnøya
        ((60.05, 26.98), "coast"),  # Gogland, which the atlas leaves out
    ],
)
def test_land_and_sea_are_told_only_where_the_atlas_can(place, surface):
    assert surface_under(*place, WIDE) == surface


def test_an_ellipse_that_reaches_the_shore_is_at_the_coast():
    west_of_jutland = 56.3, 6.5
    assert surface_under(*west_of_jutland, Ellipse(120e3, 5e3, 0)) == "sea"
    assert surface_under(*west_of_jutland, Ellipse(120e3, 5e3, 90)) == "coast"


def test_the_summary_tells_each_pass_and_lists_beacons_last():
    headline, bleik, ship, beacon, heard, assumptions = week().summary().split("\n\n")
    assert headline.startswith("2 emitters and 1 DME beacon found, and 1 signal heard but not")
    assert "SIMULATED" in headline
    for words in (
        "E, near a coast",
        "95% ellipse  semi-axes 2.4 km × 800 m, azimuth 120°",
        "if steady    semi-axes 610 m × 250 m",
        "-0.67 Hz/s",
        "W, at sea, probability 0.2",
        "2025-09-12 11:36:36 to 18:00:36 UTC, in 3 of 4 passes",
        "pass 2       2025-09-12 13:11:36 to 13:15:36 UTC: CW, SNR 40.0 dB",
        "pass 3       2025-09-12 14:46:36 to 14:50:36 UTC: nothing heard",
    ):
        assert words in bleik
    assert "--emitter-speed" in ship and "--emitter-speed" not in bleik
    assert beacon.startswith("DME beacon 1")
    assert "1176.4300 to 1176.4700 MHz, SNR 30.0 dB" in heard
    assert assumptions.startswith("Assumes that emitters stand still")


def test_an_emitter_that_stays_at_one_place_at_sea_needs_no_speed():
    assert "--emitter-speed" not in located([emitter(AT_SEA, (0, 1))], 2).summary()


def test_a_speed_that_was_given_is_not_suggested():
    text = located([emitter(AT_SEA)], settings=SearchSettings(emitter_speed_m_s=8)).summary()
    assert "--emitter-speed" not in text and "up to 8 m/s" in text
    assert "SIMULATED" not in text


def test_only_an_empty_sky_gets_the_all_clear():
    assert located([]).summary().startswith("No emitter found in 5 acquisitions")
    text = located([], unplaced=[unplaced(0)]).summary()
    assert text.startswith("1 signal heard but not placed") and "No emitter" not in text


def test_the_json_holds_the_whole_result():
    result = json.loads(json.dumps(week().as_json(), allow_nan=False))
    bleik = result["emitters"][1]
    assert (result["simulated"], located([]).as_json()["simulated"]) == (True, False)
    assert (bleik["surface"], bleik["mirror"]["surface"]) == ("coast", "sea")
    assert [record["snr_db"] for record in bleik["passes"]] == [40, 40, None, 40]
    assert result["unplaced"][0]["first_heard"] == "2025-09-12T16:21:36Z"
    assert len(result["decisions"]) == 1 and "stand still" in result["assumptions"]


def test_a_length_has_three_figures():
    lengths_m = (0.26, 236.4, 999.7, 1034, 444_400)
    assert [*map(length, lengths_m)] == ["0.3 m", "236 m", "1 km", "1.03 km", "444 km"]


def test_onboard_reports_join_by_search_whatever_is_lost():
    def report(name, time_us, **values):
        return SimpleNamespace(name=name, time_us=time_us, values={"product": 1} | values)

    heard = {"first_heard": START_US - 7, "last_heard": START_US + 9_000_003}
    detail = {"steady_semi_major_m": 90.0, "steady_semi_minor_m": 40.0, "steady_azimuth_deg": 5.0}
    detail |= {"drift_hz_s": 0.0, "waveform": "bpsk", **heard}
    first, second = onboard_searches(
        [
            report("UNPLACED", 2, low_hz=1.0, high_hz=2.0, snr_db=9.0, reason="brief", **heard),
            report("FIX_DETAIL", 2, emitter=0, **detail),
            report("FIX", 1, **fix_values(60, 20) | {"emitter": 1}),
            report("FIX_DETAIL", 1, emitter=0, **detail),
            report("FIX", 1, **fix_values(*BLEIK)),
        ]
    )
    detailed, plain = first.emitters
    assert (detailed.waveform, detailed.drift_hz_s) == ("bpsk", None)
    assert "400 m × 200 m (90 m × 40 m if steady)" in fix_line(detailed)
    assert (plain.ellipse95_steady, plain.waveform, second.emitters) == (None, "cw", [])
    assert detailed.first_heard == second.unplaced[0].first_heard == "2025-09-12T11:36:36Z"
