"""The receiving side of a session: time passes here, and every packet is archived, then read."""

from collections.abc import Callable
from dataclasses import replace
from zlib import crc32

from qdg.utc import format_utc_s
from sepp_ground.archive import Archive
from sepp_ground.inbox import Inbox
from sepp_ground.journal import Journal
from sepp_ground.timeline import Entry, Topic
from sepp_ground.verification import Verifier
from sepp_protocol.database.telemetry import INFO
from sepp_protocol.link.client import ContactRule, GroundLink
from sepp_protocol.mission import EVENTS, VERIFICATION, Report

# Too many to read: they are in the archive, and checks can ask for them.
_UNLOGGED = ("SCIENCE", "IQ", "HOUSEKEEPING", "CONTACT_STARTED", "CONTACT_ENDED")
_BURST_US = 2_000


class Station:
    def __init__(self, link: GroundLink, archive: Archive, journal: Journal) -> None:
        self.link, self.archive, self.journal = link, archive, journal
        self.inbox = Inbox(link.status.now_us)
        self.verifier = Verifier(journal)
        self._contact_end_us = 0
        self._on_timeline: set[Entry] = set()

    @property
    def now_us(self) -> int:
        return self.link.status.now_us

    @property
    def in_contact(self) -> bool:
        status = self.link.status
        return status.in_contact or status.contact_rule is ContactRule.PERMANENT

    def collect(self) -> None:
        """Take what has arrived, without waiting. In paced time this reads the clock too."""
        self._advance(0)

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

    def _advance(self, until_us: int) -> None:
        arrivals = self.link.advance(until_us, stop_at_packet=True)
        self.archive.append([arrival.packet for arrival in arrivals])
        self._note_contact()
        for arrival in arrivals:
            if report := self.inbox.take(arrival):
                self._read(report)

    def _note_contact(self) -> None:
        status = self.link.status
        if status.contact_us and status.in_contact and status.contact_us[1] > self._contact_end_us:
            start_us, self._contact_end_us = status.contact_us
            detail = f"until {format_utc_s(self._contact_end_us / 1e6)}"
            self.journal.add(
                Entry(Topic.CONTACT, start_us, "in view", detail, self._contact_end_us)
            )

    def _read(self, report: Report) -> None:
        if report.name in VERIFICATION:
            self.verifier.follow(report)
        elif report.name not in _UNLOGGED:
            detail = str(report).removeprefix(report.name).strip()
            anomaly = report.name in EVENTS and report.layout.subtype != INFO
            entry = Entry(Topic.EVENT, report.time_us, report.name, detail, ok=not anomaly)
            # Replies are for the log. So is an event that the packet store sends a second time.
            if report.name in (*EVENTS, "FIX") and entry not in self._on_timeline:
                self._on_timeline.add(entry)
                self.journal.add(entry)
            else:
                self.journal.tell(replace(entry, topic=Topic.REPLY))
