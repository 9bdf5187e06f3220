import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qdg.errors import InputError
from sepp.emulator.pluto import Bench, PlutoUri, RigIsCabled, TxFrequency, TxGain, pluto_options
from sepp.operations.scenario_options import (
    CLOCK_HELP,
    CONTACTS_HELP,
    Assignments,
    ScenarioName,
    Seed,
    check_speed,
    choose_scenario,
    contact_rule,
    option_time_us,
)
from sepp.options import option_groups, recording_options
from sepp_protocol.link.messages import ContactRule

if TYPE_CHECKING:
    from qdg.io.iq.capture import RecordingOptions

_LOOPBACK = "127.0.0.1"


def _option(help: str, panel: str, metavar: str | None = None, **more: Any) -> Any:
    return typer.Option(help=help, rich_help_panel=panel, metavar=metavar, **more)


@option_groups(options=recording_options)
def command(
    options: "RecordingOptions",
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    recording: Annotated[
        Path | None, _option("Replay this file or folder, in place of simulating.", "World", "F")
    ] = None,
    orbit: Annotated[
        Path | None, _option("The navigation data of a recording.", "World", "F")
    ] = None,
    satellite: Annotated[
        str | None, _option("Which of the scenario's, or of the orbit file's.", "World", "NAME")
    ] = None,
    contacts: Annotated[str | None, _option(CONTACTS_HELP, "World", "RULE")] = None,
    storage: Annotated[
        Path | None, _option("Keep products and the schedule here, across runs.", "World", "DIR")
    ] = None,
    clock: Annotated[str | None, _option(CLOCK_HELP, "Time", "TIME")] = None,
    speed: Annotated[
        float | None, _option("Follow the wall clock, this many times as fast.", "Time", "X")
    ] = None,
    lockstep: Annotated[
        bool,
        typer.Option(
            "--lockstep",
            help="The ground steps the clock. The default, except with --tcp-port or --pluto.",
            rich_help_panel="Time",
        ),
    ] = False,
    host: Annotated[
        str, _option("ZeroMQ's address. Any but loopback needs --keys.", "Link", "IP")
    ] = _LOOPBACK,
    port: Annotated[
        int, _option("ZeroMQ's port. 0 takes a free one.", "Link", "N", min=0, max=65_535)
    ] = 5555,
    keys: Annotated[
        Path | None, _option("Require the CURVE keys here, made if absent.", "Link", "DIR")
    ] = None,
    tcp_port: Annotated[
        int | None, _option("Serve bare packets on this port too.", "Link", "N", min=0, max=65_535)
    ] = None,
    tcp_host: Annotated[str, _option("The bare packets' address.", "Link", "IP")] = _LOOPBACK,
    tcp_unauthenticated: Annotated[
        bool,
        typer.Option(
            "--tcp-unauthenticated",
            help="Accept that anyone who reaches --tcp-host can command the payload.",
            rich_help_panel="Link",
        ),
    ] = False,
    pluto: PlutoUri = None,
    bench: Bench = None,
    rig_is_cabled: RigIsCabled = False,
    tx_frequency: TxFrequency = None,
    tx_gain: TxGain = None,
    child: Annotated[bool, typer.Option("--child", hidden=True)] = False,
) -> None:
    """Run the payload alone, on a scenario, a recording or a PlutoSDR, until Ctrl-C.

    Example: sepp payload --scenario bleik-narrow --speed 10
    """
    from sepp_protocol.link import server as link_server
    from sepp_protocol.link import tcp as tcp_link

    radio = pluto_options(pluto, bench, rig_is_cabled, tx_frequency, tx_gain)
    rule = ContactRule(contact_rule(contacts)) if contacts else None
    link_server.check_exposure(host, keys)
    tcp_link.check_exposure(tcp_host, tcp_unauthenticated)
    if not recording and (orbit or options != type(options)()):
        raise InputError("--orbit or a recording's option was given: each belongs to --recording")
    if recording and radio and not radio.bench:
        raise InputError("--recording and --pluto are two sources: choose one, or add --bench")
    for option, folder in (("--storage", storage), ("--keys", keys)):
        if folder and folder.is_file():
            raise InputError(f"{folder} is a file, and {option} takes a folder: name one")
    if lockstep and (speed is not None or tcp_port is not None):
        raise InputError("--speed and --tcp-port need paced time: leave out --lockstep")
    if speed is None and not lockstep and (tcp_port is not None or radio):
        speed = 1.0
    check_speed(speed)

    from sepp.emulator.serving import Listening, Replay, Setup, serve
    from sepp_sim.scenario import Scenario

    # A parent sends one line, with a scenario or empty, and then holds the pipe open.
    line = sys.stdin.readline() if child else "\n"
    if not line:
        return
    start_us = option_time_us("--clock", clock)
    if given := line.strip():
        world = Scenario.model_validate_json(given, by_alias=True, by_name=True)
    else:
        world = choose_scenario(scenario, assignments, seed, None if recording else start_us)
    # A recording brings no stations with it.
    usual = ContactRule.PERMANENT if recording and not scenario else ContactRule.SCIENCE
    number, replay = 0, None
    if satellite and (world.companions or not recording):
        number, satellite = world.satellite_number(satellite), None
    if recording:
        from qdg.io.iq.recording import open_recording

        replay = Replay(open_recording(recording, options), orbit, satellite)
    is_utc = str(clock).strip().lower() == "now"
    serve(
        Setup(world, replay, radio, storage, start_us, is_utc, speed, rule or usual, number),
        Listening(host, port, keys, tcp_host, tcp_port, tcp_unauthenticated),
        parent=sys.stdin.fileno() if child else None,
    )
