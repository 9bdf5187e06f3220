"""Draws every picture of a report, once, for both the page and the folder."""

from dataclasses import dataclass, field

from sepp_ground.report import maps, signals
from sepp_ground.report.content import Content
from sepp_ground.report.drawing import colour, house_style
from sepp_ground.report.rounds import Round, grid_over, replay


@dataclass(frozen=True, eq=False)
class Pictures:
    png: dict[str, bytes] = field(default_factory=dict)
    """By file name, less its suffix."""
    maps: list[str] = field(default_factory=list)
    """The names of the overviews, with the strongest emitter's first."""
    rounds: dict[int, list[Round]] = field(default_factory=dict)
    """For each pass."""


def draw(content: Content) -> Pictures:
    pictures = Pictures()
    with house_style():
        _draw_passes(content, pictures)
        _draw_emitters(content, pictures)
    return pictures


def _draw_passes(content: Content, pictures: Pictures) -> None:
    png = pictures.png
    if content.located is None:
        if content.onboard:
            pictures.maps.append("map")
            png["map"] = maps.onboard_map(content)
        return
    for number, (view, passes) in enumerate(maps.regions(content), 1):
        grid = grid_over(view)
        for index in passes:
            rounds = pictures.rounds[index] = list(replay(content.located, index, grid))
            name, observation = f"pass-{index + 1}", content.passes[index]
            png[f"{name}-bins"] = signals.band(observation, rounds, cancelled=False)
            for count, one in enumerate(rounds, 1):
                png[f"{name}-round-{count}"] = maps.round_map(content, view, index, grid, one)
            if rounds:
                png[f"{name}-left"] = signals.band(observation, rounds, cancelled=True)
        pictures.maps.append("map" if number == 1 else f"map-{number}")
        every_round = [one for index in passes for one in pictures.rounds[index]]
        png[pictures.maps[-1]] = maps.overview(content, view, passes, grid, every_round)


def _draw_emitters(content: Content, pictures: Pictures) -> None:
    png = pictures.png
    for index, emitter in enumerate(content.answer):
        png[f"emitter-{index + 1}"] = maps.close_up(content, index)
        for track in emitter.tracks:
            name = f"emitter-{index + 1}-pass-{track.pass_index + 1}"
            observation, rounds = (
                content.passes[track.pass_index],
                pictures.rounds[track.pass_index],
            )
            own = next((one for one in rounds if one.emitter_index == index), None)
            png[f"{name}-doppler"] = signals.doppler(observation, emitter, track, own)
            png[f"{name}-residuals"] = signals.residuals(observation, track, colour(index))
            png[f"{name}-phases"] = signals.phases(observation, track, colour(index))
