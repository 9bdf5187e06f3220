"""Turns the paths that a user names, recordings and packet files alike, into observations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np

from qdg import swaps
from qdg.bins import KeptBins
from qdg.compression.pipeline import CompressionSettings
from qdg.errors import InputError, warn
from qdg.io.iq.discovery import Finder
from qdg.io.iq.recording import (
    DEFAULT_OPTIONS,
    Recording,
    RecordingOptions,
    navigation_beside,
    open_recording,
)
from qdg.io.orbit.attitude import read_attitude
from qdg.io.orbit.entry import Hints, frame_named
from qdg.io.orbit.navigation_csv import FILE_NAME as NAVIGATION_NAME
from qdg.io.orbit.quaternions import Convention
from qdg.io.orbit.reader import OrbitFile, read_earth_orientation
from qdg.io.text.decoding import blame
from qdg.orbits.time_scales import SCALES
from qdg.problem import Observation
from qdg.receiver import PRETTY_BASELINE_M
from sepp import formation
from sepp.api.compress import DEFAULT_SETTINGS, kept_bins
from sepp_ground import packet_file
from sepp_ground.observations import Batch, ReceiverOptions, observe
from sepp_ground.wording import counted

Paths = Path | str | Sequence[Path | str]
Satellites = str | int | Sequence[str | int]
_Value = TypeVar("_Value")


@dataclass(frozen=True)
class PlatformOptions:
    """What is known of the satellite beyond the navigation data that the inputs carry."""

    orbit: Paths | None = None
    """One file for all inputs, or one for each."""
    satellite: Satellites | None = None
    """A name or number in the orbit file: one for all inputs, or one for each."""
    orbit_sigma_m: float | None = None
    attitude: Path | str | None = None
    array_axis: str | None = None
    baseline_m: float = PRETTY_BASELINE_M
    time_scale: str | None = None
    """Of an orbit log that does not state it: utc, gps, tai, tt or tdb."""
    orbit_frame: str | None = None
    """Of an orbit log that does not state it: itrf, j2000, teme, tod or mod."""
    attitude_time_scale: str | None = None
    quaternion: str | None = None
    """The attitude log's convention, such as scalar-first-inverse."""
    earth_orientation: Path | str | None = None
    """The IERS's finals2000A table, in place of the packaged one."""

    def orbit_hints(self) -> Hints:
        frame = frame_named(self.orbit_frame or "")
        if self.orbit_frame is not None and frame is None:
            raise InputError(
                f"--orbit-frame is {self.orbit_frame!r}: choose from itrf, j2000, teme, tod, mod"
            )
        table = self.earth_orientation
        earth = None if table is None else read_earth_orientation(table)
        return Hints(_scale("--time-scale", self.time_scale), frame, earth=earth)


def _scale(option: str, name: str | None) -> str | None:
    scale = name and name.strip().upper().replace("GPST", "GPS")
    if scale is not None and scale not in SCALES:
        raise InputError(f"{option} is {name!r}: choose from {', '.join(SCALES).lower()}")
    return scale


@dataclass(frozen=True)
class Loaded:
    observations: list[Observation]
    downlink_bytes: int


def load_inputs(
    inputs: Paths,
    platform: PlatformOptions,
    options: RecordingOptions = DEFAULT_OPTIONS,
    settings: CompressionSettings = DEFAULT_SETTINGS,
    *,
    show_progress: bool = False,
) -> Loaded:
    """Whatever is quick to check is checked before any recording is compressed."""
    finder = Finder(options)
    named = [each for path in as_paths(inputs) for each in formation.folders(path, finder)]
    if not named:
        raise InputError("no input was named: give a recording or a packet file")
    hints = platform.orbit_hints()
    receiver = _receiver_options(platform, hints)
    # Files that share an orbit are opened together: they may be the antennas of one acquisition,
    # or parts of one product.
    recorded: dict[tuple[OrbitFile | None, str, Path | None], list[Path]] = {}
    received: dict[tuple[OrbitFile | None, str], list[Path]] = {}
    for (path, label), orbit in zip(named, _orbit_files(platform, hints, len(named)), strict=True):
        if files := packet_file.packet_files(path, finder):
            received.setdefault((orbit, label), []).extend(files)
        else:
            log = navigation_beside(path)
            recorded.setdefault((orbit, label, log and log.resolve()), []).append(path)
    recordings = [open_recording(own, options) for own in recorded.values()]
    if not recordings:
        _check_packet_options(named[0][0], options, settings)
    for recording, (orbit, _, _) in zip(recordings, recorded, strict=True):
        _check_orbit(recording, orbit)
    batches, downlink_bytes = [], 0
    for (orbit, label), files in received.items():
        for product in packet_file.read_products(files):
            acquisitions = [_swapped(bins, options) for bins in product.acquisitions]
            name = f"{', '.join(map(str, files))}, product {product.product_id}"
            batches.append(Batch(name, acquisitions, orbit, label))
            downlink_bytes += product.byte_count
    agreed = formation.with_snippets(recordings, batches, settings)
    for recording, (orbit, label, _), own in zip(recordings, recorded, agreed, strict=True):
        acquisitions = list(kept_bins(recording, own, show_progress=show_progress))
        # Of two equally full copies the earlier counts, and these bins are not rounded.
        batches.insert(0, Batch(recording.name, acquisitions, orbit, label))
    return Loaded(observe(formation.named_if_together(batches), receiver), downlink_bytes)


