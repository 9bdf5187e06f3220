"""The mission database's reference page: `python -m sepp_protocol.reference > docs/commands.md`."""

from collections.abc import Iterable, Iterator

from sepp_protocol.database.limits import HOUSEKEEPING_LIMITS
from sepp_protocol.fields import Field, Type
from sepp_protocol.layout import Layout
from sepp_protocol.mission import COMMANDS, EVENTS, PARAMETERS, TELEMETRY, VERIFICATION
from sepp_protocol.pus import APID, CUC_P_FIELD, MAX_PACKET_BYTES

_SEVERITIES = ("info", "low", "medium", "high")
_INTRODUCTION = f"""\
# Commands and telemetry

<!-- Made from the mission database by `python -m sepp_protocol.reference > docs/commands.md`. -->

This command set is our own design: OPS-SAT PRETTY's is not public. [The payload](payload.md) tells
how the commands act together, and `sepp xtce` exports them for other ground systems.

Packets are ECSS PUS-C in CCSDS space packets, with APID {APID}, at most {MAX_PACKET_BYTES:,} bytes
and a CRC-16/CCITT-FALSE at the end. Telemetry is stamped in CUC with the P-field
`0x{CUC_P_FIELD:X}`: four bytes of seconds since 1970 (UTC) and two of fraction. Fields are
big-endian, and are listed in the order sent.

| Type | On the wire |
|---|---|
| `u8` to `u64`, `i32`, `f64` | Unsigned, signed, IEEE 754 |
| `choice` | One byte: the position in the list, from 0 |
| `time` | CUC 4 + 2, with no P-field |
| `text`, `bytes` | UTF-8 or bare bytes, up to the CRC unless a length is stated |
| `numbers` | `u32` values, up to the CRC |

Where a range says "or a list", the command carries one entry for each value. Type the values with
commas between them, as in `GET gain,sample_rate` or `SCHEDULE_DELETE sequence_count=3,7-9`.

A verification report or a reply has its command's source id as its destination id. Events,
periodic housekeeping and science have 0. Idle packets (APID 2047) are dropped without a report.

## Departures from PUS

Packets and scripts that exist keep their layout and their meaning. That, and having one
housekeeping structure and one packet store, leads to these departures from ECSS-E-ST-70-41C.

| Message | In the standard | Here |
|---|---|---|
| TM[1,5] | The request id and the step | The number of steps follows |
| TC[11,3] | Also disables the schedule | Leaves it as it is. Send SCHEDULE_DISABLE too |
| TM[11,10], TM[11,13], TM[20,2] | All entries in one report | One report for each entry |
| TM[15,13] | Has the open retrieval's start and the fill percentages | Has a count of packets |
| Commands with a list | A faulty entry is skipped | It rejects the whole command |
| Commands of services 3 and 15 | Any count of structures or stores | The count is 1 |
| TC[11,4], TC[11,6], TC[11,8] | Sub-schedules | Ignored, and refused in a filter |
| TC[11,7], TC[11,8], TC[11,15] | The offset is a relative time | It is whole seconds, as `i32` |
| TC[9,1] | The exponent counts transfer frames | It counts seconds, and 9 turns the report off |
| TC[5,5], TC[5,6], TC[20,1] | Each id names one thing | The id 0 means all |
"""


def reference_page() -> str:
    reports = [
        t for name, t in TELEMETRY.items() if name not in EVENTS and name not in VERIFICATION
    ]
    lines = [
        _INTRODUCTION,
        *_section("Commands", COMMANDS.values(), "TC"),
        "## Parameters\n",
        "The first four start with the I/Q source's values, and then hold what it reads back.\n",
        *_table(["Id", *_HEADINGS["TC"]], _parameter_rows()),
        *_section("Verification", VERIFICATION.values(), "TM"),
        *_section("Events", EVENTS.values(), "TM"),
        *_section("Reports and science", reports, "TM"),
        "## Housekeeping limits\n",
        "A number is out of limits from the value given. The log shows each violation, and the "
        "XTCE file\nhas the limits as alarms. There, those of `storage_used` are for the default "
        "`storage_limit`.\n",
        *_table(["Name", "Warning", "Critical", "Meaning"], _limit_rows()),
    ]
    return "\n".join(lines)


_HEADINGS = {
    "TC": ["Name", "Type", "Range", "Default", "Meaning"],
    "TM": ["Name", "Type", "Unit or choices", "Meaning"],
}


def _section(title: str, layouts: Iterable[Layout], direction: str) -> Iterator[str]:
    yield f"## {title}\n"
    for layout in layouts:
        kind = f"{direction}[{layout.service},{layout.subtype}]"
        if layout.name in EVENTS:
            kind += f", severity {_SEVERITIES[layout.subtype - 1]}"
        lasting = " It completes when that is over." if layout.lasting else ""
        yield f"### {layout.name}\n\n{kind}. {layout.help}{lasting}\n"
        if layout.keyed:
            yield "A `u8` count, then a `u16` id and a value for each [parameter](#parameters).\n"
        elif layout.wire:
            row = _argument_row if direction == "TC" else _value_row
            yield from _table(_HEADINGS[direction], map(row, layout.wire))
        if layout.shorter_forms:
            yield "The window types 0 (no time), 2 (`start` only) and 3 (`end` only) work too.\n"


def _limit_rows() -> Iterator[list[str]]:
    for name, limit in HOUSEKEEPING_LIMITS.items():
        shown = TELEMETRY["HOUSEKEEPING"].fields[name].format
        bounds = (
            "" if value is None else shown(value) for value in (limit.warning, limit.critical)
        )
        yield [f"`{name}`", *bounds, f"{limit.advice[0].upper()}{limit.advice[1:]}."]


def _parameter_rows() -> Iterator[list[str]]:
    for key, field in enumerate(PARAMETERS.values(), 1):
        yield [str(key), *_argument_row(field, no_default="")]


def _argument_row(field: Field, no_default: str = "required") -> list[str]:
    if field.fixed is not None:
        return [field.name, field.type, "", "", field.help]
    default = no_default if field.default is None else field.format(field.default)
    allowed = field.allowed + (", or a list" if field.repeated else "")
    return [f"`{field.name}`", field.type, allowed, default, field.help]


def _value_row(field: Field) -> list[str]:
    name = f"`{field.name}`" if field.fixed is None else field.name
    return [
        name,
        field.type,
        field.allowed if field.type is Type.CHOICE else field.unit,
        field.help,
    ]


def _table(headings: list[str], rows: Iterable[list[str]]) -> Iterator[str]:
    yield f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}"
    yield from (f"| {' | '.join(row)} |" for row in rows)
    yield ""


if __name__ == "__main__":
    print(reference_page(), end="")
