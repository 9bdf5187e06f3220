"""Progress bars for the payload's long work."""

from collections.abc import Callable
from contextlib import ExitStack

from sepp.progress import progress
from sepp_ground.timeline import Entry, Topic
from sepp_protocol.link.client import Progress

_TITLES = {"ACQUIRE": "Acquiring", "REPROCESS": "Reprocessing", "GEOLOCATE": "Locating on board"}


class Bars:
    """One bar at a time: the link moves it, and the end of its command closes it."""

    def __init__(self) -> None:
        self._stack = ExitStack()
        self._shown: Progress | None = None
        self._advance: Callable[[], None] = lambda: None

    def update(self, work: Progress) -> None:
        if work.activity not in _TITLES:
            return
        if self._shown is None or self._shown.activity != work.activity:
            self.close()
            bar = progress(_TITLES[work.activity], work.total or None)
            self._advance = self._stack.enter_context(bar)
        elif work.done < self._shown.done:
            # Another satellite of the formation is further on.
            return
        for _ in range(self._shown.done if self._shown else 0, work.done):
            self._advance()
        self._shown = work

    def hear(self, entry: Entry) -> None:
        shown = self._shown
        ended = entry.topic is Topic.COMMAND and entry.end_us is not None
        if shown and ended and entry.label.startswith(shown.activity):
            if entry.ok:
                self.update(Progress(shown.activity, shown.total, shown.total))
            self.close()

    def close(self) -> None:
        self._stack.close()
        self._shown = None
