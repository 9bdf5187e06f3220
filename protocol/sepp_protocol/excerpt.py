"""Excerpts of raw I/Q, as IQ packets that each decode alone."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qdg.acquisition import Acquisition
from sepp_protocol.mission import TELEMETRY, Report
from sepp_protocol.pus import MAX_PACKET_BYTES, TM_OVERHEAD_BYTES, PacketError

_IQ = TELEMETRY["IQ"]
IQ_SUBTYPE = _IQ.subtype
MAX_EXCERPT_BYTES = 20_000_000
_OVERHEAD_BYTES = TM_OVERHEAD_BYTES + _IQ.fixed_bytes


def excerpt_size(acquisition: Acquisition, span: range) -> tuple[int, int]:
    """The count of packets for the instants in `span`, and their bytes with headers."""
    count = len(_starts(acquisition, span))
    return count, count * _OVERHEAD_BYTES + len(span) * acquisition.samples[0].nbytes


def excerpt_packets(acquisition: Acquisition, span: range, product: int) -> list[bytes]:
    """The source data of each packet."""
    starts, samples = _starts(acquisition, span), acquisition.samples[: span.stop]
    shared = {
        "product": product,
        "packets": len(starts),
        "start_us": int(acquisition.start_us),
        "sample_rate": acquisition.sample_rate_hz,
        "center_frequency": acquisition.center_hz,
        "channels": acquisition.channel_count,
        "sample_type": samples.dtype.name,
    }
    big_endian = samples.dtype.newbyteorder(">")
    pieces = (samples[first : first + starts.step].astype(big_endian).tobytes() for first in starts)
    return [
        _IQ.pack(shared | {"number": number, "first_sample": starts[number], "data": data})
        for number, data in enumerate(pieces)
    ]


def join_excerpts(reports: Iterable[Report]) -> list[Acquisition]:
    """Each gap-free stretch that the IQ packets among `reports` hold, in any order."""
    parts = {
        (r.values["product"], r.values["start_us"], r.values["number"]): r.values
        for r in reports
        if r.layout is _IQ
    }
    stretches: list[list[Mapping[str, Any]]] = []
    for product, start_us, number in sorted(parts):
        if (product, start_us, number - 1) not in parts:
            stretches.append([])
        stretches[-1].append(parts[product, start_us, number])
    return [_joined(stretch) for stretch in stretches]


def _starts(acquisition: Acquisition, span: range) -> range:
    return span[:: (MAX_PACKET_BYTES - _OVERHEAD_BYTES) // acquisition.samples[0].nbytes]


def _joined(stretch: list[Mapping[str, Any]]) -> Acquisition:
    first, data = stretch[0], b"".join(part["data"] for part in stretch)
    native = np.dtype(first["sample_type"])
    if len(data) % (2 * first["channels"] * native.itemsize) or first["sample_rate"] < 1:
        raise PacketError(f"the IQ packets of product {first['product']} are malformed")
    samples = np.frombuffer(data, native.newbyteorder(">")).astype(native)
    return Acquisition(
        first["start_us"] + round(first["first_sample"] / first["sample_rate"] * 1e6),
        first["sample_rate"],
        first["center_frequency"],
        samples.reshape(-1, first["channels"], 2),
    )
