"""A map with land, borders, graticule and scale, for other things to be drawn on."""

import math
from collections.abc import Mapping
from enum import Enum
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox

from qdg.arrays import Floats
from qdg.geodesy import displaced
from qdg.paper.grid import MapGrid
from sepp_ground.report.atlas import Edge, sheet
from sepp_ground.report.drawing import INK, MUTED
from sepp_ground.report.projection import View

LEAST_COAST_RADIUS_KM = 30.0
"""The atlas is good to a few kilometres, so a closer view would mislead."""
LABEL_PT = 7.5
"""The smallest text. On a map of three inches that fills a phone's screen, it is 11 pixels."""

_SEA, _LAND, _COAST, _BORDER, _BLANK = "#dde9f3", "#fbfaf5", "#8499ab", "#b9b2a6", "#f4f7fa"
_COUNTRY = "country"
_ANCHORS = {"left": 0.0, "bottom": 0.0, "center": 0.5, "right": 1.0, "top": 1.0}
_GRATICULE_STEPS_DEG = [
    *(digit * 10.0**power for power in range(-5, 1) for digit in (1, 2, 5)),
    *(10.0, 15.0, 30.0, 45.0),
]


class Corner(Enum):
    """Where a colour key may stand, in order of choice. The scale has the fourth corner."""

    LOWER_RIGHT = (1, -1)
    UPPER_RIGHT = (1, 1)
    UPPER_LEFT = (-1, 1)


class Room:
    """The parts of a map that labels and marks have taken, in its kilometres."""

    def __init__(self, axes: Axes, view: View) -> None:
        self._axes, radius_km = axes, view.radius_km
        self.km_a_point = 2 * radius_km / (72 * axes.figure.bbox.width / axes.figure.dpi)
        self._limit_km = radius_km - self.km_a_point
        # The graticule's labels, the scale, and the corner that may say "simulated".
        self._taken = [self._box(*_placed(text)) for text in axes.texts if not text.get_gid()]
        self.take(self._box(np.array([-radius_km, radius_km]), "simulated", "left", "top"))

    def take(self, box_km: Bbox) -> None:
        self._taken.append(box_km)

    def take_around(self, place_km: Floats, reach_pt: float) -> None:
        self.take(Bbox(np.array([place_km, place_km])).padded(reach_pt * self.km_a_point))

    def claim(self, place_km: Floats, text: str, ha: str = "center", va: str = "center") -> bool:
        """Take the room for a label, if it is free and on the map."""
        box = self._box(place_km, text, ha, va)
        if np.abs(box.extents).max() > self._limit_km or box.count_overlaps(self._taken):
            return False
        self.take(box)
        return True

    def drop_covered_names(self) -> None:
        for text in self._axes.texts:
            if text.get_gid() == _COUNTRY:
                text.set_visible(self.claim(*_placed(text)[:2]))

    def _box(self, place_km: Floats, text: str, ha: str = "center", va: str = "center") -> Bbox:
        """Estimated from the count of letters, since measuring would cost a drawing."""
        size_km = LABEL_PT * self.km_a_point * np.array([0.6 * len(text) + 0.5, 1.55])
        anchor = [_ANCHORS[ha], _ANCHORS[va]]
        low_km = place_km - size_km * anchor
        return Bbox(np.array([low_km, low_km + size_km]))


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
        _graticule(axes, view, line_count=1.2 * side_in)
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
    axes: Axes,
    label: str,
    colours: Colormap,
    limits: tuple[float, float],
    corner: Corner,
    ticks: Mapping[float, str] | None = None,
) -> Bbox:
    """A small colour bar. Returns the kilometres that it covers."""
    radius_km = axes.get_xlim()[1]
    inch = 2 * radius_km / (axes.figure.bbox.width / axes.figure.dpi)
    width, height = max(1.35, 0.063 * len(label) + 0.15) * inch, 0.44 * inch
    east, north = corner.value
    left = radius_km - 0.05 * inch - width if east > 0 else -radius_km + 0.05 * inch
    bottom = radius_km - 0.22 * inch - height if north > 0 else -radius_km + 0.05 * inch
    backing: dict[str, Any] = {"facecolor": "white", "alpha": 0.92, "linewidth": 0, "zorder": 9}
    axes.add_artist(Rectangle((left, bottom), width, height, **backing))
    start, end = left + 0.08 * inch, left + width - 0.08 * inch
    strip = (start, end, bottom + 0.18 * inch, bottom + 0.25 * inch)
    axes.imshow(colours(np.linspace(0, 1, 64))[None], extent=strip, aspect="auto", zorder=10)
    look: dict[str, Any] = {"size": LABEL_PT, "zorder": 10, "gid": "key"}
    axes.text(start, bottom + 0.3 * inch, label, **look)
    low, high = limits
    if ticks is None:
        values = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high)
        ticks = {v: f"{v:g}".replace("-", "\N{MINUS SIGN}") for v in values if low <= v <= high}
    for value, text in ticks.items():
        share = (value - low) / (high - low or 1)
        ha = "left" if share < 0.04 else "right" if share > 0.96 else "center"
        axes.text(start + share * (end - start), bottom + 0.05 * inch, text, ha=ha, **look)
    return Bbox.from_bounds(left, bottom, width, height)


