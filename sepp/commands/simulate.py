import json
from pathlib import Path
from typing import Annotated

import typer

from sepp.options import AsJson


def command(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    source: Annotated[
        str | None,
        typer.Argument(metavar="SCENARIO", help="A TOML file, or a built-in such as bleik."),
    ] = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="F", help="The scenario, given as an option.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's seed.")] = None,
    assignments: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as plan.count=9."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an earlier recording.")] = False,
    as_json: AsJson = False,
) -> None:
    """Simulate a scenario's acquisitions, and write them as SigMF beside their truth.

    Example: sepp simulate --scenario bleik-narrow --out recording
    """
    from qdg.errors import InputError
    from qdg.io.text.decoding import blame, printable
    from qdg.io.text.quantities import format_quantity
    from qdg.utc import format_utc
    from sepp.progress import progress
    from sepp_sim.recording import (
        acquisition_count,
        recording_bytes,
        truth_document,
        write_recording,
    )
    from sepp_sim.scenario import load_scenario
    from sepp_sim.world import World

    named = {source, scenario} - {None}
    if len(named) != 1:
        cause = "two scenarios are named" if named else "no scenario is named"
        raise InputError(f"{cause}: give one, such as --scenario bleik")
    chosen = load_scenario(str(named.pop()))
    with blame("--set"):
        chosen = chosen.assigned(assignments or [])
    with blame("--seed"):
        world = World(chosen if seed is None else chosen.changed({"seed": seed}))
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
