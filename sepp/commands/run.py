import json
from pathlib import Path
from typing import Annotated

import typer

from qdg.errors import RunError
from qdg.io.text.decoding import printable
from sepp.operations.setup import Out, Setup, setup_options
from sepp.options import AsJson, Force, option_groups


@option_groups(setup=setup_options)
def command(
    scripts: Annotated[
        list[Path],
        typer.Argument(metavar="SCRIPT", help="One or more scripts. Each gets a new payload."),
    ],
    setup: Setup,
    out: Out = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="F", help="Write each step's outcome as JUnit XML.")
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Rehearse scripts against the payload.

    Example: sepp run examples/nominal-pass.sepp --scenario bleik-narrow --out first
    """
    failures: list[str] = []
    results, several = [], len(scripts) > 1
    with setup.payload_process() as process:
        from sepp.operations.opening import Output, echo_to_stderr
        from sepp.operations.scripts import check_scripts, fly_scripts

        output = Output(out, force, bars=True, echo=echo_to_stderr)
        for flown in fly_scripts(check_scripts(scripts, setup), setup, output, junit, process):
            failures += filter(None, [flown.failure])
            if as_json:
                results.append({"script": str(flown.path)} | flown.as_json())
            elif several:
                print(f"{printable(str(flown.path))}\n{flown.summary()}\n", flush=True)
            else:
                print(flown.summary())
    if as_json:
        whole = {"passed": not failures, "scripts": results} if several else results[0]
        print(json.dumps(whole, indent=2))
    elif several:
        print(f"{len(failures) or 'None'} of {len(scripts)} scripts failed")
    if failures:
        raise RunError("\n".join(failures))
