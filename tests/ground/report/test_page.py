import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from qdg.bins import Kind
from qdg.errors import InputError, SeppWarning, warn
from qdg.geodesy import distance_m
from sepp.studies.report_truth import compared
from sepp_ground.report.content import Content
from sepp_ground.report.maps import regions
from sepp_ground.report.results import noting_warnings, remove_results, write_folder, write_results
from sepp_ground.report.rounds import grid_over, replay
from sepp_ground.timeline import Entry, Topic
from tests.ground.report.browser import read

MARKUP = "<b>x</b>"
SCRIPT = """\
SET downlink_budget=50 kB
at 2025-09-12T11:36:36Z ACQUIRE count=9 period=27s duration=1s
wait until 2025-09-12T11:41:00Z
DOWNLINK budget=4kB
SET downlink_budget=1kB
wait for contact
wait for PRODUCT_SENT timeout=10min
locate
check miss <= 1mm
"""


def test_the_browser_would_notice_a_request_and_an_error(browser, tmp_path):
    (page := tmp_path / "bad.html").write_text('<img src="gone.png"><script>oops()</script>')
    browser.open(page, 800)
    assert (tmp_path / "gone.png").as_uri() in browser.requests
    assert any("exceptionDetails" in each for each in browser.complaints)


def test_a_run_reports_its_answer_budget_and_failure(browser, run_sepp, tmp_path):
    scenario, script, out = tmp_path / "named.toml", tmp_path / "pass.sepp", tmp_path / "out"
    scenario.write_text(f'base = "bleik-narrow"\n[emitters.0]\nname = "{MARKUP}"\n')
    script.write_text(SCRIPT)
    assert run_sepp("run", script, "--scenario", scenario, "--out", out).code == 1
    text = read(browser, out)
    fixes = json.loads((out / "fixes.json").read_text())
    title_deg = float(re.search(r"([0-9.]+)° N", browser.evaluate("document.title"))[1])
    assert title_deg == pytest.approx(fixes["emitters"][0]["lat_deg"], abs=5e-4)
    assert f"{MARKUP}: " in text
    assert not browser.evaluate("[...document.querySelectorAll('b')].some(b => b.innerText == 'x')")
    for words in ("SIMULATION", "a budget of 4 kB", "0 of 1", "Trouble", "PRODUCT_SENT", "Round 1"):
        assert words in text
    assert f"{fixes['downlink_bytes']:,} bytes" in text
    assert "1176.4581\N{NO-BREAK SPACE}MHz" in text
    assert browser.evaluate("document.querySelector('aside.bad').innerText").count("miss <=") == 1
    assert np.asarray(Image.open(out / "pictures" / "map.png").convert("L")).std() > 5

    with (out / "downlink.tlm").open("ab") as archive:
        archive.write(b"\xff" * 99)
    again = run_sepp("locate", out / "downlink.tlm", "--out", tmp_path / "again")
    text = read(browser, tmp_path / "again")
    assert "99 bytes are damaged" in again.err
    assert "99 bytes are damaged" in text
    assert "SIMULATION" in text and "SIMULATED" in again.out
    assert "simulated truth" not in text.lower()


def test_a_fix_made_on_board_leads_when_the_ground_made_none(browser, run_sepp, tmp_path):
    lines = [*SCRIPT.splitlines()[1:3], "GEOLOCATE"]
    (script := tmp_path / "onboard.sepp").write_text("\n".join(lines))
    assert (
        run_sepp("run", script, "--scenario", "bleik-narrow", "--out", tmp_path / "out").code == 0
    )
    assert "One emitter found on board, at 69.2" in read(browser, tmp_path / "out")
    assert ",yes,onboard," in (tmp_path / "out" / "fixes.csv").read_text().splitlines()[1]


