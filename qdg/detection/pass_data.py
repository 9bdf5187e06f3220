"""One pass laid out for the search: its looks, peaks and tracklets in radio frequency."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import k1e

from qdg.arrays import Columns, Complexes, Flags, Floats, Integers
from qdg.bins import KeptBins, Kind
from qdg.compression.fixed_lines import find_fixed_lines, on_fixed_line
from qdg.compression.peaks import Peaks, find_peaks, smear_bins
from qdg.compression.sub_bands import spectrum_tables
from qdg.compression.tracklets import Tracklets, find_tracklets, look_edges
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG, Readings
from qdg.geodesy import elevation_deg
from qdg.problem import Observation

STRONG_POWER = 25.0
"""Noise does not reach this in a pass."""
# A look of one frame has no spread in time, and a chord needs some.
_SHORTEST_HALF_SPAN_S = 0.05
# What the Hann window's overlap, the sub-bin estimate and the codec leave, however strong a line.
_FREQUENCY_FLOOR_HZ = 0.2
_RATE_FLOOR_HZ_S = 0.4
_OVERLAP_FACTOR = 1.2


@dataclass(frozen=True, eq=False)
class Looks(Columns):
    time_s: Floats
    half_span_s: Floats
    frame_count: Floats
    bin_hz: Floats
    smear_hz: Floats
    center_hz: Floats
    sample_rate_hz: Floats
    timing_sigma_s: Floats


@dataclass(frozen=True, eq=False)
class PassPeaks(Columns):
    look: Integers
    delay_s: Floats
    """From the middle of the look."""
    hz: Floats
    sigma_hz: Floats
    power: Floats
    phasor: Complexes
    log_odds: Floats
    """Of a signal against noise, from the power alone. In noise, the odds average at most one."""
    tracklet: Integers


@dataclass(frozen=True, eq=False)
class PassTracklets(Columns):
    look: Integers
    hz: Floats
    """At the middle of the look."""
    rate_hz_s: Floats
    rate_sigma_hz_s: Floats
    size: Integers
    power: Floats
    phasor: Complexes
    evidence: Floats
    solid: Flags


@dataclass(frozen=True, eq=False)
class Curve:
    """A line's frequency through a pass: straight within each look."""

    hz: Floats
    rate_hz_s: Floats

    def at(self, look: Integers, delay_s: Floats) -> Floats:
        return self.hz[look] + self.rate_hz_s[look] * delay_s


def _surprise(power: Floats, kind: Kind) -> Floats:
    """−ln of the chance that noise exceeds a power."""
    if kind is Kind.SINGLE:
        return power
    return np.asarray(2 * power - np.log(2 * power * k1e(2 * power)))


def _lay_out(
    bins: KeptBins, peaks: Peaks, tracklets: Tracklets, first_look: int, first_tracklet: int
) -> tuple[Looks, PassPeaks, PassTracklets]:
    grid, edges = bins.grid, look_edges(bins.grid)
    middle, each = (edges[:-1] + edges[1:] - 1) / 2, np.ones(len(edges) - 1)
    looks = Looks(
        time_s=grid.frame_time_s(middle),
        half_span_s=np.maximum(np.diff(edges) * grid.hop_s / 12**0.5, _SHORTEST_HALF_SPAN_S),
        frame_count=np.diff(edges) * each,
        bin_hz=grid.bin_hz * each,
        smear_hz=smear_bins(grid) * grid.bin_hz * each,
        center_hz=grid.center_hz * each,
        sample_rate_hz=grid.sample_rate_hz * each,
        timing_sigma_s=bins.timing_sigma_s * each,
    )
    look = tracklets.look[tracklets.label]
    # With u the chance of so high a power, ln(1/u₀)/(u·ln²u) integrates to one below u₀.
    surprise = np.maximum(_surprise(peaks.power, bins.kind), 1.0)
    pass_peaks = PassPeaks(
        look=first_look + look,
        delay_s=(peaks.frame - middle[look]) * grid.hop_s,
        hz=grid.frequency_hz(peaks.index),
        sigma_hz=peaks.sigma_bins * grid.bin_hz,
        power=peaks.power,
        phasor=peaks.phasor,
        log_odds=surprise - 2 * np.log(surprise) + np.log(surprise.min(initial=12.0)),
        tracklet=first_tracklet + tracklets.label,
    )
    to_middle = middle[tracklets.look] - tracklets.frame
    pass_tracklets = PassTracklets(
        look=first_look + tracklets.look,
        hz=grid.frequency_hz(tracklets.index + tracklets.slope * to_middle),
        rate_hz_s=tracklets.slope * grid.bin_hz / grid.hop_s,
        rate_sigma_hz_s=tracklets.slope_sigma * grid.bin_hz / grid.hop_s,
        size=tracklets.size,
        power=tracklets.power,
        phasor=tracklets.phasor,
        evidence=tracklets.evidence,
        solid=tracklets.solid,
    )
    return looks, pass_peaks, pass_tracklets


