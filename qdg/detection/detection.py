"""One emitter as one pass heard it, before the final fit."""

from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.emitter import Waveform
from qdg.estimation.measurements import MIN_LOOKS, MeasurementSet, Readings
from qdg.estimation.model import wrapped

_SAME_DIRECTION_RAD = np.radians(2.0)
_SAME_CURVE_HZ = 4.0
# A strong line's phase noise draws faint lines beside it, which follow it only roughly.
_SIDEBAND_REACH_HZ = 1000.0
_FAINT_CURVE_HZ = 12.0
_FAINT_POWER = 0.03


@dataclass(frozen=True, eq=False)
class Detection:
    sighting: MeasurementSet
    rough_ecef_m: Floats
    waveform: Waveform
    band_hz: tuple[float, float]
    """As transmitted, counted from the carrier that the fit gives the sighting."""
    rough_carrier_hz: float

    @property
    def snr_db(self) -> float:
        """Eq. (12), in the strongest look."""
        return float(10 * np.log10(max(self.sighting.readings.power.max() - 1, 1.0)))

    def absorbing(self, other: "Detection") -> "Detection | None":
        """This emitter with the other finding as part of it, or None if that is elsewhere.

        The readings are compared, not the fixes: errors of orbit, attitude and oscillator cancel.
        """
        own, its = self.sighting.readings, other.sighting.readings
        apart_hz = other.rough_carrier_hz - self.rough_carrier_hz
        faint = its.power.max() < _FAINT_POWER * own.power.max()
        if self.sighting.use_doppler and other.sighting.use_doppler:
            stretch = 1 + apart_hz / self.rough_carrier_hz
            same = _same_curve(own, its, stretch, _FAINT_CURVE_HZ if faint else _SAME_CURVE_HZ)
        else:
            same = _same_direction(own, its)
        if not same:
            return None
        low_hz, high_hz = np.add(other.band_hz, apart_hz)
        if faint or max(-low_hz, high_hz) < _SIDEBAND_REACH_HZ:
            return self
        kinds = (kind for kind in (self.waveform, other.waveform) if kind is not Waveform.CW)
        return replace(
            self,
            waveform=next(kinds, Waveform.CHIRP),
            band_hz=(min(self.band_hz[0], low_hz), max(self.band_hz[1], high_hz)),
        )


def _same_curve(own: Readings, its: Readings, stretch: float, slack_hz: float) -> bool:
    _, here, there = np.intersect1d(own.look, its.look, return_indices=True)
    if len(here) < max(MIN_LOOKS, min(len(own.look), len(its.look)) / 3):
        return False
    own, its = own.rows(here), its.rows(there)
    then_hz = own.hz + (own.rate_hz_s * (own.count > 2)) * (its.time_s - own.time_s)
    miss_hz = its.hz - then_hz * stretch
    sigma_hz = np.hypot(np.hypot(own.sigma_hz, its.sigma_hz), slack_hz)
    return bool(np.quantile(np.abs(miss_hz - np.median(miss_hz)) / sigma_hz, 0.75) <= 1.5)


def _same_direction(own: Readings, its: Readings) -> bool:
    """Interpolated, since two parts of a slow hopper may be heard in different looks."""
    sparse, dense = sorted((own, its), key=lambda readings: len(readings.look))
    dense = dense.rows(dense.phase_sigma_rad <= 3 * np.median(dense.phase_sigma_rad))
    sparse = sparse.rows((dense.look[0] <= sparse.look) & (sparse.look <= dense.look[-1]))
    phase_rad = np.interp(sparse.time_s, dense.time_s, np.unwrap(dense.phase_rad))
    sigma_rad = np.interp(sparse.time_s, dense.time_s, dense.phase_sigma_rad)
    sigma_rad = np.hypot(sigma_rad, sparse.phase_sigma_rad) + _SAME_DIRECTION_RAD
    turn = wrapped(sparse.phase_rad - phase_rad) / sigma_rad
    return bool(len(turn) >= MIN_LOOKS and np.isfinite(sigma_rad).all() and np.mean(turn**2) < 3)
