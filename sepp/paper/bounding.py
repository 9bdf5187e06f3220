"""What `sepp bound` does."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qdg.paper.bound import Bound, BoundSettings, cramer_rao_bound, precision_map
from qdg.paper.grid import MapGrid, check_disc
from qdg.paper.known_emitter import KnownEmitter
from sepp.paper.outputs import VERSION, Folder, map_picture
from sepp.paper.subject import Subject
from sepp_ground.wording import format_place, length, shape_of

_STEPS_A_RADIUS = 100


@dataclass(frozen=True, eq=False)
class Bounded:
    source: KnownEmitter
    settings: BoundSettings
    bound: Bound

    def as_json(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "lat_deg": self.source.lat_deg,
            "lon_deg": self.source.lon_deg,
            "height_m": self.source.height_m,
            "ellipse95": asdict(self.bound.ellipse95),
            "cep_m": self.bound.cep_m,
            "height_sigma_m": self.bound.height_sigma_m,
        }

    def summary(self) -> str:
        ellipse, prior_m = self.bound.ellipse95, self.settings.height_sigma_m
        height = f"known to {prior_m:g} m" if np.isfinite(prior_m) else "unknown"
        return (
            f"Cramér-Rao bound at {format_place(self.source.lat_deg, self.source.lon_deg)}\n"
            f"  95% ellipse  semi-axes {shape_of(ellipse)}\n"
            f"  CEP          {length(self.bound.cep_m)}\n"
            f"  height       ± {length(self.bound.height_sigma_m)}\n"
            f"  assuming     the carrier known, the height {height}, "
            f"and independent errors of {self.settings.frequency_sigma_hz:g} Hz"
        )


def bound(
    subject: Subject,
    *,
    frequency_sigma_hz: float = 8.0,
    height_sigma_m: float | None = None,
    use_phase: bool = True,
    radius_m: float = 1000e3,
    step_m: float | None = None,
    out: Path | str | None = None,
    force: bool = False,
) -> Bounded:
    """The paper's bound at the subject's place, and with `out` a precision map around it.

    With no `height_sigma_m`, the terrain's own at that place serves. Zero is the hard constraint.
    """
    step_m = radius_m / _STEPS_A_RADIUS if step_m is None else step_m
    check_disc(radius_m, step_m)
    folder, aimed = Folder.prepared(out, force), subject.aim()
    place = aimed.source.lat_deg, aimed.source.lon_deg
    if height_sigma_m is None:
        height_sigma_m = round(aimed.terrain.sigma_m(*place))
    settings = BoundSettings(frequency_sigma_hz, height_sigma_m, use_phase)
    with subject.busy("Bounding"):
        found = cramer_rao_bound(aimed.observations, aimed.source, settings)
        bounded = Bounded(aimed.source, settings, found)
        if folder:
            grid = MapGrid.around(*place, radius_m, step_m, aimed.terrain)
            major_m = precision_map(aimed.observations, grid, aimed.source.carrier_hz, settings)
            folder.write_json("bound.json", bounded.as_json())
            folder.write_cells("bound.npz", grid, semi_major_m=major_m)
            picture = map_picture(
                grid,
                10 * np.log10(major_m / 1e3),
                aimed.observations,
                title="Cramér-Rao bound on the 95% semi-major axis",
                legend="dB over 1 km",
            )
            folder.write_picture("bound.png", picture)
    return bounded
