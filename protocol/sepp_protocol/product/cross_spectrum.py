"""The cross-spectrum, averaged over sub-bands: the codec."""

from collections.abc import Iterable, Sequence

from qdg.bins import KeptBins
from qdg.kept.cross_spectrum import CrossSpectrum
from sepp_protocol.product.bits import BitReader, BitWriter
from sepp_protocol.product.codec import Piece
from sepp_protocol.product.sections import Section


def pieces(acquisitions: Sequence[KeptBins]) -> Iterable[Piece]:
    return ()


def pack(out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[None]]) -> None:
    return None


def unpack(source: BitReader, sections: Sequence[Section]) -> list[CrossSpectrum]:
    return [CrossSpectrum() for _ in sections]


def join(parts: Sequence[CrossSpectrum]) -> CrossSpectrum:
    return parts[0]
