"""The inner loop of the bound: Fisher information, summed over the frames of a pass."""

import math

import numpy as np

from qdg.arrays import Floats, first_at_least
from qdg.jit import kernel
from qdg.paper.frames import Frames, in_view
from qdg.receiver import LIGHT_M_S, Vector, doppler_factor, dot, row, sight

STATES = 7
"""Measurements vary with the emitter's position less the receiver's, its velocity and its clock."""


@kernel
def joint_information(
    frames: Frames,
    acceleration_m_s2: Floats,
    phase_weight: Floats,
    carrier_width_sigma_hz: tuple[float, float, float],
    places_m: Floats,
) -> Floats:
    """Fisher information of the states from eqs. (5) and (8), less each acquisition's own phase."""
    first_frame, position_m, velocity_m_s, baseline_m, first_bin, bin_hz = frames
    carrier_hz, width_hz, sigma_hz = carrier_width_sigma_hz
    per_m_s, rad_per_m = carrier_hz / LIGHT_M_S / sigma_hz, -2 * math.pi * carrier_hz / LIGHT_M_S
    joint = np.zeros((len(places_m), STATES, STATES))
    slopes = np.zeros((2 * len(position_m), STATES))
    weights = np.zeros(len(position_m))
    for place in range(len(places_m)):
        place_m, count = row(places_m, place), 0
        for acquisition in range(len(first_frame) - 1):
            start, stop = first_frame[acquisition], first_frame[acquisition + 1]
            if not in_view(sight(row(position_m, start), place_m)[0], place_m):
                continue
            phases, phase_count = count + stop - start, 0
            for frame in range(start, stop):
                toward, range_m = sight(row(position_m, frame), place_m)
                velocity, baseline = row(velocity_m_s, frame), row(baseline_m, frame)
                _slope(slopes, count, toward, velocity, velocity, per_m_s / range_m)
                for axis in range(3):
                    slopes[count, 3 + axis] = per_m_s * toward[axis]
                slopes[count, 6] += per_m_s * dot(toward, row(acceleration_m_s2, frame))
                count += 1
                low_hz = carrier_hz * doppler_factor(toward, velocity) - width_hz / 2
                at = first_at_least(bin_hz, first_bin[frame], first_bin[frame + 1], low_hz)
                if (
                    at < first_bin[frame + 1]
                    and bin_hz[at] < low_hz + width_hz
                    and phase_weight[at]
                ):
                    scale = rad_per_m / range_m
                    _slope(slopes, phases + phase_count, toward, baseline, velocity, scale)
                    weights[phase_count] = phase_weight[at]
                    phase_count += 1
            if phase_count:
                _remove_common_phase(slopes[phases : phases + phase_count], weights[:phase_count])
                count += phase_count
        if count:
            np.dot(slopes[:count].T, slopes[:count], joint[place])
    return joint


@kernel
def _slope(
    slopes: Floats, at: int, toward: Vector, vector: Vector, velocity_m_s: Vector, scale: float
) -> None:
    """How a vector's part along the line of sight varies with the emitter's place, and in time."""
    along = dot(toward, vector)
    slopes[at, 6] = 0
    for axis in range(3):
        slopes[at, axis], slopes[at, 3 + axis] = scale * (vector[axis] - along * toward[axis]), 0
        slopes[at, 6] -= slopes[at, axis] * velocity_m_s[axis]


@kernel
def _remove_common_phase(slopes: Floats, weights: Floats) -> None:
    """The Schur complement of one unknown phase leaves the slopes about their weighted mean."""
    for state in range(STATES):
        total = weight = 0.0
        for at in range(len(weights)):
            total, weight = total + weights[at] * slopes[at, state], weight + weights[at]
        for at in range(len(weights)):
            slopes[at, state] = (slopes[at, state] - total / weight) * math.sqrt(weights[at])
