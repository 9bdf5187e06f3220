"""The sub-bands that aviation's DME beacons fill, known by their channels and their shape.

Dozens of beacons are in sight at once, and those too faint to show as pulses still stand far above
the noise of an averaged spectrum. They would pass for noise jammers.
"""

import numpy as np
import scipy

from qdg.arrays import Flags, Floats
from qdg.kept.dme import (
    CARRIER_REACH_HZ,
    CHANNEL_STEP_HZ,
    HALF_WIDTH_HZ,
    channels_between,
    near_channels,
)

REACH_HZ = HALF_WIDTH_HZ + CARRIER_REACH_HZ
"""How far from its channel a beacon is heard."""
# Blanking leaves about as much as the noise. A bump of 5 dB is something else.
_MOST_REMNANT = 10 ** (5 / 10)
_RIPPLE = 0.003
# A Gaussian pulse of 3.5 ± 0.5 µs has a Gaussian spectrum with a sigma of 75 kHz. Doppler and the
# oscillators move it by up to 60 kHz, and differently for each beacon and look.
_SIGMAS_HZ = np.array([60e3, 70e3, 80e3, 95e3, 115e3])
_SHIFTS_HZ = np.linspace(-60e3, 60e3, 17)
_WINDOW_HZ = 500e3
# A rival: the flat top of a noise jammer, whose edges Doppler blurs.
_EDGES_HZ = np.linspace(-_WINDOW_HZ, _WINDOW_HZ, 51)
_EDGE_BLUR_HZ = 15e3
_EDGE_MISFIT = 0.02
_LEAST_SUB_BANDS = 6
_LEAST_CHI_SQUARE = 16.0
_MOST_LEFT_OVER = 0.15


def channels_near(low_hz: float, high_hz: float) -> Floats:
    """The DME channels that reach into a band."""
    return channels_between(low_hz - REACH_HZ, high_hz + REACH_HZ)


def on_dme_channel(edges_hz: Floats, power: Floats, sigma: Floats, blanked_hz: Floats) -> Flags:
    """Which sub-bands to leave out, by their mean powers through a pass and the noise of those.

    `blanked_hz` are the channels on which pairs of pulses were heard, and blanked.
    """
    middles_hz, taken = (edges_hz[1:] + edges_hz[:-1]) / 2, np.zeros(len(power), bool)
    unseen = taken.copy()
    for channel_hz in channels_near(edges_hz[0], edges_hz[-1]):
        apart_hz = np.abs(middles_hz - channel_hz)
        # The outermost sub-bands lie on the filter's skirts.
        near = 1 + np.flatnonzero(apart_hz[1:-1] < _WINDOW_HZ)
        if near_channels(channel_hz, blanked_hz, CARRIER_REACH_HZ) and len(near):
            floor = np.quantile(power[apart_hz < CHANNEL_STEP_HZ], 0.2)
            taken |= (apart_hz < REACH_HZ) & (power[near].max() < _MOST_REMNANT * floor)
        if apart_hz.min() < _SIGMAS_HZ[-1] and len(near) >= _LEAST_SUB_BANDS:
            own_hz = edges_hz[near[0] : near[-1] + 2] - channel_hz
            noise = np.hypot(sigma[near], _RIPPLE * power[near]).min()
            if (height := _height_sigmas(own_hz, power[near] / noise)) > 1:
                reach_hz = _SHIFTS_HZ[-1] + _SIGMAS_HZ[2] * np.sqrt(2 * np.log(height))
                taken |= apart_hz < min(reach_hz, REACH_HZ)
        else:
            unseen |= apart_hz < REACH_HZ
    # Among beacons, a channel that the band's edge cuts off most likely has some too.
    return np.asarray(taken | (unseen & (taken.any() and not (taken | unseen).all())))


def _height_sigmas(edges_hz: Floats, power_sigmas: Floats) -> float:
    """How far a beacon's bump stands above the noise, or zero if there is none."""
    middles_hz = (edges_hz[1:] + edges_hz[:-1]) / 2
    baseline = np.linalg.qr(np.vander(middles_hz / _WINDOW_HZ, 3))[0]

    def without_baseline(rows: Floats) -> Floats:
        return np.asarray(rows - rows @ baseline @ baseline.T)

    def unit(rows: Floats) -> Floats:
        return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=-1, keepdims=True), 1e-9))

    data = without_baseline(power_sigmas)
    if (whole := data @ data) < _LEAST_CHI_SQUARE:
        return 0.0
    from_top = (edges_hz - _SHIFTS_HZ[:, None, None]) / _SIGMAS_HZ[:, None]
    bumps = unit(without_baseline(np.diff(scipy.special.ndtr(from_top)).reshape(-1, len(baseline))))
    steps = np.diff(np.logaddexp(0, (edges_hz - _EDGES_HZ[:, None]) / (_EDGE_BLUR_HZ / 1.7)))
    low, high = np.triu_indices(len(steps), 1)
    boxes = unit(without_baseline(steps[low] - steps[high]))
    on_bump, on_box = bumps @ data, boxes @ data
    by_bump, by_box = max(on_bump.max(), 0) ** 2, np.max(on_box**2)
    noise = len(data) + _LEAST_CHI_SQUARE
    alone = by_bump > max(
        (1 - _EDGE_MISFIT / 2) * by_box - _LEAST_CHI_SQUARE / 2, _LEAST_CHI_SQUARE
    )
    if alone and whole - by_bump < _MOST_LEFT_OVER * whole + noise:
        return float(np.sqrt(by_bump))
    left, least_gain = whole - by_box, _LEAST_CHI_SQUARE + _EDGE_MISFIT * by_box
    if left < least_gain:
        return 0.0
    # Beside a jammer's edge, the bump must explain what the edge leaves.
    overlap = bumps @ boxes.T
    beside = np.maximum(on_bump[:, None] - overlap * on_box, 0) ** 2 / (1.001 - overlap**2)
    by_both = np.max(on_box**2 + np.where(np.abs(overlap) < 0.8, beside, 0))
    if by_both - by_box > least_gain and whole - by_both < _MOST_LEFT_OVER * left + noise:
        return float(np.sqrt(by_both - by_box))
    return 0.0
