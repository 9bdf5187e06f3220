"""The body of one science packet: its sections, then where their bins lie, then their values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes64
from qdg.bins import KeptBins, Kind
from qdg.errors import InputError
from sepp_protocol.product.bits import malformed
from sepp_protocol.product.indices import pack_indices, unpack_indices
from sepp_protocol.product.sections import Section, pack_sections, unpack_sections

ENTRY = np.dtype([("ordinal", "i4"), ("frame", "i4"), ("place", "i4"), ("codes", "u1", 4)])
"""One bin as it will be sent. Frame −1 holds the place of an acquisition that has no bins."""
Entries = NDArray[np.void]

_LEAST_POWER_DB, _POWER_STEP_DB = -10.0, 0.5
_PHASE_STEP_RAD = 2 * np.pi / 256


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


def pack_body(sections: Sequence[Section], entries: Entries) -> bytes:
    """Entries in order of ordinal, frame and place. `sections` holds the whole product's."""
    ordinals = np.unique(entries["ordinal"])
    touched = [sections[ordinal] for ordinal in ordinals]
    bins = entries[entries["frame"] >= 0]
    counts = np.bincount(np.searchsorted(ordinals, bins["ordinal"]), minlength=len(touched))
    widths = np.repeat([value_bytes(section.kind) for section in touched], counts)
    frame, place = bins["frame"].astype(np.int64), bins["place"].astype(np.int64)
    return (
        pack_sections(touched, counts.tolist())
        + pack_indices([section.grid for section in touched], counts.tolist(), frame, place)
        + bytes(bins["codes"][np.arange(4) < widths[:, None]])
    )


def unpack_body(body: bytes) -> dict[int, KeptBins]:
    """The bins of each acquisition that the packet touches, by ordinal."""
    sections, counts, rest = unpack_sections(body)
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
