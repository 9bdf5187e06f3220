"""Whether a line is an emitter, at a false-alarm rate that counts the whole search.

In noise a likelihood ratio exceeds T with chance at most 1/T. So the ratio of the best of H
hypotheses must exceed H over the false-alarm rate.
"""

import numpy as np
from scipy.special import betaln, gammaln, logsumexp

from qdg.arrays import Floats
from qdg.compression.narrow_bands import DOPPLER_SPAN
from qdg.compression.tracklets import LINE_TOLERANCE_BINS
from qdg.detection.doppler.hough import WANDER_ALLOWANCE_HZ
from qdg.detection.doppler.tracking import Line
from qdg.detection.pass_data import PassData
from qdg.estimation.measurements import MIN_LOOKS

# Two places a kilometre apart draw curves that the gate can just tell apart.
_DISTINCT_AREA_M2 = 1e6
# An emitter may be on now and then, half of the time, or nearly always.
_SHARES_OF_LOOKS_HEARD = np.array([0.2, 0.5, 0.95])
# A crowd is sought at the width of a line's skirts, and at that of a comb's spacing.
_NEIGHBOURHOODS_BINS = (32, 1024)
# Frames overlap, so a crowd's peaks line up more often than independent ones would.
_CROWD_MARGIN = 2.0
# The share of all rates that lies within the allowance.
_RATE_MATCH_CHANCE = 0.1


def _crowding(data: PassData, line: Line) -> Floats:
    """For each look, the share of nearby bins that hold other peaks about as strong."""
    readings = line.readings
    power = np.interp(np.arange(data.look_count), readings.look, readings.power)
    rivals = data.peaks.power > power[data.peaks.look] / 4
    rivals[line.members] = False
    densities = []
    for reach in _NEIGHBOURHOODS_BINS:
        count = data.total(rivals & data.near(line.curve, reach * data.looks.bin_hz))
        density = count / (2 * reach * data.looks.frame_count)
        densities.append(np.maximum(density, np.median(density[readings.look])))
    return np.asarray(np.max(densities, axis=0))


def _look_log_odds(data: PassData, line: Line) -> Floats:
    """For each look: a line that shows in an unknown share of the frames, against noise."""
    look = data.peaks.look[line.members]
    ceiling = -np.log(_CROWD_MARGIN * _crowding(data, line)[look] + 1e-300)
    each = np.minimum(data.peaks.log_odds[line.members], ceiling) - np.log(2 * LINE_TOLERANCE_BINS)
    hits = np.minimum(data.total(line.members), data.looks.frame_count)
    pattern = betaln(hits + 0.5, data.looks.frame_count - hits + 1.5) - betaln(0.5, 1.5)
    offsets = np.maximum(line.gate_hz / (LINE_TOLERANCE_BINS * data.looks.bin_hz), 1)
    return np.asarray(data.total(line.members, each) + pattern - np.log(offsets) * (hits > 0))


def _pass_log_odds(look_log_odds: Floats) -> float:
    share = _SHARES_OF_LOOKS_HEARD[:, None]
    each = np.logaddexp(np.log(1 - share), np.log(share) + look_log_odds)
    return float(logsumexp(each.sum(axis=1)) - np.log(len(share)))


def is_significant(data: PassData, line: Line, area_m2: float, band_hz: float, rate: float) -> bool:
    """The line must beat noise, and also a chance alignment of other signals' tracklets."""
    seen = data.sees(line.place_m)
    if np.count_nonzero(seen[line.readings.look]) < MIN_LOOKS:
        return False
    # A spur too faint to be known as one fits a place far ahead on the track.
    if np.ptp(line.readings.hz) < 3 * WANDER_ALLOWANCE_HZ:
        return False
    needed = np.log(area_m2 / _DISTINCT_AREA_M2 * band_hz / WANDER_ALLOWANCE_HZ / rate)
    log_odds = _look_log_odds(data, line)
    if _pass_log_odds(log_odds[seen]) < needed:
        return False

    tracklets = data.tracklets
    span_hz = DOPPLER_SPAN * line.carrier_hz
    nearby = np.abs(tracklets.hz - line.curve.hz[tracklets.look]) < span_hz / 2
    falling = tracklets.rate_hz_s < 3 * tracklets.rate_sigma_hz_s
    clutter = data.free_tracklets() & tracklets.solid & nearby & falling
    in_gate = min(2 * line.gate_hz / span_hz, 1.0)
    a_look = np.maximum(np.bincount(tracklets.look[clutter], minlength=data.look_count), 1)
    rate_match = min(_RATE_MATCH_CHANCE * max(line.gate_hz / (2 * WANDER_ALLOWANCE_HZ), 1), 1)
    # However strong, a look counts no more than the odds against another tracklet being there.
    ceiling = -np.log(np.minimum(a_look * in_gate, 1) * rate_match)
    if _pass_log_odds(np.minimum(log_odds, ceiling)[seen]) >= needed:
        return True
    # A few strong looks do, where there are too few tracklets for chance to choose from.
    # A place and a carrier can be fitted to any three frequencies.
    strong = int(np.count_nonzero(log_odds > 2 * ceiling))
    choices = max(int(clutter.sum()), strong)
    ways = gammaln(choices + 1) - gammaln(strong + 1) - gammaln(choices - strong + 1)
    chance = strong * np.log(rate_match) + (strong - MIN_LOOKS) * np.log(in_gate)
    return bool(strong >= MIN_LOOKS and ways + chance < np.log(10 * rate))
