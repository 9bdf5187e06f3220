import csv
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.path import Path
from PIL import Image

from qdg.ellipse import Ellipse
from qdg.emitter import Emitter, Method, Mirror, Waveform
from qdg.geodesy import displaced, east_north_m
from qdg.io.terrain.model import default_terrain
from qdg.problem import Solution
from sepp_ground.geolocation import Located
from sepp_ground.onboard import onboard_emitter
from sepp_ground.report import exports, rings
from sepp_ground.report.basemap import basemap
from sepp_ground.report.content import Content, Truth
from sepp_ground.report.drawing import png
from sepp_ground.report.pictures import draw
from sepp_ground.report.projection import View
from tests.ground.report.conftest import fix_values

KML = {"": "http://www.opengis.net/kml/2.2"}
WIDE = Ellipse(600e3, 250e3, 70)
AWKWARD_PLACES = [(69, 16), (-17, 179), (10, -180), (89, 100), (-90, 0), (-88.5, -179), (84, 178)]


def content_at(lat_deg, lon_deg, truth=None):
    mirror = Mirror(0.0, -20.0, 0.25, Ellipse(900, 300, 10))
    signal = (1.17645e9, 30.0, WIDE, mirror, Waveform.NOISE, 1e6, Method.PHASE, 50.0, None)
    emitters = [Emitter(float(lat_deg), float(lon_deg), 40.0, *signal)]
    located = Located(Solution(emitters, [], [], 0), 0, default_terrain())
    return Content(located, (), truth, None, ())


@pytest.mark.parametrize("place", AWKWARD_PLACES)
def test_the_exported_ellipse_holds_the_same_ground_as_the_fix(place):
    content = content_at(*place)
    geometry = json.loads(exports.fixes_geojson(content))["features"][1]["geometry"]
    polygons = geometry["coordinates"]
    parts = [
        np.array(ring) for (ring,) in ([polygons] if geometry["type"] == "Polygon" else polygons)
    ]
    for ring in parts:
        assert (ring[0] == ring[-1]).all()
        assert (np.abs(ring) <= [180, 90]).all()
        assert np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]) > 0, "clockwise"
    steps_m = np.random.default_rng(1).uniform(-900e3, 900e3, (600, 2))
    lat_deg, lon_deg = displaced(*place, *steps_m.T)
    covered = sum(Path(ring).contains_points(np.column_stack([lon_deg, lat_deg])) for ring in parts)
    assert covered.tolist() == [WIDE.holds(step_m) for step_m in steps_m]

    marks = ElementTree.fromstring(exports.fixes_kml(content)).findall(".//Placemark", KML)
    for ring, text in zip(parts, marks[1].iterfind(".//LinearRing/coordinates", KML), strict=True):
        pairs = np.array([pair.split(",") for pair in text.text.split()], float)
        np.testing.assert_allclose(pairs, ring, atol=2e-7)


def test_a_track_is_cut_at_the_antimeridian():
    east, west = rings.lines(np.array([0.0, 2, 6]), np.array([178.0, 179, -177]))
    assert east.tolist() == [[178, 0], [179, 2], [180, 3]]
    assert west.tolist() == [[-180, 3], [-177, 6]]


def test_the_csv_has_a_row_for_each_side():
    fix, mirror = csv.DictReader(exports.fixes_csv(content_at(-17, -70)).splitlines())
    assert (fix["role"], fix["lat_deg"], fix["probability"]) == ("fix", "-17.0", "0.75")
    assert (mirror["lon_deg"], mirror["semi_major_m"], mirror["simulated"]) == ("-20.0", "900", "")


def test_an_onboard_fix_is_exported_and_its_mirror_has_no_ellipse():
    content = replace(content_at(-17, -70), onboard=[onboard_emitter(fix_values(69.0, 16.0, 30.0))])
    rows = csv.DictReader(exports.fixes_csv(content).splitlines())
    assert [(row["source"], row["lon_deg"], row["semi_major_m"]) for row in rows][1:] == [
        ("ground", "-20.0", "900"),
        ("onboard", "16.0", "400.0"),
        ("onboard", "30.0", ""),
    ]
    text = exports.fixes_geojson(content)
    shapes = [each["geometry"]["type"] for each in json.loads(text)["features"]]
    assert shapes[4:] == ["Point", "Polygon", "Point"]
    assert "NaN" not in text
    assert "Emitter 1, on board, mirror" in exports.fixes_kml(content)
    assert set(draw(replace(content, located=None)).png) == {"map", "map-small", "emitter-1"}


def test_a_spreadsheet_finds_no_formula():
    row = ["=1+1", " @x", "-2+3", "\t=1", "a,b", -2.5]
    assert next(csv.reader([exports.csv_text([row])])) == [
        "'=1+1",
        "' @x",
        "'-2+3",
        "\\t=1",
        "a,b",
        "-2.5",
    ]


def test_truth_is_marked_and_its_name_stays_text():
    content = content_at(0, 0, [Truth("<b>x</b>&\0", 1.0, 2.0)])
    last = json.loads(exports.fixes_geojson(content))["features"][-1]
    assert last["properties"] == {"name": "Simulated truth: <b>x</b>&\\x00", "role": "truth"}
    names = ElementTree.fromstring(exports.fixes_kml(content)).findall(".//name", KML)
    assert names[-1].text == "Simulated truth: ‹b›x‹/b›&\\x00"
    assert "truth" not in exports.fixes_geojson(content_at(0, 0))


@pytest.mark.parametrize("place", AWKWARD_PLACES)
def test_the_projection_is_that_of_the_scoring(place):
    lat_deg, lon_deg = displaced(*place, 1500e3, -700e3)
    projected_km = View(*place, 2000).project_km(lat_deg, lon_deg)
    assert projected_km == pytest.approx(east_north_m(*place, lat_deg, lon_deg) / 1e3)


@pytest.mark.parametrize(
    "view",
    [
        View(90, 0, 3500),
        View(-90, 0, 3500),
        View(65, 180, 900),
        View(-45, -100, 7000),
        View(-80, 180, 900),
    ],
)
def test_land_is_drawn_where_the_terrain_model_has_it(view, tmp_path):
    (path := tmp_path / "map.png").write_bytes(png(basemap(view, 2, labelled=False)))
    pixels = np.asarray(Image.open(path))[::-4, ::4].astype(int)
    across_m = 1e3 * view.radius_km * np.linspace(-1, 1, len(pixels))
    lat_deg, lon_deg = displaced(view.lat_deg, view.lon_deg, *np.meshgrid(across_m, across_m))
    # The two sources differ over Antarctica's ice shelves, and over the rock beneath its ice.
    compared = (lat_deg > -65) | (lat_deg < -86)
    sea, blue = default_terrain().is_sea(lat_deg, lon_deg), pixels[..., 2] > pixels[..., 0] + 10
    assert np.mean(blue[compared] == sea[compared]) > 0.92
    assert np.mean(blue[compared & ~sea]) < 0.2
