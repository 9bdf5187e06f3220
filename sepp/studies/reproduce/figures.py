"""Counterparts of the paper's figures."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle
from scipy import ndimage

from qdg.arrays import Floats, wrapped
from qdg.paper.grid import MapGrid
from qdg.paper.maps import SnrMap
from sepp.studies.reproduce.experiment import Experiment, from_centre_m
from sepp_ground.report.basemap import Corner, basemap, colour_key, overlay
from sepp_ground.report.drawing import GLOW, INK, MUTED, chart, colour, house_style, png
from sepp_ground.report.projection import View
from sepp_ground.report.tracks import draw_track
from sepp_sim.world import TrueEmitter

_SIDE_IN, _CHART_IN = 4.2, (3.7, 3.7)
_RANGE_DB = 14.0
_SURFACE_REACH = 40
"""A surface is drawn with at most this many facets from its centre to its rim."""


def draw_figures(done: Experiment, truths: Sequence[TrueEmitter]) -> dict[int, bytes]:
    """By the paper's numbers."""
    seen, fine_db = done.residuals, done.fine.snr_db
    offset_deg = float(np.degrees(done.phase_offset_rad))
    phase_deg = offset_deg + np.degrees(wrapped(seen.phase_rad - done.phase_offset_rad))
    with house_style():
        drawn = {
            4: _series("Residual frequency error", "Hz", seen.frequency_hz, 0),
            5: _series("Phase offset", "degrees", phase_deg, offset_deg),
            6: _snr(done, done.wide, truths[:1]),
            7: _surface(done.fine, np.maximum(fine_db, fine_db.max() - _RANGE_DB), "SNR (dB)"),
            8: _surface(done.fine, done.fine.grid.height_m, "height (m)"),
            9: _precision(done, truths[:1]),
            11: _biases(done),
            12: _snr(done, done.nulled, truths),
            13: _snr(done, done.masked, truths),
        }
        return {number: png(axes) for number, axes in drawn.items()}


def _series(title: str, unit: str, values: Floats, level: float) -> Axes:
    axes = chart(title, "STFT frame, counted through all acquisitions", unit, _CHART_IN)
    axes.plot(values, ".", color=colour(0), markersize=3)
    axes.axhline(level, color=INK, linewidth=0.8)
    return axes


def _snr(done: Experiment, found: SnrMap, truths: Sequence[TrueEmitter]) -> Axes:
    peak_db = float(found.snr_db.max())
    limits_db = max(0, peak_db - _RANGE_DB), max(1, peak_db)
    # A lone cell, as the peak is, would be too small to see.
    return _map(
        done,
        found.grid,
        _widened(found.grid, found.snr_db, 3)[found.grid.inside],
        ("SNR (dB)", GLOW, limits_db),
        truths,
    )


def _precision(done: Experiment, truths: Sequence[TrueEmitter]) -> Axes:
    key = "95% semi-major axis (dB-km)", colormaps["YlGnBu"], (-5.0, 15.0)
    return _map(done, done.bound_grid, 10 * np.log10(done.semi_major_m / 1e3), key, truths)


def _map(
    done: Experiment,
    grid: MapGrid,
    values: Floats,
    key: tuple[str, Colormap, tuple[float, float]],
    truths: Sequence[TrueEmitter],
) -> Axes:
    view = View(*grid.centre_deg, float(grid.axis_m[-1]) / 1e3)
    axes = basemap(view, _SIDE_IN)
    overlay(axes, grid, values, *key[1:])
    axes.add_artist(Circle((0, 0), view.radius_km, fill=False, color=MUTED, lw=0.4, zorder=4))
    colour_key(axes, *key, Corner.UPPER_RIGHT if len(truths) > 1 else Corner.LOWER_RIGHT)
    draw_track(axes, view, done.observation)
    for truth in truths:
        east_km, north_km = view.project_km(truth.lat_deg, truth.lon_deg)
        axes.plot(east_km, north_km, "o", color=INK, markersize=13, fillstyle="none", zorder=7)
        box = {"boxstyle": "round,pad=0.2", "fc": "#ffffffd0", "ec": "none"}
        look: dict[str, Any] = {"textcoords": "offset points", "size": 7, "bbox": box, "zorder": 8}
        axes.annotate(truth.name, (east_km, north_km), (0, 11), ha="center", **look)
    return axes


def _widened(grid: MapGrid, values: Floats, size: int) -> Floats:
    """The grid's image, with each cell the best of those around it."""
    square = np.nan_to_num(grid.image(values), nan=values.min())
    return np.where(grid.inside, ndimage.maximum_filter(square, size), np.nan)


def _surface(found: SnrMap, heights: Floats, height_name: str) -> Axes:
    """Coloured by SNR. Each facet takes its best cell, or the narrow peak would be lost."""
    grid, reach = found.grid, len(found.grid.axis_m) // 2
    stride = -(-reach // _SURFACE_REACH)
    picked = slice(reach % stride, None, stride)

    def thinned(values: Floats) -> Floats:
        return _widened(grid, values, stride)[picked, picked]

    peak_db = float(found.snr_db.max())
    scale = ScalarMappable(Normalize(peak_db - _RANGE_DB, peak_db), "YlOrRd")
    figure = Figure((4.2, 4.2))
    axes: Any = figure.add_axes((0.09, 0.14, 0.9, 0.9), projection="3d", elev=40, azim=-110)
    east_km, north_km = np.meshgrid(grid.axis_m[picked] / 1e3, grid.axis_m[picked] / 1e3)
    colours = scale.to_rgba(thinned(found.snr_db))
    look = {"rstride": 1, "cstride": 1, "linewidth": 0.2, "shade": False}
    axes.plot_surface(east_km, north_km, thinned(heights), facecolors=colours, **look)
    axes.set(xlabel="km east", ylabel="km north", zlabel=height_name)
    axes.locator_params(nbins=4)
    axes.set_box_aspect((1, 1, 0.55), zoom=0.95)
    strip = figure.add_axes((0.25, 0.1, 0.5, 0.02))
    figure.colorbar(scale, strip, label="SNR (dB)", orientation="horizontal")
    assert isinstance(axes, Axes)
    return axes


def _biases(done: Experiment) -> Axes:
    axes = chart("Best SNR at each distance", "km from the jammer", "SNR (dB)", _CHART_IN)
    for index, (bias_hz, found) in enumerate(done.biased.items()):
        step_m = found.grid.axis_m[1] - found.grid.axis_m[0]
        ring = np.rint(from_centre_m(found.grid) / step_m).astype(int)
        np.maximum.at(best_db := np.zeros(ring.max() + 1), ring, found.snr_db)
        distance_km, ink = np.arange(len(best_db)) * step_m / 1e3, colour(index)
        axes.plot(distance_km, best_db, color=ink, linewidth=1, label=f"{bias_hz:,} Hz")
        axes.plot(distance_km[best_db.argmax()], best_db.max(), "o", color=ink, markersize=4)
    top_db = max(float(found.snr_db.max()) for found in done.biased.values())
    axes.set_ylim(top_db - 12, top_db + 4)
    axes.legend(title="carrier's bias", ncols=2, loc="upper right")
    return axes
