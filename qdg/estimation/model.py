"""What a pass would measure of an emitter, given the errors of its oscillator, array and orbit."""

from enum import IntEnum

import numpy as np

from qdg.arrays import Floats
from qdg.detection.pass_data import Curve, PassData
from qdg.estimation.measurements import MeasurementSet
from qdg.geodesy import EARTH_RATE_RAD_S, unit
from qdg.receiver import LIGHT_M_S, ReceiverStates

_CARRIER_SIGMA_HZ = 1e5
_SPIN_RAD_S = np.array([0, 0, EARTH_RATE_RAD_S])


class Nuisance(IntEnum):
    """The unknowns that each pass adds to a fit. Six of the orbit follow: see `ORBIT`."""

    CARRIER_HZ = 0
    DRIFT_HZ_S = 1
    PHASE_OFFSET_RAD = 2


ORBIT = slice(3, 9)
"""Along-track, cross-track and radial errors of position (m), then of velocity (m/s)."""
OWN_COUNT = 9
OWN_STEPS = np.array([1, 0.01, 0.01, 10, 10, 10, 0.01, 0.01, 0.01])


def wrapped(phase_rad: Floats) -> Floats:
    return (phase_rad + np.pi) % (2 * np.pi) - np.pi


class Geometry:
    """Predictions for the start and end of some spans, batched over trial unknowns."""

    def __init__(self, states: ReceiverStates, half_span_s: Floats) -> None:
        self.states, self._half_span_s = states, half_span_s
        position_m = states.position_ecef_m
        inertial_m_s = states.velocity_ecef_m_s + np.cross(_SPIN_RAD_S, position_m)
        radial, normal = unit(position_m), unit(np.cross(position_m, inertial_m_s))
        self._axes = np.stack([np.cross(normal, radial), normal, radial]).reshape(3, -1)
        self._radius_m = float(np.linalg.norm(position_m, axis=1).mean())
        self._inertial_m_s = inertial_m_s
        turning = position_m, inertial_m_s, states.baseline_ecef_m
        self._turned = [np.cross(normal, vectors) for vectors in turning]

    def _moved(self, orbit: Floats) -> tuple[Floats, Floats]:
        """An along-track error can be hundreds of kilometres, so it follows the orbit's curve."""
        angle = orbit[:, 0, None, None] / self._radius_m
        position_m = self.states.position_ecef_m * np.cos(angle) + self._turned[0] * np.sin(angle)
        position_m += (orbit[:, 1:3] @ self._axes[1:]).reshape(position_m.shape)
        velocity_m_s = self._inertial_m_s * np.cos(angle) + self._turned[1] * np.sin(angle)
        velocity_m_s += (orbit[:, 3:] @ self._axes).reshape(position_m.shape)
        velocity_m_s[..., 0] += EARTH_RATE_RAD_S * position_m[..., 1]
        velocity_m_s[..., 1] -= EARTH_RATE_RAD_S * position_m[..., 0]
        return position_m, velocity_m_s

    def predict(
        self, emitter_ecef_m: Floats, carrier_hz: Floats, orbit: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Doppler shift, its rate, and phase difference: eqs. (5) and (8), as (trials, spans)."""
        position_m, velocity_m_s = self._moved(orbit)
        toward = unit(emitter_ecef_m[:, None, :] - position_m)
        per_m = carrier_hz[:, None] / LIGHT_M_S
        shift_hz = per_m * np.einsum("tsx,tsx->ts", toward, velocity_m_s)
        # The array turns with the orbit, as its attitude control follows the true one.
        angle = orbit[:, 0, None, None] / self._radius_m
        baseline_m = self.states.baseline_ecef_m + angle * self._turned[2]
        phase_rad = -2 * np.pi * per_m * np.einsum("tsx,tsx->ts", toward, baseline_m)
        count = len(self._half_span_s)
        return (
            (shift_hz[:, :count] + shift_hz[:, count:]) / 2,
            (shift_hz[:, count:] - shift_hz[:, :count]) / (2 * self._half_span_s),
            (phase_rad[:, :count] + phase_rad[:, count:]) / 2,
        )


def doppler_curve(sky: PassData, emitter_ecef_m: Floats, carrier_hz: float) -> Curve:
    """The curve through every look, by the orbit as given."""
    before, after = np.split(carrier_hz * sky.span_states.doppler_ratio(emitter_ecef_m), 2)
    return Curve(carrier_hz + (before + after) / 2, (after - before) / (2 * sky.looks.half_span_s))


class PassModel:
    """One sighting's residuals and priors."""

    def __init__(self, sighting: MeasurementSet) -> None:
        self.sighting = sighting
        self.geometry = Geometry(sighting.span_states(), sighting.readings.half_span_s)
        self.prior_mean, self.prior_root = self._prior()

    def _prior(self) -> tuple[Floats, Floats]:
        """The mean of the pass's own unknowns, and a root of their information.

        The drift is left out, for the oscillator's hypotheses to weigh.
        """
        sighting = self.sighting
        orbit = sighting.sky.receiver.sigma(float(sighting.readings.time_s.mean()))
        speed_m_s = np.linalg.norm(self.geometry.states.velocity_ecef_m_s[0])
        along_m = np.hypot(orbit.along_m, speed_m_s * sighting.sky.looks.timing_sigma_s.max())
        position_m = np.maximum([along_m, orbit.cross_m, orbit.radial_m], 0.01)
        velocity_m_s = [max(orbit.velocity_m_s, 1e-4)] * 3
        carrier_sigma_hz = _CARRIER_SIGMA_HZ if sighting.use_doppler else 1.0
        sigma = np.array([carrier_sigma_hz, np.inf, 100.0, *position_m, *velocity_m_s])
        mean, root = np.zeros(OWN_COUNT), np.diag(1 / sigma)
        if calibration := sighting.calibration:
            if calibration.orbit:
                mean[ORBIT], covariance = calibration.orbit
                root[ORBIT, ORBIT] = np.linalg.inv(np.linalg.cholesky(covariance))
            root[Nuisance.PHASE_OFFSET_RAD, Nuisance.PHASE_OFFSET_RAD] = 1 / np.radians(0.5)
        return mean, root

    def _drift_hz(self, own: Floats) -> Floats:
        time_s = self.sighting.readings.time_s
        return np.outer(own[:, Nuisance.DRIFT_HZ_S], time_s - time_s.mean())

    def residuals(self, emitter_ecef_m: Floats, own: Floats) -> tuple[Floats, Floats, Floats]:
        """Measured less predicted frequency, rate and phase, as (trials, readings)."""
        readings, first_hz = self.sighting.readings, self.sighting.carrier_hz
        change_hz = own[:, Nuisance.CARRIER_HZ]
        hz, rate, phase = self.geometry.predict(emitter_ecef_m, first_hz + change_hz, own[:, ORBIT])
        hz = (readings.hz - first_hz) - hz - change_hz[:, None] - self._drift_hz(own)
        rate = readings.rate_hz_s - rate - own[:, Nuisance.DRIFT_HZ_S, None]
        phase = readings.phase_rad - phase - own[:, Nuisance.PHASE_OFFSET_RAD, None]
        if known := self.sighting.calibration:
            # What the reference's readings miss by is the receiver's doing, and so is common.
            place, carrier = known.position_ecef_m[None], np.array([known.carrier_hz])
            known_hz, known_rate, known_phase = self.geometry.predict(place, carrier, own[:, ORBIT])
            hz -= (known.readings.hz - known.carrier_hz) - known_hz
            rate -= known.readings.rate_hz_s - known_rate
            phase -= known.readings.phase_rad - known_phase
        return hz, rate, wrapped(phase)

    def reference_errors(self) -> Floats:
        """What each error of the reference's place does to the frequencies, then the rates."""
        known = self.sighting.calibration
        if known is None or known.place_errors_m is None:
            return np.zeros((0, 2 * len(self.sighting.readings.look)))
        places_m = known.position_ecef_m + np.vstack([np.zeros(3), known.place_errors_m])
        orbit = np.tile(self.prior_mean[ORBIT], (4, 1))
        rows = np.hstack(self.geometry.predict(places_m, np.full(4, known.carrier_hz), orbit)[:2])
        return np.asarray(rows[1:] - rows[0])

    def start(self, emitter_ecef_m: Floats) -> Floats:
        """Nuisance unknowns that centre the residuals of an emitter at this place."""
        own = self.prior_mean.copy()
        hz, _, phase = self.residuals(emitter_ecef_m[None], own[None])
        own[Nuisance.CARRIER_HZ] = np.median(hz) if self.sighting.use_doppler else 0.0
        own[Nuisance.PHASE_OFFSET_RAD] = np.angle(np.exp(1j * phase).sum())
        return own

    def array_offset_rad(self, own: Floats) -> float:
        """Eq. (22). A calibrated fit holds only what the reference left over."""
        offset_rad = own[Nuisance.PHASE_OFFSET_RAD, None]
        if known := self.sighting.calibration:
            place, carrier = known.position_ecef_m[None], np.array([known.carrier_hz])
            turn_rad = (
                known.readings.phase_rad
                - self.geometry.predict(place, carrier, own[None, ORBIT])[2]
            )
            offset_rad = offset_rad + np.angle(np.exp(1j * turn_rad).sum())
        return float(wrapped(offset_rad)[0])
