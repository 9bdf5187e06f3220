import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings
    from qdg.io.iq.recording import RecordingOptions
    from qdg.problem import SearchSettings
    from sepp.loading import PlatformOptions

_REGION, _REFERENCE = "LAT,LON,RADIUS", "LAT,LON,HEIGHT[,CARRIER]"
_CLASSES = "unknown, crystal, tcxo or ocxo"


def _search_options(
    carrier: Annotated[
        str | None, typer.Option(metavar="HZ", help="Look only near this carrier.")
    ] = None,
    region: Annotated[
        str | None, typer.Option(metavar=_REGION, help="Look only here, such as 69.3,16,200km.")
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="PLACE", help=f"{_REFERENCE} of a known emitter, to calibrate the receiver."
        ),
    ] = None,
    false_alarm_rate: Annotated[
        float, typer.Option(metavar="P", help="The chance of an emitter in one pass of noise.")
    ] = 1e-3,
    max_emitters: Annotated[int, typer.Option(metavar="N", help="Stop after this many.")] = 32,
    emitter_oscillator: Annotated[
        str, typer.Option(metavar="CLASS", help=f"Each emitter's: {_CLASSES}.")
    ] = "unknown",
    receiver_oscillator: Annotated[
        str, typer.Option(metavar="CLASS", help=f"The receiver's: {_CLASSES}.")
    ] = "unknown",
    emitter_speed: Annotated[
        str, typer.Option(metavar="M_S", help="The most that an emitter may move, such as 15kn.")
    ] = "0",
    attitude_sigma: Annotated[
        str | None, typer.Option(metavar="DEG", help="The attitude's error (1σ), in place of 1°.")
    ] = None,
) -> "SearchSettings":
    from qdg.choices import choice
    from qdg.problem import OscillatorClass, Reference, Region, SearchSettings

    area = known = None
    if region is not None:
        area = Region(*shared.quantities("--region", region, _REGION, ["deg", "deg", "m"]))
    if reference is not None:
        units = ["deg", "deg", "m", "Hz"]
        known = Reference(*shared.quantities("--reference", reference, _REFERENCE, units))
    return SearchSettings(
        false_alarm_rate=false_alarm_rate,
        carrier_hz=shared.quantity("--carrier", carrier, "Hz"),
        region=area,
        max_emitters=max_emitters,
        reference=known,
        emitter_oscillator=choice("--emitter-oscillator", emitter_oscillator, OscillatorClass),
        receiver_oscillator=choice("--receiver-oscillator", receiver_oscillator, OscillatorClass),
        emitter_speed_m_s=shared.quantity("--emitter-speed", emitter_speed, "m/s"),
        attitude_sigma_deg=shared.quantity("--attitude-sigma", attitude_sigma, "deg"),
    )


@shared.option_groups(
    search=_search_options,
    platform=shared.platform_options,
    options=shared.recording_options,
    compression=shared.compression_options,
)
def command(
    inputs: shared.Inputs,
    search: "SearchSettings",
    platform: "PlatformOptions",
    options: "RecordingOptions",
    compression: "CompressionSettings",
    height: shared.Height = None,
    terrain: shared.TerrainPath = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the results here.")] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="Search the passes on this Dask scheduler's workers."),
    ] = None,
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Find every emitter in recordings or packet files, of one pass or several.

    Example: sepp locate pass.tlm --orbit pretty.tle --out found
    """
    from sepp.api.locate import locate

    located = locate(
        inputs,
        **vars(platform),
        height_m=shared.quantity("--height", height, "m"),
        terrain=terrain,
        search=search,
        options=options,
        compression=compression,
        out=out,
        force=force,
        scheduler=scheduler,
        show_progress=True,
    )
    print(json.dumps(located.as_json(), indent=2) if as_json else located.summary())
