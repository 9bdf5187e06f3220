"""One argument, parameter or telemetry value: its range, its unit, its text and its bytes."""

import math
import re
import struct
from dataclasses import dataclass, replace
from difflib import get_close_matches
from enum import StrEnum
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from qdg.errors import InputError
from qdg.io.text.quantities import format_quantity, parse_quantity
from qdg.utc import format_utc, parse_utc_us
from sepp_protocol.pus import CUC_BYTES, MAX_TIME_US, PacketError, pack_cuc, unpack_cuc

Value = int | float | str | bytes | tuple[Any, ...]
_One = TypeVar("_One")
Several: TypeAlias = _One | tuple[_One, ...]
"""The value of a `repeated` field: one value, or a tuple with one for each entry."""

MAX_ENTRIES = 255
MAX_NUMBERS = 350
"""The longest list of numbers, which still fits in a time-tagged command."""


class ArgumentError(InputError):
    """A value that its field does not allow."""


class Type(StrEnum):
    U8 = "u8"
    U16 = "u16"
    U32 = "u32"
    U64 = "u64"
    I32 = "i32"
    F64 = "f64"
    CHOICE = "choice"
    """A `str` among the field's choices, sent as its position in one byte."""
    TIME = "time"
    """An `int` of microseconds since 1970, sent as CUC 4 + 2."""
    TEXT = "text"
    """A `str`, as UTF-8. It has the field's `length`, or else runs to the packet's end."""
    BYTES = "bytes"
    """Runs to the packet's end."""
    NUMBERS = "numbers"
    """A tuple of u32, to the packet's end. Typed as 3,7,10-12."""


_STRUCTS = {
    Type.U8: struct.Struct(">B"),
    Type.U16: struct.Struct(">H"),
    Type.U32: struct.Struct(">I"),
    Type.U64: struct.Struct(">Q"),
    Type.I32: struct.Struct(">i"),
    Type.F64: struct.Struct(">d"),
}
_QUANTITY_UNITS = ("s", "Hz", "B", "m", "bit/s", "dB", "deg")
_SYNONYMS = {"true": "yes", "on": "yes", "false": "no", "off": "no"}
_NUMBER_RUN = re.compile(r"([0-9]{1,9})(?:-([0-9]{1,9}))?")


