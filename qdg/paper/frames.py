"""Frames and their kept bins as flat arrays, with the geometry that kernels share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Floats
from qdg.bins import KeptBins
from qdg.errors import InputError
from qdg.jit import kernel
from qdg.problem import Observation
from qdg.receiver import ReceiverStates, Vector, dot

HORIZON_SINE = -0.02
"""A place is in view down to about a degree below its horizon, as hills and refraction allow."""


class Frames(NamedTuple):
    first_frame: NDArray[np.int64]
    """Where each acquisition starts in the frames' arrays, and where the last one ends."""
    position_ecef_m: Floats
    velocity_ecef_m_s: Floats
    baseline_ecef_m: Floats
    first_bin: NDArray[np.int64]
    """Where each frame starts in the bins' arrays, and where the last one ends."""
    bin_hz: Floats
    """Radio frequency of each bin, rising within its frame."""


def acquisitions_of(observations: Sequence[Observation]) -> list[KeptBins]:
    acquisitions = [bins for observation in observations for bins in observation.acquisitions]
    if not acquisitions:
        raise InputError("there are no acquisitions: give a recording or a product that has some")
    return acquisitions


def frame_times_s(acquisitions: Sequence[KeptBins]) -> Floats:
    times_s = [bins.grid.frame_time_s(np.arange(bins.grid.frame_count)) for bins in acquisitions]
    return np.concatenate(times_s)


def frame_states(observation: Observation) -> ReceiverStates:
    return observation.receiver.at(frame_times_s(observation.acquisitions))


def _in_rows(parts: Sequence[Floats]) -> Floats:
    """Some orbits give their vectors by columns, for which each kernel would compile again."""
    return np.ascontiguousarray(np.concatenate(parts))


def flatten(observations: Sequence[Observation]) -> Frames:
    acquisitions = acquisitions_of(observations)
    states = [frame_states(each) for each in observations if each.acquisitions]
    counts = [np.bincount(bins.frame, minlength=bins.grid.frame_count) for bins in acquisitions]
    return Frames(
        np.cumsum([0, *map(len, counts)], dtype=np.int64),
        _in_rows([state.position_ecef_m for state in states]),
        _in_rows([state.velocity_ecef_m_s for state in states]),
        _in_rows([state.baseline_ecef_m for state in states]),
        np.cumsum(np.concatenate([[0], *counts]), dtype=np.int64),
        np.concatenate([bins.grid.frequency_hz(bins.index) for bins in acquisitions]),
    )


@kernel
def in_view(toward: Vector, place_m: Vector) -> bool:
    return -dot(toward, place_m) > HORIZON_SINE * math.sqrt(dot(place_m, place_m))


@kernel
def phasor(angle_rad: float) -> complex:
    return complex(math.cos(angle_rad), math.sin(angle_rad))
