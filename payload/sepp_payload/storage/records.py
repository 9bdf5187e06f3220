"""Kept bins and raw I/Q as storage holds them: msgpack maps, with little-endian arrays."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import msgpack
import numpy as np

from qdg.acquisition import Acquisition
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.errors import InputError
from qdg.receiver import NavigationFix
from sepp_protocol.product.sections import Section


class DamagedRecordError(InputError):
    """Fails the command that needed the record. Other products stay usable."""


def pack_bins(bins: KeptBins) -> bytes:
    return _packed(
        grid=asdict(bins.grid),
        kind=str(bins.kind),
        frame=bins.frame.astype("<i4").tobytes(),
        index=bins.index.astype("<i4").tobytes(),
        values=bins.values.astype("<c8").tobytes(),
        timing_sigma_s=bins.timing_sigma_s,
        navigation=asdict(bins.navigation) if bins.navigation else None,
        baseline_ecef=bins.baseline_ecef,
    )


def unpack_bins(record: bytes) -> KeptBins:
    """Raises `DamagedRecordError`."""
    with _checking("bins"):
        stored = msgpack.unpackb(record, use_list=False)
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
        return bins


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


@contextmanager
def _checking(content: str) -> Iterator[None]:
    """SQLite keeps no checksum of its rows, so a failing disk can hand back anything."""
    try:
        yield
    except (ValueError, TypeError, LookupError, OverflowError):
        raise DamagedRecordError(
            f"the stored record of the product's {content} is damaged: DELETE the product"
        ) from None


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError


def _packed(**content: object) -> bytes:
    return bytes(msgpack.packb(content, default=_plain))


def _plain(value: Any) -> object:
    return value.tolist()
