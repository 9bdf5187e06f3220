"""Sends one packet at a time at the link's rate: reports, then retrieved packets, then science.

It makes service 9's time reports too, since each must give the time at which it is sent.
"""

from collections import Counter
from dataclasses import dataclass, replace

from sepp_payload.board import Board, Handler
from sepp_payload.storage.science_queue import QueuedPacket
from sepp_protocol.mission import make_telemetry
from sepp_protocol.product.envelope import SCIENCE_SERVICE
from sepp_protocol.pus import MAX_PACKET_BYTES, TIME_PACKET_BYTES, TM_OVERHEAD_BYTES, Telemetry


@dataclass(frozen=True)
class _OnAir:
    end_us: int
    packet: bytes
    science: QueuedPacket | None


class Transmitter:
    def __init__(self, board: Board) -> None:
        self._board = board
        self.sent: list[tuple[int, bytes]] = []
        """Each packet, after the time at which its last bit left."""
        self._on_air: _OnAir | None = None
        self._sequence_counts: Counter[int] = Counter()
        self._message_counts: Counter[tuple[int, int, int]] = Counter()
        self._time_period = "off"
        self._time_due_us: int | None = None
        self._contact_us: tuple[int, int] | None = None
        self._science_bytes = 0
        self._pause_reported = False

    def handlers(self) -> dict[str, Handler]:
        return {"TIME_REPORTING": self._set_time_period}

    def stop_time_reports(self) -> None:
        self._set_time_period("off")

    def next_event_us(self) -> int | None:
        board = self._board
        start_us, end_us = board.ports.platform.contact_us(board.now_us) or (None, None)
        edge_us = end_us if self._contact_us else start_us
        times = [edge_us, self._on_air.end_us if self._on_air else None]
        # An overdue time report waits for the link, whose next change is among those times.
        if self._time_due_us is not None and self._time_due_us > board.now_us:
            times.append(self._time_due_us)
        return min((time_us for time_us in times if time_us is not None), default=None)

    def run_due(self) -> None:
        if self._on_air and self._on_air.end_us <= self._board.now_us:
            on_air, self._on_air = self._on_air, None
            self.sent.append((on_air.end_us, on_air.packet))
            if on_air.science:
                self._science_sent(on_air.science)
        self._follow_contact()
        if not self._on_air:
            self._start_next()

    def _follow_contact(self) -> None:
        contact_us = self._board.contact_us
        if contact_us == self._contact_us:
            return
        if self._contact_us:
            self._pause("contact")
            self._board.report("CONTACT_ENDED")
        if contact_us:
            self._board.report("CONTACT_STARTED", end=contact_us[1])
        self._contact_us, self._science_bytes, self._pause_reported = contact_us, 0, False

    def _start_next(self) -> None:
        board = self._board
        # A packet is begun only if the longest one would end within the contact.
        last_us = board.now_us + self._air_time_us(MAX_PACKET_BYTES)
        in_view = self._contact_us is not None and last_us <= self._contact_us[1]
        if not in_view and board.ports.platform.reports_need_contact():
            return
        packet, science = self._time_report() or board.outbox.take(), None
        if not packet and in_view:
            packet = board.log.retrieve_next() or board.outbox.take()
        if not packet and in_view and board.mode not in ("safe", "booting"):
            science = self._affordable_science()
            packet = None if science else board.outbox.take()
        if science:
            packet = Telemetry(SCIENCE_SERVICE, science.subtype, board.now_us, science.data)
        if packet:
            whole = self._counted(packet).pack()
            self._on_air = _OnAir(board.now_us + self._air_time_us(len(whole)), whole, science)

    def _set_time_period(self, period: str) -> None:
        self._time_period = period
        self._time_due_us = None if period == "off" else self._board.now_us

    def _time_report(self) -> Telemetry | None:
        now_us = self._board.now_us
        if self._time_due_us is None or now_us < self._time_due_us:
            return None
        # On the slowest links, time reports must leave room for the rest.
        period_us = int(self._time_period.removesuffix("s")) * 1_000_000
        self._time_due_us = now_us + max(period_us, 2 * self._air_time_us(TIME_PACKET_BYTES))
        return make_telemetry("TIME_REPORT", {"period": self._time_period, "time": now_us}, now_us)

    def _affordable_science(self) -> QueuedPacket | None:
        if (science := self._board.science.first()) is None:
            return None
        total = self._science_bytes + len(science.data) + TM_OVERHEAD_BYTES
        if 0 < self._board.parameters["contact_budget"] < total:
            self._pause("contact_budget")
            return None
        self._science_bytes = total
        return science

    def _pause(self, cause: str) -> None:
        board = self._board
        if not self._pause_reported and (waiting := board.science.first()):
            self._pause_reported = True
            left = board.science.count(waiting.product)
            board.report("DOWNLINK_PAUSED", product=waiting.product, cause=cause, packets=left)

    def _science_sent(self, science: QueuedPacket) -> None:
        board = self._board
        with board.database.transaction():
            closing = science.closing_event if board.science.remove(science) else None
            if closing and not science.urgent:
                board.products.mark_sent(science.product)
        if closing:
            board.report("PACKETS_RESENT" if science.urgent else "PRODUCT_SENT", **closing)

    def _counted(self, packet: Telemetry) -> Telemetry:
        """Counts follow the order of sending, so a gap on the ground means a loss on the link."""
        kind = packet.service, packet.subtype, packet.destination_id
        counted = replace(
            packet,
            sequence_count=self._sequence_counts[packet.apid],
            message_count=self._message_counts[kind],
        )
        self._sequence_counts[packet.apid] += 1
        self._message_counts[kind] += 1
        return counted

    def _air_time_us(self, size: int) -> int:
        return -(-8_000_000 * size // int(self._board.parameters["link_rate"]))
