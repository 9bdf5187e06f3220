"""XTCE containers. The field `f` of the packet `P` becomes the parameter `P_f`."""

from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element

from sepp_protocol.database.limits import HOUSEKEEPING_LIMITS
from sepp_protocol.database.telemetry import EVENT_SERVICE
from sepp_protocol.fields import Field, Type
from sepp_protocol.layout import KEY_BYTES, Layout
from sepp_protocol.mission import EVENTS, TELEMETRY, VERIFICATION
from sepp_protocol.pus import APID, TM_OVERHEAD_BYTES
from sepp_protocol.xtce.data_types import (
    LENGTH_PARAMETER,
    add,
    add_alarm,
    add_type,
    add_unsigned_type,
)

ROOT = "CCSDSPacket"
_PUS = "PUSPacket"
_PRIMARY_HEADER_BITS = {
    "packet_version": 3,
    "packet_type": 1,
    "secondary_header_flag": 1,
    "apid": 11,
    "sequence_flags": 2,
    "sequence_count": 14,
    LENGTH_PARAMETER: 16,
}
_SECONDARY_HEADER_BITS = {
    "pus_version": 4,
    "time_status": 4,
    "service": 8,
    "subtype": 8,
    "message_count": 16,
    "destination_id": 16,
    "time_p_field": 8,
}
# The request id is split, since a verifier compares its APID and its count.
_REQUEST_BITS = {
    "request_version_and_flags": 5,
    "request_apid": 11,
    "request_sequence_flags": 2,
    "request_sequence_count": 14,
}
_PACKET_TIME = Field("packet_time", Type.TIME, "When the payload made the packet.")
_LIMITS = {f"HOUSEKEEPING_{name}": limit for name, limit in HOUSEKEEPING_LIMITS.items()}


class _Containers:
    def __init__(self, root: Element) -> None:
        section = add(root, "TelemetryMetaData")
        self._types = add(section, "ParameterTypeSet")
        self._parameters = add(section, "ParameterSet")
        self._containers = add(section, "ContainerSet")
        self._crc = self.integers({"crc": 16})

    def integers(self, bits_by_name: Mapping[str, int]) -> list[str]:
        for name, bits in bits_by_name.items():
            add_unsigned_type(self._types, "Parameter", name, bits)
            add(self._parameters, "Parameter", name=name, parameterTypeRef=name)
        return list(bits_by_name)

    def parameter(self, name: str, field: Field, other_bytes: int = 0) -> str:
        add_type(self._types, "Parameter", name, field, other_bytes)
        if name in _LIMITS:
            add_alarm(self._types[-1], _LIMITS[name])
        described = {"name": name, "parameterTypeRef": name, "shortDescription": field.help}
        add(self._parameters, "Parameter", **described)
        return name

    def event_id(self) -> str:
        """An enumeration of the events' names, which Yamcs's event decoder needs."""
        kind = add(self._types, "EnumeratedParameterType", name="event_id")
        add(kind, "IntegerDataEncoding", sizeInBits=16, encoding="unsigned")
        labels = add(kind, "EnumerationList")
        for name, layout in EVENTS.items():
            add(labels, "Enumeration", label=name, value=int.from_bytes(layout.prefix))
        add(self._parameters, "Parameter", name="event_id", parameterTypeRef="event_id")
        return "event_id"

    def container(
        self,
        name: str,
        entries: Sequence[str],
        base: str | None,
        help: str = "",
        /,
        **equal: object,
    ) -> None:
        """Without `help`, it is only a base of others."""
        about = {"shortDescription": help} if help else {"abstract": "true"}
        container = add(self._containers, "SequenceContainer", name=name, **about)
        entry_list = add(container, "EntryList")
        for entry in [*entries, *(self._crc if help else ())]:
            add(entry_list, "ParameterRefEntry", parameterRef=entry)
        if base:
            inherited = add(container, "BaseContainer", containerRef=base)
            comparisons = add(inherited, "RestrictionCriteria/ComparisonList")
            for parameter, value in equal.items():
                add(comparisons, "Comparison", parameterRef=parameter, value=value)

    def packet(self, layout: Layout, base: str, shared: int, **equal: object) -> None:
        """The first `shared` fields are in the base."""
        other_bytes = TM_OVERHEAD_BYTES + layout.fixed_bytes
        entries = [
            self.parameter(f"{layout.name}_{field.name}", field, other_bytes)
            for field in layout.wire[shared:]
        ]
        self.container(layout.name, entries, base, layout.help, **equal)

    def keyed_packets(self, layout: Layout) -> None:
        """The payload reports one parameter a packet."""
        keys = self.integers({"parameter_count": 8, "parameter_id": 8 * KEY_BYTES})
        self.container(layout.name, keys, _PUS, **_kind(layout))
        for key, field in enumerate(layout.wire, 1):
            name = self.parameter(f"{layout.name}_{field.name}", field)
            self.container(f"{name}_report", [name], layout.name, field.help, parameter_id=key)


def add_telemetry(root: Element) -> None:
    made = _Containers(root)
    made.container(ROOT, made.integers(_PRIMARY_HEADER_BITS), None)
    header = made.integers(_SECONDARY_HEADER_BITS)
    header.append(made.parameter(_PACKET_TIME.name, _PACKET_TIME))
    made.container(_PUS, header, ROOT, apid=APID)
    made.container("VERIFICATION", made.integers(_REQUEST_BITS), _PUS, service=1)
    made.container("EVENT", [made.event_id()], _PUS, service=EVENT_SERVICE)
    declared = set()
    for name, layout in TELEMETRY.items():
        if name in VERIFICATION:
            made.packet(layout, "VERIFICATION", 1, subtype=layout.subtype)
        elif name in EVENTS:
            made.packet(layout, "EVENT", 1, event_id=name)
        elif layout.keyed:
            made.keyed_packets(layout)
        elif layout.apid != APID:
            made.packet(layout, ROOT, 0, apid=layout.apid)
        elif (full := name.removesuffix("_EMPTY")) + "_EMPTY" in TELEMETRY:
            # A report and its empty form share a type, and differ in their count.
            count = f"{full}_entry_count"
            if full not in declared:
                declared.add(full)
                made.container(f"{full}_REPORT", made.integers({count: 8}), _PUS, **_kind(layout))
            made.packet(layout, f"{full}_REPORT", 1, **{count: layout.prefix[0]})
        else:
            made.packet(layout, _PUS, 0, **_kind(layout))


def _kind(layout: Layout) -> dict[str, int]:
    return {"service": layout.service, "subtype": layout.subtype}
