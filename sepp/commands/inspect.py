import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared

if TYPE_CHECKING:
    from qdg.io.iq.recording import RecordingOptions


@shared.option_groups(options=shared.recording_options)
def command(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="A recording (a file or a folder), or a packet, orbit or attitude file.",
        ),
    ],
    options: "RecordingOptions",
    satellite: Annotated[
        str | None, typer.Option(metavar="NAME", help="A name or number in an orbit file.")
    ] = None,
    time_scale: shared.TimeScale = None,
    orbit_frame: shared.OrbitFrame = None,
    as_json: shared.AsJson = False,
) -> None:
    """Explain a recording, an orbit or an attitude log, or each byte of a packet file.

    Example: sepp inspect pass.tlm
    """
    from sepp.inspecting import describe, inspect
    from sepp.loading import PlatformOptions

    hints = PlatformOptions(time_scale=time_scale, orbit_frame=orbit_frame).orbit_hints()
    findings = inspect(path, options=options, satellite=satellite, hints=hints)
    print(json.dumps(findings, indent=2) if as_json else describe(findings))
