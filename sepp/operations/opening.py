"""Opens a session: the payloads, their links, the folder and the log, and closes them all."""

import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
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
from sepp_ground.formation import SharedClock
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
    """Yields the first satellite's session, whose `formation` has them all.

    `process` is `setup.payload_process()`, if the caller has started that already.
    """
    if output.folder:
        prepare_folder(output.folder, overwrite=output.overwrite)
    with ExitStack() as stack:
        warned, report = stack.enter_context(noting_warnings()), output.report
        if len(setup.worlds) > 1:
            links, clock = _formation_links(setup, process, stack), SharedClock(setup.speed)
        else:
            links, clock = {"": _link(setup, process, stack)}, None
        # Only now, so that a payload that will not start costs no earlier results.
        if output.folder and output.overwrite:
            remove_earlier_run(output.folder, links)
        folder = output.folder or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        log = stack.enter_context(log_file(folder / LOG_NAME))
        bars = stack.enter_context(closing(Bars()))
        listeners = [log, output.echo, bars.hear]

        def map_passes(
            search: Callable[[Observation], Any], passes: Sequence[Observation]
        ) -> Iterable[Any]:
            from sepp.searching import pass_mapper

            bars.close()
            return pass_mapper(show_progress=output.bars)(search, passes)

        journal = Journal([each for each in listeners if each])
        remarks, session = partial(unheard_lines, setup), None
        for (name, link), world in zip(links.items(), setup.worlds, strict=True):
            link.on_progress = bars.update if output.bars else None
            (folder / name).mkdir(exist_ok=True)
            archive = stack.enter_context(closing(Archive(folder / name / ARCHIVE_NAME)))
            station = Station(link, archive, journal.of(name), clock)
            session = Session(station, world.passes_over, map_passes, remarks, session).formation[0]
        assert session
        try:
            if setup.orbit_is_made_up:
                journal.note(session.now_us, MADE_UP_ORBIT)
            session.station.hear_out()
            if setup.connect or setup.storage:
                for each in session.formation:
                    each.station.avoid_earlier_counts()
            yield session
            for each in session.formation:
                each.tell_loose_ends()
        except KeyboardInterrupt:
            # Keep the fixes and the excerpts, but spend no time on pictures.
            report = False
            raise
        finally:
            if output.folder:
                bars.close()
                with progress("Writing the results", shown=output.bars):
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


def _formation_links(
    setup: Setup, early: PayloadProcess | None, stack: ExitStack
) -> dict[str, GroundLink]:
    """A lockstep process for each satellite. `early` was started for a lone one, and may serve."""
    arguments = {w.name: setup.for_member(w.name).payload_arguments() for w in setup.worlds}
    processes = {}
    if early and arguments[setup.world.name] == setup.payload_arguments():
        processes[setup.world.name] = stack.enter_context(closing(early))
    elif early:
        early.close()
    for name in list(arguments)[len(processes) :]:
        process = PayloadProcess(*arguments[name], f"--satellite={name}")
        processes[name] = stack.enter_context(closing(process))
    scenario_json = setup.world.scenario.model_dump_json()
    return {
        name: stack.enter_context(GroundLink(process.serve(scenario_json).url))
        for name, process in processes.items()
    }
