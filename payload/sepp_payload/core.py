"""The flight application as a state machine: packets and time go in, and packets come out.

It has no sockets and no wall clock. This file shows how its parts are wired.
"""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from sepp_payload.dispatch import Dispatcher
from sepp_payload.failure import CommandError
from sepp_payload.ports import Ports
from sepp_payload.services.acquisition import AcquisitionService
from sepp_payload.services.downlink import DownlinkService
from sepp_payload.services.geolocation import GeolocationService
from sepp_payload.services.housekeeping import EventService, HousekeepingService
from sepp_payload.services.modes import ModeService
from sepp_payload.services.parameters import ParameterService
from sepp_payload.services.schedule import ScheduleService
from sepp_payload.services.stores import StoreService
from sepp_payload.storage.database import Database, StorageError
from sepp_payload.tasks import Task
from sepp_payload.transmitter import Transmitter
from sepp_protocol.link.messages import Progress

_CLOCK_SAVED_EVERY_US = 1_000_000
_MAX_WARNINGS = 16
_CONGESTED_REPLIES = 1024


class Payload:
    """Call `advance` after anything else, and again by `next_event_us`.

    Slow work runs on threads. Lockstep calls `collect` when nothing is `working`, and moves time
    only when all is `settled`. Paced time calls `collect` whenever `on_work_done` has fired.
    """

    def __init__(
        self,
        ports: Ports,
        start_us: int,
        storage: Path | None = None,
        on_work_done: Callable[[], None] = lambda: None,
    ) -> None:
        dispatcher = self._dispatcher = Dispatcher(ports, Database(storage), start_us, on_work_done)
        board = self._board = dispatcher.board
        self._housekeeping = HousekeepingService(board, lambda: len(self._schedule))
        self._schedule = ScheduleService(board, dispatcher)
        self._modes = ModeService(board, self._reset_reporting)
        self._transmitter = Transmitter(board)
        dispatcher.handlers = {
            "PING": lambda: board.report("PONG"),
            **self._housekeeping.handlers(),
            **EventService(board).handlers(),
            **self._transmitter.handlers(),
            **self._schedule.handlers(),
            **self._modes.handlers(),
            **ParameterService(board).handlers(),
            **StoreService(board).handlers(),
            **AcquisitionService(board).handlers(),
            **DownlinkService(board).handlers(),
            **GeolocationService(board).handlers(),
        }
        self._warnings: deque[str] = deque(maxlen=_MAX_WARNINGS)
        self._clock_saved_us = 0
        self._power_on()

    @property
    def now_us(self) -> int:
        return self._board.now_us

    @property
    def working(self) -> bool:
        return self._board.tasks.working

    @property
    def settled(self) -> bool:
        """Whether no work is under way, and none waits for `collect`."""
        return not self.working and not any(task.future for task in self._board.tasks.running)

    @property
    def congested(self) -> bool:
        """Whether so many replies wait that a link which can hold commands back should do so."""
        return len(self._board.outbox.replies) >= _CONGESTED_REPLIES

    @property
    def progress(self) -> Progress | None:
        busy = (task for task in self._board.tasks.running if task.future or task.done)
        task = next(busy, None)
        return Progress(task.name, task.done, task.activity.step_count) if task else None

    def receive(self, packet: bytes) -> None:
        """Execute a telecommand, or report why not. Any bytes will do."""
        self._dispatcher.execute(packet)

    def reboot(self) -> None:
        """As a watchdog or an upset would cause."""
        self._dispatcher.start(Task("REBOOT", self._modes.reboot("fault"), None))

    def warn(self, message: str) -> None:
        """Turn a warning of the work into an event. Any thread may call this."""
        self._warnings.append(message)

    def next_event_us(self) -> int | None:
        times = [self._board.tasks.next_event_us(self.now_us), self._transmitter.next_event_us()]
        if self._board.mode != "booting":
            times += [self._schedule.next_event_us(), self._housekeeping.next_event_us()]
        return min((max(t, self.now_us) for t in times if t is not None), default=None)

    def advance(self, time_us: int) -> list[tuple[int, bytes]]:
        """Do all that is due up to `time_us`, and return the packets sent, after their times."""
        while True:
            self._run_due()
            due_us = self.next_event_us()
            if due_us is None or due_us > time_us:
                break
            self._board.now_us = due_us
        self._board.now_us = max(self.now_us, time_us)
        self._save_clock()
        sent, self._transmitter.sent = self._transmitter.sent, []
        return sent

    def collect(self) -> bool:
        """Take in the results of finished work, and tell whether there were any."""
        messages = {self._warnings.popleft() for _ in range(len(self._warnings))}
        for message in sorted(messages):
            self._board.warn(message)
        return self._board.tasks.collect() or bool(messages)

    def close(self) -> None:
        self._board.tasks.close()
        self._board.database.close()

    def _reset_reporting(self) -> None:
        self._housekeeping.reset()
        self._transmitter.stop_time_reports()
        self._board.disabled_events.clear()

    def _power_on(self) -> None:
        board = self._board
        self._modes.boot("power_on")
        self._schedule.load()
        interrupted = board.database.load("running", [])
        for packet in interrupted:
            error = CommandError("aborted", "the payload stopped while the command ran")
            self._dispatcher.fail("FAILED", packet, error)
        with suppress(StorageError):
            board.database.save("running", [])
            board.products.delete_empty()

    def _run_due(self) -> None:
        board = self._board
        board.tasks.run_due(board.now_us)
        if board.mode != "booting":
            self._schedule.run_due()
            self._housekeeping.run_due()
        try:
            self._transmitter.run_due()
        except StorageError as error:
            # A packet that cannot be taken off the queue would be sent for ever.
            self._dispatcher.enter_safe_mode("the downlink queue cannot be stored")
            self._dispatcher.fail("FAILED", None, error)
            self._transmitter.run_due()

    def _save_clock(self) -> None:
        if self.now_us - self._clock_saved_us >= _CLOCK_SAVED_EVERY_US:
            self._clock_saved_us = self.now_us
            with suppress(StorageError):
                self._board.database.save("clock_us", self.now_us)
