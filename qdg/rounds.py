"""The rounds of one pass: find the strongest signal, cancel it, and repeat."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.arrays import Flags
from qdg.association.within_pass import Signals
from qdg.detection.aoa.detector import detect_aoa
from qdg.detection.detection import Detection, Detector, DetectorResult, Progress
from qdg.detection.dme import detect_line_or_beacon
from qdg.detection.doppler.codes import detect_codes
from qdg.detection.edges.detector import detect_edges
from qdg.detection.edges.leftovers import unplaced_bands
from qdg.detection.intermodulation import has_harmonics, may_be_products, products_of
from qdg.detection.pass_data import PassData
from qdg.detection.unplaced import as_unplaced, joined, loud_leftovers, too_many, unplaced
from qdg.detection.wideband.detector import detect_wideband
from qdg.emitter import Unplaced
from qdg.estimation.measurements import MIN_LOOKS
from qdg.problem import SearchSettings

# Beyond one for each emitter, for the rounds that the receiver's own products take.
_SPARE_ROUNDS = 32
_OPERATIONS_A_PEAK = 400
_MAY_BE_PRODUCTS = "it has no Doppler curve, and an overloaded receiver's phases mislead"
_CLIPPED = (
    "up to {:.0%} of an acquisition's samples clipped, which may hide a weaker signal, pass for "
    "one, or bend a fix by phase: lower the gain"
)


def _codes(so_far: Progress, false_alarm_rate: float) -> Iterator[DetectorResult]:
    return detect_codes(so_far.data, so_far.settings, false_alarm_rate)


def _narrow_bands(so_far: Progress, false_alarm_rate: float) -> Iterator[DetectorResult]:
    return detect_edges(so_far.data, so_far.known, so_far.settings, false_alarm_rate)


def _peaks(so_far: Progress, false_alarm_rate: float) -> Iterator[DetectorResult]:
    """The strongest Doppler line that is left, or else the strongest direction, again and again."""
    settings = so_far.settings
    for _ in range(settings.max_emitters + _SPARE_ROUNDS):
        is_full = len(so_far.known) >= settings.max_emitters
        for detect in (detect_line_or_beacon, detect_aoa):
            yield (found := detect(so_far.data, so_far.known, settings, false_alarm_rate / 2))
            if found.peaks is not None:
                break
        if found.peaks is None or (found.detection and is_full):
            return
    reason = "the search ran out of rounds: check the recording for clipping"
    yield DetectorResult(0, loud_leftovers(so_far.data, so_far.known), reason=reason)


def _cross_spectrum(so_far: Progress, false_alarm_rate: float) -> Iterator[DetectorResult]:
    """All of its emitters come from one fit."""
    fit = detect_wideband(so_far.data, so_far.known, so_far.settings, false_alarm_rate)
    for detection, peaks in fit.detections:
        yield DetectorResult(0, peaks, detection)
    yield DetectorResult(
        fit.operation_count, warnings=fit.warnings, unplaced=fit.unplaced, decisions=fit.decisions
    )


DETECTORS: Sequence[tuple[Detector, float]] = (
    (_codes, 0.05),
    (_narrow_bands, 0.05),
    (_peaks, 0.7),
    (_cross_spectrum, 0.2),
)
"""In the order in which they run, each with its share of the false-alarm rate.

Codes and bands go first, since their teeth and lone bins would mislead the search for lines. The
cross-spectrum goes last, since it hears every signal and must know which are placed already.
"""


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
    """Run each detector until it finds no more, and list what is then left over."""
    rounds = _Rounds(data, settings)
    for detect, share in DETECTORS:
        for found in detect(rounds, share * settings.false_alarm_rate):
            rounds.take(found)
    return rounds.findings()


class _Rounds:
    """The `Progress` of one pass. Only `take` changes it."""

    def __init__(self, data: PassData, settings: SearchSettings) -> None:
        self.data, self.settings = data, settings
        self._result = Findings(_OPERATIONS_A_PEAK * len(data.free))
        self._signals = Signals(data.looks.bin_hz.max())
        self._taken: list[Flags] = []
        self._heard_without_peaks: list[Unplaced] = []
        self._ran_over = False
        shares = [bins.clipping.share for bins in data.acquisitions if bins.clipping]
        self._clipped_share, self._is_overloaded = max(shares, default=0), bool(shares)

    @property
    def known(self) -> list[Detection]:
        return list(self._signals.by_number.values())

    def take(self, found: DetectorResult) -> None:
        """Record one result, and cancel its peaks."""
        data, result = self.data, self._result
        result.operation_count += found.operation_count
        result.warnings += found.warnings
        result.decisions += found.decisions
        self._heard_without_peaks += found.unplaced
        if found.peaks is None:
            return
        peaks, new = found.peaks & data.free, found.detection
        if new and len(self.known) >= self.settings.max_emitters:
            result.unplaced.append(as_unplaced(new, 0, too_many(self.settings)))
            self._ran_over = True
        elif new and self._is_overloaded and may_be_products(data, self.known, new):
            result.unplaced.append(as_unplaced(new, 0, _MAY_BE_PRODUCTS))
        elif new:
            rest = data.without(peaks)
            if not self._is_overloaded and has_harmonics(rest, new):
                self._is_overloaded = True
                result.decisions.append(f"{new} has harmonics, so it overloads the receiver")
            peaks |= products_of(rest, self.known, new, self._is_overloaded)
            result.decisions += self._signals.add(new)
            self._taken.append(peaks)
        elif found.is_artefact:
            made = f"{np.median(data.peaks.hz[peaks]) / 1e6:.4f} MHz" if peaks.any() else "a band"
            result.decisions.append(f"the receiver made {made}: {found.reason}")
        else:
            result.unplaced += unplaced(data, peaks, found.reason)
        self.data = data.without(peaks)

    def findings(self) -> Findings:
        data, known, settings = self.data, self.known, self.settings
        why_left = too_many(settings) if self._ran_over else _why_no_place(data, known, settings)
        left = [*self._result.unplaced, *unplaced(data, loud_leftovers(data, known), why_left)]
        left = joined(left, list(unplaced_bands(data, known, why_left)))
        numbers = list(self._signals.by_number)
        owners = zip(self._signals.owners, self._taken, strict=True)
        # Noise alone clips harmlessly.
        warns = self._clipped_share and (known or left)
        clipped = [_CLIPPED.format(self._clipped_share)] if warns else []
        return replace(
            self._result,
            warnings=[*clipped, *self._result.warnings],
            detections=known,
            rounds=[(numbers.index(owner), data.bins_of(peaks)) for owner, peaks in owners],
            unplaced=joined(left, self._heard_without_peaks),
        )


def _why_no_place(data: PassData, known: Sequence[Detection], settings: SearchSettings) -> str:
    if data.look_count < MIN_LOOKS:
        return f"a fix needs at least {MIN_LOOKS} acquisitions"
    if settings.region or settings.carrier_hz:
        return "it fits no place in the region and band that were asked for"
    if known:
        return "it fits no place on Earth: it was too brief, or the receiver made it of another"
    return "it fits no place on Earth: check the orbit, the times and the tuning"
