"""What two satellites measured together: lines of equal delay, and their residuals."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from qdg.arrays import Floats
from qdg.emitter import Emitter, PairTrack
from qdg.geodesy import displaced, elevation_deg, to_ecef_m
from sepp_ground.report.projection import View

_CELLS = 91
_MOST_LINES = 7
"""For each emitter. More would hide the map."""


def has_delays(emitter: Emitter) -> bool:
    return any(np.isfinite(pair.range_difference_m).any() for pair in emitter.pair_tracks)


def draw_delay_lines(axes: Axes, view: View, emitter: Emitter, ink: str) -> None:
    """Each line joins the places, at the fix's height, that would give one measured delay."""
    looks = [
        (pair.positions_ecef_m[:, look], pair.range_difference_m[look])
        for pair in emitter.pair_tracks
        for look in np.flatnonzero(np.isfinite(pair.range_difference_m))
    ]
    if not looks:
        return
    axis_km = np.linspace(-view.radius_km, view.radius_km, _CELLS)
    lat_deg, lon_deg = displaced(
        view.lat_deg, view.lon_deg, *np.meshgrid(1e3 * axis_km, 1e3 * axis_km)
    )
    places_m = to_ecef_m(lat_deg, lon_deg, emitter.height_m)
    style: dict[str, Any] = {"colors": ink, "linewidths": 0.6, "alpha": 0.65, "zorder": 4.5}
    for at in np.unique(np.linspace(0, len(looks) - 1, _MOST_LINES).round().astype(int)):
        excess_m = _excess_m(places_m, *looks[at])
        if (excess_m < 0).any() and (excess_m > 0).any():
            axes.contour(axis_km, axis_km, excess_m, [0], **style)


def _excess_m(places_m: Floats, satellites_m: Floats, range_difference_m: float) -> Floats:
    """Each place's range difference less the measured one, or NaN beyond either horizon."""
    first_m, second_m = (np.linalg.norm(places_m - each, axis=-1) for each in satellites_m)
    in_sight = np.all([elevation_deg(places_m, each) > 0 for each in satellites_m], axis=0)
    return np.where(in_sight, second_m - first_m - range_difference_m, np.nan)


def strength(pair: PairTrack) -> int:
    """How many differences were measured."""
    return int(np.isfinite([pair.residual_m, pair.residual_hz]).sum())
