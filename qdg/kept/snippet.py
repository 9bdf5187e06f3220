"""Coarse I/Q from the start of an acquisition."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, eq=False)
class Snippet:
    def swapped_iq(self) -> Self:
        return self

    def swapped_antennas(self) -> Self:
        return self
