"""The codec of the lines that codes draw: one piece for each line of each look."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qdg.bins import KeptBins, StftGrid
from qdg.compression.code_lines import code_grid, wrapped_index
from qdg.compression.ranking import stagger
from qdg.compression.tracklets import look_edges
from qdg.kept.code_lines import EXPONENTS, CodeLine, CodeLines
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import TURN_BYTES, Piece
from sepp_protocol.product.sections import Section

_LINE_BYTES = 12
_POWER_STEP_DB = 0.5
_PHASE_STEP_RAD = 2 * math.pi / 256
_CORRELATION_STEPS = 255
_SIDEBAND_TURNS = 30
# Two lines of one code differ in slope by their noise alone.
_SAME_SLOPE_BINS = 0.5


def pieces(acquisitions: Sequence[KeptBins]) -> Iterator[Piece]:
    """The strongest line of each look first. One with a stronger line's Doppler rate waits."""
    for ordinal, bins in enumerate(acquisitions):
        edges = look_edges(code_grid(bins.grid))
        slopes_by_look: dict[int, list[float]] = {}
        lines = bins.code_lines.lines if bins.code_lines else ()
        for line in sorted(lines, key=lambda line: -line.power):
            look = int(np.searchsorted(edges, line.frames[0], "right"))
            slopes = slopes_by_look.setdefault(look, [])
            slope = (line.indices[-1] - line.indices[0]) / max(line.frames[-1] - line.frames[0], 1)
            turn = 1 + len(slopes) * _LINE_BYTES / TURN_BYTES + stagger(ordinal)
            turn += _SIDEBAND_TURNS * any(abs(slope - each) < _SAME_SLOPE_BINS for each in slopes)
            slopes.append(slope)
            yield Piece(ordinal, turn, _LINE_BYTES, line)


def pack(
    out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[CodeLine]]
) -> None:
    for section, lines in zip(sections, contents, strict=True):
        out.unsigned(len(lines) - 1)
        for line in lines:
            _pack_line(out, line, code_grid(section.grid))


def unpack(source: BitReader, sections: Sequence[Section]) -> Iterator[CodeLines]:
    for section in sections:
        grid = code_grid(section.grid)
        yield CodeLines(tuple(_unpack_line(source, grid) for _ in range(1 + source.unsigned())))


def join(parts: Sequence[CodeLines]) -> CodeLines:
    lines = dict.fromkeys(line for part in parts for line in part.lines)
    return CodeLines(tuple(sorted(lines, key=lambda e: (e.exponent, e.frames, e.indices))))


def _expected_index(frames: Sequence[int], indices: Sequence[int], frame: int) -> int:
    """On the straight line through the first and the last of the peaks so far."""
    span = max(frames[-1] - frames[0], 1)
    return indices[-1] + (indices[-1] - indices[0]) * (frame - frames[-1]) // span


def _pack_line(out: BitWriter, line: CodeLine, grid: StftGrid) -> None:
    out.bits(EXPONENTS.index(line.exponent), 1)
    out.bits(min(round(10 * math.log10(line.power) / _POWER_STEP_DB), 255), 8)
    out.bits(round(math.sqrt(1 - line.correlation) * _CORRELATION_STEPS), 8)
    if out.flag(line.phase_rad is not None):
        out.bits(round((line.phase_rad or 0) / _PHASE_STEP_RAD) % 256, 8)
    out.unsigned(len(line.frames) - 1, 3)
    out.unsigned(line.frames[0])
    out.bits((line.indices[0] + grid.hop) % grid.fft_size, grid.fft_size.bit_length() - 1)
    for n, (frame, index) in enumerate(zip(line.frames[1:], line.indices[1:], strict=True), 1):
        out.unsigned(frame - line.frames[n - 1] - 1)
        out.signed(index - _expected_index(line.frames[:n], line.indices[:n], frame), 1)


def _unpack_line(source: BitReader, grid: StftGrid) -> CodeLine:
    exponent = EXPONENTS[source.bits(1)]
    power = 10 ** (source.bits(8) * _POWER_STEP_DB / 10)
    correlation = 1 - (source.bits(8) / _CORRELATION_STEPS) ** 2
    phase_rad = source.bits(8) * _PHASE_STEP_RAD if source.flag() else None
    more, frames = source.unsigned(3), [source.unsigned()]
    indices = [source.bits(grid.fft_size.bit_length() - 1) - grid.hop]
    for _ in range(more):
        frame = frames[-1] + 1 + source.unsigned()
        indices.append(_expected_index(frames, indices, frame) + source.signed(1))
        frames.append(frame)
    if frames[-1] >= grid.frame_count or max(map(abs, indices)) > grid.hop:
        raise malformed("a code's line runs out of its grid")
    inside = wrapped_index(np.array(indices), grid.fft_size).tolist()
    return CodeLine(exponent, tuple(frames), tuple(inside), power, phase_rad, correlation)
