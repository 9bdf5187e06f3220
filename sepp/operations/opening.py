"""Opens a session: the payload, the link, the folder and the log, and closes them on any exit."""

import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from qdg.io.output import prepare_folder
from qdg.problem import Observation
from sepp.emulator.launch import PayloadProcess
from sepp.operations.bars import Bars
from sepp.operations.results import ARCHIVE_NAME, LOG_NAME, remove_earlier_run, save_results
from sepp.operations.scenario_options import MADE_UP_ORBIT
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import unheard_lines
from sepp.progress import progress
from sepp_ground.archive import Archive
from sepp_ground.journal import Journal, log_file, log_line
from sepp_ground.report.results import noting_warnings
from sepp_ground.session import Session
from sepp_ground.station import Station
from sepp_ground.timeline import Entry
from sepp_protocol.link.client import ContactRule, GroundLink


@dataclass(frozen=True)
class Output:
    folder: Path | None = None
    """None keeps nothing."""
    overwrite: bool = False
    report: bool = True
    bars: bool = False
    echo: Callable[[Entry], None] | None = None


def echo_to_stderr(entry: Entry) -> None:
    print(log_line(entry), file=sys.stderr)


@contextmanager
def open_session(
    setup: Setup, output: Output, process: PayloadProcess | None = None
) -> Iterator[Session]:
    """`process` is `setup.payload_process()`, if the caller has started that already."""
    if output.folder:
        prepare_folder(output.folder, overwrite=output.overwrite)
    with ExitStack() as stack:
        warned, report = stack.enter_context(noting_warnings()), output.report
        link = _link(setup, process, stack)
        # Only now, so that a payload that will not start costs no earlier results.
        if output.folder and output.overwrite:
            remove_earlier_run(output.folder)
        folder = output.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        archive = stack.enter_context(closing(Archive(folder / ARCHIVE_NAME)))
        log = stack.enter_context(log_file(folder / LOG_NAME))
        bars = stack.enter_context(closing(Bars()))
        link.on_progress = bars.update if output.bars else None
        listeners = [log, output.echo, bars.hear]

        def map_passes(
            search: Callable[[Observation], Any], passes: Sequence[Observation]
        ) -> Iterable[Any]:
            from sepp.searching import pass_mapper

            bars.close()
            return pass_mapper(show_progress=output.bars)(search, passes)

        station = Station(link, archive, Journal([each for each in listeners if each]))
        session = Session(
            station, setup.world.passes_over, map_passes, partial(unheard_lines, setup)
        )
        try:
            if setup.world.scenario.satellite.is_made_up and not setup.recording:
                station.journal.note(station.now_us, MADE_UP_ORBIT)
            station.hear_out()
            if setup.connect or setup.storage:
                station.avoid_earlier_counts()
            yield session
            session.tell_loose_ends()
        except KeyboardInterrupt:
            # Keep the fixes and the excerpts, but spend no time on pictures.
            report = False
            raise
        finally:
            if output.folder:
                bars.close()
                with progress("Writing the results") if output.bars else nullcontext():
                    save_results(output.folder, session, setup, report=report, warned=warned)


def _link(setup: Setup, process: PayloadProcess | None, stack: ExitStack) -> GroundLink:
    process = process or stack.enter_context(setup.payload_process())
    scenario_json = setup.world.scenario.model_dump_json()
    if process:
        stack.callback(process.close)
        return stack.enter_context(GroundLink(process.serve(scenario_json).url))
    assert setup.connect
    link = stack.enter_context(GroundLink(setup.connect, keys=setup.keys))
    setup.follow_clock(link.status.now_us)
    if setup.contacts:
        link.set_contact_rule(ContactRule(setup.contacts))
    return link
