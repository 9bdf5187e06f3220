"""The paper's sections 6.2, 6.4 and 6.5, step by step. Like the paper, they use the true place."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.io.terrain.model import default_terrain
from qdg.orbits.logged import receiver_from_bins
from qdg.paper.bound import Bound, BoundSettings, cramer_rao_bound, precision_map
from qdg.paper.cancellation import Filter, Residuals, calibrate_rad, filtered, residuals
from qdg.paper.grid import MapGrid
from qdg.paper.known_emitter import KnownEmitter
from qdg.paper.maps import MapSettings, SnrMap, snr_map
from qdg.problem import Observation
from sepp.studies.reproduce.table import as_cross
from sepp_sim.world import TrueEmitter

BIASES_HZ = (0, 200, 500, 1000, 2000)

_OSCILLATOR_REACH_HZ = 20e3


@dataclass(frozen=True, eq=False)
class Experiment:
    observation: Observation
    """The cross product."""
    oscillator_offset_hz: float
    residuals: Residuals
    phase_offset_rad: float
    wide: SnrMap
    fine: SnrMap
    bound: Bound
    bound_grid: MapGrid
    semi_major_m: Floats
    biased: dict[int, SnrMap]
    nulled: SnrMap
    masked: SnrMap


def run_experiment(pairs: Sequence[KeptBins], jammer: TrueEmitter, coarseness: int) -> Experiment:
    """`coarseness` multiplies the step of every grid."""
    pair = Observation(pairs, receiver_from_bins(pairs))
    cross = replace(pair, acquisitions=[*map(as_cross, pairs)])
    nominal = KnownEmitter(jammer.lat_deg, jammer.lon_deg, jammer.height_m, jammer.carrier_hz)
    nearby = residuals(cross, replace(nominal, bandwidth_hz=2 * _OSCILLATOR_REACH_HZ))
    offset_hz = float(np.median(nearby.frequency_hz))
    source = replace(nominal, carrier_hz=jammer.carrier_hz + offset_hz)

    def grid(radius_m: float, step_m: float) -> MapGrid:
        place = jammer.lat_deg, jammer.lon_deg
        return MapGrid.around(*place, radius_m, coarseness * step_m, default_terrain())

    def mapped(observation: Observation, cells: MapGrid, bias_hz: float = 0) -> SnrMap:
        return snr_map([observation], cells, MapSettings(source.carrier_hz + bias_hz))

    wide, bounded, near = grid(2000e3, 10e3), grid(1000e3, 5e3), grid(150e3, 5e3)
    return Experiment(
        cross,
        offset_hz,
        residuals(cross, source),
        calibrate_rad(cross, source),
        mapped(cross, wide),
        mapped(cross, grid(50e3, 250)),
        cramer_rao_bound([cross], source, BoundSettings()),
        bounded,
        precision_map([cross], bounded, source.carrier_hz, BoundSettings()),
        {bias_hz: mapped(cross, near, bias_hz) for bias_hz in BIASES_HZ},
        mapped(filtered(pair, source, Filter.NULL), wide),
        mapped(filtered(cross, source, Filter.MASK), wide),
    )


def from_centre_m(grid: MapGrid) -> Floats:
    return np.asarray(np.hypot(*np.meshgrid(grid.axis_m, grid.axis_m))[grid.inside])
