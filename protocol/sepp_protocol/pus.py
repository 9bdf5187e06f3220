"""ECSS PUS-C telecommands and telemetry in CCSDS space packets, with CUC time and CRC-16."""

import struct
from binascii import crc_hqx
from dataclasses import dataclass
from typing import Self

from spacepackets.ecss.tc import PusTc
from spacepackets.ecss.tm import PusTm

from qdg.errors import InputError

APID = 100
TELEMETRY_ID, TELECOMMAND_ID = ((flags | APID).to_bytes(2) for flags in (0x0800, 0x1800))
"""The first two bytes of our packets: version, type, secondary header flag and APID."""
TIME_APID = 0
"""Of time reports, which have no secondary header."""
IDLE_APID = 0x7FF
MAX_PACKET_BYTES = 1500
SEQUENCE_MODULUS = 1 << 14

TC_HEADER_BYTES = 11
TM_HEADER_BYTES = 20
CRC_BYTES = 2
TC_OVERHEAD_BYTES = TC_HEADER_BYTES + CRC_BYTES
TM_OVERHEAD_BYTES = TM_HEADER_BYTES + CRC_BYTES

CUC_BYTES = 6
CUC_P_FIELD = 0x2E
"""Four bytes of seconds and two of fraction, from an agency's epoch: ours is 1970."""
TIME_REPORT = (9, 2)
TIME_PACKET_BYTES = 16
"""The primary header, the rate, the P-field, the time and the CRC."""
MAX_TIME_US = (2**32 - 1) * 1_000_000
_TICKS_PER_S = 1 << 16

ACK_ACCEPTANCE, ACK_START, ACK_PROGRESS, ACK_COMPLETION = 1, 2, 4, 8
ACK_ALL = 0b1111


class PacketError(InputError):
    """Bytes that are not the packet they should be, or a packet that cannot be built."""


class ChecksumError(PacketError):
    """The packet's CRC does not match its bytes."""