class PassData:
    """Peaks are in order of look, then frequency. `free` marks those not yet explained.

    Nothing here changes once it is built. `without` gives a copy in which fewer peaks are free.
    """

    def __init__(self, observation: Observation) -> None:
        self.acquisitions, self.receiver = observation.acquisitions, observation.receiver
        found = [(bins, find_peaks(bins)) for bins in observation.acquisitions]
        linked = [(find_tracklets(peaks, bins.grid), bins.grid) for bins, peaks in found]
        lines_hz = find_fixed_lines(linked)
        parts, free, self._owners = [], [], []
        look_count = peak_count = tracklet_count = 0
        for (bins, peaks), (tracklets, grid) in zip(found, linked, strict=True):
            parts.append(_lay_out(bins, peaks, tracklets, look_count, tracklet_count))
            free.append(~on_fixed_line(peaks.index, grid, lines_hz))
            self._owners.append(peak_count + peaks.owner)
            look_count += len(parts[-1][0].time_s)
            peak_count += len(peaks.power)
            tracklet_count += len(tracklets.size)
        self.looks = Looks.join([part[0] for part in parts])
        self.tracklets = PassTracklets.join([part[2] for part in parts])
        unsorted = PassPeaks.join([part[1] for part in parts])
        self._order = np.lexsort((unsorted.hz, unsorted.look))
        self.peaks = unsorted.rows(self._order)
        self.free: Flags = np.concatenate(free)[self._order]
        self.free.flags.writeable = False
        self.look_count = look_count
        self._bounds = np.searchsorted(self.peaks.look, np.arange(look_count + 1))
        first_looks = np.cumsum([0, *(len(part[0].time_s) for part in parts)])
        tables = spectrum_tables(self.acquisitions)
        self.spectra = [(table, first_looks[table.ordinal] + table.look) for table in tables]
        """Each table of cross-spectra, and the look of each of its rows."""
        self.in_spectrum = self._peaks_of_spectra()
        """The peaks that may be no more than the random tops of what a cross-spectrum holds.

        That spectrum tells all that they do, and can tell the Earth's noise from an emitter's.
        """
        self.states = self.receiver.at(self.looks.time_s)
        self.span_states = self.receiver.at(
            np.concatenate([self.looks.time_s + s * self.looks.half_span_s for s in (-1, 1)])
        )

    def _peaks_of_spectra(self) -> Flags:
        peaks, solid = self.peaks, self.tracklets.solid[self.peaks.tracklet]
        taken = np.zeros(len(solid), bool)
        for table, looks in self.spectra:
            if table.has_phase and not table.is_empty:
                nearest = np.rint(np.interp(peaks.look, looks, np.arange(len(looks)))).astype(int)
                snr = table.highest_snr()[nearest, table.band_at(peaks.hz)]
                taken |= (peaks.power < STRONG_POWER * (1 + snr)) & (~solid | (snr > 1))
        return taken

    def without(self, peaks: Flags) -> Self:
        rest = copy(self)
        rest.free = self.free & ~peaks
        rest.free.flags.writeable = False
        return rest

    def marked(self, peaks: Integers) -> Flags:
        return np.bincount(peaks, minlength=len(self.free)) > 0

    def doppler_curve(self, emitter_ecef_m: Floats, carrier_hz: float) -> Curve:
        """The curve through every look, by the orbit as given."""
        before, after = np.split(carrier_hz * self.span_states.doppler_ratio(emitter_ecef_m), 2)
        rate_hz_s = (after - before) / (2 * self.looks.half_span_s)
        return Curve(carrier_hz + (before + after) / 2, rate_hz_s)

    @property
    def band_hz(self) -> tuple[float, float]:
        center_hz, half_hz = self.looks.center_hz, self.looks.sample_rate_hz / 2
        return float(np.min(center_hz - half_hz)), float(np.max(center_hz + half_hz))

    def free_tracklets(self) -> Flags:
        """Those that still hold most of their peaks."""
        held = np.bincount(self.peaks.tracklet, self.free, len(self.tracklets.size))
        return np.asarray(2 * held > self.tracklets.size)

    def free_between(self, look: int, low_hz: float, high_hz: float) -> Integers:
        first, end = self._bounds[look : look + 2]
        near = np.arange(*(first + np.searchsorted(self.peaks.hz[first:end], [low_hz, high_hz])))
        return np.asarray(near[self.free[near]])

    def near(self, curve: Curve, reach_hz: Floats) -> Flags:
        """The free peaks within each look's reach of a curve."""
        look = self.peaks.look
        miss_hz = np.abs(self.peaks.hz - curve.at(look, self.peaks.delay_s))
        return self.free & (miss_hz <= reach_hz[look])

    def total(self, which: Flags | Integers, values: Floats | None = None) -> Floats:
        """For each look, the sum of some peaks' values, or their count."""
        return np.bincount(self.peaks.look[which], values, self.look_count).astype(np.float64)

    def sees(self, emitter_ecef_m: Floats) -> Flags:
        return elevation_deg(emitter_ecef_m, self.states.position_ecef_m) > LOWEST_ELEVATION_DEG

    def at_peaks(self, values: Sequence[Integers]) -> Integers:
        """For each peak, the value of one of its bins, given each acquisition's values by bin."""
        joined = np.concatenate(values)
        unsorted = np.empty((len(self.free), *joined.shape[1:]), joined.dtype)
        unsorted[np.concatenate(self._owners)] = joined
        return unsorted[self._order]

    def bins_of(self, peaks: Flags) -> list[Flags]:
        """For each acquisition, the kept bins that belong to these peaks."""
        unsorted = np.empty_like(peaks)
        unsorted[self._order] = peaks
        return [unsorted[owner] for owner in self._owners]


