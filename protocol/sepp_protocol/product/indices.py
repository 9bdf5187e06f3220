"""Where a packet's bins lie, in few bits: runs of neighbours, placed by the trend of their track.

Both ends keep the same table of recent tracks, in whole numbers, so they agree on any machine.
A run starts either at a difference from a track's trend, or at a gap from the run before it.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qdg.bins import StftGrid
from qdg.jit import ZERO, kernel
from sepp_protocol.product.bits import malformed

_Wholes = NDArray[np.int64]
_Bits = NDArray[np.uint8]

_ONE, _TWO = ZERO + 1, ZERO + 2
_SLOTS = 128
_PLACE, _TICK, _SLOPE, _USED, _NEXT = range(5)
"""A track's last place and time, its slope, when it last served, and the slot that followed it."""
_SLOPE_SHIFT = 8
_SLOPE_DAMPING = 16
_LIMIT = 1 << 20
"""Of slopes and elapsed ticks, so that their products cannot overflow."""
_COUNT, _FRAMES, _SIZE, _ORIGIN = range(4)
_MAX_BITS_PER_BIN = 160


def pack_indices(
    grids: Sequence[StftGrid], counts: Sequence[int], frame: _Wholes, place: _Wholes
) -> bytes:
    """`place` is the index plus N/2. Each section's bins come in order of frame, then place."""
    bits = np.empty(_MAX_BITS_PER_BIN * len(frame), np.uint8)
    return np.packbits(bits[: _pack(_layout(grids, counts), frame, place, bits)]).tobytes()


def unpack_indices(
    grids: Sequence[StftGrid], counts: Sequence[int], data: bytes
) -> tuple[_Wholes, _Wholes]:
    frame, place = np.empty((2, sum(counts)), np.int64)
    used = _unpack(
        _layout(grids, counts), np.unpackbits(np.frombuffer(data, np.uint8)), frame, place
    )
    if used < 0 or (used + 7) // 8 != len(data):
        raise malformed("its bins do not fit its sections")
    return frame, place


