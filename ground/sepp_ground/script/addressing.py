"""Which satellites a statement is for, and what it means for several at once."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import TypeVar

from qdg.choices import suggestion
from qdg.errors import InputError, RunError
from sepp_ground.quantities import Measure
from sepp_ground.script import statements
from sepp_ground.session import Session

Names = tuple[str, ...] | None
"""Of satellites. None is all of them."""

_Result = TypeVar("_Result")
_ADDRESS = re.compile(r"on +([\w-]+(?: *, *[\w-]+)*) *(?::| |$)(.*)", re.IGNORECASE)


def split_address(text: str) -> tuple[str, str] | None:
    """The names and the statement of a line such as `on trailer: PING`."""
    found = _ADDRESS.fullmatch(text.strip())
    return (found[1], found[2].strip()) if found else None


def read_names(text: str, known: Sequence[str]) -> Names:
    names = [name.strip().lower() for name in text.split(",")]
    for name in names:
        if name not in ("all", *known):
            raise InputError(f"there is no satellite {name!r}: {suggestion(name, [*known, 'all'])}")
    return None if "all" in names else tuple(name for name in known if name in names)


def addressed(session: Session, names: Names) -> list[Session]:
    """A lone satellite's session has no name, and the parser has checked the line's."""
    return [each for each in session.formation if not (names and each.name) or each.name in names]


def readers(measure: Measure, sessions: Sequence[Session]) -> Sequence[Session]:
    """A fix belongs to the formation. Any other quantity is each satellite's own."""
    return sessions[:1] if measure.needs_fix else sessions


def is_shared(statement: statements.Statement) -> bool:
    """Whether it is done once, and its result is the same for every satellite."""
    match statement:
        case statements.Check() | statements.Show():
            return statement.measure.needs_fix
    return isinstance(
        statement, statements.WaitUntil | statements.NextPass | statements.Note | statements.Locate
    )


def perform(statement: statements.Statement, sessions: Sequence[Session]) -> list[object]:
    """Run a statement for these satellites. Returns each one's result, or the one shared result."""
    first = sessions[0]
    match statement:
        case statements.Locate():
            return [first.locate(statement.options, sessions)]
        case statements.WaitFor():
            return [
                *first.wait_for(statement.layout, statement.values, statement.timeout_us, sessions)
            ]
        case statements.Send():
            # Every command is on its way before any is awaited, so that all start at one instant.
            with first.station.one_instant():
                ends = _each(sessions, [partial(statement.begin, each) for each in sessions])
            return [*_each(sessions, ends)]
    if is_shared(statement):
        return [statement.run(first)]
    return _each(sessions, [partial(statement.run, each) for each in sessions])


@contextmanager
def blaming(session: Session) -> Iterator[None]:
    """Name the satellite in a failure."""
    try:
        yield
    except (RunError, InputError) as error:
        error.args = (session.journal.named(str(error)),)
        raise


def _each(sessions: Sequence[Session], actions: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """One satellite's failure leaves no other's command half followed, and hides no other's."""
    results, failures = [], []
    for session, action in zip(sessions, actions, strict=True):
        try:
            with blaming(session):
                results.append(action())
        except RunError as failure:
            failures.append(failure)
    if failures:
        failures[0].args = ("; ".join(map(str, failures)),)
        raise failures[0]
    return results
