"""The cross-spectra of a pass as one table, with neighbouring sub-bands joined where they agree.

All looks share the bands. Choosing them look by look would favour the noise of each.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from qdg.arrays import Complexes, Flags, Floats, Integers, robust_sigma, running_median
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression.cross_spectrum import independent_values, missed_line_power
from qdg.compression.dme_bumps import on_dme_channel
from qdg.kept.cross_spectrum import CrossSpectrum

MOST_BANDS = 24
STEADY_SHAPE = 0.002
"""How far a passband's shape may change from look to look."""
# A gain moves the floor against the converter's own noise and its clipping, and so bends it.
_SHAPE_BY_GAIN = 0.15
LEAST_RISE = np.log(1.1)
"""The Earth's brightness changes the floor by a few percent along a pass, and no more."""
MOST_EARTH = 0.25
"""The coherence of the ground's noise in antennas 0.41 wavelengths apart, from their geometry."""
EARTH_SWING = 0.12
"""Along a pass, that changes by no more than this share of itself."""
_SIGMAS = 4.0
# A passband has ripple, but no bump of 3 dB.
_LEAST_BUMP = np.log(2.0)
# Sub-bands whose coherences differ by less than this share of their size count as equal.
_SAME_COHERENCE = 0.005
# So many looks show that a gain is steady.
_LEAST_STEADY_LOOKS = 12
_MOST_COHERENCE = 0.999
_FINEST_STEP, _COARSEST_STEP = 2.0**-11, 2.0**-4


def coherence_step(values: Floats) -> Floats:
    """The resolution to which a mean of so many values is sent. It adds a sixth to the variance.

    The logarithm of a power has twice this step.
    """
    return np.asarray(np.clip(np.maximum(values, 1) ** -0.5, _FINEST_STEP, _COARSEST_STEP))


