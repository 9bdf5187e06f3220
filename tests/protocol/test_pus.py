import pytest
from hypothesis import given
from hypothesis import strategies as st

from sepp_protocol.product.envelope import science_data, science_packets
from sepp_protocol.pus import MAX_TIME_US, PacketError, Telecommand, Telemetry, pack_cuc, unpack_cuc

BYTE, COUNT = st.integers(0, 255), st.integers(0, 16_383)
TIMES = st.integers(0, MAX_TIME_US)


def test_wire_bytes_of_a_ping():
    assert Telecommand(17, 1, sequence_count=22).pack()[:-2] == bytes.fromhex(
        "1864"  # telecommand, secondary header, APID 100
        "c016"  # unsegmented, count 22
        "0006"  # 7 bytes follow
        "2f"  # PUS-C, all four acknowledgements
        "1101"  # service 17, subtype 1
        "0000"  # source
    )


def test_wire_bytes_of_a_pong():
    assert Telemetry(17, 2, 1_757_676_996_500_000, b"", 5, 9).pack()[:-2] == bytes.fromhex(
        "0864c005000f"  # telemetry of APID 100, count 5, 16 bytes follow
        "201102"  # PUS-C, service 17, subtype 2
        "00090000"  # message count, destination
        "2e68c405c48000"  # CUC 4 + 2: 2025-09-12T11:36:36.5Z
    )


@given(st.builds(Telecommand, BYTE, BYTE, st.binary(max_size=1487), COUNT, COUNT))
def test_telecommands_round_trip(command):
    assert Telecommand.unpack(command.pack()) == command


@given(BYTE, TIMES, st.binary(max_size=1478), COUNT)
def test_telemetry_round_trips_within_half_a_tick(service, time_us, data, count):
    packet = Telemetry(service, 1, time_us, data, count).pack()
    read = Telemetry.unpack(packet)
    assert (read.service, read.data, read.sequence_count) == (service, data, count)
    assert abs(read.time_us - time_us) <= 8
    assert read.pack() == packet


def test_counts_wrap_and_limits_hold():
    assert Telemetry.unpack(Telemetry(1, 1, 0, b"", 16_385, 65_536).pack()).sequence_count == 1
    assert len(Telemetry(1, 1, 0, bytes(1478)).pack()) == 1500
    assert unpack_cuc(pack_cuc(MAX_TIME_US)) == MAX_TIME_US
    for impossible in (Telemetry(1, 1, 0, bytes(1479)), Telemetry(1, 1, -1)):
        with pytest.raises(PacketError):
            impossible.pack()


def test_neither_direction_passes_for_the_other():
    with pytest.raises(PacketError):
        Telecommand.unpack(Telemetry(17, 1, 0).pack())
    with pytest.raises(PacketError):
        Telemetry.unpack(Telecommand(17, 1, bytes(20)).pack())


def test_science_data_is_given_only_for_sound_science():
    (packet,) = science_packets([b"bins"])
    assert science_data(packet) == b"bins"
    assert science_data(Telemetry(17, 2, 0, b"bins").pack()) is None
    for bit in range(8 * len(packet)):
        flipped = (int.from_bytes(packet) ^ 1 << bit).to_bytes(len(packet))
        assert science_data(flipped) is None
