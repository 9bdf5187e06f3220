import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qdg.errors import InputError
from sepp import options as shared
from sepp.operations.scenario_options import ScenarioName, choose_scenario

if TYPE_CHECKING:
    from qdg.io.iq.recording import RecordingOptions
    from sepp.loading import PlatformOptions

_USUAL_SEEDS = 10


@shared.option_groups(platform=shared.platform_options, options=shared.recording_options)
def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the tables, plots and state.")],
    platform: "PlatformOptions",
    options: "RecordingOptions",
    argument: shared.ScenarioArgument = None,
    scenario: ScenarioName = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=A,B,...",
            help="A scenario key or payload parameter. The first is the plots' axis.",
        ),
    ] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="As --sweep, with one value for all runs."),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(metavar="N", help=f"Runs at each point: {_USUAL_SEEDS} unless given."),
    ] = None,
    seed: Annotated[int | None, typer.Option(metavar="N", help="The first seed.")] = None,
    passes: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Reprocess each folder and packet file in here instead."),
    ] = None,
    height: shared.Height = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes: one a core unless given.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    force: Annotated[
        bool, typer.Option("--force", help="Start afresh, and do not resume.")
    ] = False,
    as_json: shared.AsJson = False,
) -> None:
    """Sweep settings over seeds, or reprocess a folder of passes. Run it again to resume.

    Example: sepp campaign --scenario bleik-narrow --sweep budget=1kB,10kB --seeds 5 --out study
    """
    from sepp.studies.campaign.plan import recorded_runs, simulated_runs
    from sepp.studies.campaign.running import run_campaign
    from sepp.studies.campaign.sweeps import Sweeps

    scenario = shared.named_scenario(argument, scenario)
    sweeps = Sweeps.parse(assignments or [], sweep or [])
    height_m = shared.quantity("--height", height, "m")
    if passes is None:
        if (platform, options) != (shared.platform_options(), shared.recording_options()):
            raise InputError("the satellite and recording options belong to --passes: use --set")
        seed_count = _USUAL_SEEDS if seeds is None else seeds
        runs = simulated_runs(choose_scenario(scenario), sweeps, seed, seed_count, height_m)
    elif (scenario, seeds, seed) != (None, None, None):
        raise InputError("recorded passes have no scenario and no seeds: drop those, or --passes")
    else:
        runs = recorded_runs(passes, out, sweeps, platform, options, height_m)
    campaign = run_campaign(runs, out, worker_count=workers, scheduler=scheduler, force=force)
    print(json.dumps(campaign.as_json(), indent=2) if as_json else campaign.summary())
    campaign.raise_failure()
