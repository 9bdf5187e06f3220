"""Options that `sepp map`, `bound` and `cancel` share. Nothing heavy is imported until one runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings
    from qdg.io.iq.recording import RecordingOptions
    from sepp.loading import PlatformOptions
    from sepp.paper import Subject

Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the picture and the data files here.")
]
Radius = Annotated[str, typer.Option(metavar="M", help="The grid's radius.")]

_PLACE = "LAT,LON"


@shared.option_groups(
    platform=shared.platform_options,
    options=shared.recording_options,
    compression=shared.compression_options,
)
def subject_options(
    inputs: shared.Inputs,
    platform: "PlatformOptions",
    options: "RecordingOptions",
    compression: "CompressionSettings",
    at: Annotated[
        str | None,
        typer.Option(metavar=_PLACE, help="The place. By default, the strongest emitter's."),
    ] = None,
    carrier: Annotated[
        str | None,
        typer.Option(
            metavar="HZ", help="With the oscillator's offset. By default, the nearest emitter's."
        ),
    ] = None,
    height: shared.Height = None,
    terrain: shared.TerrainPath = None,
) -> "Subject":
    from sepp.paper import Subject

    place_deg = None
    if at is not None:
        lat_deg, lon_deg = shared.quantities("--at", at, _PLACE, ["deg", "deg"])
        place_deg = lat_deg, lon_deg
    carrier_hz = shared.quantity("--carrier", carrier, "Hz")
    height_m = shared.quantity("--height", height, "m")
    return Subject(
        inputs,
        place_deg=place_deg,
        carrier_hz=carrier_hz,
        height_m=height_m,
        terrain=terrain,
        platform=platform,
        options=options,
        compression=compression,
        show_progress=True,
    )
