"""The receiving side of a session: time passes here, and every packet is archived, then read."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from zlib import crc32

from qdg.utc import format_utc_s
from sepp_ground.answers import answer_text
from sepp_ground.archive import Archive
from sepp_ground.formation import SharedClock
from sepp_ground.inbox import Inbox
from sepp_ground.journal import Journal
from sepp_ground.limits import LimitMonitor
from sepp_ground.timeline import Entry, Topic
from sepp_ground.verification import Stage, Verifier
from sepp_ground.wording import counted
from sepp_protocol.database.telemetry import INFO
from sepp_protocol.link.client import Arrival, ContactRule, GroundLink
from sepp_protocol.mission import EVENTS, VERIFICATION, Report

# Too many to read: they are in the archive, and checks can ask for them.
_UNLOGGED = ("SCIENCE", "IQ", "HOUSEKEEPING", "CONTACT_STARTED", "CONTACT_ENDED", "TIME_REPORT")
_ON_THE_TIMELINE = (*EVENTS, "FIX", "FIX_DETAIL", "UNPLACED")
_BURST_US = 2_000
_GAP_US = 10_000_000
"""The losses of this long make one line of the log, and a packet that is only late makes none."""
_BUSY_POLL_US = 50_000
_REPORT_US = 1_000_000
_NOTICEABLE_LAG_S = 0.5


class Station:
    def __init__(
        self, link: GroundLink, archive: Archive, journal: Journal, clock: SharedClock | None = None
    ) -> None:
        """In a formation, each satellite has a station of its own, and all share the clock."""
        self.link, self.archive, self.journal = link, archive, journal
        self.inbox = Inbox(link.status.now_us)
        self.verifier = Verifier(journal)
        self._limits = LimitMonitor(journal)
        self._contact_end_us = 0
        self._on_timeline: set[Entry] = set()
        self._opened = time.monotonic(), self.now_us
        self._host_is_named = False
        self._clock = clock
        if clock:
            clock.join(link, self._take)

    @property
    def now_us(self) -> int:
        return self.link.status.now_us

    @property
    def speed(self) -> float | None:
        """How many times as fast as the wall clock time passes by itself, if it does."""
        return self._clock.speed if self._clock else self.link.status.speed

    @property
    def in_contact(self) -> bool:
        status = self.link.status
        return status.in_contact or status.contact_rule is ContactRule.PERMANENT

    @property
    def can_command(self) -> bool:
        """Whether a command would go up now, and not wait for a contact."""
        return self.in_contact or self.link.status.contact_rule is not ContactRule.STRICT

    def collect(self) -> None:
        """Take what has arrived, without waiting. In paced time this reads the clock too."""
        self._advance(0)

    def one_instant(self) -> AbstractContextManager[None]:
        """Inside this, a formation's clock does not move by itself."""
        return self._clock.held() if self._clock else nullcontext()

    def hear_out(self) -> None:
        """Take the reports that one happening sends in a row, so the log has them together."""
        self.run_until(self.now_us + _BURST_US)

    def avoid_earlier_counts(self) -> None:
        """Commands of an earlier session may still be on board, and reports name them by count.

        So start elsewhere: by the clock and the boot, which keeps a seeded run repeatable.
        """
        booted = self.inbox.latest.get("BOOTED")
        boot_count = booted.values["boot_count"] if booted else 0
        if boot_count != 1:
            self.verifier.next_count = crc32(f"{self.now_us} {boot_count}".encode())

    def run_until(self, until_us: int, done: Callable[[], object] = lambda: False) -> bool:
        """Let time pass until `done` holds, and tell whether it does."""
        self.collect()
        while not done():
            if self.now_us >= until_us:
                return False
            # Stop at the edges of a contact, even if the link loses the events that mark them.
            edges_us = [t for t in self.link.status.contact_us or () if t > self.now_us]
            self._advance(min([until_us, *edges_us]))
        return True

    def wait(self, deadline_us: int, done: Callable[[], object]) -> bool:
        """As `run_until`, but a deadline does not pass while the payload waits for the host."""
        if self.run_until(deadline_us, done):
            return True
        if not self.link.status.host_is_busy:
            return False
        self._name_the_host("a wait goes on past its timeout, until the host has done its work")
        while self.link.status.host_is_busy:
            if self.run_until(self.now_us + _BUSY_POLL_US, done):
                return True
        return self.run_until(self.now_us + _REPORT_US, done)

    def tell_gaps(self) -> None:
        if gap := self.inbox.gaps.tell():
            after, before = (format_utc_s(t / 1e6) for t in (gap.after_us, gap.before_us))
            detail = f"{counted(gap.packet_count, 'packet')} missing between {after} and {before}"
            self.journal.add(Entry(Topic.NOTE, self.now_us, "telemetry gap", detail, ok=False))

    def _advance(self, until_us: int) -> None:
        if self._clock:
            self._clock.advance(until_us)
        else:
            self._take(self.link.advance(until_us, stop_at_packet=True))

    def _take(self, arrivals: Sequence[Arrival]) -> None:
        self.archive.append([arrival.packet for arrival in arrivals])
        self._note_contact()
        for arrival in arrivals:
            if report := self.inbox.take(arrival):
                self._read(report)
        since_us = self.inbox.gaps.untold_since_us
        if since_us is not None and self.now_us >= since_us + _GAP_US:
            self.tell_gaps()
        if speed := self.speed:
            opened_s, opened_us = self._opened
            lag_s = time.monotonic() - opened_s - (self.now_us - opened_us) / 1e6 / speed
            if lag_s > _NOTICEABLE_LAG_S:
                self._name_the_host("the clock runs slower while the host works")

    def _name_the_host(self, consequence: str) -> None:
        if not self._host_is_named:
            self._host_is_named = True
            label = f"the host cannot keep pace with speed {self.speed:g}"
            self.journal.note(self.now_us, label, consequence)

    def _note_contact(self) -> None:
        status = self.link.status
        if status.contact_us and status.in_contact and status.contact_us[1] > self._contact_end_us:
            start_us, self._contact_end_us = status.contact_us
            detail = f"until {format_utc_s(self._contact_end_us / 1e6)}"
            self.journal.add(
                Entry(Topic.CONTACT, start_us, "in view", detail, self._contact_end_us)
            )

    def _watch_limits(self, report: Report) -> None:
        told = report.values if report.name == "PARAMETER" else {}
        if report.name == "COMPLETED":
            command = self.verifier.open.get(report.values["request_id"])
            told = command.values if command and command.name == "SET" else {}
        if "storage_limit" in told:
            self._limits.note_storage_limit(report.time_us, told["storage_limit"])
        if report.name == "HOUSEKEEPING":
            self._limits.judge(report)

    def _read(self, report: Report) -> None:
        self._watch_limits(report)
        if report.name in VERIFICATION:
            self.verifier.follow(report)
        elif report.name not in _UNLOGGED or self._is_asked_for(report):
            detail = answer_text(report, self.verifier.open.values())
            anomaly = report.name in EVENTS and report.layout.subtype != INFO
            entry = Entry(Topic.EVENT, report.time_us, report.name, detail, ok=not anomaly)
            # Replies are for the log. So is an event that the packet store sends a second time.
            if report.name in _ON_THE_TIMELINE and entry not in self._on_timeline:
                self._on_timeline.add(entry)
                self.journal.add(entry)
            else:
                self.journal.tell(replace(entry, topic=Topic.REPLY))

    def _is_asked_for(self, report: Report) -> bool:
        return report.name == "HOUSEKEEPING" and any(
            each.name == "HOUSEKEEPING_REPORT" and each.stage is not Stage.SENT
            for each in self.verifier.open.values()
        )

    def tell_awaited(self, report: Report) -> None:
        """Show a report that has ended a wait, if it is of a kind that the log leaves out."""
        if report.name in _UNLOGGED:
            self.journal.tell(Entry(Topic.REPLY, report.time_us, report.name, answer_text(report)))
