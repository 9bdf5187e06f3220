"""The codec of narrow bands. Each band of each look is one piece, of 30 to 50 bytes."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import GOLDEN
from qdg.bins import KeptBins, StftGrid
from qdg.compression.narrow_bands import followed_bands
from qdg.compression.tracklets import look_edges
from qdg.kept.narrow_bands import CELL_BINS, STEPS, Band, NarrowBands, Texture, profile_bounds
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import Piece
from sepp_protocol.product.sections import Section

# Powers go as logarithms. One cell's noise over a second is 0.04.
_POWER_STEP, _MOST_POWER_STEPS = 0.025, 4000
_CREST_STEP, _CREST_BITS = 0.125, 7
_DELAY_STEP_S, _MOST_DELAY_STEPS = 0.01, 10_000
_PHASE_BITS, _SIGMA_BITS, _SIGMA_STEP = 10, 4, 0.45
_SPACING_STEPS, _LINE_STEPS = 4096, 32
_HEADER_BYTES, _PART_BYTES = 11, 0.7
# After a CW's first peaks, and before any lone bin. A weaker band of a look waits a little more.
_FIRST_TURN, _TURN_SPREAD, _TURNS_A_RANK = 3.0, 6.0, 0.5


def pieces(acquisitions: Sequence[KeptBins]) -> Iterator[Piece]:
    """Golden-ratio order lets a small budget thin the pass evenly."""
    look_number = 0
    for ordinal, bands in enumerate(followed_bands(acquisitions)):
        for look in sorted({band.look for band in bands}):
            turn = _FIRST_TURN + _TURN_SPREAD * (look_number * GOLDEN % 1)
            look_number += 1
            for rank, band in enumerate(each for each in bands if each.look == look):
                size_bytes = _HEADER_BYTES + _PART_BYTES * len(band.power)
                yield Piece(ordinal, turn + _TURNS_A_RANK * rank, size_bytes, band)


def pack(out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[Band]]) -> None:
    for bands in contents:
        out.unsigned(len(bands) - 1)
        for band in bands:
            _pack_band(out, band)


def unpack(source: BitReader, sections: Sequence[Section]) -> list[NarrowBands]:
    return [
        NarrowBands(tuple(_unpack_band(source, each.grid) for _ in range(source.unsigned() + 1)))
        for each in sections
    ]


def join(parts: Sequence[NarrowBands]) -> NarrowBands:
    distinct = {(band.look, band.low, band.high): band for part in parts for band in part.bands}
    return NarrowBands(tuple(distinct[key] for key in sorted(distinct)))


def _clipped(value: float, bits: int) -> int:
    return min(max(math.ceil(value), 0), (1 << bits) - 1)


def _pack_band(out: BitWriter, band: Band) -> None:
    out.unsigned(band.look)
    out.signed(band.low, 8)
    out.unsigned(band.high - band.low - 1, 5)
    out.bits(band.skirt_steps - 1, 5)
    out.bits(band.texture, 2)
    # Rounded up, and by a step more for the profile's rounding, so that it still covers its bins.
    out.bits(_clipped(math.log1p(band.crest) / _CREST_STEP + 1, _CREST_BITS), _CREST_BITS)
    for clear, delay_s in zip(band.clear, band.delays_s, strict=True):
        out.flag(clear)
        out.signed(round(delay_s / _DELAY_STEP_S), 2)
    if out.flag(band.phase_sigma_rad < 1):
        turns = band.phase_rad / (2 * math.pi)
        out.bits(round(turns * 2**_PHASE_BITS) % 2**_PHASE_BITS, _PHASE_BITS)
        sharpness = -math.log(band.phase_sigma_rad) / _SIGMA_STEP - 0.5
        out.bits(_clipped(sharpness, _SIGMA_BITS), _SIGMA_BITS)
    if out.flag(band.spacing_bins > 0):
        out.unsigned(round(band.spacing_bins * _SPACING_STEPS), 16)
        out.signed(round((band.line_index - _middle_index(band.low, band.high)) * _LINE_STEPS), 10)
    levels = np.rint(np.log(np.maximum(band.power, 1e-9)) / _POWER_STEP).astype(int)
    for change in np.diff(levels, prepend=0).tolist():
        out.signed(change, 2)


def _middle_index(low: int, high: int) -> float:
    return (low + high) * CELL_BINS / 2


def _unpack_band(source: BitReader, grid: StftGrid) -> Band:
    look, low = source.unsigned(), source.signed(8)
    high, skirt_steps, texture = low + 1 + source.unsigned(5), 1 + source.bits(5), source.bits(2)
    inside = max(-low, high) <= grid.fft_size // CELL_BINS // 2 and skirt_steps <= len(STEPS)
    if look >= len(look_edges(grid)) - 1 or not inside or texture > max(Texture):
        raise malformed("a narrow band lies outside its acquisition")
    crest = math.expm1(source.bits(_CREST_BITS) * _CREST_STEP)
    (low_clear, early), (high_clear, late) = ((source.flag(), source.signed(2)) for _ in range(2))
    phase_rad, sigma_rad, spacing, line = 0.0, math.inf, 0.0, 0.0
    if source.flag():
        phase_rad = math.remainder(source.bits(_PHASE_BITS) / 2**_PHASE_BITS, 1) * 2 * math.pi
        sigma_rad = math.exp(-source.bits(_SIGMA_BITS) * _SIGMA_STEP)
    if source.flag():
        spacing = source.unsigned(16) / _SPACING_STEPS
        line = _middle_index(low, high) + source.signed(10) / _LINE_STEPS
    changes = [source.signed(2) for _ in profile_bounds(low, high, skirt_steps)[1:]]
    levels = np.cumsum(np.array(changes, dtype=np.float64))
    if (
        np.abs(levels).max() > _MOST_POWER_STEPS
        or max(abs(early), abs(late)) > _MOST_DELAY_STEPS
        or max(spacing, abs(line)) > grid.fft_size
    ):
        raise malformed("a narrow band's profile is out of range")
    return Band(
        look,
        low,
        high,
        skirt_steps,
        np.exp(levels * _POWER_STEP),
        Texture(texture),
        crest,
        (early * _DELAY_STEP_S, late * _DELAY_STEP_S),
        (low_clear, high_clear),
        phase_rad,
        sigma_rad,
        spacing,
        line,
    )
