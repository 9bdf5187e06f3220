"""Finds the lines that BPSK draws in the square of the samples, and QPSK in their fourth power.

Every carrier draws lines there too, alone and with every other. Those are known from the spectrum
that was squared, and are left out here. A code has no carrier, so only its line is new.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Columns, Complexes64, Flags, Floats, Integers
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression.fixed_lines import is_still
from qdg.compression.peaks import find_peaks
from qdg.compression.raising import LEAST_POWER, Raiser, bin_powers, spectral_peaks
from qdg.compression.ranking import rank_within
from qdg.compression.tracklets import find_tracklets
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.code_lines import EXPONENTS, CodeLine, CodeLines
from qdg.kept.dme import CARRIER_REACH_HZ, near_channels

LEAST_FFT_SIZE = 4096
"""Shorter frames leave too few bins to tell a line from the floor."""
_SHORTEST_PERIOD_S = 0.05
"""Shorter frames are not all taken, since each costs about as much as a long one."""
# Limits of effort.
_MOST_PEAKS_A_FRAME = 64
_MOST_PARENTS = 256
_MOST_LINES_A_LOOK = 4
# Lines give up to 4 times the sum of their pairs' powers when squared, and up to 18 times in the
# fourth power. The M teeth of a repeating code add in phase, and give M/2 times.
_MOST_FROM_LINES = {2: 10.0, 4: 50.0}
# A pulsed carrier squares to a line as a code does. It keeps its duty's share of its power in the
# carrier, which is 2% for DME. A modulator leaks less than this.
_MOST_CARRIER_SHARE = 0.005
# A sweep's comb squares to a comb. A code gives one line, and a few weaker ones at its chip rate.
_COMB_TEETH = 12
_LIKE_POWER = 4.0
# A carrier as strong as this mixes with a beacon's, which blanking took from the spectrum. The
# limit on pulses bounds the line that the two draw.
_MIXING_POWER, _STRONGEST_BEACON_MIX = 300.0, 1000.0
_LEAST_FRAMES = 3
# Frames are probed until their powers add up to this, which gives the phase to 1°.
_ENOUGH_POWER = 2000.0
# From one sample to the next at 5 Msps, DME correlates by 0.99, and a code of 1 Mchip/s by under
# 0.9. A spectrum of this width gives 0.97.
_WIDEST_BEACON_SIGMA_HZ = 200e3
_OPERATIONS_A_SAMPLE, _OPERATIONS_A_PROBED_SAMPLE = 20, 70


@dataclass(frozen=True, eq=False)
class RaisedPeaks(Columns):
    exponent: Integers
    frame: Integers
    index: Integers
    """On the code grid, and within the alias nearest the centre."""
    power: Floats


def code_grid(grid: StftGrid) -> StftGrid:
    """The grid on which a raised line stands at its carrier.

    Its frames are the odd ones of `grid`. A bin of the square spans half a bin of carrier, and so
    does a bin of the fourth power, whose frames are half as long.
    """
    return replace(grid, fft_size=2 * grid.fft_size, frame_count=grid.frame_count // 2)


def alias_bins(grid: StftGrid, exponent: int) -> int:
    """The step on a code grid between carriers that draw the same line."""
    return grid.fft_size // exponent


def wrapped_index(index: Integers, period: int) -> Integers:
    return np.asarray((index + period // 2) % period - period // 2)


def observe(capture: Capture, block: Block) -> list[RaisedPeaks]:
    grid = capture.grid
    if grid.fft_size < LEAST_FFT_SIZE or not any(capture.scales):
        return []
    step = 2 * max(1, round(_SHORTEST_PERIOD_S * grid.bin_hz))
    # Only a strong code shows in the fourth power, or among beacons, so half of the frames do.
    usual = () if capture.dme_offsets_hz else EXPONENTS[:1]
    return [
        peaks
        for frame in block.frames
        if frame % step == 1
        if (exponents := usual if frame // step % 2 else EXPONENTS)
        for peaks in _frame_peaks(capture, block, frame, exponents)
    ]


def conclude(
    capture: Capture, observed: Sequence[list[RaisedPeaks]], bins: KeptBins
) -> CodeLines | None:
    if not (every := [peaks for of_block in observed for peaks in of_block]):
        return None
    peaks = RaisedPeaks.join(every)
    lines = [
        _probed(capture, exponent, own)
        for exponent in EXPONENTS
        for own in _lines(peaks.rows(peaks.exponent == exponent), code_grid(capture.grid))
    ]
    lines = [line for line in lines if not _is_beacon(capture, line)]
    return CodeLines(tuple(lines)) if lines else None


def operation_count(workload: Workload) -> int:
    """The square in half of the frames and the fourth power in a quarter, and a weak line.

    Among beacons the square takes a quarter of the frames too.
    """
    if workload.fft_size < LEAST_FFT_SIZE:
        return 0
    per_sample = 1.25 * (5 * (workload.fft_size.bit_length() - 1) + _OPERATIONS_A_SAMPLE)
    per_sample += _OPERATIONS_A_PROBED_SAMPLE / 2
    per_sample *= 0.6 if workload.dme_share else 1
    return round(workload.frame_count // 2 * workload.fft_size * per_sample)


def _frame_peaks(
    capture: Capture, block: Block, frame: int, exponents: Sequence[int]
) -> Iterator[RaisedPeaks]:
    """The peaks of the powers that no lines of the spectrum before them explain."""
    size, first = capture.grid.fft_size, frame * capture.grid.hop
    raiser = Raiser.of(capture.samples[first : first + size])
    source = block.spectra[frame - block.frames.start]
    # The spectra of the plain and the raised samples had different gains.
    source_gain = float(np.prod(np.divide(raiser.gains, capture.scales)[[0, -1]]))
    kept = block.bins.frame == frame
    kept_power = block.bins.power[kept]
    strongest = np.argsort(-kept_power, kind="stable")[:_MOST_PARENTS]
    parents = block.bins.index[kept][strongest].astype(np.int64)
    mixes = capture.dme_offsets_hz and kept_power.max(initial=0) > _MIXING_POWER
    least_power = _STRONGEST_BEACON_MIX if mixes else LEAST_POWER
    for exponent, folded in zip(exponents, raiser.spectra(), strict=False):
        every_index, every_power = spectral_peaks(folded)
        order = np.argsort(-every_power, kind="stable")
        every_index, every_power = every_index[order], every_power[order]
        index, power = every_index[:_MOST_PEAKS_A_FRAME], every_power[:_MOST_PEAKS_A_FRAME]
        if len(index):
            # As powers of the sinusoids that would give these bins.
            own = bin_powers(folded, index) * (2 / folded.size) ** 2
            made = _made_of_lines(source, parents, index, exponent)
            new = own > made * (source_gain * 4 / size**2) ** 2
            if new.any():
                unexplained = np.append(power[new], every_power[_MOST_PEAKS_A_FRAME:])
                new &= (power >= least_power) & ~_in_comb(power, unexplained, folded.size)
                each = np.ones(np.count_nonzero(new), np.int64)
                carrier = wrapped_index(index[new], folded.size)
                yield RaisedPeaks(exponent * each, frame // 2 * each, carrier, power[new])
        source, source_gain, parents = folded, 1.0, every_index[:_MOST_PARENTS]


def _made_of_lines(
    source: Complexes64, parents: Integers, index: Integers, exponent: int
) -> Floats:
    """The most that a spectrum's lines could put at some bins of its square, as a product of |Y|².

    A line's partner is read from the spectrum itself, since it may be too weak to have been kept.
    """
    size = source.shape[-2] * source.shape[-1]
    sum_index = index * (exponent // 2)
    parent_power = bin_powers(source, parents)
    partners = sum_index[:, None] - parents
    # Of the square's lines only the tops are listed, and Doppler blurs their places.
    slack = (0,) if exponent == 2 else (-2, 0, 2)
    pairs = bin_powers(source, np.add.outer(slack, partners)).max(axis=0) @ parent_power
    at_half = np.abs(wrapped_index(2 * parents - sum_index[:, None], size)) <= 2 * exponent
    carrier = (at_half * parent_power).max(axis=1, initial=0)
    return np.asarray(_MOST_FROM_LINES[exponent] * pairs + (carrier / _MOST_CARRIER_SHARE) ** 2)


def _in_comb(power: Floats, every_power: Floats, bin_count: int) -> Flags:
    """Which peaks have more of about their own power than noise and a few codes would give."""
    low, high = np.maximum(power / _LIKE_POWER, LEAST_POWER), power * _LIKE_POWER
    first, end = np.searchsorted(np.sort(every_power), [low, high])
    return np.asarray(end - first > _COMB_TEETH + 3 * bin_count * np.exp(-low))


def _lines(raised: RaisedPeaks, grid: StftGrid) -> Iterator[RaisedPeaks]:
    """The peaks of each look's strongest lines that move, as Doppler does."""
    if not len(raised.power):
        return
    raised = raised.rows(np.lexsort((raised.index, raised.frame)))
    values = np.sqrt(raised.power).astype(np.complex64)[:, None]
    peaks = find_peaks(KeptBins(grid, Kind.SINGLE, raised.frame, raised.index, values))
    tracklets = find_tracklets(peaks, grid)
    is_long = tracklets.size >= min(_LEAST_FRAMES, grid.frame_count)
    likely = np.flatnonzero(tracklets.solid & is_long & ~is_still(tracklets, grid))
    rank = rank_within(tracklets.look[likely], -tracklets.evidence[likely])
    for label in likely[rank < _MOST_LINES_A_LOOK]:
        yield raised.rows(peaks.bin[tracklets.label == label])


