"""A field's XTCE type, as a parameter or as an argument."""

from typing import Literal
from xml.etree.ElementTree import Element, SubElement

from sepp_protocol.database.limits import Limit
from sepp_protocol.fields import Field, Type
from sepp_protocol.pus import MAX_PACKET_BYTES

Role = Literal["Parameter", "Argument"]
LENGTH_PARAMETER = "packet_length"
_FAMILIES = {
    Type.F64: "Float",
    Type.CHOICE: "Enumerated",
    Type.TIME: "AbsoluteTime",
    Type.TEXT: "String",
    Type.BYTES: "Binary",
    Type.NUMBERS: "Binary",
}


def add(parent: Element, path: str, text: str | None = None, /, **attributes: object) -> Element:
    """Nest new elements along `path`. The innermost takes the text and the attributes."""
    for tag in path.split("/"):
        parent = SubElement(parent, tag)
    parent.text = text
    parent.attrib = {name: str(value) for name, value in attributes.items()}
    return parent


def add_unsigned_type(types: Element, role: Role, name: str, bits: int) -> None:
    element = add(types, f"Integer{role}Type", name=name, signed="false")
    add(element, "IntegerDataEncoding", sizeInBits=bits, encoding="unsigned")


def add_type(types: Element, role: Role, name: str, field: Field, other_bytes: int = 0) -> None:
    """`other_bytes` is the rest of the packet, from which an open-ended field's size follows."""
    element = add(types, f"{_FAMILIES.get(field.type, 'Integer')}{role}Type", name=name)
    bits = 8 * (field.size or 0)
    if field.unit:
        add(element, "UnitSet/Unit", field.unit)
    if field.is_number:
        _describe_number(element, field, bits, with_range=role == "Argument")
    elif field.type is Type.CHOICE:
        add(element, "IntegerDataEncoding", sizeInBits=bits, encoding="unsigned")
        choices = add(element, "EnumerationList")
        for value, label in enumerate(field.choices):
            add(choices, "Enumeration", label=label, value=value)
    elif field.type is Type.TIME:
        encoding = add(element, "Encoding", units="seconds", scale=2.0**-16, offset=0)
        add(encoding, "IntegerDataEncoding", sizeInBits=bits, encoding="unsigned")
        add(element, "ReferenceTime/Epoch", "UNIX")
    elif field.type is Type.TEXT:
        encoding = add(element, "StringDataEncoding", encoding="UTF-8")
        if bits:
            add(encoding, "SizeInBits/Fixed/FixedValue", str(bits))
        else:
            _add_open_size(
                add(encoding, "Variable", maxSizeInBits=8 * MAX_PACKET_BYTES), other_bytes
            )
    elif role == "Argument":
        # Yamcs takes -1 to mean the length of the value that is given.
        add(element, "BinaryDataEncoding/SizeInBits/FixedValue", "-1")
    else:
        _add_open_size(add(element, "BinaryDataEncoding/SizeInBits"), other_bytes)


def add_alarm(element: Element, limit: Limit) -> None:
    """XTCE's range of a severity holds the values that do not raise it."""
    if element.tag.startswith("Enumerated"):
        alarms = add(element, "DefaultAlarm/EnumerationAlarmList")
        for severity, label in limit.thresholds.items():
            add(alarms, "EnumerationAlarm", alarmLevel=severity, enumerationLabel=label)
    else:
        ranges = add(element, "DefaultAlarm/StaticAlarmRanges")
        for severity, least in limit.thresholds.items():
            add(ranges, f"{severity.title()}Range", maxInclusive=int(least) - 1)


def _describe_number(element: Element, field: Field, bits: int, *, with_range: bool) -> None:
    element.set("sizeInBits", str(max(bits, 32)))
    if field.type is Type.F64:
        add(element, "FloatDataEncoding", sizeInBits=bits, encoding="IEEE754_1985")
    else:
        signed = field.type is Type.I32
        element.set("signed", str(signed).lower())
        encoding = "twosComplement" if signed else "unsigned"
        add(element, "IntegerDataEncoding", sizeInBits=bits, encoding=encoding)
    if with_range:
        low, high = (field.checked(limit) for limit in field.limits)
        add(element, "ValidRangeSet/ValidRange", minInclusive=low, maxInclusive=high)


def _add_open_size(parent: Element, other_bytes: int) -> None:
    size = add(parent, "DynamicValue")
    add(size, "ParameterInstanceRef", parameterRef=LENGTH_PARAMETER)
    # The header's length is the packet's less 7.
    add(size, "LinearAdjustment", slope=8, intercept=8 * (7 - other_bytes))
