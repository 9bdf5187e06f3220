"""Tells the search that the receiver clipped, which its bins alone may not show."""

from collections.abc import Sequence
from dataclasses import replace

from qdg.bins import KeptBins
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.clipping import Clipping
from qdg.sample_statistics import clipped_fraction

# Clipping this share of Gaussian noise distorts it by about −27 dB.
_LEAST_SHARE = 0.01
_INSTANTS = 4096


def observe(capture: Capture, block: Block) -> None:
    """Clipping is read from the samples."""


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> Clipping | None:
    samples = capture.acquisition.samples
    # An odd stride cannot fall in step with a sweep at a power of two.
    some = replace(capture.acquisition, samples=samples[:: len(samples) // _INSTANTS | 1])
    share = clipped_fraction(some) if any(capture.scales) else 0
    return Clipping(share) if share >= _LEAST_SHARE else None


def operation_count(workload: Workload) -> int:
    return 8 * workload.channel_count * _INSTANTS
