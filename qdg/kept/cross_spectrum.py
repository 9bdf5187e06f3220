"""The cross-spectrum, averaged over sub-bands."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True, eq=False)
class CrossSpectrum:
    def swapped_iq(self) -> Self:
        return self

    def swapped_antennas(self) -> Self:
        return self
