"""Fuzz targets for what recorders, receivers and ground stations write."""

import gzip
import io
import struct
import tarfile
import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from astropy_iers_data import IERS_A_FILE

from qdg.io.iq import raw
from qdg.io.iq.capture import RecordingOptions
from qdg.io.iq.names import parse_name
from qdg.io.iq.recording import open_recording
from qdg.io.iq.samples import ByteSource
from qdg.io.orbit.attitude import parse_attitude
from qdg.io.orbit.entry import Hints, Reading
from qdg.io.orbit.nmea import tabulate
from qdg.io.orbit.reader import parse_orbits
from qdg.io.text.decoding import decode_text, gunzipped
from qdg.io.unread import refuse_if_unread
from qdg.orbits.earth_orientation import EarthOrientation
from sepp_ground.packet_exports import unwrap
from sepp_protocol.product.envelope import science_packets

Trial = tuple[list[bytes], Callable[[bytes], object]]

_NEAR_S = 1_757_676_936.0
_HINTS = Hints(near_s=_NEAR_S)
_TOLD = RecordingOptions(sample_rate_hz=1e4, center_hz=1e9, start_us=10**15)
_IQ = bytes(range(64))
_STATE = "972984.835,674064.948,6785528.185,7312.558,-2162.836,-831.391"
_LATER = "1191650.054,608346.332,6756876.483,7263.750,-2217.967,-1078.548"


def saved(path: Path, data: bytes) -> Path:
    # Writing over a file makes some file systems flush it, which costs more than the parsing.
    path.unlink(missing_ok=True)
    path.write_bytes(data)
    return path


def _samples(path: Path, seeds: list[bytes], mend: Callable[[bytes], bytes] = bytes) -> Trial:
    return seeds, lambda data: raw.read_file(ByteSource.of(saved(path, mend(data))), _TOLD).read()


def _wav(folder: Path) -> Trial:
    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack("<I", len(body)) + body

    form = chunk(b"fmt ", struct.pack("<HHIIHH", 1, 2, 10_000, 40_000, 4, 16))
    auxi = chunk(b"auxi", struct.pack("<8H16xI", 2025, 9, 5, 12, 11, 36, 36, 5, 10**9))
    ds64 = chunk(b"ds64", struct.pack("<QQQI", 0, len(_IQ), 16, 0))
    return _samples(
        folder / "a.wav",
        [
            chunk(b"RIFF", b"WAVE" + form + chunk(b"data", _IQ) + auxi),
            chunk(b"RF64", b"WAVE" + ds64 + form + b"data\xff\xff\xff\xff" + _IQ),
        ],
    )


def _sdriq(folder: Path) -> Trial:
    def resealed(data: bytes) -> bytes:
        return data[:28] + struct.pack("<I", zlib.crc32(data[:28])) + data[32:]

    header = struct.pack("<IQQIII", 10_000, 10**9, 1_757_676_996_000, 16, 0, 0)
    return _samples(folder / "a.sdriq", [header + _IQ], resealed)


def _npy(folder: Path) -> Trial:
    seeds = []
    for array in (np.ones((2, 4), "c8"), np.ones((4, 2), "i2")):
        np.save(file := io.BytesIO(), array)
        seeds.append(file.getvalue())
    return _samples(folder / "a.npy", seeds)


def _pack(folder: Path) -> Trial:
    member = tarfile.TarInfo("chg/toGround/sdr_20250912_113636_1176450000_10000_1.cs16")
    member.size = len(_IQ)

    def parse(data: bytes) -> None:
        # Half of the inputs get their header's checksum corrected, and so reach our own code.
        if sum(data) % 2:
            total = sum(data[:148] + data[156:512]) + 8 * ord(" ")
            data = data[:148] + b"%06o\0 " % total + data[156:]
        packed = gzip.compress(data + bytes(1536), 1, mtime=0)
        open_recording(saved(folder / "pack-1.tar.gz", packed))[0]

    return [member.tobuf() + _IQ], parse


def _names(_: Path) -> Trial:
    names = (
        b"HDSDR_20250912_113636Z_1176450kHz_RF.wav",
        b"baseband_1176450000Hz_13-36-36_12-09-2025.wav",
        b"2025-09-12_11-36-36-250_10000SPS_1176450000Hz.s16",
        b"gqrx_20250912_113636_1176450000_10000_fc.raw",
        b"a_2025-09-12T11_36_36_250.wav",
    )
    return list(names), lambda data: parse_name(data[:255].decode(errors="replace"))


def _orbits(*texts: str) -> Callable[[Path], Trial]:
    def parse(data: bytes) -> None:
        orbit = parse_orbits(decode_text(data), _HINTS)[0].build()
        assert np.isfinite(orbit.states(np.array([_NEAR_S]))).all()

    return lambda _: ([text.encode() for text in texts], parse)