def test_a_run_with_no_product_shows_its_timeline(browser, tmp_path):
    timeline = [Entry(Topic.COMMAND, 10**15 + n * 10**8, f"PING {n}") for n in range(2100)]
    timeline.append(Entry(Topic.CHECK, timeline[-1].time_us, f'"><img src=x>{MARKUP}', ok=False))
    write_folder(tmp_path, Content(None, timeline, warnings=[MARKUP * 50]))
    text = read(browser, tmp_path)
    assert text.startswith("2001-09-09")
    assert "No fix in this run" in text
    assert f'"><img src=x>{MARKUP}' in text
    assert browser.evaluate("document.querySelectorAll('.log tbody tr').length") == 2001
    assert json.loads((tmp_path / "fixes.geojson").read_text())["features"] == []


def test_an_empty_sky_says_what_was_missed(browser, locate_scenarios, tmp_path):
    located, world = locate_scenarios({"emitters.0.cn0_dbhz": 0})
    write_folder(tmp_path, Content(located, truth=compared(world, located.emitters)))
    text = read(browser, tmp_path)
    assert "No emitter found" in text
    assert "not found" in text


def test_passes_far_apart_get_a_map_each(browser, locate_scenarios, tmp_path):
    fiji = {"emitters.0.lat_deg": -17, "emitters.0.lon_deg": 180, "receiver.channels": 1}
    noise = {
        "emitters.0.waveform": "noise",
        "emitters.0.bandwidth_hz": 3e5,
        "emitters.0.cn0_dbhz": 62,
    }
    located, _ = locate_scenarios(noise, fiji | {"plan.pass_near": "2025-09-12T13:00:00Z"})
    write_results(tmp_path, located)
    text = read(browser, tmp_path)
    for words in ("2 emitters found", "phase difference alone", "Pass 2: "):
        assert words in text
    views = [view for view, _ in regions(Content(located))]
    assert [round(view.lat_deg / 45) for view in views] == [0, 2]
    assert (tmp_path / "pictures" / "map-2.png").exists()


def test_each_round_maps_its_own_emitter_and_takes_its_own_bins(locate_scenarios):
    located, _ = locate_scenarios({"plan.count": 14, "plan.period_s": 18}, base="crowded")
    ((view, _),) = regions(Content(located))
    grid = grid_over(view)
    rounds = list(replay(located, 0, grid))
    assert sorted(each.emitter_index for each in rounds) == list(range(5))
    taken = [bins for each in rounds for bins in each.removed]
    kept = located.solution.passes[0].acquisitions
    assert sum(map(len, [*taken, *rounds[-1].left])) == sum(map(len, kept))
    for each in rounds:
        fix, glowing = located.emitters[each.emitter_index], each.snr_db > each.snr_db.max() - 2
        places = zip(grid.lat_deg[glowing], grid.lon_deg[glowing], strict=True)
        assert glowing.mean() < 0.02
        assert min(distance_m(fix.lat_deg, fix.lon_deg, *place) for place in places) < 30e3


def test_a_channel_that_dies_in_the_pass_leaves_a_map(locate_scenarios):
    located, _ = locate_scenarios({})
    (observation,) = located.solution.passes
    first, *rest = observation.acquisitions
    mixed = replace(observation, acquisitions=[replace(first, kind=Kind.SINGLE), *rest])
    located = replace(located, solution=replace(located.solution, passes=[mixed]))
    ((view, _),) = regions(Content(located))
    (only,) = replay(located, 0, grid_over(view))
    assert only.snr_db.max() > 40


def test_a_lone_acquisition_is_reported(locate_scenarios, tmp_path):
    located, _ = locate_scenarios({"plan.count": 1, "emitters": []})
    write_results(tmp_path, located)
    assert "No emitter found" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_only_an_earlier_run_is_cleared_and_only_when_asked(tmp_path):
    write_folder(tmp_path, Content(None))
    with pytest.raises(InputError, match="already exists"):
        write_folder(tmp_path, Content(None))
    (tmp_path / "pictures").mkdir()
    for name in ("emitter-7.png", "holiday.png"):
        (tmp_path / "pictures" / name).touch()
    remove_results(tmp_path)
    assert [path.name for path in tmp_path.rglob("*.*")] == ["holiday.png"]


def test_a_warning_is_noted_in_every_run_and_still_shown():
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter("default", SeppWarning)
        for _ in range(2):
            with noting_warnings() as noted:
                warn("doubt")
            assert noted == ["doubt"]
    assert len(shown) == 2
