"""Warnings for a fix whose residuals say that its inputs are wrong."""

import numpy as np

from qdg.errors import warn
from qdg.estimation.fit import PositionSolution

_DOUBTFUL_RESIDUAL_HZ = 60.0
_DOUBTFUL_STEEPNESS = 0.02
_SURE_SIGMAS = 5.0


def _steepness(side: PositionSolution, which: int) -> float:
    """By what share the Doppler within looks is steeper than the fit, or zero if that is unsure."""
    readings = side.models[which].sighting.readings
    miss_hz_s = side.residuals(which)[1]
    sure = readings.rate_sigma_hz_s < 10
    fitted_hz_s, miss_hz_s = (readings.rate_hz_s - miss_hz_s)[sure], miss_hz_s[sure]
    if len(fitted_hz_s) < 5:
        return 0.0
    share = fitted_hz_s @ miss_hz_s / (fitted_hz_s @ fitted_hz_s)
    sigma = np.std(miss_hz_s - share * fitted_hz_s, ddof=1) / np.linalg.norm(fitted_hz_s)
    return float(share) if abs(share) > _SURE_SIGMAS * sigma else 0.0


def warn_of_doubts(side: PositionSolution) -> None:
    fix = "the fix at {:.3f}, {:.3f}".format(*side.lat_lon_deg)
    for which, model in enumerate(side.models):
        if not model.sighting.use_doppler:
            continue
        rms_hz, steepness = np.sqrt(np.mean(side.residuals(which)[0] ** 2)), _steepness(side, which)
        if abs(steepness) > _DOUBTFUL_STEEPNESS:
            warn(
                f"{fix} may be far off: its Doppler falls {abs(steepness):.0%} "
                f"{'faster' if steepness > 0 else 'slower'} within acquisitions than between them; "
                "check their times, their period and the sample rate"
            )
        elif rms_hz > _DOUBTFUL_RESIDUAL_HZ:
            warn(
                f"{fix} misses its Doppler by {rms_hz:.0f} Hz rms: "
                "the emitter is unsteady or moving, or the orbit is wrong"
            )
