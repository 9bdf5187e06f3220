"""Services 3 and 5: the payload's state, periodically or on request, and its choice of events."""

from collections.abc import Callable

from sepp_payload.board import Board, Handler
from sepp_protocol.fields import Several, each
from sepp_protocol.mission import EVENTS

_FIRST_INTERVAL_S = 60
_COUNT_MODULUS = 2**32


class EventService:
    def __init__(self, board: Board) -> None:
        self._disabled = board.disabled_events

    def handlers(self) -> dict[str, Handler]:
        return {
            "EVENT_ENABLE": lambda event: self._disabled.difference_update(_events(event)),
            "EVENT_DISABLE": lambda event: self._disabled.update(_events(event)),
        }


def _events(named: Several[str]) -> set[str]:
    return set(EVENTS if "all" in each(named) else each(named))


class HousekeepingService:
    def __init__(self, board: Board, count_scheduled: Callable[[], int]) -> None:
        self._board, self._count_scheduled = board, count_scheduled
        self._interval_us = 0
        self._due_us: int | None = None

    def handlers(self) -> dict[str, Handler]:
        return {
            "HOUSEKEEPING_ENABLE": self._enable,
            "HOUSEKEEPING_DISABLE": self._disable,
            "HOUSEKEEPING_REPORT": lambda: self._board.report("HOUSEKEEPING", **self._values()),
            "HOUSEKEEPING_INTERVAL": self._set_interval,
        }

    def reset(self) -> None:
        self._interval_us = _FIRST_INTERVAL_S * 1_000_000
        self._enable()

    def next_event_us(self) -> int | None:
        return self._due_us

    def run_due(self) -> None:
        if self._due_us is not None and self._due_us <= self._board.now_us:
            self._board.report_periodic("HOUSEKEEPING", **self._values())
            self._enable()

    def _enable(self) -> None:
        self._due_us = self._board.now_us + self._interval_us

    def _disable(self) -> None:
        self._due_us = None

    def _set_interval(self, interval: int) -> None:
        self._interval_us = interval * 1_000_000
        if self._due_us is not None:
            self._enable()

    def _values(self) -> dict[str, object]:
        board = self._board
        products, storage_used = board.products.usage()
        counted = ("commands_accepted", "commands_failed", "overruns")
        return {
            "mode": board.mode,
            "in_contact": board.contact_us is not None,
            "uptime": (board.now_us - board.booted_us) // 1_000_000,
            "boot_count": board.boot_count,
            "commands_scheduled": self._count_scheduled(),
            "products": products,
            "storage_used": storage_used,
            "packets_queued": len(board.science),
            "packets_dropped": board.outbox.dropped % _COUNT_MODULUS,
            **{name: board.counts[name] % _COUNT_MODULUS for name in counted},
        }
