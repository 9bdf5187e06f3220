"""The payload as a ground station meets it: behind contacts and a link that can fail.

Overflow policy: packets that are on their way beyond the limit are lost, as on a real link.
"""

import heapq
from collections.abc import Callable
from pathlib import Path

from qdg.errors import InputError
from sepp.emulator.surroundings import FaultyNavigation, FaultyRadio, Surroundings
from sepp_payload.core import Payload
from sepp_payload.ports import IqSource, Navigation, Ports
from sepp_protocol.link.messages import Arrival, ContactRule
from sepp_protocol.pus import MAX_PACKET_BYTES
from sepp_sim.faults import KEYS_BY_KIND, Fault
from sepp_sim.link_faults import FaultyLink
from sepp_sim.world import World

MAX_UNDER_WAY = 20_000
MAX_FAULTS = 2000


class _Path:
    """Packets on their way in one direction, by time of arrival."""

    def __init__(self, link: FaultyLink) -> None:
        self.link = link
        self._heap: list[tuple[int, int, bytes]] = []
        self._serial = 0

    @property
    def next_us(self) -> int | None:
        return self._heap[0][0] if self._heap else None

    def put(self, time_us: int, packet: bytes) -> None:
        for arrival_us, arrived in self.link.carry(time_us, packet):
            self._serial += 1
            if len(self._heap) < MAX_UNDER_WAY:
                heapq.heappush(self._heap, (arrival_us, self._serial, arrived))

    def take(self, now_us: int) -> list[Arrival]:
        arrivals = []
        while self._heap and self._heap[0][0] <= now_us:
            time_us, _, packet = heapq.heappop(self._heap)
            arrivals.append(Arrival(time_us, packet))
        return arrivals


class Spacecraft:
    def __init__(
        self,
        world: World,
        source: IqSource,
        navigation: Navigation,
        *,
        start_us: int,
        rule: ContactRule = ContactRule.SCIENCE,
        storage: Path | None = None,
        radio_is_live: bool = False,
        on_work_done: Callable[[], None] = lambda: None,
    ) -> None:
        self.radio_is_live = radio_is_live
        around = self.surroundings = Surroundings(world, rule)
        ports = Ports(
            FaultyRadio(source, around), FaultyNavigation(navigation, around), around, radio_is_live
        )
        self.payload = Payload(ports, start_us, storage, on_work_done)
        self._up = _Path(FaultyLink((), world.own.seed, "up"))
        self._down = _Path(FaultyLink((), world.own.seed, "down"))
        self._at_station: list[bytes] = []
        self._reboots_us: list[int] = []
        self._fault_count = 0
        for fault in world.own.faults:
            # After a restart on old storage, a reboot that lies in the past is over.
            if fault.kind != "reboot" or (fault.start_us or 0) >= self.payload.now_us:
                self.inject(fault)

    def uplink(self, packet: bytes) -> None:
        # One byte too many is enough for the payload to refuse it.
        if len(self._at_station) < MAX_UNDER_WAY:
            self._at_station.append(packet[: MAX_PACKET_BYTES + 1])
        self._deliver_commands()

    def inject(self, fault: Fault) -> None:
        if self._fault_count >= MAX_FAULTS:
            raise InputError(f"a run takes at most {MAX_FAULTS:,} faults")
        self._fault_count += 1
        fault = fault.starting_by(self.payload.now_us)
        self._up.link.add(fault)
        self._down.link.add(fault)
        if fault.kind == "reboot":
            heapq.heappush(self._reboots_us, fault.start_us or 0)
        elif not fault.on_link:
            self.surroundings.faults.append(fault)

    def clear_faults(self, kind: str | None) -> None:
        if kind not in (None, *KEYS_BY_KIND):
            raise InputError(f"no fault is called {kind!r:.40}: use {', '.join(KEYS_BY_KIND)}")
        self._up.link.clear(kind)
        self._down.link.clear(kind)
        around = self.surroundings
        around.faults = [fault for fault in around.faults if kind not in (None, fault.kind)]
        if kind in (None, "reboot"):
            self._reboots_us.clear()

    def next_event_us(self) -> int | None:
        times = [self.payload.next_event_us(), self._up.next_us, self._down.next_us]
        times += self._reboots_us[:1]
        return min((max(t, self.payload.now_us) for t in times if t is not None), default=None)

    def advance(self, time_us: int) -> list[Arrival]:
        """Move to `time_us`, which must not lie beyond `next_event_us`, and do what is due."""
        self.surroundings.now_us = time_us
        sent = self.payload.advance(time_us)
        while self._reboots_us and self._reboots_us[0] <= time_us:
            heapq.heappop(self._reboots_us)
            self.payload.reboot()
        self._deliver_commands()
        for sent_us, packet in sent + self.payload.advance(time_us):
            self._down.put(sent_us, packet)
        return self._down.take(time_us)

    def _deliver_commands(self) -> None:
        now_us = self.payload.now_us
        if self._at_station and self._uplink_is_open(now_us):
            for packet in self._at_station:
                self._up.put(now_us, packet)
            self._at_station.clear()
        for arrival in self._up.take(now_us):
            self.payload.receive(arrival.packet)

    def _uplink_is_open(self, now_us: int) -> bool:
        if not self.surroundings.reports_need_contact():
            return True
        contact_us = self.surroundings.contact_us(now_us)
        return contact_us is not None and contact_us[0] <= now_us
