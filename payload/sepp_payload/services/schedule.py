"""Service 11: time-tagged commands, which are on disk before they are acknowledged.

Overflow policy: a command that would pass the limit is refused.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from qdg.errors import InputError
from qdg.utc import format_utc
from sepp_payload.board import Board, Handler
from sepp_payload.dispatch import Dispatcher
from sepp_payload.failure import CommandError, as_command_error
from sepp_payload.storage.database import StorageError
from sepp_protocol import pus
from sepp_protocol.database.limits import MAX_SCHEDULED
from sepp_protocol.fields import Several
from sepp_protocol.layout import entries_of
from sepp_protocol.mission import TELEMETRY, decode_command
from sepp_protocol.pus import MAX_PACKET_BYTES, MAX_TIME_US, TM_OVERHEAD_BYTES, Telecommand

MAX_LATENESS_US = 60_000_000
"""A command that fell due while the payload was down is still released within this time."""
_MAX_DUMPED_BYTES = MAX_PACKET_BYTES - TM_OVERHEAD_BYTES - TELEMETRY["SCHEDULE_DETAIL"].fixed_bytes
"""SCHEDULE can carry a slightly longer command, since a telecommand's header is shorter."""


class _Entry(NamedTuple):
    time_us: int
    id: int
    packet: bytes

    @property
    def request(self) -> tuple[int, int]:
        """Its source id and its sequence count, by which other commands name it."""
        return pus.source_id(self.packet), pus.request_id(self.packet) % pus.SEQUENCE_MODULUS


def _applied(
    action: Callable[[list[_Entry]], None], select: Callable[..., list[_Entry]]
) -> Handler:
    return lambda **selection: action(select(**selection))


