"""The mission database as XTCE 1.2, in the subset that Yamcs and space_packet_parser both read."""

import json
from xml.etree.ElementTree import Element, indent, tostring

from sepp_protocol.mission import EVENTS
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


def event_templates() -> str:
    """The text of each event in Yamcs's event list: the example's `etc/events.yaml`."""
    lines = ["# Made from the mission database by `python -m sepp_protocol.xtce`."]
    for name, layout in EVENTS.items():
        values = [f"{key}={{/SEPP/{name}_{key}}}{f.unit}" for key, f in layout.fields.items()]
        text = f"{layout.help} {', '.join(values)}".rstrip()
        lines += [f"- eventId: {name}", f"  template: {json.dumps(text)}"]
    return "\n".join(lines) + "\n"
