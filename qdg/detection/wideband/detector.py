"""The detector of whatever shows in the cross-spectrum and was not placed by Doppler.

It fits the Earth and all the emitters together, so it runs once, after every other detector.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from qdg.arrays import Flags, Floats, Integers
from qdg.compression.dme_bumps import REACH_HZ, channels_near
from qdg.compression.sub_bands import EARTH_SWING, SpectrumTable
from qdg.detection.aoa.detector import LEAST_LOOKS
from qdg.detection.detection import Detection
from qdg.detection.diagnostics import (
    PHASE_FITS_NO_PLACE,
    SWAPPED_AND_NOT_PLACED,
    TOO_FEW_PHASES,
    WORST_SCATTER_RAD,
)
from qdg.detection.intermodulation import HIGH_ORDER_LOSS
from qdg.detection.pass_data import PassData
from qdg.detection.wideband import leftovers
from qdg.detection.wideband.readings import band_hz, detection_of, peak_snr, pulsing_source
from qdg.detection.wideband.scene import Scene
from qdg.detection.wideband.sky import GAIN, SCATTER, Source
from qdg.detection.wideband.solver import Linear
from qdg.detection.wideband.sources import Census, Known, adds_power, in_band, strength, take_census
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.least_squares import Place
from qdg.geodesy import elevation_deg
from qdg.problem import SearchSettings, attitude_sigma_rad

_PULSING = Waveform.CHIRP, Waveform.DRIFTING_CHIRP, Waveform.HOPPING
_BY_DOPPLER_SIGMA_M, _BY_PHASE_SIGMA_M = 5e3, 100e3
# Of the minor axis. Beyond it the phase is far from linear in the place, and an ellipse misleads.
_WIDEST_SIGMA_M = 100e3
_HEARD_SIGMAS = 3.0
_FILLING_SHARE = 0.8
_SAME_DIRECTION_RAD = 0.1


@dataclass(eq=False)
class WidebandResult:
    detections: list[tuple[Detection, Flags]] = field(default_factory=list)
    """Each with the lone peaks that are its own, the strongest first."""
    unplaced: list[Unplaced] = field(default_factory=list)
    decisions: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    operation_count: int = 0


def detect_wideband(
    data: PassData, known: Sequence[Detection], settings: SearchSettings, false_alarm_rate: float
) -> WidebandResult:
    result = WidebandResult()
    for table, looks in data.spectra:
        search = _Search(data, table, looks, known, settings, result)
        for low_hz, high_hz in search.gaps_hz() / 1e6:
            result.decisions.append(f"{low_hz:.2f} to {high_hz:.2f} MHz is left to DME beacons")
        if table.is_empty:
            continue
        if table.has_phase:
            search.by_two_antennas(false_alarm_rate / len(data.spectra))
        else:
            search.by_one_antenna()
    result.detections.sort(key=lambda each: -each[0].power)
    return result


@dataclass(frozen=True, eq=False)
class _Search:
    """Of one table. It adds what it finds to `result`."""

    data: PassData
    table: SpectrumTable
    looks: Integers
    known: Sequence[Detection]
    settings: SearchSettings
    result: WidebandResult

    def gaps_hz(self) -> Floats:
        gaps = np.flatnonzero(~self.table.used)
        return np.column_stack([self.table.edges_hz[gaps], self.table.edges_hz[gaps + 1]])

    def by_one_antenna(self) -> None:
        reason = "it draws no Doppler curve, and one antenna gives no angle of arrival"
        self._not_placed(leftovers.risen(self.table, self.known), reason)
        self._check_floor(self.table.gain)
        self._check_pulses("one antenna gives no angle of arrival")

    def by_two_antennas(self, false_alarm_rate: float) -> None:
        scene = self._scene(self.table)
        spread = [n for n, each in enumerate(self.known) if each.waveform is not Waveform.CW]
        known = [each for n in spread if (each := self._known(scene, n)).source.bands.any()]
        census = take_census(scene, known, false_alarm_rate)
        fit, count = census.fit, len(self.result.unplaced)
        self.result.operation_count += census.operation_count
        for number, source in fit.sky.sources.items():
            if source.known is None:
                self._judge(census, number)
            elif number in census.crowded:
                self._suspect_second(census, number, self.known[source.known])
        left = leftovers.unexplained(fit, self.known)
        if len(self.looks) < LEAST_LOOKS:
            self._not_placed(left, f"a fix by phase needs at least {LEAST_LOOKS} looks")
        else:
            self._not_placed(left, "it was too brief, or its phase difference follows no place")
        self._check_floor(fit.sky.shared(GAIN) + scene.ground @ fit.sky.shared("brightness"))
        if pulsing_source(fit.sky) is None:
            self._check_pulses("a stronger signal or the Earth's noise hides its direction")
        lost = len(self.result.unplaced) > count and not (self.known or self.result.detections)
        if lost and self._fits_if_swapped(census, false_alarm_rate):
            self.result.warnings.append(SWAPPED_AND_NOT_PLACED)

    def _scene(self, table: SpectrumTable) -> Scene:
        states = self.data.receiver.at(self.data.looks.time_s[self.looks])
        return Scene(table, states, attitude_sigma_rad(self.settings, self.data.receiver))

    def _known(self, scene: Scene, number: int) -> Known:
        """A code's side lobes reach across the band. Any other waveform's fall off soon."""
        found, table = self.known[number], self.table
        place = Place(found.measured.hearing.near_m)
        bands = leftovers.bands_of(table, found, 1.0) | found.is_code
        most = bands * table.used * scene.power.max(axis=0)
        sigma_m = _BY_DOPPLER_SIGMA_M if found.has_doppler else _BY_PHASE_SIGMA_M
        return Known(Source(place, most, number, sigma_m), found.array_offset_rad)

    def _not_placed(self, snr: Floats, reason: str) -> None:
        times_s = self.data.looks.time_s[self.looks]
        self.result.unplaced += leftovers.in_runs(self.table, times_s, snr, reason)

    def _check_floor(self, gain: Floats) -> None:
        reason = (
            "the whole floor rose, as a jammer wider than the band or a change of gain makes it"
        )
        self._not_placed(leftovers.raised_floor(self.table, gain, self.known), reason)

    def _check_pulses(self, why: str) -> None:
        """A train of pulses is a signal of its own, unless one that is placed may send it."""
        if not any(each.waveform in _PULSING for each in self.known):
            depth = self.table.pulse_depth * self.table.pulsing
            reason = f"it comes in regular pulses, as a cheap chirp does, and {why}"
            self._not_placed(np.outer(depth, self.table.used), reason)

    def _suspect_second(self, census: Census, number: int, placed: Detection) -> None:
        reason = f"a second emitter seems to lie under {placed}, and cannot be parted from it"
        self._source_not_placed(census.fit, number, reason)

    def _source_not_placed(self, fit: Linear, number: int, reason: str) -> None:
        (low_hz, high_hz), edges_hz = band_hz(fit, number), self.table.edges_hz
        sigmas = strength(fit.sky, number)
        heard = sigmas >= min(_HEARD_SIGMAS, sigmas.max())
        bands = (edges_hz[1:] > low_hz) & (edges_hz[:-1] < high_hz)
        snr = np.maximum(peak_snr(fit, number), 1e-9)[:, None] * np.outer(heard, bands)
        self._not_placed(snr, reason)

    def _judge(self, census: Census, number: int) -> None:
        """A new source is a detection, a part of a known emitter, or a signal with no place."""
        fit, twins_rad = census.fit, census.twins_rad.get(number)
        low_hz, high_hz = band_hz(fit, number)
        name = f"the power from {low_hz / 1e6:.3f} to {high_hz / 1e6:.3f} MHz"
        if why := self._why_not_its_own(census, number):
            self.result.decisions.append(f"{name} is no emitter: {why}")
            return
        found = detection_of(fit, number, self.data, self.looks, self.settings, twins_rad)
        if (reason := self._why_no_place(census, number, found)) or not found:
            self._source_not_placed(fit, number, reason)
            return
        if twins_rad is not None:
            doubt = (
                f"{name} may come from two emitters that cannot be told apart: "
                "the fix lies between them, and its ellipse is widened"
            )
            found = replace(found, doubt=doubt)
        reach_hz, hz = np.ptp(found.readings.hz), self.data.peaks.hz
        peaks = self.data.in_spectrum & (low_hz - reach_hz < hz) & (hz < high_hz + reach_hz)
        self.result.detections.append((found, peaks))

    def _why_not_its_own(self, census: Census, number: int) -> str:
        sky = census.fit.sky
        power = np.max(sky.total_power(number) / (sky.noise @ self.table.widths))
        for found in self.known:
            its_power = leftovers.line_power(self.table, found)
            if _is_astray(census, number) and its_power > HIGH_ORDER_LOSS * power:
                return f"its phase follows no place, and the receiver may make it of {found}"
            touches = np.any(in_band(census.fit, number) & leftovers.bands_of(self.table, found))
            if touches and power < leftovers.SKIRT_SHARE * its_power:
                places_m = np.array([found.measured.hearing.near_m, sky.arrivals[number].place_m])
                one_rad, other_rad = sky.scene.phase_rad(sky.scene.sight(places_m)[0])
                noise_rad = 3 / np.linalg.norm(strength(sky, number))
                weight = sky.arrivals[number].usual_level ** 2
                spread_rad = np.sqrt(np.cov(one_rad - other_rad, aweights=weight, ddof=0))
                if spread_rad < _SAME_DIRECTION_RAD / 2 + noise_rad:
                    return f"it is the skirt of {found}"
        return ""

    def _why_no_place(self, census: Census, number: int, found: Detection | None) -> str:
        fit = census.fit
        sky, key = fit.sky, ("place", number)
        heard = strength(sky, number) > _HEARD_SIGMAS
        if not found or min(len(found.readings.look), int(heard.sum())) < LEAST_LOOKS:
            return TOO_FEW_PHASES
        if not adds_power(fit, number):
            return "it cannot be parted from a stronger signal in its band"
        if found.waveform is Waveform.NOISE and self._is_like_earth(fit, number):
            return "it fills the band so faintly that it may be a change in the Earth's own noise"
        position_m = sky.scene.states.position_ecef_m[heard]
        hidden = elevation_deg(found.measured.hearing.near_m, position_m) < 0
        if _is_astray(census, number) or hidden.mean() > 0.5:
            return PHASE_FITS_NO_PLACE
        covariance_m2 = fit.covariance[fit.columns[key], fit.columns[key]] * sky.sigmas[key] ** 2
        if np.linalg.eigvalsh(covariance_m2)[0] > _WIDEST_SIGMA_M**2:
            return "it is too faint or too brief to be told from the Earth's noise and placed"
        low_hz, high_hz = np.add(found.carrier_hz, found.band_hz)
        among_beacons = len(self.gaps_hz()) or any(bins.dme for bins in self.data.acquisitions)
        for channel_hz in channels_near(low_hz, high_hz):
            is_within = channel_hz - REACH_HZ < low_hz and high_hz < channel_hz + REACH_HZ
            if is_within and (low_hz < channel_hz < high_hz or among_beacons):
                return "it lies on a DME channel, and may be beacons for aircraft"
        return ""

    def _is_like_earth(self, fit: Linear, number: int) -> bool:
        widths = self.table.widths
        fills = widths @ in_band(fit, number) > _FILLING_SHARE * widths @ self.table.used
        swing = EARTH_SWING * np.abs(fit.sky.earth).mean(axis=0).max()
        return bool(fills and np.max(peak_snr(fit, number)) < swing)

    def _fits_if_swapped(self, census: Census, false_alarm_rate: float) -> bool:
        swapped = take_census(self._scene(self.table.swapped_antennas()), [], false_alarm_rate)
        self.result.operation_count += swapped.operation_count
        follows = any(not _is_astray(swapped, number) for number in swapped.fit.sky.sources)
        return follows and census.log_odds(swapped.fit) > census.threshold


def _is_astray(census: Census, number: int) -> bool:
    return bool(census.fit.sky.sigmas[SCATTER, number] > WORST_SCATTER_RAD / 2)
