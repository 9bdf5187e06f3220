"""Reads sidecars in the ION GNSS SDR metadata standard, for samples that fill whole bytes."""

import re
from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from qdg.errors import InputError
from qdg.io.iq.capture import MAX_METADATA_BYTES, file_name
from qdg.io.iq.samples import ByteSource, SampleType
from qdg.io.text.decoding import blame, decode_text, gunzipped_head
from qdg.io.text.documents import parse_xml
from qdg.io.text.table import parse_number
from qdg.utc import parse_utc_us

SUFFIXES = (".xml", ".sdrx", ".smfx", ".usbx")

_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_KINDS = {"tc": "i", "int8": "i", "int16": "i", "ob": "u", "fp": "f"}
_REMEDY = "convert the samples to cs16, cs8, cu8 or cf32"


@dataclass(frozen=True)
class IonFile:
    """What a sidecar says of one data file."""

    name: str | None
    start_us: int | None
    has_seconds: bool
    sample_rate_hz: float | None
    center_hz: float | None
    sample_type: SampleType
    channel_count: int
    offset_bytes: int
    header_bytes: int
    body_bytes: int
    """Of each block, or 0 where one block holds the whole file."""
    footer_bytes: int


def is_sidecar(source: ByteSource) -> bool:
    """Whether a file looks like ION metadata, and not like other XML that shares its folder."""
    name = source.name.lower().removesuffix(".gz")
    if not name.endswith(".xml"):
        return name.endswith(SUFFIXES)
    head = source.read(0, 4096)
    start = (gunzipped_head(head) or head).replace(b"\0", b"").lower()
    root = re.search(rb"<(?:\w+:)?([a-z]+)", re.sub(rb"(?s)<!--.*?-->", b"", start))
    return root is not None and root[1] == b"metadata"


def read_sidecar(source: ByteSource) -> list[IonFile]:
    data = source.read_whole(MAX_METADATA_BYTES)
    with blame(source):
        return parse_sidecar(decode_text(data))


def parse_sidecar(text: str) -> list[IonFile]:
    root = parse_xml(text)
    if not (files := list(root.iter("file"))):
        raise InputError("not an ION sidecar: it has no <file> element")
    defined: dict[tuple[str, str | None], Element] = {}
    for element in root.iter():
        if len(element):
            defined.setdefault((element.tag, element.get("id")), element)
            defined.setdefault((element.tag, None), element)
    return [_Sidecar(defined).describe(file) for file in files]


@dataclass(frozen=True)
class _Sidecar:
    defined: dict[tuple[str, str | None], Element]
    """Each definition by its tag and id. The first of each tag stands under the id None too."""

    def follow(self, parent: Element, tag: str) -> Element:
        """A child element, or the definition to which it refers by id."""
        child = parent.find(tag)
        if child is not None and len(child):
            return child
        identity = None if child is None else child.get("id")
        if (tag, identity) not in self.defined:
            named = f" with the id {identity[:40]!r}" if identity else ""
            raise InputError(f"it defines no <{tag}>{named}: add one")
        return self.defined[tag, identity]

    def describe(self, file: Element) -> IonFile:
        lane = self.follow(file, "lane")
        block = _only(lane, "block")
        chunk = _only(block, "chunk")
        streams = [
            stream if len(stream) else self.defined.get(("stream", stream.get("id")), stream)
            for stream in _only(chunk, "lump").findall("stream")
        ]
        if not 1 <= len(streams) <= 2:
            raise InputError(f"it has {len(streams)} streams: save one antenna or two")
        layouts = {
            (_sample_type(chunk, stream), self._center_hz(stream), _count(stream, "ratefactor", 1))
            for stream in streams
        }
        sample_type, center_hz, rate_factor = layouts.pop()
        if layouts or not rate_factor or (len(streams) == 2 and rate_factor != 1):
            raise InputError(
                "its streams must share one band and one format, and take turns sample by "
                "sample: save each in a file of its own"
            )
        chunk_bytes = _count(chunk, "sizeword", 1) * _count(chunk, "countwords", 1)
        lump_bytes = len(streams) * rate_factor * sample_type.byte_count
        body_bytes = _count(block, "cycles", 0) * chunk_bytes
        # A chunk holds whole lumps, or a lump fills whole chunks.
        smaller, larger = sorted([chunk_bytes, lump_bytes])
        if not smaller or larger % smaller or body_bytes % lump_bytes:
            raise InputError(f"its chunks of {chunk_bytes} bytes hold padding: {_REMEDY}")
        base_hz = _hertz(self.follow(lane, "system"), "freqbase")
        timestamp, url = _text(file, "timestamp"), _text(file, "url")
        return IonFile(
            name=file_name(url) if url else None,
            start_us=parse_utc_us(timestamp) if timestamp else None,
            has_seconds=bool(re.search(r"(?<![-+:\d])\d\d?:\d\d:\d\d|[T_]\d{6}", timestamp)),
            sample_rate_hz=None if base_hz is None else base_hz * rate_factor,
            center_hz=center_hz,
            sample_type=sample_type,
            channel_count=len(streams),
            offset_bytes=_count(file, "offset", 0),
            header_bytes=_count(block, "sizeheader", 0),
            body_bytes=body_bytes,
            footer_bytes=_count(block, "sizefooter", 0),
        )

    def _center_hz(self, stream: Element) -> float | None:
        band = self.follow(stream, "band")
        band_hz = _hertz(band, "centerfreq")
        # The band's centre appears at the translated frequency, so zero lies that far below it.
        return None if band_hz is None else band_hz - (_hertz(band, "translatedfreq") or 0)


