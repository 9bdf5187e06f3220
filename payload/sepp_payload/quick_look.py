"""A map around an on-board fix that fits in one packet."""

from typing import Any

import numpy as np

from qdg.emitter import Emitter, Waveform
from qdg.paper.grid import MapGrid
from qdg.paper.maps import MapSettings, Sweep, snr_map
from qdg.problem import Observation
from qdg.terrain import KnownHeight

_REACH_CELLS = 18
_CELL_RANGE_M = 500.0, 100_000.0
_STEPS_PER_DB = 4
_OUTSIDE = 255
_OPERATIONS_PER_CELL_AND_FRAME = 100


def quick_look(observation: Observation, emitter: Emitter) -> tuple[dict[str, Any], int]:
    """The values of a QUICK_LOOK packet, and a rough count of the operations spent."""
    cell_m = float(np.clip(emitter.ellipse95.semi_major_m / 6, *_CELL_RANGE_M))
    terrain = KnownHeight(emitter.height_m)
    grid = MapGrid.around(emitter.lat_deg, emitter.lon_deg, _REACH_CELLS * cell_m, cell_m, terrain)
    settings = MapSettings(emitter.carrier_hz)
    if emitter.waveform is not Waveform.CW:
        settings = MapSettings(emitter.carrier_hz, emitter.bandwidth_hz, Sweep.SUM)
    snr_db = snr_map([observation], grid, settings).snr_db
    steps = np.minimum(np.round((snr_db.max() - snr_db) * _STEPS_PER_DB), _OUTSIDE - 1)
    cells = np.nan_to_num(grid.image(steps), nan=_OUTSIDE).astype(np.uint8)
    values = {
        "lat_deg": float(emitter.lat_deg),
        "lon_deg": float(emitter.lon_deg),
        "cell_m": cell_m,
        "side": len(cells),
        "peak_db": float(snr_db.max()),
        "cells": cells.tobytes(),
    }
    frame_count = sum(bins.grid.frame_count for bins in observation.acquisitions)
    return values, len(grid) * frame_count * _OPERATIONS_PER_CELL_AND_FRAME
