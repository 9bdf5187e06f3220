"""What the services share: time, mode, parameters, storage and the way to report."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from sepp_payload.activity import Activity
from sepp_payload.failure import CommandError
from sepp_payload.outbox import Outbox
from sepp_payload.ports import Ports, Tuning
from sepp_payload.storage.database import Database, StorageError
from sepp_payload.storage.packet_log import PacketLog
from sepp_payload.storage.products import Product, ProductStore
from sepp_payload.storage.science_queue import ScienceQueue
from sepp_payload.tasks import Tasks
from sepp_protocol.database.commands import LATEST
from sepp_protocol.database.parameters import RADIO_PARAMETERS
from sepp_protocol.mission import DEFAULTS, EVENTS, NOTICES, make_telemetry
from sepp_protocol.pus import Telemetry, source_id

Handler = Callable[..., Activity | None]
"""Takes a command's arguments by name. It refuses by raising, before it changes anything."""

RADIO_NAMES = tuple(field.name for field in RADIO_PARAMETERS)
"""In the order of `Tuning`'s fields."""

_MAX_REASON_CHARACTERS = 300


class Board:
    def __init__(self, ports: Ports, database: Database, tasks: Tasks, start_us: int) -> None:
        self.ports, self.database, self.tasks = ports, database, tasks
        self.products = ProductStore(database)
        self.science = ScienceQueue(database, self.warn)
        self.log = PacketLog(database, self.warn)
        self.outbox = Outbox()
        # The clock of a restarted payload goes on from where it stopped.
        self.now_us: int = max(start_us, database.load("clock_us", 0))
        self.booted_us = self.now_us
        self.boot_count: int = database.load("boot_count", 0)
        self.counts: Counter[str] = Counter()
        """Since the last boot, by their names in housekeeping."""
        self.safe: bool = database.load("safe", False)
        self.applied_tuning: Tuning | None = ports.source.default_tuning()
        """What the radio is known to hold."""
        self.parameters: dict[str, Any] = {
            **DEFAULTS,
            **radio_parameters(ports.source.default_tuning()),
            "link_rate": ports.platform.default_link_rate(),
            **database.load("parameters", {}),
        }
        self.disabled_events: set[str] = set()
        self.request: bytes | None = None
        """The telecommand whose handler is running."""
        self._held: list[tuple[str, Telemetry]] | None = None

    @property
    def mode(self) -> str:
        modes = (task.activity.mode for task in self.tasks.running)
        return next(filter(None, modes), "safe" if self.safe else "standby")

    @property
    def tuning(self) -> Tuning:
        return Tuning(*(self.parameters[name] for name in RADIO_NAMES))

    @property
    def contact_us(self) -> tuple[int, int] | None:
        """The contact under way."""
        contact = self.ports.platform.contact_us(self.now_us)
        return contact if contact and contact[0] <= self.now_us else None

    @property
    def products_in_use(self) -> set[int]:
        used = ((task.activity.reads, task.activity.makes) for task in self.tasks.running)
        return {number for pair in used for number in pair if number}

    def require_mode(self, *modes: str) -> None:
        if self.mode not in modes:
            remedies = {"safe": "send STANDBY", "booting": "wait for BOOTED"}
            remedy = remedies.get(self.mode, "wait for it to finish, or ABORT")
            raise CommandError("wrong_mode", f"the payload's mode is {self.mode}: {remedy}")

    def enter_safe_mode(self, reason: str) -> StorageError | None:
        """The mode holds in any case. Returns any failure to store it, which must be reported."""
        self.safe, unstored = True, None
        try:
            self.database.save("safe", True)
        except StorageError as error:
            unstored = StorageError(f"safe mode holds, but a restart would leave it: {error}")
        self.tasks.abort(reason, lambda task: task.activity.mode != "booting")
        return unstored

    def closed_product(self, number: int) -> Product:
        """The product with bins that a command names, which must not be growing still."""
        growing = [task.activity.makes for task in self.tasks.running if task.activity.makes]
        if growing and number in (LATEST, *growing):
            raise CommandError(
                "wrong_mode", f"product {growing[0]} is still being made: wait for PRODUCT_STORED"
            )
        return self.products.choose(number, "bins")

    def set_parameters(self, values: dict[str, Any]) -> None:
        self.database.save("parameters", self.database.load("parameters", {}) | values)
        self.parameters |= values

    def make_room(self, size: int, *, new_products: int = 0, spared: Iterable[int] = ()) -> None:
        """Apply the storage policy, or raise `StorageError` and delete nothing."""
        if self.ports.platform.storage_blocked(self.now_us):
            raise StorageError("the mass memory has no room left for the payload")
        limit, policy = self.parameters["storage_limit"], self.parameters["storage_policy"]
        kept = self.products_in_use | set(spared)
        if policy == "delete_sent":
            kept |= self.science.products()
        for number in self.products.victims(size, new_products, limit, policy, kept):
            self.products.delete(number)
            self.report("PRODUCT_DROPPED", product=number)

    def warn(self, reason: str) -> None:
        self.report("WARNING", reason=reason)

    def report(self, kind: str, /, **values: Any) -> None:
        """Report an event, or answer the command that is being worked on."""
        task = self.tasks.current
        request = task.request if task else self.request
        self.report_to(None if kind in EVENTS else request, kind, **values)

    def report_to(self, request: bytes | None, kind: str, /, **values: Any) -> None:
        """The report's destination is the source of that telecommand."""
        if kind in self.disabled_events:
            return
        if "reason" in values:
            values["reason"] = values["reason"][:_MAX_REASON_CHARACTERS]
        packet = make_telemetry(kind, values, self.now_us)
        if request:
            packet = replace(packet, destination_id=source_id(request))
        if self._held is None:
            self._post(kind, packet)
        else:
            self._held.append((kind, packet))

    def report_periodic(self, kind: str, /, **values: Any) -> None:
        packet = make_telemetry(kind, values, self.now_us)
        self._record(packet)
        self.outbox.put(self.outbox.housekeeping, packet)

    @contextmanager
    def holding_reports(self) -> Iterator[Callable[[], None]]:
        """Hold reports back until the block ends. The yielded call lets later ones overtake."""
        held = self._held = []

        def stop_holding() -> None:
            self._held = None

        try:
            yield stop_holding
        finally:
            stop_holding()
            for kind, packet in held:
                self._post(kind, packet)

    def _post(self, kind: str, packet: Telemetry) -> None:
        if kind in NOTICES:
            self._record(packet)
        self.outbox.put(self.outbox.notices if kind in NOTICES else self.outbox.replies, packet)

    def _record(self, packet: Telemetry) -> None:
        # A full disk must not stop the report that says the disk is full.
        with suppress(StorageError):
            self.log.add(packet)


def radio_parameters(tuning: Tuning) -> dict[str, float]:
    return dict(zip(RADIO_NAMES, map(float, vars(tuning).values()), strict=True))
