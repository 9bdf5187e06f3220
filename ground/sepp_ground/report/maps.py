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
from sepp_ground.onboard import has_ellipse
from sepp_ground.report.basemap import LABEL_PT, Corner, Room, basemap, colour_key, overlay
from sepp_ground.report.content import Content, starts_s
from sepp_ground.report.drawing import GLOW, INK, MUTED, colour
from sepp_ground.report.pairs import draw_delay_lines, has_delays
from sepp_ground.report.projection import MAX_RADIUS_KM, View
from sepp_ground.report.rings import outline_deg
from sepp_ground.report.rounds import Round
from sepp_ground.report.tracks import draw_track, draw_tracks, label_tracks

_SAME_MAP_M = 5.5e6
"""Passes further apart than this cannot have heard the same emitter."""
_LEAST_RADIUS_KM, _FOOTPRINT_RADIUS_KM = 1300.0, 3700.0
_CLOSE_UP_IN = 3.1
_KEY_REACH_IN = (1.65, 0.75)
"""From its corner, across and up."""
_MOST_MARKED = 60
"""Emitters on one map."""
_MOST_WITH_LINES = 3
"""Emitters whose lines of equal delay are on the overview. Each close-up has its own."""
_MOST_HORIZON_PASSES = 3
_RING_PT = 6
_SIDES = np.array([[1, 1], [-1, 1], [1, -1], [-1, -1], [1.5, 0], [-1.5, 0], [0, 1.3], [0, -1.3]])


def regions(content: Content) -> list[tuple[View, list[int]]]:
    """The passes in groups that one map can hold, with that map's view."""
    tracks = content.tracks_deg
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
        members = set(group)
        heard = [e for e in content.emitters if any(t.pass_index in members for t in e.tracks)]
        lines = [tracks[index] for index in group]
        lines += [outline_deg(place) for e in heard for place in (e, e.mirror) if place]
        lat_deg, lon_deg = np.concatenate(lines, axis=1)
        least_km = _LEAST_RADIUS_KM if heard else _FOOTPRINT_RADIUS_KM
        found.append((View.holding(lat_deg, lon_deg, least_km), group))
    # The maps come in the order of their strongest emitters.
    ranks: dict[int, int] = {}
    for rank, index in enumerate(content.order):
        for track in content.answer[index].tracks:
            ranks.setdefault(track.pass_index, rank)
    return sorted(found, key=lambda region: min(ranks.get(at, np.inf) for at in region[1]))


def overview(
    content: Content,
    view: View,
    passes: Sequence[int],
    grid: MapGrid,
    glow: Sequence[Round],
    side_in: float,
) -> Axes:
    """`glow` holds the rounds whose SNR is shown."""
    axes = basemap(view, side_in)
    room, corner = Room(axes, view), _emptiest_corner(content, view, passes, side_in)
    if glow:
        heard = {each.emitter_index for each in glow}
        range_db = max(_snr_range_db(content.emitters[index]) for index in heard)
        # The strongest emitter's arcs would hide the others, so only their crossings are drawn.
        range_db = min(range_db, 10.0) if len(heard) > 1 else range_db
        relative_db = np.max([_joint_db(glow, index) for index in heard], axis=0)
        overlay(axes, grid, relative_db, GLOW, (-range_db, 0))
        room.take(colour_key(axes, "SNR from its peak (dB)", GLOW, (-range_db, 0), corner))
    inks = draw_tracks(axes, view, content, passes, room, corner)
    for index in content.order[:_MOST_WITH_LINES]:
        draw_delay_lines(axes, view, content.answer[index], colour(index))
    _fixes(axes, view, content, room)
    label_tracks(axes, view, content, passes, room, inks)
    if len(passes) <= _MOST_HORIZON_PASSES:
        _horizon(axes, grid, [content.passes[index] for index in passes], room)
    room.drop_covered_names()
    return axes


