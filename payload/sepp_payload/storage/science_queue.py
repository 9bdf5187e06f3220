"""The science packets that wait for downlink: resends first, and otherwise first in, first out.

Overflow policy: a command that would pass the limit is refused.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import msgpack

from sepp_payload.failure import CommandError
from sepp_payload.storage.database import Database
from sepp_protocol.database.limits import MAX_QUEUED_PACKETS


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
    def __init__(self, database: Database, warn: Callable[[str], None]) -> None:
        self._database, self._warn = database, warn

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
        """Call it inside a transaction."""
        if len(self) + len(numbers) > MAX_QUEUED_PACKETS:
            raise CommandError(
                "queue_full",
                f"the downlink queue holds at most {MAX_QUEUED_PACKETS:,} packets: "
                "wait for a contact, or CANCEL_DOWNLINK",
            )
        for position, number in enumerate(numbers, 1):
            self._database.rows(
                "INSERT INTO queue VALUES (NULL, ?1, ?2, ?3, ?4, checksum(?2, ?3, ?4))",
                *(urgent, product, number),
                msgpack.packb(totals) if position == len(numbers) else None,
            )

    def first(self) -> QueuedPacket | None:
        """A damaged packet is never sent: its product leaves the queue, with a warning."""
        while rows := self._database.rows(
            "SELECT id, urgent, product, subtype, data, closing_event, "
            "head.crc = checksum(product, number, closing_event) "
            "AND packets.crc = checksum(product, number, subtype, data) "
            "FROM (SELECT * FROM queue ORDER BY urgent DESC, id LIMIT 1) AS head "
            "LEFT JOIN packets USING (product, number)"
        ):
            row_id, urgent, product, subtype, data, closing, is_sound = rows[0]
            if is_sound:
                event = msgpack.unpackb(closing) if closing else None
                return QueuedPacket(row_id, bool(urgent), product, subtype, data, event)
            self._database.rows("DELETE FROM queue WHERE id = ? OR product = ?", row_id, product)
            self._warn(
                f"a stored packet of product {product} is damaged, so its downlink is cancelled: "
                "repeat its DOWNLINK or its EXCERPT"
            )
        return None

    def remove(self, packet: QueuedPacket) -> bool:
        """False if it was cancelled while it was being sent."""
        self._database.rows("DELETE FROM queue WHERE id = ?", packet.id)
        return bool(self._database.rows("SELECT changes()")[0][0])

    def cancel(self, product: int) -> None:
        self._database.rows("DELETE FROM queue WHERE product = ?", product)
