from pathlib import Path
from typing import Annotated

import typer

from qdg.errors import InputError, warn
from qdg.io.text.decoding import printable
from sepp.operations.scenario_options import (
    CLOCK_HELP,
    CONTACTS_HELP,
    Assignments,
    ScenarioName,
    Seed,
)
from sepp.operations.setup import Setup


def command(
    scripts: Annotated[list[Path], typer.Argument(metavar="SCRIPT", help="One or more scripts.")],
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    contacts: Annotated[str | None, typer.Option(metavar="RULE", help=CONTACTS_HELP)] = None,
    clock: Annotated[str | None, typer.Option(metavar="TIME", help=CLOCK_HELP)] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Make warnings errors.")] = False,
) -> None:
    """Check scripts without running them: their syntax, and then their timeline.

    Example: sepp check week.sepp --scenario examples/week.toml --contacts strict --strict
    """
    from sepp.operations.scripts import check_script
    from sepp.operations.timing import timeline_warnings
    from sepp_ground.script.blocks import every_step
    from sepp_ground.wording import counted

    setup = Setup(scenario, seed, contacts=contacts, clock=clock, assignments=assignments)
    errors = []
    for path in scripts:
        try:
            steps = check_script(path, setup)
        except InputError as error:
            errors.append(str(error))
            continue
        warnings = [str(warning) for warning in timeline_warnings(steps, setup)]
        if strict and warnings:
            errors += warnings
            continue
        for warning in warnings:
            warn(warning)
        verdict = f"no error in {len([*every_step(steps)])} steps"
        but = f", but {counted(len(warnings), 'warning')}" * bool(warnings)
        print(f"{printable(str(path))}: {verdict}{but}")
    if errors:
        raise InputError("\n".join(dict.fromkeys(errors)))
