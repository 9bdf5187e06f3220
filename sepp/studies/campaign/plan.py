"""The runs of a campaign. All of them are checked before the first one starts."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from qdg.compression.pipeline import CompressionSettings
from qdg.errors import InputError
from qdg.io.iq.discovery import Finder
from qdg.io.iq.recording import RecordingOptions
from qdg.io.text.decoding import blame
from sepp.loading import PlatformOptions, as_paths
from sepp.operations.timing import snippet_s
from sepp.studies.campaign.sweeps import (
    BUDGET,
    MAX_RUNS,
    Point,
    Sweeps,
    parameters_of,
    scenario_of,
)
from sepp_ground.geolocation import choose_terrain
from sepp_ground.packet_file import SUFFIX, has_packet_suffix, packet_files
from sepp_payload.services.parameters import compression_settings
from sepp_protocol.mission import DEFAULTS, PARAMETERS
from sepp_protocol.product.packets import encode_product
from sepp_sim.scenario import Scenario

_COMPRESSION = {"kind", "false_alarm_rate", "fft_size", "bit_depth", "max_bins", "noise_method"}
_OPERATIONAL_TABLES = ("link", "stations", "faults", "rehearsal_start")
_SAMPLED_BYTES = 65_536
# The keys that release 0.1.0 stored lack these options, and its campaigns must still resume.
_KEYED_IF_GIVEN = {
    *("time_scale", "orbit_frame", "attitude_time_scale", "quaternion", "earth_orientation"),
    *("time_zone", "join"),
}


@dataclass(frozen=True)
class Simulated:
    scenario: Scenario
    rehearsed: bool
    """Flown through a payload process and its link, for a setting, a fault or a formation."""

    @cached_property
    def identity(self) -> object:
        orbit_file = self.scenario.satellite.orbit_file
        return self.scenario.as_table(), self.rehearsed, orbit_file and _fingerprint(orbit_file)


@dataclass(frozen=True)
class Recorded:
    path: Path
    platform: PlatformOptions
    options: RecordingOptions

    @cached_property
    def identity(self) -> object:
        tables = self.platform.attitude, self.platform.earth_orientation
        named = [*_orbits(self.platform), *filter(None, tables)]
        nameless = replace(self.platform, orbit=(), attitude=None, earth_orientation=None)
        prints = [_fingerprint(Path(path)) for path in (self.path, *named)]
        return self.path.name, prints, _settings(nameless), _settings(self.options)


@dataclass(frozen=True)
class Run:
    point: Point
    case: int | str
    """The seed, or the name of the pass."""
    source: Simulated | Recorded
    parameters: Mapping[str, Any]
    """The payload's, where they were given."""
    height_m: float | None

    @property
    def compression(self) -> CompressionSettings:
        return compression_settings({**DEFAULTS, **dict(self.parameters)})

    @property
    def budget_bytes(self) -> int | None:
        """The payload's usual one for a simulation, and none for a recorded pass, unless given."""
        usual = PARAMETERS[BUDGET].default if isinstance(self.source, Simulated) else None
        return self.parameters.get(BUDGET, usual) or None

    @cached_property
    def key(self) -> str:
        """Stands for everything that the result depends on."""
        return _digest(self.source.identity, self.parameters, self.height_m)

    @property
    def bins_key(self) -> str:
        """Runs that differ only in their budget can share the work of making their bins."""
        if isinstance(self.source, Simulated) and self.source.rehearsed:
            return self.key
        return _digest(self.source.identity, vars(self.compression))


