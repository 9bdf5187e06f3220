"""One clock for the payloads of a formation, each of which runs in a process of its own."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from sepp_protocol.link.client import Arrival, GroundLink, advance_together

# A paced clock that has fallen this far behind the wall's gives up that time, and does not race.
_MOST_LAG_S = 0.5
_LONGEST_SLEEP_S = 0.2


class SharedClock:
    """Moves lockstep payloads together, from one event of any of them to the next.

    So no payload is ever ahead of another, and their packets are read in order of time.
    """

    def __init__(self, speed: float | None = None) -> None:
        """With a `speed`, time also passes by itself, this many times as fast as the wall's."""
        self.speed = speed
        self._readers: dict[GroundLink, Callable[[Sequence[Arrival]], None]] = {}
        self._origin: tuple[float, int] | None = None

    def join(self, link: GroundLink, read: Callable[[Sequence[Arrival]], None]) -> None:
        self._readers[link] = read

    @contextmanager
    def held(self) -> Iterator[None]:
        """Read the wall clock once, and then not again until the end."""
        self.advance(0)
        speed, self.speed = self.speed, None
        try:
            yield
        finally:
            self.speed = speed

    def advance(self, until_us: int) -> None:
        """Run to that time, or stop sooner once packets have arrived. A past time only collects."""
        links = list(self._readers)
        # Payloads that resume from their storage may start at different times.
        present_us = max(self._wall_us(), *(link.status.now_us for link in links))
        while True:
            due_us = [each.status.next_event_us for each in links]
            step_us = min([max(until_us, present_us), *filter(None, due_us)])
            step_us = self._await_wall(step_us)
            arrivals = advance_together(links, step_us)
            for link, its_own in zip(links, arrivals, strict=True):
                self._readers[link](its_own)
            times_us = {link.status.now_us for link in links}
            lagging = self._give_up_lag(min(times_us), present_us)
            if len(times_us) == 1:
                now_us = times_us.pop()
                if lagging or now_us >= (
                    present_us if any(arrivals) else max(until_us, present_us)
                ):
                    return

    def _wall_us(self) -> int:
        if not self.speed:
            return 0
        if self._origin is None:
            self._origin = time.monotonic(), max(link.status.now_us for link in self._readers)
        origin_s, origin_us = self._origin
        return origin_us + round((time.monotonic() - origin_s) * self.speed * 1e6)

    def _await_wall(self, step_us: int) -> int:
        """Sleep a little, if the step lies ahead of the wall clock. Returns how far it may go."""
        if not self.speed:
            return step_us
        early_s = (step_us - self._wall_us()) / 1e6 / self.speed
        time.sleep(min(max(early_s, 0), _LONGEST_SLEEP_S))
        return min(step_us, self._wall_us())

    def _give_up_lag(self, now_us: int, present_us: int) -> bool:
        """Whether the payloads' work has held the clock up since it read `present_us`."""
        if (
            self.speed
            and self._wall_us() - max(now_us, present_us) > _MOST_LAG_S * self.speed * 1e6
        ):
            self._origin = time.monotonic(), now_us
            return True
        return False