@dataclass(frozen=True)
class Field:
    name: str
    type: Type
    help: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    default: Value | None = None
    """None for an argument that must be given."""
    choices: tuple[str, ...] = ()
    """New ones go at the end, because the position is what is sent."""
    length: int | None = None
    fixed: int | None = None
    """A constant of the packet's layout, which callers neither give nor get."""
    repeated: bool = False
    """It is in each of a command's counted entries, so it may be a list, typed with commas."""

    @property
    def is_number(self) -> bool:
        return self.type in _STRUCTS

    @property
    def size(self) -> int | None:
        """Bytes on the wire, or None if the field runs to the end of the packet."""
        if self.is_number:
            return _STRUCTS[self.type].size
        return {Type.CHOICE: 1, Type.TIME: CUC_BYTES}.get(self.type, self.length)

    @property
    def limits(self) -> tuple[float, float]:
        """The range of a number: the declared one, or else its type's."""
        low, high = {
            Type.F64: (-math.inf, math.inf),
            Type.I32: (-(2**31), 2**31 - 1),
            Type.TIME: (0, MAX_TIME_US),
        }.get(self.type, (0, 256 ** (self.size or 0) - 1))
        return (
            low if self.minimum is None else self.minimum,
            high if self.maximum is None else self.maximum,
        )

    @property
    def allowed(self) -> str:
        """What may be given, in words."""
        if self.is_number:
            return " to ".join(self.format(limit) for limit in self.limits)
        return {
            Type.CHOICE: ", ".join(self.choices),
            Type.TIME: "a UTC time from 1970 to 2106",
            Type.TEXT: f"{self.length} ASCII characters" if self.length else "text",
            Type.BYTES: "hexadecimal bytes",
            Type.NUMBERS: f"1 to {MAX_NUMBERS} numbers, such as 3,7,10-12",
        }[self.type]

    def checked(self, value: object) -> Value:
        """The value in the field's own Python type. Raises `ArgumentError`."""
        if isinstance(value, np.ndarray | np.number):
            value = value.tolist()
        if self.repeated and isinstance(value, tuple | list | range):
            if not 0 < len(value) <= MAX_ENTRIES:
                raise ArgumentError(f"{self.name} takes 1 to {MAX_ENTRIES} values")
            values = tuple(map(replace(self, repeated=False).checked, value))
            return values if len(values) > 1 else values[0]
        if (plain := self._plain(value)) is not None:
            return plain
        shown, hint = repr(value)[:80], ""
        if self.is_number and isinstance(value, int | float) and abs(value) < 1e30:
            shown = self.format(value)
            hint = " (a whole number)" if self.type is not Type.F64 and value % 1 else ""
        elif near := get_close_matches(str(value)[:80].lower(), list(self._by_lower_case), n=1):
            hint = f" (did you mean {self._by_lower_case[near[0]]}?)"
        raise ArgumentError(f"{self.name} cannot be {shown}: give {self.allowed}{hint}")

    def parse(self, text: str) -> Value:
        """A checked value from what an operator types, such as 760kB. Raises `InputError`."""
        if self.repeated and "," in text:
            parts = (each(self.parse(part.strip())) for part in text.split(","))
            return self.checked([value for part in parts for value in part])
        if self.type is Type.TIME:
            return self.checked(parse_utc_us(text))
        if self.is_number and self.unit in _QUANTITY_UNITS:
            return self.checked(parse_quantity(text, self.unit))
        value: object = text
        try:
            if self.is_number and self.repeated and _NUMBER_RUN.fullmatch(text):
                value = _parse_numbers(text)
            elif self.is_number:
                value = float(text.lower().removesuffix(self.unit.lower()).replace("−", "-"))
            elif self.type is Type.BYTES:
                value = bytes.fromhex(text)
            elif self.type is Type.NUMBERS:
                value = _parse_numbers(text)
        except ValueError:
            raise ArgumentError(
                f"{self.name} cannot be {text[:80]!r}: give {self.allowed}"
            ) from None
        return self.checked(value)

    def format(self, value: Value) -> str:
        """For people to read."""
        if isinstance(value, bytes):
            return f"{len(value)} bytes"
        if isinstance(value, tuple):
            return ",".join(map(self.format, value))
        if isinstance(value, str):
            return value
        if self.type is Type.TIME:
            return format_utc(int(value))
        if self.unit in _QUANTITY_UNITS and math.isfinite(value):
            return format_quantity(value, self.unit)
        return f"{value if isinstance(value, int) else format(value, 'g')} {self.unit}".rstrip()

    def pack(self, value: object) -> bytes:
        plain = self.checked(value)
        if isinstance(plain, bytes):
            return plain
        if isinstance(plain, tuple):
            return struct.pack(f">{len(plain)}I", *plain)
        if isinstance(plain, str):
            choice = self.type is Type.CHOICE
            return bytes([self.choices.index(plain)]) if choice else plain.encode(errors="replace")
        return pack_cuc(int(plain)) if self.type is Type.TIME else _STRUCTS[self.type].pack(plain)

    def unpack(self, data: bytes) -> tuple[Value, bytes]:
        """The checked value at the start of `data`, and the bytes after it."""
        size = len(data) if self.size is None else self.size
        own, rest = data[:size], data[size:]
        if len(own) < size or (self.type is Type.NUMBERS and size % 4):
            raise PacketError(f"the packet ends inside {self.name}")
        value: object = own
        if self.is_number:
            (value,) = _STRUCTS[self.type].unpack(own)
        elif self.type is Type.CHOICE:
            value = self.choices[own[0]] if own[0] < len(self.choices) else f"choice {own[0]}"
        elif self.type is Type.TIME:
            value = unpack_cuc(own)
        elif self.type is Type.TEXT:
            value = own.decode(errors="replace")
        elif self.type is Type.NUMBERS:
            value = struct.unpack(f">{size // 4}I", own)
        return self.checked(value), rest

    @cached_property
    def _by_lower_case(self) -> dict[str, str]:
        return {word.lower(): word for word in self.choices}

    def _plain(self, value: object) -> Value | None:
        if self.type is Type.CHOICE:
            word = str(value).lower()
            return self._by_lower_case.get(word) or self._by_lower_case.get(_SYNONYMS.get(word, ""))
        if self.type is Type.TEXT and isinstance(value, str):
            fits = self.length is None or (len(value) == self.length and value.isascii())
            return value if fits else None
        if self.type is Type.BYTES:
            return value if isinstance(value, bytes) else None
        if self.type is Type.NUMBERS and isinstance(value, tuple | list | range):
            fits = 0 < len(value) <= MAX_NUMBERS
            valid = fits and all(isinstance(n, int | np.integer) and 0 <= n < 2**32 for n in value)
            return tuple(map(int, value)) if valid else None
        if (self.is_number or self.type is Type.TIME) and isinstance(value, int | float):
            low, high = self.limits
            if not (low <= value <= high and abs(value) < 1e300):
                return None
            if self.type is Type.F64:
                return float(value)
            return None if value % 1 else int(value)
        return None


def each(value: Several[_One]) -> tuple[_One, ...]:
    """The values of a `repeated` field, however many there are."""
    return value if isinstance(value, tuple) else (value,)


def _parse_numbers(text: str) -> tuple[int, ...]:
    numbers: list[int] = []
    for part in text.split(","):
        if not (run := _NUMBER_RUN.fullmatch(part.strip())):
            raise ValueError(part)
        span = range(int(run[1]), int(run[2] or run[1]) + 1)
        if not 0 < len(span) <= MAX_NUMBERS - len(numbers):
            raise ValueError(part)
        numbers.extend(span)
    return tuple(numbers)


def choice(name: str, help: str, choices: str, default: str | None = None) -> Field:
    """A choice among words that are given with spaces between."""
    return Field(name, Type.CHOICE, help, choices=tuple(choices.split()), default=default)


def constant(name: str, type: Type, value: int) -> Field:
    return Field(name, type, f"Always {value}.", fixed=value)
