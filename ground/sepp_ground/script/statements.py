"""What a line of a script asks for, checked and ready to run. A failure raises `RunError`."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from qdg.errors import RunError
from sepp_ground.anchors import PassFilter
from sepp_ground.commanding import Handling
from sepp_ground.inbox import CUC_TICK_US
from sepp_ground.quantities import Condition, Measure
from sepp_ground.resending import resend_missing
from sepp_ground.session import LocateOptions, Session
from sepp_ground.time_expressions import Moment, format_span
from sepp_ground.timeline import Entry, Topic
from sepp_protocol.fields import Value
from sepp_protocol.layout import Layout

_STALE_US = 70_000_000
"""Older than this, a value is asked for again. Housekeeping usually comes each minute."""


@dataclass(frozen=True)
class Send:
    layout: Layout
    values: Mapping[str, Value | Moment]
    label: str
    handling: Handling
    at: Moment | None

    def begin(self, session: Session) -> Callable[[], None]:
        """Uplink it, and return the function that waits for its verification."""
        values = {
            name: session.time_us(value) if isinstance(value, Moment) else value
            for name, value in self.values.items()
        }
        at_us = session.time_us(self.at) if self.at else None
        session.inbox.note_action(session.now_us)
        return session.commander.begin(self.layout, values, self.label, self.handling, at_us)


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


@dataclass(frozen=True)
class WaitUntilHolds:
    condition: Condition
    timeout_us: int

    def run(self, session: Session) -> Value:
        station, measure = session.station, self.condition.measure
        station.collect()
        began_us = session.now_us
        deadline_us = began_us + self.timeout_us

        def holds() -> bool:
            value = self._known(session, began_us)
            return value is not None and self.condition.holds_for(value)

        while True:
            is_stale = self._known(session, max(began_us, session.now_us - _STALE_US)) is None
            if measure.last_told and is_stale and station.can_command:
                # The link may lose this answer, and the wait has time for another.
                with suppress(RunError):
                    measure.read(session)
            until_us = min(deadline_us, session.now_us + _STALE_US)
            wait = station.wait if until_us == deadline_us else station.run_until
            if wait(until_us, holds) or until_us == deadline_us:
                break
        value = self._known(session, began_us)
        found = "no value came" if value is None else f"it is {measure.field.format(value)}"
        if value is None or not self.condition.holds_for(value):
            span = format_span(self.timeout_us)
            raise RunError(f"{self.condition} did not come true within {span}: {found}")
        session.journal.note(session.now_us, f"waited until {self.condition}", found)
        return value

    def _known(self, session: Session, since_us: int) -> Value | None:
        """The value, without sending anything. One of the payload's state must be this new."""
        measure = self.condition.measure
        if measure.last_told:
            told = measure.last_told(session.inbox)
            is_new = told and told.time_us >= since_us - CUC_TICK_US
            return told.values[measure.field.name] if told and is_new else None
        try:
            return measure.read(session)
        except RunError:
            return None


@dataclass(frozen=True)
class NextPass(PassFilter):
    def run(self, session: Session) -> None:
        session.choose_pass(session.anchors.next_pass(self, session.now_us))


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


@dataclass(frozen=True)
class Check(Condition):
    def run(self, session: Session) -> None:
        field, label = self.measure.field, str(self)
        try:
            value = self.measure.read(session)
            holds = self.holds_for(value)
            found = f"it is {field.format(value)}"
        except RunError as error:
            holds, found = False, str(error)
        self.measure.journal(session).add(
            Entry(Topic.CHECK, session.now_us, label, found, ok=holds)
        )
        if not holds:
            raise RunError(f"the check {label} failed: {found}")


@dataclass(frozen=True)
class Show:
    measure: Measure

    def run(self, session: Session) -> Value:
        field, value = self.measure.field, self.measure.read(session)
        self.measure.journal(session).note(session.now_us, field.name, field.format(value))
        return value


@dataclass(frozen=True)
class Note:
    text: str

    def run(self, session: Session) -> None:
        session.shared_journal.note(session.now_us, self.text)


Statement = (
    Send
    | WaitUntil
    | WaitForContact
    | WaitFor
    | WaitUntilHolds
    | NextPass
    | Inject
    | ResendMissing
    | Locate
    | Check
    | Show
    | Note
)
