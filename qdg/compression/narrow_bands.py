"""Finds slow sweeps and narrow noise in each look, and keeps the profile of their spectrum.

Such a signal draws no line, but its whole spectrum moves with the Doppler. The profile comes from
the cells that `compress` has summed anyway. Only where there is a band is one frame of the look
transformed again, to tell what fills it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Complexes64, Flags, Floats, Floats32, Integers
from qdg.bins import KeptBins, StftGrid
from qdg.compression import stft
from qdg.compression.humps import Hump, find_humps, without_lines
from qdg.compression.selection import threshold
from qdg.compression.texture import classify, find_comb
from qdg.compression.tracklets import look_edges
from qdg.compression.transform import Block, Capture, Workload
from qdg.jit import map_threads
from qdg.kept.narrow_bands import CELL_BINS, STEPS, Band, NarrowBands, Texture, profile_bounds

DOPPLER_SPAN = 52e-6
"""Twice the greatest Doppler from a low orbit, over the carrier."""
MOST_BANDS = 8
"""In one look. The strongest are kept."""
# Anything wider is floor, and is left to the cross-spectrum. So is most of the sampled band.
_SPAN_HZ, _SPAN_SHARE = 900e3, 0.7
# Enough of a band to tell its texture, which bounds the time that a wide one takes.
_TEXTURE_CELLS = 256
# Cells of one frame that differ by more hold different signals.
_QUIET_RATIO = 2.5
# A tilted or rippling passband can make a hump of up to 3 dB. Unlike a signal, it stands still.
_PASSBAND_EXCESS, _LEAST_TREND = 1.0, 0.8
# One bin of noise in 10⁸ passes this times its mean.
_NOISE_CREST = 18.0
_CREST_SLICES, _CREST_MARGIN, _CARRIER_SHARE = 8, 2.0, 0.6


def observe(capture: Capture, block: Block) -> Floats32:
    """The power of both antennas together, shaped (frames, cells)."""
    first, second = 0.5 / capture.floor[[0, -1]].mean(axis=1).astype(np.float32)
    return np.asarray(block.cells[:, 0] * first + block.cells[:, 1] * second)


def conclude(capture: Capture, observed: Sequence[Floats32], bins: KeptBins) -> NarrowBands | None:
    frames, edges = [frame for block in observed for frame in block], look_edges(capture.grid)
    bands = [
        band
        for look in range(len(edges) - 1)
        for band in _bands_of(capture, look, np.array(frames[edges[look] : edges[look + 1]]), bins)
    ]
    return NarrowBands(tuple(bands)) if bands else None


def operation_count(workload: Workload) -> int:
    """Sums of cells, and for each look of some 18 frames a frame's FFT and the bands' textures."""
    size, looks = workload.fft_size, max(1, workload.frame_count // 18)
    texture_bins = min(size, MOST_BANDS * _TEXTURE_CELLS * CELL_BINS)
    a_look = 5 * (size.bit_length() - 1) * (workload.channel_count * size + 16 * texture_bins)
    return (4 * workload.frame_count + 100 * looks) * size // CELL_BINS + looks * a_look


def middle_frame(grid: StftGrid, look: int) -> tuple[int, float]:
    """The frame that gives a band's texture, phase and lines, and its time after the look's."""
    first, end = look_edges(grid)[look : look + 2]
    frame = int(first + end) // 2
    return frame, float(frame - (first + end - 1) / 2) * grid.hop_s


def cell_sigma(frame_count: float) -> float:
    """The relative noise of a cell's power over a look. The Hann window halves its samples."""
    return float((CELL_BINS * frame_count / 2) ** -0.5)


def explained_bins(bins: KeptBins) -> Flags:
    """The kept bins that are only parts of a sweep or of noise, whose profile says more."""
    explained, edges = np.zeros(len(bins), bool), look_edges(bins.grid)
    power = bins.power.astype(np.float64) if bins.narrow_bands else np.zeros(0)
    for band in bins.narrow_bands.bands if bins.narrow_bands else ():
        is_noise = band.texture == Texture.NOISE and band.excess > _PASSBAND_EXCESS
        if is_noise or band.texture == Texture.SWEEP:
            own = slice(*np.searchsorted(bins.frame, edges[band.look : band.look + 2]))
            explained[own] |= band.explains(bins.index[own], power[own])
    return explained


