"""What `sepp map` does."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qdg.bins import Kind
from qdg.choices import choice
from qdg.errors import InputError, warn
from qdg.paper.direct import direct_map
from qdg.paper.grid import MapGrid, check_disc
from qdg.paper.maps import Interval, MapSettings, SnrMap, Sweep, snr_map
from sepp.paper.outputs import VERSION, Folder, map_picture
from sepp.paper.subject import Aimed, Subject
from sepp_ground.wording import format_place

_STEPS_A_RADIUS, _DIRECT_STEPS_A_RADIUS = 200, 10
_MOST_DIRECT_PRODUCTS = 5e12
"""Cells times samples: about an hour on two cores."""


@dataclass(frozen=True, eq=False)
class Mapped:
    map: SnrMap
    equations: str

    def as_json(self) -> dict[str, Any]:
        """The peak is None where no cell stands above the noise."""
        grid, cell = self.map.grid, self.map.peak
        layers = {"lat_deg": grid.lat_deg, "lon_deg": grid.lon_deg, "height_m": grid.height_m}
        layers |= {"carrier_hz": self.map.carrier_hz, "snr_db": self.map.snr_db}
        peak = {name: float(values[cell]) for name, values in layers.items()}
        found = {"equations": self.equations, "cells": len(grid)}
        return {"version": VERSION, **found, "peak": peak if peak["snr_db"] else None}

    def summary(self) -> str:
        headline = f"SNR by {self.equations} over {len(self.map.grid):,} cells"
        if not (peak := self.as_json()["peak"]):
            return f"{headline}: none stands above the noise"
        return (
            f"{headline}\n  peak     {format_place(peak['lat_deg'], peak['lon_deg'])}\n"
            f"  SNR      {peak['snr_db']:.1f} dB\n  carrier  {peak['carrier_hz'] / 1e6:.6f} MHz"
        )


def make_map(
    subject: Subject,
    *,
    radius_m: float = 50e3,
    step_m: float | None = None,
    span_hz: float = 0.0,
    sweep: str = Sweep.BEST,
    interval: str = Interval.ACQUISITION,
    single_antenna: bool = False,
    beamwidth_deg: float | None = None,
    direct: bool = False,
    out: Path | str | None = None,
    force: bool = False,
) -> Mapped:
    """The SNR around the subject's place: eqs. (15) to (21), or (14) if `direct`.

    The default step gives the paper's 125,000 cells, or 300 for the slow eq. (14).
    """
    if step_m is None:
        step_m = radius_m / (_DIRECT_STEPS_A_RADIUS if direct else _STEPS_A_RADIUS)
    check_disc(radius_m, step_m)
    sweep, interval = choice("--sweep", sweep, Sweep), choice("--interval", interval, Interval)
    if direct and (span_hz or single_antenna or beamwidth_deg or interval is Interval.FRAME):
        raise InputError(
            "eq. (14) is coherent over the whole pass, and has no span, interval, antenna or beam "
            "to choose: drop --direct"
        )
    folder = Folder.prepared(out, force)
    aimed = (subject.with_own_phases() if single_antenna else subject).aim()
    source = aimed.source
    grid = MapGrid.around(source.lat_deg, source.lon_deg, radius_m, step_m, aimed.terrain)
    if direct:
        mapped = Mapped(_direct_map(subject, aimed, grid), "eq. (14)")
    else:
        kinds = {bins.kind for each in aimed.observations for bins in each.acquisitions}
        one = single_antenna or Kind.SINGLE in kinds
        settings = MapSettings(
            source.carrier_hz, span_hz, sweep, interval, single_antenna, beamwidth_deg
        )
        with subject.busy("Mapping"):
            found = snr_map(aimed.observations, grid, settings)
        mapped = Mapped(found, "eqs. (19) to (21)" if one else "eqs. (15) to (17)")
    if mapped.map.snr.max() > 1 and grid.on_rim(mapped.map.peak):
        warn("the peak lies on the grid's rim, so a higher one may lie beyond: raise --radius")
    if folder:
        _write(folder, mapped, aimed)
    return mapped


def _direct_map(subject: Subject, aimed: Aimed, grid: MapGrid) -> SnrMap:
    if (recording := subject.recording()) is None:
        raise InputError("eq. (14) needs the raw samples: give a recording, or drop --direct")
    sample_count = sum(capture.sample_count for capture in recording.captures)
    if len(grid) > (most := int(_MOST_DIRECT_PRODUCTS / sample_count)):
        raise InputError(
            f"eq. (14) would take hours over {len(grid):,} cells: "
            f"raise --step until there are at most {most:,}"
        )
    observation = aimed.only_observation("eq. (14)")
    acquisitions = subject.read(recording, observation, "Correlating")
    return direct_map(acquisitions, observation.receiver, grid, aimed.source.carrier_hz)


def _write(folder: Folder, mapped: Mapped, aimed: Aimed) -> None:
    found, document = mapped.map, mapped.as_json()
    folder.write_json("map.json", document)
    folder.write_cells("map.npz", found.grid, snr=found.snr, carrier_hz=found.carrier_hz)
    picture = map_picture(
        found.grid,
        found.snr_db,
        aimed.observations,
        title=f"SNR by {mapped.equations} at {found.carrier_hz[found.peak] / 1e6:.6f} MHz",
        legend="SNR (dB)",
        ringed_cell=found.peak if document["peak"] else None,
    )
    folder.write_picture("map.png", picture)
