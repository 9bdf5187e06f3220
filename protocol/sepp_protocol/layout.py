"""One kind of command or telemetry packet, and the bytes of its data field."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from qdg.choices import suggestion
from sepp_protocol.fields import ArgumentError, Field, Type, Value, each
from sepp_protocol.pus import APID, TIME_APID, TIME_REPORT, PacketError, declared_size

KEY_BYTES = 2
ENTRY_COUNT = Field("entry_count", Type.U8, "How often the fields below follow.", fixed=1)
"""In a layout, the fields after this one repeat. Forms without lists, such as XTCE's, fix it."""


def entries_of(*values: Any) -> list[tuple[Any, ...]]:
    """The entries that some repeated fields make. A single value holds for every entry."""
    columns = [each(value) for value in values]
    count = max(map(len, columns))
    if any(len(column) not in (1, count) for column in columns):
        raise ArgumentError("the lists differ in length: give each the same count, or one value")
    return list(zip(*(column * (count // len(column)) for column in columns), strict=True))


@dataclass(frozen=True)
class Layout:
    name: str
    service: int
    subtype: int
    help: str
    wire: tuple[Field, ...] = ()
    """Every field in the order sent, constants included."""
    keyed: bool = False
    """Service 20's form: a count, then an id and a value for each field that is given.

    The id is the field's position, from 1. Defaults are not filled in.
    """
    lasting: bool = False
    """The command takes simulated time, so its completion comes long after its start."""
    shorter_forms: tuple[tuple[Field, ...], ...] = ()
    """Other orders of fields that are accepted too. What they leave out has its default."""

    @property
    def apid(self) -> int:
        return TIME_APID if (self.service, self.subtype) == TIME_REPORT else APID

    @cached_property
    def fields(self) -> Mapping[str, Field]:
        """What callers give and get, by name."""
        return {field.name: field for field in self.wire if field.fixed is None}

    @cached_property
    def prefix(self) -> bytes:
        """The leading constant, which tells apart layouts of one service and subtype."""
        first = self.wire[0] if self.wire else None
        return first.pack(first.fixed) if first and first.fixed is not None else b""

    @cached_property
    def fixed_bytes(self) -> int:
        """The size of the data field, without any field that runs to the packet's end."""
        return sum(field.size or 0 for field in self.wire)

    def field(self, name: str) -> Field:
        """Raises `ArgumentError`, with a suggestion."""
        if name not in self.fields:
            noun = "parameter" if self.keyed else "argument"
            raise ArgumentError(
                f"{self.name} has no {noun} {name[:80]!r}: {suggestion(name, self.fields)}"
            )
        return self.fields[name]

    def complete(self, values: Mapping[str, object]) -> dict[str, Value]:
        """Checked values, with the defaults filled in. Raises `ArgumentError`."""
        given = {name: self.field(name).checked(value) for name, value in values.items()}
        if self.keyed:
            if not given:
                raise ArgumentError(f"{self.name} needs at least one parameter, as name=value")
            return given
        whole = {}
        for name, field in self.fields.items():
            if (value := given.get(name, field.default)) is None:
                raise ArgumentError(f"{self.name} needs {name}: give {field.allowed}")
            whole[name] = value
        return whole

    def pack(self, values: Mapping[str, object]) -> bytes:
        whole = self.complete(values)
        if not self.keyed:
            head, entry = _split(self.wire)
            data = b"".join(field.pack(whole.get(field.name, field.fixed)) for field in head)
            if not entry:
                return data
            entries = entries_of(*(whole.get(field.name, field.fixed) for field in entry))
            packed = (f.pack(v) for values in entries for f, v in zip(entry, values, strict=True))
            return data + bytes([len(entries)]) + b"".join(packed)
        pairs = (
            key.to_bytes(KEY_BYTES) + field.pack(whole[field.name])
            for key, field in enumerate(self.wire, 1)
            if field.name in whole
        )
        return bytes([len(whole)]) + b"".join(pairs)

    def unpack(self, data: bytes) -> dict[str, Value]:
        """Raises `PacketError` for a wrong length, and `ArgumentError` for a wrong value."""
        values, rest = self._unpack_keyed(data) if self.keyed else self._unpack_any_form(data)
        if rest:
            raise PacketError(f"{self.name} has {len(rest)} bytes too many")
        return values

    def describe(self, values: Mapping[str, Value]) -> str:
        """One line for people to read."""
        pairs = (f"{name}={self.fields[name].format(value)}" for name, value in values.items())
        return f"{self.name} {', '.join(pairs)}".rstrip()

    def _unpack_any_form(self, data: bytes) -> tuple[dict[str, Value], bytes]:
        for form in self.shorter_forms:
            with suppress(ArgumentError, PacketError):
                values, rest = self._unpack_in_order(form, data)
                return self.complete(values), rest
        head, entry = _split(self.wire)
        values, data = self._unpack_in_order(head, data)
        if not entry:
            return values, data
        if not data or not data[0]:
            raise PacketError(f"{self.name} holds no entry")
        count, data, entries = data[0], data[1:], []
        for left in reversed(range(count)):
            found, data = self._unpack_in_order(entry, data, more_follows=left > 0)
            entries.append(found)
        lists = {name: [found[name] for found in entries] for name in entries[0]}
        return values | {name: self.fields[name].checked(v) for name, v in lists.items()}, data

    def _unpack_in_order(
        self, wire: Sequence[Field], data: bytes, *, more_follows: bool = False
    ) -> tuple[dict[str, Value], bytes]:
        values = {}
        for field in wire:
            value: Value
            if more_follows and field.type is Type.BYTES:
                # In an entry, bytes are a packet, which tells its own length.
                value, data = data[: declared_size(data)], data[declared_size(data) :]
            else:
                value, data = field.unpack(data)
            if field.fixed is None:
                values[field.name] = value
            elif value != field.fixed:
                raise ArgumentError(f"{field.name} of {self.name} must be {field.fixed}")
        return values, data

    def _unpack_keyed(self, data: bytes) -> tuple[dict[str, Value], bytes]:
        if not data or not data[0]:
            raise PacketError(f"{self.name} holds no parameter")
        values = {}
        count, data = data[0], data[1:]
        for _ in range(count):
            if len(data) < KEY_BYTES:
                raise PacketError(f"{self.name} holds fewer parameters than it counts")
            key = int.from_bytes(data[:KEY_BYTES])
            if not 1 <= key <= len(self.wire):
                raise ArgumentError(f"no parameter has the id {key}")
            field = self.wire[key - 1]
            values[field.name], data = field.unpack(data[KEY_BYTES:])
        return values, data


def _split(wire: Sequence[Field]) -> tuple[Sequence[Field], Sequence[Field]]:
    """The fields before the count of entries, and those of one entry."""
    at = next((n for n, field in enumerate(wire) if field is ENTRY_COUNT), len(wire))
    return wire[:at], wire[at + 1 :]
