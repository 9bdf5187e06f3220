"""Commanding by hand: the script language, a line at a time."""

import asyncio
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import timedelta
from itertools import chain
from pathlib import Path

from prompt_toolkit import PromptSession
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.patch_stdout import patch_stdout

from qdg.errors import InputError, RunError
from qdg.io.text.decoding import decode_text, printable
from qdg.io.text.quantities import format_quantity
from qdg.utc import format_utc_s
from sepp.emulator.launch import PayloadProcess
from sepp.operations.completion import ScriptCompleter, describe_field
from sepp.operations.opening import Output, open_session
from sepp.operations.results import result_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import vocabulary
from sepp_ground.journal import log_line
from sepp_ground.script.parser import KEYWORDS, Parser, is_unfinished
from sepp_ground.script.runner import run_steps
from sepp_ground.script.statements import Locate
from sepp_ground.session import Session
from sepp_protocol.mission import COMMANDS, command_layout

_NAME = Path("<console>")
_POLL_S = 0.2
_GUIDE = """\
COMMAND name=value…     send it and wait for its end; `help COMMAND` lists its arguments
at TIME COMMAND…        time-tag it: now+30s, pass.peak-2min, 2025-09-12T11:36:36Z
start COMMAND…          wait only for its start
wait 10s | wait until TIME | wait for contact | wait for EVENT timeout=10min
wait until QUANTITY >= VALUE timeout=10min
repeat 3 | for each pass lat=… lon=… | if QUANTITY > VALUE, else   each runs at its `end`
next pass lat=… lon=…   choose the pass that pass.rise, pass.peak and pass.set refer to
on NAME: STATEMENT      in a formation, for one satellite and not all; alone, it opens a block
inject FAULT…           such as: inject loss probability=30% duration=5min
resend missing | locate | show QUANTITY | check QUANTITY <= VALUE
let NAME = VALUE | include FILE | quit"""


def run_console(
    setup: Setup, out: Path | None, process: PayloadProcess | None, *, overwrite: bool
) -> int:
    """Returns the exit code. From a pipe, that is the worst that any line would have had."""
    at_terminal = sys.stdin.isatty() and sys.stdout.isatty()
    parser, worst = Parser(vocabulary(setup)), 0
    output = Output(out, overwrite, echo=lambda e: print(log_line(e), flush=True))
    block: list[str] = []
    with open_session(setup, output, process) as session:
        piped = map(decode_text, sys.stdin.buffer)
        lines = typed_lines(session, parser, block) if at_terminal else piped
        # At the end, a block that is still open is told as the error that it is.
        for number, line in enumerate(chain(lines, ["quit"]), 1):
            leaving = line.strip().lower() in ("quit", "exit")
            block += [] if leaving else [line.rstrip("\n")]
            if is_unfinished(block) and not leaving:
                continue
            text, first_number = "\n".join(block), number - len(block) + (not leaving)
            block.clear()
            try:
                _obey(text, first_number, session, parser, setup)
            except (InputError, RunError) as error:
                # A dead link ends the console, where any other failure ends only its line.
                session.station.collect()
                print(f"error: {error}", file=sys.stderr)
                worst = max(worst, 2 if isinstance(error, InputError) else 1)
            except KeyboardInterrupt:
                if not at_terminal:
                    raise
                print("No longer waiting. ABORT stops the payload's work.", file=sys.stderr)
            if leaving:
                break
        if not (at_terminal or worst):
            session.raise_late_failure()
    return 0 if at_terminal else worst


def status_line(session: Session) -> str:
    """The latest telemetry, in one line."""
    states = (_state(each) for each in session.formation)
    if session.name:
        states = ([each.journal.named(", ".join(_state(each)))] for each in session.formation)
    return " | ".join([format_utc_s(session.now_us / 1e6), *chain(*states)])


def _state(session: Session) -> list[str]:
    status, latest = session.station.link.status, session.inbox.latest
    parts = []
    if told := session.inbox.latest_mode:
        parts.append(told.values["mode"])
    if session.station.in_contact:
        parts.append("in contact")
    elif status.contact_us:
        wait_s = round((status.contact_us[0] - status.now_us) / 1e6)
        parts.append(f"contact in {timedelta(seconds=wait_s)}")
    if housekeeping := latest.get("HOUSEKEEPING"):
        values = housekeeping.values
        age_s = max(0, status.now_us - housekeeping.time_us) / 1e6
        counts = f"{values['products']} stored, {values['commands_scheduled']} scheduled"
        parts.append(f"{counts} ({age_s:.0f} s ago)")
    parts.append(f"{format_quantity(session.inbox.deliveries.byte_count, 'B')} down")
    return parts


def _obey(line: str, number: int, session: Session, parser: Parser, setup: Setup) -> None:
    match line.lower().split():
        case ["help" | "?"]:
            print(f"{_GUIDE}\n\nCommands: {', '.join(COMMANDS)}")
            if session.name:
                print(f"Satellites: {', '.join(each.name for each in session.formation)}")
        case ["help", name] if name in KEYWORDS and name.upper() not in COMMANDS:
            print(_GUIDE)
        case ["help", name]:
            layout = command_layout(name)
            print(f"{layout.name}: {layout.help}")
            for field in layout.fields.values():
                print(f"  {field.name}: {describe_field(field)}")
        case _:
            for outcome in run_steps(session, parser.parse(_NAME, line, number)):
                if outcome.failure:
                    raise RunError(outcome.failure)
                if isinstance(outcome.step.statement, Locate):
                    print(result_text(session, setup, latest=True))
    sys.stdout.flush()


def typed_lines(session: Session, parser: Parser, block: Sequence[str] = ()) -> Iterator[str]:
    """`block` holds the lines that wait for their `end`."""
    prompt: PromptSession[str] = PromptSession(
        lambda: "  ... " if block else "sepp> ",
        history=_history(),
        completer=ScriptCompleter(parser),
        complete_while_typing=False,
        bottom_toolbar=lambda: printable(status_line(session)),
    )

    async def listen() -> None:
        # On the prompt's own thread, since the link serves one thread only.
        try:
            while True:
                session.station.collect()
                prompt.app.invalidate()
                await asyncio.sleep(_POLL_S)
        except RunError as error:
            prompt.app.exit(exception=error)

    def start_listening() -> None:
        prompt.app.create_background_task(listen())

    speed = session.station.speed
    clock = f"runs at speed {speed:g}" if speed else "moves only when you wait"
    print(f"The clock {clock}. Tab completes, `help` explains, and Ctrl-D leaves.")
    with suppress(EOFError):
        while True:
            with suppress(KeyboardInterrupt):
                with patch_stdout():
                    line = prompt.prompt(pre_run=start_listening)
                yield line


def _history() -> History:
    try:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        path = state / "sepp" / "console-history"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()
    except (OSError, RuntimeError):
        return InMemoryHistory()
    return FileHistory(path)
