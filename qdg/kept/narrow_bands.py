"""Narrow bands, look by look."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, eq=False)
class NarrowBands:
    def swapped_iq(self) -> Self:
        return self

    def swapped_antennas(self) -> Self:
        return self
