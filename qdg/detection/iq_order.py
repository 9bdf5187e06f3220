"""Whether I and Q are swapped. From an orbit, Doppler always falls."""

from dataclasses import replace

import numpy as np

from qdg.arrays import Integers, best_of_each
from qdg.detection.doppler.codes import RaisedPass, raised_passes
from qdg.detection.doppler.detector import detect_line, strongest_line
from qdg.detection.pass_data import PassData
from qdg.errors import InputError
from qdg.estimation.measurements import MIN_LOOKS
from qdg.problem import Observation, SearchSettings
from qdg.swaps import swap_iq

# Raising a code loses it some 15 dB of its own power, which a line of the spectrum does not lose.
_RAISING_LOSS = 30.0
_SWAPPED_IQ = (
    "the strongest signal's Doppler runs the wrong way, so I and Q are swapped "
    "or the spectrum is inverted: run again with `swap_iq`"
)


def check_iq_order(observation: Observation, data: PassData) -> None:
    """Only the strongest signal counts, line or code: a receiver makes rising lines of either."""
    views = {1: data, **dict(raised_passes(data))}
    exponent = max(views, key=lambda n: _lasting_power(views[n]) * (_RAISING_LOSS if n > 1 else 1))
    rates_hz_s = views[exponent].tracklets.rate_hz_s[_strongest_moving(views[exponent])]
    rising = np.count_nonzero(rates_hz_s > 0)
    if rising < MIN_LOOKS or 2 * rising <= len(rates_hz_s):
        return
    swapped = replace(observation, acquisitions=[swap_iq(bins) for bins in data.acquisitions])
    usual = SearchSettings()
    if (
        strongest_line(RaisedPass(swapped, exponent), usual, usual.false_alarm_rate)[0]
        if exponent > 1
        else detect_line(PassData(swapped), [], usual, usual.false_alarm_rate).detection
    ):
        raise InputError(_SWAPPED_IQ)


def _strongest_moving(data: PassData) -> Integers:
    """One tracklet of each look that has any."""
    tracklets = data.tracklets
    sloped = np.abs(tracklets.rate_hz_s) > 3 * tracklets.rate_sigma_hz_s
    moving = np.flatnonzero(sloped & tracklets.solid & data.free_tracklets())
    return best_of_each(tracklets.look, moving, tracklets.power)


def _lasting_power(data: PassData) -> float:
    """What a moving line reaches in as many looks as a fix needs."""
    power = np.sort(data.tracklets.power[_strongest_moving(data)])
    return float(power[-MIN_LOOKS]) if len(power) >= MIN_LOOKS else 0.0