def _placed(text: Text) -> tuple[Floats, str, str, str]:
    alignment = text.get_horizontalalignment(), text.get_verticalalignment()
    return np.array(text.get_position()), text.get_text(), *alignment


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
        look = {"size": LABEL_PT, "color": "#756d60", "ha": "center", "va": "center", "zorder": 3}
        axes.text(east_km, north_km, name, gid=_COUNTRY, **look)


def _graticule(axes: Axes, view: View, line_count: float) -> None:
    across_m = 1e3 * view.radius_km * np.linspace(-1.02, 1.02, 21)
    lat_deg, lon_deg = displaced(view.lat_deg, view.lon_deg, *np.meshgrid(across_m, across_m))
    lon_deg = view.lon_deg + (lon_deg - view.lon_deg + 180) % 360 - 180
    south, north, west, east = lat_deg.min(), lat_deg.max(), lon_deg.min(), lon_deg.max()
    if east - west > 270:
        west, east = -180, 180
        south, north = (south, 90) if view.lat_deg > 0 else (-90, north)
    lat_step, lon_step = (_step_deg(span / line_count) for span in (north - south, east - west))
    lines_km = []
    room = Room(axes, view)
    for lat in lat_step * np.arange(math.ceil(south / lat_step), north / lat_step):
        lines_km.append(view.project_km(lat, np.linspace(west, east, 200)))
        _label_at_edge(axes, view, room, lines_km[-1], _degrees(lat, lat_step, "SN"), axis=0)
    for lon in lon_step * np.arange(math.ceil(west / lon_step), east / lon_step):
        lines_km.append(view.project_km(np.linspace(south, north, 200), lon))
        text = _degrees((lon + 180) % 360 - 180, lon_step, "WE")
        _label_at_edge(axes, view, room, lines_km[-1], text, axis=1)
    joined_km = np.concatenate([np.vstack([line, [np.nan, np.nan]]) for line in lines_km])
    axes.plot(*joined_km.T, color=MUTED, alpha=0.2, linewidth=0.4, zorder=3)


def _step_deg(least_deg: float) -> float:
    return next((step for step in _GRATICULE_STEPS_DEG if step >= least_deg), 45.0)


def _degrees(value: float, step: float, sides: str) -> str:
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    side = "" if round(abs(value), decimals) in (0, 180) else sides[int(value > 0)]
    return f"{abs(value):.{decimals}f}°{side}"


def _label_at_edge(
    axes: Axes, view: View, room: Room, line_km: Floats, text: str, axis: int
) -> None:
    """Name a parallel where it meets the left edge, and a meridian where it meets the top."""
    edge_km = 0.98 * view.radius_km * (1 if axis else -1)
    for at in np.flatnonzero(np.diff(line_km[:, axis] > edge_km)):
        before, after = line_km[at : at + 2]
        place = before + (after - before) * (edge_km - before[axis]) / (after - before)[axis]
        ha, va = ("center", "top") if axis else ("left", "center")
        if abs(place[1 - axis]) < 0.8 * view.radius_km and room.claim(place, text, ha, va):
            axes.text(place[0], place[1], text, size=LABEL_PT, color=MUTED, ha=ha, va=va, zorder=4)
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
    axes.text(
        left_km + length_km / 2, above_km, text, size=LABEL_PT, ha="center", va="bottom", zorder=9
    )
