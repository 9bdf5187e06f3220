"""Packets as ground stations export them: KISS frames, hex lines and SatNOGS rows."""

import re
from collections.abc import Callable

from qdg.errors import InputError
from qdg.io.text.decoding import decode_text
from sepp_protocol.framing import sound_packets

BARE = "bare packets"

_FEND, _FESC = b"\xc0", b"\xdb"
# Two to ten addresses of shifted letters, the last one marked, then "unnumbered, no layer 3".
_AX25_HEADER = re.compile(rb"(?:[\x40-\xb4]{6}.){2,10}?[\x03\x13]\xf0", re.DOTALL)
_FIELD_BREAK = re.compile(r"[|;,\t]")
_HEX_MARKS = re.compile(r"0[xX]|[ :\"]")
_BYTE_LIST = re.compile(r"(?<![^ ,])(0[xX][0-9a-fA-F]{2}),")
_HEX = re.compile(r"(?:[0-9a-fA-F]{2})++")
_TIME_PREFIX = re.compile(r"^\[?[0-9]{4}[-/][0-9]{2}[-/][0-9]{2}[ T][0-9:.]+Z?\]?:?")
_SNIFFED_BYTES = 65_536


def unwrap(data: bytes) -> tuple[str, bytes]:
    """The name of the file's form, and the packets in it, end to end."""
    head = data[:_SNIFFED_BYTES]
    # A stray byte can look like KISS, so a form must find no fewer packets than bare reading.
    for form, read in _FORMS.items():
        if (inner := read(head)) and len(sound_packets(inner)) >= len(sound_packets(head)):
            return form, read(data) if len(data) > len(head) else inner
    return BARE, data


def _without_ax25(frame: bytes) -> bytes:
    header = _AX25_HEADER.match(frame)
    return frame[header.end() :] if header and header[0][-3] & 1 else frame


def _from_kiss(data: bytes) -> bytes:
    """A frame's first byte is a port and a command. Command 0 is data, and 9 a timestamp."""
    frames = [frame for frame in data.split(_FEND) if frame]
    known = sum(frame[0] & 0x0F in (0, 9) for frame in frames)
    if _FEND not in data or 2 * known < len(frames):
        return b""
    inner = b"".join(
        _without_ax25(frame[1:].replace(_FESC + b"\xdc", _FEND).replace(_FESC + b"\xdd", _FESC))
        for frame in frames
        if frame[0] & 0x0F == 0
    )
    # A capture may begin in the middle of a frame, but then its packets must vouch for it.
    return inner if data.startswith(_FEND) or sound_packets(inner) else b""


def _from_hex(data: bytes) -> bytes:
    """Each line's longest field of hex. A line without one stays, and so counts as garbage."""
    try:
        lines = [line.strip() for line in decode_text(data).split("\n")]
    except InputError:
        return b""
    pieces, hex_count = list[bytes](), 0
    for line in lines:
        if not line or line.startswith("#"):
            continue
        fields = _FIELD_BREAK.split(_BYTE_LIST.sub(r"\1 ", _TIME_PREFIX.sub("", line)))
        longest = max((_HEX_MARKS.sub("", field) for field in fields), key=len)
        if _HEX.fullmatch(longest):
            pieces.append(_without_ax25(bytes.fromhex(longest)))
            hex_count += len(longest)
        elif pieces:  # What comes before the first packet is titles and headings.
            pieces.append(line.encode(errors="replace"))
    return b"".join(pieces) if 4 * hex_count > sum(map(len, lines)) else b""


_FORMS: dict[str, Callable[[bytes], bytes]] = {"hex lines": _from_hex, "KISS frames": _from_kiss}
