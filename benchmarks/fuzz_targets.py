"""Each parser that `benchmarks.fuzz` tries, with sound inputs for it to damage."""

import io
import json
import tarfile
import zipfile
from binascii import crc_hqx
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np
from sgp4.api import Satrec
from sgp4.exporter import export_omm

from benchmarks.fuzz_files import FILE_TARGETS, Trial, saved
from benchmarks.fuzz_storage import stored_bins, stored_raw
from qdg.errors import InputError
from qdg.io.iq.recording import open_recording
from qdg.io.orbit.attitude import parse_attitude
from qdg.io.orbit.reader import choose_satellite, parse_orbits
from qdg.io.terrain.tiles import read_tile
from qdg.io.text.decoding import decode_text
from qdg.io.text.quantities import parse_quantity
from qdg.orbits.tle import TleOrbit
from qdg.utc import format_utc, parse_utc_us
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import vocabulary
from sepp_ground.script.parser import Parser
from sepp_protocol import framing, mission
from sepp_protocol.link.messages import pack_message, unpack_message
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import decode_science, merge_parts
from sepp_protocol.pus import Telecommand, Telemetry
from sepp_sim.scenario import load_scenario

Target = Callable[[Path], Trial]
"""Given a scratch folder, gives the sound inputs and the function that parses one."""

_ROOT = Path(__file__).parents[1]
_SAMPLES = _ROOT / "tests" / "samples"
_TLE = (
    "1 58023U 23155H   25240.15482481  .00009314  00000+0  48676-3 0  9990",
    "2 58023  97.5994 315.0557 0001029  19.7360 340.3912 15.16107313103821",
)
_TIMES_S = 1_757_676_996.0 + 60 * np.arange(6)
_SIDECAR = """<metadata><system id="s"><freqbase format="kHz">10</freqbase></system>
<band id="b"><centerfreq format="GHz">1.17645</centerfreq><translatedfreq>0</translatedfreq></band>
<lane id="l"><system id="s"/><block><cycles>8</cycles><sizeheader>4</sizeheader>
<sizefooter>0</sizefooter><chunk><sizeword>2</sizeword><countwords>2</countwords>
<endian>Little</endian><lump><stream><ratefactor>1</ratefactor><quantization>16</quantization>
<packedbits>32</packedbits><format>IQ</format><encoding>TC</encoding><band id="b"/></stream>
</lump></chunk></block></lane>
<file><url>a.dat</url><offset>0</offset><timestamp>2025-09-12T11:36:36Z</timestamp></file>
</metadata>"""
_SIGMF = """{"global": {"core:datatype": "ci16_le", "core:sample_rate": 10000, "core:offset": 0,
"core:num_channels": 2, "core:version": "1.2.0", "core:dataset": "a.dat", "core:trailing_bytes": 0,
"sepp:timing_sigma_s": 0.1}, "captures": [
{"core:sample_start": 0, "core:frequency": 1176450000, "core:datetime": "2025-09-12T11:36:36.5Z"},
{"core:sample_start": 20, "core:header_bytes": 8, "core:global_index": 90000}]}"""
_IQ = bytes(range(256)) * 2


def _texts(*texts: str) -> list[bytes]:
    return [text.encode() for text in texts]


def _times(_: Path) -> Trial:
    seeds = _texts("2025-09-12T11:36:36.25+02:00", "Sep 13, 2025 1:36 PM", "2025-255T11:36:36")
    return seeds, lambda data: format_utc(parse_utc_us(decode_text(data)))


def _quantities(_: Path) -> Trial:
    def parse(data: bytes) -> float:
        text = decode_text(data)
        for unit in ("Hz", "B", "m", "bit/s", "dB", "deg", "W"):
            with suppress(InputError):
                return parse_quantity(text, unit)
        return parse_quantity(text, "s")

    return _texts("1h 30min", "01:30:00", "760,000 B", "1.17645e3MHz", "-47 dBm"), parse


def _use_orbit(data: bytes) -> None:
    orbit = choose_satellite(parse_orbits(decode_text(data)), None)[0].build()
    states = np.hstack(orbit.states(_TIMES_S[1:3]))
    assert np.isfinite([*states.ravel(), *vars(orbit.sigma(_TIMES_S[1])).values()]).all()


