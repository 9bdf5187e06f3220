"""A map with land, borders, graticule and scale, for other things to be drawn on."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path

from qdg.arrays import Floats
from qdg.geodesy import displaced
from qdg.paper.grid import MapGrid
from sepp_ground.report.atlas import Edge, sheet
from sepp_ground.report.drawing import INK, MUTED
from sepp_ground.report.projection import View

LEAST_COAST_RADIUS_KM = 30.0
"""The atlas is good to a few kilometres, so a closer view would mislead."""

_SEA, _LAND, _COAST, _BORDER, _BLANK = "#dde9f3", "#fbfaf5", "#8499ab", "#b9b2a6", "#f4f7fa"
_GRATICULE_STEPS_DEG = [
    *(digit * 10.0**power for power in range(-5, 1) for digit in (1, 2, 5)),
    *(10.0, 15.0, 30.0, 45.0),
]


def basemap(view: View, side_in: float, *, labelled: bool = True) -> Axes:
    """Its coordinates are the view's kilometres."""
    limits_km = (-view.radius_km, view.radius_km)
    has_coast = view.radius_km >= LEAST_COAST_RADIUS_KM
    figure = Figure((side_in, side_in), facecolor=_SEA if has_coast else _BLANK)
    axes = figure.add_axes((0, 0, 1, 1), xlim=limits_km, ylim=limits_km)
    axes.set_axis_off()
    if has_coast:
        _land(axes, view, labelled)
    if labelled:
        _graticule(axes, view)
    _scale_bar(axes, view)
    return axes


def overlay(
    axes: Axes, grid: MapGrid, values: Floats, colours: Colormap, limits: tuple[float, float]
) -> None:
    """Values over a grid that has the map's centre. Coasts stay on top."""
    edge_km = (1.5 * grid.axis_m[-1] - 0.5 * grid.axis_m[-2]) / 1e3
    rgba = colours(Normalize(*limits)(grid.image(values)), bytes=True)
    square_km = (-edge_km, edge_km, -edge_km, edge_km)
    axes.imshow(
        rgba, origin="lower", extent=square_km, aspect="auto", interpolation="bilinear", zorder=2
    )


def colour_key(
    axes: Axes, label: str, colours: Colormap, limits: tuple[float, float], *, top: bool = False
) -> None:
    """A small colour bar in a corner on the right."""
    side_in = axes.figure.bbox.width / axes.figure.dpi
    left, inch = 1 - 1.85 / side_in, 1 / side_in
    bottom = 1 - 0.58 * inch if top else 0.08 * inch
    backing: dict[str, Any] = {"facecolor": "white", "alpha": 0.9, "linewidth": 0, "zorder": 9}
    corner = (left - 0.12 * inch, bottom)
    axes.add_artist(Rectangle(corner, 1.89 * inch, 0.5 * inch, transform=axes.transAxes, **backing))
    strip = axes.figure.add_axes((left, bottom + 0.2 * inch, 1.65 * inch, 0.07 * inch))
    scale = ScalarMappable(Normalize(*limits), colours)
    axes.figure.colorbar(scale, cax=strip, orientation="horizontal").outline.set_linewidth(0.3)
    strip.locator_params(nbins=5)
    strip.tick_params(labelsize=7, pad=2)
    axes.text(left, bottom + 0.33 * inch, label, transform=axes.transAxes, size=7, zorder=10)


def _land(axes: Axes, view: View, labelled: bool) -> None:
    shown = sheet(view)
    if not len(shown.edges):
        return
    layers: list[tuple[Any, dict[str, Any]]] = [
        (shown.edges != Edge.START, {"facecolor": _LAND, "linewidth": 0, "zorder": 1}),
        (shown.edges == Edge.BORDER, {"fill": False, "edgecolor": _BORDER, "linewidth": 0.5}),
        (shown.edges == Edge.COAST, {"fill": False, "edgecolor": _COAST, "linewidth": 0.45}),
    ]
    for joined, look in layers:
        path = Path(shown.points_km, np.where(joined, Path.LINETO, Path.MOVETO))
        # `add_patch` would walk every vertex to find limits that are already set.
        axes.add_artist(PathPatch(path, **{"zorder": 3, "joinstyle": "round", **look}))
    for name, (east_km, north_km) in shown.names.items() if labelled else ():
        look = {"size": 7, "color": "#857d70", "ha": "center", "va": "center", "zorder": 3}
        axes.text(east_km, north_km, name, **look)


