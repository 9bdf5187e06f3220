"""Coarse I/Q from the start of an acquisition: the codec."""

from collections.abc import Iterable, Sequence

from qdg.bins import KeptBins
from qdg.kept.snippet import Snippet
from sepp_protocol.product.bits import BitReader, BitWriter
from sepp_protocol.product.codec import Piece
from sepp_protocol.product.sections import Section


def pieces(acquisitions: Sequence[KeptBins]) -> Iterable[Piece]:
    return ()


def pack(out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[None]]) -> None:
    return None


def unpack(source: BitReader, sections: Sequence[Section]) -> list[Snippet]:
    return [Snippet() for _ in sections]


def join(parts: Sequence[Snippet]) -> Snippet:
    return parts[0]
