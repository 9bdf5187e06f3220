"""From peaks that share a history of phase to a finding, unless they prove not to be one."""

from dataclasses import replace

import numpy as np

from qdg.arrays import Floats
from qdg.detection.aoa.scan import Beam
from qdg.detection.classification.wideband import describe_spread
from qdg.detection.detection import Detection
from qdg.detection.diagnostics import PhaseSense, phase_scatter_rad, phase_sense
from qdg.detection.doppler.tracking import robust_sigma
from qdg.detection.pass_data import PassData
from qdg.emitter import Waveform
from qdg.estimation.fit import Fit, quick_fit
from qdg.estimation.measurements import MeasurementSet
from qdg.estimation.model import doppler_curve

_LEAST_LOOKS = 5
_LEAST_PURITY = 0.45
_SHARP_RAD = np.radians(5.0)
_STRAY_RAD = np.radians(25.0)
_MOST_STRAY_SHARE = 0.2
_WORST_FOLDED_HZ = 150.0


def _bearing_fit(sighting: MeasurementSet, start_ecef_m: Floats) -> Fit | None:
    fit = quick_fit(sighting, start_ecef_m)
    # A few looks may have locked on to another emitter.
    for _ in range(int(_MOST_STRAY_SHARE * len(sighting.readings.look))):
        miss = np.abs(fit.residuals()[2]) / (_STRAY_RAD + 3 * sighting.readings.phase_sigma_rad)
        if miss.max() < 1:
            break
        sighting = sighting.only(miss < miss.max())
        fit = quick_fit(sighting, start_ecef_m)
    sky, readings, place_m = sighting.sky, sighting.readings, fit.position_ecef_m
    geometric_rad = sky.states.phase_difference_rad(place_m, sighting.carrier_hz)[readings.look]
    # Leakage into both receivers keeps one phase, and a ghost follows no place at all.
    stillness_rad = phase_scatter_rad(readings, np.zeros(1))
    moves = stillness_rad > max(2 * phase_scatter_rad(readings, geometric_rad), _SHARP_RAD)
    right = phase_sense(sky, readings, place_m, sighting.carrier_hz) is PhaseSense.RIGHT
    return fit if moves and right else None


def is_patchy(finding: Detection) -> bool:
    """Whether loud lines, placed by phase alone, were sharp in few of the looks that see them."""
    sighting = finding.sighting
    if sighting.use_doppler or finding.waveform is Waveform.NOISE:
        return False
    sharp = np.count_nonzero(sighting.readings.phase_sigma_rad < _SHARP_RAD)
    return bool(sharp < 0.6 * np.count_nonzero(sighting.sky.sees(finding.rough_ecef_m)))


def beam_finding(sky: PassData, beam: Beam, place_ecef_m: Floats) -> Detection | None:
    """By Doppler if its channels stay put, and otherwise by phase. One antenna has only Doppler."""
    if not beam.members.any() or beam.purity < _LEAST_PURITY:
        return None
    carrier_hz, sighting = float(np.median(sky.peaks.hz[beam.members])), None
    if len(beam.readings.look) >= _LEAST_LOOKS:
        by_phase = MeasurementSet(sky, beam.readings, carrier_hz, use_doppler=False, use_phase=True)
        if not (fit := _bearing_fit(by_phase, place_ecef_m)):
            return None
        sighting, place_ecef_m = fit.models[0].sighting, fit.position_ecef_m
    curve = doppler_curve(sky, place_ecef_m, carrier_hz)
    spread = describe_spread(sky, beam.members, curve, carrier_hz)
    # Loud lines from one place agree closely. Those of a crowd of ghosts do not.
    blurred = sighting and np.median(sighting.readings.phase_sigma_rad) > _SHARP_RAD
    if blurred and spread.waveform is not Waveform.NOISE:
        return None
    if spread.folded and len(spread.folded.look) >= _LEAST_LOOKS:
        folded = MeasurementSet(sky, spread.folded, carrier_hz)
        fit = quick_fit(folded, place_ecef_m)
        if robust_sigma(fit.residuals()[0]) < _WORST_FOLDED_HZ:
            place_ecef_m = fit.position_ecef_m
            sense = phase_sense(sky, spread.folded, place_ecef_m, carrier_hz)
            sighting = replace(folded, use_phase=sense is PhaseSense.RIGHT)
    if sighting is None:
        return None
    return Detection(sighting, place_ecef_m, spread.waveform, spread.band_hz, carrier_hz)
