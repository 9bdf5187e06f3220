"""Direct geolocation on raw samples, eq. (14): the reference that the maps approximate."""

from collections.abc import Iterable

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Complexes, Complexes64, Floats
from qdg.errors import InputError
from qdg.jit import kernel, map_threads, thread_count
from qdg.paper.frames import in_view, phasor
from qdg.paper.grid import MapGrid
from qdg.paper.maps import SnrMap
from qdg.receiver import LIGHT_M_S, Receiver, dot, row, sight

_BLOCK_S = 0.02
"""Within this time the phase difference follows a straight line to a microradian."""


def direct_map(
    acquisitions: Iterable[Acquisition], receiver: Receiver, grid: MapGrid, carrier_hz: float
) -> SnrMap:
    """Eq. (14) over all the samples of a pass, as a deflection like eq. (16)'s.

    It knows no Doppler, and one acquisition's phase difference hardly varies with position. So the
    acquisitions add coherently, with the array's one unknown offset.
    """
    total, variance = np.zeros(len(grid), np.complex128), 0.0
    for acquisition in acquisitions:
        product = antenna_product(acquisition)
        total += cross_correlation(product, acquisition, receiver, grid.position_ecef_m, carrier_hz)
        variance += float(np.sum(np.abs(product) ** 2, dtype=np.float64))
    snr = np.abs(total) ** 2 / variance - 1 if variance else np.zeros(len(grid))
    return SnrMap(grid, snr, np.full(len(grid), carrier_hz))


def antenna_product(acquisition: Acquisition) -> Complexes64:
    """y0·conj(y1), with each channel at unit power, so that gain steps weigh nothing."""
    if acquisition.channel_count != 2:
        raise InputError("eq. (14) needs two antennas, and the recording has one")
    samples = np.nan_to_num(acquisition.as_complex(), posinf=0, neginf=0)
    rear, front = (
        channel / np.float32(np.sqrt(np.mean(np.abs(channel) ** 2, dtype=np.float64)) or 1)
        for channel in samples.T
    )
    return np.asarray(rear * np.conj(front))


def cross_correlation(
    product: Complexes64,
    acquisition: Acquisition,
    receiver: Receiver,
    cells_m: Floats,
    carrier_hz: float,
) -> Complexes:
    """Eq. (14) for one acquisition at each cell. Every sample is turned by its own phase."""
    block = max(1, round(_BLOCK_S * acquisition.sample_rate_hz))
    edges = np.append(np.arange(0, len(product), block), len(product))
    states = receiver.at(acquisition.start_us * 1e-6 + edges / acquisition.sample_rate_hz)
    position_m = np.ascontiguousarray(states.position_ecef_m)
    baseline_rad = np.ascontiguousarray(states.baseline_ecef_m * 2 * np.pi * carrier_hz / LIGHT_M_S)
    sums = map_threads(
        lambda some_m: _turn_and_add(product, block, position_m, baseline_rad, some_m),
        np.array_split(cells_m, thread_count()),
    )
    return np.concatenate(sums)


@kernel
def _turn_and_add(
    product: Complexes64, block: int, position_m: Floats, baseline_rad: Floats, cells_m: Floats
) -> Complexes:
    sums = np.zeros(len(cells_m), np.complex128)
    for edge in range(len(position_m) - 1):
        samples = product[edge * block : (edge + 1) * block]
        for cell in range(len(cells_m)):
            place_m = row(cells_m, cell)
            toward, _ = sight(row(position_m, edge), place_m)
            if not in_view(toward, place_m):
                continue
            first_rad = dot(toward, row(baseline_rad, edge))
            toward, _ = sight(row(position_m, edge + 1), place_m)
            step_rad = (dot(toward, row(baseline_rad, edge + 1)) - first_rad) / len(samples)
            turn, step = phasor(first_rad), phasor(step_rad)
            total = 0j
            for sample in samples:
                total += sample * turn
                turn *= step
            sums[cell] += total
    return sums
