"""The detector of signals that draw no Doppler curve, by their angle of arrival (AOA)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qdg.arrays import Floats, robust_sigma
from qdg.detection.aoa.scan import AoaScan, Beam, gather_beam
from qdg.detection.classification.wideband import classify_wideband
from qdg.detection.detection import Detection, DetectorResult
from qdg.detection.diagnostics import (
    PHASE_FITS_NO_PLACE,
    TOO_FEW_PHASES,
    PhaseSense,
    by_doppler,
    phase_scatter_rad,
    phase_sense,
)
from qdg.detection.intermodulation import HIGH_ORDER_LOSS
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.estimation.fit import quick_fit
from qdg.estimation.measurements import (
    MIN_LOOKS,
    Frequency,
    Hearing,
    Measurement,
    MeasurementSet,
    PhaseDifference,
)
from qdg.problem import SearchSettings

# Two more than the unknowns, so that the fit can be checked.
LEAST_LOOKS = MIN_LOOKS + 2
# One emitter owns about half of the peaks in its band, or more. A crowd of lines has no such owner.
_LEAST_PURITY = 0.45
# The antennas' scatter is 7° in the paper's flight data: loud lines agree within it.
_SHARP_RAD = np.radians(5.0)
_STRAY_RAD = np.radians(25.0)
_MOST_STRAY_SHARE = 0.2
_WORST_FOLDED_HZ = 150.0


def _placed_by_phase(hearing: Hearing) -> Hearing | None:
    """With its best place, and without the few looks that locked on to another emitter."""
    for _ in range(1 + int(_MOST_STRAY_SHARE * len(hearing.readings.look))):
        fix = quick_fit(phases := PhaseDifference(hearing), hearing.near_m)
        miss = np.abs(fix.residuals(phases)) / (_STRAY_RAD + 3 * hearing.readings.phase_sigma_rad)
        hearing = replace(hearing, near_m=fix.place.ecef_m).only(miss < max(1, miss.max()))
        if miss.max() < 1:
            break
    # Leakage into both receivers keeps one phase, and a product follows no place at all.
    moves = phase_scatter_rad(hearing, 0) > max(2 * phase_scatter_rad(hearing, 1), _SHARP_RAD)
    return hearing if moves and phase_sense(hearing) is PhaseSense.RIGHT else None


def _detection(
    data: PassData, beam: Beam, place_m: Floats, settings: SearchSettings
) -> Detection | str:
    """By Doppler if its channels stay put, and otherwise by phase. Or else, the reason why not."""
    if not beam.members.any() or beam.purity < _LEAST_PURITY:
        return "its peaks come from several directions"
    carrier_hz = float(np.median(data.peaks.hz[beam.members]))
    hearing = Hearing(data.receiver, beam.readings, carrier_hz, place_m, settings)
    measurements: Sequence[Measurement] = []
    if len(beam.readings.look) >= LEAST_LOOKS:
        if not (placed := _placed_by_phase(hearing)):
            return PHASE_FITS_NO_PLACE
        hearing, measurements = placed, [PhaseDifference(placed)]
    curve = data.doppler_curve(hearing.near_m, carrier_hz)
    kind = classify_wideband(data, beam.members, curve, carrier_hz)
    is_blurred = measurements and np.median(hearing.readings.phase_sigma_rad) > _SHARP_RAD
    if is_blurred and kind.waveform is not Waveform.NOISE:
        return "its lines do not agree on a direction"
    if kind.folded and len(kind.folded.look) >= LEAST_LOOKS:
        frequency = Frequency(replace(hearing, readings=kind.folded))
        fix = quick_fit(frequency, hearing.near_m)
        if robust_sigma(fix.residuals(frequency)[::2]) < _WORST_FOLDED_HZ:
            hearing = replace(frequency.hearing, near_m=fix.place.ecef_m)
            measurements = by_doppler(hearing, phase_sense(hearing)).measurements
    if not measurements:
        return TOO_FEW_PHASES
    return Detection(MeasurementSet(hearing, measurements), kind.waveform, kind.band_hz)


def detect_from_direction(
    data: PassData,
    known: Sequence[Detection],
    settings: SearchSettings,
    place_m: Floats,
    phase_rad: Floats,
) -> DetectorResult:
    """The signal whose phase difference runs about like this, from about this place."""
    beam = gather_beam(data, phase_rad, place_m)
    if not beam.explained.any():
        return DetectorResult(0)
    found = _detection(data, beam, place_m, settings)
    is_noise = isinstance(found, Detection) and found.waveform is Waveform.NOISE
    if is_noise and data.in_spectrum[beam.members].mean() > 0.5:
        return DetectorResult(0, beam.explained & data.in_spectrum)
    power = beam.readings.power.max(initial=0)
    is_faint = any(each.power > HIGH_ORDER_LOSS * power for each in known)
    # Real noise shows in the cross-spectrum, which places it. Loud peaks alone are products.
    if is_noise and is_faint and data.in_spectrum.any():
        found = "its peaks are scattered beneath a stronger emitter"
    if isinstance(found, Detection):
        return DetectorResult(0, beam.explained, found)
    return DetectorResult(0, beam.explained, reason=found, is_artefact=is_faint)


def detect_aoa(
    data: PassData, known: Sequence[Detection], settings: SearchSettings, false_alarm_rate: float
) -> DetectorResult:
    data = data.without(data.in_spectrum)
    if not data.peaks.phasor[data.free].any():
        return DetectorResult(0)
    scan = AoaScan(data)
    direction = scan.strongest(false_alarm_rate)
    result = detect_from_direction(data, known, settings, *direction) if direction else None
    return replace(result or DetectorResult(0), operation_count=scan.operation_count)
