"""What a recording, a packet file or a log holds, as plain values and as text."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from qdg.errors import InputError, warn
from qdg.io.iq.capture import UnknownZoneError
from qdg.io.iq.discovery import Finder
from qdg.io.iq.recording import DEFAULT_OPTIONS, Recording, RecordingOptions, open_recording
from qdg.io.orbit.entry import NO_HINTS, Hints
from qdg.io.text.decoding import printable
from qdg.io.text.quantities import format_quantity
from qdg.sample_statistics import HARMFUL_CLIPPING, SampleStatistics
from qdg.utc import format_utc
from sepp.inspecting_logs import describe_log, inspect_log
from sepp_ground.assembly import Product
from sepp_ground.packet_exports import BARE
from sepp_ground.packet_file import PacketFile, has_packet_suffix, packet_files
from sepp_ground.wording import counted
from sepp_protocol.framing import FrameKind
from sepp_protocol.mission import decode_command, decode_telemetry
from sepp_protocol.pus import is_idle

Findings = dict[str, Any]

_LISTED_ROWS = 40
_LISTED_RANGES = 20


def inspect(
    path: Path | str,
    *,
    options: RecordingOptions = DEFAULT_OPTIONS,
    satellite: str | None = None,
    hints: Hints = NO_HINTS,
) -> Findings:
    """The object that `sepp inspect --json` prints.

    Its `type` is "recording", "packets", "orbit" or "attitude".
    """
    files = packet_files(Path(path), Finder(options))
    if len(files) > 1:
        raise InputError(f"{path}: holds {len(files)} packet files; name one, such as {files[0]}")
    if not files:
        return _inspect_recording(_open_in_any_zone(path, options))
    file = PacketFile.read(files[0])
    if file.packets or has_packet_suffix(files[0]):
        return _inspect_packets(file)
    if log := inspect_log(files[0], satellite, hints):
        return log
    if not file.is_mostly_packets:
        raise file.refusal()
    return _inspect_packets(file)


def _open_in_any_zone(path: Path | str, options: RecordingOptions) -> Recording:
    """Levels and lengths do not depend on the zone, so its lack need not stop them."""
    try:
        return open_recording(path, options)
    except UnknownZoneError as error:
        warn(f"{error}. The times below are as the recorder wrote them")
        return open_recording(path, replace(options, time_zone="UTC"))


def describe(findings: Findings) -> str:
    describers = {"recording": _describe_recording, "packets": _describe_packets}
    lines = describers.get(findings["type"], describe_log)(findings)
    return "\n".join(printable(line.rstrip()) for line in lines)


def _levels(statistics: SampleStatistics) -> Findings:
    return {
        "min": statistics.least,
        "max": statistics.most,
        "mean_i": statistics.mean.real,
        "mean_q": statistics.mean.imag,
        "std": statistics.deviation,
        "clipped_fraction": statistics.clipped_share,
    }


def _inspect_recording(recording: Recording) -> Findings:
    totals: dict[int, SampleStatistics] = {}
    acquisitions = []
    for capture, acquisition in zip(recording.captures, recording, strict=True):
        channels = [SampleStatistics.of(acquisition, c) for c in range(capture.channel_count)]
        for channel, statistics in enumerate(channels):
            totals[channel] = totals.get(channel, SampleStatistics()) + statistics
        acquisitions.append(
            {
                "start": format_utc(capture.start_us),
                "timing_sigma_s": capture.timing_sigma_s,
                "duration_s": capture.duration_s,
                "samples": capture.sample_count,
                "sample_rate_hz": capture.sample_rate_hz,
                "center_hz": capture.center_hz,
                "datatype": capture.streams[0].sample_type.name,
                "files": [str(stream.source) for stream in capture.streams],
                "channels": [_levels(statistics) for statistics in channels],
            }
        )
    return {
        "type": "recording",
        "path": recording.name,
        "simulated": recording.simulated,
        "samples": totals[0].sample_count,
        "bytes": recording.sample_bytes,
        "navigation": recording.navigation_path and str(recording.navigation_path),
        "channels": [_levels(statistics) for statistics in totals.values()],
        "acquisitions": acquisitions,
    }


def _inspect_packets(file: PacketFile) -> Findings:
    account: dict[str, dict[str, int]] = {}
    seen: set[bytes] = set()
    for frame in file.frames:
        if frame.kind is FrameKind.PACKET:
            label = "duplicate" if frame.data in seen else _packet_name(frame.data)
            seen.add(frame.data)
        elif frame.kind is FrameKind.FOREIGN and is_idle(frame.data):
            label = "idle"
        else:
            label = f"foreign APID {frame.apid}" if frame.kind is FrameKind.FOREIGN else frame.kind
        row = account.setdefault(str(label), {"count": 0, "bytes": 0})
        row["count"] += 1
        row["bytes"] += len(frame.data)
    try:
        products = file.products()
    except InputError as error:
        warn(str(error))
        products = []
    return {
        "type": "packets",
        "path": file.name,
        "form": file.form,
        "bytes": sum(len(frame.data) for frame in file.frames),
        "packets": len(file.frames) - len(file.flaws),
        "account": dict(sorted(account.items(), key=lambda item: _account_order(item[0]))),
        "foreign_apids": {str(apid): count for apid, count in file.foreign_apids.items()},
        "flaws": [
            {"kind": str(frame.kind), "offset": frame.offset, "bytes": len(frame.data)}
            for frame in file.flaws
        ],
        "missing_sequence_counts": [list(gap) for gap in file.missing_counts()],
        "products": [_inspect_product(product) for product in products],
    }


def _packet_name(packet: bytes) -> str:
    for decode in (decode_telemetry, decode_command):
        try:
            return decode(packet).name
        except InputError:
            continue
    return f"undecodable service {packet[7]}, subtype {packet[8]}"


def _account_order(label: str) -> tuple[bool, list[str]]:
    """Our packets, whose names are in capitals, come first."""
    return not label.isupper(), [
        word.zfill(4) if word.isdigit() else word for word in label.split()
    ]


def _inspect_product(product: Product) -> Findings:
    grids = [bins.grid for bins in product.acquisitions]
    return {
        "product_id": product.product_id,
        "simulated": any(bins.simulated for bins in product.acquisitions),
        "bytes": product.byte_count,
        "packets": product.packet_count,
        "missing_packets": list(product.missing),
        "acquisitions": len(grids),
        "bins": sum(map(len, product.acquisitions)),
        "parts": dict(Counter(name for bins in product.acquisitions for name in bins.parts)),
        "first_start": format_utc(grids[0].start_us) if grids else None,
        "last_start": format_utc(grids[-1].start_us) if grids else None,
        "kinds": sorted({str(bins.kind) for bins in product.acquisitions}),
        "center_hz": sorted({grid.center_hz for grid in grids}),
        "sample_rate_hz": sorted({grid.sample_rate_hz for grid in grids}),
        "fft_size": sorted({grid.fft_size for grid in grids}),
        "navigation_fixes": sum(bins.navigation is not None for bins in product.acquisitions),
    }


def _table(headings: str, rows: Sequence[Sequence[object]]) -> list[str]:
    """The first column stands left, the others right."""
    cells = [headings.split("|"), *([str(cell) for cell in row] for row in rows[:_LISTED_ROWS])]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    lines = ["  ".join([row[0].ljust(first), *map(str.rjust, row[1:], widths)]) for row in cells]
    if len(rows) > _LISTED_ROWS:
        lines.append(f"and {len(rows) - _LISTED_ROWS:,} more, which --json lists")
    return ["", *lines]


def _megahertz(hertz: float) -> str:
    return f"{hertz / 1e6:.12g} MHz"


def _level(value: float) -> str:
    return f"{value:.2f}" if abs(value) >= 1 else f"{value:.2g}"


def _describe_recording(findings: Findings) -> list[str]:
    acquisitions = findings["acquisitions"]
    channels = [
        (
            *(number, f"{c['min']:g}", f"{c['max']:g}"),
            *(_level(c[key]) for key in ("mean_i", "mean_q", "std")),
            f"{c['clipped_fraction']:.2%}",
        )
        for number, c in enumerate(findings["channels"])
    ]
    rows = [
        (
            *(a["start"], format_quantity(a["duration_s"], "s"), f"{a['samples']:,}"),
            *(f"{a['sample_rate_hz']:,.10g}", _megahertz(a["center_hz"]), a["datatype"]),
            " ".join(_level(c["std"]) for c in a["channels"]),
            f"{max(c['clipped_fraction'] for c in a['channels']):.2%}",
        )
        for a in acquisitions
    ]
    lines = [
        f"{findings['path']}: a {'simulated ' * findings['simulated']}recording of "
        f"{counted(len(acquisitions), 'acquisition')}, {findings['samples']:,} samples a channel, "
        f"{format_quantity(findings['bytes'], 'B')}",
        f"Navigation log: {findings['navigation'] or 'none, so `sepp locate` needs --orbit'}",
        *_table("channel|min|max|mean I|mean Q|standard deviation|clipped", channels),
        *_table("start|length|samples|samples/s|centre|type|deviation|clipped", rows),
    ]
    for number, channel in enumerate(findings["channels"]):
        if channel["std"] == 0:
            lines.append(f"Channel {number} never changes: check the radio and the format.")
        elif channel["clipped_fraction"] >= HARMFUL_CLIPPING:
            lines.append(f"Channel {number} clips, which makes false lines: lower the gain.")
    return lines


def _ranges(spans: Iterable[Sequence[int]]) -> str:
    listed = [str(first) if first == last else f"{first}-{last}" for first, last in spans]
    more = f" and {len(listed) - _LISTED_RANGES} more" if len(listed) > _LISTED_RANGES else ""
    return ", ".join(listed[:_LISTED_RANGES]) + more or "none"


def _spans(numbers: Sequence[int]) -> Iterable[tuple[int, int]]:
    present = set(numbers)
    firsts = (number for number in numbers if number - 1 not in present)
    return zip(firsts, (number for number in numbers if number + 1 not in present), strict=True)


def _describe_packets(findings: Findings) -> list[str]:
    account = [
        (name, f"{r['count']:,}", f"{r['bytes']:,}") for name, r in findings["account"].items()
    ]
    lines = [
        f"{findings['path']}: {findings['bytes']:,} bytes, "
        + counted(findings["packets"], "packet")
        + f", from {findings['form']}" * (findings["form"] != BARE),
        *_table("content|count|bytes", account),
    ]
    if flaws := findings["flaws"]:
        lines += _table("flaw|at byte|bytes", [tuple(flaw.values()) for flaw in flaws])
    if gaps := findings["missing_sequence_counts"]:
        lines += ["", f"Missing sequence counts: {_ranges(gaps)}"]
    for product in findings["products"]:
        arrived = product["packets"] - len(product["missing_packets"])
        lines += [
            "",
            f"Product {product['product_id']}{', simulated' * product['simulated']}: "
            f"{arrived:,} of {product['packets']:,} packets, "
            f"{product['bytes']:,} bytes, {product['bins']:,} {'/'.join(product['kinds'])} bins",
            f"  missing packets  {_ranges(_spans(product['missing_packets']))}",
            f"  acquisitions     {product['acquisitions']:,}, starting from "
            f"{product['first_start']} to {product['last_start']}",
            f"  centre           {', '.join(map(_megahertz, product['center_hz']))}",
            f"  samples/s        {'; '.join(f'{hz:,.10g}' for hz in product['sample_rate_hz'])}",
            f"  FFT size         {', '.join(map(str, product['fft_size']))}",
            f"  state vectors    {product['navigation_fixes'] or 'none, so --orbit is needed'}",
        ]
        for name, count in product["parts"].items():
            label = "DME channels" if name == "dme" else name.replace("_", " ")
            lines.append(f"  {label:<16} in {count:,} of the acquisitions")
    if not findings["products"]:
        lines += ["", "It holds no science product of this payload."]
    return lines
