"""When each block of an open receive buffer was sampled. This is where gaps and staleness arise."""

from collections import deque
from dataclasses import dataclass


@dataclass(frozen=True)
class Delivery:
    """One block. `start_s` counts from the opening of the buffer."""

    start_s: float
    wait_s: float
    """From the request until the block was full."""
    transfer_s: float


class KernelQueue:
    """The DMA fills free blocks from the moment of opening, and drops samples while it has none.

    It keeps its own time, so that the cost of synthesising the samples causes no gap.
    """

    def __init__(self, block_count: int) -> None:
        self._free_since_s = deque([0.0] * block_count)
        self._filled_until_s = 0.0
        self._now_s = 0.0

    def idle(self, seconds: float) -> None:
        """Let the time pass in which the client asked for nothing."""
        self._now_s += seconds

    def deliver(self, fill_s: float, transfer_s: float) -> Delivery:
        start_s = max(self._filled_until_s, self._free_since_s.popleft())
        self._filled_until_s = start_s + fill_s
        wait_s = max(self._filled_until_s - self._now_s, 0.0)
        self._now_s += wait_s + transfer_s
        self._free_since_s.append(self._now_s)
        return Delivery(start_s, wait_s, transfer_s)