def onboard_map(content: Content, side_in: float) -> Axes:
    """The payload sends its fixes alone, with no track and no bins."""
    outlines = [outline_deg(fix) for fix in content.onboard]
    mirrors = [([m.lat_deg], [m.lon_deg]) for fix in content.onboard if (m := fix.mirror)]
    lat_deg, lon_deg = np.concatenate([*outlines, *mirrors], axis=1)
    view = View.holding(lat_deg, lon_deg, _LEAST_RADIUS_KM / 2)
    axes = basemap(view, side_in)
    _fixes(axes, view, content, room := Room(axes, view))
    room.drop_covered_names()
    return axes


def close_up(content: Content, index: int) -> Axes:
    emitter, truth, ink = content.answer[index], content.truth_of(index), colour(index)
    reach_m = max(emitter.ellipse95.semi_major_m, 10)
    if truth and not truth.on_wrong_side:
        reach_m = max(reach_m, truth.miss_m)
    view = View(emitter.lat_deg, emitter.lon_deg, min(1.7e-3 * reach_m, MAX_RADIUS_KM))
    axes = basemap(view, _CLOSE_UP_IN)
    draw_delay_lines(axes, view, emitter, ink)
    _ellipse(axes, view, emitter, ink)
    if emitter.mirror:
        _ellipse(axes, view, emitter.mirror, ink)
    if steady := emitter.ellipse95_steady:
        ring_km = view.project_km(*outline_deg(emitter, steady))
        axes.plot(*ring_km.T, color=ink, linewidth=0.9, linestyle=(0, (1, 1.3)), zorder=6)
    axes.plot(0, 0, "o", color=ink, markersize=5, markeredgecolor="white", zorder=7)
    if truth:
        draw_truth(axes, view.project_km(truth.lat_deg, truth.lon_deg))
    key = ["× simulated truth"] * bool(truth) + ["dotted: if steady"] * bool(steady)
    key += ["thin: equal delay"] * has_delays(emitter)
    look: dict[str, Any] = {"ha": "right", "size": LABEL_PT, "zorder": 8}
    axes.text(0.97, 0.04, "\n".join(key), transform=axes.transAxes, **look)
    return axes


def round_map(content: Content, view: View, pass_index: int, grid: MapGrid, one: Round) -> Axes:
    axes, emitter = basemap(view, _CLOSE_UP_IN, labelled=False), content.emitters[one.emitter_index]
    if peak_db := float(one.snr_db.max()):
        limits_db = max(0, peak_db - _snr_range_db(emitter)), peak_db
        overlay(axes, grid, one.snr_db, GLOW, limits_db)
        corner = _emptiest_corner(content, view, [pass_index], _CLOSE_UP_IN)
        colour_key(axes, "SNR (dB)", GLOW, limits_db, corner)
    draw_track(axes, view, content.passes[pass_index])
    _emitters(axes, view, {one.emitter_index: emitter}, Room(axes, view))
    return axes


def draw_truth(axes: Axes, place_km: Floats) -> None:
    look: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.6, "zorder": 8}
    axes.plot(*place_km, "X", color=INK, markersize=6.5, **look)


def _snr_range_db(emitter: Emitter) -> float:
    """Doppler draws sharp arcs. Phase alone gives a broad hill, whose top is all that tells."""
    return 19.0 if emitter.method is Method.DOPPLER else 1.0


def _fixes(axes: Axes, view: View, content: Content, room: Room) -> None:
    """Every emitter that is in view, and the simulated truth."""

    def in_view(place: Emitter | Mirror | None) -> bool:
        if place is None:
            return False
        return bool(np.abs(view.project_km(place.lat_deg, place.lon_deg)).max() < view.radius_km)

    shown = [n for n in content.order if in_view(e := content.answer[n]) or in_view(e.mirror)]
    _emitters(axes, view, {index: content.answer[index] for index in shown[:_MOST_MARKED]}, room)
    for truth in content.truth or ():
        draw_truth(axes, view.project_km(truth.lat_deg, truth.lon_deg))


