"""From recordings and packet files to fixes: what `sepp locate` does."""

from pathlib import Path

from qdg.compression.pipeline import CompressionSettings
from qdg.io.iq.recording import DEFAULT_OPTIONS, RecordingOptions
from qdg.io.output import prepare_folder
from qdg.problem import SearchSettings
from qdg.receiver import PRETTY_BASELINE_M
from sepp.api.compress import DEFAULT_SETTINGS
from sepp.loading import Paths, PlatformOptions, Satellites, load_inputs
from sepp.searching import pass_mapper
from sepp_ground.geolocation import Located, choose_terrain, locate_observations
from sepp_ground.report.results import noting_warnings, remove_results, write_results


def locate(
    inputs: Paths,
    *,
    orbit: Paths | None = None,
    satellite: Satellites | None = None,
    orbit_sigma_m: float | None = None,
    attitude: Path | str | None = None,
    array_axis: str | None = None,
    baseline_m: float = PRETTY_BASELINE_M,
    time_scale: str | None = None,
    orbit_frame: str | None = None,
    attitude_time_scale: str | None = None,
    quaternion: str | None = None,
    earth_orientation: Path | str | None = None,
    height_m: float | None = None,
    terrain: Path | str | None = None,
    search: SearchSettings = SearchSettings(),
    options: RecordingOptions = DEFAULT_OPTIONS,
    compression: CompressionSettings = DEFAULT_SETTINGS,
    out: Path | str | None = None,
    force: bool = False,
    scheduler: str | None = None,
    show_progress: bool = False,
) -> Located:
    """Find every emitter in some recordings and packet files, of any passes and satellites.

    `orbit` and `satellite` each take one value for all inputs, or one for each. With no orbit,
    the navigation data in the packets or in a recording's `navigation.csv` serves.
    `time_scale` and `orbit_frame` describe an orbit log that does not state them, and `quaternion`
    an attitude log's convention, as the options of `sepp locate` do. `scheduler` is the address
    of a Dask scheduler, whose workers then search the passes. Returns a `Located`.

    >>> (fix,) = sepp.locate("pass.tlm", height_m=40).emitters
    >>> f"{fix.waveform} at {fix.lat_deg:.1f} N {fix.lon_deg:.1f} E"
    'cw at 69.3 N 16.0 E'
    >>> steady = sepp.SearchSettings(emitter_oscillator="tcxo", receiver_oscillator="tcxo")
    >>> (better,) = sepp.locate("pass.tlm", height_m=40, search=steady).emitters
    >>> better.ellipse95.area_m2 < fix.ellipse95.area_m2
    True
    """
    ground = choose_terrain(height_m, terrain)
    if out is not None:
        prepare_folder(Path(out), overwrite=force)
    platform = PlatformOptions(
        *(orbit, satellite, orbit_sigma_m, attitude, array_axis, baseline_m),
        time_scale=time_scale,
        orbit_frame=orbit_frame,
        attitude_time_scale=attitude_time_scale,
        quaternion=quaternion,
        earth_orientation=earth_orientation,
    )
    mapper = pass_mapper(scheduler=scheduler, show_progress=show_progress)
    with noting_warnings() as warned:
        loaded = load_inputs(inputs, platform, options, compression, show_progress=show_progress)
        located = locate_observations(
            loaded.observations, ground, search, loaded.downlink_bytes, mapper
        )
    if out is not None:
        if force:
            remove_results(Path(out))
        write_results(Path(out), located, warned=warned)
    return located