class ScheduleService:
    def __init__(self, board: Board, dispatcher: Dispatcher) -> None:
        self._board, self._dispatcher, self._database = board, dispatcher, board.database
        self._entries: list[_Entry] = []
        self._enabled: bool = self._database.load("schedule_enabled", True)

    def __len__(self) -> int:
        return len(self._entries)

    def handlers(self) -> dict[str, Handler]:
        return {
            "SCHEDULE": self._insert,
            "SCHEDULE_ENABLE": lambda: self._set_enabled(True),
            "SCHEDULE_DISABLE": lambda: self._set_enabled(False),
            "SCHEDULE_RESET": lambda: self._remove(self._entries),
            "SCHEDULE_DELETE": _applied(self._remove, self._named),
            "SCHEDULE_DELETE_BY_TIME": _applied(self._remove, self._within),
            "SCHEDULE_SHIFT": lambda offset: self._shift(self._entries, offset),
            "SCHEDULE_SHIFT_BY_ID": lambda offset, **ids: self._shift(self._named(**ids), offset),
            "SCHEDULE_SHIFT_BY_TIME": (
                lambda offset, start, end: self._shift(self._within(start, end), offset)
            ),
            "SCHEDULE_DUMP": lambda: self._dump(self._entries),
            "SCHEDULE_DUMP_BY_ID": _applied(self._dump, self._named),
            "SCHEDULE_LIST": lambda: self._list(self._entries),
            "SCHEDULE_LIST_BY_ID": _applied(self._list, self._named),
        }

    def load(self) -> None:
        """Read the stored schedule. A damaged command is dropped with a warning, and never run."""
        is_sound = "crc IS checksum(time_us, packet)"
        stored = self._database.rows(f"SELECT time_us, id, packet FROM schedule WHERE {is_sound}")
        self._entries = sorted(_Entry(*row) for row in stored)
        ((count,),) = self._database.rows("SELECT count(*) FROM schedule")
        if count > len(stored):
            self._board.warn(
                f"storage is damaged, and {count - len(stored)} of {count} scheduled commands are "
                "lost: see SCHEDULE_LIST, and send them again"
            )
            with suppress(StorageError):
                self._database.rows(f"DELETE FROM schedule WHERE NOT {is_sound}")

    def next_event_us(self) -> int | None:
        return self._entries[0].time_us if self._entries else None

    def run_due(self) -> None:
        """Release one command, so that a REBOOT holds back the others of its instant."""
        if not self._entries or self._entries[0].time_us > self._board.now_us:
            return
        entry = self._entries.pop(0)
        if not self._enabled:
            refusal = CommandError("wrong_mode", "the schedule was disabled when it fell due")
            self._dispatcher.fail("REJECTED", entry.packet, refusal)
        elif self._board.now_us - entry.time_us > MAX_LATENESS_US:
            refusal = CommandError("late", f"the payload was down at {format_utc(entry.time_us)}")
            self._dispatcher.fail("REJECTED", entry.packet, refusal)
        else:
            self._dispatcher.execute(entry.packet)
        # Deleted last: a kill in between repeats the command, and never loses it.
        with suppress(StorageError):
            self._database.rows(
                "DELETE FROM schedule WHERE id = ? AND packet = ?", entry.id, entry.packet
            )

    def _insert(self, sub_schedule: int, time: Several[int], command: Several[bytes]) -> None:
        activities = entries_of(time, command)
        for time_us, packet in activities:
            try:
                decode_command(packet)
            except InputError as error:
                code = as_command_error(error).code
                raise CommandError(code, f"in the time-tagged command, {error}") from None
            self._check_time(time_us)
        if len(self) + len(activities) > MAX_SCHEDULED:
            raise CommandError(
                "queue_full", f"the schedule holds {len(self)} of {MAX_SCHEDULED} commands already"
            )
        insert = "INSERT INTO schedule VALUES (NULL, ?1, ?2, checksum(?1, ?2))"
        with self._database.transaction():
            added = [
                _Entry(time_us, self._database.insert(insert, time_us, packet), packet)
                for time_us, packet in activities
            ]
        self._entries = sorted(self._entries + added)

    def _check_time(self, time_us: int) -> None:
        if time_us > MAX_TIME_US:
            raise CommandError("bad_argument", "a release time cannot lie beyond the year 2106")
        if time_us < self._board.now_us:
            times = format_utc(max(time_us, 0)), format_utc(self._board.now_us)
            raise CommandError("late", "{} is past: it is now {}".format(*times))

    def _set_enabled(self, enabled: bool) -> None:
        self._database.save("schedule_enabled", enabled)
        self._enabled = enabled

    def _named(self, source_id: Several[int], sequence_count: Several[int]) -> list[_Entry]:
        """The commands with these request ids, all of which must be there."""
        wanted = set(entries_of(source_id, sequence_count))
        named = [entry for entry in self._entries if entry.request in wanted]
        if missing := wanted - {entry.request for entry in named}:
            raise CommandError(
                "not_found", f"no scheduled command has count {min(missing)[1]}: see SCHEDULE_LIST"
            )
        return named

    def _within(self, start: int, end: int) -> list[_Entry]:
        if end < start:
            raise CommandError("bad_argument", "the end lies before the start")
        return [entry for entry in self._entries if start <= entry.time_us <= end]

    def _remove(self, entries: list[_Entry]) -> None:
        with self._database.transaction():
            for entry in entries:
                self._database.rows("DELETE FROM schedule WHERE id = ?", entry.id)
        self._entries = sorted(set(self._entries) - set(entries))
        for entry in entries:
            refusal = CommandError("aborted", "it was deleted from the schedule")
            self._dispatcher.fail("REJECTED", entry.packet, refusal)

    def _shift(self, entries: list[_Entry], offset_s: int) -> None:
        shifted = [each._replace(time_us=each.time_us + offset_s * 1_000_000) for each in entries]
        for entry in shifted:
            self._check_time(entry.time_us)
        with self._database.transaction():
            for entry in shifted:
                self._database.rows(
                    "UPDATE schedule SET time_us = ?1, crc = checksum(?1, ?3) WHERE id = ?2", *entry
                )
        self._entries = sorted([*set(self._entries) - set(entries), *shifted])

    def _dump(self, entries: list[_Entry]) -> None:
        if not entries:
            self._board.report("SCHEDULE_DETAIL_EMPTY")
        for entry in entries:
            if len(entry.packet) <= _MAX_DUMPED_BYTES:
                self._board.report("SCHEDULE_DETAIL", time=entry.time_us, command=entry.packet)
            else:
                self._board.warn(
                    f"the scheduled command with count {entry.request[1]} is too long for "
                    "SCHEDULE_DETAIL, so only its SCHEDULE_SUMMARY follows"
                )
                self._list([entry])

    def _list(self, entries: list[_Entry]) -> None:
        if not entries:
            self._board.report("SCHEDULE_SUMMARY_EMPTY")
        for entry in entries:
            header = Telecommand.unpack(entry.packet)
            self._board.report(
                "SCHEDULE_SUMMARY",
                time=entry.time_us,
                source_id=header.source_id,
                apid=header.apid,
                sequence_count=header.sequence_count,
            )
