"""Gaps in telemetry. The payload counts its packets as it sends them, so a gap is a loss."""

from dataclasses import dataclass

from sepp_protocol.pus import SEQUENCE_MODULUS

_MOST_OVERTAKEN = 100
"""The first packet to arrive may have passed this many others on a link that delays them."""


@dataclass(frozen=True)
class Gap:
    packet_count: int
    after_us: int
    before_us: int
    """When the packets on either side of it arrived."""


class Gaps:
    def __init__(self, start_us: int) -> None:
        """Packets that arrived by `start_us` are what an earlier session left, and have gaps."""
        self.missing_count = 0
        """Less those that came late."""
        self._start_us = self._heard_us = start_us
        # Counts here go on rising where those of the packets wrap.
        self._first: int | None = None
        self._next = 0
        self._missing: set[int] = set()
        self._untold: dict[int, tuple[int, int]] = {}

    @property
    def untold_since_us(self) -> int | None:
        """When the oldest gap that `tell` has not yet given was seen."""
        return next((before_us for _, before_us in self._untold.values()), None)

    def take(self, sequence_count: int, arrival_us: int) -> None:
        if arrival_us <= self._start_us:
            return
        if self._first is None:
            self._first = self._next = sequence_count
        skipped = (sequence_count - self._next) % SEQUENCE_MODULUS
        if_late = self._next + skipped - SEQUENCE_MODULUS
        was_overtaken = self._first - _MOST_OVERTAKEN <= if_late < self._first
        if skipped > SEQUENCE_MODULUS // 2 and (if_late in self._missing or was_overtaken):
            self.missing_count -= if_late in self._missing
            self._missing.discard(if_late)
            self._untold.pop(if_late, None)
            return
        missed = range(self._next, self._next + skipped)
        self.missing_count += skipped
        self._missing.update(missed)
        self._untold |= dict.fromkeys(missed, (self._heard_us, arrival_us))
        self._next, self._heard_us = missed.stop + 1, arrival_us
        if len(self._missing) > SEQUENCE_MODULUS:
            self._missing = {n for n in self._missing if n >= self._next - SEQUENCE_MODULUS // 2}

    def tell(self) -> Gap | None:
        """All that has gone missing since the last call, as one gap."""
        spans, self._untold = list(self._untold.values()), {}
        return Gap(len(spans), spans[0][0], spans[-1][1]) if spans else None
