"""The rounds of one pair of satellites: find the strongest shared signal, cancel it, and repeat."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.detection.cross_ambiguity.describing import PairDetection, described, left_over
from qdg.detection.cross_ambiguity.looks import Look, Pair
from qdg.detection.cross_ambiguity.surface import LEAST_POWER, find_peaks
from qdg.detection.cross_ambiguity.tracking import PairCurve, PairLooks, follow, read_along
from qdg.detection.cross_ambiguity.voting import GATE_SIGMAS, Ballot, Trust
from qdg.emitter import Unplaced
from qdg.estimation.priors import CLOCK_SIGMA_S, OSCILLATOR_OFFSET
from qdg.problem import SearchSettings
from qdg.receiver import LIGHT_M_S
from qdg.terrain import Terrain

# Effort limits. A faint seed is most likely noise, so it is tried only with the clocks as stated.
_FAINT_SEEDS, _FAILED_SEEDS, _SPARE_ROUNDS = 16, 6, 8
_NARROW_BEAM, _WIDE_BEAM = 80, 400
# What two navigation receivers' errors change a delay by, through a pass.
_STEADY_JITTER_M = 12.0
# Times that were rounded to the microsecond, or orbits from elements.
_ROUGH_JITTER_M = 300.0
# A track that holds this share of the looks which show anything needs no rival tried.
_MOST_LOOKS = 0.75
# A false delay is told from the true one only if they are this many sigma of the clock apart.
_RESOLVED_SIGMAS = 8.0
_ALIAS_STEPS = 3
_LOBES = 3.0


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
        self._timing_sigma_s = max(look.timing_sigma_s for look in looks)
        orbits_m = [each.sigma(looks[0].start_s).along_m for each in pair.receivers]
        clocks_m = LIGHT_M_S * math.hypot(2**0.5 * CLOCK_SIGMA_S, self._timing_sigma_s)
        self._offset_m = math.hypot(clocks_m, *orbits_m)

    def run(self) -> None:
        peaks, curves = self._peaks, list[PairCurve]()
        untried, faint, failed = self._free.copy(), 0, 0
        explained_power = np.zeros(len(self._shared.looks))
        while faint < _FAINT_SEEDS and failed < _FAILED_SEEDS and (untried & self._free).any():
            if len(curves) >= self._settings.max_emitters + _SPARE_ROUNDS:
                break
            seed = int(np.argmax(peaks.power * (untried & self._free)))
            untried[seed] = False
            curve = self._track(seed)
            if curve is not None and self._take(curve, curves, explained_power):
                curves.append(curve)
            elif self._strong[seed]:
                untried &= peaks.look != peaks.look[seed]
                failed += 1
            else:
                faint += 1
        self._result.operation_count += self._ballot.operation_count
        # A satellite reports its own carriers. A much fainter peak is a sidelobe of what was found.
        left = self._free & self._sure & (peaks.power > 0.1 * explained_power[peaks.look])
        if left.any() and not self._is_carrier:
            self._result.unplaced.append(left_over(self._pair, self._shared, peaks.rows(left)))

    def _track(self, seed: int) -> PairCurve | None:
        """With as much trust in the clocks as the peaks bear out."""
        blind = Trust(np.inf, np.inf, _NARROW_BEAM)
        if self._is_carrier:
            return self._by_frequency(seed, blind) if self._strong[seed] else None
        if not self._strong[seed]:
            return self._vote(seed, Trust(self._offset_m, _STEADY_JITTER_M, _NARROW_BEAM))[1]
        showing = len(np.unique(self._peaks.look[self._free & self._strong]))
        best: tuple[float, PairCurve | None] = -np.inf, None
        for jitter_m in (_STEADY_JITTER_M, _ROUGH_JITTER_M):
            best = max(
                best, self._vote(seed, Trust(np.inf, jitter_m, _WIDE_BEAM)), key=lambda v: v[0]
            )
            if best[1] and np.count_nonzero(best[1].heard) >= _MOST_LOOKS * showing:
                return self._true_delay(best[1], seed)
        return self._by_frequency(seed, blind) or (best[1] and self._true_delay(best[1], seed))

    def _vote(
        self, seed: int, trust: Trust, voters: Flags | None = None
    ) -> tuple[float, PairCurve | None]:
        voters = self._free if voters is None else voters
        found = self._ballot.best_place(self._peaks, voters, seed, trust)
        if not found or found.log_odds < self._least_log_odds:
            return -np.inf, None
        curve = follow(self._shared, self._peaks, voters, found)
        return found.log_odds if curve else -np.inf, curve

    def _by_frequency(self, seed: int, trust: Trust) -> PairCurve | None:
        """Frequencies tell little apart, so the track must hold most looks, and hold them alone."""
        peaks, voters = self._peaks, self._free & self._strong
        if not (curve := self._vote(seed, trust, voters)[1]):
            return None
        times_s = self._shared.states[0].times_s // 0.1
        alone = curve.heard & ~self._has_rivals(curve, voters)
        showing = len(np.unique(times_s[peaks.look[voters]]))
        return curve if len(np.unique(times_s[alone])) >= _MOST_LOOKS * showing else None

    def _has_rivals(self, curve: PairCurve, voters: Flags) -> Flags:
        """Which looks have a few more peaks about as strong. A periodic signal has many more."""
        peaks, count = self._peaks, len(curve.heard)
        apart = np.abs(curve.apart_cells(peaks))
        beside = voters & (
            apart[1] < 1 + 2 * GATE_SIGMAS * curve.sigma[1, peaks.look] / peaks.cell_hz
        )
        strongest = np.zeros(count)
        np.maximum.at(strongest, peaks.look[beside], peaks.power[beside])
        rivals = beside & (apart[0] > 2 * _LOBES) & (peaks.power > 0.2 * strongest[peaks.look])
        return np.isin(np.bincount(peaks.look[rivals], minlength=count), range(1, 6))

    def _period_m(self, curve: PairCurve) -> float:
        repeats_m = curve.repeats(self._peaks.rows(self._free), axis=0)
        return float(np.abs(repeats_m).min(initial=np.inf))

    def _true_delay(self, curve: PairCurve, seed: int) -> PairCurve | None:
        """Of a periodic signal's tracks, the one that asks least of the clocks.

        If that cannot be told, its delays are set aside.
        """
        peaks, period_m = self._peaks, self._period_m(curve)
        if period_m == np.inf:
            return curve
        own = np.flatnonzero(self._free & (peaks.look == peaks.look[seed]))
        for _ in range(_ALIAS_STEPS):
            if abs(curve.clock_m) < period_m / 2:
                break
            apart = curve.apart_cells(peaks.rows(own))
            clocks_m = curve.clock_m + apart[0] * LIGHT_M_S * peaks.cell_s[own]
            merit = np.where(np.abs(apart[1]) < 1, np.log(peaks.power[own]), -np.inf)
            seed = int(own[np.argmax(merit - 4 * np.abs(clocks_m) / period_m)])
            curve = self._vote(seed, Trust(period_m, _STEADY_JITTER_M, _WIDE_BEAM))[1] or curve
        doubt_m = max(curve.clock_sigma_m, LIGHT_M_S * self._timing_sigma_s)
        if abs(curve.clock_m) < period_m / 2 > _RESOLVED_SIGMAS / 2 * doubt_m:
            self._result.decisions.append(
                f"{self._pair}: a signal repeats every {1e6 * period_m / LIGHT_M_S:.3g} µs, "
                "and the delay that suits the clocks was taken"
            )
            return curve
        self._result.warnings.append(
            f"a signal repeats every {1e6 * period_m / LIGHT_M_S:.3g} µs, and its true delay could "
            "not be told from the false ones: only its frequency differences are used"
        )
        return replace(curve, sigma=curve.sigma * [[np.inf], [1]])

    def _take(self, curve: PairCurve, earlier: Sequence[PairCurve], power: Floats) -> bool:
        """Cancel a track's peaks, and report it unless it is an echo. False if it fails."""
        peaks = self._peaks
        jitter_m = float(curve.sigma[0].min())
        if not (read := read_along(self._shared, curve, jitter_m)) or not _moves(read[0]):
            return False
        close, readings = read
        repeats = [close.repeats(peaks.rows(self._free), axis) for axis in (0, 1)]
        is_periodic = bool(len(repeats[0]))
        found = described(self._pair, self._shared, close, readings, self._settings, is_periodic)
        main = np.zeros(len(power))
        main[list(readings)] = [each.power for each in readings.values()]
        np.maximum(power, main, out=power)
        self._free = self._free & ~self._explained(close, main, found, repeats)
        if any(close.is_parallel(each) for each in earlier):
            self._result.decisions.append(f"{self._pair}: {found.detection} echoes an earlier one")
            return True
        self._result.detections.append(found)
        if close.has_delays and abs(close.clock_m) > 2 * GATE_SIGMAS * math.hypot(
            self._offset_m, close.clock_sigma_m
        ):
            self._result.warnings.append(
                f"the clocks of {self._pair} differ by {1e6 * abs(close.clock_m) / LIGHT_M_S:.2g} "
                "µs, far more than is stated: the fix allows for it, but check the times and orbits"
            )
        return True

    def _explained(
        self, curve: PairCurve, main: Floats, found: PairDetection, repeats: Sequence[Floats]
    ) -> Flags:
        """A track's own peaks, its sidelobes, and its copies."""
        peaks = self._peaks
        apart = curve.apart_cells(peaks)
        lobes = np.abs(apart[0]) * np.minimum(np.ptp(found.detection.band_hz) * peaks.cell_s, 1)
        cells = np.abs(apart[1])
        in_column = cells < 1.5
        if self._is_carrier:
            return np.asarray(in_column)
        if len(repeats[0]) or not curve.has_delays:
            for hz in np.unique(np.round(repeats[1] / peaks.cell_hz.min())) * peaks.cell_hz.min():
                in_column |= np.abs(apart[1] - hz / peaks.cell_hz) < 2
            lobes[in_column] = 0
        # Twice the envelope of a sinc, for spectra that are not flat and looks with gaps.
        envelope = np.prod(2 / np.maximum(np.pi * np.stack([lobes, cells]), 2), axis=0)
        is_sidelobe = peaks.power**0.5 - main[peaks.look] ** 0.5 * envelope < LEAST_POWER**0.5
        is_known = (curve.heard | (curve.sigma[0] < LIGHT_M_S * peaks.cell_s.max()))[peaks.look]
        return np.asarray(is_known & (lobes < _LOBES) | is_sidelobe)


def _moves(curve: PairCurve) -> bool:
    """Spurs and leakage match at one delay and frequency throughout, which fits the horizon."""
    change = np.ptp(curve.predicted[:, curve.heard], axis=1)
    return bool(np.any(change > 10 * np.median(curve.sigma[:, curve.heard], axis=1)))
