"""The report's maps: the overview, each fix's close-up, and each round's SNR."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from qdg.arrays import Floats
from qdg.emitter import Emitter, Method, Mirror
from qdg.geodesy import distance_m, elevation_deg, to_ecef_m
from qdg.paper.grid import MapGrid
from qdg.problem import Observation
from qdg.utc import format_utc
from sepp_ground.onboard import has_ellipse
from sepp_ground.report.basemap import basemap, colour_key, overlay
from sepp_ground.report.content import Content, ground_track_deg, starts_s
from sepp_ground.report.drawing import GLOW, INK, MUTED, colour, png
from sepp_ground.report.projection import MAX_RADIUS_KM, View
from sepp_ground.report.rings import outline_deg
from sepp_ground.report.rounds import Round

_SAME_MAP_M = 5.5e6
"""Passes further apart than this cannot have heard the same emitter."""
_LEAST_RADIUS_KM, _FOOTPRINT_RADIUS_KM = 1300.0, 3700.0
_OVERVIEW_IN = 4.8
_CORNERS = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1]])
_SNR_RANGE_DB = {Method.DOPPLER: 19.0, Method.PHASE: 1.0}


def regions(content: Content) -> list[tuple[View, list[int]]]:
    """The passes in groups that one map can hold, with that map's view."""
    tracks = [ground_track_deg(observation) for observation in content.passes]
    middles = [(lat[len(lat) // 2], lon[len(lon) // 2]) for lat, lon in tracks]
    groups: list[list[int]] = []
    for index, middle in enumerate(middles):
        near = (each for each in groups if distance_m(*middles[each[0]], *middle) < _SAME_MAP_M)
        if group := next(near, None):
            group.append(index)
        else:
            groups.append([index])
    found = []
    for group in groups:
        heard = [e for e in content.emitters if any(t.pass_index in group for t in e.tracks)]
        lines = [tracks[index] for index in group]
        lines += [outline_deg(place) for e in heard for place in (e, e.mirror) if place]
        lat_deg, lon_deg = np.concatenate(lines, axis=1)
        least_km = _LEAST_RADIUS_KM if heard else _FOOTPRINT_RADIUS_KM
        found.append((View.holding(lat_deg, lon_deg, least_km), group))
    # The strongest emitter's map leads.
    first = content.emitters[0].tracks[0].pass_index if content.emitters else 0
    return sorted(found, key=lambda region: first not in region[1])


def overview(
    content: Content, view: View, passes: Sequence[int], grid: MapGrid, rounds: Sequence[Round]
) -> bytes:
    axes = basemap(view, _OVERVIEW_IN)
    if heard := [each for each in rounds if each.snr_db.any()]:
        range_db = max(_SNR_RANGE_DB[content.emitters[r.emitter_index].method] for r in heard)
        # The strongest emitter's arcs would hide the others, so only their crossings are drawn.
        range_db = min(range_db, 10.0) if len({r.emitter_index for r in heard}) > 1 else range_db
        relative_db = np.max(
            [_joint_db(heard, n) for n in {r.emitter_index for r in heard}], axis=0
        )
        overlay(axes, grid, relative_db, GLOW, (-range_db, 0))
        top = _is_under_key(view, content.emitters)
        colour_key(axes, "SNR from its peak (dB)", GLOW, (-range_db, 0), top=top)
    _horizon(axes, grid, [content.passes[index] for index in passes])
    for index in passes:
        draw_track(axes, view, content.passes[index], timed=len(passes) <= 4)
    _emitters(axes, view, dict(enumerate(content.emitters)))
    for truth in content.truth or ():
        draw_truth(axes, view.project_km(truth.lat_deg, truth.lon_deg))
    return png(axes)


def onboard_map(content: Content) -> bytes:
    """The payload sends its fixes alone, with no track and no bins."""
    outlines = [outline_deg(fix) for fix in content.onboard]
    mirrors = [([m.lat_deg], [m.lon_deg]) for fix in content.onboard if (m := fix.mirror)]
    lat_deg, lon_deg = np.concatenate([*outlines, *mirrors], axis=1)
    view = View.holding(lat_deg, lon_deg, _LEAST_RADIUS_KM / 2)
    axes = basemap(view, _OVERVIEW_IN)
    _emitters(axes, view, dict(enumerate(content.onboard)))
    for truth in content.truth or ():
        draw_truth(axes, view.project_km(truth.lat_deg, truth.lon_deg))
    return png(axes)


def close_up(content: Content, index: int) -> bytes:
    emitter, truth = content.answer[index], content.truth_of(index)
    reach_m = max(emitter.ellipse95.semi_major_m, 10)
    if truth and not truth.on_wrong_side:
        reach_m = max(reach_m, truth.miss_m)
    view = View(emitter.lat_deg, emitter.lon_deg, min(1.45e-3 * reach_m, MAX_RADIUS_KM))
    axes = basemap(view, 3.7)
    _ellipse(axes, view, emitter, colour(index))
    if emitter.mirror:
        _ellipse(axes, view, emitter.mirror, colour(index))
    axes.plot(0, 0, "o", color=colour(index), markersize=7, markeredgecolor="white", zorder=7)
    if truth:
        truth_km = view.project_km(truth.lat_deg, truth.lon_deg)
        draw_truth(axes, truth_km)
        up = 1 if truth_km[1] > 0 else -1
        look: dict[str, Any] = {"ha": "center", "va": "center", "size": 7.5, "zorder": 8}
        axes.annotate(
            "simulated truth", tuple(truth_km), (0, 11 * up), textcoords="offset points", **look
        )
    return png(axes)


def round_map(content: Content, view: View, pass_index: int, grid: MapGrid, one: Round) -> bytes:
    axes, emitter = basemap(view, 3.7, labelled=False), content.emitters[one.emitter_index]
    if peak_db := float(one.snr_db.max()):
        limits_db = max(0, peak_db - _SNR_RANGE_DB[emitter.method]), peak_db
        overlay(axes, grid, one.snr_db, GLOW, limits_db)
        colour_key(axes, "SNR (dB)", GLOW, limits_db, top=_is_under_key(view, [emitter]))
    draw_track(axes, view, content.passes[pass_index], timed=False)
    _emitters(axes, view, {one.emitter_index: emitter})
    return png(axes)


def draw_track(axes: Axes, view: View, observation: Observation, *, timed: bool) -> None:
    """A dot for each acquisition, and an arrowhead after the last."""
    track_km = view.project_km(*ground_track_deg(observation))
    axes.plot(*track_km.T, ".-", color=INK, linewidth=0.7, markersize=3.5, zorder=5)
    if len(track_km) < 2 or not np.any(step_km := track_km[-1] - track_km[-2]):
        return
    ahead = step_km / np.linalg.norm(step_km)
    turn_deg = float(np.degrees(np.arctan2(-ahead[0], ahead[1])))
    tip_km = track_km[-1] + 0.025 * view.radius_km * ahead
    axes.plot(*tip_km, marker=(3, 0, turn_deg), color=INK, markersize=6, zorder=5)
    if timed:
        clock = f"{format_utc(observation.acquisitions[0].grid.start_us)[11:16]} UTC"
        look: dict[str, Any] = {"ha": "center", "va": "center", "size": 7, "zorder": 5}
        axes.annotate(
            clock, track_km[0], (0, -9 if ahead[1] > 0 else 9), textcoords="offset points", **look
        )


def draw_truth(axes: Axes, place_km: Floats) -> None:
    look: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.6, "zorder": 8}
    axes.plot(*place_km, "X", color=INK, markersize=6.5, **look)


def _is_under_key(view: View, emitters: Sequence[Emitter]) -> bool:
    """Whether a colour key in the lower right corner would hide a fix."""
    places = (view.project_km(each.lat_deg, each.lon_deg) / view.radius_km for each in emitters)
    return any(east > -0.1 and north < -0.65 for east, north in places)


def _joint_db(rounds: Sequence[Round], emitter_index: int) -> Floats:
    """One emitter's SNR over all passes, from its peak. Their mirrors differ, and so fade."""
    own = [
        each.snr_db - each.snr_db.max() for each in rounds if each.emitter_index == emitter_index
    ]
    joint_db = 10 * np.log10(np.sum(10 ** (np.array(own) / 10), axis=0))
    return np.asarray(joint_db - joint_db.max())


def _horizon(axes: Axes, grid: MapGrid, passes: Sequence[Observation]) -> None:
    """The edge of the ground from which the satellite was seen at all."""
    cells_m = to_ecef_m(grid.lat_deg, grid.lon_deg)[:, None]
    times_s = (
        np.quantile(starts_s(each), np.linspace(0, 1, 7), method="nearest") for each in passes
    )
    seen_deg = [
        elevation_deg(cells_m, each.receiver.at(at_s).position_ecef_m).max(axis=1)
        for each, at_s in zip(passes, times_s, strict=True)
    ]
    if (highest_deg := np.max(seen_deg, axis=0)).min() < 0:
        axis_km, image = grid.axis_m / 1e3, grid.image(highest_deg)
        axes.contourf(axis_km, axis_km, image, [-90, 0], colors=MUTED, alpha=0.16, zorder=4)
        # The words go in the first corner that is hidden.
        row = int(np.searchsorted(axis_km, 0.6 * axis_km[-1]))
        for column, side in ((len(axis_km) - 1 - row, "left"), (row, "right")):
            if image[row, column] < -1:
                x = 0.03 if side == "left" else 0.97
                look: dict[str, Any] = {"ha": side, "va": "top", "size": 7, "style": "italic"}
                axes.text(x, 0.95, "beyond the\nhorizon", transform=axes.transAxes, **look)
                break


def _ellipse(axes: Axes, view: View, place: Emitter | Mirror, ink: str) -> None:
    if not has_ellipse(place):
        return
    ring_km, is_mirror = view.project_km(*outline_deg(place)).T, isinstance(place, Mirror)
    if np.abs(ring_km).max() > 2 * MAX_RADIUS_KM:
        return
    fill = Polygon(ring_km.T, color=ink, alpha=0.05 if is_mirror else 0.14, linewidth=0, zorder=6)
    axes.add_artist(fill)
    axes.plot(*ring_km, color="white", linewidth=2.4, zorder=6)
    axes.plot(*ring_km, "--" if is_mirror else "-", color=ink, linewidth=1.2, zorder=6)


def _emitters(axes: Axes, view: View, emitters: Mapping[int, Emitter]) -> None:
    """Rings that leave the places themselves in sight, each numbered on its emptiest side."""
    marks = [(n, place) for n, e in emitters.items() for place in (e, e.mirror) if place][::-1]
    places_km = [view.project_km(place.lat_deg, place.lon_deg) for _, place in marks]
    for at, (index, place) in enumerate(marks):
        ink, is_fix, place_km = colour(index), isinstance(place, Emitter), places_km[at]
        _ellipse(axes, view, place, ink)
        ring: dict[str, Any] = {"facecolors": "none", "s": 150, "zorder": 7}
        # An ellipse that is large enough to see is its own ring.
        if not has_ellipse(place) or place.ellipse95.semi_minor_m < 30 * view.radius_km:
            axes.scatter(*place_km, edgecolors="white", linewidths=3.2, **ring)
            axes.scatter(*place_km, edgecolors=ink, linestyles="-" if is_fix else ":", **ring)
        others = (
            np.reshape(places_km[:at] + places_km[at + 1 :], (-1, 2)) - place_km
        ) / view.radius_km
        room = np.linalg.norm(others[:, None] - 0.08 * _CORNERS, axis=2).min(axis=0, initial=0.15)
        room[_CORNERS[:, 0] * place_km[0] > 0.7 * view.radius_km] = 0
        across, up = _CORNERS[np.argmax(room)]
        axes.annotate(
            str(index + 1) if is_fix else f"{index + 1} mirror",
            (place_km[0], place_km[1]),
            (9 * across, 12 * up),
            textcoords="offset points",
            ha="left" if across > 0 else "right",
            va="center",
            size=8.5 if is_fix else 7,
            weight="bold",
            color="white" if is_fix else ink,
            bbox={"boxstyle": "round,pad=0.28", "fc": ink if is_fix else "white", "ec": "white"},
            zorder=8,
        )
