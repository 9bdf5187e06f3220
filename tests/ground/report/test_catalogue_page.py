"""The report and the exports of many passes."""

import csv
import json
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from qdg.emitter import Waveform
from sepp_ground.report import exports, maps
from sepp_ground.report.content import Content, PayloadHistory
from sepp_ground.report.drawing import house_style
from sepp_ground.report.page import report_html
from sepp_ground.report.pictures import draw
from sepp_ground.report.results import write_folder
from sepp_ground.report.rounds import grid_over
from sepp_ground.timeline import Entry, Topic
from tests.ground.report.browser import read
from tests.ground.results import BLEIK, ORBIT_US, START_US, emitter, located, unplaced, week

KML = {"": "http://www.opengis.net/kml/2.2"}


def housekeeping(sizes, step_us=ORBIT_US):
    return [
        SimpleNamespace(
            time_us=START_US + n * step_us,
            values={"storage_used": size, "packets_queued": n % 3, "commands_scheduled": 0},
        )
        for n, size in enumerate(sizes)
    ]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    modes = [(START_US, "standby"), (START_US + ORBIT_US, "safe")]
    content = Content(week(), payloads=[PayloadHistory(housekeeping([0, 8000, 2000]), modes)])
    write_folder(path := tmp_path_factory.mktemp("week"), content)
    return path


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_the_page_leads_with_the_list_the_map_and_the_activity(browser, folder):
    text = read(browser, folder)
    order = ["SIMULATION", "2 emitters and 1 DME beacon found", "The strongest is at 69.28529°"]
    order += ["Heard but not placed: 1 signal", "stand still", "Emitter 3: at sea"]
    order += ["610 m × 250 m if steady", "drifting -0.67 Hz/s", "in 3 of 4 passes", "its mirror"]
    order += ["Activity", "=<b>x</b>", "DME beacons", "1 decision", "0 to 8 kB"]
    for words in order:
        assert words in text
        text = text[text.index(words) :]
    assert "pass 2 joins <i>pass 1</i>" in browser.evaluate("document.body.textContent")
    lane = "[...document.querySelector('.lane').children].map(mark => mark.title + mark.className)"
    assert sorted(browser.evaluate(lane)) == [
        *("Pass 1heard", "Pass 2heard", "Pass 3silent", "Pass 5heard")
    ]
    plot = browser.evaluate("document.querySelector('.lane path').getAttribute('d')")
    assert plot == "M0 100H0V100V100H250V0V0H500V75V75V100"
    assert browser.evaluate("document.querySelector('.lane .safe').style.left") == "50%"


def test_a_phone_gets_the_map_with_the_larger_labels(browser, folder):
    widths = []
    for screen in (360, 1280):
        browser.open(folder / "report.html", screen)
        widths.append(browser.evaluate("document.querySelector('picture img').naturalWidth"))
    assert widths == [600, 1000]


def test_every_file_says_that_it_is_simulated(folder):
    for path in folder.glob("*.csv"):
        assert {row["simulated"] for row in rows(path)} == {"yes"}
    geojson = json.loads((folder / "fixes.geojson").read_text())
    assert geojson["simulated"]
    assert all(each["properties"]["simulated"] == "yes" for each in geojson["features"])
    assert "from a simulation" in (folder / "fixes.kml").read_text(encoding="utf-8")
    assert (folder / "pictures" / "pass-4-unplaced.png").exists()
    for path in folder.glob("pictures/*.png"):
        corner = np.asarray(Image.open(path).convert("RGB"))[:30, :110]
        assert np.mean(np.abs(corner - np.array([255, 216, 102])).max(axis=2) < 16) > 0.3


def test_the_exports_carry_the_times_and_both_ellipses(folder):
    span = ["2025-09-12T11:36:36Z", "2025-09-12T18:00:36Z"]
    fix = rows(folder / "fixes.csv")[1]
    assert [fix["first_heard"], fix["last_heard"]] == span
    wanted = ("steady_semi_major_m", "passes_heard", "passes_silent", "surface", "drift_hz_s")
    assert [fix[name] for name in wanted] == ["610.0", "3", "1", "coast", "-0.67"]
    passes = [row for row in rows(folder / "passes.csv") if row["emitter"] == "2"]
    assert [(row["pass"], row["heard"], row["snr_db"]) for row in passes][1:3] == [
        *(("2", "yes", "40.0"), ("3", "no", ""))
    ]
    assert [(r["pass"], r["reason"]) for r in rows(folder / "unplaced.csv")] == [
        ("4", "'=<b>x</b>")
    ]

    geojson = json.loads((folder / "fixes.geojson").read_text())
    features = {each["properties"]["name"]: each for each in geojson["features"]}
    assert features["Pass 1"]["properties"]["start"] == span[0]
    assert features["Emitter 2"]["properties"]["last_heard"] == span[1]
    wide, steady = (
        np.ptp(features[f"Emitter 2, 95% ellipse{tail}"]["geometry"]["coordinates"][0], axis=0)
        for tail in ("", " if steady")
    )
    assert np.all(wide > 3 * steady)
    kml = ElementTree.parse(folder / "fixes.kml")
    assert [each.text for each in kml.find(".//Placemark[name='Emitter 2']/TimeSpan", KML)] == span
    assert "=‹b›x‹/b›" in kml.find(".//description", KML).text


def test_a_signal_with_no_fix_is_no_all_clear():
    content = Content(located([], unplaced=[unplaced(0)]))
    page = report_html(content, draw(content))
    assert "1 signal heard but not placed" in page and "No emitter" not in page
    assert "simulat" not in (page.partition("<body>")[2] + exports.fixes_kml(content)).lower()


def test_the_dates_on_a_crowded_map_do_not_cover_each_other():
    content = Content(located([emitter(BLEIK, range(60))], 60))
    view, passes = maps.regions(content)[0]
    with house_style():
        axes = maps.overview(content, view, passes, grid_over(view), [], 3.0)
        dates = [text for text in axes.texts if ":" in text.get_text()]
        boxes = [text.get_window_extent() for text in dates]
    assert 3 <= len(dates) < len(passes)
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


def test_a_large_archive_makes_a_page_of_under_5_mb():
    places = np.random.default_rng(1).uniform((-60, -180), (70, 180), (40, 2)).tolist()
    emitters = [
        emitter(place, range(n % 3, 240, 3), range((n + 1) % 3, 240, 3), waveform=Waveform.CHIRP)
        for n, place in enumerate(places)
    ]
    more = {"unplaced": [*map(unplaced, range(240))], "decisions": ["why " * 40] * 9000}
    timeline = [Entry(Topic.COMMAND, START_US + n * 10**8, f"PING {n}") for n in range(12_000)]
    history = housekeeping(range(12_000), 10**8)
    content = Content(located(emitters, 240, **more), timeline, payloads=[PayloadHistory(history)])
    assert len(report_html(content, draw(content)).encode()) < 5e6
