"""The mission database as XTCE 1.2, in the subset that Yamcs and space_packet_parser both read."""

from xml.etree.ElementTree import Element, indent, tostring

from sepp_protocol.xtce.commands import add_commands
from sepp_protocol.xtce.telemetry import add_telemetry


def xtce_document() -> str:
    root = Element(
        "SpaceSystem",
        xmlns="http://www.omg.org/spec/XTCE/20180204",
        name="SEPP",
        shortDescription="The payload of sepp-qdg. This is not OPS-SAT PRETTY's own command set.",
    )
    add_telemetry(root)
    add_commands(root)
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
