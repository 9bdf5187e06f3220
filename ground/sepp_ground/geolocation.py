"""From products to fixes, and the fixes as JSON and as text."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qdg.emitter import Emitter, Method
from qdg.errors import InputError, warn
from qdg.io.terrain.model import TiledTerrain, default_terrain, read_terrain
from qdg.io.text.quantities import format_quantity
from qdg.problem import Observation, SearchSettings, Solution
from qdg.receiver import PRETTY_BASELINE_M, Orbit
from qdg.terrain import KnownHeight, Terrain
from sepp_ground.assembly import Product
from sepp_ground.observations import Batch, ReceiverOptions, observe

FIXES_VERSION = 1

_HEIGHT_RANGE_M = (-1000.0, 100_000.0)


@dataclass(frozen=True, eq=False)
class Located:
    solution: Solution
    downlink_bytes: int
    """Of the science packets that were used. Recordings add nothing."""
    terrain: Terrain

    @property
    def emitters(self) -> Sequence[Emitter]:
        """Strongest first."""
        return self.solution.emitters

    @property
    def acquisition_count(self) -> int:
        return sum(len(one_pass.acquisitions) for one_pass in self.solution.passes)

    def as_json(self) -> dict[str, Any]:
        return {
            "version": FIXES_VERSION,
            "downlink_bytes": self.downlink_bytes,
            "passes": len(self.solution.passes),
            "acquisitions": self.acquisition_count,
            "emitters": [emitter.as_json() for emitter in self.emitters],
        }

    def summary(self) -> str:
        passes = len(self.solution.passes)
        headline = (
            f"{_counted(len(self.emitters), 'emitter') if self.emitters else 'No emitter'} found "
            f"in {_counted(self.acquisition_count, 'acquisition')}"
            + (f" of {passes} passes" if passes > 1 else "")
            + (f", from {self.downlink_bytes:,} bytes" if self.downlink_bytes else "")
        )
        described = (_describe(number, e) for number, e in enumerate(self.emitters, 1))
        return "\n\n".join([headline, *described])


def locate_products(
    products: Sequence[Product],
    *,
    orbit: Orbit | None = None,
    orbit_sigma_m: float | None = None,
    height_m: float | None = None,
    terrain: Terrain | Path | str | None = None,
    baseline_m: float = PRETTY_BASELINE_M,
    settings: SearchSettings = SearchSettings(),
) -> Located:
    """With no orbit, the navigation data in the products serves."""
    ground = choose_terrain(height_m, terrain)
    batches = [Batch(f"product {p.product_id}", p.acquisitions, orbit) for p in products]
    observations = observe(batches, ReceiverOptions(orbit_sigma_m, baseline_m))
    return locate_observations(observations, ground, settings, sum(p.byte_count for p in products))


def locate_observations(
    observations: Sequence[Observation],
    terrain: Terrain,
    settings: SearchSettings,
    downlink_bytes: int,
) -> Located:
    # The search compiles and loads its kernels, which readers of a result can do without.
    from qdg.search import locate

    solution = locate(observations, terrain, settings)
    for emitter in solution.emitters:
        place = emitter.lat_deg, emitter.lon_deg
        if isinstance(terrain, TiledTerrain) and not terrain.covers(*place):
            warn(f"--terrain has no height at {format_place(*place)}: the built-in model serves")
    return Located(solution, downlink_bytes, terrain)


def choose_terrain(height_m: float | None, terrain: Terrain | Path | str | None) -> Terrain:
    """A known height, the user's model, or else the built-in one."""
    if height_m is None:
        if isinstance(terrain, Path | str):
            return read_terrain(terrain)
        return default_terrain() if terrain is None else terrain
    if terrain is not None:
        raise InputError("--height and --terrain both give the emitter's height: drop one")
    if not _HEIGHT_RANGE_M[0] <= height_m <= _HEIGHT_RANGE_M[1]:
        raise InputError(
            f"--height is {height_m:g} m: give metres above the ellipsoid, from "
            f"{_HEIGHT_RANGE_M[0]:.0f} to {_HEIGHT_RANGE_M[1]:.0f}"
        )
    return KnownHeight(height_m)


def format_place(lat_deg: float, lon_deg: float) -> str:
    north, east = "SN"[int(lat_deg >= 0)], "WE"[int(lon_deg >= 0)]
    return f"{abs(lat_deg):.5f}° {north}  {abs(lon_deg):.5f}° {east}"


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _length(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 9999.5 else f"{metres / 1e3:,.0f} km"


def _describe(number: int, emitter: Emitter) -> str:
    ellipse, mirror = emitter.ellipse95, emitter.mirror
    signal = [
        "CW" if emitter.waveform == "cw" else emitter.waveform.replace("_", " "),
        f"{emitter.carrier_hz / 1e6:.6f} MHz",
        f"SNR {emitter.snr_db:.1f} dB",
    ]
    if emitter.waveform != "cw":
        signal.insert(2, f"{format_quantity(float(f'{emitter.bandwidth_hz:.3g}'), 'Hz')} wide")
    if emitter.method is Method.PHASE:
        signal.append("located by phase difference alone")
    rows = {
        "position": format_place(emitter.lat_deg, emitter.lon_deg),
        "height": f"{emitter.height_m:.0f} ± {emitter.height_sigma_m:.0f} m above the ellipsoid",
        "95% ellipse": f"semi-axes {_length(ellipse.semi_major_m)} × "
        f"{_length(ellipse.semi_minor_m)}, azimuth {ellipse.azimuth_deg:.0f}°",
        "signal": ", ".join(signal),
        "mirror": "ruled out",
    }
    if mirror:
        place = format_place(mirror.lat_deg, mirror.lon_deg)
        rows["mirror"] = f"{place}, probability {mirror.probability:.2g}"
    return "\n".join([f"Emitter {number}", *(f"  {name:<13}{text}" for name, text in rows.items())])
