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
        Path, typer.Argument(help="A recording (a file or a folder) or a packet file.")
    ],
    options: "RecordingOptions",
    as_json: shared.AsJson = False,
) -> None:
    """Explain a recording, or account for every byte of a packet file."""
    from sepp.inspecting import describe, inspect

    findings = inspect(path, options=options)
    print(json.dumps(findings, indent=2) if as_json else describe(findings))