def _receiver_options(platform: PlatformOptions, hints: Hints) -> ReceiverOptions:
    scale = _scale("--attitude-time-scale", platform.attitude_time_scale)
    convention = None if platform.quaternion is None else Convention.named(platform.quaternion)
    log = None
    if platform.attitude is not None:
        log = read_attitude(platform.attitude, Hints(scale, earth=hints.earth))
        if "date" in log.reading.assumed:
            raise InputError(f"{platform.attitude}: its times have no date: export it with dates")
    elif scale or convention:
        raise InputError(
            "--quaternion and --attitude-time-scale describe a log: add --attitude FILE"
        )
    return ReceiverOptions(
        platform.orbit_sigma_m, platform.baseline_m, log, platform.array_axis, convention
    )


def as_paths(paths: Paths) -> list[Path]:
    return [Path(path) for path in ([paths] if isinstance(paths, Path | str) else paths)]


def _orbit_files(
    platform: PlatformOptions, hints: Hints, input_count: int
) -> list[OrbitFile | None]:
    named = platform.satellite or ()
    satellites: list[str | int | None] = [named] if isinstance(named, str | int) else list(named)
    if not (paths := as_paths(platform.orbit or ())):
        if satellites:
            raise InputError("--satellite chooses from an orbit file: add --orbit FILE")
        if hints.time_scale or hints.frame:
            raise InputError("--time-scale and --orbit-frame describe a log: add --orbit FILE")
        return [None] * input_count
    choices = list(
        zip(
            _for_each_input("--orbit", paths, input_count),
            _for_each_input("--satellite", satellites or [None], input_count),
            strict=True,
        )
    )
    opened: dict[tuple[Path, str | int | None], OrbitFile] = {}
    for path, satellite in choices:
        if (path.resolve(), satellite) not in opened:
            opened[path.resolve(), satellite] = OrbitFile(path, satellite, hints)
    return [opened[path.resolve(), satellite] for path, satellite in choices]


def _for_each_input(option: str, values: Sequence[_Value], input_count: int) -> list[_Value]:
    if len(values) not in (1, input_count):
        raise InputError(
            f"{option} is given {len(values)} times for {counted(input_count, 'input')}: "
            "give it once for all, or once for each, in order"
        )
    return list(values) * (input_count // len(values))


def _check_packet_options(
    path: Path, options: RecordingOptions, settings: CompressionSettings
) -> None:
    if replace(options, swap_iq=False, swap_antennas=False) != DEFAULT_OPTIONS:
        raise InputError(
            f"{path}: packets state their own times and tuning: give options such as --start, "
            "--time-from and --center to `sepp compress`, or name the recording here"
        )
    # The paper's commands choose the kind themselves.
    if replace(settings, kind=DEFAULT_SETTINGS.kind) != DEFAULT_SETTINGS:
        warn(f"{path}: is compressed already, so the compression settings have no effect")


def _check_orbit(recording: Recording, orbit: OrbitFile | None) -> None:
    if orbit is None:
        if recording.navigation_path is None:
            raise InputError(
                f"{recording.name}: has no {NAVIGATION_NAME}, so the satellite's orbit is unknown: "
                "add --orbit FILE, naming a TLE, an ephemeris or a navigation log"
            )
        return
    for time_us in (recording.captures[0].start_us, recording.captures[-1].start_us):
        nearest = orbit.near(time_us / 1e6)
        with blame(orbit.path):
            nearest.states(np.array([time_us / 1e6]))


def _swapped(bins: KeptBins, options: RecordingOptions) -> KeptBins:
    if options.swap_iq:
        bins = swaps.swap_iq(bins)
    return swaps.swap_antennas(bins) if options.swap_antennas else bins