def followed_bands(acquisitions: Sequence[KeptBins]) -> list[list[Band]]:
    """For each acquisition, the bands that the pass as a whole shows to be sweeps or noise.

    Faint looks cannot tell a texture, so bands of like place and width vote by their power.
    """
    kept = [(bins.grid, bins.narrow_bands) for bins in acquisitions]
    listed = [(n, g, b) for n, (g, part) in enumerate(kept) if part for b in part.bands]
    middle_hz = np.array([g.frequency_hz((b.low + b.high) * CELL_BINS / 2) for _, g, b in listed])
    width_hz = np.array([(b.high - b.low) * CELL_BINS * g.bin_hz for _, g, b in listed])
    votes = np.array([b.excess * (-1 if b.texture == Texture.OTHER else 1) for *_, b in listed])
    followed: list[list[Band]] = [[] for _ in kept]
    for (ordinal, _, band), hz, own_hz in zip(listed, middle_hz, width_hz, strict=True):
        alike = np.abs(middle_hz - hz) < DOPPLER_SPAN * hz + own_hz / 4
        alike &= np.abs(np.log(width_hz / own_hz)) < np.log(1.5)
        is_faint = np.abs(votes[alike]).max() < _PASSBAND_EXCESS
        if votes[alike].sum() > 0 and (not is_faint or _moves(middle_hz[alike])):
            followed[ordinal].append(band)
    return followed


def _moves(hz: Floats) -> bool:
    """Whether frequencies in order of time follow a trend."""
    if len(hz) < 4 or not np.ptp(hz):
        return False
    return bool(abs(np.corrcoef(np.arange(len(hz)), hz)[0, 1]) > _LEAST_TREND)


def _bands_of(capture: Capture, look: int, cells: Floats32, bins: KeptBins) -> list[Band]:
    grid, sigma = capture.grid, cell_sigma(len(cells))
    power = cells.mean(axis=0).astype(np.float64)
    span = int(min(_SPAN_HZ / grid.sample_rate_hz, _SPAN_SHARE) * len(power))
    if not (humps := find_humps(power, sigma, span)[:MOST_BANDS]):
        return []
    power, lines = without_lines(power, sigma)
    frame, _ = middle_frame(grid, look)
    frames = range(frame, frame + 1)
    (spectra,) = stft.folded_spectra(capture.samples, grid.fft_size, frames, capture.scales)
    kept = bins.subset(np.arange(*np.searchsorted(bins.frame, look_edges(grid)[look : look + 2])))
    zero = len(power) // 2

    def band_of(hump: Hump) -> Band:
        steps = 1 + int(np.searchsorted(STEPS, max(hump.reach, hump.high - hump.low, 6)))
        bounds = profile_bounds(hump.low, hump.high, steps)
        covered = power.take(np.arange(bounds[0], bounds[-1]), mode="clip") / hump.floor
        profile = np.add.reduceat(covered, bounds[:-1] - bounds[0]) / np.diff(bounds)
        delays_s = _edge_delays_s(cells, hump, grid.hop_s)
        low, high = hump.low - zero, hump.high - zero
        band = Band(look, low, high, steps, profile, Texture.OTHER, 0.0, delays_s, hump.clear)
        # A narrower band that stands on this one must not speak for its texture.
        foreign = lines.copy()
        for other in humps:
            if hump.low < other.low and other.high < hump.high:
                foreign[other.low - 1 : other.high + 1] = True
        band = _with_texture(band, capture, spectra, cells, hump, foreign)
        return replace(band, crest=_crest(band, capture, kept, hump.floor, len(cells)))

    return map_threads(band_of, humps)


