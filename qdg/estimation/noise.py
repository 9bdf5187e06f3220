"""Noise models. Each offers a lattice of hypotheses on its sizes, for the residuals to weigh."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from qdg.arrays import Floats, Integers
from qdg.estimation import priors
from qdg.estimation.kalman import Process, StateSpace, weigh_columns
from qdg.estimation.priors import Stance
from qdg.problem import OscillatorClass

# One process a decade adds up to flicker noise, each with this much of the Allan variance.
_FLICKER_TIMES_S = (3.0, 30.0, 300.0)
_FLICKER_SHARE = np.log(10) / (2 * np.log(2))
# Fast wander is tried from half of the measurements' own noise up to some thousand times that.
_FAST_MULTIPLES = 0.5 * 1.6 ** np.arange(19)
# A descent starts with room for wander, and with the drift free: holding the drift would drag both
# sides of the track to whichever mimics it.
_FIRST_FAST_HZ, _FIRST_TIME, _FIRST_SLOW_LEVELS = 10.0, 3, (2, 2, 3, 3)
# An offset of this size is as good as unknown, and a larger one would cost the filter its digits.
_FREE_OFFSET_M = 3e5


class NoiseModel(Protocol):
    """A hypothesis is a row of levels, one on each axis of the lattice."""

    @property
    def log_priors(self) -> Sequence[Floats]:
        """For each axis, shaped (stances, levels). Rows beyond `Stance` only widen the search."""

    @property
    def start(self) -> Integers:
        """A generous hypothesis, under which a descent from far away is safe."""

    def weigh(self, columns: Floats, hypotheses: Integers) -> tuple[Floats, Floats]:
        """XᵀC⁻¹X and ln det C under each hypothesis, for columns X shaped (rows, columns)."""


class OscillatorNoise:
    """Of a frequency and its rate in each look, from the difference between two oscillators.

    The axes are the fast wander's time and size, then the four of `priors.SlowTerms`.
    """

    def __init__(
        self,
        times_s: Floats,
        variances: Floats,
        carrier_hz: float,
        classes: tuple[OscillatorClass, OscillatorClass],
    ) -> None:
        """`variances` is shaped (looks, 2)."""
        self._times_s, self._variance = np.repeat(times_s, 2), variances.ravel()
        self._fast_hz = np.sqrt(np.median(variances[:, 0])) * _FAST_MULTIPLES
        self._slow_hz, self._classes = carrier_hz * priors.SLOW_LEVELS, classes
        self._models: dict[int, StateSpace] = {}
        slow = [priors.slow_log_priors(*classes, stance) for stance in Stance]
        # A large size may lie beyond rungs that only the prior speaks against.
        slow.append(np.where(np.isfinite(slow[Stance.CAUTIOUS]), 0, -np.inf))
        sizes = len(priors.FAST_WANDER_TIMES_S), len(self._fast_hz)
        self.log_priors = [np.zeros((len(slow), n)) for n in sizes] + [*np.stack(slow, axis=1)]
        fast = min(int(np.searchsorted(self._fast_hz, _FIRST_FAST_HZ)), sizes[1] - 1)
        self.start: Integers = np.array([_FIRST_TIME, fast, *_FIRST_SLOW_LEVELS])

    def with_slow_levels(self, hypothesis: Integers, **levels: int) -> Integers:
        names = ["", "", *priors.SlowTerms._fields]
        return np.array([levels.get(*each) for each in zip(names, hypothesis, strict=True)])

    def beyond_classes(self, hypothesis: Integers) -> bool:
        """Whether a hypothesis has slow errors that the stated classes do not allow."""
        most = max(priors.TOP_LEVELS[each] for each in self._classes)
        return bool(hypothesis[2:].max() > most)

    def _model(self, fast_time: int) -> StateSpace:
        if fast_time not in self._models:
            fast_s = priors.FAST_WANDER_TIMES_S[fast_time]
            processes = [Process(fast_s, order=3), *map(Process, _FLICKER_TIMES_S)]
            processes += [Process(np.inf), Process(np.inf, order=2)]
            # Slopes within a look are left to the fast wander. How rough a real flicker or walk is
            # below a second is unknown, and a smooth one must not be refuted by its slopes.
            look = [[1, 0, 0, 1, 1, 1, 1, 1, 0], [-1 / fast_s, 1, 0, 0, 0, 0, 0, 0, 1]]
            observed = np.tile(look, (len(self._times_s) // 2, 1))
            model = StateSpace.of(processes, self._times_s, observed, self._variance)
            self._models[fast_time] = model
        return self._models[fast_time]

    def weigh(self, columns: Floats, hypotheses: Integers) -> tuple[Floats, Floats]:
        fast = self._fast_hz[hypotheses[:, 1]] ** 2
        flicker, walk, curvature, drift = self._slow_hz[hypotheses[:, 2:], np.arange(4)].T ** 2
        flicker, walk = _FLICKER_SHARE * flicker, walk / priors.SLOW_SPAN_S
        stationary = [*[fast] * 3, *[flicker] * len(_FLICKER_TIMES_S)]
        first = np.array([*stationary, 0 * walk, drift, drift])
        drive = np.array([*stationary, walk, *[curvature / priors.SLOW_SPAN_S] * 2])
        return _weigh_by_model(self._model, hypotheses[:, 0], columns, first, drive, 0 * fast)


class AttitudeNoise:
    """Of a phase difference in each look: errors of pitch and yaw, and a floor of unknown size."""

    def __init__(self, times_s: Floats, variance: Floats, tilt_effects_rad: Floats) -> None:
        """`tilt_effects_rad`, shaped (looks, 2), is what one sigma of each tilt does to a phase."""
        times = priors.ATTITUDE_TIMES_S
        processes = [Process(time_s) for time_s in times for _ in range(2)]
        observed = np.tile(tilt_effects_rad / np.sqrt(len(times)), len(times))
        self._model = StateSpace.of(processes, times_s, observed, variance)
        self.log_priors = [np.zeros((len(Stance), len(priors.PHASE_FLOORS_RAD)))]
        self.start: Integers = np.array([len(priors.PHASE_FLOORS_RAD) // 2 + 1])

    def weigh(self, columns: Floats, hypotheses: Integers) -> tuple[Floats, Floats]:
        first = np.ones((self._model.observed.shape[1], len(hypotheses)))
        floor = priors.PHASE_FLOORS_RAD[hypotheses[:, 0]] ** 2
        return weigh_columns(self._model, columns, first, first, floor)


class ClockNoise:
    """Of a difference in range between two satellites, from each one's clock and navigation.

    The axes are the size of the clocks' offsets, the time and size of their wander, and a floor.
    """

    def __init__(
        self,
        times_s: Floats,
        variance: Floats,
        signs: Floats,
        sigma_m: Floats,
        most_wander_m: float,
    ) -> None:
        """`signs`, shaped (rows, satellites), says how each clock enters each row.

        `sigma_m` is each clock's offset, as stated.
        """
        observed = np.asarray(np.kron(signs, [1, 0, 0, 1]), np.float64)
        self._models = [
            StateSpace.of(
                [Process(time_s, order=3), Process(np.inf)] * len(sigma_m),
                times_s,
                observed,
                variance,
            )
            for time_s in priors.DELAY_WANDER_TIMES_S
        ]
        offsets_m = np.outer(sigma_m, priors.CLOCK_OFFSET_MULTIPLES)
        self._offsets_m = np.minimum(offsets_m, _FREE_OFFSET_M)
        are_stated = [
            priors.CLOCK_OFFSET_MULTIPLES == 1,
            np.full(len(self._models), True),
            1.5 * most_wander_m > priors.DELAY_WANDERS_M,
            np.full(len(priors.DELAY_FLOORS_M), True),
        ]
        chances = (np.where(each, 1, priors.UNSTATED_CHANCE) for each in are_stated)
        self.log_priors = [np.tile(np.log(c / c.sum()), (len(Stance), 1)) for c in chances]
        self.start: Integers = np.array([offsets_m.shape[1] - 1, 1, 4, 4])

    def weigh(self, columns: Floats, hypotheses: Integers) -> tuple[Floats, Floats]:
        drive = np.zeros((len(self._offsets_m), 4, len(hypotheses)))
        drive[:, :3] = priors.DELAY_WANDERS_M[hypotheses[:, 2]] ** 2
        first = drive.copy()
        first[:, 3] = self._offsets_m[:, hypotheses[:, 0]] ** 2
        scales = (each.reshape(-1, len(hypotheses)) for each in (first, drive))
        white = priors.DELAY_FLOORS_M[hypotheses[:, 3]] ** 2
        return _weigh_by_model(self._models.__getitem__, hypotheses[:, 1], columns, *scales, white)


def _weigh_by_model(
    model: Callable[[int], StateSpace], which: Integers, columns: Floats, *scales: Floats
) -> tuple[Floats, Floats]:
    """`weigh_columns` for hypotheses that each name their own model."""
    if len(which) == 1:
        return weigh_columns(model(which[0]), columns, *scales)
    moments = np.empty((len(which), columns.shape[1], columns.shape[1]))
    log_det = np.empty(len(which))
    for number in set(which.tolist()):
        own = np.flatnonzero(which == number)
        first, drive, white = (each[..., own] for each in scales)
        moments[own], log_det[own] = weigh_columns(model(number), columns, first, drive, white)
    return moments, log_det
