"""The mission database: every command, parameter, event and report, and their packets by name.

    packet = encode_command("ACQUIRE", {"count": 27, "period": 9.0}, sequence_count=5)
    report = decode_telemetry(answer)  # .name, .time_us, .values

Values are in their field's unit. Times are `int` microseconds, and choices are `str`.
A command with several entries has a tuple for each of its `repeated` fields.
`command_layout("SET").field("downlink_budget").parse("760kB")` reads what an operator types.

Verification. A command gets either REJECTED, or ACCEPTED and STARTED and then one of COMPLETED
and FAILED, each with the `request_id` of `sepp_protocol.pus.request_id(packet)`. Replies and events
come before the COMPLETED of the command that caused them. A `lasting` command completes much
later, and any other within the link's delay. DOWNLINK completes once the product is queued.

Time tags. `encode_command("SCHEDULE", {"time": t, "command": inner_packet}, ...)` is verified
now, under its own request id. The inner command is verified under its own when it is released.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from qdg.choices import suggestion
from qdg.errors import InputError
from sepp_protocol.database import commands, parameters, telemetry
from sepp_protocol.layout import Layout
from sepp_protocol.pus import APID, PacketError, Telecommand, Telemetry

COMMANDS = {layout.name: layout for layout in commands.COMMANDS}
PARAMETERS = {field.name: field for field in parameters.PARAMETERS}
DEFAULTS: Mapping[str, Any] = {name: field.default for name, field in PARAMETERS.items()}
VERIFICATION = {layout.name: layout for layout in telemetry.VERIFICATION}
EVENTS = {layout.name: layout for layout in telemetry.EVENTS}
TELEMETRY = VERIFICATION | EVENTS | {layout.name: layout for layout in telemetry.REPORTS}
"""Every kind of telemetry packet. No name is shared with a command."""
NOTICES = {*EVENTS, "FIX", "FIX_DETAIL", "UNPLACED", "QUICK_LOOK"}
"""These are kept in the packet store, and no flood of replies pushes them out."""


class UnknownPacketError(PacketError):
    """A valid packet of a kind that the database does not have."""


@dataclass(frozen=True)
class _Message:
    layout: Layout
    values: Mapping[str, Any]

    @property
    def name(self) -> str:
        return self.layout.name

    def __str__(self) -> str:
        return self.layout.describe(self.values)


@dataclass(frozen=True)
class Command(_Message):
    header: Telecommand


@dataclass(frozen=True)
class Report(_Message):
    """A decoded telemetry packet of any kind."""

    header: Telemetry

    @property
    def time_us(self) -> int:
        """When the payload made it, which may be long before it arrived."""
        return self.header.time_us


def command_layout(name: str) -> Layout:
    """In any letter case. Raises `InputError`, with a suggestion."""
    if name.upper() not in COMMANDS:
        raise InputError(f"there is no command {name[:80]!r}: {suggestion(name, COMMANDS)}")
    return COMMANDS[name.upper()]


def encode_command(
    name: str, arguments: Mapping[str, object] | None = None, *, sequence_count: int = 0
) -> bytes:
    """The whole packet, with defaults filled in. Raises `InputError` for a bad argument."""
    layout = command_layout(name)
    data = layout.pack(arguments or {})
    return Telecommand(layout.service, layout.subtype, data, sequence_count).pack()


def decode_command(packet: bytes) -> Command:
    """Raises `PacketError`, or `ArgumentError` for a value out of range."""
    header = Telecommand.unpack(packet)
    layout = _layout_of(header, _COMMANDS_BY_TYPE)
    return Command(layout, layout.unpack(header.data), header)


def make_telemetry(name: str, values: Mapping[str, object], time_us: int) -> Telemetry:
    """A packet that still lacks its counts, which it gets when it is sent."""
    layout = TELEMETRY[name]
    return Telemetry(layout.service, layout.subtype, time_us, layout.pack(values), apid=layout.apid)


def decode_telemetry(packet: bytes) -> Report:
    """Raises `PacketError` for anything but a valid packet of this mission."""
    header = Telemetry.unpack(packet)
    layout = _layout_of(header, _TELEMETRY_BY_TYPE)
    try:
        return Report(layout, layout.unpack(header.data), header)
    except InputError as error:
        raise PacketError(str(error)) from None


_ByType = dict[tuple[int, int], list[Layout]]


def _by_type(layouts: Mapping[str, Layout]) -> _ByType:
    found: _ByType = {}
    for layout in layouts.values():
        found.setdefault((layout.service, layout.subtype), []).append(layout)
    return found


_COMMANDS_BY_TYPE, _TELEMETRY_BY_TYPE = _by_type(COMMANDS), _by_type(TELEMETRY)


def _layout_of(header: Telecommand | Telemetry, by_type: _ByType) -> Layout:
    rivals = by_type.get((header.service, header.subtype), [])
    if header.apid != (rivals[0].apid if rivals else APID):
        raise UnknownPacketError(f"APID {header.apid} is not the payload's, which is {APID}")
    for layout in rivals:
        if len(rivals) == 1 or header.data.startswith(layout.prefix):
            return layout
    raise UnknownPacketError(
        f"unknown packet of service {header.service}, subtype {header.subtype}"
    )
