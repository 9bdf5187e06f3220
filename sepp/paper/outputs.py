"""The pictures and data files of the paper's algorithms."""

import io
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qdg.arrays import Floats
from qdg.geodesy import east_north_m, to_geodetic
from qdg.io.output import prepare_folder, write_atomically
from qdg.io.terrain.model import default_terrain
from qdg.paper.grid import MapGrid
from qdg.problem import Observation
from sepp_ground.wording import format_place

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VERSION = 1

_LEAST_COAST_RADIUS_M = 300e3
"""The built-in coast is too coarse for a closer view."""
_MOST_DOTS = 100_000
_LEAST_POWER_DB = 5.0


@dataclass(frozen=True)
class Folder:
    path: Path
    overwrite: bool

    @classmethod
    def prepared(cls, path: Path | str | None, overwrite: bool) -> "Folder | None":
        """Refuses a folder in use now, and not after the work."""
        if path is None:
            return None
        prepare_folder(Path(path), overwrite=overwrite)
        return cls(Path(path), overwrite)

    def write(self, name: str, data: bytes | str) -> None:
        write_atomically(self.path / name, data, overwrite=self.overwrite)

    def write_json(self, name: str, document: dict[str, Any]) -> None:
        self.write(name, json.dumps(document, indent=2) + "\n")

    def write_cells(self, name: str, grid: MapGrid, **layers: Floats) -> None:
        """Square arrays whose rows run north, with NaN outside the disc."""
        layers |= {"lat_deg": grid.lat_deg, "lon_deg": grid.lon_deg, "height_m": grid.height_m}
        arrays: dict[str, Any] = {key: grid.image(values) for key, values in layers.items()}
        np.savez(data := io.BytesIO(), version=VERSION, axis_m=grid.axis_m, **arrays)
        self.write(name, data.getvalue())

    def write_picture(self, name: str, figure: "Figure") -> None:
        figure.savefig(data := io.BytesIO(), format="png", dpi=130)
        self.write(name, data.getvalue())


def _figure(width_in: float, height_in: float) -> "Figure":
    from matplotlib.figure import Figure

    return Figure((width_in, height_in), layout="constrained")


def map_picture(
    grid: MapGrid,
    values: Floats,
    observations: Sequence[Observation],
    *,
    title: str,
    legend: str,
    ringed_cell: int | None = None,
) -> "Figure":
    figure = _figure(7.2, 6.2)
    axes, axis_km = figure.subplots(), grid.axis_m / 1e3
    edge_km = axis_km[-1] + (axis_km[1] - axis_km[0]) / 2
    square_km = (-edge_km, edge_km, -edge_km, edge_km)
    picture = axes.imshow(grid.image(values), origin="lower", extent=square_km)
    figure.colorbar(picture, label=legend, shrink=0.8)
    sea = default_terrain().is_sea(grid.lat_deg, grid.lon_deg)
    if grid.axis_m[-1] >= _LEAST_COAST_RADIUS_M and sea.any() and not sea.all():
        coast = grid.image(sea.astype(float))
        axes.contour(axis_km, axis_km, coast, [0.5], colors="white", linewidths=0.4, alpha=0.7)
    for observation in observations:
        times_s = [bins.grid.start_s for bins in observation.acquisitions]
        below = zip(*to_geodetic(observation.receiver.at(times_s).position_ecef_m)[:2], strict=True)
        track_km = np.array([east_north_m(*grid.centre_deg, *place) for place in below]) / 1e3
        if np.abs(track_km).max(axis=1).min() < edge_km:
            axes.plot(*track_km.T, ".", color="tab:orange", markersize=4, label="satellite")
    if ringed_cell is not None:
        north, east = np.argwhere(grid.inside)[ringed_cell]
        axes.plot(axis_km[east], axis_km[north], "ro", ms=14, fillstyle="none", label="peak")
    handles, labels = axes.get_legend_handles_labels()
    if named := dict(zip(labels, handles, strict=True)):
        axes.legend(named.values(), named.keys(), loc="upper right")
    centre = format_place(*grid.centre_deg)
    axes.set(title=title, xlabel=f"km east of {centre}", ylabel="km north")
    axes.set(xlim=square_km[:2], ylim=square_km[2:])
    return figure


def bins_picture(before: Observation, after: Observation, how: str) -> "Figure":
    """The kept bins in time and frequency, before and after a filter, on one scale."""
    figure = _figure(11, 5)
    first = before.acquisitions[0].grid
    top_db = 10 * np.log10(max(bins.power.max(initial=10) for bins in before.acquisitions))
    panels = figure.subplots(1, 2, sharex=True, sharey=True)
    for axes, observation, title in zip(panels, (before, after), ("Before", how), strict=True):
        columns = [
            (bins.grid.frame_time_s(bins.frame), bins.grid.frequency_hz(bins.index), bins.power)
            for bins in observation.acquisitions
        ]
        time_s, frequency_hz, power = np.concatenate(columns, axis=1)
        shown = np.argsort(power)[-_MOST_DOTS:]
        dots = axes.scatter(
            time_s[shown] - first.start_us / 1e6,
            (frequency_hz[shown] - first.center_hz) / 1e3,
            s=6,
            c=10 * np.log10(power[shown]),
            vmin=_LEAST_POWER_DB,
            vmax=top_db + 3,
        )
        axes.set(title=title, xlabel="seconds from the first sample")
    panels[0].set_ylabel(f"kHz from {first.center_hz / 1e6:.9g} MHz")
    figure.colorbar(dots, ax=panels, label="power over noise (dB)")
    return figure
