"""The PUS envelope of science packets. `sepp_protocol.product.packets` knows what is inside."""

from collections.abc import Iterable

from sepp_protocol.pus import APID, PacketError, Telemetry

SCIENCE_SERVICE, SCIENCE_SUBTYPE = 130, 10


def science_packets(source_datas: Iterable[bytes], time_us: int = 0) -> list[bytes]:
    """Whole packets, counted from 0 and stamped `time_us`, as a packet file holds them."""
    return [
        Telemetry(SCIENCE_SERVICE, SCIENCE_SUBTYPE, time_us, data, count, count).pack()
        for count, data in enumerate(source_datas)
    ]


def science_data(packet: bytes) -> bytes | None:
    """The source data of a sound science packet of ours, and None for any other bytes."""
    try:
        read = Telemetry.unpack(packet)
    except PacketError:
        return None
    ours = (read.apid, read.service, read.subtype) == (APID, SCIENCE_SERVICE, SCIENCE_SUBTYPE)
    return read.data if ours else None
