"""What the Earth and some emitters put into the cross-spectrum of a pass.

In each look and band, the cross-power C and the power P are

    C = G·(N·ε + Σ S·exp(jφ))        P = G·(N + Σ S)

where G is the gain, N the noise, ε the Earth's coherence, and S and φ an emitter's power and phase
difference. S is a spectrum times a level in each look. Both are divided by the measured P, so a
cell is three numbers: the coherence's two parts, and 1.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from qdg.arrays import Complexes, Floats
from qdg.compression.sub_bands import MOST_EARTH, STEADY_SHAPE
from qdg.detection.wideband import priors
from qdg.detection.wideband.scene import Scene, as_cells
from qdg.estimation.least_squares import Place
from qdg.geodesy import unit

Key = tuple[str, int]
"""An unknown's name, and its source's number, or `SHARED`."""
SHARED = -1
Blocks = Mapping[Key, Floats]

GAIN, LEVEL, SCATTER = "gain", "level", "scatter"
EARTH_SIZE, EARTH_PHASE = "earth size", "earth phase"
BY_LOOK = (GAIN, LEVEL, SCATTER, EARTH_SIZE, EARTH_PHASE)
"""These have a value of their own in each look."""
OFFSET, EARTH, FLOOR = ("offset", SHARED), ("earth", SHARED), ("floor", SHARED)
EARTH_SHAPE = "earth shape", SHARED

_PLACE_STEP_M = 1000.0
_EDGE_SHARE = 12**-0.5


class Slope(NamedTuple):
    """Of the model by an unknown's values. Each value moves the same cells, by its own factors."""

    key: Key
    cells: Floats
    """Shaped (looks, bands, 3)."""
    factors: Floats | None
    """Shaped (values, looks, bands), or broadcast to that. None moves one band for each value."""
    values: slice = slice(None)


@dataclass(frozen=True, eq=False)
class Source:
    """An emitter in the model."""

    start: Place
    bands: Floats
    """For each band, the most power that it may have there. Zero keeps it out."""
    known: int | None = None
    """Its place among the detections so far, if another detector has found it."""
    place_sigma_m: float = priors.PLACE_SIGMA_M
    is_twin: bool = False
    """Whether it is one of two that stand for what was taken for one."""
    slack: float = priors.FIRST_SLACK
    """The share by which its power in a cell departs from its spectrum times its level."""

    def places_m(self, east_north_m: Floats) -> Floats:
        moved_m = self.start.ecef_m + east_north_m @ self.start.axes[:2]
        return np.asarray(unit(moved_m) * np.linalg.norm(self.start.ecef_m))


@dataclass(frozen=True, eq=False)
class Arrival:
    """One source as the receiver has it."""

    place_m: Floats
    phase_rad: Floats
    """In each look, at the middle of the band."""
    usual_level: Floats
    level: Floats
    spectrum: Floats
    """As sent."""
    slide: Floats
    phasor: Complexes
    """In each look and band."""
    phase_slopes: dict[Key, Floats]
    level_slopes: dict[Key, Floats]
    """Of the phase and of the log level, by each unknown that moves them: (looks, values)."""

    @cached_property
    def power(self) -> Floats:
        """S, in each look and band."""
        return np.asarray(self.level[:, None] * (self.slide @ self.spectrum))


