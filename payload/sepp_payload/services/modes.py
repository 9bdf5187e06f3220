"""Service 128: abort, safe mode and reboot."""

from collections.abc import Callable
from contextlib import suppress

from sepp_payload.activity import Activity, Steps, Until
from sepp_payload.board import Board, Handler
from sepp_payload.storage.database import StorageError

BOOT_US = 10_000_000


class ModeService:
    def __init__(self, board: Board, on_boot: Callable[[], None]) -> None:
        self._board, self._on_boot = board, on_boot

    def handlers(self) -> dict[str, Handler]:
        return {
            "ABORT": self._abort,
            "SAFE": self._enter_safe_mode,
            "STANDBY": self._leave_safe_mode,
            "REBOOT": lambda: self.reboot("command"),
        }

    def reboot(self, cause: str) -> Activity:
        self._board.tasks.abort("the payload rebooted", lambda _: True)
        return Activity(self._booting(cause), mode="booting")

    def boot(self, cause: str) -> None:
        """Forget all that is not in storage."""
        board = self._board
        board.booted_us = board.now_us
        board.boot_count += 1
        with suppress(StorageError):
            board.database.save("boot_count", board.boot_count)
        board.counts.clear()
        self._on_boot()
        board.report("BOOTED", cause=cause, boot_count=board.boot_count)

    def _booting(self, cause: str) -> Steps:
        self._board.log.stop_retrieval()
        yield Until(self._board.now_us + BOOT_US)
        self.boot(cause)

    def _abort(self) -> None:
        self._board.tasks.abort("ABORT was commanded", lambda task: bool(task.activity.mode))

    def _enter_safe_mode(self) -> Activity | None:
        unstored = self._board.enter_safe_mode("SAFE was commanded")
        # The mode has changed, so the command fails and is not rejected.
        return Activity(_failing(unstored)) if unstored else None

    def _leave_safe_mode(self) -> None:
        self._board.require_mode("safe", "standby")
        self._board.database.save("safe", False)
        self._board.safe = False


def _failing(error: Exception) -> Steps:
    yield from ()
    raise error
