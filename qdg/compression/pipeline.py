"""From I/Q samples to the few STFT bins that stand above the noise: sections 4.2, 4.3 and 4.7."""

import math
from dataclasses import dataclass, replace
from functools import partial
from threading import get_ident
from typing import Any, cast

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Complexes64, Floats
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.choices import choice, whole_number
from qdg.compression import (
    clipping,
    code_lines,
    cross_spectrum,
    dme,
    dme_remnants,
    narrow_bands,
    snippet,
    stft,
)
from qdg.compression.noise import NoiseMethod, frame_gains, noise_floor
from qdg.compression.requantise import STEP_SIGMAS, requantise
from qdg.compression.selection import select, threshold
from qdg.compression.stft import Samples
from qdg.compression.transform import Block, Capture, Transform, Workload
from qdg.errors import InputError, warn
from qdg.jit import map_threads
from qdg.kept.snippet import MAX_SNIPPET_S

TRANSFORMS: dict[str, Transform] = {
    "dme": dme,
    "code_lines": code_lines,
    "cross_spectrum": cross_spectrum,
    "narrow_bands": narrow_bands,
    "snippet": snippet,
    "clipping": clipping,
}
"""By the field of `KeptBins` that each fills."""

_BLOCK_BINS = 2**17
"""Short frames are taken this many bins at a time, long ones singly."""
_PILOT_BINS = 2**20
"""The noise floor is read from this many bins, spread over the acquisition."""
_LEAST_FALSE_ALARM_RATE = 1e-30


