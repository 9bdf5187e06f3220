"""The science product: kept bins as packets that each decode alone, most useful first."""

import hashlib
import struct
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.bins import KeptBins
from qdg.errors import InputError, warn
from sepp_protocol.product.bits import malformed
from sepp_protocol.product.body import CODECS, unpack_body
from sepp_protocol.product.budget import fill_bodies
from sepp_protocol.product.sections import VERSION
from sepp_protocol.pus import MAX_PACKET_BYTES, TM_OVERHEAD_BYTES

MIN_BUDGET_BYTES = 200
"""One packet with a state vector and the peaks of a few acquisitions."""
MAX_PRODUCT_ID = 0xFFFF
MAX_PACKET_COUNT = 0xFFFF

_HEADER = struct.Struct(">BHIHH")
"""Version, product id, digest, packet number and packet count."""
_OVERHEAD_BYTES = TM_OVERHEAD_BYTES + _HEADER.size
_BODY_BYTES = MAX_PACKET_BYTES - _OVERHEAD_BYTES


@dataclass(frozen=True, eq=False)
class SciencePart:
    """What one packet holds."""

    product_id: int
    digest: int
    """Tells apart products that share an id, such as those of two runs."""
    number: int
    """From 0, in order of use."""
    count: int
    acquisitions: Sequence[KeptBins]
    ordinals: Sequence[int]
    """The place of each of those acquisitions in the product."""


def encode_product(
    acquisitions: Sequence[KeptBins], *, product_id: int, budget_bytes: int | None
) -> list[bytes]:
    """The source data of each science packet. The budget counts the packets' headers and CRCs."""
    if not 0 <= product_id <= MAX_PRODUCT_ID:
        raise InputError(f"the product id is {product_id}: give one from 0 to {MAX_PRODUCT_ID}")
    if budget_bytes is not None and budget_bytes < MIN_BUDGET_BYTES:
        raise InputError(
            f"a budget of {budget_bytes:,} bytes holds no useful packet: "
            f"give at least {MIN_BUDGET_BYTES} bytes"
        )
    largest_bytes = (MAX_PACKET_COUNT + 1) * MAX_PACKET_BYTES
    budget = min(budget_bytes or largest_bytes, largest_bytes)
    bodies = list(fill_bodies(acquisitions, budget, _BODY_BYTES, _OVERHEAD_BYTES))
    if len(bodies) > MAX_PACKET_COUNT:
        warn(f"a product ends at {MAX_PACKET_COUNT:,} packets: the least useful bins are left out")
        del bodies[MAX_PACKET_COUNT:]
    digest = int.from_bytes(hashlib.blake2s(b"".join(bodies), digest_size=4).digest())
    return [
        _HEADER.pack(VERSION, product_id, digest, number, len(bodies)) + body
        for number, body in enumerate(bodies)
    ]


def decode_science(source_data: bytes) -> SciencePart:
    """Decode one packet's source data. Anything malformed raises InputError."""
    if source_data and source_data[0] > VERSION:
        raise InputError(
            f"the science data has format version {source_data[0]}, and this release reads up to "
            f"version {VERSION}: upgrade sepp-qdg"
        )
    if not _HEADER.size < len(source_data) <= _HEADER.size + _BODY_BYTES:
        raise malformed(f"no packet holds {len(source_data):,} bytes of it")
    version, product_id, digest, number, count = _HEADER.unpack_from(source_data)
    if version < 1 or number >= count:
        raise malformed(f"it is packet {number} of {count} in version {version}")
    by_ordinal = unpack_body(bytes(source_data[_HEADER.size :]), version)
    return SciencePart(product_id, digest, number, count, [*by_ordinal.values()], [*by_ordinal])


def merge_parts(parts: Iterable[SciencePart]) -> list[KeptBins]:
    """The acquisitions of one product in time order, from any of its packets in any order."""
    pieces: defaultdict[int, list[KeptBins]] = defaultdict(list)
    products = set()
    for part in parts:
        products.add((part.product_id, part.digest, part.count))
        for ordinal, bins in zip(part.ordinals, part.acquisitions, strict=True):
            pieces[ordinal].append(bins)
    if len(products) > 1:
        raise InputError("the packets belong to different products: merge each product's alone")
    merged = [_join(pieces[ordinal]) for ordinal in sorted(pieces)]
    return sorted(merged, key=lambda bins: bins.grid.start_us)


def _join(pieces: list[KeptBins]) -> KeptBins:
    first = pieces[0]
    if any((piece.grid, piece.kind) != (first.grid, first.kind) for piece in pieces):
        raise malformed("two packets disagree on an acquisition's time or tuning")
    parts = {
        name: codec.join(own)
        for name, codec in CODECS.items()
        if (own := [piece.parts[name] for piece in pieces if name in piece.parts])
    }
    joined = replace(
        first,
        frame=np.concatenate([piece.frame for piece in pieces]),
        index=np.concatenate([piece.index for piece in pieces]),
        values=np.concatenate([piece.values for piece in pieces]),
        navigation=next((piece.navigation for piece in pieces if piece.navigation), None),
        **parts,
    )
    keys = joined.frame.astype(np.int64) * first.grid.fft_size + joined.index
    return joined.subset(np.unique(keys, return_index=True)[1])
