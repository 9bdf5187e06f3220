"""Options that several commands share. Nothing heavy is imported until a command runs."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, overload

import typer

from qdg.errors import InputError
from qdg.io.text.decoding import blame
from qdg.io.text.quantities import parse_coordinate_deg, parse_quantity
from qdg.utc import parse_utc_us

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings
    from qdg.io.iq.recording import RecordingOptions
    from sepp.loading import PlatformOptions

Inputs = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT", help="Recordings (files or folders) and packet files."),
]
Force = Annotated[bool, typer.Option("--force", help="Overwrite what is already there.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
ScenarioArgument = Annotated[
    str | None, typer.Argument(metavar="SCENARIO", help="The same as --scenario.")
]
Height = Annotated[
    str | None,
    typer.Option(metavar="M", help="The emitter's height above the ellipsoid, if it is known."),
]
TerrainPath = Annotated[
    Path | None,
    typer.Option(
        "--terrain",
        metavar="PATH",
        help="A GeoTIFF or SRTM tile, or a folder of them, for heights.",
    ),
]


def option_groups(**builders: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Give a command each builder's options, and pass it what that builder makes of them.

    With `@option_groups(options=recording_options)`, the command's parameter `options` receives
    the `RecordingOptions`, and the user sees --format, --rate and the rest. A builder may have
    groups of its own.
    """

    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        groups = {name: inspect.signature(build).parameters for name, build in builders.items()}
        own = [p for p in inspect.signature(command).parameters.values() if p.name not in groups]
        every = own + [parameter for group in groups.values() for parameter in group.values()]

        def run(**values: Any) -> Any:
            built = {
                name: builders[name](**{key: values.pop(key) for key in group})
                for name, group in groups.items()
            }
            return command(**values, **built)

        functools.update_wrapper(run, command, assigned=("__module__", "__name__", "__doc__"))
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in every}
        keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in every]
        vars(run)["__signature__"] = inspect.Signature(keywords)
        return run

    return decorate


def named_scenario(argument: str | None, option: str | None) -> str | None:
    """For a command that takes its scenario as an argument or as --scenario."""
    if argument and option and argument != option:
        raise InputError(f"two scenarios are named, {argument} and {option}: keep one")
    return argument or option


@overload
def quantity(option: str, text: str, unit: str) -> float: ...
@overload
def quantity(option: str, text: str | None, unit: str) -> float | None: ...
def quantity(option: str, text: str | None, unit: str) -> float | None:
    """An option's value in `unit`, or None if it was not given."""
    with blame(option):
        return None if text is None else parse_quantity(text, unit)


def split_list(text: str) -> list[str]:
    """At commas, or at semicolons where a comma may be a decimal one."""
    return text.split(";" if ";" in text else ",")


def quantities(option: str, text: str, form: str, units: list[str]) -> list[float]:
    """A latitude, a longitude and more. `form` shows them, with any optional ones in brackets."""
    parts = split_list(text)
    if not len(units) - form.count("[") <= len(parts) <= len(units):
        raise InputError(f"{option} is {text!r}: write it as {form}")
    with blame(option):
        place = [parse_coordinate_deg(parts[0], "NS"), parse_coordinate_deg(parts[1], "EW")]
        return place + list(map(parse_quantity, parts[2:], units[2:]))


def _under(panel: str) -> Callable[..., Any]:
    def option(name: str, metavar: str | None, text: str) -> Any:
        return typer.Option(name, metavar=metavar, help=text, rich_help_panel=panel)

    return option


_recording, _platform, _compression = map(_under, ("Recording", "Satellite", "Compression"))

TimeScale = Annotated[
    str | None,
    _platform(
        "--time-scale", "SCALE", "Of an orbit log that does not say: utc, gps, tai, tt, tdb."
    ),
]
OrbitFrame = Annotated[
    str | None,
    _platform("--orbit-frame", "FRAME", "Of a log that does not say: itrf, j2000, teme, tod, mod."),
]


def recording_options(
    sample_format: Annotated[
        str | None,
        _recording("--format", "TYPE", "Of raw files: cs16, cs8, cu8, cf32 or a SigMF datatype."),
    ] = None,
    rate: Annotated[str | None, _recording("--rate", "HZ", "Samples a second.")] = None,
    center: Annotated[str | None, _recording("--center", "HZ", "The centre frequency.")] = None,
    start: Annotated[str | None, _recording("--start", "TIME", "UTC of the first sample.")] = None,
    period: Annotated[
        str | None, _recording("--period", "SPAN", "Between the starts of files with no time.")
    ] = None,
    channels: Annotated[
        int | None, _recording("--channels", "N", "Antennas interleaved in a raw file: 1 or 2.")
    ] = None,
    header_bytes: Annotated[
        int, _recording("--header-bytes", "N", "Bytes to skip at the start of a raw file.")
    ] = 0,
    time_from: Annotated[
        str | None, _recording("--time-from", "name|sidecar", "Which start to use, if they differ.")
    ] = None,
    swap_iq: Annotated[bool, _recording("--swap-iq", None, "Exchange I and Q.")] = False,
    swap_antennas: Annotated[
        bool, _recording("--swap-antennas", None, "Channel 0 is the front antenna, not the rear.")
    ] = False,
    time_zone: Annotated[
        str | None,
        _recording(
            "--time-zone", "ZONE", "Of a recorder's local time: UTC, +02:00 or Europe/Oslo."
        ),
    ] = None,
    join: Annotated[
        str | None,
        _recording("--join", "antennas|end-to-end", "How to join files that share a start."),
    ] = None,
) -> "RecordingOptions":
    from qdg.choices import choice
    from qdg.io.iq.capture import Join, RecordingOptions, TimeSource

    with blame("--start"):
        start_us = None if start is None else parse_utc_us(start)
    return RecordingOptions(
        sample_format,
        quantity("--rate", rate, "Hz"),
        quantity("--center", center, "Hz"),
        start_us,
        quantity("--period", period, "s"),
        channels,
        header_bytes,
        None if time_from is None else choice("--time-from", time_from, TimeSource),
        swap_iq,
        swap_antennas,
        time_zone,
        None if join is None else choice("--join", join, Join),
    )