@dataclass(frozen=True)
class CompressionSettings:
    """What is kept of each acquisition."""

    kind: Kind = Kind.CROSS
    """What a bin holds: the antennas' product (`cross`), both (`pair`) or the first (`single`)."""
    false_alarm_rate: float = 1e-3
    """P_FA of eq. (13). Noise seldom peaks in both antennas at once, so far less of it is kept."""
    fft_size: int | None = None
    """None is the power of two nearest 10 Hz a bin."""
    bit_depth: int | None = None
    """Re-quantise the samples to 2, 4 or 8 bits first."""
    max_bins: int | None = 100_000
    """The threshold rises until an acquisition keeps no more than this."""
    noise_method: NoiseMethod = NoiseMethod.QUANTILE
    """`quantile`, or the paper's `histogram`."""
    snippet_s: float = 0.0
    """Also keep this much coarse I/Q from each start, up to 32,768 samples of each band."""
    snippet_starts_us: tuple[int, ...] | None = None
    """Agreed instants, in UTC microseconds, at which snippets start instead."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", choice("the kind", self.kind, Kind))
        method = choice("the noise method", self.noise_method, NoiseMethod)
        object.__setattr__(self, "noise_method", method)
        for name in ("fft_size", "bit_depth", "max_bins"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, whole_number(f"`{name}`", value))
        if not _LEAST_FALSE_ALARM_RATE <= self.false_alarm_rate <= 1:
            raise InputError(
                f"the false-alarm rate is {self.false_alarm_rate:g}: "
                f"give one from {_LEAST_FALSE_ALARM_RATE:g} to 1, such as 0.001"
            )
        if self.fft_size is not None:
            stft.check_fft_size(self.fft_size)
        if self.bit_depth is not None and self.bit_depth not in STEP_SIGMAS:
            raise InputError(f"the bit depth is {self.bit_depth}: give 2, 4 or 8, or leave it out")
        if not 0 <= self.snippet_s <= MAX_SNIPPET_S:
            raise InputError(
                f"`snippet` is {self.snippet_s:g} s: give 0 to {MAX_SNIPPET_S:g} s, such as 5ms"
            )
        if self.max_bins is not None and self.max_bins < 1:
            raise InputError(f"the most bins to keep is {self.max_bins}: give 1 or more")


def compress(
    acquisition: Acquisition,
    settings: CompressionSettings = CompressionSettings(),
) -> KeptBins:
    """The whitened bins of the STFT whose power passes eq. (13).

    One channel, or one live channel of two, gives `Kind.SINGLE`.
    """
    grid = stft_grid(acquisition, settings.fft_size)
    samples, scales = _usable_samples(acquisition, settings.kind)
    kind = Kind.SINGLE if len(scales) == 1 else settings.kind
    if settings.bit_depth is not None and any(scales):
        samples, scales = requantise(samples, settings.bit_depth), (1.0,) * len(scales)
    size = max(1, _BLOCK_BINS // grid.fft_size)
    blocks = [range(grid.frame_count)[at : at + size] for at in range(0, grid.frame_count, size)]

    # Each thread uses its memory again: fresh pages would cost a quarter of the time.
    spares: dict[int, Complexes64] = {}

    def transform(frames: range) -> Complexes64:
        return stft.folded_spectra(
            samples, grid.fft_size, frames, scales, spares.pop(get_ident(), None)
        )

    pilot_count = min(len(blocks), max(1, _PILOT_BINS // (size * grid.fft_size)))
    pilots = [blocks[(2 * n + 1) * len(blocks) // (2 * pilot_count)] for n in range(pilot_count)]
    ready = dict(zip(pilots, map_threads(transform, pilots), strict=True))
    beacons_hz = dme.find_channels(ready[pilots[0]], grid)
    blank = partial(dme.blank, offsets_hz=beacons_hz, grid=grid)
    before = dict(zip(pilots, map_threads(blank, ready.values()), strict=True))
    floor = noise_floor(list(ready.values()), settings.noise_method)
    least_power = threshold(settings.false_alarm_rate, kind)
    capture = Capture(acquisition, settings, grid, samples, scales, floor, beacons_hz)

    def keep(frames: range) -> tuple[KeptBins, Floats, dict[str, Any]]:
        if frames in ready:
            spectra, unblanked = ready.pop(frames), before.pop(frames)
        else:
            unblanked = blank(spectra := transform(frames))
        gains = frame_gains(spectra, floor)
        frame, index, values = select(spectra, gains, least_power)
        if kind is Kind.CROSS:
            values = values[:, :1] * np.conj(values[:, 1:])
        bins = KeptBins(grid, kind, frame + frames.start, index, values, acquisition.timing_sigma_s)
        block = Block(frames, spectra, bins)
        observed = {name: each.observe(capture, block) for name, each in TRANSFORMS.items()}
        block = replace(block, bins=_strongest(bins, settings.max_bins))
        loss = dme_remnants.losses(block, unblanked)
        spares[get_ident()] = spectra
        return block.bins, loss, observed

    kept, losses, observed = zip(*map_threads(keep, blocks), strict=True)
    joined: KeptBins = replace(
        kept[0],
        simulated=acquisition.simulated,
        frame=np.concatenate([bins.frame for bins in kept]),
        index=np.concatenate([bins.index for bins in kept]),
        values=np.concatenate([bins.values for bins in kept]),
    )
    joined = dme_remnants.without_remnants(joined, np.concatenate(losses))
    joined = _strongest(joined, settings.max_bins)

    def conclude(name: str) -> Any:
        return TRANSFORMS[name].conclude(capture, [each[name] for each in observed], joined)

    return replace(joined, **dict(zip(TRANSFORMS, map_threads(conclude, TRANSFORMS), strict=True)))


def operation_count(
    sample_count: int, channel_count: int, settings: CompressionSettings, dme_share: float = 0.0
) -> int:
    """Arithmetic operations of `compress`: those of section 4.6, and of the further transforms.

    An unset FFT size counts as the paper's. `dme_share` is as `dme.blanked_share` gives it.
    """
    fft_size = settings.fft_size or min(2**19, 1 << max(1, sample_count.bit_length() - 1))
    channels = 1 if settings.kind is Kind.SINGLE else channel_count
    window_and_threshold, requantising = 8, 8
    per_bin = 5 * (fft_size.bit_length() - 1) + window_and_threshold
    frames = stft.frame_count(sample_count, fft_size)
    per_channel = frames * fft_size * per_bin + (
        requantising * sample_count if settings.bit_depth else 0
    )
    workload = Workload(sample_count, channels, fft_size, frames, settings, dme_share)
    return channels * per_channel + sum(
        each.operation_count(workload) for each in TRANSFORMS.values()
    )


def stft_grid(acquisition: Acquisition, fft_size: int | None = None) -> StftGrid:
    """The frames and bins of an acquisition, which must hold at least one frame."""
    rate_hz, sample_count = acquisition.sample_rate_hz, len(acquisition.samples)
    if not 0 < rate_hz < math.inf:
        raise InputError(f"the sample rate is {rate_hz:g} Hz: give a positive one")
    size = fft_size or stft.usual_fft_size(rate_hz)
    if sample_count < size:
        remedy = "record for longer"
        if sample_count >= stft.MIN_FFT_SIZE:
            remedy += f", or set the FFT size to {1 << (sample_count.bit_length() - 1)} or less"
        raise InputError(
            f"the acquisition has {sample_count:,} samples, "
            f"fewer than a frame of {size:,}: {remedy}"
        )
    frames = stft.frame_count(sample_count, size)
    return StftGrid(acquisition.start_us, rate_hz, acquisition.center_hz, size, frames)


def _usable_samples(acquisition: Acquisition, kind: Kind) -> tuple[Samples, tuple[float, ...]]:
    """The finite samples of the channels to use, and scales that keep their powers in range."""
    samples: Samples = acquisition.samples
    if acquisition.channel_count not in (1, 2):
        raise InputError(f"the acquisition has {acquisition.channel_count} channels: give 1 or 2")
    peak = 2.0**15
    if samples.dtype != np.int16:
        peak = float(max(samples.max(), -samples.min()))
        if not math.isfinite(peak):
            finite = np.isfinite(samples)
            warn(f"{finite.size - finite.sum():,} values are NaN or infinite, and count as zero")
            samples = np.where(finite, samples, np.float32(0))
            peak = float(np.abs(samples).max())
    channels = range(acquisition.channel_count)
    live = [channel for channel in channels if _varies(samples[:, channel])]
    wanted = 1 if kind is Kind.SINGLE else len(channels)
    if not live:
        warn("the samples of an acquisition never change: check the radio or the recording")
        return np.zeros((len(samples), wanted, 2), np.int16), (0.0,) * wanted
    if live[:wanted] != list(range(wanted)):
        warn(f"channel {1 - live[0]} is dead, so channel {live[0]} is used alone, with no phase")
    used = live[:wanted]
    samples = cast(Samples, np.ascontiguousarray(samples[:, used[0] : used[-1] + 1]))
    return samples, (1 / peak,) * len(used)


def _varies(channel: Samples) -> bool:
    return bool(np.any(channel[:1024] != channel[0]) or np.any(channel != channel[0]))


def _strongest(bins: KeptBins, count: int | None) -> KeptBins:
    if count is None or len(bins) <= count:
        return bins
    return bins.subset(np.sort(np.argpartition(bins.power, -count)[-count:]))
