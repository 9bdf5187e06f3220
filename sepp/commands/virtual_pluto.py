import errno
import math
import os
import signal
import sys
import threading
from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from qdg.errors import InputError, RunError
from sepp.operations.scenario_options import Assignments, ScenarioName, Seed, choose_scenario
from sepp.options import quantity


def command(
    port: Annotated[
        int,
        typer.Option(
            metavar="N", min=0, max=65535, help="The port on 127.0.0.1; 0 takes a free one."
        ),
    ] = 30431,
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    channels: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=2, help="A stock Pluto has 1. The scenario's unless given."
        ),
    ] = None,
    clock_error: Annotated[
        float, typer.Option(metavar="PPM", min=-100, max=100, help="The crystal's error.")
    ] = 12.0,
    usb_rate: Annotated[
        str, typer.Option(metavar="BYTES", help="What USB carries in a second.")
    ] = "24MB",
    cabled: Annotated[
        bool, typer.Option("--cabled", help="Join TX to RX through 55 dB, in place of antennas.")
    ] = False,
    free_running: Annotated[
        bool,
        typer.Option("--free-running", help="Keep its own time, and take none from the payload."),
    ] = False,
    fast: Annotated[
        bool, typer.Option("--fast", help="Answer at once, without waiting for sampling and USB.")
    ] = False,
) -> None:
    """Serve a simulated PlutoSDR to any libiio client, until interrupted. Prints its URI.

    Example: sepp virtual-pluto --scenario bleik-narrow
    """
    from sepp_sim.pluto.build import Build
    from sepp_sim.pluto.device import VirtualPluto
    from sepp_sim.pluto.iiod import serve
    from sepp_sim.world import World

    world = World(choose_scenario(scenario, assignments, seed))
    antenna_count = world.scenario.receiver.channels
    if (channels or 0) > antenna_count:
        raise InputError("the scenario has one antenna: leave out --channels, or give it two")
    usb_bytes_per_s = quantity("--usb-rate", usb_rate.removesuffix("/s"), "B")
    if usb_bytes_per_s < 1e6:
        raise InputError(f"--usb-rate must be at least 1MB, not {usb_rate!r}. A Pluto has 24MB")
    if math.isnan(clock_error):
        raise InputError("--clock-error must be a number from -100 to 100")
    build = Build(
        channel_count=channels or antenna_count,
        clock_error_ppm=clock_error,
        usb_bytes_per_s=usb_bytes_per_s,
        paced=not fast,
        takes_cues=not free_running,
        cables=tuple(range(channels or antenna_count)) if cabled else None,
    )
    device = VirtualPluto(world, world.planned_starts_us()[0], build, _report)
    device.warm_up()
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        try:
            uri = stack.enter_context(serve(device, port))
        except OSError as error:
            if error.errno not in (errno.EADDRINUSE, errno.EACCES):
                raise
            raise RunError(
                f"cannot listen on 127.0.0.1:{port} ({os.strerror(error.errno)}): "
                "choose another --port, or --port 0 for a free one"
            ) from None
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        print(uri, flush=True)
        threading.Event().wait()


def _report(line: str) -> None:
    print(f"virtual Pluto: {line}", file=sys.stderr)