def pack_cuc(time_us: int) -> bytes:
    """CUC 4 + 2 with no P-field, to the nearest tick of 15 µs."""
    if not 0 <= time_us <= MAX_TIME_US:
        raise PacketError("packet times must lie between the years 1970 and 2106")
    return ((time_us * _TICKS_PER_S + 500_000) // 1_000_000).to_bytes(CUC_BYTES)


def unpack_cuc(data: bytes) -> int:
    return (int.from_bytes(data) * 1_000_000 + _TICKS_PER_S // 2) // _TICKS_PER_S


def crc_holds(packet: bytes) -> bool:
    return crc_hqx(packet, 0xFFFF) == 0


def declared_size(header: bytes) -> int:
    """The size of the whole packet, as its primary header has it."""
    return int.from_bytes(header[4:6]) + 7


def sequence_count_of(packet: bytes) -> int:
    return int.from_bytes(packet[2:4]) % SEQUENCE_MODULUS


def apid_of(packet: bytes) -> int:
    return int.from_bytes(packet[:2]) & 0x7FF


def is_idle(packet: bytes) -> bool:
    """Whether it is CCSDS's filler, which a receiver drops silently."""
    return len(packet) > 6 and packet[0] >> 5 == 0 and apid_of(packet) == IDLE_APID


def _check_size(size: int) -> None:
    if size > MAX_PACKET_BYTES:
        raise PacketError(f"a packet of {size} bytes is over the limit of {MAX_PACKET_BYTES}")


def _check_envelope(packet: bytes, first_bits: int, overhead: int, what: str) -> None:
    """Refuse what spacepackets would misread, or report as something other than a ValueError."""
    if len(packet) < overhead:
        raise PacketError(f"{len(packet)} bytes are too few for {what}")
    _check_size(len(packet))
    if declared_size(packet) != len(packet):
        raise PacketError(f"the header says {declared_size(packet)} bytes, not {len(packet)}")
    if not crc_holds(packet):
        raise ChecksumError("the packet's CRC is wrong")
    if packet[0] & 0xF8 != first_bits or packet[2] >> 6 != 0b11 or packet[6] >> 4 != 2:
        raise PacketError(f"the packet is not {what} in unsegmented PUS-C")


@dataclass(frozen=True)
class Telecommand:
    service: int
    subtype: int
    data: bytes = b""
    sequence_count: int = 0
    """Wraps when packed."""
    source_id: int = 0
    acknowledge: int = ACK_ALL
    """Which success reports are wanted. Failures are always reported."""
    apid: int = APID

    def pack(self) -> bytes:
        _check_size(len(self.data) + TC_OVERHEAD_BYTES)
        packet = PusTc(
            self.service,
            self.subtype,
            apid=self.apid,
            app_data=self.data,
            seq_count=self.sequence_count % SEQUENCE_MODULUS,
            source_id=self.source_id,
            ack_flags=self.acknowledge,
        )
        return bytes(packet.pack())

    @classmethod
    def unpack(cls, packet: bytes) -> Self:
        """Raises `PacketError`."""
        _check_envelope(packet, 0x18, TC_OVERHEAD_BYTES, "a telecommand")
        read = PusTc.unpack(packet)
        return cls(
            read.service,
            read.message_subtype,
            bytes(read.app_data),
            read.seq_count,
            read.source_id,
            read.pus_tc_sec_header.ack_flags,
            read.apid,
        )


@dataclass(frozen=True)
class Telemetry:
    service: int
    subtype: int
    time_us: int
    """When the packet was made. Packing rounds it to a CUC tick."""
    data: bytes = b""
    sequence_count: int = 0
    """Wraps when packed, as does the message count."""
    message_count: int = 0
    destination_id: int = 0
    apid: int = APID

    def pack(self) -> bytes:
        if self.apid == TIME_APID:
            control = 0xC000 | self.sequence_count % SEQUENCE_MODULUS
            body = struct.pack(">3H", TIME_APID, control, len(self.data) + 1) + self.data
            return body + crc_hqx(body, 0xFFFF).to_bytes(CRC_BYTES)
        _check_size(len(self.data) + TM_OVERHEAD_BYTES)
        packet = PusTm(
            self.service,
            self.subtype,
            timestamp=bytes([CUC_P_FIELD]) + pack_cuc(self.time_us),
            source_data=self.data,
            apid=self.apid,
            seq_count=self.sequence_count % SEQUENCE_MODULUS,
            message_counter=self.message_count % (1 << 16),
            destination_id=self.destination_id,
        )
        return bytes(packet.pack())

    @classmethod
    def unpack(cls, packet: bytes) -> Self:
        """Raises `PacketError`."""
        if len(packet) == TIME_PACKET_BYTES == declared_size(packet) and packet[:2] == bytes(2):
            if not crc_holds(packet):
                raise ChecksumError("the packet's CRC is wrong")
            data, count = packet[6:-CRC_BYTES], sequence_count_of(packet)
            return cls(*TIME_REPORT, unpack_cuc(data[-CUC_BYTES:]), data, count, apid=TIME_APID)
        _check_envelope(packet, 0x08, TM_OVERHEAD_BYTES, "telemetry")
        read = PusTm.unpack(packet, timestamp_len=1 + CUC_BYTES)
        if read.timestamp[0] != CUC_P_FIELD:
            raise PacketError("the packet's time is not in our CUC format")
        return cls(
            read.service,
            read.message_subtype,
            unpack_cuc(bytes(read.timestamp[1:])),
            bytes(read.source_data),
            read.seq_count,
            read.pus_tm_sec_header.message_counter,
            read.pus_tm_sec_header.dest_id,
            read.apid,
        )


def request_id(command_packet: bytes) -> int:
    """What verification reports and the schedule call a telecommand: its first four bytes."""
    return int.from_bytes(command_packet[:4].ljust(4, b"\0"))


def source_id(command_packet: bytes) -> int:
    """The sender of a telecommand, or 0 if the packet ends before it says."""
    return int.from_bytes(command_packet[9:11]) if len(command_packet) >= TC_HEADER_BYTES else 0
