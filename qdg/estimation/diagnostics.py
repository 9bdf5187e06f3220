"""Warnings for a fix whose residuals say that its inputs or its assumptions are wrong."""

from collections.abc import Iterator

import numpy as np

from qdg.arrays import Floats
from qdg.estimation.differences import PairHearing
from qdg.estimation.fit import PositionSolution
from qdg.estimation.measurements import Frequency, Readings
from qdg.receiver import LIGHT_M_S

# Over twice what is left of the worst transmitter that we know, Delfi-C3's, after its drift.
_DOUBTFUL_RESIDUAL = 1e-7
# A period that is wrong by this share moves a fix by some ten kilometres.
_DOUBTFUL_STEEPNESS = 0.02
_SURE_SIGMAS = 5.0


def _steepness(readings: Readings, miss_hz_s: Floats) -> float:
    """By what share the Doppler within looks is steeper than the fit, or zero if that is unsure."""
    sure = readings.count > 2
    fitted_hz_s, miss_hz_s = (readings.rate_hz_s - miss_hz_s)[sure], miss_hz_s[sure]
    if len(fitted_hz_s) < 3:
        return 0.0
    share = fitted_hz_s @ miss_hz_s / (fitted_hz_s @ fitted_hz_s)
    sigma = np.std(miss_hz_s - share * fitted_hz_s, ddof=1) / np.linalg.norm(fitted_hz_s)
    return float(share) if abs(share) > _SURE_SIGMAS * sigma else 0.0


def doubts(frequency: Frequency, side: PositionSolution, which_pass: int) -> Iterator[str]:
    """Each goes on from "the fix at such a place"."""
    readings = frequency.hearing.readings
    miss_hz, miss_hz_s = side.estimate.residuals(frequency, which_pass).reshape(-1, 2).T
    # A straight drift is no cause for doubt: the fit allows for it.
    line = np.polynomial.Polynomial.fit(readings.time_s, miss_hz, 1)
    rms_hz = np.std(miss_hz - line(readings.time_s))
    # The edges of a faint band scatter by that much through their own noise.
    is_beyond_noise = np.std((miss_hz - line(readings.time_s)) / readings.sigma_hz) > 2
    steepness = _steepness(readings, miss_hz_s - np.gradient(miss_hz, readings.time_s))
    if abs(steepness) > _DOUBTFUL_STEEPNESS:
        yield (
            f"may be far off: its Doppler falls {abs(steepness):.0%} "
            f"{'faster' if steepness > 0 else 'slower'} within acquisitions than between them; "
            "check their times, their period and the sample rate"
        )
    elif rms_hz > _DOUBTFUL_RESIDUAL * frequency.hearing.carrier_hz and is_beyond_noise:
        yield (
            f"misses its Doppler by {rms_hz:.0f} Hz rms: "
            "the emitter is unsteady or moving, another signal overlaps it, or the orbit is wrong"
        )
    if frequency.noise.beyond_classes(side.hypotheses[which_pass][0]):
        yield (
            "drifts more than `emitter_oscillator` and `receiver_oscillator` allow, "
            "so its ellipse follows the residuals instead"
        )


def clock_doubts(pair: PairHearing, side: PositionSolution, which: int) -> Iterator[str]:
    """Each goes on from "the fix at such a place"."""
    miss_m, _ = pair.misses_at(side.place.ecef_m, side.estimate.values[which])
    # A place's own error moves the delays by less than itself.
    room_m = np.sqrt(np.trace(side.covariance_m2) + np.var(miss_m))
    room_m += LIGHT_M_S * pair.offset_sigma_s
    if pair.has_delays and abs(offset_m := np.median(miss_m)) > _SURE_SIGMAS * room_m:
        yield (
            "needs the clocks of passes {} and {} ".format(*(n + 1 for n in pair.pass_indices))
            + f"to differ by {1e6 * abs(offset_m) / LIGHT_M_S:.2g} µs, far more than is stated: "
            "it allows for that, but check the times and the orbits"
        )
