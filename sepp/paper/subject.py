"""The inputs that one of the paper's algorithms works on, and the emitter that it aims at."""

from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from pathlib import Path

from qdg.acquisition import Acquisition
from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings
from qdg.errors import InputError
from qdg.geodesy import distance_m
from qdg.io.iq.discovery import Finder
from qdg.io.iq.recording import DEFAULT_OPTIONS, Recording, RecordingOptions, open_recording
from qdg.paper.known_emitter import KnownEmitter
from qdg.problem import CARRIER_RANGE_HZ, Observation, SearchSettings, check_place
from qdg.terrain import Terrain
from sepp.api.compress import DEFAULT_SETTINGS
from sepp.loading import Paths, PlatformOptions, as_paths, load_inputs
from sepp.progress import progress
from sepp_ground.geolocation import choose_terrain, locate_observations
from sepp_ground.packet_file import packet_files


@dataclass(frozen=True, eq=False)
class Aimed:
    observations: list[Observation]
    terrain: Terrain
    source: KnownEmitter

    def only_observation(self, work: str) -> Observation:
        if len(self.observations) > 1:
            raise InputError(f"{work} takes one pass of one satellite: give them one at a time")
        return self.observations[0]


@dataclass(frozen=True)
class Subject:
    """The paper needs a place and a carrier. The blind search supplies whichever is not given."""

    inputs: Paths
    place_deg: tuple[float, float] | None = None
    """Latitude and longitude. By default, those of the strongest emitter."""
    carrier_hz: float | None = None
    """As the receiver counts it. By default, that of the emitter nearest the place."""
    height_m: float | None = None
    terrain: Path | str | None = None
    platform: PlatformOptions = field(default_factory=PlatformOptions)
    """From `sepp.loading`. Its fields are `locate`'s arguments on the orbit and the attitude."""
    options: RecordingOptions = DEFAULT_OPTIONS
    compression: CompressionSettings = DEFAULT_SETTINGS
    show_progress: bool = False

    def __post_init__(self) -> None:
        if self.place_deg is not None:
            check_place(*self.place_deg)
        low_hz, high_hz = CARRIER_RANGE_HZ
        if self.carrier_hz is not None and not low_hz <= self.carrier_hz <= high_hz:
            raise InputError(
                f"--carrier is {self.carrier_hz:g} Hz: give a radio frequency, such as 1176.45MHz"
            )

    def with_own_phases(self) -> "Subject":
        """Recordings are compressed here, so they may as well keep each antenna's own bins."""
        if self.compression.kind is not Kind.CROSS:
            return self
        return replace(self, compression=replace(self.compression, kind=Kind.PAIR))

    def busy(self, description: str) -> AbstractContextManager[object]:
        return progress(description, shown=self.show_progress)

    def aim(self) -> Aimed:
        terrain = choose_terrain(self.height_m, self.terrain)
        observations = load_inputs(
            self.inputs,
            self.platform,
            self.options,
            self.compression,
            show_progress=self.show_progress,
        ).observations
        if not observations:
            raise InputError("the inputs hold no acquisition: give a product that has some")
        place, carrier_hz = self.place_deg, self.carrier_hz
        if place and carrier_hz:
            source = KnownEmitter(*place, float(terrain.height_m(*place)), carrier_hz)
            return Aimed(observations, terrain, source)
        with self.busy("Searching"):
            search = SearchSettings(carrier_hz=carrier_hz)
            emitters = locate_observations(observations, terrain, search, 0).emitters
        if not emitters:
            raise InputError("the search found no emitter to aim at: give both --at and --carrier")
        if place is None:
            source = KnownEmitter.of(emitters[0])
        else:
            nearest = min(emitters, key=lambda e: distance_m(e.lat_deg, e.lon_deg, *place))
            moved = replace(nearest, lat_deg=place[0], lon_deg=place[1])
            source = KnownEmitter.of(replace(moved, height_m=float(terrain.height_m(*place))))
        source = replace(source, carrier_hz=carrier_hz or source.carrier_hz)
        return Aimed(observations, terrain, source)

    def recording(self) -> Recording | None:
        """The samples, if every input has them."""
        paths, finder = as_paths(self.inputs), Finder(self.options)
        if any(packet_files(path, finder) for path in paths):
            return None
        return open_recording(paths, self.options)

    def read(
        self, recording: Recording, observation: Observation, description: str
    ) -> Iterator[Acquisition]:
        """The samples behind an observation's bins, one acquisition at a time."""
        starts_us = {bins.grid.start_us for bins in observation.acquisitions}
        used = [n for n, capture in enumerate(recording.captures) if capture.start_us in starts_us]
        with progress(description, len(used), shown=self.show_progress) as advance:
            for position in used:
                yield recording[position]
                advance()
