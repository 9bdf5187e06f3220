"""What the two ends of the ZeroMQ link tell each other, and its msgpack form."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import msgpack

from qdg.errors import InputError

LINK_VERSION = 1
MAX_MESSAGE_BYTES = 8_000_000
MAX_BATCH_PACKETS = 1000


class ContactRule(StrEnum):
    """What waits for a ground station to be in view."""

    SCIENCE = "science"
    """Only science and log retrieval wait. Commands and reports pass at any time."""
    STRICT = "strict"
    """Everything waits, as in flight: commands at the station, and all telemetry on board."""
    PERMANENT = "permanent"
    """Nothing waits, as on a bench."""


@dataclass(frozen=True)
class Status:
    now_us: int
    next_event_us: int | None
    """The next time at which anything is due, or None if nothing ever is."""
    speed: float | None
    """Simulated seconds in a second of the wall clock, or None in lockstep."""
    contact_rule: ContactRule
    contact_us: tuple[int, int] | None
    """Start and end of the present contact or else the next, or None if none is foreseen."""
    host_is_busy: bool = False
    """In paced time: the host is still computing something that the payload waits for."""

    @property
    def in_contact(self) -> bool:
        return self.contact_us is not None and self.contact_us[0] <= self.now_us


@dataclass(frozen=True)
class Arrival:
    time_us: int
    """When the packet reached the ground."""
    packet: bytes
    """As received: link faults may have damaged it."""


@dataclass(frozen=True)
class Progress:
    """How far the payload's long work has come."""

    activity: str
    """The name of the command at work."""
    done: int
    total: int
    """0 when the work has no steps to count."""


def pack_message(**content: object) -> bytes:
    return bytes(msgpack.packb({"version": LINK_VERSION, **content}))


def unpack_message(data: bytes) -> Mapping[str, Any]:
    try:
        message = msgpack.unpackb(data, use_list=False)
    except (ValueError, TypeError, msgpack.UnpackException):
        message = None
    if not isinstance(message, dict) or "version" not in message:
        raise InputError("the other end does not speak the link protocol of sepp")
    if message["version"] != LINK_VERSION:
        raise InputError(
            f"the other end speaks version {message['version']!r:.20} of the link, and this one "
            f"{LINK_VERSION}: install the same release of sepp-qdg at both"
        )
    return message
