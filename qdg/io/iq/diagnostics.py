"""Whether a file's bytes look like the samples that they are said to be.

The right format is the one that describes the bytes most briefly: read wrongly, they look more
random. Each format's description length is that of Gaussian values, in bits for each byte.
"""

import math
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Floats
from qdg.errors import warn
from qdg.io.iq.samples import LARGEST_SAMPLE, SampleStream, SampleType

_FORMATS = ("cs16", "cs8", "cu8", "cf32", "ci16_be", "cf32_be", "ci32_le", "ci32_be", "cf64_le")
_TESTED_BYTES, _LEAST_BYTES = 65_536, 16_384
_ROW_BYTES, _BLOCK_VALUES, _FFT_SIZE = 256, 32, 256
# On this many bytes a length scatters by 0.02 bit, and random bytes take 8 bits or more.
_CLEAR_GAIN_BITS, _STRUCTURED_BITS = 0.25, 7.9
_UNIFORM_ENTROPY_BITS = 7.98
# A receiver's I and Q differ by a decibel or two.
_LOPSIDED_RATIO = 10.0
_TEXT = re.compile(rb"[ -~\t\r\n]{16,}")


def warn_if_misread(stream: SampleStream) -> None:
    """Warn of a header, of another format or byte order, and of bytes that are no samples."""
    offset, count = map(int, stream.runs[stream.runs[:, 1].argmax()])
    size = count * stream.channel_count * stream.sample_type.byte_count
    if size < _LEAST_BYTES or stream.sample_type.component.kind == "V":
        return
    # A start may be silent, but only the start of an archive's member is cheap to reach.
    skipped = 0 if stream.source.archive else max(0, size - _TESTED_BYTES) // 2
    data = stream.source.read(offset + skipped - skipped % _ROW_BYTES, min(size, _TESTED_BYTES))
    if offset == 0 and not stream.described and (header_bytes := _text_header_bytes(stream, data)):
        warn(
            f"{stream.source}: begins with about {header_bytes} bytes of text, which look like a "
            "header and not like samples: give the header's whole length with --header-bytes"
        )
    if doubt := _doubt(data, stream):
        warn(f"{stream.source}: read as {stream.sample_type.name}, {doubt}")


def _text_header_bytes(stream: SampleStream, later: bytes) -> int:
    """Samples can spell letters too, but then they do so all through the file."""
    text = _TEXT.match(stream.source.read(0, 4096))
    usual = max(map(len, _TEXT.findall(later[4096:])), default=0)
    return text.end() if text and text.end() > 2 * usual else 0


def _doubt(data: bytes, stream: SampleStream) -> str | None:
    rows = np.frombuffer(data, np.uint8, len(data) - len(data) % _ROW_BYTES).reshape(-1, _ROW_BYTES)
    # Silence fits every format.
    raw = rows[(rows[:, 16:] != rows[:, :-16]).any(axis=1)].ravel()
    if len(raw) < _LEAST_BYTES:
        return None
    given, width = stream.sample_type, stream.sample_type.component.itemsize
    own_bits = _length_bits(raw, given)
    types = {name: found for name in _FORMATS if (found := SampleType.named(name))}
    remedy = "correct the header or the metadata" if stream.described else "try --format {}"
    rivals = {
        f"its bytes fit {name} far better: {remedy.format(name)}": _length_bits(raw, rival)
        for name, rival in types.items()
    }
    for shift in range(1, width):
        advice = (
            f"its values seem to start {shift} byte{'s' * (shift > 1)} late: check --header-bytes"
        )
        # A shift by a byte looks much like the other byte order, which is the commoner fault.
        rivals[advice] = _length_bits(raw[shift:], given) + _CLEAR_GAIN_BITS / 5
    advice, best_bits = min(rivals.items(), key=lambda rival: rival[1])
    if best_bits < min(own_bits - _CLEAR_GAIN_BITS, _STRUCTURED_BITS):
        return f"it does not look like a signal, and {advice}"
    shares = np.bincount(raw, minlength=256) / len(raw)
    if own_bits > _STRUCTURED_BITS and -shares @ np.log2(shares + 1e-12) > _UNIFORM_ENTROPY_BITS:
        return (
            "it looks like uniform random bits, as compressed data and samples of under 8 "
            "bits do: unpack it to cs8 or cs16"
        )
    with np.errstate(all="ignore"):
        values = np.nan_to_num(raw.view(given.component).astype(np.float64), posinf=0, neginf=0)
        weak, strong = np.sort(values.reshape(-1, 2).std(axis=0))
    if strong > _LOPSIDED_RATIO * weak:
        return (
            "only every other word holds a signal, as with real samples or words of twice the "
            "width: complex samples are needed, so check --format"
        )
    return None


def _length_bits(raw: NDArray[np.uint8], sample_type: SampleType) -> float:
    """Bits for each byte. Pulses are briefest block by block, and tones as a spectrum."""
    component = sample_type.component
    frame_bytes = _FFT_SIZE * sample_type.byte_count
    stored = raw[: len(raw) - len(raw) % frame_bytes].view(component)
    words = stored.view(component.str.replace(component.kind, "u"))
    # Low bits that never change cost nothing: a converter of 12 bits may fill the top of 16.
    changing = int(np.bitwise_or.reduce(words ^ words[0]))
    with np.errstate(all="ignore"):
        values, steps = _in_steps(stored)
    if steps is None:
        return math.inf
    step = steps * (changing & -changing or 1)
    values = (values.reshape(-1, 4) - values.reshape(-1, 4).mean(axis=0)).ravel() / step
    window = np.hanning(_FFT_SIZE)
    spectra = np.fft.fft(values.view(np.complex128).reshape(-1, _FFT_SIZE) * window)
    by_frequency = np.mean(np.abs(spectra) ** 2, axis=0) / (2 * window @ window)
    by_time = np.mean(values.reshape(-1, _BLOCK_VALUES) ** 2, axis=1)
    lengths = (
        np.log2(math.tau * math.e * (v + 1 / 12)).mean() / 2 for v in (by_time, by_frequency)
    )
    return float(min(lengths)) / int(component.itemsize)


def _in_steps(stored: NDArray[Any]) -> tuple[Floats, float | None]:
    """The values, and the mean step between those that can be stored. None if they are absurd."""
    values = stored.astype(np.float64)
    if stored.dtype.kind != "f":
        return values, 1.0
    sizes = np.abs(values)
    sound = (sizes < LARGEST_SAMPLE) & (sizes > LARGEST_SAMPLE**-2)
    # Whole NaNs are dropouts. Huge and tiny values are other data read as floats.
    absurd = ~sound & (sizes > 0)
    if absurd.mean() > 0.01 or sound.mean() < 0.1:
        return values, None
    step = np.exp2(np.floor(np.log2(sizes[sound])).mean()) * np.finfo(stored.dtype).eps
    return np.where(sound, values, 0.0), float(step)