def _probed(capture: Capture, exponent: int, peaks: RaisedPeaks) -> CodeLine:
    """With its phase difference, and moved to the alias that its lagged product points to."""
    grid, size = code_grid(capture.grid), capture.grid.fft_size
    period = alias_bins(grid, exponent)
    order = np.argsort(-peaks.power)
    cross = lagged = own = 0j
    for at in order[: 1 + np.searchsorted(np.cumsum(peaks.power[order]), _ENOUGH_POWER)]:
        # With no window, half a frame gathers nearly as much as the whole does with one.
        middle = (int(peaks.frame[at]) + 1) * size
        raiser = Raiser.of(capture.samples[middle - size // 4 : middle + size // 4 + 1])
        turns_a_sample = peaks.index[at] / grid.fft_size
        both, first, second, apart = raiser.probe(exponent, exponent * turns_a_sample)
        cross += first * np.conj(both) + both * np.conj(second)
        lagged += apart * np.conj(both) * np.exp(-2j * np.pi * turns_a_sample)
        own += abs(both) ** 2
    alias = round(np.angle(lagged) / (2 * np.pi) * exponent)
    correlation = (lagged * np.exp(-2j * np.pi * alias / exponent)).real / (own.real or 1)
    return CodeLine(
        exponent,
        tuple(peaks.frame.tolist()),
        tuple(wrapped_index(peaks.index + alias * period, grid.fft_size).tolist()),
        float(peaks.power.mean()),
        float(np.angle(cross)) if len(capture.scales) == 2 else None,
        float(np.clip(correlation, 0, 1)),
    )


def _is_beacon(capture: Capture, line: CodeLine) -> bool:
    """A beacon that keeps its phase squares to a line too: on its channel, and narrow."""
    grid = code_grid(capture.grid)
    offset_hz = line.indices[0] * grid.bin_hz
    on_channel = near_channels(offset_hz, np.array(capture.dme_offsets_hz), CARRIER_REACH_HZ)
    least = np.exp(-0.5 * (2 * np.pi * _WIDEST_BEACON_SIGMA_HZ / grid.sample_rate_hz) ** 2)
    return bool(
        on_channel and line.correlation > least - 3 / np.sqrt(line.power * len(line.frames))
    )
