"""How a kind of kept data other than the bins joins the science product."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from qdg.bins import KeptBins
from sepp_protocol.product.bits import BitReader, BitWriter
from sepp_protocol.product.sections import Section

TURN_BYTES = 3
"""What a CW's track spends on each acquisition in one turn: a peak."""
_REPEAT_TURNS = (3, 10, 30, 100)


def repeat_turn(number: int) -> int:
    """Spreads the repeats of what the ground needs only once over the later packets."""
    return _REPEAT_TURNS[number % len(_REPEAT_TURNS)]


@dataclass(frozen=True, eq=False)
class Piece:
    """The least that is sent or left out whole. It is of use without any other piece."""

    ordinal: int
    """The acquisition's place in its product."""
    turn: float
    """Lowest first, on the scale of `qdg.compression.ranking`.

    A signal gets a CW's share if its turn is the bytes that it has had in this acquisition, over
    `TURN_BYTES`. A lone CW reaches turn 2 in 300 bytes, and about turn 20 in 3 kB.
    """
    size_bytes: float
    """Roughly. It only guides the filling of packets, and must be well under a packet's room."""
    content: Any
    """Whatever the codec's `pack` needs."""


class Codec(Protocol):
    """A module that carries one field of `KeptBins`."""

    def pieces(self, acquisitions: Sequence[KeptBins]) -> Iterable[Piece]:
        """All that is worth sending of a pass. The sequence may load each acquisition anew."""

    def pack(
        self, out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[Any]]
    ) -> None:
        """Write one packet's pieces: one or more for each section, in the order of `pieces`."""

    def unpack(self, source: BitReader, sections: Sequence[Section]) -> Iterable[Any]:
        """Read what `pack` wrote, as the field's value for each section. Raises `malformed`."""

    def join(self, parts: Sequence[Any]) -> Any:
        """One acquisition's value from those of several packets, in any order and with repeats."""
