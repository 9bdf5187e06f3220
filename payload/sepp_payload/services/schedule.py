"""Service 11: time-tagged commands, which are on disk before they are acknowledged.

Overflow policy: a command that would pass the limit is refused.
"""

from bisect import insort
from contextlib import suppress
from typing import NamedTuple

from qdg.errors import InputError
from qdg.utc import format_utc
from sepp_payload.board import Board, Handler
from sepp_payload.dispatch import Dispatcher
from sepp_payload.failure import CommandError, as_command_error
from sepp_payload.storage.database import StorageError
from sepp_protocol.mission import decode_command
from sepp_protocol.pus import MAX_TIME_US, Telecommand

MAX_SCHEDULED = 1000
MAX_LATENESS_US = 60_000_000
"""A command that fell due while the payload was down is still released within this time."""


class _Entry(NamedTuple):
    time_us: int
    id: int
    packet: bytes


class ScheduleService:
    def __init__(self, board: Board, dispatcher: Dispatcher) -> None:
        self._board, self._dispatcher, self._database = board, dispatcher, board.database
        stored = self._database.rows("SELECT time_us, id, packet FROM schedule")
        self._entries = sorted(_Entry(*row) for row in stored)
        self._enabled: bool = self._database.load("schedule_enabled", True)

    def __len__(self) -> int:
        return len(self._entries)

    def handlers(self) -> dict[str, Handler]:
        return {
            "SCHEDULE": self._insert,
            "SCHEDULE_ENABLE": lambda: self._set_enabled(True),
            "SCHEDULE_DISABLE": lambda: self._set_enabled(False),
            "SCHEDULE_RESET": lambda: self._remove(self._entries),
            "SCHEDULE_DELETE": self._delete,
            "SCHEDULE_SHIFT": self._shift,
            "SCHEDULE_DUMP": self._dump,
            "SCHEDULE_LIST": self._list,
        }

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

    def _insert(self, sub_schedule: int, time: int, command: bytes) -> None:
        try:
            decode_command(command)
        except InputError as error:
            code = as_command_error(error).code
            raise CommandError(code, f"in the time-tagged command, {error}") from None
        self._check_time(time)
        if len(self) >= MAX_SCHEDULED:
            raise CommandError("queue_full", f"the schedule holds {MAX_SCHEDULED} commands already")
        row_id = self._database.insert("INSERT INTO schedule VALUES (NULL, ?, ?)", time, command)
        insort(self._entries, _Entry(time, row_id, command))

    def _check_time(self, time_us: int) -> None:
        if time_us > MAX_TIME_US:
            raise CommandError("bad_argument", "a release time cannot lie beyond the year 2106")
        if time_us < self._board.now_us:
            times = format_utc(max(time_us, 0)), format_utc(self._board.now_us)
            raise CommandError("late", "{} is past: it is now {}".format(*times))

    def _set_enabled(self, enabled: bool) -> None:
        self._database.save("schedule_enabled", enabled)
        self._enabled = enabled

    def _delete(self, source_id: int, sequence_count: int) -> None:
        def is_named(entry: _Entry) -> bool:
            header = Telecommand.unpack(entry.packet)
            return (header.source_id, header.sequence_count) == (source_id, sequence_count)

        if not (named := list(filter(is_named, self._entries))):
            raise CommandError(
                "not_found", f"no scheduled command has count {sequence_count}: see SCHEDULE_LIST"
            )
        self._remove(named)

    def _remove(self, entries: list[_Entry]) -> None:
        with self._database.transaction():
            for entry in entries:
                self._database.rows("DELETE FROM schedule WHERE id = ?", entry.id)
        self._entries = sorted(set(self._entries) - set(entries))
        for entry in entries:
            refusal = CommandError("aborted", "it was deleted from the schedule")
            self._dispatcher.fail("REJECTED", entry.packet, refusal)

    def _shift(self, offset: int) -> None:
        offset_us = offset * 1_000_000
        shifted = [entry._replace(time_us=entry.time_us + offset_us) for entry in self._entries]
        for entry in shifted:
            self._check_time(entry.time_us)
        self._database.rows("UPDATE schedule SET time_us = time_us + ?", offset_us)
        self._entries = shifted

    def _dump(self) -> None:
        for entry in self._entries:
            self._board.report("SCHEDULE_DETAIL", time=entry.time_us, command=entry.packet)

    def _list(self) -> None:
        for entry in self._entries:
            header = Telecommand.unpack(entry.packet)
            self._board.report(
                "SCHEDULE_SUMMARY",
                time=entry.time_us,
                source_id=header.source_id,
                apid=header.apid,
                sequence_count=header.sequence_count,
            )
