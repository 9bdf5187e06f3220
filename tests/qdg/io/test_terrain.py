import gzip
import pickle
import zipfile

import numpy as np
import pytest
import rasterio
from matplotlib import cbook
from rasterio.transform import Affine
from rasterio.warp import transform

from qdg.errors import InputError
from qdg.io.terrain.builtin import MODEL_PATH
from qdg.io.terrain.model import default_terrain, read_terrain

BLEIK = 69.2852899, 16.0013001
GLOBE = default_terrain()


def test_the_model_is_under_six_megabytes():
    assert MODEL_PATH.stat().st_size < 6e6


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "geoid_m"),
    [(*BLEIK, 36), (0, 0, 17.2), (4.7, 78.8, -107), (90, 0, 13.6)],
)
def test_the_geoid_is_egm96(lat_deg, lon_deg, geoid_m):
    assert GLOBE.geoid_m(lat_deg, lon_deg) == pytest.approx(geoid_m, abs=1)


@pytest.mark.parametrize(
    ("lat_deg", "lon_deg", "above_sea_m", "least_sigma_m", "most_sigma_m"),
    [
        pytest.param(30, -40, 0, 5, 20, id="Atlantic"),
        pytest.param(42, 50.5, -28, 5, 20, id="Caspian"),
        pytest.param(52.17, 20.97, 110, 20, 50, id="Warsaw"),
        pytest.param(*BLEIK, 5, 230, 370, id="Bleik"),
        pytest.param(46.02, 7.75, 1608, 400, 900, id="Zermatt"),
        pytest.param(-15.8, -69.4, 3812, 20, 200, id="Titicaca"),
        pytest.param(72.58, -38.46, 3216, 1000, 2000, id="Greenland's summit"),
        pytest.param(-90, 0, 2835, 20, 2000, id="south pole"),
    ],
)
def test_known_places_lie_within_their_sigma(
    lat_deg, lon_deg, above_sea_m, least_sigma_m, most_sigma_m
):
    error_m = GLOBE.height_m(lat_deg, lon_deg) - GLOBE.geoid_m(lat_deg, lon_deg) - above_sea_m
    sigma_m = GLOBE.sigma_m(lat_deg, lon_deg)
    assert abs(error_m) < 2.1 * sigma_m
    assert least_sigma_m < sigma_m < most_sigma_m


def test_sigma_is_honest_against_a_fine_survey_of_hills():
    survey = cbook.get_sample_data("jacksboro_fault_dem.npz")
    true_m = survey["elevation"][::12, ::12]
    # The top row lies at "ymax": that puts the highest point on Cross Mountain, 36.199° N.
    lat_deg = survey["ymax"] - 12 * survey["dy"] * np.arange(true_m.shape[0])[:, None]
    lon_deg = survey["xmin"] + 12 * survey["dx"] * np.arange(true_m.shape[1])
    error_m = GLOBE.height_m(lat_deg, lon_deg) - GLOBE.geoid_m(lat_deg, lon_deg) - true_m
    assert (
        0.5 < np.sqrt(np.mean((error_m / np.vectorize(GLOBE.sigma_m)(lat_deg, lon_deg)) ** 2)) < 1.1
    )


def test_heights_join_across_the_antimeridian():
    heights_m = GLOBE.height_m(67.5, [179.99999, -180, 180, 540.00001])
    assert heights_m.min() > 100 and np.ptp(heights_m) < 0.1


def srtm_bytes():
    """1,000 m a degree northward and 100 m eastward, with a void in the middle."""
    ramp = np.linspace(0, 1, 1201)
    heights = np.rint(1000 * ramp[::-1, None] + 100 * ramp).astype(">i2")
    heights[590:610, 590:610] = -32768
    return heights.tobytes()


@pytest.mark.parametrize("name", ["S34W071.hgt", "s34w071.hgt.gz", "S34W071.SRTMGL3.hgt.zip"])
def test_an_srtm_tile_serves_where_it_can_and_the_globe_elsewhere(tmp_path, name):
    path = tmp_path / name
    if name.endswith(".zip"):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("S34W071.hgt", srtm_bytes())
    else:
        path.write_bytes(gzip.compress(srtm_bytes(), 1) if name.endswith(".gz") else srtm_bytes())
    terrain = read_terrain(tmp_path)
    inside, void, outside = (-33.8, -70.3), (-33.5, -70.5), (46.0, 7.7)
    assert terrain.height_m(*inside) == pytest.approx(270 + GLOBE.geoid_m(*inside), abs=1)
    assert terrain.sigma_m(*inside) < 12
    for place in void, outside:
        assert terrain.height_m(*place) == GLOBE.height_m(*place)
        assert terrain.sigma_m(*place) == GLOBE.sigma_m(*place)


