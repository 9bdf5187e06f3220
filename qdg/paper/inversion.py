"""From a filtered STFT back to I/Q samples: section 5.2."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import scipy.fft

from qdg.acquisition import Acquisition
from qdg.arrays import Complexes64, Floats32
from qdg.bins import KeptBins, Kind
from qdg.compression.pipeline import stft_grid
from qdg.errors import InputError
from qdg.jit import thread_count
from qdg.paper.cancellation import Filter, amplitude_ratio, steer
from qdg.paper.known_emitter import KnownEmitter, Prediction
from qdg.receiver import Receiver

_MAX_SAMPLES = 2**27


def filter_samples(
    acquisition: Acquisition,
    receiver: Receiver,
    source: KnownEmitter,
    how: Filter,
    *,
    offset_rad: float = 0.0,
    fft_size: int | None = None,
) -> Acquisition:
    """Eq. (23) or (24) on every bin of the STFT, inverted. Steering leaves one channel.

    The samples come back as float32, on the scale that they had.
    """
    if how.steers and acquisition.channel_count != 2:
        raise InputError(f"steering a {how} needs two antennas, and the recording has one")
    grid = stft_grid(acquisition, fft_size)
    count, hop, window = len(acquisition.samples), grid.hop, _hann(grid.fft_size)
    # Frames that overhang both ends put every sample under two windows.
    frames = np.arange(-1, -(-count // hop))
    padded = np.zeros((acquisition.channel_count, (len(frames) + 1) * hop), np.complex64)
    padded[:, hop : hop + count] = np.nan_to_num(acquisition.as_complex().T, posinf=0, neginf=0)
    path = source.predict(receiver, grid, frames)
    index = np.fft.ifftshift(np.arange(-hop, hop))
    levels = np.sqrt(np.mean(np.abs(padded) ** 2, axis=1, dtype=np.float64))

    def spectrum(at: int) -> Complexes64:
        values: Complexes64 = scipy.fft.fft(
            padded[:, at * hop : (at + 2) * hop] * window, workers=thread_count()
        )
        band = Prediction(path.index[at], path.phase_rad[at], path.width_bins).covers(index)
        if not how.steers:
            return np.asarray(values * (band == (how == Filter.ISOLATE)))
        # A ratio for each bin would distort whatever lies under the noise, such as GNSS signals.
        zeta = np.full(len(index), levels[0] / (levels[1] or 1))
        zeta[band] = amplitude_ratio(values.T[band])
        return steer(values.T, path.phase_rad[at] + offset_rad, zeta, how)[None]

    channel_count = 1 if how.steers else acquisition.channel_count
    samples = _overlap_add(spectrum, len(frames), channel_count, window)
    return replace(acquisition, samples=samples[:count])


def samples_of(bins: KeptBins) -> Acquisition:
    """What kept bins hold of the signal, on a scale where the receiver's noise had unit power.

    It runs from the middle of the first frame to the middle of the last.
    """
    grid = bins.grid
    if bins.kind is Kind.CROSS:
        raise InputError(
            "a cross product has lost each antenna's own phase, so it cannot give samples: "
            "compress with `kind` pair or single"
        )
    if not 0 < (grid.frame_count - 1) * grid.hop <= _MAX_SAMPLES:
        raise InputError(f"inversion needs two frames, and gives at most {_MAX_SAMPLES:,} samples")
    window, channel_count = _hann(grid.fft_size), bins.values.shape[1]
    noise_amplitude = np.sqrt(np.sum(window**2))

    def spectrum(frame: int) -> Complexes64:
        own = slice(*np.searchsorted(bins.frame, [frame, frame + 1]))
        values = np.zeros((channel_count, grid.fft_size), np.complex64)
        values[:, bins.index[own]] = noise_amplitude * bins.values[own].T
        return values

    samples = _overlap_add(spectrum, grid.frame_count, channel_count, window)
    start_us = grid.start_us + round(grid.hop_s * 1e6)
    return Acquisition(start_us, grid.sample_rate_hz, grid.center_hz, samples, bins.timing_sigma_s)


def _hann(size: int) -> Floats32:
    return (np.sin(np.pi * np.arange(size) / size) ** 2).astype(np.float32)


def _overlap_add(
    spectrum: Callable[[int], Complexes64], frame_count: int, channel_count: int, window: Floats32
) -> Floats32:
    """The least-squares inverse of eq. (10), over the samples that lie under two windows."""
    hop = len(window) // 2
    synthesis = window / (window**2 + np.roll(window, hop) ** 2)
    total = np.zeros(((frame_count + 1) * hop, channel_count), np.complex64)
    for frame in range(frame_count):
        piece = scipy.fft.ifft(spectrum(frame), workers=thread_count()) * synthesis
        total[frame * hop : (frame + 2) * hop] += piece.T
    return total[hop:-hop, :, None].view(np.float32)
