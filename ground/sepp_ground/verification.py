"""Telecommands on their way: numbered, and followed through their service 1 reports."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

from qdg.errors import RunError
from qdg.utc import format_utc_s
from sepp_ground.journal import Journal
from sepp_ground.timeline import Entry, Topic
from sepp_protocol import fields
from sepp_protocol.layout import Layout
from sepp_protocol.mission import Report
from sepp_protocol.pus import SEQUENCE_MODULUS, Telecommand, request_id


class Stage(IntEnum):
    """A report proves every earlier stage, so only the last one must get through the link."""

    SENT = 0
    ACCEPTED = 1
    STARTED = 2
    OVER = 3


class LateCommandError(RunError):
    """A time-tagged or started command went wrong, and nothing expected or handled that."""


_STAGES = {"ACCEPTED": Stage.ACCEPTED, "STARTED": Stage.STARTED, "PROGRESS": Stage.STARTED}


@dataclass(frozen=True)
class Expectation:
    report: str
    """REJECTED or FAILED."""
    code: str | None = None

    def __str__(self) -> str:
        return self.report.lower() + (f" ({self.code})" if self.code else "")


@dataclass
class Tracked:
    name: str
    label: str
    values: Mapping[str, Any]
    packet: bytes
    origin: object = None
    """Whatever sent it, such as a script's step."""
    expected: Expectation | None = None
    may_succeed: bool = False
    """Of a time tag, which may leave the expected rejection to the command that it holds."""
    stage: Stage = Stage.SENT
    heard_us: int = 0
    """When the payload made its latest report."""
    failure: Report | None = None
    handle: int | None = None
    """In the journal. A time-tagged command enters it when it is released."""
    due_us: int | None = None
    """Of a time-tagged command."""

    def never_ran(self, now_us: int) -> bool:
        """Whether it is known to wait in the schedule still."""
        return self.stage is Stage.SENT and self.due_us is not None and self.due_us > now_us

    def loose_end(self, now_us: int) -> str:
        """What can be said of an unfinished command, if the session ends now."""
        if self.failure:
            return f"{self.label} never ran: {self.failure.values['reason']}"
        if self.stage is not Stage.SENT or self.due_us is None:
            return f"the session ended before {self.label} was reported complete"
        due = format_utc_s(self.due_us / 1e6)
        if self.never_ran(now_us):
            return f"{self.label} never ran: the session ended before it fell due, at {due}"
        return f"{self.label} may never have run: it fell due at {due}, and no report of it came"

    @property
    def went_as_expected(self) -> bool:
        if self.failure is None:
            return self.expected is None or self.may_succeed
        name, code = self.failure.name, self.failure.values["code"]
        return self.expected in (Expectation(name), Expectation(name, code))

    @property
    def outcome(self) -> str:
        if self.failure is None:
            success = "scheduled" if self.name == "SCHEDULE" else "completed"
            return success if self.stage is Stage.OVER else self.stage.name.lower()
        values = self.failure.values
        return f"{self.failure.name.lower()} ({values['code']}): {values['reason']}"

    @property
    def complaint(self) -> str:
        hoped = f", where {self.expected} was expected" if self.expected else ""
        outcome = self.outcome if self.stage is Stage.OVER else "no end was reported"
        return f"{self.label}: {outcome}{hoped}"

    def is_told_by(self, report: Report) -> bool:
        """Whether that is its failure, or the event of the same trouble, such as STORAGE_FULL."""
        if self.failure is None:
            return False
        values = self.failure.values
        trouble = values["code"].upper(), values["reason"]
        return report is self.failure or (report.name, report.values.get("reason")) == trouble


class Verifier:
    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self.next_count = 0
        self.open: dict[int, Tracked] = {}
        """By request id, until their last report."""
        self.origin: object = None
        """Of the commands to come."""
        self.aborts_are_meant = False
        """Set once the operator has asked for something that aborts other commands."""
        self._surprises: list[Tracked] = []

    @property
    def unheeded(self) -> list[Tracked]:
        """Commands that did not end as expected, while nothing waited for them."""
        return [
            each
            for each in self._surprises
            if each.expected
            or not (
                self.aborts_are_meant and each.failure and each.failure.values["code"] == "aborted"
            )
        ]

    @property
    def unfinished(self) -> list[Tracked]:
        """Commands whose end has not been reported, and those deleted from the schedule."""
        deleted = [
            each
            for each in self._surprises
            if each.failure
            and (each.failure.name, each.failure.values["code"]) == ("REJECTED", "aborted")
        ]
        return [*deleted, *self.open.values()]

    def prepare(self, layout: Layout, values: Mapping[str, object], label: str) -> Tracked:
        data = layout.pack(values)
        # The count wraps, and must pass over commands that still wait in the schedule.
        for _ in range(SEQUENCE_MODULUS):
            packet = Telecommand(layout.service, layout.subtype, data, self.next_count).pack()
            self.next_count += 1
            if request_id(packet) not in self.open:
                self.open[request_id(packet)] = tracked = Tracked(
                    layout.name, label, values, packet, self.origin
                )
                return tracked
        raise RunError(f"{SEQUENCE_MODULUS:,} commands are unverified: no sequence count is free")

    def begin(self, command: Tracked, time_us: int) -> int:
        command.handle = self._journal.add(Entry(Topic.COMMAND, time_us, command.label))
        return command.handle

    def forget(self, command: Tracked) -> None:
        self.open.pop(request_id(command.packet), None)

    def abandon(self, command: Tracked, time_us: int) -> None:
        """The caller has judged it: stop waiting for its reports, if any are still owed."""
        self._surprises = [each for each in self._surprises if each is not command]
        if command.stage is not Stage.OVER and command.handle is not None:
            self.forget(command)
            detail = "no end was reported" if command.stage else "no answer"
            self._journal.conclude(command.handle, time_us, detail, ok=False)

    def follow_shift(self, values: Mapping[str, Any]) -> None:
        """Move the due times as a SCHEDULE_SHIFT of any kind, with these arguments, has."""
        for waiting in self.open.values():
            count = Telecommand.unpack(waiting.packet).sequence_count
            if (
                waiting.due_us is not None
                and values.get("start", 0) <= waiting.due_us <= values.get("end", waiting.due_us)
                and count in fields.each(values.get("sequence_count", count))
            ):
                waiting.due_us += values["offset"] * 1_000_000

    def heed(self, report: Report) -> None:
        """The operator has waited for this report, and so knows of the failure that it tells."""
        self._surprises = [e for e in self._surprises if e.expected or not e.is_told_by(report)]

    def follow(self, report: Report) -> None:
        """Take a verification report. One for another ground system's command is left alone."""
        command = self.open.get(report.values["request_id"])
        if command is None:
            return
        handle = self.begin(command, report.time_us) if command.handle is None else command.handle
        command.stage = max(command.stage, _STAGES.get(report.name, Stage.OVER))
        command.heard_us = max(command.heard_us, report.time_us)
        if command.stage is Stage.OVER:
            self.forget(command)
            if report.name != "COMPLETED":
                command.failure = report
            if not (ok := command.went_as_expected):
                self._surprises.append(command)
            detail = ("as expected, " if ok and command.failure else "") + command.outcome
            self._journal.conclude(handle, report.time_us, detail, ok=ok)
