"""Check a script file, and fly it: what `sepp check`, `sepp run` and `sepp demo` do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import timedelta
from pathlib import Path
from typing import Any

from qdg.errors import InputError, RunError
from qdg.io.output import check_writable, prepare_folder, write_atomically
from qdg.io.text.decoding import read_text
from sepp.operations.opening import Output, open_session
from sepp.operations.results import result_json, result_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import vocabulary
from sepp_ground.script.junit import junit_xml
from sepp_ground.script.parser import Parser, Step
from sepp_ground.script.runner import Outcome, run_script
from sepp_ground.session import Session
from sepp_ground.timeline import Entry, Topic


@dataclass(frozen=True)
class Flown:
    session: Session
    setup: Setup
    step_count: int
    outcomes: Sequence[Outcome]

    @property
    def failure(self) -> str | None:
        return next((each.failure for each in self.outcomes if each.failure), None)

    def as_json(self) -> dict[str, Any]:
        verdict = {"passed": self.failure is None, "failure": self.failure}
        return result_json(self.session, self.setup) | verdict

    def summary(self) -> str:
        span = timedelta(seconds=round((self.session.now_us - self.session.start_us) / 1e6))
        passed = len(self.outcomes) - (self.failure is not None)
        verdict = (
            f"{'Failed' if self.failure else 'Passed'}: {passed} of {self.step_count} steps"
            f"{' passed' if self.failure else ''}, "
            f"in {span} of mission time"
        )
        return f"{result_text(self.session, self.setup)}\n\n{verdict}".lstrip()

    def raise_failure(self) -> None:
        if self.failure:
            raise RunError(self.failure)


def check_script(path: Path, setup: Setup, text: str | None = None) -> list[Step]:
    """With `text`, the path only names it."""
    steps = Parser(vocabulary(setup)).parse(path, read_text(path) if text is None else text)
    if not steps:
        raise InputError(f"{path}:1: the script has nothing to run: add a command, such as PING")
    return steps


def fly_script(
    path: Path, setup: Setup, output: Output, junit: Path | None = None, text: str | None = None
) -> Flown:
    steps = check_script(path, setup, text)
    overwrite = output.overwrite
    if junit:
        sources = {path, *(step.line.path for step in steps)}
        if junit.resolve() in map(Path.resolve, sources):
            raise InputError(f"{junit}: is the script; give --junit a file of its own")
        if output.folder:
            # The JUnit file's folder may be made inside, and must not pass for an earlier run.
            prepare_folder(output.folder, overwrite=overwrite)
            output = replace(output, overwrite=True)
        check_writable(junit, overwrite=overwrite)
    with open_session(setup, output) as session:
        outcomes = run_script(session, steps)
        flown = Flown(session, setup, len(steps), outcomes)
        if failure := flown.failure:
            session.journal.add(Entry(Topic.NOTE, session.now_us, "failed", failure, ok=False))
        if junit:
            write_atomically(junit, junit_xml(path.name, steps, outcomes), overwrite=overwrite)
    return flown
