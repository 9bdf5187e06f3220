"""Draws every picture of a report, once, for both the page and the folder.

Their number is bounded, so that a year's archive costs no more to draw than a week's.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from matplotlib.axes import Axes

from qdg.emitter import PairTrack, Track
from sepp_ground.report import maps, pairs, signals
from sepp_ground.report.content import Content
from sepp_ground.report.drawing import colour, house_style, mark_simulated, png
from sepp_ground.report.rounds import Round, grid_over, replay

SMALL = "-small"
"""Ends the name of a map's copy for narrow screens, which has larger labels."""

_MAP_SIDES_IN = {"": 5.0, SMALL: 3.0}
_MOST_MAPS = 4
_MOST_CLOSE_UPS = 9
_MOST_DETAILED_PASSES = 3
_MOST_SIGNALS = 6
"""Rows of plots, and maps of rounds."""
_MOST_SPECTROGRAMS = 3


@dataclass(eq=False)
class Pictures:
    simulated: bool
    png: dict[str, bytes] = field(default_factory=dict)
    """By file name, less its suffix."""
    maps: list[str] = field(default_factory=list)
    """The names of the overviews, with the strongest emitter's first."""
    glowing: list[str] = field(default_factory=list)
    """Those that show the SNR."""
    maps_left_out: int = 0
    close_ups: list[int] = field(default_factory=list)
    signals: list[tuple[int, Track]] = field(default_factory=list)
    """The emitters and passes whose measurements are plotted."""
    pairs: list[tuple[int, PairTrack]] = field(default_factory=list)
    """The emitters whose differences between satellites are plotted, each with its best pair."""
    rounds: dict[int, list[Round]] = field(default_factory=dict)
    """For each pass whose rounds are shown."""
    spectrograms: list[str] = field(default_factory=list)

    def add(self, name: str, axes: Axes) -> None:
        if self.simulated:
            mark_simulated(axes)
        self.png[name] = png(axes, palette=True)


def draw(content: Content) -> Pictures:
    pictures = Pictures(content.simulated)
    with house_style():
        if content.located:
            pictures.signals = _chosen_signals(content)
            _draw_passes(content, pictures)
            _draw_pairs(content, pictures)
            _draw_unplaced(content, pictures)
        elif content.onboard:
            pictures.maps.append("map")
            for suffix, side_in in _MAP_SIDES_IN.items():
                pictures.add(f"map{suffix}", maps.onboard_map(content, side_in))
        pictures.close_ups = content.order[:_MOST_CLOSE_UPS]
        for index in pictures.close_ups:
            pictures.add(f"emitter-{index + 1}", maps.close_up(content, index))
    return pictures


def _chosen_signals(content: Content) -> list[tuple[int, Track]]:
    """Each emitter in its best pass. Of only a few passes, every one."""
    few = len(content.passes) <= _MOST_DETAILED_PASSES
    ranked = [
        (rank, place, index, track)
        for place, index in enumerate(content.order)
        for rank, track in enumerate(
            sorted(content.emitters[index].tracks, key=_strength, reverse=True)
        )
        if (few or not rank) and (_is_measured(track) or not content.emitters[index].pair_tracks)
    ]
    chosen: list[tuple[int, Track]] = []
    for _, _, index, track in sorted(ranked, key=lambda entry: entry[:2]):
        passes = {track.pass_index, *(each.pass_index for _, each in chosen)}
        if len(passes) <= _MOST_DETAILED_PASSES and len(chosen) < _MOST_SIGNALS:
            chosen.append((index, track))
    return chosen


def _is_measured(track: Track) -> bool:
    """A satellite may have heard an emitter only in its correlation with another."""
    return bool(np.isfinite([track.residual_hz, track.residual_phase_rad]).any())


def _strength(track: Track) -> float:
    """Long and loud is best. A comparison with NaN is false, so unmeasured looks add nothing."""
    return float(track.snr_db[track.snr_db > 0].sum())


def _draw_passes(content: Content, pictures: Pictures) -> None:
    assert content.located
    regions = maps.regions(content)
    pictures.maps_left_out = max(0, len(regions) - _MOST_MAPS)
    with_rounds: Sequence[int] = range(len(content.passes))
    if len(content.passes) > _MOST_DETAILED_PASSES:
        with_rounds = [track.pass_index for _, track in pictures.signals[:1]]
    for number, (view, passes) in enumerate(regions[:_MOST_MAPS], 1):
        grid, name = grid_over(view), "map" if number == 1 else f"map-{number}"
        for index in set(passes).intersection(with_rounds):
            rounds = list(replay(content.located, index, grid, _MOST_SIGNALS))
            pictures.rounds[index] = rounds
            prefix, observation = f"pass-{index + 1}", content.passes[index]
            pictures.add(f"{prefix}-bins", signals.band(observation, rounds, cancelled=False))
            for count, one in enumerate(rounds[: _MOST_SIGNALS // len(with_rounds)], 1):
                axes = maps.round_map(content, view, index, grid, one)
                pictures.add(f"{prefix}-round-{count}", axes)
            if rounds:
                pictures.add(f"{prefix}-left", signals.band(observation, rounds, cancelled=True))
        # A glow from some of the passes would pass for the evidence of them all.
        glow = []
        if pictures.rounds.keys() >= set(passes):
            glow = [one for at in passes for one in pictures.rounds[at] if one.snr_db.any()]
            # One satellite's SNR map is not what placed an emitter that has lines of equal delay.
            glow = [
                one for one in glow if not pairs.has_delays(content.emitters[one.emitter_index])
            ]
        pictures.maps.append(name)
        pictures.glowing += [name] * bool(glow)
        for suffix, side_in in _MAP_SIDES_IN.items():
            pictures.add(name + suffix, maps.overview(content, view, passes, grid, glow, side_in))
    for index, track in pictures.signals:
        name, at = f"emitter-{index + 1}-pass-{track.pass_index + 1}", track.pass_index
        rounds = pictures.rounds.get(at) or list(replay(content.located, at))
        own = next((one for one in rounds if one.emitter_index == index), None)
        observation, emitter, ink = content.passes[at], content.emitters[index], colour(index)
        pictures.add(f"{name}-doppler", signals.doppler(observation, emitter, track, own))
        pictures.add(f"{name}-residuals", signals.residuals(observation, track, ink))
        pictures.add(f"{name}-phases", signals.phases(observation, track, ink))


def _draw_pairs(content: Content, pictures: Pictures) -> None:
    paired = [index for index in content.order if content.emitters[index].pair_tracks]
    for index in paired[:_MOST_SIGNALS]:
        pair = max(content.emitters[index].pair_tracks, key=pairs.strength)
        pictures.pairs.append((index, pair))
        arguments, name = (
            (content.passes[pair.pass_indices[0]], pair, colour(index)),
            f"emitter-{index + 1}-pair",
        )
        pictures.add(f"{name}-delays", signals.range_differences(*arguments))
        pictures.add(f"{name}-tdoa", signals.delay_residuals(*arguments))
        pictures.add(f"{name}-fdoa", signals.frequency_difference_residuals(*arguments))


def _draw_unplaced(content: Content, pictures: Pictures) -> None:
    strongest_first = sorted(content.unplaced, key=lambda signal: -signal.snr_db)
    passes = list(dict.fromkeys(signal.pass_index for signal in strongest_first))
    for index in passes[:_MOST_SPECTROGRAMS]:
        heard = [signal for signal in content.unplaced if signal.pass_index == index]
        pictures.spectrograms.append(name := f"pass-{index + 1}-unplaced")
        pictures.add(name, signals.spectrogram(content.passes[index], f"Pass {index + 1}", heard))
