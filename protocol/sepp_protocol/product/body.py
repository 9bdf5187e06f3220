"""The body of one science packet: its sections, their parts, where their bins lie, their values."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes64
from qdg.bins import KeptBins, Kind
from qdg.errors import InputError
from sepp_protocol.product import clipping, code_lines, cross_spectrum, dme, narrow_bands, snippet
from sepp_protocol.product.bits import BitReader, BitWriter, malformed
from sepp_protocol.product.codec import Codec
from sepp_protocol.product.indices import pack_indices, unpack_indices
from sepp_protocol.product.sections import Section, pack_sections, unpack_sections

CODECS: dict[str, Codec] = {
    "dme": dme,
    "code_lines": code_lines,
    "cross_spectrum": cross_spectrum,
    "narrow_bands": narrow_bands,
    "snippet": snippet,
    "clipping": clipping,
}
"""By the field of `KeptBins` that each carries, in the order in which a packet holds them."""
_CODEC_COUNTS = {1: 0, 2: 5}
"""How many of them each earlier version of the format has."""

ENTRY = np.dtype([("ordinal", "i4"), ("frame", "i4"), ("place", "i4"), ("codes", "u1", 4)])
"""One bin as it will be sent. Frame −1 holds the place of an acquisition that has no bins.

Frame `FIRST_CODEC_FRAME` − n stands for a piece of codec n, whose content has the number `place`.
"""
FIRST_CODEC_FRAME = -2
Entries = NDArray[np.void]

_LEAST_POWER_DB, _POWER_STEP_DB = -10.0, 0.5
_PHASE_STEP_RAD = 2 * np.pi / 256


@dataclass(frozen=True, eq=False)
class Manifest:
    """What the entries of a whole product refer to."""

    sections: Sequence[Section]
    contents: Sequence[Any]
    simulated: bool


def value_bytes(kind: Kind) -> int:
    return 4 if kind is Kind.PAIR else 2


def entries_of(ordinal: int, bins: KeptBins) -> Entries:
    """The bins with their values quantised, or the one placeholder if there are none."""
    entries = np.zeros(max(1, len(bins)), ENTRY)
    entries["ordinal"], entries["frame"] = ordinal, -1
    if not len(bins):
        return entries
    size = bins.grid.fft_size
    frame, place = bins.frame.astype(np.int64), bins.index.astype(np.int64) + size // 2
    inside = (frame >= 0) & (frame < bins.grid.frame_count) & (place >= 0) & (place < size)
    ordered = np.all(np.diff(frame * size + place) > 0)
    if not (inside.all() and ordered and np.isfinite(bins.values).all()):
        raise InputError(
            f"acquisition {ordinal} cannot go into a product: its bins must be finite, "
            "within its grid, and in order of frame, then index, with no repeats"
        )
    entries["frame"], entries["place"] = frame, place
    power_db = _decibels_per_decade(bins.kind) * np.log10(np.maximum(np.abs(bins.values), 1e-9))
    codes = entries["codes"][:, : value_bytes(bins.kind)]
    codes[:, 0::2] = np.clip(np.rint((power_db - _LEAST_POWER_DB) / _POWER_STEP_DB), 0, 255)
    codes[:, 1::2] = np.rint(np.angle(bins.values) / _PHASE_STEP_RAD).astype(np.int16) & 255
    return entries


def pack_body(manifest: Manifest, entries: Entries) -> bytes:
    """The bins among the entries are in order of ordinal, frame and place."""
    ordinals = np.unique(entries["ordinal"])
    touched = [manifest.sections[ordinal] for ordinal in ordinals]
    # Records are many times faster to compress than to index by a mask.
    bins, others = entries.compress(entries["frame"] >= 0), entries.compress(entries["frame"] < 0)
    pieces = sorted(others[["ordinal", "place", "frame"]].tolist())
    counts = np.bincount(np.searchsorted(ordinals, bins["ordinal"]), minlength=len(touched))
    widths = np.repeat([value_bytes(section.kind) for section in touched], counts)
    frame, place = bins["frame"].astype(np.int64), bins["place"].astype(np.int64)
    out = BitWriter()
    out.flag(manifest.simulated)
    pack_sections(out, touched, counts.tolist())
    for number, codec in enumerate(CODECS.values()):
        contents: dict[int, list[Any]] = {}
        for ordinal, content, codec_frame in pieces:
            if codec_frame == FIRST_CODEC_FRAME - number:
                contents.setdefault(ordinal, []).append(manifest.contents[content])
        if out.flag(bool(contents)):
            holders = [section for section in touched if out.flag(section.ordinal in contents)]
            codec.pack(out, holders, list(contents.values()))
    return (
        out.padded()
        + pack_indices([section.grid for section in touched], counts.tolist(), frame, place)
        + bytes(bins["codes"][np.arange(4) < widths[:, None]])
    )


def unpack_body(body: bytes, version: int) -> dict[int, KeptBins]:
    """The bins of each acquisition that the packet touches, by ordinal."""
    source = BitReader(body)
    simulated = version > 1 and source.flag()
    sections, counts = unpack_sections(source, version)
    parts: dict[int, dict[str, Any]] = {section.ordinal: {} for section in sections}
    for name, codec in list(CODECS.items())[: _CODEC_COUNTS.get(version)]:
        if source.flag():
            holders = [section for section in sections if source.flag()]
            if not holders:
                raise malformed("a part belongs to no section")
            for section, part in zip(holders, codec.unpack(source, holders), strict=True):
                parts[section.ordinal][name] = part
    rest = body[len(body) - source.whole_bytes_left :]
    sizes = [count * value_bytes(s.kind) for s, count in zip(sections, counts, strict=True)]
    if (at := len(rest) - sum(sizes)) < 0:
        raise malformed("it is too short for the bins that it counts")
    frame, place = unpack_indices([section.grid for section in sections], counts, rest[:at])
    acquisitions, first = {}, 0
    for section, count, size in zip(sections, counts, sizes, strict=True):
        acquisitions[section.ordinal] = KeptBins(
            section.grid,
            section.kind,
            frame[first : first + count].astype(np.int32),
            (place[first : first + count] - section.grid.fft_size // 2).astype(np.int32),
            _values(rest[at : at + size], section.kind),
            section.timing_sigma_s,
            section.navigation,
            section.baseline_ecef,
            simulated,
            **parts[section.ordinal],
        )
        first, at = first + count, at + size
    return acquisitions


def _decibels_per_decade(kind: Kind) -> float:
    """A product of two antennas is a power already."""
    return 10.0 if kind is Kind.CROSS else 20.0


def _values(data: bytes, kind: Kind) -> Complexes64:
    codes = np.frombuffer(data, np.uint8).reshape(-1, value_bytes(kind))
    power_db = _LEAST_POWER_DB + _POWER_STEP_DB * codes[:, 0::2]
    magnitude = 10 ** (power_db / _decibels_per_decade(kind))
    return np.asarray(magnitude * np.exp(1j * _PHASE_STEP_RAD * codes[:, 1::2]), np.complex64)
