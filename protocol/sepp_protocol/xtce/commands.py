"""XTCE commands. The sender fills in the count and the length, and appends the CRC."""

from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from sepp_protocol.fields import Type, constant
from sepp_protocol.layout import Layout
from sepp_protocol.mission import COMMANDS
from sepp_protocol.pus import ACK_ALL, APID
from sepp_protocol.xtce.data_types import add, add_type, add_unsigned_type

_BASE = "Telecommand"
_STAGES = (
    ("AcceptedVerifier", "Accepted", 1, "REJECTED_reason"),
    ("ExecutionVerifier", "Started", 3, None),
    ("CompleteVerifier", "Completed", 7, "FAILED_reason"),
)
# Long, because a time-tagged command is verified only when it is released.
_VERIFICATION_WINDOW = "PT48H"


def add_commands(root: Element) -> None:
    section = add(root, "CommandMetaData")
    types, commands = add(section, "ArgumentTypeSet"), add(section, "MetaCommandSet")
    _add_base(types, commands)
    for layout in _flat_layouts():
        _add_command(types, commands, layout)


def _flat_layouts() -> Iterator[Layout]:
    """XTCE has no choice of arguments, so SET becomes one command for each parameter."""
    for layout in COMMANDS.values():
        if not layout.keyed:
            yield layout
            continue
        for key, field in enumerate(layout.wire, 1):
            keys = constant("parameter_count", Type.U8, 1), constant("parameter_id", Type.U16, key)
            wire = (*keys, replace(field, name="value", default=None))
            yield Layout(
                f"{layout.name}_{field.name}", layout.service, layout.subtype, field.help, wire
            )


def _add_base(types: Element, commands: Element) -> None:
    base = add(commands, "MetaCommand", name=_BASE, abstract="true")
    arguments = add(base, "ArgumentList")
    for name, bits in (("apid", 11), ("service", 8), ("subtype", 8)):
        add_unsigned_type(types, "Argument", f"header_{name}", bits)
        add(arguments, "Argument", name=f"header_{name}", argumentTypeRef=f"header_{name}")
    entries = add(add(base, "CommandContainer", name=_BASE), "EntryList")
    _add_fixed(entries, "version_and_flags", 0b00011, 5)
    add(entries, "ArgumentRefEntry", argumentRef="header_apid")
    _add_fixed(entries, "unsegmented_and_count", 0xC000, 16)
    _add_fixed(entries, "length", 0, 16)
    _add_fixed(entries, "pus_version_and_acknowledgements", 0x20 | ACK_ALL, 8)
    add(entries, "ArgumentRefEntry", argumentRef="header_service")
    add(entries, "ArgumentRefEntry", argumentRef="header_subtype")
    _add_fixed(entries, "source_id", 0, 16)
    verifiers = add(base, "VerifierSet")
    for stage in _STAGES:
        _add_verifier(verifiers, *stage)


def _add_verifier(verifiers: Element, tag: str, name: str, stage: int, reason: str | None) -> None:
    """Yamcs's own verifier of service 1, which takes its inputs in this order."""
    verifier = add(verifiers, tag, name=name)
    algorithm = add(verifier, "CustomAlgorithm", name=f"verify_{name.lower()}")
    template = ', template: "{reason}"' if reason else ""
    call = f"org.yamcs.pus.Pus1Verifier({{stage: {stage}{template}}})"
    add(algorithm, "AlgorithmText", call, language="Java")
    inputs = add(algorithm, "InputSet")
    sources = {
        "sentApid": "/yamcs/cmd/arg/header_apid",
        "sentSeq": "/yamcs/cmdHist/ccsds-seqcount",
        "rcvdApid": "request_apid",
        "rcvdSeq": "request_sequence_count",
        "subtype": "subtype",
        "reportType": "service",
        "reason": reason,
    }
    for input_name, source in sources.items():
        if source:
            add(inputs, "InputParameterInstanceRef", parameterRef=source, inputName=input_name)
    window = {
        "timeToStopChecking": _VERIFICATION_WINDOW,
        "timeWindowIsRelativeTo": "commandRelease",
    }
    add(verifier, "CheckWindow", **window)


def _add_command(types: Element, commands: Element, layout: Layout) -> None:
    command = add(commands, "MetaCommand", name=layout.name, shortDescription=layout.help)
    assignments = add(
        add(command, "BaseMetaCommand", metaCommandRef=_BASE), "ArgumentAssignmentList"
    )
    for name, value in (("apid", APID), ("service", layout.service), ("subtype", layout.subtype)):
        add(assignments, "ArgumentAssignment", argumentName=f"header_{name}", argumentValue=value)
    arguments = add(command, "ArgumentList") if layout.fields else command
    container = add(command, "CommandContainer", name=layout.name)
    entries = add(container, "EntryList")
    add(container, "BaseContainer", containerRef=_BASE)
    for field in layout.wire:
        if field.fixed is not None:
            _add_fixed(entries, field.name, field.fixed, 8 * (field.size or 0))
            continue
        type_name = f"{layout.name}_{field.name}"
        add_type(types, "Argument", type_name, field)
        argument = add(arguments, "Argument", name=field.name, argumentTypeRef=type_name)
        argument.set("shortDescription", field.help)
        if field.default is not None:
            is_time = field.type is Type.TIME
            argument.set(
                "initialValue", field.format(field.default) if is_time else str(field.default)
            )
        add(entries, "ArgumentRefEntry", argumentRef=field.name)


def _add_fixed(entries: Element, name: str, value: int, bits: int) -> None:
    digits = value.to_bytes(-(-bits // 8)).hex()
    add(entries, "FixedValueEntry", name=name, binaryValue=digits, sizeInBits=bits)
