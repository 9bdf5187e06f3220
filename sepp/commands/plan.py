import json
import shlex
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from qdg.errors import InputError
from qdg.io.text.decoding import printable
from qdg.utc import format_utc
from sepp.operations.scenario_options import (
    MADE_UP_ORBIT,
    Assignments,
    ScenarioName,
    Seed,
    choose_scenario,
    option_time_us,
)
from sepp.options import AsJson, Force, quantity

_NOW_S = 3600
"""A plan that starts within this of the present is taken to be for `sepp run --clock now`."""


def _limit(metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Limits", **more)


def command(
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from",
            "--clock",
            metavar="TIME",
            help="A UTC time, or now. Unless given, when the scenario's clock starts.",
        ),
    ] = None,
    span: Annotated[str, typer.Option("--for", metavar="SPAN", help="How far to plan.")] = "1d",
    target: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME | [NAME=]LAT,LON[,HEIGHT]",
            help="An emitter of the scenario, or any place. All its emitters unless given.",
        ),
    ] = None,
    satellite: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A satellite of the scenario. All unless given."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="SCRIPT", help="Write the script here, not to stdout.")
    ] = None,
    min_peak: Annotated[str, _limit("DEG", "Leave out passes that peak lower.")] = "20",
    max_passes: Annotated[int | None, _limit("N", "The most for each target.", min=1)] = None,
    per_orbit: Annotated[
        str, _limit("SPAN", "The most time spent acquiring in an orbit.")
    ] = "10min",
    budget: Annotated[str | None, _limit("SIZE", "For each product. 760kB unless given.")] = None,
    contact_budget: Annotated[str | None, _limit("SIZE", "Science data for each contact.")] = None,
    storage: Annotated[str | None, _limit("SIZE", "On board. 4GB unless given.")] = None,
    snippet: Annotated[
        str | None,
        _limit("SPAN", "Coarse I/Q to keep. 25,000 samples in a formation, unless given."),
    ] = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Write a script that observes the targets, sends the products down, and locates.

    Example: sepp plan --scenario examples/week.toml --from now --for 7d --out week.sepp
    """
    from qdg.io.output import write_atomically
    from sepp.operations.passes import parse_peak_deg
    from sepp.operations.planning import writing
    from sepp.operations.planning.request import Request, plan_for

    if out and scenario and out.resolve() == Path(scenario).resolve():
        raise InputError(f"{out}: is the scenario; give --out a file of its own")
    start_us = option_time_us("--from", start)
    chosen = choose_scenario(scenario, assignments, seed, start_us)
    span_s, per_orbit_s = quantity("--for", span, "s"), quantity("--per-orbit", per_orbit, "s")
    start_us = chosen.start_us if start_us is None else start_us
    request = Request(
        start_us=start_us,
        span_s=span_s,
        starts_now=abs(start_us / 1e6 - time.time()) < _NOW_S,
        targets=target or [],
        min_peak_deg=parse_peak_deg(min_peak),
        max_passes=max_passes,
        per_orbit_s=per_orbit_s,
        budget_bytes=quantity("--budget", budget, "B"),
        contact_budget_bytes=quantity("--contact-budget", contact_budget, "B"),
        storage_bytes=quantity("--storage", storage, "B"),
        snippet_s=quantity("--snippet", snippet, "s"),
        satellites=satellite or (),
    )
    plan = plan_for(chosen, request)
    words = ["sepp", "run", str(out or "SCRIPT"), "--scenario", scenario or "bleik"]
    words += [word for each in assignments or () for word in ("--set", each)]
    words += ["--seed", str(seed)] * (seed is not None)
    words += ["--clock", format_utc(start_us)]
    how = f"Fly it with: {shlex.join([*words, '--contacts', 'strict'])}"
    made_up = [MADE_UP_ORBIT] * chosen.satellite.is_made_up
    script = writing.script_text(plan, ["Written by `sepp plan`.", *made_up, how])
    if out:
        write_atomically(out, script, overwrite=force)
    if as_json:
        print(
            json.dumps(
                writing.plan_json(plan) | {"made_up_orbit": bool(made_up), "script": script},
                indent=2,
            )
        )
    elif out:
        print(*writing.summary_lines(plan), "", *made_up, printable(how), sep="\n")
    else:
        print(script, end="")
