"""The false-alarm threshold, and the bins that pass it."""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from qdg.arrays import Complexes64, Floats32, Integers
from qdg.bins import Kind
from qdg.compression.stft import FOLDS
from qdg.jit import kernel


def threshold(false_alarm_rate: float, kind: Kind) -> float:
    """The `KeptBins.power` that a bin must exceed: eq. (13) for two antennas.

    Noise seldom peaks in two antennas at once, so they keep far fewer bins than the rate says.
    One antenna gets the higher threshold that keeps as few.
    """
    alpha = -math.log(false_alarm_rate)
    return -math.log(noise_keep_chance(alpha, Kind.CROSS)) if kind is Kind.SINGLE else alpha


def noise_keep_chance(power: float, kind: Kind) -> float:
    """The true chance that a bin of noise exceeds a power α: 2αK₁(2α), or e^−α for one antenna."""
    if kind is Kind.SINGLE or power == 0:
        return math.exp(-power)
    return float(2 * power * scipy.special.k1(2 * power))


def select(
    spectra: Complexes64, gains: Floats32, least_power: float
) -> tuple[Integers, Integers, Complexes64]:
    """Frame, signed index and whitened values of the folded spectra's bins above a power."""
    frames, _, _, columns = spectra.shape
    fft_size = FOLDS * columns
    places = np.empty(frames * fft_size, np.int32)
    count = _find(spectra.view(np.float32), gains, np.float32(least_power**2), places)
    frame, rising = np.divmod(places[:count], fft_size)
    column, fold = np.divmod(rising ^ (fft_size // 2), FOLDS)
    values = (
        spectra[frame, :, fold, column] * gains[frame, :, column // (columns // gains.shape[2])]
    )
    return frame, rising - fft_size // 2, values


@kernel
def _find(parts: Floats32, gains: Floats32, limit: np.float32, places: NDArray[np.int32]) -> int:
    """List frame·N + index + N/2 wherever the first and last channels' powers multiply to more."""
    steps = gains.shape[2]
    width = parts.shape[3] // 2 // steps
    product = np.empty((FOLDS, width), np.float32)
    count = 0
    for frame in range(len(parts)):
        for rising in range(steps):
            step = (rising + steps // 2) % steps
            gain_a, gain_b = gains[frame, 0, step] ** 2, gains[frame, -1, step] ** 2
            hits = 0
            for fold in range(FOLDS):
                a = parts[frame, 0, fold, 2 * step * width :]
                b = parts[frame, -1, fold, 2 * step * width :]
                row = product[fold]
                for k in range(width):
                    power_a = a[2 * k] * a[2 * k] + a[2 * k + 1] * a[2 * k + 1]
                    power_b = b[2 * k] * b[2 * k] + b[2 * k + 1] * b[2 * k + 1]
                    row[k] = (power_a * gain_a) * (power_b * gain_b)
                    hits += row[k] > limit
            if hits:
                first = (frame * steps + rising) * width * FOLDS
                for place in range(width * FOLDS):
                    if product[place % FOLDS, place // FOLDS] > limit:
                        places[count] = first + place
                        count += 1
    return count
