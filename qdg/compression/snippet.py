"""Coarse I/Q from the start of an acquisition: the transform."""

from collections.abc import Sequence

from qdg.bins import KeptBins
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.snippet import Snippet


def observe(capture: Capture, block: Block) -> None:
    return None


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> Snippet | None:
    return None


def operation_count(workload: Workload) -> int:
    return 0
