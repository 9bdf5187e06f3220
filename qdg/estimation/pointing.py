"""The errors of the phase differences: noise, attitude, and what the antennas add."""

import numpy as np

from qdg.arrays import Floats
from qdg.estimation.model import PassModel
from qdg.geodesy import unit
from qdg.receiver import LIGHT_M_S

_FLOORS_RAD = np.radians([0.3, 0.7, 1.5, 3.0, 6.0, 12.0, 24.0])
# An attitude error is part bias, part slow swing and part jitter: (variance share, seconds).
_ATTITUDE_PARTS = ((0.5, np.inf), (0.5, 60.0), (0.2, 10.0))


def _attitude_covariance(model: PassModel, emitter_ecef_m: Floats) -> Floats:
    """Pitch and yaw both count: yaw alone could pass for the other side of the track."""
    sighting, states = model.sighting, model.geometry.states
    count = len(sighting.readings.look)
    baseline_m = states.baseline_ecef_m[:count]
    toward = states.toward(emitter_ecef_m)[:count]
    if known := sighting.calibration:
        toward = toward - states.toward(known.position_ecef_m)[:count]
    sideways = unit(np.cross(states.position_ecef_m[:count], baseline_m))
    tilts = np.stack([sideways, np.cross(unit(baseline_m), sideways)])
    receiver = sighting.sky.receiver
    per_tilt_rad = 2 * np.pi * receiver.baseline_m * sighting.carrier_hz / LIGHT_M_S
    effect = per_tilt_rad * np.radians(receiver.attitude_sigma_deg) * np.sum(tilts * toward, axis=2)
    lag_s = np.subtract.outer(sighting.readings.time_s, sighting.readings.time_s)
    memory = sum(share * np.exp(-0.5 * (lag_s / span_s) ** 2) for share, span_s in _ATTITUDE_PARTS)
    return np.asarray(effect.T @ effect * memory)


def phase_whitener(model: PassModel, emitter_ecef_m: Floats) -> Floats:
    """A matrix that whitens the phase residuals, with the floor that explains them best."""
    sighting = model.sighting
    (residual_rad,) = model.residuals(emitter_ecef_m[None], model.start(emitter_ecef_m)[None])[2]
    variance = sighting.readings.phase_sigma_rad**2
    if sighting.calibration:
        variance = variance + sighting.calibration.readings.phase_sigma_rad**2
    # A reading of one antenna has no phase, and gets no weight.
    known = _attitude_covariance(model, emitter_ecef_m) + np.diag(np.minimum(variance, 1e4))
    strength, axes = np.linalg.eigh(known)
    variances = np.maximum(strength, 0) + _FLOORS_RAD[:, None] ** 2
    misfit = np.sum((residual_rad @ axes) ** 2 / variances + np.log(variances), axis=1)
    return np.asarray(axes.T / np.sqrt(variances[np.argmin(misfit)])[:, None])
