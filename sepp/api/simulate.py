"""A scenario to a recording, for Python."""

from pathlib import Path

from sepp_sim.recording import write_recording
from sepp_sim.scenario import Scenario, load_scenario
from sepp_sim.world import TrueEmitter, World


def simulate(
    scenario: Scenario | Path | str, out: Path | str, *, force: bool = False
) -> list[TrueEmitter]:
    """Write the scenario's acquisitions as SigMF, with their navigation log.

    Returns the true emitters. With several satellites, each has a folder of its name inside `out`.

    >>> (truth,) = sepp.simulate(short, "recording")
    >>> truth.lat_deg, truth.height_m
    (69.2852899, 40.0)
    """
    world = World(scenario if isinstance(scenario, Scenario) else load_scenario(scenario))
    write_recording(world, Path(out), overwrite=force, advance=lambda: None)
    return world.truth()
