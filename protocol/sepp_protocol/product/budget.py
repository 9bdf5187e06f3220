"""Which bins go into which packet: the most useful first, until the budget is spent."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import Floats32, Integers
from qdg.bins import KeptBins
from qdg.compression.ranking import priorities
from sepp_protocol.product.body import ENTRY, Entries, entries_of, pack_body, value_bytes
from sepp_protocol.product.sections import Section

_LEAST_BIN_BYTES = 2
_COSTLY_INDEX_BYTES = 3
_STRICT_PACKETS = 4
"""So many packets follow the order of use bin by bin."""
_LAST_OF_ALL = np.finfo(np.float32).max


def fill_bodies(
    acquisitions: Sequence[KeptBins], budget_bytes: int, room_bytes: int, overhead_bytes: int
) -> Iterator[bytes]:
    """Packet bodies of at most `room_bytes`, each of which costs the budget the overhead too."""
    sections, entries, order = _shortlist(acquisitions, budget_bytes // _LEAST_BIN_BYTES)
    if not sections:
        yield pack_body(sections, entries)
        return
    empty_sky = np.all(entries["frame"] < 0)
    costly_bin_bytes = _COSTLY_INDEX_BYTES + max(value_bytes(section.kind) for section in sections)
    most = room_bytes // _LEAST_BIN_BYTES
    sent = arranged = packet_count = 0
    count = room_bytes // costly_bin_bytes
    while sent < len(order):
        # Later packets share out a tier of like use by time and frequency, which spares sections
        # and shortens indices. A tier is small enough to be sent whole.
        if packet_count >= _STRICT_PACKETS and arranged < sent + most:
            first = max(arranged, sent)
            arranged = max(first, min(first * 3 // 2, sent + budget_bytes // costly_bin_bytes))
            order[first:arranged].sort()
        room = min(room_bytes, budget_bytes - overhead_bytes)
        count, body = _fit(sections, entries, order[sent : sent + most], room, count)
        if count:
            yield body
        if not count or empty_sky:
            return
        sent, packet_count = sent + count, packet_count + 1
        budget_bytes -= len(body) + overhead_bytes


def _shortlist(
    acquisitions: Sequence[KeptBins], most: int
) -> tuple[list[Section], Entries, Integers]:
    """Every section, the `most` best entries in their own order, and their order of use.

    One acquisition is held at a time, so memory follows the budget and not the length of the pass.
    """
    sections: list[Section] = []
    entries, ranks = [np.zeros(0, ENTRY)], [np.zeros(0, np.float32)]
    for ordinal, (bins, rank) in enumerate(
        zip(acquisitions, priorities(acquisitions), strict=True)
    ):
        sections.append(Section.of(ordinal, bins))
        wanted = rank < np.inf
        entries.append(entries_of(ordinal, bins.subset(wanted)))
        ranks.append(rank[wanted] if wanted.any() else np.array([_LAST_OF_ALL]))
        if sum(map(len, ranks)) > 2 * most:
            best, best_ranks = _best(entries, ranks, most)
            entries, ranks = [best], [best_ranks]
    best, best_ranks = _best(entries, ranks, most)
    return sections, best, np.argsort(best_ranks, kind="stable")


def _best(entries: list[Entries], ranks: list[Floats32], most: int) -> tuple[Entries, Floats32]:
    rank = np.concatenate(ranks)
    kept = np.sort(np.argsort(rank, kind="stable")[:most]) if len(rank) > most else slice(None)
    return np.concatenate(entries)[kept], rank[kept]


def _fit(
    sections: Sequence[Section], entries: Entries, order: Integers, room_bytes: int, guess: int
) -> tuple[int, bytes]:
    """How many entries from the head of `order` fill the room, and the body that holds them."""
    fits, too_many, best = 0, len(order) + 1, b""
    while too_many - fits > 1 and room_bytes - len(best) >= _LEAST_BIN_BYTES:
        guess = min(max(guess, fits + 1), too_many - 1)
        body = pack_body(sections, entries[np.sort(order[:guess])])
        if len(body) <= room_bytes:
            fits, best = guess, body
        else:
            too_many = guess
        guess = guess * room_bytes // len(body)
    return fits, best
