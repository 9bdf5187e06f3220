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
) -> "SearchSettings":
    from qdg.problem import Reference, Region, SearchSettings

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
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Find every emitter in recordings or packet files, of one pass or several."""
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
        show_progress=True,
    )
    print(json.dumps(located.as_json(), indent=2) if as_json else located.summary())