@dataclass(frozen=True, eq=False)
class SpectrumTable:
    """The looks of one tuning in order of time, by bands. `CrossSpectrum` explains the columns."""

    grid: StftGrid
    """Of the first acquisition."""
    has_phase: bool
    edges: Integers
    ordinal: Integers
    """For each row, its acquisition's place among those given."""
    look: Integers
    whole_values: Floats
    """For each row, the independent values in the whole band."""
    log_power: Floats
    coherence: Complexes
    share: Floats
    pulse_depth: Floats

    @cached_property
    def edges_hz(self) -> Floats:
        offsets = self.edges / self.edges[-1] - 0.5
        return np.asarray(self.grid.center_hz + self.grid.sample_rate_hz * offsets)

    @cached_property
    def widths(self) -> Floats:
        """As shares of the whole band."""
        return np.asarray(np.diff(self.edges) / self.edges[-1])

    @cached_property
    def middles_hz(self) -> Floats:
        return np.asarray((self.edges_hz[1:] + self.edges_hz[:-1]) / 2)

    @cached_property
    def used(self) -> Flags:
        """The bands that were not left out."""
        return np.asarray(self.share.any(axis=0))

    @cached_property
    def values(self) -> Floats:
        """How many independent values each cell averages. An empty cell gets next to none."""
        return np.maximum(self.share * np.outer(self.whole_values, self.widths), 1e-9)

    @cached_property
    def missed_line(self) -> Floats:
        """For each band, the most that lines too faint to be left out add, over the noise.

        The more lines were left out of a band, the more of the faint ones it holds.
        """
        share = np.maximum(np.median(self.share, axis=0), 1 / 8)
        return np.asarray(missed_line_power(self.grid) / self.widths / share**2)

    @cached_property
    def level(self) -> Floats:
        """The mean of the antennas' log powers. An empty cell gets its neighbours' level."""
        level, band = self.log_power.mean(axis=2), np.arange(len(self.widths))
        rows = zip(level, self.share > 0, strict=True)
        return np.array([np.interp(band, band[filled], row[filled]) for row, filled in rows])

    @cached_property
    def gain(self) -> Floats:
        """For each look, the change of level that the quietest quarter of the band shares."""
        change = self.spread(self.level - np.median(self.level, axis=0))
        swing = np.std(change - np.median(change, axis=1, keepdims=True), axis=0)
        # Of two parts of the band that move apart, the one that moves less holds no signal.
        swing = np.where(self.spread(self.used), swing + change.std(axis=0), np.inf)
        return np.asarray(np.median(change[:, swing <= np.sort(swing)[len(swing) // 4]], axis=1))

    @cached_property
    def gain_jumps(self) -> float:
        """The rms of what the gain does from one look to the next, apart from any swell."""
        if len(self.gain) <= 2:
            return float(self.gain.std())
        return robust_sigma(np.diff(self.gain, 2)) / 6**0.5

    @property
    def shape_sigma(self) -> float:
        """How far the floor's shape changes from look to look."""
        return float(np.hypot(STEADY_SHAPE, _SHAPE_BY_GAIN * self.gain_jumps))

    @cached_property
    def bumps(self) -> Floats:
        """For each band, how far it stands above the passband all through, if that is far."""
        shape = self.spread(np.median(self.level - self.gain[:, None], axis=0))
        width = len(shape) // 2 | 1
        padded = np.pad(shape, width // 2, "edge")
        height = shape - running_median(padded, width)[width // 2 :][: len(shape)]
        # A receiver's own noise rises toward zero frequency.
        middle = len(shape) // 2
        height[max(middle - 1, 0) : middle + 1] = np.take(
            height, [middle - 2, middle + 1], mode="clip"
        ).max()
        height = np.maximum.reduceat(height, self.edges[:-1])
        return np.asarray(np.where(height > _LEAST_BUMP, height, 0.0))

    def floor_rises(self, gain: Floats) -> bool:
        """Whether the floor of each antenna swells, steps or bursts, unlike a restless gain."""
        apart = np.average(np.diff(self.log_power)[..., 0], 1, self.share * self.widths) / 2
        both = np.array([gain - apart, gain + apart])
        if np.ptp(both, axis=1).min() < LEAST_RISE + 2 * _SIGMAS / self.whole_values.min() ** 0.5:
            return False
        is_burst = np.max(gain) - np.median(gain) > max(LEAST_RISE, 2 * _SIGMAS * self.gain_jumps)
        if is_burst and len(gain) >= _LEAST_STEADY_LOOKS:
            return True
        # Von Neumann's ratio. For independent gains it is 1, with a variance of one over the count.
        roughness = np.mean(np.diff(gain) ** 2) / (2 * np.var(gain, ddof=1) + 1e-12)
        return bool(roughness < np.exp(-(_SIGMAS + 2) / np.sqrt(len(gain))))

    @property
    def pulsing(self) -> Flags:
        """The looks that hold a train of pulses. One or two among many may be chance."""
        pulsing = self.pulse_depth > 0
        return np.asarray(pulsing & (np.count_nonzero(pulsing) >= min(3, len(pulsing))))

    @property
    def is_empty(self) -> bool:
        """Whether this is what an empty sky gives: one band, a steady floor and no coherence."""
        used = self.used
        if self.pulsing.any():
            return False
        if np.count_nonzero(used) > np.count_nonzero(~used) + 1 or self.floor_rises(self.gain):
            return False
        variance = 1 / self.values + (self.missed_line / 2) ** 2
        count = np.count_nonzero(self.share)
        excess = np.sum(np.abs(self.coherence) ** 2 / variance) - count
        calm = np.ptp(self.level[:, used] - self.gain[:, None], axis=0).max() < LEAST_RISE / 2
        return bool(calm and excess < _SIGMAS * (np.sqrt(count) + 2))

    def spread(self, by_band: Floats | Flags) -> Floats:
        """Values for each band, repeated for each of its sub-bands."""
        return np.repeat(by_band, np.diff(self.edges), axis=-1).astype(np.float64)

    def swapped_antennas(self) -> Self:
        return replace(self, log_power=self.log_power[..., ::-1], coherence=self.coherence.conj())

    @cached_property
    def quiet_coherence(self) -> complex:
        """A first guess at the Earth's: the faint coherence about which the most cells gather."""
        filled = self.coherence[self.share > 0]
        filled = filled[np.abs(filled) <= max(1.2 * MOST_EARTH, np.abs(filled).min())]
        filled = filled[np.linspace(0, len(filled) - 1, min(len(filled), 256)).astype(int)]
        radius = np.quantile(np.abs(filled - filled[:, None]), 0.2, axis=1)
        return complex(filled[np.abs(filled - filled[np.argmin(radius)]) <= radius.min()].mean())

    def risen_snr(self) -> Floats:
        """For each cell, the power over the noise by its level alone, apart from the gain."""
        change = self.level - self.gain[:, None]
        change = change - np.quantile(change, 0.25, axis=0, method="lower")
        return np.asarray(np.expm1(change + self.bumps) * (self.share > 0))

    def rough_snr(self) -> Floats:
        """For each cell, the power over the noise and the Earth, with no fit: for pictures."""
        if self.has_phase:
            size = np.minimum(np.abs(self.coherence), _MOST_COHERENCE)
            apart = np.abs(self.coherence - self.quiet_coherence) * (self.share > 0)
            return np.asarray(
                apart * (apart > EARTH_SWING * abs(self.quiet_coherence)) / (1 - size)
            )
        rise = np.expm1(self.gain - self.gain.min()) * self.floor_rises(self.gain)
        return np.asarray(self.risen_snr() + rise[:, None])

    def highest_snr(self) -> Floats:
        """For each cell, the most coherent power over the noise in it or in a band beside it."""
        size = np.minimum(np.abs(self.coherence), _MOST_COHERENCE) * (self.share > 0)
        size = np.pad(size, ((0, 0), (1, 1)))
        size = np.max([size[:, :-2], size[:, 1:-1], size[:, 2:]], axis=0)
        return np.asarray(size / (1 - size))

    def band_at(self, hz: Floats) -> Integers:
        return np.clip(np.searchsorted(self.edges_hz, hz) - 1, 0, len(self.widths) - 1)

    def row(self, row: int) -> CrossSpectrum:
        columns = self.look, self.log_power, self.coherence, self.share, self.pulse_depth
        return CrossSpectrum(self.edges, *columns).looks(np.array([row]))

    def joined(self, cuts: Integers) -> Self:
        """With the bands between each two cuts as one. Each counts alike, whatever its gain."""
        weight, starts = self.share * self.widths, cuts[:-1]
        total = np.add.reduceat(weight, starts, axis=1)
        shape = np.median(self.log_power - self.level.mean(axis=1)[:, None, None], axis=0)
        shape = np.where(
            np.all(self.share, axis=0, keepdims=True).T, shape, self._usual_shape[:, None]
        )
        scale = self.level.mean(axis=1)[:, None, None]
        power = np.exp(np.where(weight[..., None] > 0, self.log_power - shape - scale, 0))
        cross = np.add.reduceat(weight * self.coherence * np.sqrt(power.prod(axis=2)), starts, 1)
        power = np.add.reduceat(weight[..., None] * power, starts, axis=1)
        power[total == 0] = 1
        widths = np.add.reduceat(self.widths, starts)
        mean_shape = np.add.reduceat(self.widths[:, None] * shape, starts) / widths[:, None]
        return replace(
            self,
            edges=self.edges[cuts],
            log_power=np.log(power / np.where(total, total, 1)[..., None]) + mean_shape + scale,
            coherence=cross / np.sqrt(power.prod(axis=2)),
            share=total / widths,
        )

    @property
    def _usual_shape(self) -> Floats:
        return np.asarray(np.median(self.level - self.level.mean(axis=1, keepdims=True), axis=0))


def spectrum_tables(acquisitions: Iterable[KeptBins]) -> list[SpectrumTable]:
    """One table for each tuning. Bands that were not yet joined are joined here."""
    groups: dict[object, list[tuple[int, StftGrid, bool, CrossSpectrum]]] = {}
    blanked_hz: set[float] = set()
    for ordinal, bins in enumerate(acquisitions):
        blanked_hz.update(bins.grid.center_hz + np.array(bins.dme.offsets_hz if bins.dme else ()))
        grid, spectrum, has_phase = bins.grid, bins.cross_spectrum, bins.kind is not Kind.SINGLE
        if spectrum is not None and (live := np.flatnonzero(spectrum.share.any(axis=1))).size:
            key = grid.center_hz, grid.sample_rate_hz, grid.fft_size, has_phase, *spectrum.edges
            groups.setdefault(key, []).append((ordinal, grid, has_phase, spectrum.looks(live)))
    return [_condensed(_table(group), np.array(list(blanked_hz))) for group in groups.values()]


def _table(group: list[tuple[int, StftGrid, bool, CrossSpectrum]]) -> SpectrumTable:
    _, grid, has_phase, first = group[0]
    rows = [
        (np.full(len(s.look), n), s.look, independent_values(g)[s.look], *s.columns)
        for n, g, _, s in group
    ]
    return SpectrumTable(
        grid, has_phase, first.edges, *map(np.concatenate, zip(*rows, strict=True))
    )


def _condensed(table: SpectrumTable, blanked_hz: Floats) -> SpectrumTable:
    if len(table.widths) < table.edges[-1]:
        return table
    power = np.mean(np.exp(table.level - table.gain[:, None] - table.level.mean()), axis=0)
    sigma = power / np.sqrt(np.maximum(table.values.sum(axis=0), 1))
    on_dme = on_dme_channel(table.edges_hz, power, sigma, blanked_hz)
    if table.share[:, ~on_dme].any(axis=1).all():
        table = replace(table, share=table.share * ~on_dme)
    return table.joined(_best_cuts(table))


def _best_cuts(table: SpectrumTable) -> Integers:
    """The cuts between bands that are worth more than noise would make them, by least squares."""
    line = (table.missed_line / 2) ** 2
    change = table.level - table.gain[:, None]
    change += table.bumps - np.median(change, axis=0)
    parts = [(change, 1 / table.values / (1 + table.has_phase) + table.shape_sigma**2 + line)]
    if table.has_phase:
        variance = 0.5 / table.values + (_SAME_COHERENCE * np.abs(table.coherence)) ** 2 + line
        parts += [(table.coherence.real, variance), (table.coherence.imag, variance)]
    value, variance = map(np.concatenate, zip(*parts, strict=True))
    count = value.shape[1]
    misfit = np.zeros((count + 1, count + 1))
    for row, weight in zip(value, 1 / variance, strict=True):
        sums = (np.append(0, np.cumsum(weight * row**power)) for power in range(3))
        total, first, second = (each - each[:, None] for each in sums)
        misfit += second - first**2 / np.maximum(total, 1e-6)
    # A gap stays a band of its own, so that the ground sees where it is.
    side = np.append(0, np.cumsum(np.diff(table.used)))
    start, end = np.indices(misfit.shape)
    misfit[(end <= start) | (side[np.minimum(start, count - 1)] != side[end - 1])] = np.inf
    price = len(value) + _SIGMAS * (np.sqrt(2 * len(value)) + 2)
    totals, choices = [misfit[0]], []
    for _ in range(max(MOST_BANDS, side[-1] + 1) - 1):
        choices.append(np.argmin(totals[-1][:, None] + misfit, axis=0))
        totals.append(np.min(totals[-1][:, None] + misfit, axis=0) + price)
    cuts = [count]
    for choice in reversed(choices[: np.argmin([total[-1] for total in totals])]):
        cuts.append(choice[cuts[-1]])
    return np.array([0, *reversed(cuts)])
