"""The timeline as it grows, and its form as lines of a log."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from pathlib import Path

from qdg.errors import RunError
from qdg.io.text.decoding import printable
from qdg.utc import format_utc
from sepp_ground.timeline import Entry, Topic


def log_line(entry: Entry) -> str:
    """Time to the millisecond, topic, and what happened. Trouble is marked with `!`."""
    seconds, microseconds = divmod(entry.time_us + 500, 1_000_000)
    time = f"{format_utc(seconds * 1_000_000)[:-1]}.{microseconds // 1000:03}Z"
    text = f"{entry.title}: {entry.detail}" if entry.detail else entry.title
    return printable(f"{time} {' ' if entry.ok else '!'} {entry.topic:<7} {text}")


@contextmanager
def log_file(path: Path) -> Iterator[Callable[[Entry], None]]:
    """A listener that writes a new file. Unbuffered, so that a kill loses no line."""

    def write(entry: Entry) -> None:
        try:
            file.write(f"{log_line(entry)}\n".encode())
        except OSError as error:
            remedy = "make room, or choose another folder"
            raise RunError(f"{path}: cannot log any more: {error.strerror}; {remedy}") from None

    with path.open("xb", buffering=0) as file:
        yield write


class Journal:
    """`listeners` hear of each entry at once, so a log is whole up to the moment of a crash."""

    def __init__(self, listeners: Sequence[Callable[[Entry], None]] = ()) -> None:
        self._listeners = listeners
        self._entries: list[Entry] = []
        self.satellite = ""

    def of(self, satellite: str) -> "Journal":
        """The same journal, marking what is written through it as this satellite's."""
        view = copy(self)
        view.satellite = satellite
        return view

    def named(self, text: str) -> str:
        """A message, led by the satellite's name if there is one."""
        lead = f"{self.satellite}: " * bool(self.satellite)
        return lead + text.removeprefix(lead)

    @property
    def timeline(self) -> list[Entry]:
        return sorted(self._entries, key=lambda entry: entry.time_us)

    def add(self, entry: Entry) -> int:
        """Returns the handle for `conclude`."""
        self._entries.append(replace(entry, satellite=self.satellite))
        self.tell(entry)
        return len(self._entries) - 1

    def conclude(self, handle: int, time_us: int, detail: str, *, ok: bool) -> None:
        """Give an entry its outcome. The log gets a second line, and the timeline keeps one."""
        entry = replace(self._entries[handle], end_us=time_us, detail=detail, ok=ok)
        self._entries[handle] = entry
        self.tell(replace(entry, time_us=time_us))

    def note(self, time_us: int, label: str, detail: str = "") -> None:
        self.add(Entry(Topic.NOTE, time_us, label, detail))

    def tell(self, entry: Entry) -> None:
        """For the log alone."""
        for listener in self._listeners:
            listener(replace(entry, satellite=self.satellite))
