"""The snippet in a science packet: runs of two-bit samples, each of which stands alone.

Every satellite ranks its samples alike, by their time alone. So whatever their budgets, the
smaller snippet lies within the larger.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qdg.bins import KeptBins
from qdg.kept.snippet import LOST, MAX_SAMPLES, STEPS, Band, Snippet, agreed_rank
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import Piece
from sepp_protocol.product.sections import Section

CHUNK_SAMPLES = 128
_SHIFTS = np.array([6, 4, 2, 0], np.uint8)
_MOST_BANDS = 256

# The path to one satellite may be a third of a millisecond longer than to the next, so a few
# samples of every look would overlap nowhere. Each look gets this many at once, or none.
_FIRST_SAMPLES = 3072
_FIRST_TURN, _LOOK_TURNS, _CARRIER_TURNS = 4.0, 16.0, 4.0
# The snippet was asked for, so it takes about four fifths of the budget from there on.
_SAMPLES_A_TURN = 192


@dataclass(frozen=True, eq=False)
class _Chunk:
    band: Band
    first: int


def pieces(acquisitions: Sequence[KeptBins]) -> Iterable[Piece]:
    for ordinal, bins in enumerate(acquisitions):
        grid = bins.grid
        for band in bins.snippet.bands[:_MOST_BANDS] if bins.snippet else ():
            rank = agreed_rank(grid.start_us + round(1e6 * band.lead / grid.sample_rate_hz))
            for first in range(0, len(band.codes), CHUNK_SAMPLES):
                if band.codes[first] == LOST:
                    continue
                turn = _FIRST_TURN + rank * (_CARRIER_TURNS if band.carrier_dbhz else _LOOK_TURNS)
                if first >= _FIRST_SAMPLES:
                    beyond = first - _FIRST_SAMPLES + rank * CHUNK_SAMPLES
                    turn = _FIRST_TURN + _LOOK_TURNS + beyond / _SAMPLES_A_TURN
                yield Piece(ordinal, turn, CHUNK_SAMPLES / 4, _Chunk(band, first))
                if band.carrier_dbhz:
                    # A pass's carriers fill only two packets, so one loss would cost half of them.
                    yield Piece(ordinal, turn + _LOOK_TURNS, CHUNK_SAMPLES / 4, _Chunk(band, first))


def _runs(chunks: Sequence[_Chunk]) -> Iterator[tuple[Band, int, int]]:
    """Each band's neighbouring chunks as one run: its first sample and its end."""
    band, first, end = chunks[0].band, chunks[0].first, chunks[0].first
    for chunk in chunks:
        if chunk.band is not band or chunk.first != end:
            yield band, first, end
            band, first = chunk.band, chunk.first
        end = min(chunk.first + CHUNK_SAMPLES, len(band.codes))
    yield band, first, end


def pack(out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[_Chunk]]) -> None:
    for chunks in contents:
        runs = list(_runs(chunks))
        out.unsigned(len(runs) - 1)
        for band, first, end in runs:
            out.unsigned(band.lead)
            out.signed(band.centre)
            out.unsigned(band.width - 1)
            out.unsigned(band.carrier_dbhz)
            out.flag(band.inverted)
            out.unsigned(first // CHUNK_SAMPLES)
            out.unsigned(end - first - 1, 7)
            codes = np.pad(band.codes[first:end], (0, (first - end) % 4)).reshape(-1, 4)
            out.raw(bytes(np.bitwise_or.reduce(codes << _SHIFTS, axis=1)))


def _unpack_run(source: BitReader, section: Section) -> Band:
    lead, centre, width = source.unsigned(), source.signed(), source.unsigned() + 1
    carrier_dbhz, inverted = source.unsigned(), source.flag()
    first, count = source.unsigned() * CHUNK_SAMPLES, source.unsigned(7) + 1
    grid = section.grid
    in_time = first + count <= MAX_SAMPLES and lead <= (grid.frame_count + 2) * grid.hop
    if not (in_time and abs(centre) <= STEPS // 2 and width <= STEPS and carrier_dbhz < 128):
        raise malformed("a snippet lies outside its acquisition")
    packed = np.frombuffer(source.raw((count + 3) // 4), np.uint8)
    codes = np.full(first + count, LOST, np.uint8)
    codes[first:] = (packed[:, None] >> _SHIFTS & 3).ravel()[:count]
    return Band(lead, centre, width, carrier_dbhz, codes, inverted)


def unpack(source: BitReader, sections: Sequence[Section]) -> list[Snippet]:
    return [
        _joined([_unpack_run(source, section) for _ in range(source.unsigned() + 1)])
        for section in sections
    ]


def join(parts: Sequence[Snippet]) -> Snippet:
    return _joined([band for part in parts for band in part.bands])


def _joined(runs: Sequence[Band]) -> Snippet:
    whole: dict[tuple[int, int, int, int], Band] = {}
    for run in sorted(runs, key=lambda run: (run.key, -len(run.codes))):
        if band := whole.get(run.key):
            known = band.codes[: len(run.codes)]
            np.minimum(known, run.codes, out=known)
        else:
            codes = run.codes.copy()
            whole[run.key] = Band(
                run.lead, run.centre, run.width, run.carrier_dbhz, codes, run.inverted
            )
    return Snippet(tuple(whole.values()))