def read_peaks(looks: Looks, peaks: PassPeaks) -> Readings:
    """Fit a straight line and a mean phase to these peaks in each look."""
    look, place, count = np.unique(peaks.look, return_inverse=True, return_counts=True)

    def total(values: Floats) -> Floats:
        return np.asarray(np.bincount(place, values, len(look)), dtype=np.float64)

    weight = peaks.sigma_hz**-2
    offset_hz = peaks.hz - looks.center_hz[peaks.look]
    delay_s = total(weight * peaks.delay_s) / total(weight)
    mean_hz = total(weight * offset_hz) / total(weight)
    run_s, rise_hz = peaks.delay_s - delay_s[place], offset_hz - mean_hz[place]
    spread = total(weight * run_s**2) + 1e-9
    rate_hz_s = total(weight * run_s * rise_hz) / spread
    # Peaks that scatter more than their power explains are believed that much less.
    scatter = total(weight * (rise_hz - rate_hz_s[place] * run_s) ** 2)
    excess = _OVERLAP_FACTOR * np.sqrt(np.maximum(scatter / np.maximum(count - 2, 1), 1))

    signal = total(peaks.power * np.abs(peaks.phasor))
    cross = total(peaks.power * peaks.phasor.real) + 1j * total(peaks.power * peaks.phasor.imag)
    across = total((peaks.power * (peaks.phasor * np.exp(-1j * np.angle(cross))[place]).imag) ** 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        phase_variance = np.fmax(1 / signal, across / np.abs(cross) ** 2)
    # A start that is late by an unknown time moves the frequency along its own slope.
    late_hz = rate_hz_s * looks.timing_sigma_s[look] * (count > 1)
    return Readings(
        look=look,
        count=count.astype(np.float64),
        time_s=looks.time_s[look] + delay_s,
        half_span_s=np.maximum(np.sqrt(spread / total(weight)), _SHORTEST_HALF_SPAN_S),
        hz=looks.center_hz[look] + mean_hz,
        sigma_hz=np.sqrt(excess**2 / total(weight) + _FREQUENCY_FLOOR_HZ**2 + late_hz**2),
        rate_hz_s=rate_hz_s,
        rate_sigma_hz_s=np.hypot(excess / np.sqrt(spread), _RATE_FLOOR_HZ_S),
        phase_rad=np.angle(cross),
        phase_sigma_rad=_OVERLAP_FACTOR * np.sqrt(phase_variance),
        power=total(peaks.power) / count,
    )
