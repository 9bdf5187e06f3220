"""Check script files, and fly them: what `sepp check`, `sepp run` and `sepp demo` do."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from qdg.errors import InputError, RunError
from qdg.io.output import check_writable, prepare_folder, write_atomically
from qdg.io.text.decoding import printable, read_text
from qdg.utc import format_utc
from sepp.emulator.launch import PayloadProcess
from sepp.operations.opening import Output, open_session
from sepp.operations.results import result_json, result_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import unheard_lines, vocabulary
from sepp_ground.script.blocks import Step, every_step
from sepp_ground.script.junit import junit_xml
from sepp_ground.script.parser import Parser
from sepp_ground.script.runner import Outcome, run_script
from sepp_ground.session import Session
from sepp_ground.timeline import Entry, Topic
from sepp_ground.verification import Tracked
from sepp_ground.wording import counted


@dataclass(frozen=True)
class Flown:
    path: Path
    session: Session
    setup: Setup
    outcomes: Sequence[Outcome]

    @property
    def failure(self) -> str | None:
        return next((each.failure for each in self.outcomes if each.failure), None)

    @property
    def never_ran(self) -> list[tuple[str, Tracked]]:
        """The time-tagged commands that were still waiting when the script ended, and where."""
        return [
            (each.name, command)
            for each in self.session.formation
            for command in each.station.verifier.open.values()
            if command.never_ran(each.now_us)
        ]

    def as_json(self) -> dict[str, Any]:
        never_ran = [
            {"place": each.origin.line.place, "command": each.label, "due": format_utc(each.due_us)}
            | ({"satellite": name} if name else {})
            for name, each in self.never_ran
            if isinstance(each.origin, Step) and each.due_us
        ]
        verdict = {"passed": self.failure is None, "failure": self.failure, "never_ran": never_ran}
        return result_json(self.session, self.setup) | verdict

    def summary(self) -> str:
        located = self.session.last_located
        unheard = "\n".join(unheard_lines(self.setup, located)) if located else ""
        paragraphs = result_text(self.session, self.setup), unheard, self.verdict()
        return "\n\n".join(filter(None, paragraphs))

    def verdict(self) -> str:
        span = timedelta(seconds=round((self.session.now_us - self.session.start_us) / 1e6))
        passed = sum(not (each.failure or each.skipped) for each in self.outcomes)
        never_ran = len(self.never_ran)
        word = "Failed" if self.failure else "Incomplete" if never_ran else "Passed"
        return (
            f"{word}: {passed} of {len(self.outcomes)} steps{' passed' * (word != 'Passed')}, "
            + f"and {counted(never_ran, 'scheduled command')} never ran, " * bool(never_ran)
            + f"in {span} of mission time"
        )

    def raise_failure(self) -> None:
        if self.failure:
            raise RunError(self.failure)


def check_script(path: Path, setup: Setup, text: str | None = None) -> list[Step]:
    """With `text`, the path only names it."""
    steps = Parser(vocabulary(setup)).parse(path, read_text(path) if text is None else text)
    if not steps:
        raise InputError(f"{path}:1: the script has nothing to run: add a command, such as PING")
    return steps


def check_scripts(paths: Sequence[Path], setup: Setup) -> dict[Path, list[Step]]:
    """Raises one `InputError` with the errors of all."""
    scripts, errors = {}, []
    for path in paths:
        if path in scripts:
            errors.append(f"{path}: is named twice; name each script once")
        try:
            scripts[path] = check_script(path, setup)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(dict.fromkeys(errors)))
    return scripts


def fly_scripts(
    scripts: Mapping[Path, Sequence[Step]],
    setup: Setup,
    output: Output,
    junit: Path | None = None,
    process: PayloadProcess | None = None,
) -> Iterator[Flown]:
    """One after the other, each in a session of its own. `process` serves the first."""
    overwrite = output.overwrite
    lines = (step.line for steps in scripts.values() for step in every_step(steps))
    sources = {*scripts, *(line.path for line in lines)}
    if junit and junit.resolve() in map(Path.resolve, sources):
        raise InputError(f"{junit}: is the script; give --junit a file of its own")
    if output.folder:
        # The JUnit file's folder may be made inside, and must not pass for an earlier run.
        prepare_folder(output.folder, overwrite=overwrite)
    if junit:
        check_writable(junit, overwrite=overwrite)
    # Until a script has run, the JUnit file must not pass for a whole result.
    outcomes = {
        path: [Outcome(step, 0, skipped="the script did not run") for step in every_step(steps)]
        for path, steps in scripts.items()
    }
    for path, folder in _folders(list(scripts), output.folder).items():
        own = replace(output, folder=folder, overwrite=True)
        with open_session(setup, own, process) as session:
            journal = session.shared_journal
            if len(scripts) > 1:
                journal.note(session.now_us, "script", printable(str(path)))
            outcomes[path] = run_script(session, scripts[path])
            flown = Flown(path, session, setup, outcomes[path])
            if failure := flown.failure:
                journal.add(Entry(Topic.NOTE, session.now_us, "failed", failure, ok=False))
            if junit:
                write_atomically(junit, junit_xml(outcomes), overwrite=overwrite)
        process, overwrite = None, True
        yield flown


def _folders(paths: Sequence[Path], out: Path | None) -> dict[Path, Path | None]:
    """Several scripts get a folder each, named after the script, and numbered if names repeat."""
    if out is None or len(paths) == 1:
        return dict.fromkeys(paths, out)
    stems = [path.stem.strip(".") or "script" for path in paths]
    if len({stem.lower() for stem in stems}) < len(stems):
        stems = [f"{number}-{stem}" for number, stem in enumerate(stems, 1)]
    return {path: out / stem for path, stem in zip(paths, stems, strict=True)}