def _tle(_: Path) -> Trial:
    def parse(data: bytes) -> None:
        # Half of the inputs get their checksums corrected, and so reach SGP4.
        lines = data.split(b"\n")
        for number, line in enumerate(lines):
            if len(line) == 69 and sum(data) % 2:
                total = sum(byte - 48 if 48 <= byte < 58 else byte == 45 for byte in line[:68])
                lines[number] = line[:68] + b"%d" % (total % 10)
        _use_orbit(b"\n".join(lines))

    return _texts("\n".join(["PRETTY", *_TLE]), "\n".join(" ".join(t.split()) for t in _TLE)), parse


def _omm(_: Path) -> Trial:
    fields = export_omm(Satrec.twoline2rv(*_TLE), "PRETTY")
    return _texts(
        json.dumps([fields]),
        ",".join(fields) + "\n" + ",".join(map(str, fields.values())),
        "".join(f"{key} = {value}\n" for key, value in fields.items()),
        f"<segment>{''.join(f'<{key}>{value}</{key}>' for key, value in fields.items())}</segment>",
    ), _use_orbit


def _oem(_: Path) -> Trial:
    states_km = np.hstack(TleOrbit(*_TLE).states(_TIMES_S)) / 1e3
    rows = [
        " ".join([format_utc(int(time_s) * 10**6), *(f"{value:.6f}" for value in state)])
        for time_s, state in zip(_TIMES_S, states_km, strict=True)
    ]
    head = "CCSDS_OEM_VERS = 2.0\nMETA_START\nREF_FRAME = {}\nTIME_SYSTEM = {}\nMETA_STOP\n"
    return _texts(
        head.format("ITRF", "GPS") + "\n".join(rows), head.format("EME2000", "UTC") + rows[1]
    ), _use_orbit


def _sp3(_: Path) -> Trial:
    text = "#dP2025  9 12 11 36 36.00000000\n%c L  cc GPS ccc\n"
    for minute, position_m in enumerate(TleOrbit(*_TLE).states(_TIMES_S)[0], 36):
        text += f"*  2025  9 12 11 {minute} 54.00000000\n"
        text += "PL51" + "".join(f"{metres / 1e3:14.6f}" for metres in position_m) + "\n"
    return _texts(text), _use_orbit


def _navigation(_: Path) -> Trial:
    text = (_SAMPLES / "navigation-v1.csv").read_text()
    rows = np.column_stack([_TIMES_S, TleOrbit(*_TLE).states(_TIMES_S)[0]])
    positions = "time x y z\n" + "\n".join(" ".join(map(str, row)) for row in rows)
    return _texts(text, text.replace(",", ";").replace(".", ","), positions), _use_orbit


def _attitude(_: Path) -> Trial:
    text = "Title\ntime,qx,qy,qz,qw\n2025-09-12T11:36:36Z,0.5,0.5,0.5,0.5\n1757677006,0,0.6,0,0.8\n"
    seeds = [text.encode(), text.encode("utf-16")]
    return seeds, lambda data: parse_attitude(decode_text(data)).axis_ecef("x")


def _recording(folder: Path, name: str, seeds: list[bytes]) -> Trial:
    def parse(data: bytes) -> None:
        for acquisition in open_recording(saved(folder / name, data)):
            format_utc(acquisition.start_us)

    (folder / "a.dat").write_bytes(_IQ)
    return seeds, parse


def _tar(folder: Path) -> Trial:
    seeds = []
    for compression in ("", "gz"):
        with tarfile.open(fileobj=(packed := io.BytesIO()), mode=f"w:{compression}") as tar:
            for name, data in (("a.sigmf-meta", _SIGMF.encode()), ("a.dat", _IQ)):
                (member := tarfile.TarInfo(name)).size = len(data)
                tar.addfile(member, io.BytesIO(data))
        # Most of a small tar is padding, and gzip stamps the time on its header.
        data = packed.getvalue()
        seeds.append(data[:4] + bytes(4) + data[8:] if compression else data[:2560])
    return _recording(folder, "a.sigmf", seeds)


def _zip(folder: Path) -> Trial:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(zipfile.ZipInfo("a.sigmf-meta"), _SIGMF, zipfile.ZIP_DEFLATED)
        archive.writestr(zipfile.ZipInfo("a.dat"), _IQ)
    return _recording(folder, "a.sigmf.zip", [packed.getvalue()])


def _science() -> list[bytes]:
    texts = [path.read_text() for path in sorted(_SAMPLES.glob("product-v*.hex"))]
    return [bytes.fromhex(line) for text in texts for line in text.split()]


