"""From products to fixes, and the fixes as JSON and as text."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qdg.emitter import Emitter
from qdg.errors import InputError, warn
from qdg.io.terrain.model import TiledTerrain, default_terrain, read_terrain
from qdg.problem import Observation, SearchSettings, Solution
from qdg.receiver import Orbit
from qdg.terrain import HEIGHT_RANGE_M, KnownHeight, Terrain
from sepp_ground import summary
from sepp_ground.assembly import Product
from sepp_ground.observations import Batch, ReceiverOptions, observe
from sepp_ground.surface import surface_of
from sepp_ground.wording import SIMULATED, counted, emitter_name, format_place

if TYPE_CHECKING:
    from qdg.io.orbit.reader import OrbitFile
    from qdg.search import MapPasses

FIXES_VERSION = 1
MOST_DOPPLER_RATIO = 30e-6
"""From a low orbit, Doppler moves a carrier by less than this share of itself, with a margin."""


@dataclass(frozen=True, eq=False)
class Located:
    """The result of a search. `summary()` is its text, and `as_json()` the object of `--json`."""

    solution: Solution
    downlink_bytes: int
    """Of the science packets that were used. Recordings add nothing."""
    terrain: Terrain
    product_bytes: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """Those bytes by satellite and product, where a session located products."""
    other_settings: Mapping[int, SearchSettings] = field(default_factory=dict)
    """By emitter, where a session's catalogue joins searches with different settings."""

    @property
    def emitters(self) -> Sequence[Emitter]:
        """Strongest first."""
        return self.solution.emitters

    @property
    def acquisition_count(self) -> int:
        return sum(len(one_pass.acquisitions) for one_pass in self.solution.passes)

    @property
    def assumptions(self) -> str:
        """One line on what the ellipses take for granted."""
        usual = self.solution.assumptions
        others = (
            f"{emitter_name(index, self.emitters[index])}: {line}"
            for index in sorted(self.other_settings)
            if (line := self.assumptions_of(index)) != usual
        )
        return " ".join([usual, *others])

    @property
    def headline(self) -> str:
        passes, unplaced = len(self.solution.passes), self.solution.unplaced
        return (
            f"{summary.findings(self.emitters, unplaced)}{',' * bool(unplaced)} "
            f"in {counted(self.acquisition_count, 'acquisition')}"
            + (f" of {passes:,} passes" if passes > 1 else "")
            + (f", from {self.downlink_bytes:,} bytes" if self.downlink_bytes else "")
        )

    def assumptions_of(self, emitter_index: int) -> str:
        settings = self.other_settings.get(emitter_index, self.solution.settings)
        return replace(self.solution, settings=settings).assumptions

    def held_still(self, emitter_index: int) -> bool:
        """Whether the fit took this emitter to be at rest."""
        return not self.other_settings.get(emitter_index, self.solution.settings).emitter_speed_m_s

    def as_json(self) -> dict[str, Any]:
        return {
            "version": FIXES_VERSION,
            "simulated": self.solution.simulated,
            "downlink_bytes": self.downlink_bytes,
            "passes": len(self.solution.passes),
            "acquisitions": self.acquisition_count,
            "assumptions": self.assumptions,
            "emitters": [_emitter_json(emitter) for emitter in self.emitters],
            "unplaced": [asdict(signal) for signal in self.solution.unplaced],
            "decisions": list(self.solution.decisions),
        }

    def summary(self) -> str:
        solution = self.solution
        paragraphs = [self.headline + f"\nSIMULATED. {SIMULATED}" * solution.simulated]
        paragraphs += [
            summary.describe(
                emitter_name(index, self.emitters[index]),
                self.emitters[index],
                held_still=self.held_still(index),
                by_pass=len(solution.passes) > 1,
            )
            for index in summary.listing_order(self.emitters)
        ]
        if solution.unplaced:
            paragraphs.append(summary.describe_unplaced("Heard but not placed", solution.unplaced))
        return "\n\n".join([*paragraphs, self.assumptions])


def unlocated_json(downlink_bytes: int) -> dict[str, Any]:
    """In place of `Located.as_json`, when the ground made no search."""
    nothing: dict[str, Any] = {"assumptions": None, "emitters": [], "unplaced": [], "decisions": []}
    return {"version": FIXES_VERSION, "downlink_bytes": downlink_bytes, **nothing}


def locate_products(
    products: Sequence[Product] | Mapping[str, Sequence[Product]],
    *,
    orbit: "OrbitFile | Orbit | None" = None,
    orbit_sigma_m: float | None = None,
    height_m: float | None = None,
    settings: SearchSettings = SearchSettings(),
    map_passes: "MapPasses" = map,
) -> Located:
    """The products are one satellite's, or several satellites' by name.

    With no orbit, the navigation data in the products serves.
    """
    ground, options = choose_terrain(height_m, None), ReceiverOptions(orbit_sigma_m)
    observations, sizes = [], dict[tuple[str, int], int]()
    for name, own in (products if isinstance(products, Mapping) else {"": products}).items():
        whose = f"{name}'s " * bool(name)
        batches = [Batch(f"{whose}product {p.product_id}", p.acquisitions, orbit) for p in own]
        observations += [
            replace(each, receiver=replace(each.receiver, name=name))
            for each in observe(batches, options)
        ]
        for each in own:
            sizes[name, each.product_id] = sizes.get((name, each.product_id), 0) + each.byte_count
    located = locate_observations(observations, ground, settings, sum(sizes.values()), map_passes)
    return replace(located, product_bytes=sizes)


def locate_observations(
    observations: Sequence[Observation],
    terrain: Terrain,
    settings: SearchSettings,
    downlink_bytes: int,
    map_passes: "MapPasses" = map,
) -> Located:
    # The search compiles and loads its kernels, which readers of a result can do without.
    from qdg.search import locate

    solution = locate(observations, terrain, settings, map_passes)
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
    if not HEIGHT_RANGE_M[0] <= height_m <= HEIGHT_RANGE_M[1]:
        raise InputError(
            f"--height is {height_m:g} m: give metres above the ellipsoid, from "
            f"{HEIGHT_RANGE_M[0]:.0f} to {HEIGHT_RANGE_M[1]:.0f}"
        )
    return KnownHeight(height_m)


def _emitter_json(emitter: Emitter) -> dict[str, Any]:
    plain = emitter.as_json()
    plain["surface"] = str(surface_of(emitter))
    if emitter.mirror:
        plain["mirror"]["surface"] = str(surface_of(emitter, emitter.mirror))
    return plain
