"""What surrounds the payload: contacts, and faults of the radio, the navigation and the storage."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from qdg.acquisition import Acquisition
from qdg.errors import InputError
from qdg.receiver import NavigationFix, Vector
from qdg.utc import DAY_US
from sepp_payload.ports import IqSource, Navigation, RadioError, Tuning
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.pus import MAX_TIME_US
from sepp_sim.faults import Fault
from sepp_sim.passes import Pass
from sepp_sim.world import World

_FORESEEN_DAYS = 7

Window = tuple[int, int]


def joined_contacts(passes: Iterable[Pass]) -> list[Pass]:
    """Passes over several stations that overlap are one contact. They come by rising time."""
    contacts: list[Pass] = []
    for each in passes:
        if contacts and each.rise_us <= (last := contacts[-1]).set_us:
            name, set_us = f"{last.name} and {each.name}", max(last.set_us, each.set_us)
            contacts[-1] = replace(last, name=name, set_us=set_us)
        else:
            contacts.append(each)
    return contacts


class Surroundings:
    """The payload's `Platform`."""

    def __init__(self, world: World, rule: ContactRule) -> None:
        self._world = world
        self.rule = rule
        self.faults: list[Fault] = []
        self.now_us = 0
        self._contacts_of_day = cache(self._predict)
        self._next: Window = (0, 0)
        self._asked_us = 0

    def default_link_rate(self) -> int:
        return round(self._world.scenario.link.bit_rate)

    def contact_us(self, time_us: int) -> Window | None:
        """The contact at that time, or else the next."""
        if self.rule is ContactRule.PERMANENT:
            return (0, MAX_TIME_US) if time_us < MAX_TIME_US else None
        if not self._asked_us <= time_us < self._next[1]:
            self._asked_us = time_us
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
        try:
            passes = self._world.contacts(day * DAY_US, (day + 1) * DAY_US)
        except InputError:
            # The orbit does not reach this day, so no station can point at the satellite.
            return []
        return [(each.rise_us, each.set_us) for each in joined_contacts(passes)]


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
