"""Whether an acquisition reached the converter's limits."""

import numpy as np

from qdg.acquisition import Acquisition

TOLERABLE_CLIPPING = 1e-4
# A 12-bit converter's rails, give or take the DC correction that follows it.
_NEAR_RAIL, _BEYOND_RAIL = 2000, 2200


def clipped_fraction(acquisition: Acquisition) -> float:
    """The share of values at the rails: of 12 bits, or of 16 if any value lies beyond those."""
    samples = acquisition.samples
    if samples.dtype != np.int16:
        return 0.0
    peak = max(int(samples.max()), -int(samples.min()))
    rail = _NEAR_RAIL if peak < _BEYOND_RAIL else 16 * _NEAR_RAIL
    if peak < rail:
        return 0.0
    clipped = np.count_nonzero(samples >= rail) + np.count_nonzero(samples <= -rail)
    return float(clipped / samples.size)
