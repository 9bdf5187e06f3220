"""How much of an acquisition reached the converter's limits."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, eq=False)
class Clipping:
    share: float
    """Of the I and Q values."""

    def __post_init__(self) -> None:
        if not 0 < self.share <= 1:
            raise ValueError("the clipped share is no share")

    def swapped_iq(self) -> Self:
        return self

    def swapped_antennas(self) -> Self:
        return self
