"""Runs a checked script, and stops at the first step that fails."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from qdg.errors import InputError, RunError
from qdg.io.text.decoding import printable
from sepp_ground.script.addressing import addressed, perform
from sepp_ground.script.blocks import Block, Step, every_step
from sepp_ground.session import Session


@dataclass(frozen=True)
class Outcome:
    step: Step
    wall_s: float
    failure: str | None = None
    """Starts with file:line."""
    skipped: str | None = None
    """Why the step, or the command that it left on board, did not run to its end."""


def run_steps(session: Session, steps: Sequence[Step]) -> Iterator[Outcome]:
    """One outcome each time that a step is run. A failure is the last."""
    for step in steps:
        for outcome in _run_step(session, step):
            yield outcome
            if outcome.failure:
                return


def _run_step(session: Session, step: Step) -> Iterator[Outcome]:
    began_s = time.monotonic()
    sessions = addressed(session, step.satellites)
    for each in sessions:
        each.station.verifier.origin = step
    try:
        if isinstance(step.statement, Block):
            for body in step.statement.rounds(sessions):
                yield Outcome(step, time.monotonic() - began_s)
                yield from run_steps(session, body)
                began_s = time.monotonic()
        else:
            perform(step.statement, sessions)
    except (RunError, InputError) as error:
        failure = printable(f"{step.line.place}: {error}{''.join(map(_earlier_trouble, sessions))}")
        yield Outcome(step, time.monotonic() - began_s, failure)
    else:
        yield Outcome(step, time.monotonic() - began_s)


def run_script(session: Session, steps: Sequence[Step]) -> list[Outcome]:
    """One outcome for each step of the script, however often it ran.

    If every step passes, a command that failed later still fails the step that sent it.
    """
    ran: dict[object, Outcome] = {}
    for outcome in run_steps(session, steps):
        earlier_s = ran[outcome.step].wall_s if outcome.step in ran else 0
        ran[outcome.step] = replace(outcome, wall_s=earlier_s + outcome.wall_s)
    stopped = any(outcome.failure for outcome in ran.values())
    for each in session.formation:
        for command in each.station.verifier.unfinished:
            if not ran[command.origin].failure:
                skipped = printable(each.journal.named(command.loose_end(session.now_us)))
                ran[command.origin] = replace(ran[command.origin], skipped=skipped)
    if not stopped and (late := session.late_failures()):
        command, complaint = late[0]
        sender = ran[command.origin]
        remedy = "" if command.expected else ". If that is meant, add `expect …` to the line"
        failure = printable(f"{sender.step.line.place}: {complaint}{remedy}")
        ran[sender.step] = replace(sender, failure=failure, skipped=None)
    why = "the script stopped before this line ran" if stopped else "its block did not run"
    return [ran.get(step) or Outcome(step, 0, skipped=why) for step in every_step(steps)]


def _earlier_trouble(session: Session) -> str:
    """A wait that expires is often only the symptom. Its cause is told once."""
    if not (unheeded := session.station.verifier.unheeded):
        return ""
    session.commander.settle(unheeded[-1])
    return f". Before that, {session.journal.named(unheeded[-1].complaint)}"
