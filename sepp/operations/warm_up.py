"""Compiles the search's kernels on the ground while a first demo's payload is still acquiring."""

import sys
from threading import Thread

import numpy as np

from qdg.bins import KeptBins, Kind, StftGrid
from qdg.geodesy import to_ecef_m, to_geodetic
from qdg.jit import is_cold
from qdg.problem import Observation, SearchSettings
from qdg.receiver import Receiver
from qdg.terrain import KnownHeight

_CENTER_HZ, _RATE_HZ, _FFT_SIZE, _FRAMES = 1176.45e6, 156_250.0, 2**14, 18


def _search_a_made_up_pass(receiver: Receiver, start_us: int) -> None:
    """A few peaks of one carrier, through packets, so that each kernel sees its usual types."""
    from qdg.search import search_pass
    from sepp.studies.direct_run import through_packets

    lat_deg, lon_deg, _ = to_geodetic(receiver.at(start_us / 1e6 + 60).position_ecef_m[0])
    place_m, frames = to_ecef_m(lat_deg, lon_deg + 10), np.arange(_FRAMES)
    acquisitions = []
    for delay_s in range(0, 120, 20):
        grid = StftGrid(start_us + delay_s * 10**6, _RATE_HZ, _CENTER_HZ, _FFT_SIZE, _FRAMES)
        hz = _CENTER_HZ * receiver.at(grid.frame_time_s(frames)).doppler_ratio(place_m)
        index, values = np.rint(hz / grid.bin_hz).astype(np.int64), np.full((_FRAMES, 1), 30j)
        acquisitions.append(KeptBins(grid, Kind.SINGLE, frames, index, values.astype(np.complex64)))
    observation = Observation(through_packets(acquisitions, None), receiver)
    search_pass(observation, KnownHeight(0), SearchSettings())


def warm_up_search(receiver: Receiver, start_us: int) -> None:
    """Returns at once. It does nothing if the kernels have been compiled before."""
    if is_cold():
        print("Compiling the signal processing, on first use only: some seconds", file=sys.stderr)
        Thread(target=_search_a_made_up_pass, args=(receiver, start_us), daemon=True).start()
