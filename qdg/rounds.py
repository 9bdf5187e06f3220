"""The rounds of one pass: find the strongest signal, cancel it, and repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from qdg.arrays import Flags
from qdg.association.within_pass import Signals
from qdg.detection.aoa.detector import detect_aoa
from qdg.detection.detection import Detection, Detector, DetectorResult
from qdg.detection.dme import detect_line_or_beacon
from qdg.detection.doppler.codes import detect_codes
from qdg.detection.edges.detector import detect_edges
from qdg.detection.edges.leftovers import unplaced_bands
from qdg.detection.pass_data import PassData
from qdg.detection.unplaced import as_unplaced, joined, loud_leftovers, unplaced
from qdg.detection.wideband.detector import detect_wideband
from qdg.emitter import Unplaced
from qdg.estimation.measurements import MIN_LOOKS
from qdg.problem import SearchSettings

DETECTORS: Sequence[Detector] = (detect_line_or_beacon, detect_aoa)
"""Each round asks them in this order, and the first that finds anything has the round."""
# They share the false-alarm rate with the detector of the cross-spectrum.
_DETECTOR_COUNT = len(DETECTORS) + 1

# Beyond one for each emitter, for the rounds that the receiver's own products take.
_SPARE_ROUNDS = 32
_OPERATIONS_A_PEAK = 400


@dataclass(eq=False)
class Findings:
    operation_count: int
    detections: list[Detection] = field(default_factory=list)
    rounds: list[tuple[int, Sequence[Flags]]] = field(default_factory=list)
    """Each round's detection, by its place in `detections`, and the bins that the round took."""
    unplaced: list[Unplaced] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def find_signals(data: PassData, settings: SearchSettings) -> Findings:
    """Find, cancel and repeat, until nothing significant is left."""
    result = Findings(_OPERATIONS_A_PEAK * len(data.free))
    signals, taken = Signals(data.looks.bin_hz.max()), []
    why_left = "the search ran out of rounds: check the recording for clipping"
    bands = chain(
        detect_codes(data, settings, settings.false_alarm_rate),
        detect_edges(data, signals.by_number.values(), settings),
    )
    for _ in range(settings.max_emitters + _SPARE_ROUNDS):
        known = list(signals.by_number.values())
        found = _next_round(data, bands, known, settings, result)
        if found.peaks is None:
            why_left = _why_no_place(data, known, settings)
            break
        if found.detection and len(known) >= settings.max_emitters:
            why_left = _too_many(settings)
            result.unplaced += unplaced(data, found.peaks, why_left)
            data = data.without(found.peaks)
            break
        if found.detection:
            result.decisions += signals.add(found.detection)
            result.warnings += found.warnings
            taken.append(found.peaks)
        elif found.is_artefact:
            made_hz = data.peaks.hz[found.peaks]
            made = f"{np.median(made_hz) / 1e6:.4f} MHz" if len(made_hz) else "a band"
            result.decisions.append(f"the receiver made {made}: {found.reason}")
        else:
            result.unplaced += unplaced(data, found.peaks, found.reason)
        data = data.without(found.peaks)
    known = list(signals.by_number.values())
    wide = detect_wideband(data, known, settings, settings.false_alarm_rate / _DETECTOR_COUNT)
    for detection, peaks in wide.detections:
        if len(signals.by_number) < settings.max_emitters:
            result.decisions += signals.add(detection)
            taken.append(peaks & data.free)
            data = data.without(peaks)
        else:
            result.unplaced.append(as_unplaced(detection, 0, _too_many(settings)))
    result.decisions += wide.decisions
    result.warnings += wide.warnings
    result.operation_count += wide.operation_count
    result.unplaced += unplaced(data, loud_leftovers(data, known), why_left)
    bands_left = list(unplaced_bands(data, list(signals.by_number.values()), why_left))
    result.unplaced = joined(joined(result.unplaced, bands_left), wide.unplaced)
    numbers = list(signals.by_number)
    owners = zip(signals.owners, taken, strict=True)
    result.rounds = [(numbers.index(owner), data.bins_of(peaks)) for owner, peaks in owners]
    result.detections = list(signals.by_number.values())
    return result


def _next_round(
    data: PassData,
    bands: Iterator[DetectorResult],
    known: Sequence[Detection],
    settings: SearchSettings,
    result: Findings,
) -> DetectorResult:
    # Bands go first, since their lone bins would mislead the detector of lines.
    for found in bands:
        result.operation_count += found.operation_count
        result.unplaced += found.unplaced
        if found.peaks is not None:
            return found
    for detect in DETECTORS:
        found = detect(data, known, settings, settings.false_alarm_rate / _DETECTOR_COUNT)
        result.operation_count += found.operation_count
        if found.peaks is not None:
            break
    return found


def _too_many(settings: SearchSettings) -> str:
    return f"more signals remain after {settings.max_emitters} emitters: raise `max_emitters`"


def _why_no_place(data: PassData, known: Sequence[Detection], settings: SearchSettings) -> str:
    if data.look_count < MIN_LOOKS:
        return f"a fix needs at least {MIN_LOOKS} acquisitions"
    if settings.region or settings.carrier_hz:
        return "it fits no place in the region and band that were asked for"
    if known:
        return "it fits no place on Earth: it was too brief, or the receiver made it of another"
    return "it fits no place on Earth: check the orbit, the times and the tuning"
