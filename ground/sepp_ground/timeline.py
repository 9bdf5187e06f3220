"""What happened in a session, as plain records that the log prints and the report draws."""

from dataclasses import dataclass
from enum import StrEnum


class Topic(StrEnum):
    COMMAND = "command"
    CONTACT = "contact"
    EVENT = "event"
    REPLY = "reply"
    """Only in the log."""
    FAULT = "fault"
    """A fault that the operator injected."""
    CHECK = "check"
    NOTE = "note"
    """Work on the ground, such as locating."""


@dataclass(frozen=True)
class Entry:
    """Times are on the mission's clock. `label` and `detail` may hold the user's own text."""

    topic: Topic
    time_us: int
    label: str
    detail: str = ""
    end_us: int | None = None
    """For what lasts: the end of a contact, or a command's last report."""
    ok: bool = True
    """False for a failed command or check, and for an event that reports an anomaly."""
    satellite: str = ""
    """In a formation, the one that this is about."""

    @property
    def title(self) -> str:
        return f"{self.satellite}: {self.label}" if self.satellite else self.label
