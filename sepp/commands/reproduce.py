import json
from pathlib import Path
from typing import Annotated

import typer

from sepp.options import AsJson, Force


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the page, table and figures here.")
    ] = None,
    narrow: Annotated[
        bool, typer.Option("--narrow", help="A 32nd of the band and coarser grids: much quicker.")
    ] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The simulation's seed.")] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Remake the paper's table and figures on a simulated Bleik pass, beside the paper's values.

    Example: sepp reproduce --narrow --out paper
    """
    from sepp.studies.reproduce.running import reproduce

    result = reproduce(out, narrow=narrow, seed=seed, force=force)
    print(json.dumps(result.as_json(), indent=2) if as_json else result.summary())
