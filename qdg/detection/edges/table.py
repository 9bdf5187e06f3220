"""The edges of a pass's narrow bands, laid out in radio frequency."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Columns, Flags, Floats, Integers
from qdg.bins import StftGrid
from qdg.compression.narrow_bands import cell_sigma, followed_bands, middle_frame
from qdg.compression.tracklets import look_edges
from qdg.detection.pass_data import PassData
from qdg.kept.narrow_bands import CELL_BINS, Band


@dataclass(frozen=True, eq=False)
class HeardBand:
    band: Band
    grid: StftGrid
    look: int
    """Within the pass."""

    @property
    def bounds_hz(self) -> Floats:
        """Of the parts of its profile."""
        return self.grid.frequency_hz(self.band.bounds * CELL_BINS - 0.5)

    @property
    def edges_hz(self) -> Floats:
        return self.bounds_hz[[self.band.skirt_steps, -1 - self.band.skirt_steps]]

    @property
    def cell_hz(self) -> float:
        return CELL_BINS * self.grid.bin_hz

    @property
    def cell_sigma(self) -> float:
        return cell_sigma(np.diff(look_edges(self.grid))[self.band.look])

    @property
    def frame_delay_s(self) -> float:
        """From the middle of the look to the frame that gave its phase and its lines."""
        return middle_frame(self.grid, self.band.look)[1]


@dataclass(frozen=True, eq=False)
class Edges(Columns):
    """In order of look, then frequency."""

    band: Integers
    """Its place among the pass's bands."""
    is_upper: Flags
    look: Integers
    hz: Floats
    """To the nearest cell."""
    delay_s: Floats
    cell_hz: Floats
    width_hz: Floats
    excess: Floats
    """The last two are the band's."""
    room_hz: Floats
    """The next edge below and above it in the same look, shaped (edges, 2). Infinite if none."""


def heard_bands(data: PassData) -> list[HeardBand]:
    heard, first_look = [], 0
    for bins, bands in zip(data.acquisitions, followed_bands(data.acquisitions), strict=True):
        heard += [HeardBand(band, bins.grid, first_look + band.look) for band in bands]
        first_look += len(look_edges(bins.grid)) - 1
    return heard


def edges_of(heard: list[HeardBand]) -> Edges:
    edges = Edges(
        band=np.repeat(np.arange(len(heard)), 2),
        is_upper=np.tile([False, True], len(heard)),
        look=np.repeat([each.look for each in heard], 2),
        hz=np.ravel([each.edges_hz for each in heard]),
        delay_s=np.ravel([each.band.delays_s for each in heard]),
        cell_hz=np.repeat([each.cell_hz for each in heard], 2),
        width_hz=np.repeat([np.ptp(each.edges_hz) for each in heard], 2),
        excess=np.repeat([each.band.excess for each in heard], 2),
        room_hz=np.tile([-np.inf, np.inf], (2 * len(heard), 1)),
    ).rows(np.ravel([each.band.clear for each in heard]))
    edges = edges.rows(np.lexsort((edges.hz, edges.look)))
    first = np.flatnonzero(np.diff(edges.look) == 0)
    edges.room_hz[first, 1], edges.room_hz[first + 1, 0] = edges.hz[first + 1], edges.hz[first]
    return edges