def platform_options(
    orbit: Annotated[
        list[Path] | None,
        _platform(
            "--orbit",
            "FILE",
            "TLE, OMM, OEM, SP3, STK, RTKLIB, NMEA or CSV: once for all inputs, or once for each. "
            "Without it, the navigation data in the inputs serves.",
        ),
    ] = None,
    satellite: Annotated[
        list[str] | None,
        _platform(
            "--satellite", "NAME", "A name or number in the orbit file: once, or once an input."
        ),
    ] = None,
    orbit_sigma: Annotated[
        str | None,
        _platform(
            "--orbit-sigma", "M", "The orbit's error (1σ), in place of the format's default."
        ),
    ] = None,
    attitude: Annotated[
        Path | None, _platform("--attitude", "FILE", "Quaternions, as a CSV or a CCSDS AEM.")
    ] = None,
    array_axis: Annotated[
        str | None,
        _platform("--array-axis", "AXIS", "The body axis from antenna 0 to antenna 1, such as +z."),
    ] = None,
    baseline: Annotated[str, _platform("--baseline", "M", "The antennas' spacing.")] = "105mm",
    time_scale: TimeScale = None,
    orbit_frame: OrbitFrame = None,
    attitude_time_scale: Annotated[
        str | None, _platform("--attitude-time-scale", "SCALE", "As --time-scale, for --attitude.")
    ] = None,
    quaternion: Annotated[
        str | None,
        _platform(
            "--quaternion",
            "FORM",
            "scalar-last or scalar-first, with -inverse added for inertial-to-body. "
            "By default, the one that fits the orbit.",
        ),
    ] = None,
    earth_orientation: Annotated[
        Path | None,
        _platform("--earth-orientation", "FILE", "The IERS's finals2000A, for inertial orbits."),
    ] = None,
) -> "PlatformOptions":
    from sepp.loading import PlatformOptions

    baseline_m = quantity("--baseline", baseline, "m")
    orbit_sigma_m = quantity("--orbit-sigma", orbit_sigma, "m")
    return PlatformOptions(
        *(orbit, satellite, orbit_sigma_m, attitude, array_axis, baseline_m),
        time_scale=time_scale,
        orbit_frame=orbit_frame,
        attitude_time_scale=attitude_time_scale,
        quaternion=quaternion,
        earth_orientation=earth_orientation,
    )


def compression_options(
    kind: Annotated[
        str, _compression("--kind", "cross|pair|single", "What each kept bin holds.")
    ] = "cross",
    bin_false_alarm_rate: Annotated[
        float, _compression("--pfa", "P", "The false-alarm rate that sets each bin's threshold.")
    ] = 1e-3,
    fft_size: Annotated[
        int | None, _compression("--fft-size", "N", "A power of two. By default, 10 Hz a bin.")
    ] = None,
    bit_depth: Annotated[
        int | None, _compression("--bits", "2|4|8", "Re-quantise the samples first.")
    ] = None,
    max_bins: Annotated[
        int, _compression("--max-bins", "N", "The most bins that an acquisition keeps.")
    ] = 100_000,
    noise_method: Annotated[
        str, _compression("--noise", "quantile|histogram", "How the noise floor is estimated.")
    ] = "quantile",
    snippet: Annotated[
        str | None,
        _compression(
            "--snippet",
            "SPAN",
            "Also keep this much coarse I/Q from the start of each acquisition, such as 5ms. "
            "Several satellites need it to locate a noise jammer.",
        ),
    ] = None,
) -> "CompressionSettings":
    from qdg.compression.pipeline import CompressionSettings

    # The settings check and convert the two names themselves.
    names: dict[str, Any] = {"kind": kind.lower(), "noise_method": noise_method.lower()}
    return CompressionSettings(
        false_alarm_rate=bin_false_alarm_rate,
        fft_size=fft_size,
        bit_depth=bit_depth,
        max_bins=max_bins,
        snippet_s=quantity("--snippet", snippet, "s") or 0.0,
        **names,
    )
