"""Kept bins and raw I/Q as storage holds them: msgpack maps, with little-endian arrays.

Every field of `KeptBins` beyond the required ones is stored under its name in the record's
`parts`, unless it is None. A part may be a plain value, an array, or a dataclass or tuple of
those. A reader gives a missing part its default and passes over a part that it does not know, so
a new field needs no change here and no migration.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, fields, is_dataclass, replace
from enum import Enum
from functools import cache
from typing import Any, get_args, get_type_hints

import msgpack
import numpy as np

from qdg.acquisition import Acquisition
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.errors import InputError
from qdg.receiver import NavigationFix
from sepp_protocol.product.sections import Section

_REQUIRED = {
    *("grid", "kind", "frame", "index", "values"),
    *("timing_sigma_s", "navigation", "baseline_ecef"),
}
_ARRAY_EXTENSION = 1


class DamagedRecordError(InputError):
    """Fails the command that needed the record. Other products stay usable."""

    def __init__(self, content: str) -> None:
        super().__init__(
            f"the stored record of the product's {content} is damaged: DELETE the product"
        )


def pack_bins(bins: KeptBins) -> bytes:
    optional = {f.name: getattr(bins, f.name) for f in fields(bins) if f.name not in _REQUIRED}
    return _packed(
        grid=asdict(bins.grid),
        kind=str(bins.kind),
        frame=bins.frame.astype("<i4").tobytes(),
        index=bins.index.astype("<i4").tobytes(),
        values=bins.values.astype("<c8").tobytes(),
        timing_sigma_s=bins.timing_sigma_s,
        navigation=asdict(bins.navigation) if bins.navigation else None,
        baseline_ecef=bins.baseline_ecef,
        parts={name: _storable(part) for name, part in optional.items() if part is not None},
    )


def unpack_bins(record: bytes) -> KeptBins:
    """Raises `DamagedRecordError`."""
    with _checking("bins"):
        stored = msgpack.unpackb(record, use_list=False, ext_hook=_array)
        grid, kind = StftGrid(**stored["grid"]), Kind(stored["kind"])
        frame, index = (np.frombuffer(stored[name], "<i4").copy() for name in ("frame", "index"))
        values = np.frombuffer(stored["values"], "<c8").reshape(-1, 2 if kind is Kind.PAIR else 1)
        fix = NavigationFix(**stored["navigation"]) if stored["navigation"] else None
        timing_sigma_s, baseline = stored["timing_sigma_s"], stored["baseline_ecef"]
        bins = KeptBins(grid, kind, frame, index, values.copy(), timing_sigma_s, fix, baseline)
        _require(all(type(n) is int for n in (grid.start_us, grid.fft_size, grid.frame_count)))
        Section.of(0, bins)
        vectors = [baseline, *((fix.position_ecef_m, fix.velocity_ecef_m_s) if fix else ())]
        _require(all(len(vector) == 3 for vector in vectors if vector is not None))
        _require(fix is None or type(fix.time_us) is int)
        _require(len(frame) == len(index) == len(values) and bool(np.isfinite(values).all()))
        _require(bool(np.all((frame >= 0) & (frame < grid.frame_count))))
        _require(bool(np.all((index >= -grid.hop) & (index < grid.hop))))
        _require(bool(np.all(np.diff(frame.astype(np.int64) * grid.fft_size + index) > 0)))
        return replace(bins, **_restored_fields(KeptBins, stored.get("parts", {})))


def pack_raw_header(acquisition: Acquisition) -> bytes:
    described = {name: value for name, value in vars(acquisition).items() if name != "samples"}
    return _packed(
        acquisition=described, dtype=acquisition.samples.dtype.str, shape=acquisition.samples.shape
    )


def blank_acquisition(header: bytes, sample_bytes: int) -> Acquisition:
    """The acquisition of a header, with room for its samples. Raises `DamagedRecordError`."""
    with _checking("raw I/Q"):
        stored = msgpack.unpackb(header)
        _require(stored["dtype"] in ("<i2", "<f4"))
        samples = np.empty(sample_bytes, np.uint8).view(stored["dtype"]).reshape(stored["shape"])
        raw = Acquisition(samples=samples, **stored["acquisition"])
        _require(samples.shape[1:] in ((1, 2), (2, 2)) and type(raw.start_us) is int)
        _require(0 < raw.sample_rate_hz < math.inf and math.isfinite(raw.center_hz))
        return raw


def _storable(part: Any) -> object:
    if isinstance(part, np.ndarray):
        little = part.astype(part.dtype.newbyteorder("<"))
        described = little.dtype.str, little.shape, little.tobytes()
        return msgpack.ExtType(_ARRAY_EXTENSION, msgpack.packb(described))
    if is_dataclass(part):
        return {field.name: _storable(getattr(part, field.name)) for field in fields(part)}
    return [_storable(each) for each in part] if isinstance(part, tuple | list) else part


def _array(extension: int, data: bytes) -> object:
    _require(extension == _ARRAY_EXTENSION)
    dtype, shape, content = msgpack.unpackb(data)
    return np.frombuffer(content, dtype).reshape(shape).copy()


_field_types = cache(get_type_hints)


def _restored_fields(kind: type, stored: Any) -> dict[str, Any]:
    types = _field_types(kind)
    return {name: _restored(types[name], stored[name]) for name in types if name in stored}


def _restored(annotation: Any, stored: Any) -> Any:
    """A stored value as the type that its field is annotated with."""
    if isinstance(stored, tuple):
        return tuple(_restored(annotation, each) for each in stored)
    for kind in _classes_in(annotation):
        if isinstance(stored, dict) and is_dataclass(kind):
            return kind(**_restored_fields(kind, stored))
        if isinstance(stored, str) and issubclass(kind, Enum):
            return kind(stored)
    return stored


def _classes_in(annotation: Any) -> Iterator[type]:
    if isinstance(annotation, type):
        yield annotation
    for argument in get_args(annotation):
        yield from _classes_in(argument)


@contextmanager
def _checking(content: str) -> Iterator[None]:
    """A record of version 1 may have been damaged before it got its checksum."""
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError):
        raise DamagedRecordError(content) from None


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _packed(**content: object) -> bytes:
    return bytes(msgpack.packb(content, default=_plain))


def _plain(value: Any) -> object:
    return value.tolist()
