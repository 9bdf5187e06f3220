"""The lines that codes draw once the samples are squared, or raised to the fourth power."""

import math
from dataclasses import dataclass, replace
from typing import Self

EXPONENTS = (2, 4)
"""Squaring strips BPSK of its code, and the fourth power strips QPSK."""


@dataclass(frozen=True)
class CodeLine:
    """One line through one look, on the grid that `qdg.compression.code_lines.code_grid` gives."""

    exponent: int
    frames: tuple[int, ...]
    """In rising order."""
    indices: tuple[int, ...]
    """The carrier in each frame. Of its aliases, this is the one that the look itself suggests."""
    power: float
    """The line's mean power over the noise in one bin."""
    phase_rad: float | None
    """Of the code's Y0·conj(Y1). None with one antenna."""
    correlation: float
    """Of the code from one sample to the next: near 1 if it is narrow, 0 if it fills the band."""

    def __post_init__(self) -> None:
        is_sound = (
            self.exponent in EXPONENTS
            and len(self.frames) == len(self.indices) > 0
            and all(type(number) is int for number in (*self.frames, *self.indices))
            and all(a < b for a, b in zip((-1, *self.frames), self.frames, strict=False))
            and 1 <= self.power < math.inf
            and math.isfinite(self.phase_rad or 0)
            and 0 <= self.correlation <= 1
        )
        if not is_sound:
            raise ValueError("a code's line is not sound")


@dataclass(frozen=True, eq=False)
class CodeLines:
    lines: tuple[CodeLine, ...]

    def swapped_iq(self) -> Self:
        lines = self.swapped_antennas().lines
        return type(self)(tuple(replace(e, indices=tuple(-i for i in e.indices)) for e in lines))

    def swapped_antennas(self) -> Self:
        return type(self)(
            tuple(replace(e, phase_rad=e.phase_rad and -e.phase_rad) for e in self.lines)
        )
