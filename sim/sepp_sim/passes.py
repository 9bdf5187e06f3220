"""When a satellite is in view of a place."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from qdg.arrays import Floats
from qdg.errors import InputError
from qdg.geodesy import elevation_deg, to_ecef_m
from qdg.receiver import Orbit
from sepp_sim.sections import Station

MAX_SPAN_S = 366 * 86_400
_STEP_S = 60.0
# No pass of a low orbit lasts this long, so one that straddles a window's end is found whole.
_MARGIN_S = 1800.0
# Two steps are cut this often, down to a millisecond. Halving would take three times the calls.
_PARTS = (8, 8, 8, 8, 8, 4)


@dataclass(frozen=True)
class Pass:
    """One passage above a place's elevation mask. Over a ground station, it is a contact."""

    name: str
    rise_us: int
    peak_us: int
    set_us: int
    peak_elevation_deg: float

    @property
    def duration_s(self) -> float:
        return (self.set_us - self.rise_us) / 1e6


def find_passes(orbit: Orbit, site: Station, start_us: int, end_us: int) -> list[Pass]:
    """The whole of each pass that overlaps the window, in order."""
    if end_us - start_us > MAX_SPAN_S * 1e6:
        raise InputError("passes are predicted for at most 366 days at once; shorten the window")
    site_m = to_ecef_m(site.lat_deg, site.lon_deg, site.height_m)

    def clearance_deg(times_s: Floats) -> Floats:
        return elevation_deg(site_m, orbit.states(times_s)[0]) - site.min_elevation_deg

    # The grid is fixed in absolute time, so that a pass has the same times in every window.
    first, last = (start_us / 1e6 - _MARGIN_S) // _STEP_S, (end_us / 1e6 + _MARGIN_S) // _STEP_S
    grid_s = np.arange(first, last + 2) * _STEP_S
    sampled = clearance_deg(grid_s)
    # A pass shorter than a step hides between samples, but its maximum still shows.
    middle = sampled[1:-1]
    maxima = 1 + np.flatnonzero((middle > sampled[:-2]) & (middle >= sampled[2:]) & (middle > -10))

    def climb_deg(times_s: Floats) -> Floats:
        before, after = clearance_deg(np.append(times_s - 0.05, times_s + 0.05)).reshape(2, -1)
        return np.asarray(after - before)

    peaks_s = _crossing_s(climb_deg, grid_s[maxima - 1], grid_s[maxima + 1])
    times_s = np.sort(np.concatenate([grid_s, peaks_s]))
    clearances = clearance_deg(times_s)
    edges = np.diff((clearances > 0).astype(int), prepend=0, append=0)
    firsts, lasts = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0) - 1
    outside = np.clip(np.append(firsts - 1, lasts + 1), 0, len(times_s) - 1)
    crossings_s = _crossing_s(clearance_deg, times_s[np.append(firsts, lasts)], times_s[outside])
    rises_s, sets_s = crossings_s.reshape(2, -1)
    passes = []
    for low, high, rise_s, set_s in zip(firsts, lasts, rises_s, sets_s, strict=True):
        top = low + int(np.argmax(clearances[low : high + 1]))
        rise_us, peak_us, set_us = (round(t * 1e3) * 1000 for t in (rise_s, times_s[top], set_s))
        peak_deg = float(clearances[top]) + site.min_elevation_deg
        passes.append(Pass(site.name, rise_us, peak_us, set_us, peak_deg))
    return [each for each in passes if each.set_us > start_us and each.rise_us < end_us]


def _crossing_s(
    function: Callable[[Floats], Floats], positive_s: Floats, other_s: Floats
) -> Floats:
    """Where the function stops being positive between each pair of times."""
    step_s = other_s - positive_s
    for parts in _PARTS if len(positive_s) else ():
        step_s = step_s / parts
        times_s = positive_s[:, None] + np.outer(step_s, np.arange(1, parts))
        positive = function(times_s.ravel()).reshape(times_s.shape) > 0
        positive_s = positive_s + step_s * positive.cumprod(axis=1).sum(axis=1)
    return positive_s + step_s / 2


def closest_approach_s(orbit: Orbit, site_ecef_m: Floats, near_s: float) -> float:
    """The time of least range within a quarter of an hour of `near_s`."""
    time_s = near_s
    for _ in range(4):
        position_m, velocity_m_s = (state[0] for state in orbit.states(np.array([time_s])))
        # Newton's step to zero range rate. The orbit's curve enters as gravity along the line.
        line_m, speed_2 = position_m - site_ecef_m, velocity_m_s @ velocity_m_s
        slope = speed_2 * max(0.5, (site_ecef_m @ position_m) / (position_m @ position_m))
        time_s = float(np.clip(time_s - line_m @ velocity_m_s / slope, near_s - 900, near_s + 900))
    return time_s


def nearest_pass_s(orbit: Orbit, site_ecef_m: Floats, near_s: float) -> float:
    """The closest approach of the pass nearest to `near_s`, among those within twelve hours."""
    for reach_s in (1200, 43_200):
        times_s = near_s + np.arange(-reach_s, reach_s + 1, _STEP_S / 2)
        visible_s = times_s[elevation_deg(site_ecef_m, orbit.states(times_s)[0]) > 0]
        if len(visible_s):
            nearest_s = visible_s[np.argmin(np.abs(visible_s - near_s))]
            return closest_approach_s(orbit, site_ecef_m, float(nearest_s))
    raise InputError("the satellite does not rise over the first emitter within 12 hours of then")
