import json
from pathlib import Path
from typing import Annotated

import typer

from sepp.operations.scenario_options import (
    MADE_UP_ORBIT,
    Assignments,
    ScenarioName,
    Seed,
    choose_scenario,
    option_time_us,
)
from sepp.options import AsJson, ScenarioArgument, named_scenario, quantity

_PLACE = "NAME | [NAME=]LAT,LON[,HEIGHT]"


def command(
    argument: ScenarioArgument = None,
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="TIME", help="A UTC time, or now. Unless given, the plan's day."
        ),
    ] = None,
    span: Annotated[str, typer.Option("--for", metavar="SPAN", help="How far to look.")] = "1d",
    station: Annotated[
        list[str] | None,
        typer.Option(metavar=_PLACE, help="Only this station: the scenario's, or any."),
    ] = None,
    target: Annotated[
        list[str] | None,
        typer.Option(metavar=_PLACE, help="Only this emitter of the scenario, or any place."),
    ] = None,
    min_elevation: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="By default each station's own, and 0 for targets."),
    ] = None,
    min_peak: Annotated[
        str, typer.Option(metavar="DEG", help="Only passes that peak this high.")
    ] = "0",
    orbit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the scenario's orbit.")
    ] = None,
    satellite: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Which of the scenario's, or of the orbit file's."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Predict contacts with ground stations, and passes over targets.

    Example: sepp passes --scenario bleik --from now --for 2d --target Bleik --min-peak 30
    """
    from sepp.operations import passes as predicting

    start_us = option_time_us("--from", start)
    given = named_scenario(argument, scenario)
    chosen = choose_scenario(given, assignments, seed, None if orbit else start_us)
    mask_deg = quantity("--min-elevation", min_elevation, "deg")
    places = predicting.choose_places(chosen, station or [], target or [], mask_deg)
    window = predicting.choose_window(chosen, start_us, span, orbit, satellite)
    rows = predicting.predict(
        window, places, chosen.link.bit_rate, predicting.parse_peak_deg(min_peak)
    )
    made_up = orbit is None and chosen.satellite.is_made_up
    if as_json:
        print(json.dumps({"passes": rows, "made_up_orbit": made_up}, indent=2))
    else:
        print(predicting.as_text(rows, window), *[MADE_UP_ORBIT] * made_up, sep="\n")
