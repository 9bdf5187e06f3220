import json
from pathlib import Path
from typing import Annotated

import typer

from qdg.errors import InputError
from sepp.operations.scenario_options import Assignments, Seed, choose_scenario
from sepp.options import AsJson, ScenarioArgument, named_scenario


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    argument: ScenarioArgument = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="F", help="A TOML file, or a built-in name such as bleik.")
    ] = None,
    assignments: Assignments = None,
    seed: Seed = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier recording.")] = False,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario's acquisitions, and write them as SigMF beside their truth.

    Example: sepp simulate --scenario bleik-narrow --out recording
    """
    from qdg.io.text.decoding import printable
    from qdg.io.text.quantities import format_quantity
    from qdg.utc import format_utc
    from sepp.progress import progress
    from sepp_sim.recording import (
        acquisition_count,
        recording_bytes,
        truth_document,
        write_recording,
    )
    from sepp_sim.world import World

    if not (named := named_scenario(argument, scenario)):
        raise InputError("no scenario is named: give one, such as --scenario bleik")
    world = World(choose_scenario(named, assignments, seed))
    plan, size = world.scenario.plan, recording_bytes(world)
    with progress("Simulating", acquisition_count(world)) as advance:
        write_recording(world, out, overwrite=force, advance=advance)
    if as_json:
        written = {"folder": str(out), "acquisitions": plan.count, "sample_bytes": size}
        print(json.dumps(written | truth_document(world), indent=2))
        return
    print(
        f"Simulated {plan.count} × {format_quantity(plan.duration_s, 's')} from "
        f"{format_utc(plan.start_us)} with seed {world.scenario.seed}: "
        f"{format_quantity(size, 'B')} in {printable(str(out))}"
    )
    if world.scenario.companions:
        print(f"  A folder for each satellite: {', '.join(world.scenario.satellite_names)}")
    if world.scenario.satellite.is_made_up:
        print("  The orbit is made up: no real satellite flies it.")
    for emitter in world.truth():
        print(
            f"  {printable(emitter.name)}: {emitter.waveform} at {emitter.lat_deg:.5f}, "
            f"{emitter.lon_deg:.5f}, {emitter.carrier_hz / 1e6:.6f} MHz, "
            f"{emitter.cn0_dbhz:.1f} dB-Hz at closest approach{', moving' * bool(emitter.track)}"
        )