def _edge_delays_s(cells: Floats32, hump: Hump, hop_s: float) -> tuple[float, float]:
    """A slow sweep reaches each edge only a few times in a look, and at other Dopplers."""
    times_s = (np.arange(len(cells)) - (len(cells) - 1) / 2) * hop_s
    depth = max(2, (hump.high - hump.low) // 16)
    delays_s = []
    for part in (cells[:, hump.low : hump.low + depth], cells[:, hump.high - depth : hump.high]):
        excess = np.maximum(part.mean(axis=1) / hump.floor - 1, 0) + 1e-9
        delays_s.append(float(np.average(times_s, weights=excess)))
    return delays_s[0], delays_s[1]


def _cells_of(spectra: Complexes64, first: int, end: int) -> Complexes64:
    """The bins of some signed cells of one folded frame, shaped (channels, cells, bins)."""
    columns = np.arange(first * CELL_BINS // stft.FOLDS, end * CELL_BINS // stft.FOLDS)
    unfolded = spectra.take(columns, axis=2, mode="wrap").transpose(0, 2, 1)
    return np.asarray(unfolded.reshape(len(spectra), -1, CELL_BINS))


def _with_texture(
    band: Band, capture: Capture, spectra: Complexes64, cells: Floats32, hump: Hump, foreign: Flags
) -> Band:
    gains = (hump.floor * capture.floor.mean(axis=1)).astype(np.float32)[:, None, None] ** -0.5
    values = _cells_of(spectra, band.low, band.high) * gains
    own = ~foreign[hump.low : hump.high]
    values[:, ~own] = 0
    beam = values[0]
    if len(values) == 2:
        # The Earth's noise and wider signals agree between the antennas beside the band as well.
        width = band.high - band.low
        flanks = [
            _cells_of(spectra, at, at + width) * gains for at in (band.low - width, band.high)
        ]
        beside = np.concatenate([np.mean(a * np.conj(b), axis=1) for a, b in flanks])
        quiet = np.concatenate([np.mean(np.abs(each) ** 2, axis=(0, 2)) for each in flanks])
        under = beside[quiet <= _QUIET_RATIO * quiet.min()].mean()
        count = max(CELL_BINS * int(own.sum()), 1)
        cross = np.vdot(values[1], values[0]) / count - under
        level = max(float(abs(cross)), 1e-6)
        sigma_rad = np.sqrt((2 + 2 * level) / count) / level
        band = replace(band, phase_rad=float(np.angle(cross)), phase_sigma_rad=float(sigma_rad))
        turn = np.complex64(np.exp(1j * band.phase_rad))
        noise = 2 + 2 * np.clip((under / turn).real, -0.5, 1)
        beam = (values[0] + turn * values[1]) * np.float32(noise**-0.5)
    first = _busiest(np.mean(np.abs(beam) ** 2, axis=1))
    part = beam[first : first + _TEXTURE_CELLS].ravel()
    if comb := find_comb(part):
        line_index = (band.low + first) * CELL_BINS + comb.line
        band = replace(band, spacing_bins=comb.spacing_bins, line_index=line_index)
    history = np.where(own, cells[:, hump.low : hump.high], np.float32(hump.floor))
    return replace(band, texture=classify(part, comb, history, capture.grid.bin_hz))


def _busiest(power: Floats) -> int:
    """Where the part to examine begins: in the middle, unless a slow sweep was elsewhere."""
    if len(power) <= _TEXTURE_CELLS:
        return 0
    sums = np.convolve(power - 1, np.ones(_TEXTURE_CELLS), "valid")
    return len(sums) // 2 if sums[len(sums) // 2] > sums.max() / 2 else int(np.argmax(sums))


def _crest(band: Band, capture: Capture, kept: KeptBins, level: float, frame_count: int) -> float:
    """From the strongest bin in each slice of the band. A carrier lifts only its own slice."""
    # The bins were divided by a floor that may have swallowed some of the band.
    floor = np.sqrt(capture.floor[0] * capture.floor[-1])

    def unwhitened(index: Integers) -> Floats:
        return np.asarray(floor[index.astype(np.int64) * len(floor) // capture.grid.fft_size])

    kept = kept.subset(band.power_near(kept.index) > 0)
    ratio = kept.power / band.power_near(kept.index)
    raw = ratio * unwhitened(kept.index)
    bounds = np.linspace(band.low, band.high, _CREST_SLICES + 1) * CELL_BINS
    middles = ((bounds[:-1] + bounds[1:]) / 2).astype(np.int64)
    # A slice that kept no bin may have had one just under the threshold.
    least_power = threshold(capture.settings.false_alarm_rate, kept.kind)
    strongest = least_power * unwhitened(middles) / np.maximum(band.power_near(middles), 1)
    place = np.searchsorted(bounds[1:-1], kept.index)
    np.maximum.at(strongest, place, raw)
    is_loud = raw > _CREST_MARGIN * np.median(strongest)
    # A slow sweep is also loud where it turns, but only in some frames.
    frames = np.array([len(set(kept.frame[is_loud & (place == n)])) for n in range(len(middles))])
    if band.texture == Texture.SWEEP:
        is_loud &= (frames > _CARRIER_SHARE * frame_count)[place]
    else:
        is_loud |= raw > _NOISE_CREST * level * np.sqrt(capture.floor.mean(axis=1)[[0, -1]].prod())
    return float(ratio[~is_loud].max(initial=0.0))
