"""The search's rounds of find and cancel, played again with the paper's SNR map for each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins, Kind
from qdg.emitter import Emitter, Method
from qdg.geodesy import to_ecef_m
from qdg.paper.grid import MapGrid
from qdg.paper.maps import Interval, MapSettings, Sweep, snr_map
from qdg.problem import Observation
from qdg.terrain import KnownHeight
from sepp_ground.geolocation import MOST_DOPPLER_RATIO, Located
from sepp_ground.report.projection import View

_CELLS_A_RADIUS = 80
_MOST_BINS_AN_ACQUISITION = 24
_MOST_CARRIERS = 2**20
_DOPPLER_RATIO_PER_M = 5e-11
"""Over the steepest change of Doppler along the ground, so that no arc falls between cells."""


@dataclass(frozen=True, eq=False)
class Round:
    emitter_index: int
    removed: Sequence[KeptBins]
    left: Sequence[KeptBins]
    snr_db: Floats
    """Over the grid, at this emitter's carrier, from what the earlier rounds left."""


def grid_over(view: View) -> MapGrid:
    """Its disc takes in the view's corners. At this scale, terrain makes no difference."""
    radius_m, step_m = 1420 * view.radius_km, 1e3 * view.radius_km / _CELLS_A_RADIUS
    return MapGrid.around(view.lat_deg, view.lon_deg, radius_m, step_m, KnownHeight(0))


def replay(
    located: Located, pass_index: int, grid: MapGrid | None = None, most_maps: int = 1000
) -> Iterator[Round]:
    """One round for each emitter: the search may cancel one in several steps.

    Only the first `most_maps` rounds have their SNR worked out, and none without a grid.
    """
    observation = located.solution.passes[pass_index]
    acquisitions = observation.acquisitions
    steps = [step for step in located.solution.rounds if step.pass_index == pass_index]
    alive = [np.ones(len(bins), bool) for bins in acquisitions]
    for count, index in enumerate(dict.fromkeys(step.emitter_index for step in steps)):
        before = [bins.subset(mask) for bins, mask in zip(acquisitions, alive, strict=True)]
        own = zip(*(step.removed for step in steps if step.emitter_index == index), strict=True)
        taken = [mask & np.any(masks, axis=0) for mask, masks in zip(alive, own, strict=True)]
        alive = [mask & ~gone for mask, gone in zip(alive, taken, strict=True)]
        rest = replace(observation, acquisitions=before)
        snr_db = np.zeros(0)
        if grid is not None and count < most_maps:
            snr_db = _snr_db(rest, located.emitters[index], pass_index, grid)
        yield Round(
            index,
            [bins.subset(mask) for bins, mask in zip(acquisitions, taken, strict=True)],
            [bins.subset(mask) for bins, mask in zip(acquisitions, alive, strict=True)],
            snr_db,
        )


def _snr_db(observation: Observation, emitter: Emitter, pass_index: int, grid: MapGrid) -> Floats:
    """Eqs. (15) to (18), summed over the carriers that one cell's width cannot tell apart."""
    track = next((each for each in emitter.tracks if each.pass_index == pass_index), None)
    carrier_hz, span_hz, interval = emitter.carrier_hz, emitter.bandwidth_hz, Interval.PASS
    if track and emitter.method is not Method.PHASE and np.isfinite(track.fitted_hz).any():
        place_m = to_ecef_m(emitter.lat_deg, emitter.lon_deg, emitter.height_m)
        ratio = observation.receiver.at(track.times_s).doppler_ratio(place_m)
        carrier_hz, span_hz = float(np.nanmedian(track.fitted_hz / (1 + ratio))), 0
    acquisitions: Sequence[KeptBins] = [
        b for b in observation.acquisitions if b.kind != Kind.SINGLE
    ]
    if not acquisitions:
        # One antenna's own phase does not hold across a cell.
        acquisitions, interval = observation.acquisitions, Interval.FRAME
    span_hz += carrier_hz * _DOPPLER_RATIO_PER_M * float(grid.axis_m[1] - grid.axis_m[0])
    span_hz = min(span_hz, _MOST_CARRIERS * acquisitions[0].grid.bin_hz)
    reach_hz = span_hz / 2 + carrier_hz * MOST_DOPPLER_RATIO
    few = [_strongest_near(bins, carrier_hz, reach_hz) for bins in acquisitions]
    if not any(map(len, few)):
        return np.zeros(len(grid))
    settings = MapSettings(carrier_hz, span_hz, Sweep.SUM, interval)
    return snr_map([replace(observation, acquisitions=few)], grid, settings).snr_db


def _strongest_near(bins: KeptBins, carrier_hz: float, reach_hz: float) -> KeptBins:
    near = bins.subset(np.abs(bins.grid.frequency_hz(bins.index) - carrier_hz) <= reach_hz)
    return near.subset(np.sort(np.argsort(near.power)[-_MOST_BINS_AN_ACQUISITION:]))
