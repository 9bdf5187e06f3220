"""The rounds of one pair of satellites: find the strongest shared signal, cancel it, and repeat."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.detection.cross_ambiguity.describing import PairDetection, described, left_over
from qdg.detection.cross_ambiguity.looks import Look, Pair
from qdg.detection.cross_ambiguity.surface import find_peaks
from qdg.detection.cross_ambiguity.tracking import (
    MAIN_LOBES,
    STEADY_JITTER_M,
    PairCurve,
    PairLooks,
    Trace,
    follow,
    trace,
)
from qdg.detection.cross_ambiguity.voting import GATE_SIGMAS, Ballot, Trust
from qdg.detection.unplaced import too_many
from qdg.emitter import Unplaced
from qdg.estimation.priors import CLOCK_SIGMA_S, OSCILLATOR_OFFSET
from qdg.problem import SearchSettings
from qdg.receiver import LIGHT_M_S
from qdg.terrain import Terrain

# Effort limits. A faint seed is most likely noise, so it is tried only with the clocks as stated.
_FAINT_SEEDS, _FAILED_SEEDS, _SPARE_ROUNDS = 16, 6, 8
_NARROW_BEAM, _WIDE_BEAM = 80, 400
_ALIAS_STEPS = 3
# Times that were rounded to the microsecond, or orbits from elements.
_ROUGH_JITTER_M = 300.0
# A track that holds this share of the looks which show anything needs no rival tried.
_MOST_LOOKS = 0.75
# A false delay is told from the true one only if they are this many sigma of the clock apart.
_RESOLVED_SIGMAS = 8.0
# A peak within 7 dB of a look's strongest is its rival. More rivals than this are one signal's.
_RIVAL_POWER, _MOST_RIVALS = 0.2, 5
# What is left 10 dB under a signal that was placed is taken for its sidelobes.
_LEFT_OVER_POWER = 0.1
_NO_PLACE = (
    "two satellites heard it at once, but its delays fit no one place: it was too brief, "
    "or is several signals; check the satellites' orbits, their clocks and `swap_iq`"
)


@dataclass(eq=False)
class PairFindings:
    detections: list[PairDetection] = field(default_factory=list)
    unplaced: list[Unplaced] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    look_count: int = 0
    operation_count: int = 0


def find_shared_signals(
    pair: Pair, terrain: Terrain, settings: SearchSettings, false_alarm_rate: float
) -> PairFindings:
    """Every emitter that the two satellites' snippets share, given no place, clock or count."""
    result = PairFindings()
    bands = list(_bands(pair.looks()))
    for looks in bands:
        result.look_count += len(looks)
        _Rounds(pair, looks, terrain, settings, false_alarm_rate / len(bands), result).run()
    return result


def _bands(looks: Sequence[Look]) -> Iterator[list[Look]]:
    """The wide looks, and then each carrier's. A gap that Doppler could not bridge parts two."""
    if wide := [look for look in looks if not look.carrier_dbhz]:
        yield wide
    narrow = [look for look in looks if look.carrier_dbhz]
    hz = np.sort([look.center_hz for look in narrow])
    for band_hz in np.split(hz, 1 + np.flatnonzero(np.diff(hz) > OSCILLATOR_OFFSET * hz[1:])):
        if len(band_hz):
            yield [look for look in narrow if band_hz[0] <= look.center_hz <= band_hz[-1]]


