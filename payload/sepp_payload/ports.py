"""What the payload needs from the world. `sepp` hands it simulated, replayed or real ones."""

from dataclasses import dataclass
from typing import Protocol

from qdg.acquisition import Acquisition
from qdg.receiver import NavigationFix, Vector


class RadioError(Exception):
    """The source could not tune or capture. The command fails, and the payload lives on."""


@dataclass(frozen=True)
class Tuning:
    center_hz: float
    sample_rate_hz: float
    bandwidth_hz: float
    gain_db: float


class IqSource(Protocol):
    def default_tuning(self) -> Tuning:
        """What the radio parameters hold until a telecommand sets them."""

    def tune(self, wanted: Tuning) -> Tuning:
        """Apply a tuning and return what the source reads back. Raises `RadioError`."""

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        """One gap-free acquisition, starting at payload time `start_us`. Raises `RadioError`."""

    def close(self) -> None: ...


class Navigation(Protocol):
    def fix(self, time_us: int) -> NavigationFix | None:
        """The navigation receiver's solution, or None while it has none."""

    def baseline_ecef(self, time_us: int) -> Vector | None:
        """The attitude system's unit vector from antenna 0 to antenna 1, if it has one."""


class Platform(Protocol):
    """The rest of the satellite: its transmitter and its mass memory."""

    def default_link_rate(self) -> int:
        """In bits a second, until a telecommand sets it."""

    def contact_us(self, time_us: int) -> tuple[int, int] | None:
        """Start and end of the contact at this time, or else of the next, if one is foreseen."""

    def reports_need_contact(self) -> bool:
        """Science always waits for a contact. This tells whether other telemetry does too."""

    def storage_blocked(self, time_us: int) -> bool:
        """Whether other users have filled the mass memory."""


@dataclass(frozen=True)
class Ports:
    source: IqSource
    navigation: Navigation
    platform: Platform
    radio_is_live: bool = False
    """A live radio can capture only the present. Other sources can catch up on a slow host."""