def _framer(_: Path) -> Trial:
    def parse(data: bytes) -> None:
        stream, middle = framing.StreamFramer(), len(data) // 2
        streamed = [*stream.feed(data[:middle]), *stream.feed(data[middle:]), *stream.flush()]
        for frames in (streamed, framing.split_frames(data)):
            assert b"".join(frame.data for frame in frames) == data

    foreign = bytes.fromhex("0989c0010003 01020304") * 4
    return [b"".join(science_packets([b"science"] * 5)) + foreign], parse


def _resealed(data: bytes) -> bytes:
    """With its length and CRC made good, so that the damage gets past both."""
    body = data[:4] + ((len(data) - 7) % 65536).to_bytes(2) + data[6:-2]
    return body + crc_hqx(body, 0xFFFF).to_bytes(2)


def _packets(layouts: dict, make: Callable[..., bytes], decode: Callable[[bytes], object]) -> Trial:
    """One packet of each layout, with the shortest plain run of bytes that its fields accept."""
    seeds = []
    for layout in layouts.values():
        for data in (fill * size for size in range(200) for fill in (b"\0", b"\1")):
            with suppress(InputError):
                decode(packet := make(layout.service, layout.subtype, layout.prefix + data))
                seeds.append(packet)
                break
    return seeds, lambda data: str(decode(_resealed(data)))


def _telecommands(_: Path) -> Trial:
    def make(service: int, subtype: int, data: bytes) -> bytes:
        return Telecommand(service, subtype, data).pack()

    return _packets(mission.COMMANDS, make, mission.decode_command)


def _telemetry(_: Path) -> Trial:
    def make(service: int, subtype: int, data: bytes) -> bytes:
        return Telemetry(service, subtype, 0, data).pack()

    return _packets(mission.TELEMETRY, make, mission.decode_telemetry)


def _scenario(folder: Path) -> Trial:
    paths = _SAMPLES / "scenario-v1.toml", _ROOT / "examples" / "own-site.toml"
    seeds = [path.read_bytes() for path in paths]
    return seeds, lambda data: load_scenario(saved(folder / "a.toml", data))


def _tile(path: Path, seed: bytes) -> Trial:
    place_deg = np.array([69.5]), np.array([16.5])
    return [seed], lambda data: read_tile(saved(path, data)).sample_m(*place_deg)


def _srtm(folder: Path) -> Trial:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        # Compressed this tightly, most of the file is the archive's own structure.
        archive.writestr(zipfile.ZipInfo("N69E016.hgt"), bytes(2 * 1201**2), zipfile.ZIP_LZMA)
    return _tile(folder / "N69E016.hgt.zip", packed.getvalue())


def _geotiff(folder: Path) -> Trial:
    import rasterio

    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 16, 0, -0.25, 70)}
    path = folder / "a.tif"
    with rasterio.open(path, "w", "GTiff", 4, 4, 1, dtype="int16", **grid) as file:
        file.write(np.arange(16, dtype="i2").reshape(1, 4, 4))
    return _tile(path, path.read_bytes())


def _script(folder: Path) -> Trial:
    def parse(data: bytes) -> None:
        Parser(words).parse(folder / "a.sepp", decode_text(data))

    words = vocabulary(Setup("pair"))
    scripts = sorted((_ROOT / "examples").glob("*.sepp"))
    for script in scripts:
        (folder / script.name).write_bytes(script.read_bytes())
    return [script.read_bytes() for script in scripts], parse


TARGETS: dict[str, Target] = {
    "times": _times,
    "quantities": _quantities,
    "tle": _tle,
    "omm": _omm,
    "oem": _oem,
    "sp3": _sp3,
    "navigation": _navigation,
    "attitude": _attitude,
    "sigmf": lambda folder: _recording(folder, "a.sigmf-meta", _texts(_SIGMF)),
    "sigmf-tar": _tar,
    "sigmf-zip": _zip,
    "ion": lambda folder: _recording(folder, "a.xml", _texts(_SIDECAR)),
    **FILE_TARGETS,
    "framer": _framer,
    "telecommands": _telecommands,
    "telemetry": _telemetry,
    "product": lambda _: (_science(), lambda data: merge_parts([decode_science(data)])),
    "link": lambda _: ([pack_message(packets=[b"abc"], until_us=10**15)], unpack_message),
    "stored-bins": stored_bins,
    "stored-raw": stored_raw,
    "scenario": _scenario,
    "script": _script,
    "srtm": _srtm,
    "geotiff": _geotiff,
}
