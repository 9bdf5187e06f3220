"""Puts science products back together, from packets in any order and with any of them lost."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from qdg.bins import KeptBins
from qdg.errors import InputError, warn
from sepp_protocol.product.envelope import science_data
from sepp_protocol.product.packets import SciencePart, decode_science, merge_parts
from sepp_protocol.pus import TM_OVERHEAD_BYTES


@dataclass(frozen=True, eq=False)
class Product:
    product_id: int
    acquisitions: Sequence[KeptBins]
    byte_count: int
    """Of the packets that arrived, headers included, and each counted once."""
    missing: Sequence[int]
    """Numbers of the packets that did not arrive, from 0."""
    packet_count: int
    """Of the whole product, as it was sent."""


def assemble(packets: Iterable[bytes]) -> list[Product]:
    """The products among any packets, in the order in which each first appears."""
    received: dict[tuple[int, int, int], dict[int, tuple[SciencePart, int]]] = {}
    refusals: list[InputError] = []
    for data in dict.fromkeys(map(science_data, packets)):
        if data is None:
            continue
        try:
            part = decode_science(data)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        by_number = received.setdefault((part.product_id, part.digest, part.count), {})
        by_number.setdefault(part.number, (part, len(data) + TM_OVERHEAD_BYTES))
    if refusals and not received:
        raise refusals[0]
    if refusals:
        warn(f"{len(refusals)} of the science packets are left out: {refusals[0]}")
    return [
        Product(
            product_id,
            merge_parts(by_number[number][0] for number in sorted(by_number)),
            sum(size for _, size in by_number.values()),
            [number for number in range(count) if number not in by_number],
            count,
        )
        for (product_id, _, count), by_number in received.items()
    ]
