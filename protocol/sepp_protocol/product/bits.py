"""Whole numbers of any size in a stream of bits, for the sections and parts of a science packet."""

import struct

from qdg.errors import InputError

_MAX_NUMBER_BITS = 64


def malformed(cause: str) -> InputError:
    return InputError(f"the science data is malformed ({cause}): downlink that packet again")


class BitWriter:
    """Most significant bit first."""

    def __init__(self) -> None:
        self._bits = 0
        self._length = 0

    def bits(self, value: int, width: int) -> None:
        self._bits = self._bits << width | value
        self._length += width

    def flag(self, value: bool) -> bool:
        self.bits(value, 1)
        return value

    def unsigned(self, value: int, low_bits: int = 0) -> None:
        """The bit length of `value >> low_bits` in Exp-Golomb code, then its other bits."""
        length = (value >> low_bits).bit_length()
        self.bits(length + 1, 2 * (length + 1).bit_length() - 1)
        width = max(0, length - 1) + low_bits
        self.bits(value & ((1 << width) - 1), width)

    def signed(self, value: int, low_bits: int = 0) -> None:
        self.unsigned(2 * value if value >= 0 else -2 * value - 1, low_bits)

    def real(self, value: float) -> None:
        """Exact, and short for a whole number."""
        if self.flag(value == int(value)):
            self.signed(int(value))
        else:
            self.bits(int.from_bytes(struct.pack(">d", value)), 64)

    def raw(self, data: bytes) -> None:
        """Bytes as they are, with no length and no alignment."""
        self.bits(int.from_bytes(data), 8 * len(data))

    def padded(self) -> bytes:
        return (self._bits << -self._length % 8).to_bytes((self._length + 7) // 8)


class BitReader:
    """The inverse of `BitWriter`. It raises InputError rather than read past the end."""

    def __init__(self, data: bytes) -> None:
        self._bits = int.from_bytes(data)
        self._left = 8 * len(data)

    @property
    def whole_bytes_left(self) -> int:
        return self._left // 8

    def bits(self, width: int) -> int:
        if width > self._left:
            raise malformed("it ends within a section")
        self._left -= width
        return self._bits >> self._left & ((1 << width) - 1)

    def flag(self) -> bool:
        return bool(self.bits(1))

    def raw(self, byte_count: int) -> bytes:
        return self.bits(8 * byte_count).to_bytes(byte_count)

    def unsigned(self, low_bits: int = 0) -> int:
        zeros = 0
        while not self.flag():
            zeros += 1
        length = (1 << zeros | self.bits(zeros)) - 1
        if length > _MAX_NUMBER_BITS:
            raise malformed("a number is too long")
        width = max(0, length - 1) + low_bits
        return (length > 0) << width | self.bits(width)

    def signed(self, low_bits: int = 0) -> int:
        folded = self.unsigned(low_bits)
        return -(folded + 1) // 2 if folded & 1 else folded // 2

    def real(self) -> float:
        if self.flag():
            return float(self.signed())
        return float(struct.unpack(">d", self.bits(64).to_bytes(8))[0])