def _sample_type(chunk: Element, stream: Element) -> SampleType:
    order = re.fullmatch(r"([iq])(n?)(?!\1)([iq])(n?)", _text(stream, "format").lower())
    if not order:
        found = _text(stream, "format")[:20]
        raise InputError(f"its <format> is {found!r}, but complex samples, IQ or QI, are needed")
    used_bits = _count(stream, "quantization", 0)
    packed_bits = _count(stream, "packedbits", 0) / max(1, _count(stream, "ratefactor", 1))
    bits, encoding = packed_bits / 2 or used_bits, _text(stream, "encoding").lower() or "tc"
    kind = _KINDS.get(encoding)
    if kind is None or bits not in ((32, 64) if kind == "f" else (8, 16, 32)):
        raise InputError(
            f"{bits:g}-bit values encoded as {encoding[:20]!r} are not read: {_REMEDY}"
        )
    if kind == "u" and 0 < used_bits < bits and _text(stream, "alignment").lower() != "left":
        raise InputError(f"offset binary that leaves high bits unused is not read: {_REMEDY}")
    size, big = int(bits) // 8, _text(chunk, "endian").lower() == "big"
    if _count(chunk, "sizeword", size) != size and not big:
        raise InputError(
            "its words do not hold one value each, so the order of I and Q is in doubt: "
            f"if they simply alternate, set <sizeword> to {size}"
        )
    negated = {order[1]: order[2], order[3]: order[4]}
    return SampleType(
        np.dtype(f"{'>' if big else '<'}{kind}{size}"),
        q_first=order[1] == "q",
        signs=(-1 if negated["i"] else 1, -1 if negated["q"] else 1),
    )


def _only(parent: Element, tag: str) -> Element:
    if len(children := parent.findall(tag)) != 1:
        raise InputError(f"its <{parent.tag}> has {len(children)} <{tag}> elements: one is needed")
    return children[0]


def _text(parent: Element, tag: str) -> str:
    return (parent.findtext(tag) or "").strip()


def _count(parent: Element, tag: str, default: int) -> int:
    if not (text := _text(parent, tag)):
        return default
    if not re.fullmatch(r"[0-9]{1,12}", text):
        raise InputError(f"<{tag}> must be a whole number, not {text[:40]!r}")
    return int(text)


def _hertz(parent: Element, tag: str) -> float | None:
    if (element := parent.find(tag)) is None:
        return None
    unit = element.get("format", "Hz")
    if (factor := _HERTZ.get(unit.strip().lower())) is None:
        raise InputError(f"<{tag}> has the unit {unit[:20]!r}: use Hz, kHz, MHz or GHz")
    with blame(f"<{tag}>"):
        return round(parse_number(element.text or "") * factor, 6)
