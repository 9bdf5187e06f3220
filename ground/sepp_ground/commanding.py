"""Sends a telecommand, waits for its verification, and judges the outcome."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from qdg.errors import RunError, warn
from qdg.io.text.decoding import printable
from qdg.utc import format_utc
from sepp_ground.station import Station
from sepp_ground.time_expressions import MAX_SPAN_S, format_span
from sepp_ground.verification import Expectation, Stage, Tracked
from sepp_protocol.layout import Layout
from sepp_protocol.link.client import ContactRule
from sepp_protocol.mission import COMMANDS, VERIFICATION, Report
from sepp_protocol.pus import request_id

REPLY_US = 30_000_000
"""How long a command may go unanswered, and then how long a quick one may take."""
WORK_US = 3_600_000_000
"""How long a lasting one may take, on top of the span of its acquisitions."""
_ABORTING = (
    "ABORT",
    "SAFE",
    "REBOOT",
    "SCHEDULE_RESET",
    "SCHEDULE_DELETE",
    "SCHEDULE_DELETE_BY_TIME",
)


@dataclass(frozen=True)
class Handling:
    until: Stage = Stage.OVER
    timeout_us: int | None = None
    tries: int = 1
    """How often it is sent while no answer comes. Not every command is safe to repeat."""
    expected: Expectation | None = None


class Commander:
    def __init__(self, station: Station) -> None:
        self._station, self._verifier = station, station.verifier
        self._downlinks: list[Tracked] = []

    @property
    def downlink_count(self) -> int:
        """How many commands may have queued a product, now or when they fall due."""
        return sum(command.failure is None for command in self._downlinks)

    def begin(
        self,
        layout: Layout,
        values: Mapping[str, Any],
        label: str,
        handling: Handling,
        at_us: int | None = None,
    ) -> Callable[[], None]:
        """Uplink a command, and return the function that waits for its verification.

        With `at_us`, the verification is that of the time tag, and the command's comes later.
        """
        tagged, queues = None, layout.name in ("DOWNLINK", "EXCERPT")
        self._verifier.aborts_are_meant |= layout.name in _ABORTING
        if at_us is not None:
            COMMANDS["SCHEDULE"].fields["time"].checked(at_us)
            tagged = self._verifier.prepare(layout, values, label)
            tagged.expected, tagged.due_us = handling.expected, at_us
            layout, label = COMMANDS["SCHEDULE"], f"at {format_utc(at_us)} {label}"
            values = {"time": at_us, "command": tagged.packet}

        def send() -> Tracked:
            sent = self.uplink(layout, values, label, handling.expected)
            sent.may_succeed = tagged is not None
            return sent

        def verify(sent: Tracked) -> None:
            allowed_us = self._allowance_us(handling, REPLY_US)
            for tries_left in reversed(range(handling.tries)):
                if self.await_stage(sent, Stage.ACCEPTED, allowed_us):
                    break
                self.settle(sent)
                sent = send() if tries_left else sent
            if tagged and (sent.failure or sent.stage is Stage.SENT):
                self._verifier.forget(tagged)
            if sent.stage is Stage.SENT:
                raise RunError(f"{label}: no answer came within {format_span(allowed_us)}")
            if queues and not sent.failure:
                self._downlinks.append(tagged or sent)
            self._see_through(sent, layout, values, handling)
            if layout.name.startswith("SCHEDULE_SHIFT") and not sent.failure:
                self._verifier.follow_shift(values)

        return partial(verify, send())

    def ask(self, name: str, values: Mapping[str, Any], reply: str) -> Report:
        """Send a harmless command for the sake of its reply, again if the link loses either."""
        layout, inbox = COMMANDS[name], self._station.inbox
        before, handling = inbox.counts[reply], Handling(tries=3)
        for _ in range(handling.tries):
            self.begin(layout, values, layout.describe(values), handling)()
            if inbox.counts[reply] > before:
                return inbox.latest[reply]
        raise RunError(f"{name} was verified, but the link lost its {reply}")

    def uplink(
        self,
        layout: Layout,
        values: Mapping[str, Any],
        label: str,
        expected: Expectation | None = None,
    ) -> Tracked:
        self._station.collect()
        sent = self._verifier.prepare(layout, values, label)
        sent.expected = expected
        self._verifier.begin(sent, self._station.now_us)
        self._station.link.send(sent.packet)
        return sent

    def await_stage(self, sent: Tracked, stage: Stage, allowed_us: int) -> bool:
        return self._await(lambda: sent.stage >= stage, allowed_us)

    def _await(self, done: Callable[[], bool], allowed_us: int) -> bool:
        """Where reports need a contact, only silence during one counts against the command."""
        station = self._station
        deadline_us = station.now_us + allowed_us
        while not station.wait(deadline_us, done):
            status = station.link.status
            if status.contact_rule is not ContactRule.STRICT or status.contact_us is None:
                return False
            deadline_us = status.contact_us[0] + REPLY_US
            if deadline_us <= station.now_us:
                return False
        return True

    def settle(self, sent: Tracked) -> None:
        """The caller has seen this command's reports, so no later wait or warning takes them."""
        now_us, own = self._station.now_us, {"request_id": request_id(sent.packet)}
        self._verifier.abandon(sent, now_us)
        for name in VERIFICATION:
            while self._station.inbox.claim(name, own, now_us):
                pass

    def _see_through(
        self, sent: Tracked, layout: Layout, values: Mapping[str, Any], handling: Handling
    ) -> None:
        allowed_us = self._allowance_us(handling, _work_time_us(layout, values))
        ended = self._await(lambda: sent.stage >= handling.until or self._is_idle(sent), allowed_us)
        # The report of the end follows that of the mode, or the link may have delayed it.
        grace_us = min(allowed_us, self._allowance_us(Handling(), REPLY_US))
        reached = ended and self.await_stage(sent, handling.until, grace_us)
        if reached and sent.stage is Stage.STARTED:
            return
        self.settle(sent)
        if reached:
            if not sent.went_as_expected:
                raise RunError(sent.complaint + self._pace_hint(sent))
            return
        silence = f"{sent.label}: accepted, but no end was reported in {format_span(allowed_us)}"
        if ended:
            silence = f"{sent.label}: it is over, but the link lost the report of how it went"
        # A quick command cannot hang, so the link lost its report too.
        may_hang = not ended and (layout.lasting or handling.timeout_us is not None)
        if may_hang or (sent.expected and not sent.may_succeed):
            raise RunError(silence)
        warn(printable(self._station.journal.named(silence)))

    def _pace_hint(self, sent: Tracked) -> str:
        speed = self._station.speed or 0
        if speed <= 1 or not sent.failure or sent.failure.values["code"] != "late":
            return ""
        return (
            f". At speed {speed:g} the clock runs on while the ground works, so the host may not "
            "have kept pace: lower --speed, or leave it out"
        )

    def _is_idle(self, sent: Tracked) -> bool:
        """Whether the payload has reported standby or safe mode since it accepted the command."""
        told = self._station.inbox.latest_mode
        return bool(
            told and told.time_us > sent.heard_us and told.values["mode"] in ("standby", "safe")
        )

    def _allowance_us(self, handling: Handling, usual_us: int) -> int:
        if handling.timeout_us is not None:
            return handling.timeout_us
        # A fast clock does not make the payload's processor or the socket any faster.
        speed = self._station.link.status.speed or 1
        return usual_us + round(REPLY_US * max(0, speed - 1))


def _work_time_us(layout: Layout, values: Mapping[str, Any]) -> int:
    if layout.name != "ACQUIRE":
        return WORK_US if layout.lasting else REPLY_US
    whole: Mapping[str, Any] = layout.complete(values)
    return WORK_US + round(min(whole["count"] * abs(whole["period"]), MAX_SPAN_S) * 1e6)
