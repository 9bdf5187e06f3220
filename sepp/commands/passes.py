import json
from pathlib import Path
from typing import Annotated

import typer

_PLACE = "[NAME=]LAT,LON[,HEIGHT]"


def command(
    scenario: Annotated[
        str, typer.Argument(help="Gives the satellite, the stations and the targets.")
    ] = "bleik",
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="UTC", help="By default, the start of the plan's day."),
    ] = None,
    span: Annotated[str, typer.Option("--for", metavar="DURATION", help="How far to look.")] = "1d",
    station: Annotated[
        list[str] | None, typer.Option(metavar=_PLACE, help="In place of the scenario's places.")
    ] = None,
    target: Annotated[
        list[str] | None, typer.Option(metavar=_PLACE, help="In place of the scenario's places.")
    ] = None,
    min_elevation: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="By default each station's own, and 0 for targets."),
    ] = None,
    orbit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of the scenario's orbit.")
    ] = None,
    satellite: Annotated[
        str | None, typer.Option(help="Name or number, if the orbit file holds several.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Predict contacts with ground stations, and passes over targets."""
    from sepp.operations import passes as predicting
    from sepp_sim.scenario import load_scenario

    chosen = load_scenario(scenario)
    places = predicting.choose_places(chosen, station or [], target or [], min_elevation)
    window = predicting.choose_window(chosen, start, span, orbit, satellite)
    rows = predicting.predict(window, places, chosen.link.bit_rate)
    print(json.dumps({"passes": rows}, indent=2) if as_json else predicting.as_text(rows, window))