def _nmea(folder: Path) -> Trial:
    text = (
        "$GPZDA,113536.00,12,09,2025,,\n"
        "$GPGGA,113536.00,8009.89285,N,03442.80780,E,1,09,1.0,530612.5,M,0.0,M,,*68\n"
        "$GPGGA,113616.00,7823.93175,N,02452.33568,E,1,09,1.0,530473.6,M,0.0,M,,\n"
        "$GPGGA,113636.00,7725.25123,N,02100.53771,E,1,09,1.0,530384.3,M,0.0,M,,\n"
    )
    seeds, to_orbit = _orbits(text)(folder)

    def parse(data: bytes) -> None:
        # Finding velocities costs ten times the parsing, so one input in ten goes that far.
        if zlib.crc32(data) % 10 == 0:
            to_orbit(data)
        else:
            tabulate(decode_text(data), Reading("NMEA log"))

    return seeds, parse


def _aem(_: Path) -> Trial:
    kvn = (
        "CCSDS_AEM_VERS = 1.0\nMETA_START\nREF_FRAME_A = ITRF\nTIME_SYSTEM = GPS\n"
        "ATTITUDE_DIR = B2A\nMETA_STOP\n2025-09-12T11:35:36 0.5 0.5 0.5 0.5\n"
    )
    xml = (
        "<aem><segment><metadata><REF_FRAME_A>ITRF</REF_FRAME_A></metadata><attitudeState>"
        "<EPOCH>2025-255T11:35:36</EPOCH><QC>1</QC><Q1>0</Q1><Q2>0</Q2><Q3>0</Q3>"
        "</attitudeState></segment></aem>"
    )
    return [kvn.encode(), xml.encode()], lambda d: parse_attitude(decode_text(d)).axis_ecef("x")


def _exports(_: Path) -> Trial:
    (packet,) = science_packets([b"\xc0\xdb"])
    escaped = packet.replace(b"\xdb", b"\xdb\xdd").replace(b"\xc0", b"\xdb\xdc")
    kiss = b"\xc0\x09" + bytes(8) + b"\xc0\xc0\x00" + escaped + b"\xc0"
    rows = f"2025-09-12 11:50:00|{packet.hex()}\n{packet.hex(' ')}\n".encode()
    return [kiss, rows, gzip.compress(rows, mtime=0)], lambda data: unwrap(gunzipped(data, 10**6))


def _finals(_: Path) -> Trial:
    def parse(data: bytes) -> None:
        earth = EarthOrientation.parse(data)
        assert np.isfinite(
            [earth.ut1_ahead_s(earth.times_s + 1)[0], earth.sigma_m(_NEAR_S, 1)]
        ).all()

    return [b"\n".join(row[:70] for row in Path(IERS_A_FILE).read_bytes().split(b"\n")[:3])], parse


def _unread(_: Path) -> Trial:
    # Each seed is one step from a format that is refused.
    seeds = [bytes.fromhex("b5620a0400000e35" * 2), bytes.fromhex(("10010004" + "00" * 12) * 2)]
    return [*seeds, b"#BESTXYZB,COM1,0,55.0\n"], refuse_if_unread


FILE_TARGETS: dict[str, Callable[[Path], Trial]] = {
    "wav": _wav,
    "sdriq": _sdriq,
    "npy": _npy,
    "pack": _pack,
    "names": _names,
    "log": _orbits(
        f"# Time system: GPS\ntime,fix,x,y,z,vx,vy,vz\n2025-09-12T11:35:54,3,{_STATE}\n",
        f"rx_time,week,tow,PosX,PosY,PosZ,VelX,VelY,VelZ\n1757676939,2383,473754.0,{_STATE}\n",
        f"date,time,scale,x,y,z,vx,vy,vz\n12.09.2025,11:36:06,UTC,{_LATER}\n",
    ),
    "nmea": _nmea,
    "rtklib": _orbits(
        "% GPST x-ecef(m) y-ecef(m) z-ecef(m) Q vx(m/s) vy(m/s) vz(m/s)\n"
        "2383 473754.0 972984.8 674064.9 6785528.1 5 7312.5 -2162.8 -831.3\n"
    ),
    "stk": _orbits(
        "BEGIN Ephemeris\nScenarioEpoch 12 Sep 2025 11:35:36.000\nDistanceUnit Meters\n"
        "CoordinateSystem Fixed\n"
        f"EphemerisTimePosVel\n0.0 {_STATE.replace(',', ' ')}\nEND Ephemeris\n"
    ),
    "aem": _aem,
    "exports": _exports,
    "finals": _finals,
    "unread": _unread,
}
