"""Which detections of one pass are parts of one signal.

The readings are compared, not the fixes: errors of orbit, attitude and oscillator then cancel.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qdg.arrays import wrapped
from qdg.detection.classification.lines import SIDEBAND_REACH_HZ, SPURIOUS_RATIO, is_comb
from qdg.detection.detection import Detection
from qdg.emitter import Waveform
from qdg.estimation.coherence import CoherencePhase
from qdg.estimation.measurements import MIN_LOOKS, PhaseDifference, Readings

# What the array adds to a phase across the band, and what the window adds to a frequency.
_SAME_DIRECTION_RAD = np.radians(2.0)
_SAME_CURVE_HZ = 4.0
# A faint sideband follows its carrier only roughly.
_SIDEBAND_RATIO = 0.03
_SIDEBAND_CURVE_HZ = 12.0
# The mean χ² that readings of one source stay under.
_AGREEMENT = 3.0


def _same_curve(one: Detection, other: Detection, slack_hz: float) -> bool:
    own, its = one.readings, other.readings
    _, here, there = np.intersect1d(own.look, its.look, return_indices=True)
    if len(here) < max(MIN_LOOKS, min(len(own.look), len(its.look)) / 3):
        return False
    own, its = own.rows(here), its.rows(there)
    then_hz = own.hz + (own.rate_hz_s * (own.count > 2)) * (its.time_s - own.time_s)
    miss_hz = its.hz - then_hz * other.carrier_hz / one.carrier_hz
    sigma_hz = np.hypot(np.hypot(own.sigma_hz, its.sigma_hz), slack_hz)
    # A quantile, since a look or two may have caught a neighbour.
    return bool(np.quantile(((miss_hz - np.median(miss_hz)) / sigma_hz) ** 2, 0.8) < _AGREEMENT)


def _same_direction(own: Readings, its: Readings) -> bool:
    """Interpolated, since two parts of a slow hopper may be heard in different looks."""
    sparse, dense = sorted((own, its), key=lambda readings: len(readings.look))
    dense = dense.rows(dense.phase_sigma_rad <= 3 * np.median(dense.phase_sigma_rad))
    sparse = sparse.rows((dense.look[0] <= sparse.look) & (sparse.look <= dense.look[-1]))
    phase_rad = np.interp(sparse.time_s, dense.time_s, np.unwrap(dense.phase_rad))
    sigma_rad = np.interp(sparse.time_s, dense.time_s, dense.phase_sigma_rad)
    sigma_rad = np.hypot(sigma_rad, sparse.phase_sigma_rad) + _SAME_DIRECTION_RAD
    turn = wrapped(sparse.phase_rad - phase_rad) / sigma_rad
    return len(turn) >= MIN_LOOKS and np.isfinite(sigma_rad).all() and np.mean(turn**2) < _AGREEMENT


def _joined(one: Detection, other: Detection, waveform: Waveform) -> Detection:
    low_hz, high_hz = other.band_from(one)
    band_hz = min(one.band_hz[0], low_hz), max(one.band_hz[1], high_hz)
    return replace(one, waveform=waveform, band_hz=band_hz)


def _merged(one: Detection, other: Detection, bin_hz: float) -> tuple[Detection, str] | None:
    """The earlier detection with the later one as a part of it, and why. None if it is not."""
    # A jammer must not vanish into a beacon that lies in its direction.
    if (one.waveform is Waveform.DME) != (other.waveform is Waveform.DME):
        return None
    low_hz, high_hz = other.band_from(one)
    gap_hz = max(low_hz - one.band_hz[1], one.band_hz[0] - high_hz)
    # The fit of the cross-spectrum has told these two apart by more than their phases.
    if gap_hz < 0 and all(each.measured.find(CoherencePhase) for each in (one, other)):
        return None
    is_faint = other.power < _SIDEBAND_RATIO * one.power
    by_doppler = one.has_doppler and other.has_doppler
    if by_doppler:
        same = _same_curve(one, other, _SIDEBAND_CURVE_HZ if is_faint else _SAME_CURVE_HZ)
    else:
        same = _same_direction(one.readings, other.readings)
    if not same:
        return None
    if max(-low_hz, high_hz) < SIDEBAND_REACH_HZ:
        return one, "it is a sideband from the same place"
    if by_doppler and other.power < SPURIOUS_RATIO * one.power:
        return one, "it is a spurious emission from the same place"
    # One place has one direction. A line that is mixed with spurs keeps its Doppler, and not that.
    has_phases = all(each.measured.find(PhaseDifference) for each in (one, other))
    if by_doppler and is_faint and has_phases and not _same_direction(one.readings, other.readings):
        return one, "it has that signal's Doppler and not its direction, so the receiver made it"
    # One direction spans a hundred kilometres, so the two must also share a band.
    kinds = [each.waveform for each in (one, other) if each.waveform is not Waveform.CW]
    width_hz = max(np.ptp(one.band_hz), high_hz - low_hz)
    if not kinds or gap_hz > (width_hz if len(kinds) == 2 or by_doppler else 0):
        return None
    # A steady carrier stays apart from noise around it, unless that is its own faint skirt.
    if one.waveform is Waveform.CW and other.waveform is Waveform.NOISE:
        is_skirt = other.power * (high_hz - low_hz) / bin_hz < _SIDEBAND_RATIO * one.power
        return (one, "it is that carrier's phase noise") if is_skirt else None
    reason = "it shares that signal's band and " + ("Doppler" if by_doppler else "direction")
    # A code's carrier is known exactly, and its band follows from its chips.
    return one if is_faint or one.is_code else _joined(one, other, kinds[0]), reason


class Signals:
    """The distinct signals of one pass, each under the number of its first detection."""

    def __init__(self, bin_hz: float) -> None:
        self.by_number: dict[int, Detection] = {}
        self.owners: list[int] = []
        """For each detection in turn, the signal that it is now part of."""
        self._bin_hz = bin_hz

    def add(self, found: Detection) -> Iterator[str]:
        """Take a detection in, and yield the reason for each merge."""
        for number, earlier in self.by_number.items():
            if merged := _merged(earlier, found, self._bin_hz):
                self.by_number[number] = merged[0]
                self.owners.append(number)
                yield f"{found} is part of {earlier}: {merged[1]}"
                return
        self.by_number[len(self.owners)] = found
        self.owners.append(len(self.owners))
        # A small budget leaves a comb's lines in different looks, so they are found one by one.
        teeth = {
            number: each
            for number, each in self.by_number.items()
            if each.waveform is found.waveform is Waveform.CW
            and each.has_doppler
            and found.has_doppler
            and _same_curve(each, found, _SAME_CURVE_HZ)
        }
        if is_comb(np.array([each.carrier_hz for each in teeth.values()]), self._bin_hz):
            first, *others = teeth
            for number in others:
                tooth = self.by_number.pop(number)
                self.by_number[first] = _joined(self.by_number[first], tooth, Waveform.CHIRP)
                yield f"{tooth} is part of {teeth[first]}: they are teeth of one comb"
            self.owners = [first if owner in teeth else owner for owner in self.owners]
