"""The inner loop of the maps. It walks the few kept bins, and never a dense STFT."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes, Floats, first_at_least
from qdg.jit import kernel
from qdg.paper.frames import Frames, in_view, phasor
from qdg.receiver import LIGHT_M_S, doppler_factor, dot, row, sight

_REAL, _IMAGINARY, _NOISE, _EXCESS, _VARIANCE = range(5)
"""A trial carrier's sums: S̄ and Σγ of the open interval, then both sides of eq. (16) so far."""


class Correlation(NamedTuple):
    """What to correlate, beside the `Frames`."""

    two_antennas: bool
    lowest_hz: float
    """The lower edge of the first trial carrier's bin."""
    step_hz: float
    trial_count: int
    add_trials: bool
    interval: NDArray[np.int64]
    """For each frame, the number of its coherent interval."""
    elapsed_s: Floats
    """For each frame, the time since the first."""
    values: Complexes
    power_sum: Floats
    """For each bin, |Y0|² + |Y1|²."""
    pooled_hz: Floats
    """The bins' frequencies, rising within each acquisition."""
    pooled_frame: NDArray[np.int64]
    """The frames that those lie in."""


@kernel
def correlate(frames: Frames, job: Correlation, cells_m: Floats, weights: Floats) -> Floats:
    """For each cell, the SNR of its best trial carrier, and that trial's number."""
    first_frame, position_m, velocity_m_s, baseline_m, first_bin, bin_hz = frames
    two_antennas, lowest_hz, step_hz, trial_count, add_trials = job[:5]
    interval, elapsed_s, values, power_sum, pooled_hz, pooled_frame = job[5:]
    highest_hz = lowest_hz + trial_count * step_hz
    wavenumber = math.pi * (lowest_hz + highest_hz) / LIGHT_M_S
    sums = np.zeros((trial_count, 5))
    open_interval = np.full(trial_count, -1)
    touched = np.empty(trial_count, np.int64)
    wanted_by = np.full(len(interval), -1)
    best = np.zeros((len(cells_m), 2))
    for cell in range(len(cells_m)):
        place_m, weight, touched_count = row(cells_m, cell), weights[cell], 0
        signal_weight = weight * weight if two_antennas else weight
        for acquisition in range(len(first_frame) - 1):
            start, stop = first_frame[acquisition], first_frame[acquisition + 1]
            # Most cells' Doppler passes by all of an acquisition's bins, and two frames show it.
            toward, _ = sight(row(position_m, start), place_m)
            early = doppler_factor(toward, row(velocity_m_s, start))
            if not in_view(toward, place_m):
                continue
            toward, _ = sight(row(position_m, stop - 1), place_m)
            late = doppler_factor(toward, row(velocity_m_s, stop - 1))
            low_hz, high_hz = lowest_hz * min(early, late), highest_hz * max(early, late)
            near = first_at_least(pooled_hz, first_bin[start], first_bin[stop], low_hz - step_hz)
            beyond = near
            while beyond < first_bin[stop] and pooled_hz[beyond] <= high_hz + step_hz:
                wanted_by[pooled_frame[beyond]] = cell
                beyond += 1
            if beyond == near:
                continue
            for frame in range(start, stop):
                if wanted_by[frame] != cell:
                    continue
                toward, range_m = sight(row(position_m, frame), place_m)
                factor, end = doppler_factor(toward, row(velocity_m_s, frame)), first_bin[frame + 1]
                first = first_at_least(bin_hz, first_bin[frame], end, lowest_hz * factor)
                turn = 0j
                for at in range(first, end):
                    trial = int((bin_hz[at] / factor - lowest_hz) / step_hz)
                    if trial >= trial_count:
                        break
                    if not two_antennas:
                        trial_hz = lowest_hz + (trial + 0.5) * step_hz
                        cycles = trial_hz * range_m / LIGHT_M_S - trial * step_hz * elapsed_s[frame]
                        turn = phasor(2 * math.pi * (cycles - math.floor(cycles)))
                    elif at == first:
                        turn = phasor(wavenumber * dot(toward, row(baseline_m, frame)))
                    trial = 0 if add_trials else trial
                    if open_interval[trial] != interval[frame]:
                        if open_interval[trial] < 0:
                            touched[touched_count] = trial
                            touched_count += 1
                        _close_interval(sums, trial, signal_weight)
                        open_interval[trial] = interval[frame]
                    term = values[at] * turn
                    sums[trial, _REAL] += term.real
                    sums[trial, _IMAGINARY] += term.imag
                    sums[trial, _NOISE] += max(weight * power_sum[at] - 1, 1) if two_antennas else 1
        for position in range(touched_count):
            trial = touched[position]
            _close_interval(sums, trial, signal_weight)
            snr = sums[trial, _EXCESS] / math.sqrt(sums[trial, _VARIANCE])
            if position == 0 or snr > best[cell, 0]:
                best[cell, 0], best[cell, 1] = snr, trial
            sums[trial, _EXCESS], sums[trial, _VARIANCE], open_interval[trial] = 0, 0, -1
    return best


@kernel
def _close_interval(sums: Floats, trial: int, signal_weight: float) -> None:
    power = sums[trial, _REAL] ** 2 + sums[trial, _IMAGINARY] ** 2
    sums[trial, _EXCESS] += signal_weight * power - sums[trial, _NOISE]
    sums[trial, _VARIANCE] += sums[trial, _NOISE] ** 2
    sums[trial, _REAL] = sums[trial, _IMAGINARY] = sums[trial, _NOISE] = 0
