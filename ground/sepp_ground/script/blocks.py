"""The statements that hold others: repeat, for each pass, and if. An `on` block repeats once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Protocol

from qdg.errors import warn
from qdg.utc import format_utc_s
from sepp_ground.anchors import Anchors, PassFilter
from sepp_ground.quantities import Condition
from sepp_ground.script.addressing import Names, blaming, readers
from sepp_ground.script.source import Line
from sepp_ground.script.statements import Statement
from sepp_ground.session import Session
from sepp_ground.time_expressions import Pass, format_span
from sepp_ground.wording import counted


@dataclass(frozen=True, eq=False)
class Step:
    line: Line
    statement: "Statement | Block"
    satellites: Names = None


@dataclass(frozen=True)
class Block(ABC):
    body: list[Step] = field(default_factory=list, kw_only=True)

    @property
    def inner_steps(self) -> Sequence[Step]:
        return self.body

    @abstractmethod
    def rounds(self, sessions: Sequence[Session]) -> Iterator[Sequence[Step]]:
        """The steps to run, a round at a time. The caller runs each before it asks for the next."""


@dataclass(frozen=True)
class Repeat(Block):
    count: int

    def rounds(self, sessions: Sequence[Session]) -> Iterator[Sequence[Step]]:
        for _ in range(self.count):
            yield self.body


class Clock(Protocol):
    @property
    def now_us(self) -> int: ...
    @property
    def anchors(self) -> Anchors: ...


@dataclass(frozen=True)
class ForEachPass(Block):
    wanted: PassFilter
    within_us: int
    count: int | None

    def passes(self, clock: Clock) -> Iterator[Pass]:
        """Those that have not yet risen when their turn comes."""
        found = clock.anchors.passes(self.wanted, clock.now_us, clock.now_us + self.within_us)
        return islice((each for each in found if each.rise_us >= clock.now_us), self.count)

    def rounds(self, sessions: Sequence[Session]) -> Iterator[Sequence[Step]]:
        session = sessions[0]
        start_us, done = session.now_us, 0
        for each in self.passes(session):
            session.choose_pass(each)
            yield self.body
            done += 1
        if done < (self.count or 1):
            warn(
                f"`for each pass` found {counted(done, 'pass', 'passes')} "
                f"above {self.wanted.min_peak_deg:g}° within "
                f"{format_span(self.within_us)} of {format_utc_s(start_us / 1e6)}: "
                "lower `above`, or lengthen `within`"
            )


@dataclass(frozen=True)
class If(Block):
    condition: Condition
    otherwise: list[Step] = field(default_factory=list, kw_only=True)

    @property
    def inner_steps(self) -> Sequence[Step]:
        return [*self.body, *self.otherwise]

    def rounds(self, sessions: Sequence[Session]) -> Iterator[Sequence[Step]]:
        """Of several satellites, the condition must hold for each."""
        measure, verdicts = self.condition.measure, []
        for session in readers(measure, sessions):
            with blaming(session):
                value = measure.read(session)
            verdicts.append(holds := self.condition.holds_for(value))
            detail = f"{'yes' if holds else 'no'}, it is {measure.field.format(value)}"
            measure.journal(session).note(session.now_us, f"if {self.condition}", detail)
        yield self.body if all(verdicts) else self.otherwise


def every_step(steps: Sequence[Step]) -> Iterator[Step]:
    """Those inside blocks too, in the order of their lines."""
    for step in steps:
        yield step
        if isinstance(step.statement, Block):
            yield from every_step(step.statement.inner_steps)
