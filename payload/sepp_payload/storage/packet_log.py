"""Service 15's packet store, of events, fixes and housekeeping.

Overflow policy: it is circular, so the oldest packet goes.
"""

from collections.abc import Callable

from sepp_payload.storage.database import Database
from sepp_protocol.pus import PacketError, Telemetry

MAX_LOGGED_PACKETS = 20_000


class PacketLog:
    def __init__(self, database: Database, warn: Callable[[str], None]) -> None:
        self._database, self._warn = database, warn
        self._retrieval: tuple[int, int, int, int] | None = None

    def add(self, packet: Telemetry) -> None:
        with self._database.transaction():
            row_id = self._database.insert(
                "INSERT INTO log VALUES (NULL, ?, ?)", packet.time_us, packet.pack()
            )
            self._database.rows("DELETE FROM log WHERE id <= ?", row_id - MAX_LOGGED_PACKETS)

    def delete(self, before_us: int) -> None:
        self._database.rows("DELETE FROM log WHERE time_us < ?", before_us)

    def summary(self) -> tuple[int, int, int]:
        """The oldest and the newest time, and the count."""
        ((oldest_us, newest_us, count),) = self._database.rows(
            "SELECT min(time_us), max(time_us), count(*) FROM log"
        )
        return oldest_us or 0, newest_us or 0, count

    def start_retrieval(self, start_us: int, end_us: int) -> None:
        """Retrieve from the packets stored so far, in place of any retrieval under way."""
        ((last_id,),) = self._database.rows("SELECT max(id) FROM log")
        self._retrieval = 1, last_id or 0, start_us, end_us

    def stop_retrieval(self) -> None:
        self._retrieval = None

    def retrieve_next(self) -> Telemetry | None:
        """A damaged packet is passed over, with a warning."""
        while self._retrieval is not None:
            rows = self._database.rows(
                "SELECT id, CAST(packet AS BLOB) FROM log "
                "WHERE id BETWEEN ? AND ? AND time_us BETWEEN ? AND ? ORDER BY id LIMIT 1",
                *self._retrieval,
            )
            self._retrieval = (rows[0][0] + 1, *self._retrieval[1:]) if rows else None
            try:
                return Telemetry.unpack(rows[0][1]) if rows else None
            except PacketError:
                self._warn("a packet in the packet store is damaged, and was not retrieved")
        return None