def _emptiest_corner(content: Content, view: View, passes: Sequence[int], side_in: float) -> Corner:
    """Where a colour key hides the fewest fixes and mirrors, and then the least of the tracks."""
    places = [place for each in content.emitters for place in (each, each.mirror) if place]
    fixes_km = view.project_km([p.lat_deg for p in places], [p.lon_deg for p in places])
    tracks_km = np.concatenate([view.project_km(*content.tracks_deg[index]) for index in passes])
    inner_km = view.radius_km * (1 - 2 * np.array(_KEY_REACH_IN) / side_in)

    def hidden(corner: Corner) -> list[int]:
        under = (np.all(each * corner.value > inner_km, axis=1) for each in (fixes_km, tracks_km))
        return [int(each.sum()) for each in under]

    return min(Corner, key=hidden)


def _joint_db(rounds: Sequence[Round], emitter_index: int) -> Floats:
    """One emitter's SNR over all passes, from its peak. Their mirrors differ, and so fade."""
    own = [
        each.snr_db - each.snr_db.max() for each in rounds if each.emitter_index == emitter_index
    ]
    joint_db = 10 * np.log10(np.sum(10 ** (np.array(own) / 10), axis=0))
    return np.asarray(joint_db - joint_db.max())


def _horizon(axes: Axes, grid: MapGrid, passes: Sequence[Observation], room: Room) -> None:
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
        # The words go in the first place that is hidden and free.
        words, far = "beyond the horizon", int(np.searchsorted(axis_km, 0.4 * axis_km[-1]))
        top = int(np.searchsorted(axis_km, 0.57 * axis_km[-1]))
        for row, column in ((top, -1 - far), (top, far), (-1 - top, -1 - far), (-1 - top, far)):
            east_km, north_km = axis_km[column], axis_km[row]
            if image[row, column] < -2 and room.claim(np.array([east_km, north_km]), words):
                look: dict[str, Any] = {"ha": "center", "va": "center", "style": "italic"}
                axes.text(east_km, north_km, words, size=LABEL_PT, **look)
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


def _emitters(axes: Axes, view: View, emitters: Mapping[int, Emitter], room: Room) -> None:
    """Rings that leave the places themselves in sight, each numbered on a side that is free."""
    marks: list[tuple[int, Emitter | Mirror]] = [*emitters.items()]
    marks += [(index, each.mirror) for index, each in emitters.items() if each.mirror]
    places_km = [view.project_km(place.lat_deg, place.lon_deg) for _, place in marks]
    for (index, place), place_km in reversed([*zip(marks, places_km, strict=True)]):
        room.take_around(place_km, 5)
        # An ellipse that is large enough to see is its own ring.
        if not has_ellipse(place) or place.ellipse95.semi_minor_m < 30 * view.radius_km:
            around = np.linspace(0, 2 * np.pi, 37)
            circle_km = _RING_PT * room.km_a_point * np.array([np.cos(around), np.sin(around)])
            ring_km = place_km[:, None] + circle_km
            axes.plot(*ring_km, color="white", linewidth=3.2, zorder=7)
            line = "-" if isinstance(place, Emitter) else ":"
            axes.plot(*ring_km, line, color=colour(index), linewidth=1.5, zorder=7)
        _ellipse(axes, view, place, colour(index))
    for (index, place), place_km in zip(marks, places_km, strict=True):
        if np.abs(place_km).max() < view.radius_km:
            _number(axes, room, place_km, index, is_fix=isinstance(place, Emitter))


def _number(axes: Axes, room: Room, place_km: Floats, index: int, *, is_fix: bool) -> None:
    """A fix is numbered even in a crowd. A mirror then keeps only its colour."""
    text, ink = str(index + 1) if is_fix else f"{index + 1} mirror", colour(index)
    step_km = room.km_a_point * np.array([7 + 0.3 * LABEL_PT * len(text), 12])
    sides_km = place_km + _SIDES * step_km
    free_km = next((side_km for side_km in sides_km if room.claim(side_km, text)), None)
    if free_km is None and not is_fix:
        return
    east_km, north_km = min(sides_km, key=np.linalg.norm) if free_km is None else free_km
    box = {"boxstyle": "round,pad=0.25", "fc": ink if is_fix else "white", "ec": "white"}
    look: dict[str, Any] = {"ha": "center", "va": "center", "weight": "bold", "bbox": box}
    look |= {"size": LABEL_PT + is_fix, "color": "white" if is_fix else ink, "zorder": 8.5}
    axes.text(east_km, north_km, text, **look)
