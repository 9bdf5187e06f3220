"""The operations of a script, for Python."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from qdg.errors import InputError, RunError
from qdg.io.text.decoding import read_text
from sepp_ground.geolocation import Located
from sepp_ground.script.addressing import Names, addressed, perform, read_names
from sepp_ground.script.commands import build_send, parse_expectation
from sepp_ground.script.options import build_locate, build_next_pass, build_resend, build_wait_for
from sepp_ground.script.parser import Parser, is_condition
from sepp_ground.script.runner import run_steps
from sepp_ground.script.statements import Show, Statement, WaitUntil
from sepp_ground.session import Session
from sepp_ground.time_expressions import Moment, parse_moment, parse_span_us
from sepp_ground.timeline import Entry
from sepp_ground.verification import Stage
from sepp_protocol.mission import Report, command_layout

Time = str | datetime
Span = str | float


class Rehearsal:
    """A payload and its ground station. Each method is a statement of the script language.

    Values are text as in a script ("760kB"), or numbers in seconds, bytes, metres and hertz.
    Bad input raises `InputError` before anything is sent. A failure raises `RunError`.

    In a formation, each method acts on every satellite, and `on` narrows that. A result that
    differs between several satellites comes as a dictionary by their names.
    """

    def __init__(self, session: Session, parser: Parser, names: Names = None) -> None:
        self._sessions, self._parser, self._names = addressed(session, names), parser, names
        self._session = self._sessions[0]

    @property
    def satellites(self) -> list[str]:
        """The names of those that this acts on."""
        return list(self._names or self._parser.vocabulary.satellites)

    def on(self, *satellites: str) -> "Rehearsal":
        """The same rehearsal, acting on these satellites alone."""
        names = read_names(",".join(satellites), self._parser.vocabulary.satellites)
        return Rehearsal(self._session, self._parser, names)

    @property
    def now(self) -> datetime:
        """The mission's clock, in UTC."""
        return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(microseconds=self._session.now_us)

    @property
    def timeline(self) -> list[Entry]:
        """Every command, contact, event, fault and check so far, in order."""
        return self._session.journal.timeline

    @property
    def archive(self) -> Path:
        """The packet file, which grows as packets arrive."""
        if len(self._sessions) > 1:
            raise InputError(
                f"each satellite has an archive: ask on({self._session.name!r}).archive"
            )
        return self._session.station.archive.path

    def command(
        self,
        name: str,
        /,
        *,
        at: Time | None = None,
        wait: bool = True,
        expect: str | None = None,
        **arguments: object,
    ) -> None:
        """Send a telecommand, and wait for its completion, or without `wait` for its start."""
        moment = None if at is None else _moment(at)
        until = Stage.OVER if wait else Stage.STARTED
        expected = parse_expectation(expect) if expect else None
        self._do(build_send(command_layout(name), arguments, moment, until, expected))

    def wait(self, span: Span) -> None:
        """Let this much of the mission's time pass."""
        self._do(WaitUntil(Moment("now", parse_span_us(span))))

    def wait_until(self, time: Time, timeout: Span | None = None) -> None:
        """Wait until a time, or until a condition such as "products >= 2" holds."""
        if isinstance(time, str) and is_condition(time):
            self._do(self._parser.wait_until_holds(time, timeout))
        elif timeout is not None:
            raise InputError("a timeout goes with a condition, not with a time: leave it out")
        else:
            self._do(WaitUntil(_moment(time)))

    def wait_for(self, name: str, /, **arguments: object) -> Mapping[str, Any]:
        """Wait for "contact", or for a report with the given values, and return all its values."""
        reports = self._do(build_wait_for(name, arguments))
        values: Mapping[str, Any] = self._by_name(
            [each.values if isinstance(each, Report) else {} for each in reports]
        )
        return values

    def next_pass(self, lat: float | str, lon: float | str, above: float | str = 0) -> None:
        """Choose the next pass over a place that peaks above so many degrees, for `pass.peak`."""
        self._do(build_next_pass({"lat": lat, "lon": lon, "above": above}))

    def inject(self, kind: str, /, *, at: Time | None = None, **arguments: object) -> None:
        """Inject a fault, now or at a time."""
        self._do(self._parser.fault(kind, arguments, None if at is None else _moment(at)))

    def resend_missing(self, **arguments: object) -> None:
        """Ask for lost science packets until each product is whole."""
        self._do(build_resend(arguments))

    def locate(self, **arguments: object) -> Located:
        """Search what has come down, with a script's `locate` options. Returns a `Located`."""
        self._do(build_locate(arguments, Path()))
        return self._session.located

    def read(self, quantity: str) -> Any:
        """The present value of anything that a script can check."""
        return self._by_name(self._do(Show(self._parser.measure(quantity))))

    def run(self, script: Path | str) -> None:
        """Run a script: a `Path` is a file, and a `str` is the lines themselves."""
        source = (script, read_text(script)) if isinstance(script, Path) else (_TEXT, script)
        for outcome in run_steps(
            self._session, self._parser.parse(*source, satellites=self._names)
        ):
            if outcome.failure:
                raise RunError(outcome.failure)

    def _do(self, statement: Statement) -> list[object]:
        return perform(self._parser.admit(statement), self._sessions)

    def _by_name(self, results: Sequence[object]) -> Any:
        return dict(zip(self.satellites, results, strict=True)) if results[1:] else results[0]


_TEXT = Path("<script>")


def _moment(time: Time) -> Moment:
    return parse_moment(time.isoformat() if isinstance(time, datetime) else time)
