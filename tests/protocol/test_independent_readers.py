"""puslib and space_packet_parser read every kind of packet as we do."""

import io
from datetime import datetime

import pytest
import space_packet_parser as spp
from puslib.packet import PusTcPacket, PusTmPacket
from puslib.time import CucTime
from space_packet_parser.xtce.definitions import XtcePacketDefinition

from sepp_protocol.fields import Type
from sepp_protocol.mission import COMMANDS, TELEMETRY, encode_command, make_telemetry
from sepp_protocol.pus import APID, Telecommand
from sepp_protocol.xtce import xtce_document
from tests.protocol.examples import example_values

TIME_US = 1_757_676_996_750_000
REPORTS = [
    pytest.param(layout, {key: values[key] for key in keys}, id="_".join([name, *keys[:1]]))
    for name, layout in TELEMETRY.items()
    for values in [example_values(layout)]
    for keys in ([[key] for key in values] if layout.keyed else [list(values)])
]


@pytest.fixture(scope="module")
def definition():
    return XtcePacketDefinition.from_xtce(io.BytesIO(xtce_document().encode()))


@pytest.mark.parametrize(("layout", "values"), REPORTS)
def test_space_packet_parser_finds_our_values_through_the_xtce(definition, layout, values):
    (packet,) = spp.ccsds_generator(make_telemetry(layout.name, values, TIME_US).pack())
    read = definition.parse_bytes(packet)
    assert layout.apid != APID or read["packet_time"] == TIME_US / 1e6
    assert read["crc"] == int.from_bytes(packet[-2:])
    for name, value in values.items():
        if name == "request_id":
            assert read["request_apid"] == value >> 16 & 0x7FF
            assert read["request_sequence_count"] == value & 0x3FFF
        else:
            is_time = layout.fields[name].type is Type.TIME
            assert read[f"{layout.name}_{name}"] == (value / 1e6 if is_time else value)


@pytest.mark.parametrize(("layout", "values"), [r for r in REPORTS if r.values[0].apid == APID])
def test_puslib_reads_our_telemetry(layout, values):
    ours = make_telemetry(layout.name, values, TIME_US)
    read = PusTmPacket.deserialize(
        ours.pack(), cuc_time=CucTime(0, 0, 4, 2, epoch=datetime(1970, 1, 1))
    )
    assert (read.apid, read.service, read.subservice) == (APID, layout.service, layout.subtype)
    assert (read.time.seconds, read.time.fraction) == (TIME_US // 10**6, 0xC000)
    assert bytes(read.source_data or b"") == ours.data
    assert read.serialize() == ours.pack()


@pytest.mark.parametrize("name", COMMANDS)
def test_puslib_reads_our_commands(name):
    packet = encode_command(name, example_values(COMMANDS[name]), sequence_count=77)
    read, ours = PusTcPacket.deserialize(packet), Telecommand.unpack(packet)
    assert (read.apid, read.name, read.service) == (APID, 77, ours.service)
    assert (read.subservice, bytes(read.app_data or b"")) == (ours.subtype, ours.data)
    assert read.serialize() == packet


def test_xtce_command_writes_the_document_and_overwrites_nothing(run_sepp, tmp_path):
    path = tmp_path / "sepp.xml"
    assert run_sepp("xtce", "--out", path).code == 0
    assert path.read_text(encoding="utf-8") == run_sepp("xtce").out == xtce_document()
    assert run_sepp("xtce", "--out", path).code == 2
