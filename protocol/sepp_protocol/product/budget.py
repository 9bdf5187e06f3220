"""What goes into which packet: the most useful first, until the budget is spent."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from qdg.arrays import Floats, Floats32, Integers
from qdg.bins import KeptBins
from qdg.compression.ranking import priorities
from sepp_protocol.product.body import (
    CODECS,
    ENTRY,
    FIRST_CODEC_FRAME,
    Entries,
    Manifest,
    entries_of,
    pack_body,
    value_bytes,
)
from sepp_protocol.product.sections import Section

_LEAST_BIN_BYTES = 2
_COSTLY_INDEX_BYTES = 3
# Filling a packet to the byte takes several tries, which pays only near the end of a budget.
_LAST_PACKETS, _LAST_FULL_WITHIN_BYTES, _FULL_WITHIN_BYTES = 16, 4, 64
_STRICT_PACKETS = 4
"""So many packets follow the order of use entry by entry."""
_LAST_OF_ALL = np.finfo(np.float32).max


def fill_bodies(
    acquisitions: Sequence[KeptBins], budget_bytes: int, room_bytes: int, overhead_bytes: int
) -> Iterator[bytes]:
    """Packet bodies of at most `room_bytes`, each of which costs the budget the overhead too."""
    manifest, entries, sizes, order = _shortlist(acquisitions, budget_bytes // _LEAST_BIN_BYTES)
    if not manifest.sections:
        yield pack_body(manifest, entries)
        return
    empty_sky = np.all(entries["frame"] == -1)
    most = room_bytes // _LEAST_BIN_BYTES
    sent = arranged = packet_count = 0
    # True sizes over rough ones, in the last packet. A good first guess saves packing again.
    scale = 1.0
    while sent < len(order):
        # Later packets share out a tier of like use by time and frequency, which spares sections
        # and shortens indices. A tier is small enough to be sent whole.
        if packet_count >= _STRICT_PACKETS and arranged < sent + most:
            first = max(arranged, sent)
            affordable = np.searchsorted(
                np.cumsum(sizes[order[sent : first * 3 // 2]]), budget_bytes
            )
            arranged = max(first, sent + int(affordable))
            tier = np.sort(order[first:arranged])
            order[first:arranged] = tier[np.argsort(entries["ordinal"][tier], kind="stable")]
        room = min(room_bytes, budget_bytes - overhead_bytes)
        head = order[sent : sent + most]
        is_late = budget_bytes < _LAST_PACKETS * room_bytes
        slack = _LAST_FULL_WITHIN_BYTES if is_late else _FULL_WITHIN_BYTES
        count, body = _fit(manifest, entries, head, scale * np.cumsum(sizes[head]), room, slack)
        if not count:
            # A large piece that does not fit must not hold back the smaller ones behind it.
            order = order[sent:][sizes[order[sent:]] < sizes[head[0]] / 2]
            sent = arranged = 0
            continue
        yield body
        if empty_sky:
            return
        scale = len(body) / float(sizes[head[:count]].sum())
        sent, packet_count = sent + count, packet_count + 1
        budget_bytes -= len(body) + overhead_bytes


def _shortlist(
    acquisitions: Sequence[KeptBins], most: int
) -> tuple[Manifest, Entries, Floats, Integers]:
    """The `most` best bins in their own order, then the pieces; rough sizes; the order of use.

    One acquisition is held at a time, so memory follows the budget and not the length of the pass.
    """
    sections: list[Section] = []
    entries, ranks = [np.zeros(0, ENTRY)], [np.zeros(0, np.float32)]
    simulated, fields = False, set[str]()
    for ordinal, (bins, rank) in enumerate(
        zip(acquisitions, priorities(acquisitions), strict=True)
    ):
        sections.append(Section.of(ordinal, bins))
        simulated |= bins.simulated
        fields.update(bins.parts)
        wanted = rank < np.inf
        entries.append(entries_of(ordinal, bins.subset(wanted)))
        ranks.append(rank[wanted] if wanted.any() else np.array([_LAST_OF_ALL]))
        if sum(map(len, ranks)) > 2 * most:
            best, best_ranks = _best(entries, ranks, most)
            entries, ranks = [best], [best_ranks]
    best, best_ranks = _best(entries, ranks, most)
    bin_bytes = _COSTLY_INDEX_BYTES + max((value_bytes(s.kind) for s in sections), default=0)
    contents, pieces, piece_ranks, piece_sizes = _pieces(acquisitions, fields)
    return (
        Manifest(sections, contents, simulated),
        np.concatenate([best, pieces]),
        np.concatenate([np.full(len(best), float(bin_bytes)), piece_sizes]),
        np.argsort(np.concatenate([best_ranks, piece_ranks]), kind="stable"),
    )


def _pieces(
    acquisitions: Sequence[KeptBins], fields: set[str]
) -> tuple[list[Any], Entries, Floats, Floats]:
    """Contents, entries, ranks and sizes of what the codecs of some fields offer."""
    offered = [
        (FIRST_CODEC_FRAME - number, piece)
        for number, (name, codec) in enumerate(CODECS.items())
        if name in fields
        for piece in codec.pieces(acquisitions)
        if piece.turn < np.inf
    ]
    entries = np.zeros(len(offered), ENTRY)
    entries["ordinal"] = [piece.ordinal for _, piece in offered]
    entries["frame"] = [frame for frame, _ in offered]
    entries["place"] = np.arange(len(offered))
    ranks = np.array([piece.turn for _, piece in offered], np.float64)
    sizes = np.array([max(piece.size_bytes, 1) for _, piece in offered], np.float64)
    return [piece.content for _, piece in offered], entries, ranks, sizes


def _best(entries: list[Entries], ranks: list[Floats32], most: int) -> tuple[Entries, Floats32]:
    rank = np.concatenate(ranks)
    kept = np.sort(np.argsort(rank, kind="stable")[:most]) if len(rank) > most else slice(None)
    return np.concatenate(entries)[kept], rank[kept]


def _fit(
    manifest: Manifest,
    entries: Entries,
    order: Integers,
    rough_bytes: Floats,
    room_bytes: int,
    slack_bytes: int,
) -> tuple[int, bytes]:
    """How many entries from the head of `order` fill the room but for its slack, and their body.

    `rough_bytes` is the running total of their rough sizes.
    """
    fits, too_many, best = 0, len(order) + 1, b""
    rough_room = aim_bytes = room_bytes - slack_bytes / 2
    while too_many - fits > 1 and (not best or room_bytes - len(best) >= slack_bytes):
        guess = int(
            np.clip(np.searchsorted(rough_bytes, rough_room, "right"), fits + 1, too_many - 1)
        )
        body = pack_body(manifest, entries.take(np.sort(order[:guess])))
        if len(body) <= room_bytes:
            fits, best = guess, body
        else:
            too_many = guess
        rough_room = rough_bytes[guess - 1] * aim_bytes / len(body)
    return fits, best