def _graticule(axes: Axes, view: View) -> None:
    across_m = 1e3 * view.radius_km * np.linspace(-1.02, 1.02, 21)
    lat_deg, lon_deg = displaced(view.lat_deg, view.lon_deg, *np.meshgrid(across_m, across_m))
    lon_deg = view.lon_deg + (lon_deg - view.lon_deg + 180) % 360 - 180
    south, north, west, east = lat_deg.min(), lat_deg.max(), lon_deg.min(), lon_deg.max()
    if east - west > 270:
        west, east = -180, 180
        south, north = (south, 90) if view.lat_deg > 0 else (-90, north)
    lat_step, lon_step = _step_deg((north - south) / 5), _step_deg((east - west) / 5)
    lines_km = []
    for lat in lat_step * np.arange(math.ceil(south / lat_step), north / lat_step):
        lines_km.append(view.project_km(lat, np.linspace(west, east, 200)))
        _label_at_edge(axes, view, lines_km[-1], _degrees(lat, lat_step, "SN"), axis=0)
    for lon in lon_step * np.arange(math.ceil(west / lon_step), east / lon_step):
        lines_km.append(view.project_km(np.linspace(south, north, 200), lon))
        text = _degrees((lon + 180) % 360 - 180, lon_step, "WE")
        _label_at_edge(axes, view, lines_km[-1], text, axis=1)
    joined_km = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines_km])
    axes.plot(*joined_km.T, color=MUTED, alpha=0.2, linewidth=0.4, zorder=3)


def _step_deg(least_deg: float) -> float:
    return next((step for step in _GRATICULE_STEPS_DEG if step >= least_deg), 45.0)


def _degrees(value: float, step: float, sides: str) -> str:
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    side = "" if round(abs(value), decimals) in (0, 180) else sides[int(value > 0)]
    return f"{abs(value):.{decimals}f}°{side}"


def _label_at_edge(axes: Axes, view: View, line_km: Floats, text: str, axis: int) -> None:
    """Name a parallel where it meets the left edge, and a meridian where it meets the top."""
    edge_km = 0.98 * view.radius_km * (1 if axis else -1)
    for at in np.flatnonzero(np.diff(line_km[:, axis] > edge_km)):
        before, after = line_km[at : at + 2]
        place = before + (after - before) * (edge_km - before[axis]) / (after - before)[axis]
        if abs(place[1 - axis]) < 0.8 * view.radius_km:
            ha, va = ("center", "top") if axis else ("left", "center")
            axes.text(place[0], place[1], text, size=6.5, color=MUTED, ha=ha, va=va, zorder=4)
            return


def _scale_bar(axes: Axes, view: View) -> None:
    most_km = 0.5 * view.radius_km
    decade_km = 10.0 ** math.floor(math.log10(most_km))
    length_km = decade_km * max(digit for digit in (1, 2, 5) if digit <= most_km / decade_km + 1e-9)
    left_km, bottom_km = -0.92 * view.radius_km, -0.93 * view.radius_km
    ends_km = [left_km, left_km + length_km]
    axes.plot(ends_km, [bottom_km] * 2, color=INK, linewidth=1, marker=2, markersize=3, zorder=9)
    text = f"{length_km:,.0f} km" if length_km >= 1 else f"{length_km * 1e3:g} m"
    above_km = bottom_km + 0.015 * view.radius_km
    axes.text(left_km + length_km / 2, above_km, text, size=7, ha="center", va="bottom", zorder=9)