@dataclass(frozen=True, eq=False)
class Sky:
    """Values for all the unknowns, and the sigma of each one's prior about zero."""

    scene: Scene
    sources: Mapping[int, Source]
    values: Blocks
    sigmas: Mapping[Key, float | Floats]

    @classmethod
    def empty(cls, scene: Scene) -> Self:
        table, gain = scene.table, scene.table.gain
        bands, slow, ground = len(table.widths), scene.slow.shape[1], scene.ground.shape[1]
        earth = table.quiet_coherence
        earth *= min(1, MOST_EARTH / max(abs(earth), 1e-9))
        floor = np.log(np.quantile(scene.power / np.exp(gain)[:, None], 0.2, axis=0))
        starts = {
            GAIN: (gain, max(gain.std(), STEADY_SHAPE)),
            "floor": (floor, priors.ANY_FLOOR),
            "brightness": (np.zeros(ground), priors.EARTH_CHANGE),
            "earth": ([earth.real, earth.imag], priors.EARTH_SIGMA),
            "earth change": (np.zeros(2 * ground), priors.EARTH_CHANGE),
            EARTH_SIZE: (0 * gain, priors.EARTH_CHANGE / 3),
            EARTH_PHASE: (0 * gain, priors.EARTH_CHANGE / 3),
            "earth shape": (np.zeros(bands), priors.EARTH_CHANGE),
            "spurs": (np.zeros(2 * bands), np.repeat(table.missed_line / 2, 2)),
            "ripple": (np.zeros(bands), priors.RIPPLE_RAD),
            "delay": ([0.0], 2 * np.pi * priors.CABLE_DELAY_S * table.grid.sample_rate_hz),
            "image": (np.zeros(3), priors.IMAGE_RATIO),
            "offset": ([0.0], priors.ANY_OFFSET_RAD),
            "attitude": (np.zeros(2 + 2 * slow), max(scene.attitude_sigma_rad, 1e-6) / 2**0.5),
            "pattern": ([0.0], priors.PATTERN_POWER_SIGMA),
        }
        values = {(name, SHARED): np.array(value) for name, (value, _) in starts.items()}
        return cls(scene, {}, values, {(name, SHARED): s for name, (_, s) in starts.items()})

    def with_source(self, number: int, source: Source, spectrum: Floats) -> Self:
        (looks, slow), inside = self.scene.slow.shape, source.bands > 0
        starts = {
            "place": (np.zeros(2), source.place_sigma_m),
            "spectrum": (np.minimum(spectrum, source.bands)[inside], source.bands[inside]),
            "swell": (np.zeros(slow), priors.SWELL),
            "loss": (np.zeros(1 + slow), priors.COHERENCE_LOSS / 2),
            LEVEL: (np.zeros(looks), priors.FIRST_LEVEL_SIGMA),
            SCATTER: (np.zeros(looks), priors.FIRST_SCATTER_RAD),
        }
        return replace(
            self,
            sources={**self.sources, number: source},
            values={**self.values, **{(name, number): v for name, (v, _) in starts.items()}},
            sigmas={**self.sigmas, **{(name, number): s for name, (_, s) in starts.items()}},
        )

    def without(self, number: int) -> Self:
        values = {key: value for key, value in self.values.items() if key[1] != number}
        sources = {each: source for each, source in self.sources.items() if each != number}
        return replace(self, sources=sources, values=values)

    def changed(self, values: Blocks) -> Self:
        return replace(self, values={**self.values, **values})

    def total_power(self, number: int) -> Floats:
        """Of a source in each look, as a density over the whole band."""
        return np.asarray(self.arrivals[number].power @ self.scene.table.widths)

    def shared(self, name: str) -> Floats:
        return self.values[name, SHARED]

    @cached_property
    def arrivals(self) -> dict[int, Arrival]:
        return {number: self._arrival(number) for number in self.sources}

    def _arrival(self, number: int) -> Arrival:
        scene, source, values = self.scene, self.sources[number], self.values
        trials_m = values["place", number] + _PLACE_STEP_M * np.array([[0, 0], [1, 0], [0, 1]])
        toward, level, log_cos = scene.sight(places_m := source.places_m(trials_m))
        phase_rad, log_level = scene.phase_rad(toward), np.log(level)
        tilted_rad = scene.phase_rad(toward[0], scene.states.tilts_m).T
        terms = scene.steady_and_slow
        phase_slopes = {
            OFFSET: terms[:, :1],
            ("attitude", SHARED): (tilted_rad[..., None] * terms[:, None]).reshape(len(terms), -1),
        }
        level_slopes = {("pattern", SHARED): log_cos[0, :, None], ("swell", number): scene.slow}
        turn_rad = values[SCATTER, number] + sum(s @ values[k] for k, s in phase_slopes.items())
        usual = level[0] * np.exp(sum(slope @ values[key] for key, slope in level_slopes.items()))
        phase_slopes["place", number] = (phase_rad[1:] - phase_rad[0]).T / _PLACE_STEP_M
        level_slopes["place", number] = (log_level[1:] - log_level[0]).T / _PLACE_STEP_M
        spectrum = np.zeros(len(source.bands))
        spectrum[source.bands > 0] = values["spectrum", number]
        by_band_rad = np.outer(phase_rad[0], scene.table.middles_hz / scene.table.grid.center_hz)
        return Arrival(
            places_m[0],
            phase_rad[0] + turn_rad,
            usual,
            usual * (1 + values[LEVEL, number]),
            spectrum,
            scene.slide(toward[0]),
            np.exp(1j * by_band_rad + (1j * turn_rad - terms @ values["loss", number])[:, None]),
            phase_slopes,
            level_slopes,
        )

    @cached_property
    def noise(self) -> Floats:
        """N, in each look and band."""
        log_noise = (self.scene.ground @ self.shared("brightness"))[:, None] + self.shared("floor")
        return np.asarray(np.exp(log_noise))

    @cached_property
    def _earth_factors(self) -> tuple[complex, Complexes, Floats]:
        change = self.scene.ground @ self.shared("earth change").view(complex)
        change += self.shared(EARTH_SIZE) + 1j * self.shared(EARTH_PHASE)
        return complex(*self.shared("earth")), 1 + change[:, None], 1 + self.shared("earth shape")

    @cached_property
    def earth(self) -> Complexes:
        """ε, in each look and band."""
        mean, change, shape = self._earth_factors
        return np.asarray(mean * change * shape + self.shared("spurs").view(complex))

    @cached_property
    def _across_band(self) -> Floats:
        grid = self.scene.table.grid
        return (self.scene.table.middles_hz - grid.center_hz) / grid.sample_rate_hz

    @cached_property
    def turn(self) -> Complexes:
        """What the receivers add to the phase in each band."""
        turn_rad = self.shared("ripple") + self.shared("delay") * self._across_band
        return np.asarray(np.exp(1j * turn_rad))

    @cached_property
    def scale(self) -> Floats:
        """G over the measured P."""
        return np.asarray(np.exp(self.shared(GAIN))[:, None] / self.scene.power)

    @cached_property
    def _turned_scale(self) -> Complexes:
        return self.turn * self.scale

    def heard(self, cross: NDArray[Any], power: Floats | float) -> Floats:
        """Powers at the antennas, as cells."""
        return as_cells(cross * self._turned_scale, power * self.scale)

    @cached_property
    def _totals(self) -> tuple[Complexes, Floats]:
        arrivals = self.arrivals.values()
        cross = self.noise * self.earth + sum(each.power * each.phasor for each in arrivals)
        return cross, self.noise + sum(each.power for each in arrivals)

    @cached_property
    def residuals(self) -> Floats:
        """Measured less modelled, shaped (looks, bands, 3)."""
        images = self.scene.images @ self.shared("image")
        return np.asarray(self.scene.observed - self.heard(*self._totals) - images)

    def slack_cells(self, number: int) -> Floats:
        """One sigma of a source's power in each cell. An edge may lie anywhere in its band."""
        arrival, widths = self.arrivals[number], self.scene.table.widths
        grid, spectrum = self.scene.table.grid, np.abs(arrival.spectrum)
        slide = np.minimum(
            priors.DOPPLER_RATIO * grid.center_hz / grid.sample_rate_hz / widths, _EDGE_SHARE
        )
        edges = np.zeros(len(spectrum) + 1)
        edges[1:-1] = np.abs(spectrum[1:] - spectrum[:-1])
        sigma = self.sources[number].slack * spectrum + slide * (edges[1:] + edges[:-1])
        sigma = np.abs(arrival.level)[:, None] * (arrival.slide @ sigma)
        return self.heard(sigma * arrival.phasor, sigma)

    def slopes(self, free_phase: int | None = None) -> Iterator[Slope]:
        """A key may come twice. Only its scatter moves the phase of the source `free_phase`."""
        heard, noise, one = self.heard, self.noise, np.ones((1, 1, 1))

        def by_look(terms: Floats) -> Floats:
            return terms.T[..., None]

        def shared(name: str, cells: Floats, factors: Floats | None = one) -> Slope:
            return Slope((name, SHARED), cells, factors)

        def in_pairs(name: str, cross: NDArray[Any], factors: Floats | None) -> Iterator[Slope]:
            for part, turn in enumerate((1, 1j)):
                yield Slope((name, SHARED), heard(turn * cross, 0.0), factors, np.s_[part::2])

        (mean, change, shape), ground = self._earth_factors, by_look(self.scene.ground)
        floor, turned = heard(noise * self.earth, noise), heard(1j * self._totals[0], 0.0)
        yield shared(GAIN, heard(*self._totals))
        yield shared("floor", floor, None)
        yield shared("brightness", floor, ground)
        yield from in_pairs("earth", noise * change * shape, one)
        yield from in_pairs("earth change", noise * mean * shape, ground)
        yield shared(EARTH_SIZE, heard(noise * mean * shape, 0.0))
        yield shared(EARTH_PHASE, heard(1j * noise * mean * shape, 0.0))
        yield shared("earth shape", heard(noise * mean * change, 0.0), None)
        yield from in_pairs("spurs", noise, None)
        yield shared("ripple", turned, None)
        yield shared("delay", turned, self._across_band[None, None])
        for part, cells in enumerate(np.moveaxis(self.scene.images, -1, 0)):
            yield Slope(("image", SHARED), cells, one, np.s_[part : part + 1])
        for number, arrival in self.arrivals.items():
            power, cross = arrival.power, arrival.power * arrival.phasor
            louder, turned = heard(cross, power), heard(1j * cross, 0.0)
            usual = arrival.usual_level[:, None] * (arrival.slide @ arrival.spectrum)
            level, terms = arrival.level[:, None], by_look(self.scene.steady_and_slow)
            slide = arrival.slide.transpose(2, 0, 1)[self.sources[number].bands > 0]
            yield Slope(("spectrum", number), heard(level * arrival.phasor, level), slide)
            yield Slope(("loss", number), heard(-cross, 0.0), terms)
            yield Slope((LEVEL, number), heard(usual * arrival.phasor, usual), one)
            yield Slope((SCATTER, number), turned, one)
            yield from (Slope(key, louder, by_look(s)) for key, s in arrival.level_slopes.items())
            if number != free_phase:
                yield from (Slope(k, turned, by_look(s)) for k, s in arrival.phase_slopes.items())
