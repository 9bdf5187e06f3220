"""The detector of spectral lines: Hough search, tracking, significance and classification."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.detection.aoa.detector import detect_from_direction
from qdg.detection.classification.lines import classify_line
from qdg.detection.detection import Detection, DetectorResult, carrier_window_hz
from qdg.detection.diagnostics import PHASE_BELIES_PLACE, PhaseSense, by_doppler, phase_sense
from qdg.detection.doppler.hough import (
    FIRST_CELL_M,
    LEAST_SCORE,
    WANDER_ALLOWANCE_HZ,
    vote,
    voters_of,
)
from qdg.detection.doppler.significance import is_significant
from qdg.detection.doppler.tracking import Line, extended, first_members, track
from qdg.detection.footprint import footprint
from qdg.detection.intermodulation import LEAST_PRODUCT_LOSS, is_mix
from qdg.detection.pass_data import PassData
from qdg.estimation.measurements import PhaseDifference
from qdg.problem import SearchSettings

# In a crowd every cell finds a voter, so the strongest few of each look vote first.
_VOTERS_A_LOOK = (8, 32, 96, 96)
_TRACKING_OPERATIONS_A_LOOK = 200_000


def strongest_line(
    data: PassData, settings: SearchSettings, false_alarm_rate: float
) -> tuple[Line | None, int]:
    """The best significant Doppler curve among the free peaks, and the operations spent."""
    cells = footprint(data.states.position_ecef_m, FIRST_CELL_M, settings.region)
    low_hz, high_hz = data.band_hz if settings.carrier_hz is None else [settings.carrier_hz] * 2
    band_hz = carrier_window_hz(low_hz)[0], carrier_window_hz(high_hz)[1]
    eligible, area_m2 = data.free_tracklets(), len(cells) * cells.size_m**2
    fruitless_count = operations = 0
    for most_a_look in _VOTERS_A_LOOK if area_m2 else ():
        voters = voters_of(data, eligible, most_a_look)
        if len(voters.hz) == fruitless_count:
            break
        candidate = vote(data, cells, band_hz, voters)
        operations += candidate.operation_count
        if candidate.score < LEAST_SCORE:
            fruitless_count = len(voters.hz)
            continue
        backers = first_members(data, candidate)
        line = track(data, candidate, backers, settings)
        operations += _TRACKING_OPERATIONS_A_LOOK * data.look_count
        if line and is_significant(data, line, area_m2, np.ptp(band_hz), false_alarm_rate):
            return extended(data, line), operations
        eligible[data.peaks.tracklet[backers]] = False
    return None, operations


def _why_an_artefact(
    data: PassData, line: Line, sense: PhaseSense, known: Sequence[Detection]
) -> str | None:
    """Why the receiver must have made this line out of a stronger emitter, if it did."""
    # Its strongest look may flatter a line by 3 dB.
    power = line.readings.power.max() / 2
    if not (stronger := [each for each in known if each.power > LEAST_PRODUCT_LOSS * power]):
        return None
    curves = [each.curve for each in known if each.curve]
    if curves and is_mix(data, curves, line.curve, line.readings.look):
        return "its Doppler is a mix of stronger lines'"
    astray = sense in (PhaseSense.REVERSED, PhaseSense.UNRELATED)
    if astray and any(each.measured.find(PhaseDifference) for each in stronger):
        return PHASE_BELIES_PLACE
    # Scraps of several products can be strung into one unsteady line, but not through every look.
    gaps = len(line.readings.look) < 0.8 * np.count_nonzero(data.sees(line.place_m))
    if gaps and line.gate_hz > 4 * WANDER_ALLOWANCE_HZ:
        return "it is strung together from scraps beneath a stronger emitter"
    return None


def detect_line(
    data: PassData, known: Sequence[Detection], settings: SearchSettings, false_alarm_rate: float
) -> DetectorResult:
    line, operations = strongest_line(data, settings, false_alarm_rate)
    if line is None:
        return DetectorResult(operations)
    members, sense = data.marked(line.members), phase_sense(line.hearing)
    if reason := _why_an_artefact(data, line, sense, known):
        return DetectorResult(operations, members, reason=reason, is_artefact=True)
    if (kind := classify_line(data, line)) is None:
        wide = detect_from_direction(data, known, settings, line.place_m, line.phase_rad)
        peaks = members if wide.peaks is None else members | wide.peaks
        return replace(wide, operation_count=operations, peaks=peaks)
    return DetectorResult(
        operations,
        members | kind.peaks,
        Detection(by_doppler(line.hearing, sense), kind.waveform, kind.band_hz, line.curve),
        warnings=sense.warnings,
    )
