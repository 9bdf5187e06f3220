"""The detector of codes, by the Doppler of their lines in the square and the fourth power."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from qdg.arrays import Flags, Integers
from qdg.bins import KeptBins, Kind
from qdg.compression.code_lines import alias_bins, code_grid, wrapped_index
from qdg.compression.ranking import rank_within
from qdg.detection.classification.lines import agreeing
from qdg.detection.detection import Detection, DetectorResult
from qdg.detection.diagnostics import PhaseSense, by_doppler, phase_sense
from qdg.detection.doppler.detector import strongest_line
from qdg.detection.doppler.hough import RATE_ALLOWANCE_HZ_S, WANDER_ALLOWANCE_HZ, Candidate
from qdg.detection.doppler.tracking import Line, extended, first_members, track
from qdg.detection.pass_data import STRONG_POWER, PassData
from qdg.detection.unplaced import loud_leftovers, unplaced
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.measurements import (
    MIN_LOOKS,
    Readings,
)
from qdg.kept.code_lines import EXPONENTS, CodeLine
from qdg.problem import Observation, SearchSettings

_WAVEFORMS = {2: Waveform.BPSK, 4: Waveform.QPSK}
_EXPONENTS = {waveform: exponent for exponent, waveform in _WAVEFORMS.items()}
# Limits of effort. A code has a line or two at its chip rate beside its own.
_MOST_LINES = 16
_MOST_PARENTS = 3
_MIX_FACTORS = range(-3, 8)
# A look's vote for an alias is its χ², but one look proves little however strong it is.
_SURE_VOTE = 10.0
_MAJORITY = 3.0
# The receiver's wander is common to lines of one source, so they differ by their noise alone.
_SAME_CURVE_HZ = 3.0
# Fewer lines from one direction are emitters of their own.
_LEAST_TEETH = 4
# One of the strongest teeth stands no further above the others.
_MOST_OVER_TEETH = 4.0
_UNRESOLVED = (
    "a code fills the band so evenly that its carrier is known only to a multiple of {:g} MHz: "
    "the fix takes the one nearest the centre; record at a higher rate"
)


class RaisedPass(PassData):
    """The lines of one power as peaks of a pass, repeated at every carrier that could draw them.

    Doppler may carry a line out of one alias and into the next, and a curve then runs on unbroken.
    """

    def __init__(self, data: PassData | Observation, exponent: int) -> None:
        self.lines: list[CodeLine] = []
        laid_out = [self._lay_out(bins, exponent) for bins in data.acquisitions]
        super().__init__(Observation([bins for bins, _ in laid_out], data.receiver))
        self.line_number, self.alias = self.at_peaks([rows for _, rows in laid_out]).T
        """For each peak: its place in `lines`, and the aliases by which it was moved from there."""
        phasors = [0 if e.phase_rad is None else np.exp(1j * e.phase_rad) for e in self.lines]
        self.peaks = replace(self.peaks, phasor=np.array(phasors, complex)[self.line_number])
        of_tracklets = np.zeros(len(self.tracklets.size), complex)
        of_tracklets[self.peaks.tracklet] = self.peaks.phasor
        self.tracklets = replace(self.tracklets, phasor=of_tracklets)

    def _lay_out(self, bins: KeptBins, exponent: int) -> tuple[KeptBins, Integers]:
        grid, first = code_grid(bins.grid), len(self.lines)
        grid = replace(grid, frame_count=max(grid.frame_count, 1))
        self.lines += _lines_of(bins, exponent)
        rows = [
            (frame, index + alias * alias_bins(grid, exponent), number, alias)
            for number, line in enumerate(self.lines[first:], first)
            for frame, index in zip(line.frames, line.indices, strict=True)
            for alias in range(exponent)
        ]
        table = np.array(rows, np.int64).reshape(-1, 4)
        table[:, 1] = wrapped_index(table[:, 1], grid.fft_size)
        table = table[np.unique(table[:, 0] * grid.fft_size + table[:, 1], return_index=True)[1]]
        amplitude = np.sqrt([[self.lines[number].power] for number in table[:, 2]])
        values = amplitude.astype(np.complex64).reshape(-1, 1)
        raised = KeptBins(grid, Kind.SINGLE, table[:, 0], table[:, 1], values, bins.timing_sigma_s)
        return raised, table[:, 2:]

    def copies_of(self, peaks: Integers) -> Flags:
        return np.isin(self.line_number, self.line_number[peaks])


def detect_codes(
    data: PassData, settings: SearchSettings, false_alarm_rate: float
) -> Iterator[DetectorResult]:
    """Every code of a pass, the strongest first. Each takes its comb, if it has one."""
    # An alias may lie anywhere, so a carrier that was asked for is checked on the fix.
    anywhere = replace(settings, carrier_hz=None)
    lines: list[tuple[RaisedPass, Line, int]] = []
    for exponent, raised in raised_passes(data):
        for _ in range(_MOST_LINES):
            line, operations = strongest_line(raised, anywhere, false_alarm_rate / len(EXPONENTS))
            yield DetectorResult(operations)
            if line is None:
                break
            lines.append((raised, line, exponent))
            raised = raised.without(raised.copies_of(line.members))
        if not lines:
            yield DetectorResult(0, unplaced=_unheard_otherwise(raised))
    found: list[Detection] = []
    # A receiver's products show in either power, and must come after their parents.
    for raised, line, exponent in sorted(lines, key=lambda each: -each[1].readings.power.sum()):
        if not _is_mix(_in_looks_of(data, line.readings), exponent, found, data):
            line, warnings = _at_its_carrier(raised, line, exponent, settings)
            code, sense = _detection(data, raised, line, exponent)
            warnings += sense.warnings
            found.append(code)
            teeth = _teeth(data, code)
            yield DetectorResult(0, teeth, code, warnings=warnings)
            data = data.without(teeth)


def raised_passes(data: PassData) -> Iterator[tuple[int, RaisedPass]]:
    """Each power in which any acquisition has a line, by its exponent."""
    for exponent in EXPONENTS:
        if any(_lines_of(bins, exponent) for bins in data.acquisitions):
            yield exponent, RaisedPass(data, exponent)


def _unheard_otherwise(raised: RaisedPass) -> list[Unplaced]:
    """The loud lines of one antenna. With two, the cross-spectrum hears the code itself."""
    loud = loud_leftovers(raised, ()) & (raised.alias == 0) & (raised.peaks.phasor == 0)
    return list(unplaced(raised, loud, "it is a code whose Doppler fits no place on Earth"))


def _lines_of(bins: KeptBins, exponent: int) -> list[CodeLine]:
    lines = bins.code_lines.lines if bins.code_lines else ()
    return [line for line in lines if line.exponent == exponent]


def _in_looks_of(data: PassData, readings: Readings) -> Readings:
    """Numbered as the looks of the plain bins are, which other detections count in."""
    time_s = data.looks.time_s
    return replace(readings, look=np.searchsorted((time_s[1:] + time_s[:-1]) / 2, readings.time_s))


def _is_mix(own: Readings, exponent: int, codes: Sequence[Detection], data: PassData) -> bool:
    """Whether a raised line's Doppler is a whole-number mix of some codes' own, at any carrier.

    A code's lines at its chip rate are such mixes, and so is what a limiter makes of codes. Several
    may have been strung into one line, so it is judged by most of its steps from look to look.
    """
    low_hz, high_hz = data.band_hz
    delay_s, steps_hz = own.time_s - data.looks.time_s[own.look], np.diff(own.hz)
    for parents in [*([code] for code in codes), *combinations(codes[:_MOST_PARENTS], 2)]:
        then_hz = [each.curve.at(own.look, delay_s) for each in parents if each.curve]
        units = [_EXPONENTS[each.waveform] / exponent for each in parents]
        factors = np.array(list(product(_MIX_FACTORS, repeat=len(parents)))) * units
        miss_hz = steps_hz - factors @ np.diff(then_hz)
        # A small budget sends one line of each look, so the two may share few looks.
        shared = np.all([np.isin(own.look, each.readings.look) for each in parents], axis=0)
        sigma_hz = np.hypot(own.sigma_hz, np.where(shared, _SAME_CURVE_HZ, WANDER_ALLOWANCE_HZ))
        # Doppler is in proportion to the carrier, which is known only to within the band.
        most = 2 * (high_hz - low_hz) / high_hz
        scale = np.clip(np.median(miss_hz / np.minimum(steps_hz, -1), axis=1), -most, most)
        sigmas = (miss_hz - np.outer(scale, steps_hz)) / np.maximum(sigma_hz[1:], sigma_hz[:-1])
        if np.median(np.abs(sigmas), axis=1).min() < 1:
            return True
    return False


def _at_its_carrier(
    raised: RaisedPass, line: Line, exponent: int, settings: SearchSettings
) -> tuple[Line, list[str]]:
    """The line at the alias that its looks vote for. Without a majority, the nearest the centre."""
    center_hz, rate_hz = (
        float(np.median(each[line.readings.look]))
        for each in (raised.looks.center_hz, raised.looks.sample_rate_hz)
    )
    offsets_hz = line.carrier_hz - center_hz + rate_hz * np.arange(exponent) / exponent
    offsets_hz = (offsets_hz + rate_hz / 2) % rate_hz - rate_hz / 2
    numbers, first = np.unique(raised.line_number[line.members], return_index=True)
    own = [raised.lines[number] for number in numbers]
    weight = np.minimum([e.correlation**2 * e.power * len(e.frames) for e in own], _SURE_VOTE)
    votes = np.bincount(-raised.alias[line.members[first]] % exponent, weight, exponent)
    shift, warnings = int(np.argmax(votes)), []
    if votes[shift] < _MAJORITY * (votes.sum() - votes[shift]) + _SURE_VOTE:
        shift = int(np.argmin(np.abs(offsets_hz)))
        warnings.append(_UNRESOLVED.format(rate_hz / exponent / 1e6))
    candidate = Candidate(line.place_m, center_hz + float(offsets_hz[shift]), 0.0, 0)
    moved = track(raised, candidate, first_members(raised, candidate), settings) if shift else None
    return extended(raised, moved) if moved else line, warnings


def _detection(
    data: PassData, raised: RaisedPass, line: Line, exponent: int
) -> tuple[Detection, PhaseSense]:
    hearing = replace(line.hearing, readings=_in_looks_of(data, line.readings))
    sense = phase_sense(hearing)
    own = [raised.lines[number] for number in raised.line_number[line.members]]
    correlation = np.average([e.correlation for e in own], weights=[e.power for e in own])
    # The share of the band that a flat spectrum with this correlation would fill.
    shares = np.linspace(1, 0, 256)
    width_hz = np.interp(correlation, np.sinc(shares), shares) * raised.looks.sample_rate_hz.max()
    band_hz = -float(width_hz) / 2, float(width_hz) / 2
    fitted = data.doppler_curve(line.place_m, line.carrier_hz)
    miss_hz = np.interp(data.looks.time_s, line.readings.time_s, line.miss_hz)
    curve = replace(fitted, hz=fitted.hz + miss_hz)
    return Detection(by_doppler(hearing, sense), _WAVEFORMS[exponent], band_hz, curve), sense


def _teeth(data: PassData, code: Detection) -> Flags:
    """The plain peaks of a code that repeats: many lines with its direction and Doppler rate."""
    readings, tracklets = code.readings, data.tracklets
    rate_hz_s = data.doppler_curve(code.measured.hearing.near_m, code.carrier_hz).rate_hz_s
    rate_miss = np.abs(tracklets.rate_hz_s - rate_hz_s[tracklets.look])
    follows = rate_miss < RATE_ALLOWANCE_HZ_S + 3 * tracklets.rate_sigma_hz_s
    kin = agreeing(
        data, np.interp(data.looks.time_s, readings.time_s, np.unwrap(readings.phase_rad))
    )
    is_line = (tracklets.evidence > 0) | (tracklets.power > STRONG_POWER)
    lines = np.unique(data.peaks.tracklet[kin & (follows & is_line)[data.peaks.tracklet]])
    rank = rank_within(tracklets.look[lines], -tracklets.power[lines])
    last = lines[rank == _LEAST_TEETH - 1]
    if len(last) < MIN_LOOKS:
        return np.zeros_like(kin)
    # A line far above the comb is a carrier of its own.
    level = np.interp(data.peaks.look, tracklets.look[last], tracklets.power[last])
    is_apart = tracklets.power[data.peaks.tracklet] > _MOST_OVER_TEETH * level
    is_apart &= tracklets.size[data.peaks.tracklet] > 1
    # A few peaks of different teeth may line up at any rate.
    is_scrap = 2 * tracklets.size <= data.looks.frame_count[tracklets.look]
    return np.asarray(kin & (follows | is_scrap)[data.peaks.tracklet] & ~is_apart)
