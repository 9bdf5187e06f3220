"""The telemetry other than science that waits for the transmitter.

Overflow policy: each of the three queues drops its oldest packet, and housekeeping counts them.
A flood of commands therefore costs only reports of that flood, and never an event or a fix.
"""

from collections import deque

from sepp_protocol.pus import Telemetry

MAX_REPLIES = MAX_NOTICES = 4096
MAX_HOUSEKEEPING = 1440

_Queue = deque[tuple[int, Telemetry]]


class Outbox:
    def __init__(self) -> None:
        self.replies: _Queue = deque(maxlen=MAX_REPLIES)
        self.notices: _Queue = deque(maxlen=MAX_NOTICES)
        self.housekeeping: _Queue = deque(maxlen=MAX_HOUSEKEEPING)
        self.dropped = 0
        self._serial = 0

    def put(self, queue: _Queue, packet: Telemetry) -> None:
        self.dropped += len(queue) == queue.maxlen
        self._serial += 1
        queue.append((self._serial, packet))

    def take(self) -> Telemetry | None:
        """Replies and notices in the order made, and periodic housekeeping after them."""
        urgent = [queue for queue in (self.replies, self.notices) if queue]
        queue = min(urgent, key=lambda waiting: waiting[0][0], default=self.housekeeping)
        return queue.popleft()[1] if queue else None
