"""The codec of the cross-spectrum. A piece is one look, and an empty sky offers none."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import GOLDEN, Floats, Integers
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression.cross_spectrum import independent_values, sub_band_count
from qdg.compression.sub_bands import SpectrumTable, coherence_step, spectrum_tables
from qdg.kept.cross_spectrum import CrossSpectrum
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import TURN_BYTES, Piece
from sepp_protocol.product.sections import Section

_FIRST_TURN = 3.0
_BAND_BYTES = 4.0
# A look of the spectrum is worth more than a peak, since it may be all that a signal has.
_PACE = 2.0
_SHARE_STEPS = 8
_DEPTH_STEPS_AN_OCTAVE, _DEPTH_BITS = 2, 5
_LOW_BITS = 2
_MOST_LOG_POWER, _MOST_COHERENCE = 400.0, 1.1


def pieces(acquisitions: Sequence[KeptBins]) -> Iterator[Piece]:
    for table in spectrum_tables(acquisitions):
        if not table.is_empty:
            size_bytes = _BAND_BYTES * (1 + np.count_nonzero(table.used))
            turns = _FIRST_TURN + _order_of_use(table) * size_bytes / TURN_BYTES / _PACE
            for row, ordinal in enumerate(table.ordinal):
                yield Piece(int(ordinal), turns[row], size_bytes, table.row(row))


def _order_of_use(table: SpectrumTable) -> Floats:
    """From 0 to 1. The loudest look leads, and any first few are spread over the pass."""
    change = table.level - table.gain[:, None]
    loudest = np.argmax(np.max(change - np.median(change, axis=0) + np.abs(table.coherence), 1))
    return np.asarray((np.arange(len(change)) - loudest) * GOLDEN % 1)


def _steps(grid: StftGrid, edges: Integers, look: int) -> Floats:
    """Of the mean log power, half the antennas' difference, and the coherence: (bands, 4)."""
    values = independent_values(grid)[look] * np.diff(edges) / edges[-1]
    return np.outer(coherence_step(values), [2, 8, 1, 1])


def _column_count(section: Section) -> int:
    return 1 if section.kind is Kind.SINGLE else 4


def pack(
    out: BitWriter, sections: Sequence[Section], contents: Sequence[Sequence[CrossSpectrum]]
) -> None:
    """Each band is sent as its change from the band below, and the first from the look before."""
    edges: Integers = np.zeros(0, np.int64)
    first = np.zeros(4)
    for section, looks in zip(sections, contents, strict=True):
        if out.flag(not np.array_equal(looks[0].edges, edges)):
            edges = looks[0].edges
            for is_cut in np.isin(np.arange(1, edges[-1]), edges):
                out.flag(bool(is_cut))
        out.unsigned(len(looks) - 1)
        for spectrum in looks:
            out.unsigned(int(spectrum.look[0]))
            if out.flag(bool((depth := spectrum.pulse_depth[0]) > 0)):
                code = np.clip(-_DEPTH_STEPS_AN_OCTAVE * np.log2(depth), 0, 2**_DEPTH_BITS - 1)
                out.bits(round(code), _DEPTH_BITS)
            (one, other), coherence = spectrum.log_power[0].T, spectrum.coherence[0]
            rows = np.column_stack([one + other, one - other, coherence.real, coherence.imag])
            rows[:, :2] /= 2
            steps, last, is_first = _steps(section.grid, edges, spectrum.look[0]), first, True
            for share, row, step in zip(spectrum.share[0], rows, steps, strict=True):
                missing = _SHARE_STEPS - (max(round(share * _SHARE_STEPS), 1) if share else 0)
                out.unsigned(missing)
                if share:
                    changes = np.rint((row - last) / step) * (np.arange(4) < _column_count(section))
                    for change in changes[: _column_count(section)]:
                        out.signed(int(change), _LOW_BITS)
                    last = last + changes * step
                    first, is_first = last if is_first else first, False


def unpack(source: BitReader, sections: Sequence[Section]) -> list[CrossSpectrum]:
    spectra, edges, first = [], np.zeros(1, np.int64), np.zeros(4)
    for section in sections:
        count = sub_band_count(section.grid)
        if source.flag():
            edges = np.array([0, *(cut for cut in range(1, count) if source.flag()), count])
        if not count or edges[-1] != count:
            raise malformed("a cross-spectrum's bands do not fit its FFT")
        looks = []
        for _ in range(source.unsigned() + 1):
            spectrum, first = _unpack_look(source, section, edges, first)
            looks.append(spectrum)
        spectra.append(join(looks))
    return spectra


def _unpack_look(
    source: BitReader, section: Section, edges: Integers, first: Floats
) -> tuple[CrossSpectrum, Floats]:
    """One look, and its first band's values."""
    if (look := source.unsigned()) >= len(independent_values(section.grid)):
        raise malformed("a cross-spectrum lies beyond its acquisition")
    depth = 2 ** (-source.bits(_DEPTH_BITS) / _DEPTH_STEPS_AN_OCTAVE) if source.flag() else 0.0
    share, rows, last = np.zeros(len(edges) - 1), np.zeros((len(edges) - 1, 4)), first
    for band, step in enumerate(_steps(section.grid, edges, look)):
        if (missing := source.unsigned()) > _SHARE_STEPS:
            raise malformed("a cross-spectrum leaves out more than a whole band")
        if missing < _SHARE_STEPS:
            changes = np.zeros(4)
            for column in range(_column_count(section)):
                changes[column] = source.signed(_LOW_BITS)
            share[band], last = 1 - missing / _SHARE_STEPS, last + changes * step
            rows[band, : _column_count(section)] = last[: _column_count(section)]
            first = first if share[:band].any() else last
    coherence = rows[:, 2] + 1j * rows[:, 3]
    if np.abs(rows[:, :2]).max() > _MOST_LOG_POWER or np.abs(coherence).max() > _MOST_COHERENCE:
        raise malformed("a cross-spectrum holds an impossible value")
    log_power = rows[:, :1] + rows[:, 1:2] * [1, -1]
    columns = look, log_power, coherence, share, depth
    return CrossSpectrum(edges, *(np.array([each]) for each in columns)), first


def join(parts: Sequence[CrossSpectrum]) -> CrossSpectrum:
    if any(not np.array_equal(part.edges, parts[0].edges) for part in parts):
        raise malformed("two packets disagree on a cross-spectrum's bands")
    columns = zip(*((part.look, *part.columns) for part in parts), strict=True)
    whole = CrossSpectrum(parts[0].edges, *map(np.concatenate, columns))
    return whole.looks(np.unique(whole.look, return_index=True)[1])
