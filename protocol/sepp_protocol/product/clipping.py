"""The codec of the share of each acquisition that clipped."""

import math
from collections.abc import Iterator, Sequence

from qdg.bins import KeptBins
from qdg.kept.clipping import Clipping
from sepp_protocol.product.bits import BitReader, BitWriter
from sepp_protocol.product.codec import Piece, repeat_turn
from sepp_protocol.product.sections import Section

_CODE_BITS, _STEPS_AN_OCTAVE = 5, 4


def pieces(acquisitions: Sequence[KeptBins]) -> Iterator[Piece]:
    """The ground needs only the worst of a pass."""
    shares = {n: bins.clipping.share for n, bins in enumerate(acquisitions) if bins.clipping}
    for rank, ordinal in enumerate(sorted(shares, key=lambda n: -shares[n])):
        code = min(round(-_STEPS_AN_OCTAVE * math.log2(shares[ordinal])), 2**_CODE_BITS - 1)
        yield Piece(ordinal, repeat_turn(rank) if rank else 0, 1, code)


def pack(out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[int]]) -> None:
    for (code,) in contents:
        out.bits(code, _CODE_BITS)


def unpack(source: BitReader, sections: Sequence[Section]) -> Iterator[Clipping]:
    for _ in sections:
        yield Clipping(2 ** (-source.bits(_CODE_BITS) / _STEPS_AN_OCTAVE))


def join(parts: Sequence[Clipping]) -> Clipping:
    return parts[0]
