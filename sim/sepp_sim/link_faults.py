"""A link that loses, damages, repeats and delays packets, the same way for the same seed."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from sepp_sim.faults import Fault
from sepp_sim.randomness import generator


@dataclass
class _Injector:
    fault: Fault
    random: np.random.Generator
    burst_left: int = 0

    def hits(self) -> bool:
        if self.burst_left:
            self.burst_left -= 1
            return True
        hit = self.random.random() < self.fault.probability
        if hit and self.fault.kind == "burst":
            self.burst_left = self.fault.length - 1
        return hit

    def damage(self, time_us: int, packet: bytes) -> list[tuple[int, bytes]]:
        match self.fault.kind:
            case "corruption":
                return [(time_us, self._with_a_bit_flipped(packet))]
            case "duplicate":
                return [(time_us, packet)] * 2
            case "delay":
                delay_s = self.fault.delay_s + self.fault.jitter_s * self.random.random()
                return [(time_us + round(delay_s * 1e6), packet)]
        return []

    def _with_a_bit_flipped(self, packet: bytes) -> bytes:
        damaged = bytearray(packet)
        if damaged:
            byte, bit = divmod(int(self.random.integers(8 * len(damaged))), 8)
            damaged[byte] ^= 1 << bit
        return bytes(damaged)


class FaultyLink:
    """One direction of the link. Faults of other kinds or of the other direction are ignored."""

    def __init__(
        self, faults: Iterable[Fault], seed: int, direction: Literal["down", "up"] = "down"
    ) -> None:
        self._seed, self._direction = seed, direction
        self._injectors: list[_Injector] = []
        self._added = 0
        for fault in faults:
            self.add(fault)

    def add(self, fault: Fault) -> None:
        """Start a fault. It has its own random stream, so the others' draws do not change."""
        if fault.on_link and fault.direction in (self._direction, "both"):
            random = generator(self._seed, "link", self._direction, self._added)
            self._injectors.append(_Injector(fault, random))
            self._added += 1

    def clear(self, kind: str | None = None) -> None:
        """End the faults of one kind, or all."""
        self._injectors = [i for i in self._injectors if kind not in (None, i.fault.kind)]

    def carry(self, time_us: int, packet: bytes) -> list[tuple[int, bytes]]:
        """The copies of a packet that arrive, each with its time. A lost packet has none."""
        arrivals = [(time_us, packet)]
        for injector in self._injectors:
            if arrivals and injector.fault.active(time_us) and injector.hits():
                arrivals = [after for before in arrivals for after in injector.damage(*before)]
        return sorted(arrivals)