def _layout(grids: Sequence[StftGrid], counts: Sequence[int]) -> _Wholes:
    """A row for each section. Its origin is in ticks, which are hops since the first section."""
    rows = []
    for grid, count in zip(grids, counts, strict=True):
        samples = (grid.start_us - grids[0].start_us) * int(grid.sample_rate_hz) // 1_000_000
        rows.append((count, grid.frame_count, grid.fft_size, samples // grid.hop))
    return np.array(rows, np.int64).reshape(-1, 4)


@kernel
def _bit_length(value: int) -> int:
    length = 0
    while value >> length:
        length += 1
    return length


@kernel
def _put(bits: _Bits, at: int, value: int, width: int) -> int:
    for bit in range(width):
        bits[at + bit] = value >> (width - 1 - bit) & 1
    return at + width


@kernel
def _get(bits: _Bits, at: int, width: int) -> tuple[int, int]:
    """Zeros follow the end; the caller sees that the position has passed it."""
    value = 0
    for bit in range(at, at + width):
        value = value << 1 | (bits[bit] if bit < len(bits) else 0)
    return value, at + width


@kernel
def _golomb_width(value: int, order: int) -> int:
    return 2 * _bit_length(value + (1 << order)) - 1 - order


@kernel
def _put_golomb(bits: _Bits, at: int, value: int, order: int) -> int:
    return _put(bits, at, value + (1 << order), _golomb_width(value, order))


@kernel
def _get_golomb(bits: _Bits, at: int, order: int) -> tuple[int, int]:
    zeros = 0
    while zeros < 30 and at + zeros < len(bits) and not bits[at + zeros]:
        zeros += 1
    value, at = _get(bits, at + zeros, zeros + 1 + order)
    if value >> (zeros + order) == 0:
        return 0, len(bits) + 1
    return value - (1 << order), at


@kernel
def _elapsed(tracks: _Wholes, slot: int, tick: int) -> int:
    return int(min(max(tick - tracks[_TICK, slot], 0), _LIMIT))


@kernel
def _trend(tracks: _Wholes, slot: int, tick: int) -> int:
    moved = tracks[_SLOPE, slot] * _elapsed(tracks, slot, tick) + (1 << (_SLOPE_SHIFT - 1))
    return int(tracks[_PLACE, slot] + (moved >> _SLOPE_SHIFT))


@kernel
def _trend_order(tracks: _Wholes, slot: int, tick: int) -> int:
    """An older trend is expected to miss by more."""
    return _bit_length(_elapsed(tracks, slot, tick)) // 2


@kernel
def _follow(tracks: _Wholes, slot: int, last_slot: int, tick: int, place: int, run: int) -> int:
    """Extend the track in a slot, or for slot −1 start one in the stalest slot. Gives the slot."""
    if slot < 0:
        slot = 0
        for other in range(_SLOTS):
            slot = other if tracks[_USED, other] < tracks[_USED, slot] else slot
        tracks[_SLOPE, slot], tracks[_NEXT, slot] = 0, 0
    else:
        miss = (place - _trend(tracks, slot, tick)) << _SLOPE_SHIFT
        slope = tracks[_SLOPE, slot] + miss // (_elapsed(tracks, slot, tick) + _SLOPE_DAMPING)
        tracks[_SLOPE, slot] = min(max(slope, -_LIMIT), _LIMIT)
    tracks[_PLACE, slot], tracks[_TICK, slot], tracks[_USED, slot] = place, tick, run + 1
    tracks[_NEXT, last_slot] = slot
    return slot


@kernel
def _cheapest_track(
    tracks: _Wholes, known: int, expected: int, tick: int, place: int, width_to_beat: int
) -> tuple[int, int]:
    """The slot, or −1, and the difference from its trend with the sign folded in."""
    best_slot, best_miss = -1, 0
    slot_width = _bit_length(known - 1) if known else 0
    for slot in range(known):
        miss = place - _trend(tracks, slot, tick)
        if abs(miss) < 4096:
            miss = 2 * miss if miss >= 0 else -2 * miss - 1
            width = _golomb_width(miss, _trend_order(tracks, slot, tick))
            width += 1 if slot == expected else 2 + slot_width
            if width < width_to_beat:
                best_slot, best_miss, width_to_beat = slot, miss, width
    return best_slot, best_miss


@kernel
def _fresh_state(layout: _Wholes) -> tuple[_Wholes, int]:
    """No tracks, and four times the order of the gaps' code, which then follows their size."""
    gap_quarters = 4 * (_bit_length(layout[0, _SIZE]) - 2) if len(layout) else 0
    return np.zeros((5, _SLOTS), np.int64), gap_quarters


@kernel
def _pack(layout: _Wholes, frame: _Wholes, place: _Wholes, bits: _Bits) -> int:
    tracks, gap_quarters = _fresh_state(layout)
    at = first = known = last_slot = ZERO
    for section in layout:
        stop = first + section[_COUNT]
        last_frame = free = ZERO
        while first < stop:
            length = 1
            while (
                first + length < stop
                and frame[first + length] == frame[first]
                and place[first + length] == place[first] + length
            ):
                length += 1
            at = _put(bits, at, int(frame[first] > last_frame), _ONE)
            if frame[first] > last_frame:
                at = _put_golomb(bits, at, frame[first] - last_frame - 1, ZERO)
                last_frame, free = frame[first], 0
            tick, gap, order = section[_ORIGIN] + last_frame, place[first] - free, gap_quarters // 4
            expected = tracks[_NEXT, last_slot]
            slot, miss = _cheapest_track(
                tracks, known, expected, tick, place[first], 2 + _golomb_width(gap, order)
            )
            if slot < 0:
                at = _put_golomb(bits, _put(bits, at, ZERO, _TWO), gap, order)
                gap_quarters += _bit_length(gap >> 1) - order
                known = min(known + 1, _SLOTS)
            else:
                at = _put(bits, at, _ONE, _ONE if slot == expected else _TWO)
                if slot != expected:
                    at = _put(bits, at, slot, _bit_length(known - 1))
                at = _put_golomb(bits, at, miss, _trend_order(tracks, slot, tick))
            at = _put_golomb(bits, at, length - 1, ZERO)
            last_slot = _follow(tracks, slot, last_slot, tick, place[first], first)
            free = place[first] + length + 1
            first += length
    return at


@kernel
def _unpack(layout: _Wholes, bits: _Bits, frame: _Wholes, place: _Wholes) -> int:
    """The bits used, or −1 if a bin falls out of order or out of its grid."""
    tracks, gap_quarters = _fresh_state(layout)
    at = first = known = last_slot = ZERO
    for section in layout:
        stop = first + section[_COUNT]
        last_frame = free = ZERO
        while first < stop:
            later, at = _get(bits, at, _ONE)
            if later:
                skipped, at = _get_golomb(bits, at, ZERO)
                last_frame, free = last_frame + skipped + 1, 0
            tick, order, slot = section[_ORIGIN] + last_frame, gap_quarters // 4, -1
            chosen, at = _get(bits, at, _ONE)
            if chosen:
                slot = tracks[_NEXT, last_slot]
            else:
                chosen, at = _get(bits, at, _ONE)
                if chosen and known:
                    slot, at = _get(bits, at, _bit_length(known - 1))
            if chosen:
                if not 0 <= slot < known:
                    return -1
                miss, at = _get_golomb(bits, at, _trend_order(tracks, slot, tick))
                start = _trend(tracks, slot, tick) + (-(miss + 1) // 2 if miss & 1 else miss // 2)
            else:
                gap, at = _get_golomb(bits, at, order)
                start = free + gap
                gap_quarters += _bit_length(gap >> 1) - order
                known = min(known + 1, _SLOTS)
            more, at = _get_golomb(bits, at, ZERO)
            if at > len(bits) or last_frame >= section[_FRAMES] or first + more >= stop:
                return -1
            if start < free or start + more >= section[_SIZE]:
                return -1
            for step in range(more + 1):
                frame[first + step], place[first + step] = last_frame, start + step
            last_slot = _follow(tracks, slot, last_slot, tick, start, first)
            free = start + more + 2
            first += more + 1
    return at
