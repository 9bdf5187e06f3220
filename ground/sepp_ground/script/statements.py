"""What a line of a script asks for, checked and ready to run. A failure raises `RunError`."""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from qdg.errors import RunError
from sepp_ground.commanding import Handling
from sepp_ground.quantities import Measure
from sepp_ground.resending import resend_missing
from sepp_ground.session import LocateOptions, Session
from sepp_ground.time_expressions import Moment
from sepp_ground.timeline import Entry, Topic
from sepp_protocol.fields import Value
from sepp_protocol.layout import Layout
from sepp_protocol.mission import Report

COMPARISONS: Mapping[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
}


class Statement(Protocol):
    def run(self, session: Session) -> object: ...


@dataclass(frozen=True)
class Send:
    layout: Layout
    values: Mapping[str, Value | Moment]
    label: str
    handling: Handling
    at: Moment | None

    def run(self, session: Session) -> None:
        values = {
            name: session.time_us(value) if isinstance(value, Moment) else value
            for name, value in self.values.items()
        }
        at_us = session.time_us(self.at) if self.at else None
        session.inbox.note_action(session.now_us)
        session.commander.command(self.layout, values, self.label, self.handling, at_us)


@dataclass(frozen=True)
class WaitUntil:
    moment: Moment

    def run(self, session: Session) -> None:
        session.wait_until(session.time_us(self.moment))


@dataclass(frozen=True)
class WaitForContact:
    timeout_us: int

    def run(self, session: Session) -> None:
        session.wait_for_contact(self.timeout_us)


@dataclass(frozen=True)
class WaitFor:
    layout: Layout
    values: Mapping[str, Value]
    timeout_us: int

    def run(self, session: Session) -> Report:
        return session.wait_for(self.layout, self.values, self.timeout_us)


@dataclass(frozen=True)
class NextPass:
    lat_deg: float
    lon_deg: float
    min_peak_deg: float

    def run(self, session: Session) -> None:
        session.choose_pass(self.lat_deg, self.lon_deg, self.min_peak_deg)


@dataclass(frozen=True)
class Inject:
    fault: Mapping[str, object]
    label: str
    at: Moment | None = None

    def run(self, session: Session) -> None:
        session.inject(self.fault, self.label, session.time_us(self.at) if self.at else None)


@dataclass(frozen=True)
class ResendMissing:
    tries: int

    def run(self, session: Session) -> None:
        resend_missing(session, self.tries)


@dataclass(frozen=True)
class Locate:
    options: LocateOptions

    def run(self, session: Session) -> None:
        session.locate(self.options)


@dataclass(frozen=True)
class Check:
    measure: Measure
    comparison: str
    limit: Value

    def run(self, session: Session) -> None:
        field = self.measure.field
        label = f"{field.name} {self.comparison} {field.format(self.limit)}"
        try:
            value = self.measure.read(session)
            holds = COMPARISONS[self.comparison](value, self.limit)
            found = f"it is {field.format(value)}"
        except RunError as error:
            holds, found = False, str(error)
        session.journal.add(Entry(Topic.CHECK, session.now_us, label, found, ok=holds))
        if not holds:
            raise RunError(f"the check {label} failed: {found}")


@dataclass(frozen=True)
class Show:
    measure: Measure

    def run(self, session: Session) -> Value:
        field, value = self.measure.field, self.measure.read(session)
        session.journal.note(session.now_us, field.name, field.format(value))
        return value


@dataclass(frozen=True)
class Note:
    text: str

    def run(self, session: Session) -> None:
        session.journal.note(session.now_us, self.text)