def simulated_runs(
    base: Scenario, sweeps: Sweeps, first_seed: int | None, seed_count: int, height_m: float | None
) -> list[Run]:
    points = sweeps.points()
    if not 1 <= seed_count <= MAX_RUNS // len(points):
        raise InputError(f"--seeds is {seed_count}: give from 1 to {MAX_RUNS // len(points):,}")
    first_seed = base.seed if first_seed is None else first_seed
    with blame("--seed"):
        for seed in (first_seed, first_seed + seed_count - 1):
            base.changed({"seed": seed})
    runs = []
    for point in points:
        settings = sweeps.fixed | point
        with blame(_describe(settings)):
            scenario, parameters = scenario_of(base, settings), parameters_of(settings)
        if scenario.companions:
            # As in `sepp plan`. Any snippet makes the run a rehearsal, which flies every satellite.
            parameters.setdefault("snippet", snippet_s(scenario))
        rehearsed = bool(scenario.faults or parameters.keys() - _COMPRESSION - {BUDGET})
        rehearsed |= any(key.split(".")[0] in _OPERATIONAL_TABLES for key in settings)
        for seed in range(first_seed, first_seed + seed_count):
            source = Simulated(scenario.model_copy(update={"seed": seed}), rehearsed)
            runs.append(Run(point, seed, source, parameters, height_m))
        _check(runs[-1], settings)
    return runs


def recorded_runs(
    folder: Path,
    out: Path,
    sweeps: Sweeps,
    platform: PlatformOptions,
    options: RecordingOptions,
    height_m: float | None,
) -> list[Run]:
    """Each folder and each packet file in `folder` is one pass."""
    keys = sweeps.fixed.keys() | sweeps.swept.keys()
    if foreign := sorted(keys - _COMPRESSION - {BUDGET}):
        usable = ", ".join(["budget", *sorted(_COMPRESSION)])
        raise InputError(f"{foreign[0]} cannot change a recorded pass: choose from {usable}")
    if not folder.is_dir():
        raise InputError(f"{folder}: is not a folder; name one that holds the passes")
    paths = [
        path.absolute()
        for path in sorted(folder.glob("[!.]*"))
        if (path.is_dir() or has_packet_suffix(path)) and path.resolve() != out.resolve()
    ]
    if not paths:
        raise InputError(
            f"{folder}: holds no pass; put each in a folder or a {SUFFIX} file of its own"
        )
    if settled := sorted(keys & _COMPRESSION):
        for path in paths:
            if packet_files(path, Finder(options)):
                raise InputError(f"{path}: is compressed already, so {settled[0]} cannot change it")
    if len(_orbits(platform)) > 1:
        raise InputError("--orbit is given several times: join the elements in one file")
    # A worker need not share this working directory.
    attitude = platform.attitude and Path(platform.attitude).absolute()
    earth = platform.earth_orientation and Path(platform.earth_orientation).absolute()
    orbits = [path.absolute() for path in _orbits(platform)]
    platform = replace(platform, orbit=orbits, attitude=attitude, earth_orientation=earth)
    sources, runs = [Recorded(path, platform, options) for path in paths], []
    for point in sweeps.points():
        settings = sweeps.fixed | point
        with blame(_describe(settings)):
            parameters = parameters_of(settings)
        runs += [Run(point, source.path.name, source, parameters, height_m) for source in sources]
        _check(runs[-1], settings)
    return runs


def _check(run: Run, settings: Point) -> None:
    if run.height_m is not None:
        choose_terrain(run.height_m, None)
    with blame(_describe(settings)):
        encode_product([], product_id=1, budget_bytes=run.budget_bytes)
        _ = run.compression


def _describe(settings: Point) -> str:
    return " ".join(f"{key}={text}" for key, text in settings.items())


def _orbits(platform: PlatformOptions) -> Sequence[Path]:
    return as_paths(platform.orbit or ())


def _settings(options: PlatformOptions | RecordingOptions) -> dict[str, Any]:
    return {k: v for k, v in vars(options).items() if v is not None or k not in _KEYED_IF_GIVEN}


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:24]


def _fingerprint(path: Path) -> str:
    """From sizes and first bytes: it survives a copy, and does not read gigabytes."""
    if not path.exists():
        raise InputError(f"{path}: no such file; check the name")
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, path.rglob("[!.]*"))) if path.is_dir() else [path]:
        with file.open("rb") as opened:
            digest.update(f"{file.name} {file.stat().st_size}".encode(errors="replace"))
            digest.update(opened.read(_SAMPLED_BYTES))
    return digest.hexdigest()
