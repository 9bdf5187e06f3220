"""Find, cancel and repeat in one pass, until nothing significant is left."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.detection.aoa.confirmation import beam_finding, is_patchy
from qdg.detection.aoa.scan import BearingSearch, gather_beam
from qdg.detection.classification.lines import keep_company
from qdg.detection.detection import Detection
from qdg.detection.diagnostics import PhaseSense, phase_sense
from qdg.detection.doppler.hough import FIRST_CELL_M, LEAST_SCORE, vote, voters_of
from qdg.detection.doppler.significance import is_significant
from qdg.detection.doppler.tracking import Line, follow
from qdg.detection.footprint import footprint
from qdg.detection.intermodulation import ghosts_of, is_mix
from qdg.detection.pass_data import Curve, PassData
from qdg.errors import warn
from qdg.estimation.measurements import MeasurementSet, Readings
from qdg.problem import SearchSettings

# In a crowd every cell finds a voter, so the strongest few vote first.
_VOTERS_A_LOOK = (8, 32, 96, 96)
_SPARE_ROUNDS = 32
_WIDEST_STEADY_GATE_HZ = 120.0
_LEAST_GHOST_LOSS = 4.0
_LEAST_GHOST_BEAM_LOSS = 30.0
_OPERATIONS_A_PEAK = 400
_OPERATIONS_A_FIT = 5_000_000
# The Pluto's crystal, the worst that we know, is good to 25 parts in a million.
_OSCILLATOR_RATIO = 35e-6


def carrier_window_hz(carrier_hz: float) -> tuple[float, float]:
    """Where a carrier can appear, through an oscillator of unknown offset."""
    return carrier_hz * (1 - _OSCILLATOR_RATIO), carrier_hz * (1 + _OSCILLATOR_RATIO)


class PassSearch:
    def __init__(self, sky: PassData, settings: SearchSettings) -> None:
        self.sky, self._settings = sky, settings
        self.findings: list[Detection] = []
        self.removals: list[tuple[int, Flags]] = []
        """Each round's finding, and the peaks that it took."""
        self.operation_count = _OPERATIONS_A_PEAK * len(sky.free)
        self._curves: list[Curve] = []
        self._cells = footprint(sky.states.position_ecef_m, FIRST_CELL_M, settings.region)
        low_hz, high_hz = sky.band_hz
        self._band_hz = carrier_window_hz(low_hz)[0], carrier_window_hz(high_hz)[1]
        if settings.carrier_hz is not None:
            self._band_hz = carrier_window_hz(settings.carrier_hz)
        # Doppler and bearing each get half of the false alarms.
        self._rate = settings.false_alarm_rate / 2

    @cached_property
    def _bearings(self) -> BearingSearch:
        return BearingSearch(self.sky)

    def run(self) -> None:
        for _ in range(self._settings.max_emitters + _SPARE_ROUNDS):
            if len(self.findings) >= self._settings.max_emitters:
                if self.next_line():
                    warn(
                        f"more signals remain after {len(self.findings)} emitters: raise the limit"
                    )
                return
            if line := self.next_line():
                self._take_line(line)
            elif not self.take_bearing():
                return
        warn(
            "the search ran out of rounds among the receiver's own products, so a weak emitter "
            "may be missed: check the recording for clipping"
        )

    def next_line(self) -> Line | None:
        """The best significant Doppler curve among the free peaks."""
        sky, eligible = self.sky, self.sky.free_tracklets()
        area_m2 = len(self._cells) * self._cells.size_m**2
        fruitless_count = 0
        for most_a_look in _VOTERS_A_LOOK if area_m2 else ():
            voters = voters_of(sky, eligible, most_a_look)
            if len(voters.hz) == fruitless_count:
                break
            candidate = vote(sky, self._cells, self._band_hz, voters)
            self.operation_count += candidate.operation_count
            if candidate.score < LEAST_SCORE:
                fruitless_count = len(voters.hz)
                continue
            line, backers = follow(sky, candidate)
            self.operation_count += _OPERATIONS_A_FIT
            if line and is_significant(sky, line, area_m2, np.ptp(self._band_hz), self._rate):
                return line
            eligible[sky.peaks.tracklet[backers]] = False
        return None

    def _take_line(self, line: Line) -> None:
        sky, place_m = self.sky, line.fit.position_ecef_m
        if self._is_ghost(line):
            sky.free[line.members] = False
            return
        company = keep_company(sky, line)
        if company is None:
            self._take_beam(place_m, line.phase_rad)
            sky.free[line.members] = False
            return
        sighting = self._with_phases(line.sighting, place_m)
        finding = Detection(sighting, place_m, company.waveform, company.band_hz, line.carrier_hz)
        company.peaks[line.members] = True
        sky.free &= ~company.peaks
        self._curves.append(line.curve)
        self._record(finding, company.peaks | ghosts_of(sky, self._curves))

    def _stronger_than(self, readings: Readings, ratio: float) -> list[MeasurementSet]:
        found = (each.sighting for each in self.findings)
        return [each for each in found if each.readings.power.max() > ratio * readings.power.max()]

    def _is_ghost(self, line: Line) -> bool:
        """Whether the receiver may have made this line out of a stronger emitter."""
        sky, readings, place_m = self.sky, line.sighting.readings, line.fit.position_ecef_m
        if not (stronger := self._stronger_than(readings, _LEAST_GHOST_LOSS)):
            return False
        # Scraps of several ghosts can be strung into one unsteady line, but not through every look.
        gaps = len(readings.look) < 0.8 * np.count_nonzero(sky.sees(place_m))
        # Once an emitter has proved the array, a line's phases must bear out its place.
        sense = phase_sense(sky, readings, place_m, line.carrier_hz)
        astray = sense in (PhaseSense.REVERSED, PhaseSense.UNRELATED)
        return (
            (gaps and line.gate_hz > _WIDEST_STEADY_GATE_HZ)
            or (astray and any(each.use_phase for each in stronger))
            or (bool(self._curves) and is_mix(self._curves, line.curve, readings.look))
        )

    def take_bearing(self) -> bool:
        """One round by phase alone, and whether it took anything."""
        if not self.sky.peaks.phasor[self.sky.free].any():
            return False
        self.operation_count += self._bearings.operation_count
        found = self._bearings.strongest(self._rate)
        return found is not None and self._take_beam(*found)

    def _take_beam(self, place_ecef_m: Floats, phase_rad: Floats) -> bool:
        """Whether there was anything to take."""
        beam = gather_beam(self.sky, phase_rad, place_ecef_m)
        finding = beam_finding(self.sky, beam, place_ecef_m)
        # Under a far stronger emitter, lines that agree in only some looks are its ghosts.
        if finding and not (
            is_patchy(finding)
            and self._stronger_than(finding.sighting.readings, _LEAST_GHOST_BEAM_LOSS)
        ):
            self._record(finding, beam.explained)
        self.sky.free &= ~beam.explained
        return bool(beam.explained.any())

    def _with_phases(self, sighting: MeasurementSet, place_ecef_m: Floats) -> MeasurementSet:
        sense = phase_sense(self.sky, sighting.readings, place_ecef_m, sighting.carrier_hz)
        if sense is PhaseSense.REVERSED:
            warn(
                "the phase difference runs the wrong way, as if the antennas were swapped: "
                "the fix uses Doppler alone; try `swap_antennas`"
            )
        elif sense is PhaseSense.UNRELATED and not self.findings:
            warn(
                "the phase difference does not follow the array's length and attitude: "
                "the fix uses Doppler alone; check `baseline` and `attitude`"
            )
        return replace(sighting, use_phase=sense is PhaseSense.RIGHT)

    def _record(self, finding: Detection, peaks: Flags) -> None:
        self.sky.free &= ~peaks
        for number, earlier in enumerate(self.findings):
            if merged := earlier.absorbing(finding):
                self.findings[number] = merged
                break
        else:
            number = len(self.findings)
            self.findings.append(finding)
        self.removals.append((number, peaks))
