from pathlib import Path
from typing import Annotated

import typer


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="F", help="Write here, in place of standard output.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite the file.")] = False,
) -> None:
    """Export every command and telemetry packet as XTCE, for Yamcs and other ground systems.

    Example: sepp xtce --out sepp.xml
    """
    from qdg.io.output import write_atomically
    from sepp_protocol.xtce import xtce_document

    if out is None:
        print(xtce_document(), end="")
    else:
        write_atomically(out, xtce_document(), overwrite=force)
