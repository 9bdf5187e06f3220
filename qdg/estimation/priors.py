"""What the estimator believes before it sees any data, each figure with its unit and its source.

An oscillator's figures are fractions of the carrier, so they serve in any band.
"""

from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np

from qdg.arrays import Floats
from qdg.problem import OscillatorClass


class Stance(IntEnum):
    """Two ways to weigh the same hypotheses on the oscillators. They start at even odds."""

    CAUTIOUS = 0
    """An unknown oscillator is no better than a plain crystal. It gives `ellipse95`."""
    STEADY = 1
    """Both are TCXOs or better. It gives `ellipse95_steady`."""


class SlowTerms(NamedTuple):
    """The sizes of an oscillator's slow errors."""

    flicker: float
    """The flat floor of the Allan deviation."""
    walk: float
    """The rms change of frequency in `SLOW_SPAN_S`."""
    curvature_per_s: float
    """The rms change of the drift in `SLOW_SPAN_S`."""
    drift_per_s: float


SLOW_SPAN_S = 100.0
# A temperature's trend is quoted by the hour and taken to last one, which gives the curvature.
_TREND_S = 3600.0


def _slow_terms(allan: float, allan_s: float, drift_per_s: float) -> SlowTerms:
    """An Allan variance at one averaging time is shared by the flicker and the random walk."""
    flicker = allan / 2**0.5
    walk = flicker * (3 * SLOW_SPAN_S / allan_s) ** 0.5
    return SlowTerms(flicker, walk, drift_per_s * (SLOW_SPAN_S / _TREND_S) ** 0.5, drift_per_s)


# Reports on the time-nuts list: 1e-9 at 10 s, and 1 ppm/°C, here at one degree an hour.
CRYSTAL = _slow_terms(1e-9, 10.0, 1e-6 / 3600)
# Logs by Estévez and by Friedt: 1.5e-10 from 10 to 100 s, and a drift under 0.022 Hz/s at L5 in
# 95% of spans.
TCXO = _slow_terms(1.5e-10, 100.0, 0.022 / 2 / 1176.45e6)
# A log in allantools' tests drifts under 0.0002 Hz/s at L5. The rest is the TCXO's, scaled alike.
OCXO = SlowTerms(*(size * 0.0002 / 0.022 for size in TCXO))

# An unknown oscillator may be a crystal that is warming up, or no crystal at all: the sweep of a
# cheap jammer moved by 490 ppm in 100 s (borioda/gnss_jamming_demo). So each term has a ladder of
# sizes that starts at the crystal's. The drift's is coarse, since a pass nearly measures it.
_LADDERS = np.array(SlowTerms(3.0, 2.5, 2.5, 6.0)) ** np.arange(9)[:, None]
SLOW_LEVELS = np.vstack([OCXO, TCXO, _LADDERS * CRYSTAL])
"""The sizes that each term may have, shaped (levels, terms)."""
_CRYSTAL_LEVEL = 2
# Beyond this multiple of the crystal, no Doppler curve is left to follow.
_WORST_MULTIPLE = 2000.0
# A rung's chance falls as its multiple to this power. Flicker and walk are the resonator's own
# noise, and seldom far above the crystal's. Drift and curvature are the temperature's, and may be
# anything. No published figure gives these: they are our choice.
_TAIL_EXPONENTS = SlowTerms(2.0, 2.0, 0.5, 0.5)
_LEAST_RUNG_CHANCE = 0.01
_RUNG_CHANCES = np.maximum(_LADDERS ** -np.array(_TAIL_EXPONENTS), _LEAST_RUNG_CHANCE)
TOP_LEVELS = {
    OscillatorClass.OCXO: 0,
    OscillatorClass.TCXO: 1,
    OscillatorClass.CRYSTAL: _CRYSTAL_LEVEL + 1,
    OscillatorClass.UNKNOWN: len(SLOW_LEVELS) - 1,
}
# The chance that a stated class is wrong, which lets the residuals overrule it.
_WRONG_CLASS_CHANCE = 1e-4

