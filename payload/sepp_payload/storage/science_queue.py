"""The science packets that wait for downlink: resends first, and otherwise first in, first out.

Overflow policy: a command that would pass the limit is refused.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgpack

from sepp_payload.failure import CommandError
from sepp_payload.storage.database import Database

MAX_QUEUED_PACKETS = 100_000


@dataclass(frozen=True)
class QueuedPacket:
    id: int
    urgent: bool
    product: int
    subtype: int
    data: bytes
    closing_event: Mapping[str, Any] | None
    """The values of the event that follows the last packet of a command."""


class ScienceQueue:
    def __init__(self, database: Database) -> None:
        self._database = database

    def __len__(self) -> int:
        return int(self._database.rows("SELECT count(*) FROM queue")[0][0])

    def count(self, product: int) -> int:
        query = "SELECT count(*) FROM queue WHERE product = ?"
        return int(self._database.rows(query, product)[0][0])

    def products(self) -> set[int]:
        return {number for (number,) in self._database.rows("SELECT DISTINCT product FROM queue")}

    def add(
        self, product: int, numbers: Sequence[int], totals: Mapping[str, int], *, urgent: bool
    ) -> None:
        """Needs a transaction."""
        if len(self) + len(numbers) > MAX_QUEUED_PACKETS:
            raise CommandError(
                "queue_full",
                f"the downlink queue holds at most {MAX_QUEUED_PACKETS:,} packets: "
                "wait for a contact, or CANCEL_DOWNLINK",
            )
        for position, number in enumerate(numbers, 1):
            self._database.rows(
                "INSERT INTO queue VALUES (NULL, ?, ?, ?, ?)",
                *(urgent, product, number),
                msgpack.packb(totals) if position == len(numbers) else None,
            )

    def first(self) -> QueuedPacket | None:
        rows = self._database.rows(
            "SELECT id, urgent, product, subtype, data, closing_event "
            "FROM (SELECT * FROM queue ORDER BY urgent DESC, id LIMIT 1) "
            "JOIN packets USING (product, number)"
        )
        if not rows:
            return None
        row_id, urgent, product, subtype, data, closing = rows[0]
        event = msgpack.unpackb(closing) if closing else None
        return QueuedPacket(row_id, bool(urgent), product, subtype, data, event)

    def remove(self, packet: QueuedPacket) -> bool:
        """False if it was cancelled while it was being sent."""
        self._database.rows("DELETE FROM queue WHERE id = ?", packet.id)
        return bool(self._database.rows("SELECT changes()")[0][0])

    def cancel(self, product: int) -> None:
        self._database.rows("DELETE FROM queue WHERE product = ?", product)
