"""The cross-spectrum, averaged over sub-bands: the transform."""

from collections.abc import Sequence

from qdg.bins import KeptBins
from qdg.compression.transform import Block, Capture, Workload
from qdg.kept.cross_spectrum import CrossSpectrum


def observe(capture: Capture, block: Block) -> None:
    return None


def conclude(capture: Capture, observed: Sequence[None], bins: KeptBins) -> CrossSpectrum | None:
    return None


def operation_count(workload: Workload) -> int:
    return 0
