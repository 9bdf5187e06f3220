import numpy as np
import pytest
from matplotlib.figure import Figure

from qdg.emitter import PairTrack
from qdg.geodesy import to_ecef_m
from sepp_ground.report.pairs import draw_delay_lines
from sepp_ground.report.projection import View
from tests.ground.results import BLEIK, START_US, WORLD, emitter


@pytest.mark.parametrize("radius_km", [2, 1500])
def test_every_line_of_equal_delay_passes_through_the_place_that_gave_it(radius_km):
    times_s = START_US / 1e6 + np.array([0, 60, 120, 240.0])
    positions_m = np.array([WORLD.orbit.states(times_s - lag_s)[0] for lag_s in (0, 13)])
    first_m, second_m = np.linalg.norm(positions_m - to_ecef_m(*BLEIK, 40), axis=-1)
    measured_m = np.where([True, True, False, True], second_m - first_m, np.nan)
    pair = PairTrack((0, 1), times_s, positions_m, measured_m, np.zeros(4), np.zeros(4))
    view, axes = View(BLEIK[0] + radius_km / 500, BLEIK[1], radius_km), Figure().add_subplot()
    draw_delay_lines(axes, view, emitter(BLEIK, pair_tracks=(pair,)), "blue")
    lines_km = [each.get_paths()[0].interpolated(20).vertices for each in axes.collections]
    gaps_km = [np.linalg.norm(line - view.project_km(*BLEIK), axis=1).min() for line in lines_km]
    assert len(gaps_km) == 3 and max(gaps_km) < radius_km / 500
