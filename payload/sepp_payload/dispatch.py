"""Takes each telecommand to its handler, and reports on it by service 1."""

from collections.abc import Callable
from contextlib import suppress

from sepp_payload.board import Board, Handler
from sepp_payload.failure import as_command_error
from sepp_payload.ports import Ports
from sepp_payload.storage.database import Database, StorageError
from sepp_payload.tasks import Task, Tasks
from sepp_protocol import pus
from sepp_protocol.mission import COMMANDS, decode_command

_EVENT_OF_FAILURE = {
    "storage_full": "STORAGE_FULL",
    "radio_failure": "RADIO_FAILURE",
    "software_error": "SOFTWARE_ERROR",
}
_FLAG_OF_REPORT = {
    "ACCEPTED": pus.ACK_ACCEPTANCE,
    "STARTED": pus.ACK_START,
    "PROGRESS": pus.ACK_PROGRESS,
    "COMPLETED": pus.ACK_COMPLETION,
}
_FLAGS_AT = 6


class Dispatcher:
    def __init__(
        self, ports: Ports, database: Database, start_us: int, on_work_done: Callable[[], None]
    ) -> None:
        self.board = Board(ports, database, Tasks(self, on_work_done), start_us)
        self.handlers: dict[str, Handler] = {}
        self._announced_mode = self.board.mode

    def execute(self, packet: bytes) -> None:
        """A command is acknowledged only after its handler has stored what it must."""
        if pus.is_idle(packet):
            return
        board = self.board
        with board.holding_reports() as stop_holding:
            try:
                board.request = packet
                command = decode_command(packet)
                board.require_mode("standby", "acquiring", "processing", "safe")
                activity = self.handlers[command.name](**command.values)
            except Exception as error:
                stop_holding()
                self.fail("REJECTED", packet, error)
                return
            finally:
                board.request = None
            stop_holding()
            board.counts["commands_accepted"] += 1
            self._succeed("ACCEPTED", packet)
            self._succeed("STARTED", packet)
        if activity:
            self.start(Task(command.name, activity, packet))
        else:
            self._announce_mode()
            self._succeed("COMPLETED", packet)

    def start(self, task: Task) -> None:
        self.board.tasks.start(task)
        self._note_running(task)
        self._announce_mode()

    def fail(self, kind: str, packet: bytes | None, error: Exception) -> None:
        """Report REJECTED or FAILED, after the event for its cause, if there is one."""
        board, failure = self.board, as_command_error(error)
        if event := _EVENT_OF_FAILURE.get(failure.code):
            board.report(event, reason=str(failure))
        if failure.code == "software_error":
            self.enter_safe_mode("a software error put the payload in safe mode")
        self._announce_mode()
        if packet is not None:
            board.counts["commands_failed"] += 1
            request_id = pus.request_id(packet)
            board.report_to(
                packet, kind, request_id=request_id, code=failure.code, reason=str(failure)
            )

    def enter_safe_mode(self, reason: str) -> None:
        if unstored := self.board.enter_safe_mode(reason):
            self.board.report("STORAGE_FULL", reason=str(unstored))

    def stepped(self, task: Task) -> None:
        if task.request:
            self._succeed("PROGRESS", task.request, step=task.done, steps=task.activity.step_count)

    def ended(self, task: Task, error: Exception | None) -> None:
        self._note_running(task)
        if error:
            self.fail("FAILED", task.request, error)
        else:
            self._announce_mode()
            if task.request:
                self._succeed("COMPLETED", task.request)

    def _succeed(self, kind: str, packet: bytes, **values: int) -> None:
        if packet[_FLAGS_AT] & _FLAG_OF_REPORT[kind]:
            self.board.report_to(packet, kind, request_id=pus.request_id(packet), **values)

    def _announce_mode(self) -> None:
        if self.board.mode != self._announced_mode:
            self._announced_mode = self.board.mode
            self.board.report("MODE_CHANGED", mode=self.board.mode)

    def _note_running(self, changed: Task) -> None:
        """Lets the next start report the failure of a lasting command that a kill cut short."""
        if COMMANDS[changed.name].lasting:
            lasting = [t.request for t in self.board.tasks.running if COMMANDS[t.name].lasting]
            with suppress(StorageError):
                self.board.database.save("running", list(filter(None, lasting)))
