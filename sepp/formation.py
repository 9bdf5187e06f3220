"""Inputs from satellites that flew together: their folders, and the instants that they share."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from qdg.bins import KeptBins
from qdg.compression.pipeline import CompressionSettings
from qdg.io.iq.discovery import Finder
from qdg.io.iq.recording import Recording, navigation_beside
from sepp_ground import packet_file
from sepp_ground.observations import Batch

# A recording has no budget, so its snippets are about as long as 150 kB would buy.
_SNIPPET_SAMPLES, _LONGEST_SNIPPET_S = 24_576, 0.05
# A long overlap gives a look this often, and a pass needs no more looks than this.
_LOOK_PERIOD_US = 5_000_000
_MOST_LOOKS, _PASS_US = 48, 600_000_000

_Span = tuple[int, int]


def folders(path: Path, finder: Finder) -> list[tuple[Path, str]]:
    """The path itself, or its subfolders and their names if each holds one satellite's data."""
    if not path.is_dir() or navigation_beside(path) or packet_file.packet_files(path, finder):
        return [(path, "")]
    inner = [each for each in sorted(path.iterdir()) if each.is_dir()]
    own = [e for e in inner if navigation_beside(e) or packet_file.packet_files(e, finder)]
    others = [path, *(each for each in inner if each not in own)]
    if len(own) < 2 or any(map(finder.recognises, others)):
        return [(path, "")]
    return [(each, each.name) for each in own]


def with_snippets(
    recordings: Sequence[Recording], products: Sequence[Batch], settings: CompressionSettings
) -> list[CompressionSettings]:
    """For each recording, settings that cut a snippet wherever another input was listening too."""
    spans = [[(each.start_us, each.end_us) for each in own.captures] for own in recordings]
    sent_us = [at for batch in products for bins in batch.acquisitions for at in _snippets_us(bins)]
    shared_us = [
        at_us
        for position, own in enumerate(spans)
        for other in spans[:position]
        for at_us in _shared_instants_us(own, other)
    ]
    if not (starts_us := tuple(sorted({*sent_us, *_thinned(shared_us)}))):
        return [settings] * len(recordings)
    rate_hz = min((each.captures[0].sample_rate_hz for each in recordings), default=1.0)
    span_s = settings.snippet_s or min(_SNIPPET_SAMPLES / rate_hz, _LONGEST_SNIPPET_S)
    return [replace(settings, snippet_s=span_s, snippet_starts_us=starts_us)] * len(recordings)


def _snippets_us(bins: KeptBins) -> list[int]:
    bands, grid = bins.snippet.bands if bins.snippet else (), bins.grid
    return [grid.start_us + round(1e6 * band.lead / grid.sample_rate_hz) for band in bands]


def _shared_instants_us(own: Sequence[_Span], other: Sequence[_Span]) -> list[int]:
    starts_us, ends_us = np.transpose(other)
    instants_us: list[int] = []
    for start_us, end_us in own:
        for position in np.flatnonzero((starts_us < end_us) & (start_us < ends_us)):
            first_us, last_us = max(start_us, starts_us[position]), min(end_us, ends_us[position])
            instants_us += range(first_us, last_us, _LOOK_PERIOD_US)
    return instants_us


def _thinned(instants_us: Sequence[int]) -> list[int]:
    ordered = np.unique(np.array(instants_us, np.int64))
    kept: list[int] = []
    for run in np.split(ordered, 1 + np.flatnonzero(np.diff(ordered) > _PASS_US)):
        most = _MOST_LOOKS * (1 + int(np.ptp(run)) // _PASS_US) if len(run) else 1
        kept += run[:: max(1, -(-len(run) // most))].tolist()
    return kept


def named_if_together(batches: Sequence[Batch]) -> list[Batch]:
    """Folders that follow one another in time may be one satellite's passes, and name none."""
    spans = [
        (min(starts_us), max(starts_us), batch.satellite)
        for batch in batches
        if (starts_us := [bins.grid.start_us for bins in batch.acquisitions])
    ]
    if any(a[2] != b[2] and a[0] <= b[0] <= a[1] for a in spans for b in spans):
        return list(batches)
    return [replace(batch, satellite="") for batch in batches]
