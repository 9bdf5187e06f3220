"""What one pass measured of one emitter: a frequency, a rate and a phase in each look."""

from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Flags, Floats, Integers
from qdg.detection.pass_data import SHORTEST_HALF_SPAN_S, Columns, PassData, PassPeaks
from qdg.receiver import ReceiverStates

MIN_LOOKS = 3
"""As many as a place and a carrier have unknowns."""
# What the Hann window's overlap, the sub-bin estimate and the codec leave, however strong a line.
_FREQUENCY_FLOOR_HZ = 0.2
_RATE_FLOOR_HZ_S = 0.4
_OVERLAP_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class Readings(Columns):
    """Only the looks that saw the emitter."""

    look: Integers
    count: Floats
    time_s: Floats
    half_span_s: Floats
    """The rms spread of the frames. A straight fit equals the chord of the true curve over it."""
    hz: Floats
    sigma_hz: Floats
    rate_hz_s: Floats
    rate_sigma_hz_s: Floats
    phase_rad: Floats
    phase_sigma_rad: Floats
    """Infinite with one antenna."""
    power: Floats


@dataclass(frozen=True, eq=False)
class Calibration:
    """What a reference emitter in the same pass has taught."""

    position_ecef_m: Floats
    carrier_hz: float
    readings: Readings
    """Of the reference, in the same looks and at the same times as the sighting's."""
    orbit: tuple[Floats, Floats] | None = None
    """The mean and covariance of the orbit's errors, where a surveyed place has narrowed them."""
    place_errors_m: Floats | None = None
    """Where the place is itself a fix: its three independent one-sigma errors, as ECEF rows."""


@dataclass(frozen=True, eq=False)
class MeasurementSet:
    sky: PassData
    readings: Readings
    carrier_hz: float
    """A first guess with Doppler, and the middle of the band without."""
    use_doppler: bool = True
    use_phase: bool = False
    calibration: Calibration | None = None

    def span_states(self) -> ReceiverStates:
        """The receiver at the start of every reading's span, then at every end."""
        time_s, half_span_s = self.readings.time_s, self.readings.half_span_s
        return self.sky.receiver.at(np.concatenate([time_s - half_span_s, time_s + half_span_s]))

    def only(self, which: Flags) -> "MeasurementSet":
        return replace(self, readings=self.readings.rows(which))

    def against(self, calibration: Calibration) -> "MeasurementSet":
        """Measured against a reference in the looks that heard both, unless those are too few."""
        shared = np.isin(self.readings.look, calibration.readings.look)
        if np.count_nonzero(shared) < max(MIN_LOOKS, len(shared) / 2):
            return self
        own = self.readings.rows(shared)
        known = calibration.readings.rows(np.isin(calibration.readings.look, own.look))
        delay_s = own.time_s - known.time_s
        then = replace(
            known,
            hz=known.hz + known.rate_hz_s * delay_s,
            sigma_hz=np.hypot(known.sigma_hz, known.rate_sigma_hz_s * delay_s),
        )
        return replace(self, readings=own, calibration=replace(calibration, readings=then))


def read_peaks(sky: PassData, peaks: PassPeaks) -> Readings:
    """Fit a straight line and a mean phase to these peaks in each look."""
    look, place, count = np.unique(peaks.look, return_inverse=True, return_counts=True)

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(place, values, len(look)), dtype=np.float64)

    weight = peaks.sigma_hz**-2
    offset_hz = peaks.hz - sky.looks.center_hz[peaks.look]
    delay_s = total(weight * peaks.delay_s) / total(weight)
    mean_hz = total(weight * offset_hz) / total(weight)
    run_s, rise_hz = peaks.delay_s - delay_s[place], offset_hz - mean_hz[place]
    spread = total(weight * run_s**2) + 1e-9
    rate_hz_s = total(weight * run_s * rise_hz) / spread
    # Peaks that scatter more than their power explains are believed that much less.
    scatter = total(weight * (rise_hz - rate_hz_s[place] * run_s) ** 2)
    excess = _OVERLAP_FACTOR * np.sqrt(np.maximum(scatter / np.maximum(count - 2, 1), 1))

    signal = total(peaks.power * np.abs(peaks.phasor))
    cross = total(peaks.power * peaks.phasor.real) + 1j * total(peaks.power * peaks.phasor.imag)
    across = total((peaks.power * (peaks.phasor * np.exp(-1j * np.angle(cross))[place]).imag) ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        phase_variance = np.fmax(1 / signal, across / np.abs(cross) ** 2)
    return Readings(
        look=look,
        count=count.astype(np.float64),
        time_s=sky.looks.time_s[look] + delay_s,
        half_span_s=np.maximum(np.sqrt(spread / total(weight)), SHORTEST_HALF_SPAN_S),
        hz=sky.looks.center_hz[look] + mean_hz,
        sigma_hz=np.hypot(excess / np.sqrt(total(weight)), _FREQUENCY_FLOOR_HZ),
        rate_hz_s=rate_hz_s,
        rate_sigma_hz_s=np.hypot(excess / np.sqrt(spread), _RATE_FLOOR_HZ_S),
        phase_rad=np.angle(cross),
        phase_sigma_rad=_OVERLAP_FACTOR * np.sqrt(phase_variance),
        power=total(peaks.power) / count,
    )
