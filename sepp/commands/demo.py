import json
from pathlib import Path
from typing import Annotated

import typer

from qdg.io.text.decoding import printable
from sepp.operations.setup import Out, Seed, Setup
from sepp.options import AsJson, Force


def command(
    out: Out = None,
    seed: Seed = None,
    scenario: Annotated[
        str, typer.Option(metavar="F", help="Fly this scenario's plan, such as bleik-narrow.")
    ] = "bleik",
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Fly the simulated Bleik pass end to end: telecommands in, packets down, a blind fix out."""
    from sepp.operations.demo import demo_script
    from sepp.operations.opening import Output
    from sepp.operations.results import result_text
    from sepp.operations.scripts import fly_script
    from sepp_ground.report.results import REPORT_NAME
    from sepp_sim.recording import recording_bytes

    setup = Setup(scenario, seed)
    script = demo_script(setup.world.scenario)
    flown = fly_script(Path("<demo>"), setup, Output(out, force, bars=True), text=script)
    raw_bytes = recording_bytes(setup.world)
    sent_bytes = flown.session.inbox.deliveries.byte_count
    if as_json:
        print(json.dumps(flown.as_json() | {"raw_bytes": raw_bytes}, indent=2))
    elif flown.session.last_located:
        print(result_text(flown.session, setup))
        print(
            f"Sent: {sent_bytes:,} bytes for {raw_bytes / 1e6:,.0f} MB of simulated I/Q, "
            f"1 part in {raw_bytes / sent_bytes:,.0f}"
        )
        print(
            f"Report: {printable(str(out / REPORT_NAME))}" if out else "Add --out DIR for a report."
        )
    flown.raise_failure()