def write_geotiff(path, crs, centre, cell, *, unit="metre", heights=None):
    heights = np.add.outer(10.0 * np.arange(41), np.arange(41)) if heights is None else heights
    (x,), (y,) = transform("EPSG:4326", crs or "EPSG:4326", [centre[1]], [centre[0]])
    place = Affine(cell, 0, x - 20.5 * cell, 0, -cell, y + 20.5 * cell)
    shape = {"width": 41, "height": 41, "count": 1, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", crs=crs, transform=place, **shape) as out:
        out.write(heights, 1)
        out.units = [unit]
    return path


@pytest.mark.parametrize(
    ("crs", "cell", "unit", "expected_m"),
    [
        ("EPSG:4326", 0.001, "metre", 220 + GLOBE.geoid_m(*BLEIK)),
        ("EPSG:25833", 50, "metre", 220 + GLOBE.geoid_m(*BLEIK)),
        ("EPSG:25833", 50, "ft", 220 * 0.3048 + GLOBE.geoid_m(*BLEIK)),
        ("EPSG:4979", 0.001, "metre", 220),
    ],
)
def test_a_geotiff_is_read_in_its_own_projection_unit_and_datum(
    tmp_path, crs, cell, unit, expected_m
):
    terrain = read_terrain(write_geotiff(tmp_path / "dem.tif", crs, BLEIK, cell, unit=unit))
    assert terrain.height_m(*BLEIK) == pytest.approx(expected_m, abs=0.01)
    lat_deg, lon_deg = np.mgrid[-90:91:15, -180:181:15]
    assert np.array_equal(terrain.height_m(lat_deg, lon_deg), GLOBE.height_m(lat_deg, lon_deg))


def test_the_sea_bed_is_not_where_a_ship_is(tmp_path):
    deep = np.full((41, 41), -3000.0)
    path = write_geotiff(tmp_path / "bed.tif", "EPSG:4326", (0, 180), 0.01, heights=deep)
    assert read_terrain(path).height_m(0, -179.9) == GLOBE.geoid_m(0, -179.9)


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("N69E016.hgt", bytes(1000), "1,000 bytes"),
        ("tile.hgt", bytes(1000), "name it like"),
        ("N69E016.hgt.zip", b"<html>", "cannot be read"),
        ("N69E016.hgt.gz", gzip.compress(bytes(1000), mtime=0)[:-9], "cannot be read"),
        ("N69E016.hgt", b"\x80\0" * 1201**2, "no area of heights"),
        ("dem.tif", b"<html>", "not a readable GeoTIFF"),
    ],
    ids=["short", "unnamed", "no zip", "cut gzip", "void", "no tiff"],
)
def test_a_bad_tile_is_named_with_its_cause(tmp_path, name, data, cause):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"{name}: .*{cause}"):
        read_terrain(tmp_path / name)


def test_missing_empty_and_unplaced_terrain_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_terrain(tmp_path / "absent.tif")
    with pytest.raises(InputError, match="holds no terrain"):
        read_terrain(tmp_path)
    with pytest.raises(InputError, match="where it lies"):
        read_terrain(write_geotiff(tmp_path / "plain.tif", None, BLEIK, 0.01))


@pytest.mark.parametrize("cell_deg", [1e-300, 1e300])
def test_a_geotiff_with_absurd_cells_is_refused(tmp_path, cell_deg):
    grid = {"crs": "EPSG:4326", "transform": Affine(0.25, 0, 16, 0, -cell_deg, 70)}
    with rasterio.open(tmp_path / "a.tif", "w", "GTiff", 2, 2, 1, dtype="int16", **grid) as file:
        file.write(np.ones((1, 2, 2), "int16"))
    with pytest.raises(InputError, match="where it lies"):
        read_terrain(tmp_path)


def test_tiles_can_be_sent_to_a_cluster(tmp_path):
    np.full((1201, 1201), 70, ">i2").tofile(tmp_path / "N69E016.hgt")
    grid = {"crs": "EPSG:32633", "transform": Affine(1e4, 0, 520e3, 0, -1e4, 7710e3)}
    with rasterio.open(tmp_path / "utm.tif", "w", "GTiff", 4, 4, 1, dtype="int16", **grid) as file:
        file.write(np.full((1, 4, 4), 90, np.int16))
    tiles = pickle.loads(pickle.dumps(read_terrain(tmp_path).tiles))
    heights_m = [tile.sample_m(*np.array([BLEIK]).T)[0] for tile in tiles]
    assert heights_m == pytest.approx([70, 90])
