"""The codec of the DME channels that each acquisition heard."""

from collections.abc import Iterator, Sequence

from qdg.bins import KeptBins
from qdg.kept.dme import CHANNEL_STEP_HZ, HIGHEST_CHANNEL, LOWEST_CHANNEL, DmeChannels
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import Piece, repeat_turn
from sepp_protocol.product.sections import Section


def pieces(acquisitions: Sequence[KeptBins]) -> Iterator[Piece]:
    """The ground needs a channel only once in a pass."""
    told: set[int] = set()
    for ordinal, bins in enumerate(acquisitions):
        if bins.dme:
            center_hz = bins.grid.center_hz
            numbers = {round((center_hz + hz) / CHANNEL_STEP_HZ) for hz in bins.dme.offsets_hz}
            numbers &= set(range(LOWEST_CHANNEL, HIGHEST_CHANNEL + 1))
            turn = repeat_turn(ordinal) if numbers <= told else 0
            told |= numbers
            yield Piece(ordinal, turn, 1 + len(numbers) / 8, sorted(numbers))


def pack(
    out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[list[int]]]
) -> None:
    last = None
    for (numbers,) in contents:
        if out.flag(numbers != last):
            out.unsigned(len(numbers))
            for before, number in zip([LOWEST_CHANNEL - 1, *numbers], numbers, strict=False):
                out.unsigned(number - before - 1)
        last = numbers


def unpack(source: BitReader, sections: Sequence[Section]) -> Iterator[DmeChannels]:
    numbers: list[int] = []
    for section in sections:
        if source.flag():
            numbers, number = [], LOWEST_CHANNEL - 1
            for _ in range(source.unsigned()):
                numbers.append(number := number + 1 + source.unsigned())
                if number > HIGHEST_CHANNEL:
                    raise malformed("it names a channel that DME does not have")
        yield DmeChannels(tuple(n * CHANNEL_STEP_HZ - section.grid.center_hz for n in numbers))


def join(parts: Sequence[DmeChannels]) -> DmeChannels:
    return parts[0]
