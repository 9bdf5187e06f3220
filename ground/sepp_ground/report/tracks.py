"""Ground tracks on a map, with their dates where there is room for them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap

from qdg.arrays import Floats
from qdg.problem import Observation
from sepp_ground.report.basemap import LABEL_PT, Corner, Room, colour_key
from sepp_ground.report.content import Content, ground_track_deg
from sepp_ground.report.drawing import INK
from sepp_ground.report.projection import View

_MOST_DOTTED = 3
_MOST_LABELS = 40
_AGE = LinearSegmentedColormap.from_list("age", ["#e0a030", "#b5533c", "#5b3a6b", INK])
_SATELLITE_INKS = (INK, "#d9480f", "#5f3dc4", "#2b8a3e", "#a61e4d", "#8d6e00", "#0c8599", "#868e96")
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def draw_track(
    axes: Axes, view: View, observation: Observation, ink: str = INK, size: float = 3.5
) -> None:
    """A dot for each acquisition, and an arrowhead after the last."""
    track_km = view.project_km(*ground_track_deg(observation))
    axes.plot(*track_km.T, ".-", color=ink, linewidth=0.7, markersize=size, zorder=5)
    if len(track_km) < 2 or not np.any(step_km := track_km[-1] - track_km[-2]):
        return
    ahead = step_km / np.linalg.norm(step_km)
    turn_deg = float(np.degrees(np.arctan2(-ahead[0], ahead[1])))
    tip_km = track_km[-1] + 0.025 * view.radius_km * ahead
    axes.plot(*tip_km, marker=(3, 0, turn_deg), color=ink, markersize=6, zorder=5)


def draw_tracks(
    axes: Axes, view: View, content: Content, passes: Sequence[int], room: Room, corner: Corner
) -> Sequence[Any]:
    """Many tracks are plain lines from a dot, coloured by date. Returns each one's colour."""
    tracks_km = [view.project_km(*content.tracks_deg[index]) for index in passes]
    times_s = np.array([content.passes[at].acquisitions[0].grid.start_s for at in passes])
    inks: Any = [INK] * len(passes)
    if _is_one_overflight(content, passes):
        # A companion on the same track is drawn smaller, so that it hides no other.
        inks = [_SATELLITE_INKS[at % len(_SATELLITE_INKS)] for at in range(len(passes))]
        for index, ink, size in zip(passes, inks, np.linspace(5, 2.5, len(passes)), strict=True):
            draw_track(axes, view, content.passes[index], ink, size)
    elif len(passes) <= _MOST_DOTTED:
        for index in passes:
            draw_track(axes, view, content.passes[index])
    else:
        first_s, last_s = times_s.min(), max(times_s.max(), times_s.min() + 1)
        inks = _AGE((times_s - first_s) / (last_s - first_s))
        width = float(np.clip(5 / np.sqrt(len(passes)), 0.35, 1.1))
        axes.add_collection(LineCollection(tracks_km, colors=inks, lw=width, zorder=5), False)
        east_km, north_km = np.transpose([track[0] for track in tracks_km])
        axes.scatter(east_km, north_km, s=9 * width**2, c=inks, linewidths=0, zorder=5)
        ticks = {first_s: _date(first_s), last_s: _date(last_s)}
        if ticks[first_s] == ticks[last_s]:
            ticks = {time_s: _clock(time_s) for time_s in ticks}
        room.take(colour_key(axes, "Time of pass", _AGE, (first_s, last_s), corner, ticks))
    return list(inks)


def label_tracks(
    axes: Axes, view: View, content: Content, passes: Sequence[int], room: Room, inks: Sequence[Any]
) -> None:
    """With their times, where there is room. The latest have the first choice."""
    ends_km = np.array([view.project_km(*content.tracks_deg[index])[[0, -1]] for index in passes])
    spans_s = [content.passes[index].span_s for index in passes]
    for at in sorted(range(len(passes)), key=lambda at: spans_s[at], reverse=True)[:_MOST_LABELS]:
        others_km = np.delete(ends_km, at, axis=0).reshape(-1, 1, 2)
        gaps_km = np.linalg.norm(others_km - ends_km[at], axis=2).min(axis=0, initial=np.inf)
        # The lonelier end leaves less doubt of which track is meant.
        end = int(len(passes) > _MOST_DOTTED and gaps_km[1] > gaps_km[0])
        name = ""
        if _is_one_overflight(content, passes):
            end, name = int(gaps_km[1] > gaps_km[0] + 1 or at == 0), content.satellite(passes[at])
        _label(axes, room, ends_km[at], spans_s[at], end, inks[at], name)


def _is_one_overflight(content: Content, passes: Sequence[int]) -> bool:
    """Whether these are several satellites' passes at one time."""
    starts_s, ends_s = zip(*(content.passes[index].span_s for index in passes), strict=True)
    receivers = {id(content.passes[index].receiver) for index in passes}
    return len(receivers) == len(passes) > 1 and max(starts_s) < min(ends_s)


def _label(
    axes: Axes,
    room: Room,
    ends_km: Floats,
    times_s: Sequence[float],
    best_end: int,
    ink: Any,
    name: str,
) -> None:
    """The time at one end of a track, or at the other if only that one has room."""
    for end in (best_end, 1 - best_end):
        text = f"{_date(times_s[end])} {_clock(times_s[end])}"
        text = f"{name} {_clock(times_s[end])}" if name else text
        rise = 1 if ends_km[end, 1] >= ends_km[1 - end, 1] else -1
        place_km = ends_km[end] + np.array([0, rise * 1.5 * LABEL_PT * room.km_a_point])
        if room.claim(place_km, text):
            box = {"boxstyle": "round,pad=0.15", "fc": "#ffffffe6", "ec": ink, "lw": 0.5}
            look: dict[str, Any] = {"ha": "center", "va": "center", "zorder": 6.5, "bbox": box}
            axes.text(place_km[0], place_km[1], text, size=LABEL_PT, **look)
            return


def _date(time_s: float) -> str:
    moment = datetime.fromtimestamp(time_s, UTC)
    return f"{moment.day} {_MONTHS[moment.month - 1]}"


def _clock(time_s: float) -> str:
    return f"{datetime.fromtimestamp(time_s, UTC):%H:%M}"
