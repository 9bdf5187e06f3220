from pathlib import Path
from typing import Annotated

import typer

from qdg.errors import InputError
from qdg.io.text.decoding import printable
from sepp.operations.setup import ScenarioName, Setup


def command(
    scripts: Annotated[list[Path], typer.Argument(metavar="SCRIPT", help="One or more scripts.")],
    scenario: ScenarioName = None,
) -> None:
    """Check scripts without running them."""
    from sepp.operations.scripts import check_script

    setup, errors = Setup(scenario), []
    for path in scripts:
        try:
            steps = check_script(path, setup)
            print(f"{printable(str(path))}: no error in {len(steps)} steps")
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(dict.fromkeys(errors)))
