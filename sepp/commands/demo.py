import json
from pathlib import Path

from qdg.io.text.decoding import printable
from sepp.operations.scenario_options import Assignments, ScenarioName, Seed
from sepp.operations.setup import Out, Setup
from sepp.options import AsJson, Force


def command(
    out: Out = None,
    seed: Seed = None,
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    force: Force = False,
    as_json: AsJson = False,
) -> None:
    """Fly the simulated Bleik pass end to end: telecommands in, packets down, a blind fix out.

    Example: sepp demo --scenario bleik-narrow --out demo
    """
    setup, name = Setup(scenario, seed, assignments=assignments), Path("<demo>")
    with setup.payload_process() as process:
        from qdg.receiver import Receiver
        from sepp.operations.demo import demo_script
        from sepp.operations.opening import Output
        from sepp.operations.results import downlink_bytes, result_text
        from sepp.operations.scripts import check_script, fly_scripts
        from sepp.operations.vocabulary import unheard_lines
        from sepp.operations.warm_up import warm_up_search
        from sepp_ground.report.results import REPORT_NAME
        from sepp_sim.recording import recording_bytes

        warm_up_search(Receiver(setup.world.orbit), setup.world.scenario.plan.start_us)
        steps = check_script(name, setup, demo_script(setup.world.scenario))
        (flown,) = fly_scripts({name: steps}, setup, Output(out, force, bars=True), None, process)
    raw_bytes = recording_bytes(setup.world)
    sent_bytes = downlink_bytes(flown.session)
    if as_json:
        print(json.dumps(flown.as_json() | {"raw_bytes": raw_bytes}, indent=2))
    elif located := flown.session.last_located:
        print(result_text(flown.session, setup), *unheard_lines(setup, located), sep="\n")
        print(
            f"Sent: {sent_bytes:,} bytes for {raw_bytes / 1e6:,.0f} MB of simulated I/Q, "
            f"1 part in {raw_bytes / sent_bytes:,.0f}"
        )
        print(
            f"Report: {printable(str(out / REPORT_NAME))}" if out else "Add --out DIR for a report."
        )
    flown.raise_failure()
