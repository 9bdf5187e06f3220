"""From a recording to kept bins and to a packet file, by the payload's own code."""

import pickle
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from qdg.acquisition import Acquisition
from qdg.bins import KeptBins
from qdg.compression import pipeline as compression
from qdg.compression.pipeline import CompressionSettings
from qdg.compression.stft import usual_fft_size
from qdg.errors import InputError, warn
from qdg.io.iq.capture import Capture
from qdg.io.iq.recording import DEFAULT_OPTIONS, Recording, RecordingOptions, open_recording
from qdg.io.orbit.entry import Hints
from qdg.io.orbit.navigation_csv import NavigationLog, read_navigation_csv
from qdg.io.orbit.quaternions import MAX_GAP_S
from qdg.io.output import check_writable, write_atomically
from qdg.io.text.decoding import blame
from qdg.orbits.propagated import REACH_S
from qdg.swaps import looks_interleaved
from qdg.utc import format_utc
from sepp.progress import progress
from sepp_protocol.product.envelope import science_packets
from sepp_protocol.product.packets import encode_product

DEFAULT_SETTINGS = CompressionSettings()


@dataclass(frozen=True)
class Compressed:
    path: Path
    acquisition_count: int
    sample_bytes: int
    packet_count: int
    byte_count: int
    has_navigation: bool
    simulated: bool = False


def compress(
    recording: Path | str | Sequence[Path],
    out: Path | str,
    *,
    budget_bytes: int | None = None,
    settings: CompressionSettings = DEFAULT_SETTINGS,
    options: RecordingOptions = DEFAULT_OPTIONS,
    product_id: int = 1,
    force: bool = False,
    show_progress: bool = False,
) -> Compressed:
    """Write a recording's science product as a packet file of at most `budget_bytes`.

    >>> packed = sepp.compress("recording", "pass.tlm", budget_bytes=3000)
    >>> packed.acquisition_count, packed.byte_count <= 3000
    (9, True)
    """
    out = Path(out)
    # An empty product costs nothing, and refuses a bad budget or id before the work.
    encode_product([], product_id=product_id, budget_bytes=budget_bytes)
    opened = open_recording(recording, options)
    sources = {stream.source.path for capture in opened.captures for stream in capture.streams}
    if out.exists() and any(out.samefile(source) for source in sources):
        raise InputError(f"{out}: is a part of the recording itself; choose another --out")
    check_writable(out, overwrite=force)
    with tempfile.TemporaryFile(dir=out.parent) as file:
        spool = _Spool(file, kept_bins(opened, settings, show_progress=show_progress))
        source_datas = encode_product(spool, product_id=product_id, budget_bytes=budget_bytes)
        has_navigation = any(bins.navigation for bins in spool)
    data = b"".join(science_packets(source_datas, opened.captures[-1].end_us))
    write_atomically(out, data, overwrite=force)
    return Compressed(
        out,
        len(spool),
        opened.sample_bytes,
        len(source_datas),
        len(data),
        has_navigation,
        opened.simulated,
    )


def kept_bins(
    recording: Recording, settings: CompressionSettings, *, show_progress: bool = False
) -> Iterator[KeptBins]:
    """Each acquisition's bins, with what the recording's navigation log says of its time."""
    path = recording.navigation_path
    hints = Hints(near_s=recording.captures[0].start_us / 1e6)
    navigator = _Navigator(read_navigation_csv(path, hints)) if path else None
    recording = _long_enough(recording, settings)
    interleaved_count = 0
    with progress("Compressing", len(recording), shown=show_progress) as advance:
        for position, capture in enumerate(recording.captures):
            bins = _compress(capture, recording[position], settings)
            interleaved_count += looks_interleaved(bins)
            yield navigator.stamp(bins) if navigator else bins
            advance()
    if interleaved_count > max(2, len(recording) / 2):
        warn(
            f"{recording.name}: its strongest line repeats half a band away, as if two antennas "
            "were interleaved and read as one: try --channels 2"
        )


def _compress(
    capture: Capture, acquisition: Acquisition, settings: CompressionSettings
) -> KeptBins:
    with blame(capture.source):
        return compression.compress(acquisition, settings)


def _long_enough(recording: Recording, settings: CompressionSettings) -> Recording:
    """Less the acquisitions that fill no frame. If none does, compression says what to do."""
    usable: list[Capture] = []
    short: list[Capture] = []
    for capture in recording.captures:
        frame = settings.fft_size or usual_fft_size(capture.sample_rate_hz)
        (usable if capture.sample_count >= frame else short).append(capture)
    if not usable or not short:
        return recording
    warn(
        f"{len(short)} of the {len(recording)} acquisitions are shorter than one frame and are "
        f"left out, the first at {format_utc(short[0].start_us)} in {short[0].source}"
    )
    return replace(recording, captures=usable)


class _Navigator:
    def __init__(self, log: NavigationLog) -> None:
        self._fixes = log.fixes
        self._times_s = np.array([fix.time_us / 1e6 for fix in log.fixes])
        self._attitude, self._attitude_times_s = log.attitude(), log.attitude_times_s

    def stamp(self, bins: KeptBins) -> KeptBins:
        start_s = bins.grid.start_s
        distances_s = np.abs(self._times_s - start_s)
        if distances_s.min() > REACH_S:
            warn("navigation.csv does not cover all of the recording")
            return bins
        bins = replace(bins, navigation=self._fixes[int(distances_s.argmin())])
        if self._attitude and np.abs(self._attitude_times_s - start_s).min() <= MAX_GAP_S:
            x, y, z = self._attitude.baseline_ecef(np.array([start_s]))[0].tolist()
            bins = replace(bins, baseline_ecef=(x, y, z))
        return bins


class _Spool(Sequence[KeptBins]):
    """Bins that wait in a nameless file of our own, so that memory stays flat."""

    def __init__(self, file: IO[bytes], acquisitions: Iterable[KeptBins]) -> None:
        self._file = file
        self._offsets = []
        for bins in acquisitions:
            self._offsets.append(file.tell())
            pickle.dump(bins, file)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, index: Any) -> Any:
        self._file.seek(self._offsets[index])
        return pickle.load(self._file)
