"""Tells the search that the receiver clipped, which its bins alone may not show."""

from collections.abc import Sequence
from dataclasses import replace

from qdg.bins import KeptBins
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.clipping import Clipping
from qdg.sample_statistics import HARMFUL_CLIPPING, clipped_fraction

_INSTANTS = 4096


def observe(capture: Capture, block: Block) -> None:
    """Clipping is read from the samples."""


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> Clipping | None:
    samples = capture.acquisition.samples
    # An odd stride cannot fall in step with a sweep at a power of two.
    some = replace(capture.acquisition, samples=samples[:: len(samples) // _INSTANTS | 1])
    share = clipped_fraction(some) if any(capture.scales) else 0
    return Clipping(share) if share >= HARMFUL_CLIPPING else None


def operation_count(workload: Workload) -> int:
    return 8 * workload.channel_count * _INSTANTS
