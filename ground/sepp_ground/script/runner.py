"""Runs a checked script, and stops at the first step that fails."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from qdg.errors import InputError, RunError
from qdg.io.text.decoding import printable
from sepp_ground.script.parser import Step
from sepp_ground.session import Session


@dataclass(frozen=True)
class Outcome:
    step: Step
    wall_s: float
    failure: str | None = None
    """Starts with file:line."""


def run_steps(session: Session, steps: Sequence[Step]) -> Iterator[Outcome]:
    """One outcome for each step that was begun."""
    for step in steps:
        began_s = time.monotonic()
        session.station.verifier.origin = step
        try:
            step.statement.run(session)
        except (RunError, InputError) as error:
            failure = printable(f"{step.line.place}: {error}{_earlier_trouble(session)}")
            yield Outcome(step, time.monotonic() - began_s, failure)
            return
        yield Outcome(step, time.monotonic() - began_s)


def run_script(session: Session, steps: Sequence[Step]) -> list[Outcome]:
    """If every step passes, a command that failed later still fails the step that sent it."""
    outcomes = list(run_steps(session, steps))
    if outcomes[-1].failure or not (late := session.late_failures()):
        return outcomes
    sender = late[0].origin
    assert isinstance(sender, Step)
    remedy = "" if late[0].expected else ". If that is meant, add `expect …` to the line"
    failure = printable(f"{sender.line.place}: {late[0].complaint}{remedy}")
    return [replace(each, failure=failure) if each.step is sender else each for each in outcomes]


def _earlier_trouble(session: Session) -> str:
    """A wait that expires is often only the symptom. Its cause is told once."""
    if not (unheeded := session.station.verifier.unheeded):
        return ""
    session.commander.settle(unheeded[-1])
    return f". Before that, {unheeded[-1].complaint}"
