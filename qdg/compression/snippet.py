"""Cuts the snippet: a band is chosen, its carriers are taken out, and the rest keeps only signs.

A sign gives a pulse no more weight than its own few samples, so no radar or beacon captures the
snippet, and a chirp that crosses the band in a microsecond survives. A carrier would capture every
sample. So it is notched first, and gets a narrow band of its own.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from qdg.arrays import Complexes64, Floats, running_median
from qdg.bins import KeptBins
from qdg.compression.humps import RIPPLE
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.snippet import MAX_SAMPLES, STEPS, Band, Snippet, agreed_rank, quantised

# The survey is a mean of short spectra, from which the bands and the notches are chosen.
_SURVEY_BIN_HZ = 5000.0
_SURVEY_SIZES = 256, 8192
_SURVEY_FRAMES = 192
_SUB_BANDS = 32
# Five sigma above the floor even in a survey of a dozen frames, and 41 dB-Hz in the usual one.
_LINE_RATIO = 3.0
# More lines than this are the teeth of one comb, whose delay the wide band must keep.
_MOST_LINES = 8
_MOST_CARRIERS = 3
_CARRIER_SAMPLES = 256
# A carrier's band holds the bins within 15 dB of its strongest, and so a Hann window's main lobe.
_CARRIER_EDGE = 0.03
# No tooth or narrow signal keeps more than this share of the band's noise power in one bin.
_MOST_BIN_SHARE = 1 / 64
_LEAST_CAP = 4.0
# A sub-band is occupied when it stands this many sigma above the floor, and above its ripple.
_OCCUPIED_SIGMAS = 6.0
_LEAST_SUB_BANDS = 4
# These looks keep the whole band, for a weak signal that the survey cannot see.
_WHOLE_BAND_SHARE = 0.2


class _Line(NamedTuple):
    power: float
    """Over the noise in one bin of the survey."""
    centre: int
    width: int


def observe(capture: Capture, block: Block) -> None:
    """The snippet is cut from the samples, and needs no spectra."""


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> Snippet | None:
    settings, grid = capture.settings, capture.grid
    if not settings.snippet_s or not capture.scales[0]:
        return None
    starts_us = (
        [grid.start_us] if settings.snippet_starts_us is None else settings.snippet_starts_us
    )
    bands: list[Band] = []
    for start_us in starts_us:
        lead = round((start_us - grid.start_us) * grid.sample_rate_hz / 1e6)
        if 0 <= lead <= len(capture.samples) - _survey_size(grid.sample_rate_hz):
            bands += _bands(capture, lead, agreed_rank(start_us) > 1 - _WHOLE_BAND_SHARE)
    return Snippet(tuple(bands)) if bands else None


def operation_count(workload: Workload) -> int:
    if not workload.settings.snippet_s:
        return 0
    # The survey and the two cuts each transform at most this many samples.
    count = min(workload.sample_count, MAX_SAMPLES * _SUB_BANDS // _LEAST_SUB_BANDS)
    return 3 * count * (5 * count.bit_length() + 8)


def _survey_size(rate_hz: float) -> int:
    return int(np.clip(2 ** round(math.log2(rate_hz / _SURVEY_BIN_HZ)), *_SURVEY_SIZES))


def _bands(capture: Capture, lead: int, whole_band: bool) -> Iterator[Band]:
    rate_hz = capture.grid.sample_rate_hz
    size = _survey_size(rate_hz)

    def samples(count: int) -> Complexes64:
        parts = capture.samples[lead : lead + count, 0].astype(np.float32)
        values = parts.view(np.complex64)[:, 0] * np.float32(capture.scales[0])
        # The window keeps a strong carrier out of this estimate of the receiver's DC.
        return np.asarray(values - np.average(values, weights=np.hanning(len(values))), "c8")

    surveyed = samples(size * _SURVEY_FRAMES)
    frames = surveyed[: len(surveyed) // size * size].reshape(-1, size)
    spectra = scipy.fft.fft(frames * np.hanning(size + 1)[:-1].astype(np.float32))
    power = np.fft.fftshift(np.mean(np.abs(spectra) ** 2, axis=0, dtype=np.float64))
    if not power.any():
        return
    power += 1e-12 * power.max()
    level = running_median(power, max(size // 16, 32) + 1)
    lines = _lines(power / level)
    is_comb = len(lines) > _MOST_LINES
    notched = power if is_comb else np.where(power > _LINE_RATIO * level, level, power)

    low, high = (0, _SUB_BANDS) if whole_band else _occupied(notched, len(frames))
    centre, width = np.array([low + high - _SUB_BANDS, 2 * (high - low)]) * STEPS // _SUB_BANDS // 2
    inside = slice(low * size // _SUB_BANDS, high * size // _SUB_BANDS)
    cap = max(_LEAST_CAP, _MOST_BIN_SHARE * len(level[inside])) * np.quantile(level[inside], 0.25)
    wanted = round(capture.settings.snippet_s * rate_hz)
    wide = samples(int(np.clip(wanted, size, MAX_SAMPLES * STEPS // width)))
    gains = np.sqrt(np.minimum(notched, cap) / power)
    yield Band(lead, int(centre), int(width), 0, quantised(_cut(wide, centre, width, gains)))

    for line in [] if is_comb else lines[:_MOST_CARRIERS]:
        narrow = _cut(samples(_CARRIER_SAMPLES * STEPS // line.width), line.centre, line.width)
        cn0_dbhz = int(np.clip(10 * np.log10(line.power * rate_hz / size), 1, 127))
        yield Band(lead, line.centre, line.width, cn0_dbhz, quantised(narrow))


def _lines(ratio: Floats) -> list[_Line]:
    """The runs of bins that stand above their surroundings, strongest first."""
    size, lines = len(ratio), []
    edges = np.flatnonzero(np.diff(ratio > _LINE_RATIO, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2):
        excess = ratio[first:end] - 1
        core = first + np.flatnonzero(excess > _CARRIER_EDGE * excess.max())
        middle = np.average(np.arange(first, end), weights=excess) - size // 2
        width = max(2, int(np.ptp(core))) * STEPS // size
        lines.append(_Line(float(excess.sum()), round(middle * STEPS / size), width))
    return sorted(lines, reverse=True)


def _occupied(power: Floats, frame_count: int) -> tuple[int, int]:
    """The run of sub-bands that holds every signal in sight, or else the whole band.

    The floor is the spectrum's lower convex hull, so that a sloping passband is no signal.
    """
    heights = np.log(power.reshape(_SUB_BANDS, -1).mean(axis=1))
    # The outermost two lie in the filter's skirts, and are judged by their neighbours' floor.
    own = np.arange(_SUB_BANDS)
    left, right = (1 + each[:, None] for each in np.triu_indices(_SUB_BANDS - 2, 1))
    chords = heights[left] + (heights[right] - heights[left]) * (own - left) / (right - left)
    floor = np.where((left <= own) & (own <= right), chords, np.inf).min(axis=0)
    floor[[0, -1]] = floor[[1, -2]]
    sigma = (2 * _SUB_BANDS / (frame_count * len(power))) ** 0.5
    occupied = np.flatnonzero(heights - floor > max(_OCCUPIED_SIGMAS * sigma, RIPPLE))
    if not len(occupied):
        return 0, _SUB_BANDS
    low, high = int(occupied[0]), int(occupied[-1]) + 1
    # Where a signal runs to the band's edge, the hull climbs with it and hides its far end.
    if heights[1] > heights[min(high, _SUB_BANDS - 2)] + RIPPLE < heights[1:high].min():
        low = 0
    if heights[-2] > heights[max(low - 1, 1)] + RIPPLE < heights[low:-1].min(initial=np.inf):
        high = _SUB_BANDS
    missing = max(0, _LEAST_SUB_BANDS - (high - low))
    first = int(np.clip(low - missing // 2, 0, _SUB_BANDS - (high - low) - missing))
    return first, first + high - low + missing


def _cut(samples: Complexes64, centre: int, width: int, gains: Floats | None = None) -> Complexes64:
    """One band at its own rate, with no delay. `gains` span the whole band, rising."""
    multiple = scipy.fft.next_fast_len(len(samples) // STEPS + 1)
    size = multiple * STEPS
    indices = centre * multiple + np.rint(np.fft.fftfreq(width * multiple) * width * multiple)
    spectrum = scipy.fft.fft(samples, size)[indices.astype(np.int64) % size]
    if gains is not None:
        places = np.fft.fftshift(np.fft.fftfreq(len(gains)))
        spectrum *= np.exp(np.interp(indices / size, places, np.log(gains), period=1))
    return np.asarray(scipy.fft.ifft(spectrum)[: max(1, len(samples) * width // STEPS)])