UNSTEADY_MARGIN, THERMAL_CYCLE_S = 1.9, 260.0
"""Widens the ellipse of an oscillator that is seen to be unsteady. In a pass no longer than a
thermostat's cycle, that swing looks like a drift and another place. These too are our choice."""

FAST_WANDER_TIMES_S = 0.25 * 1.6 ** np.arange(9)
"""From within a look up to where flicker and the random walk take over. Any size is allowed."""

OSCILLATOR_OFFSET = 35e-6
"""The PlutoSDR's crystal is specified to 25 ppm, and an emitter's adds as much in quadrature."""

TUNING_DIFFERENCE = 50e-6
"""The most by which two receivers' tunings differ: two of the PlutoSDR's 25 ppm."""

CLOCK_SIGMA_S = 100e-9
"""The offset of a clock that GNSS disciplines: the paper's figure for a single-frequency receiver
in low orbit. An acquisition's own `timing_sigma_s` adds to it."""
CLOCK_OFFSET_MULTIPLES = 10.0 ** np.arange(5)
"""A cable or a filter may delay one radio's samples by far more than its clock is said to err."""
DELAY_WANDERS_M = 2.0 ** np.arange(11)
"""How much a satellite's clock and navigation, together, move its range through a pass. The least
is what one smoothed arc leaves of gravity. All sizes up to the clock's error are as likely."""
DELAY_WANDER_TIMES_S = (15.0, 60.0, 240.0)
"""No spectrum is stated for that wander, so each time scale of a pass is a hypothesis."""
DELAY_FLOORS_M = 0.5 * 2.0 ** np.arange(12)
"""What is new in each look: a passband's shape, or a start that is rounded to the microsecond."""
UNSTATED_CHANCE = 0.01
"""Of each rung beyond a clock's stated error, against one within it. It is our choice."""

CARRIER_STEP = 3e-6
"""How far a carrier may move between passes: a crystal's 1 ppm/°C, over a few degrees."""

PHASE_FLOORS_RAD = np.radians(0.3 * 2.0 ** np.arange(7))
"""What the antennas add to each look's phase. The paper's flight data scatter by 7° rms."""
ATTITUDE_TIMES_S = (50.0, 150.0)
"""An attitude error has no stated spectrum. It gets the times of a pass, which do most harm."""

SURVEY_SIGMA_M = 2.0
"""A reference emitter's place, as a handheld GNSS receiver gives it."""
HIDDEN_LOOK_CHANCE = 0.01
"""That a look hears an emitter which is below its horizon, refraction allowed for."""


def _level_chances(kind: OscillatorClass, stance: Stance) -> Floats:
    """Shaped (levels, terms)."""

    def up_to(top: int) -> Floats:
        chances = np.zeros(SLOW_LEVELS.shape)
        chances[_CRYSTAL_LEVEL:] = (_LADDERS < _WORST_MULTIPLE) * _RUNG_CHANCES
        chances[top + 1 :] = 0
        chances[top] += top < _CRYSTAL_LEVEL
        return np.asarray(chances / chances.sum(axis=0))

    if stance is Stance.STEADY:
        return up_to(min(TOP_LEVELS[kind], TOP_LEVELS[OscillatorClass.TCXO]))
    wrong = up_to(TOP_LEVELS[OscillatorClass.UNKNOWN])
    return (1 - _WRONG_CLASS_CHANCE) * up_to(TOP_LEVELS[kind]) + _WRONG_CLASS_CHANCE * wrong


@cache
def slow_log_priors(one: OscillatorClass, other: OscillatorClass, stance: Stance) -> Floats:
    """For the difference of two oscillators, in which the worse sets each term: (terms, levels)."""
    own, its = (np.cumsum(_level_chances(kind, stance), axis=0) for kind in (one, other))
    with np.errstate(divide="ignore"):
        return np.log(np.diff(own * its, axis=0, prepend=0)).T