class _Rounds:
    def __init__(
        self,
        pair: Pair,
        looks: Sequence[Look],
        terrain: Terrain,
        settings: SearchSettings,
        false_alarm_rate: float,
        result: PairFindings,
    ) -> None:
        self._pair, self._settings, self._result = pair, settings, result
        one, other = (each.at([look.start_s for look in looks]) for each in pair.receivers)
        carrier_hz, reach_s = np.transpose([(look.center_hz, look.reach_s) for look in looks])
        self._shared = PairLooks(looks, (one, other), carrier_hz)
        self._ballot = Ballot((one, other), carrier_hz, reach_s, terrain)
        self._peaks, cell_count = find_peaks(looks)
        result.operation_count += 100 * cell_count
        # Noise makes one strong peak in every few passes, and a sure one at the false-alarm rate.
        self._strong = self._peaks.power > math.log(cell_count) + 2
        self._sure = self._peaks.power > math.log(2 * cell_count / false_alarm_rate)
        self._least_log_odds = math.log(2 * (_FAINT_SEEDS + _FAILED_SEEDS) / false_alarm_rate)
        self._free: Flags = np.ones(len(self._strong), bool)
        self._is_carrier = bool(looks[0].carrier_dbhz)
        self._timing_m = LIGHT_M_S * max(look.timing_sigma_s for look in looks)
        orbits_m = [each.sigma(looks[0].start_s).along_m for each in pair.receivers]
        self._offset_m = math.hypot(2**0.5 * LIGHT_M_S * CLOCK_SIGMA_S, self._timing_m, *orbits_m)

    def run(self) -> None:
        peaks, traces, echoes_m = self._peaks, list[Trace](), dict[Trace, float]()
        untried, faint, failed = self._free.copy(), 0, 0
        reason = _NO_PLACE
        for _ in range(_FAINT_SEEDS + _FAILED_SEEDS + self._settings.max_emitters + _SPARE_ROUNDS):
            if faint == _FAINT_SEEDS or failed == _FAILED_SEEDS or not np.any(untried & self._free):
                break
            if len(traces) == self._settings.max_emitters:
                reason = too_many(self._settings)
                break
            seed = int(np.argmax(peaks.power * (untried & self._free)))
            untried[seed] = False
            curve = self._track(seed)
            if not (found := curve and trace(self._shared, curve, peaks.rows(self._free))):
                untried &= ~(self._strong[seed] & (peaks.look == peaks.look[seed]))
                faint, failed = faint + (not self._strong[seed]), failed + int(self._strong[seed])
            elif source := next((e for e in traces if found.curve.is_parallel(e.curve)), None):
                self._free = self._free & ~found.explains(peaks, source)
                # A slow sweep trades delay for frequency, and any echo may be its true delay.
                apart_m = abs(found.curve.clock_m - source.curve.clock_m)
                echoes_m[source] = max(apart_m, echoes_m.get(source, 0))
            else:
                self._free, before = self._free & ~found.explains(peaks), self._free
                traces.append(self._true_delay(found, seed, before))
                self._free = self._free & ~traces[-1].explains(peaks)
        for each in traces:
            self._report(each, echoes_m.get(each, 0.0))
        self._result.operation_count += self._ballot.operation_count
        placed: Floats = np.max([np.zeros(len(self._shared.looks))] + [t.power for t in traces], 0)
        left = self._free & self._sure & (peaks.power > _LEFT_OVER_POWER * placed[peaks.look])
        # A satellite reports by itself the carriers that it could not place.
        if left.any() and not self._is_carrier:
            self._result.unplaced.append(
                left_over(self._pair, self._shared, peaks.rows(left), reason)
            )

    def _track(self, seed: int) -> PairCurve | None:
        """With as much trust in the clocks as the peaks bear out."""
        if self._is_carrier:
            return self._by_frequency(seed) if self._strong[seed] else None
        if not self._strong[seed]:
            trust = Trust(self._offset_m, STEADY_JITTER_M, _NARROW_BEAM)
            return self._vote(seed, trust, self._free)[1]
        showing = len(np.unique(self._peaks.look[self._free & self._strong]))
        best: tuple[float, PairCurve | None] = -np.inf, None
        for jitter_m in (STEADY_JITTER_M, _ROUGH_JITTER_M):
            vote = self._vote(seed, Trust(np.inf, jitter_m, _WIDE_BEAM), self._free)
            best = vote if vote[0] > best[0] else best
            if best[1] and np.count_nonzero(best[1].heard) >= _MOST_LOOKS * showing:
                return best[1]
        return self._by_frequency(seed) or best[1]

    def _vote(self, seed: int, trust: Trust, voters: Flags) -> tuple[float, PairCurve | None]:
        found = self._ballot.best_place(self._peaks, voters, seed, trust)
        if not found or found.log_odds < self._least_log_odds:
            return -np.inf, None
        curve = follow(self._shared, self._peaks, voters, found)
        return found.log_odds if curve else -np.inf, curve

    def _by_frequency(self, seed: int) -> PairCurve | None:
        """Frequencies tell little apart, so the track must hold most looks, and hold them alone."""
        peaks, voters = self._peaks, self._free & self._strong
        if not (curve := self._vote(seed, Trust(np.inf, np.inf, _NARROW_BEAM), voters)[1]):
            return None
        delays, cells = np.abs(curve.apart_cells(peaks))
        reach = 1 + 2 * GATE_SIGMAS * curve.sigma[1, peaks.look] / peaks.cell_hz
        beside = voters & (cells < reach)
        strongest = np.zeros(len(curve.heard))
        np.maximum.at(strongest, peaks.look[beside], peaks.power[beside])
        rivals = beside & (delays > 2 * MAIN_LOBES)
        rivals &= peaks.power > _RIVAL_POWER * strongest[peaks.look]
        counts = np.bincount(peaks.look[rivals], minlength=len(strongest))
        alone = curve.heard & ((counts == 0) | (counts > _MOST_RIVALS))
        instants = self._shared.instants
        showing = len(np.unique(instants[peaks.look[voters]]))
        return curve if len(np.unique(instants[alone])) >= _MOST_LOOKS * showing else None

    def _true_delay(self, found: Trace, seed: int, voters: Flags) -> Trace:
        """Of a periodic signal's tracks, the one that asks least of the clocks.

        If that cannot be told, its delays are set aside.
        """
        peaks, period_m = self._peaks, found.period_m
        if period_m == np.inf or not found.curve.has_delays:
            return found
        own = np.flatnonzero(voters & (peaks.look == peaks.look[seed]))
        for _ in range(_ALIAS_STEPS):
            if abs(found.curve.clock_m) < period_m / 2:
                break
            delays, cells = found.curve.apart_cells(peaks.rows(own))
            periods = (found.curve.clock_m + delays * LIGHT_M_S * peaks.cell_s[own]) / period_m
            merit = np.log(peaks.power[own]) - 4 * np.abs(periods)
            seed = int(own[np.argmax(np.where(np.abs(cells) < 1, merit, -np.inf))])
            curve = self._vote(seed, Trust(period_m, STEADY_JITTER_M, _WIDE_BEAM), voters)[1]
            if nearer := curve and trace(self._shared, curve, peaks.rows(voters)):
                found = replace(nearer, period_m=period_m)
        doubt_m = max(found.curve.clock_sigma_m, self._timing_m)
        if abs(found.curve.clock_m) < period_m / 2 and _RESOLVED_SIGMAS * doubt_m < period_m:
            return found
        return replace(found, curve=replace(found.curve, sigma=found.curve.sigma * [[np.inf], [1]]))

    def _report(self, found: Trace, echo_m: float) -> None:
        result, curve = self._result, found.curve
        # One side of the track may suit one false delay as well as the other side suits the next.
        false_m = found.period_m if found.period_m < np.inf else echo_m
        result.detections.append(described(self._pair, found, false_m / LIGHT_M_S, self._settings))
        repeats = f"a signal repeats every {1e6 * found.period_m / LIGHT_M_S:.3g} µs"
        if found.period_m < np.inf and curve.has_delays:
            result.decisions.append(f"{self._pair}: {repeats}, and the clocks tell its true delay")
        elif found.period_m < np.inf:
            result.warnings.append(
                f"{repeats}, and its true delay could not be told from the false ones: "
                "only its frequency differences are used"
            )
        elif not curve.has_delays and not self._is_carrier:
            result.warnings.append(
                f"the clocks of {self._pair} are too unsteady to compare delays, so only frequency "
                "differences are used, which widens the ellipse: time the acquisitions from GNSS"
            )
