"""What surrounds the payload: contacts, and faults of the radio, the navigation and the storage."""

from dataclasses import dataclass
from functools import cache

from qdg.acquisition import Acquisition
from qdg.errors import InputError
from qdg.receiver import NavigationFix, Vector
from qdg.utc import DAY_US
from sepp_payload.ports import IqSource, Navigation, RadioError, Tuning
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.pus import MAX_TIME_US
from sepp_sim.faults import Fault
from sepp_sim.world import World

_FORESEEN_DAYS = 7

Window = tuple[int, int]


class Surroundings:
    """The payload's `Platform`."""

    def __init__(self, world: World, rule: ContactRule) -> None:
        self._world = world
        self.rule = rule
        self.faults: list[Fault] = []
        self.now_us = 0
        self._contacts_of_day = cache(self._predict)
        self._next: Window = (0, 0)

    def default_link_rate(self) -> int:
        return round(self._world.scenario.link.bit_rate)

    def contact_us(self, time_us: int) -> Window | None:
        """Time must not run backwards from one call to the next."""
        if self.rule is ContactRule.PERMANENT:
            return (0, MAX_TIME_US) if time_us < MAX_TIME_US else None
        if self._next[1] <= time_us:
            days = range(time_us // DAY_US, time_us // DAY_US + _FORESEEN_DAYS + 1)
            windows = (window for day in days for window in self._contacts_of_day(day))
            self._next = next((window for window in windows if window[1] > time_us), (0, 0))
        return self._next if self._next[1] else None

    def reports_need_contact(self) -> bool:
        return self.rule is ContactRule.STRICT

    def storage_blocked(self, time_us: int) -> bool:
        return self.failing("storage", time_us)

    def failing(self, kind: str, time_us: int) -> bool:
        return any(fault.kind == kind and fault.active(time_us) for fault in self.faults)

    def _predict(self, day: int) -> list[Window]:
        """Passes over several stations that overlap are one contact."""
        try:
            passes = self._world.contacts(day * DAY_US, (day + 1) * DAY_US)
        except InputError:
            # The orbit does not reach this day, so no station can point at the satellite.
            return []
        windows: list[Window] = []
        for each in passes:
            if windows and each.rise_us <= windows[-1][1]:
                windows[-1] = windows[-1][0], max(windows[-1][1], each.set_us)
            else:
                windows.append((each.rise_us, each.set_us))
        return windows


@dataclass(frozen=True)
class FaultyRadio:
    source: IqSource
    surroundings: Surroundings

    def default_tuning(self) -> Tuning:
        return self.source.default_tuning()

    def tune(self, wanted: Tuning) -> Tuning:
        self._check(self.surroundings.now_us)
        return self.source.tune(wanted)

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        self._check(start_us)
        return self.source.capture(start_us, duration_s)

    def close(self) -> None:
        self.source.close()

    def _check(self, time_us: int) -> None:
        if self.surroundings.failing("radio", time_us):
            raise RadioError("the radio does not answer (an injected fault)")


@dataclass(frozen=True)
class FaultyNavigation:
    navigation: Navigation
    surroundings: Surroundings

    def fix(self, time_us: int) -> NavigationFix | None:
        lost = self.surroundings.failing("navigation", time_us)
        return None if lost else self.navigation.fix(time_us)

    def baseline_ecef(self, time_us: int) -> Vector | None:
        return self.navigation.baseline_ecef(time_us)
