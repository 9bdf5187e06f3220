"""Text files as editors, spreadsheets and web pages leave them."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from qdg.errors import InputError, warn
from qdg.io.unread import refuse_if_unread

MAX_TEXT_BYTES = 64_000_000
MAX_EXPANSION = 200
GZIP_MAGIC = b"\x1f\x8b\x08"

_BLOCK_BYTES = 2**20
_HARMLESS_BYTES = 2**24
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ODD_SPACES = [0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000]
_INVISIBLE = [0x1A, 0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF]
_GUESSED_LETTER = re.compile(r"[^\x00-\x7f\xa0°±µ²×–—‘’“”]")
_PLAIN: dict[int, str | None] = {
    **dict.fromkeys(_ODD_SPACES, " "),
    **dict.fromkeys(_INVISIBLE),
    **dict.fromkeys([0x0D, 0x2028, 0x2029], "\n"),
    **dict.fromkeys([0x2011, 0x2212], "-"),
}


@contextmanager
def blame(place: object) -> Iterator[None]:
    """Put a place, such as a file or a line, before any `InputError` raised inside."""
    try:
        yield
    except InputError as error:
        cause = str(error)
        error.args = (f"{place}{',' if cause.startswith('line ') else ':'} {cause}",)
        raise


def read_bytes(path: Path | str, limit_bytes: int) -> bytes:
    """A whole file, unpacked if it is gzipped, unless it is larger than the limit."""
    too_large = InputError(f"{path}: larger than the limit of {limit_bytes:,} bytes for its kind")
    try:
        if Path(path).stat().st_size > limit_bytes:
            raise too_large
        with Path(path).open("rb") as file:
            # A pipe or a device has no size, so count as well.
            data = bytearray()
            while len(data) <= limit_bytes and (block := file.read(_BLOCK_BYTES)):
                data += block
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from None
    if len(data) > limit_bytes:
        raise too_large
    with blame(path):
        return gunzipped(bytes(data), limit_bytes)


def gunzipped(data: bytes, limit_bytes: int) -> bytes:
    """Any other data comes back as it is."""
    if not data.startswith(GZIP_MAGIC):
        return data
    packed, blocks, count = io.BytesIO(data), [], 0
    try:
        with gzip.GzipFile(fileobj=packed) as file:
            while block := file.read(_BLOCK_BYTES):
                blocks.append(block)
                check_expansion(packed.tell(), count := count + len(block))
                if count > limit_bytes:
                    raise InputError(f"unpacks to more than the limit of {limit_bytes:,} bytes")
    except (OSError, EOFError, zlib.error):
        raise InputError("its gzip data is damaged or cut off: copy it again") from None
    return b"".join(blocks)


def gunzipped_head(head: bytes) -> bytes:
    """The start of what a gzip file holds, from the start of the file. Empty if that is damaged."""
    try:
        return zlib.decompressobj(wbits=31).decompress(head, len(head) + 512)
    except zlib.error:
        return b""


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    """Refuse a decompression bomb as soon as it shows."""
    if unpacked_bytes > max(_HARMLESS_BYTES, MAX_EXPANSION * packed_bytes):
        raise InputError(
            f"unpacks to more than the limit of {MAX_EXPANSION} times its size, which real data "
            "does not: if you trust it, unpack it yourself"
        )


def read_text(path: Path | str) -> str:
    """The file's text, with plain spaces and line ends."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    with blame(path):
        if b"\0" in data[:100_000] or not data[:100].isascii():
            refuse_if_unread(data)
        return decode_text(data, path)


def decode_text(data: bytes, path: Path | str | None = None) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, marked or not, and fall back on Windows-1252.

    Give the `path` where the text's letters matter, for a warning if they had to be guessed.
    """
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise InputError(f"damaged {encoding.upper()} text: save it again as UTF-8") from None
        text = data.decode("cp1252", errors="replace")
        if path and "\0" not in text.rstrip("\0"):
            _warn_of_guessed_letters(text, path)
    text = text.rstrip("\0")
    if "\0" in text:
        raise InputError("this is binary data, where text was expected: check the path")
    return _unfenced(text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN))


def printable(text: str) -> str:
    """Text from a file, with whatever a terminal would obey spelled out."""
    return "".join(
        letter if letter.isprintable() or letter == "\N{NO-BREAK SPACE}" else repr(letter)[1:-1]
        for letter in text
    )


def _warn_of_guessed_letters(text: str, path: Path | str) -> None:
    """Nothing in a file tells its code page, and the letters differ from one to the next."""
    if letter := _GUESSED_LETTER.search(text):
        number = text.count("\n", 0, letter.start()) + 1
        line = printable(text.split("\n", number)[number - 1].strip()[:60])
        warn(
            f"{path}, line {number}: not UTF-8, so it is read as Windows-1252: {line}. "
            "If a letter is wrong, save the file as UTF-8"
        )


def _unfenced(text: str) -> str:
    """Less the Markdown fence around a pasted text. Its lines keep their numbers."""
    if text.startswith("```") and (inner := text.rstrip()).endswith("\n```"):
        return inner[inner.index("\n") : -3]
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # In unmarked UTF-16, every other byte of Latin text is zero.
    even, odd = data[0:200:2], data[1:200:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    return None
