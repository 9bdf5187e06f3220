"""SNR over a grid of positions, from kept bins: eqs. (15) to (21)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from qdg.arrays import Complexes, Floats
from qdg.bins import KeptBins, Kind
from qdg.choices import choice
from qdg.errors import InputError
from qdg.geodesy import inner, unit
from qdg.paper.frames import HORIZON_SINE, Frames, acquisitions_of, flatten
from qdg.paper.grid import MapGrid
from qdg.paper.map_kernel import Correlation, correlate
from qdg.problem import Observation

_MAX_TRIALS = 2**21
_MOST_DOPPLER = 4e-5
"""Of a carrier, at the speed of escape from the Earth."""


class Interval(StrEnum):
    """How long a sum stays coherent. The magnitudes of such sums are then combined."""

    FRAME = "frame"
    ACQUISITION = "acquisition"
    PASS = "pass"


class Sweep(StrEnum):
    """What becomes of the trial carriers."""

    BEST = "best"
    """Each cell takes its best one, which suits a CW."""
    SUM = "sum"
    """Eq. (18), which suits a wideband or swept signal."""


@dataclass(frozen=True)
class MapSettings:
    carrier_hz: float
    """As the receiver counts it: f_TX with the oscillator's offset Δf_LO."""
    span_hz: float = 0.0
    """Try carriers a bin apart over this width, centred on `carrier_hz`."""
    sweep: Sweep = Sweep.BEST
    interval: Interval = Interval.ACQUISITION
    single_antenna: bool = False
    """Use eq. (19) even where there are two antennas."""
    beamwidth_deg: float | None = None
    """Of a nadir-pointing pattern, for the weights g(p). None weighs all cells alike."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "sweep", choice("the sweep", self.sweep, Sweep))
        object.__setattr__(self, "interval", choice("the interval", self.interval, Interval))
        if not 0 <= self.span_hz < self.carrier_hz < math.inf:
            raise InputError(
                f"cannot sweep {self.span_hz:g} Hz around {self.carrier_hz:g} Hz: "
                "give a radio frequency as the carrier, and a span from zero up to it"
            )
        if self.beamwidth_deg is not None and not 1 <= self.beamwidth_deg < 180:
            raise InputError(f"the beamwidth is {self.beamwidth_deg:g}°: give one from 1 to 179")


@dataclass(frozen=True, eq=False)
class SnrMap:
    grid: MapGrid
    snr: Floats
    """The deflection at each cell, as a ratio. It is zero where no kept bin matches."""
    carrier_hz: Floats
    """The carrier that gave it."""

    @property
    def peak(self) -> int:
        """The best cell."""
        return int(np.argmax(self.snr))

    @property
    def snr_db(self) -> Floats:
        """With a floor at 0 dB."""
        return np.asarray(10 * np.log10(np.maximum(self.snr, 1)))


def snr_map(observations: Sequence[Observation], grid: MapGrid, settings: MapSettings) -> SnrMap:
    """Eqs. (15) to (17) for two antennas or (19) to (21) for one, over the carriers of (18)."""
    acquisitions = acquisitions_of(observations)
    check_in_band(acquisitions, settings.carrier_hz, settings.span_hz)
    frames = flatten(observations)
    job = _correlation(acquisitions, frames, settings)
    weights = gain_weights(frames, grid, settings.beamwidth_deg)
    best = grid.evaluate(
        lambda run: correlate(frames, job, grid.position_ecef_m[run], weights[run])
    )
    carrier_hz = job.lowest_hz + (best[:, 1] + 0.5) * job.step_hz
    carrier_hz[(best[:, 0] == 0) | job.add_trials] = settings.carrier_hz
    return SnrMap(grid, best[:, 0], carrier_hz)


def check_in_band(acquisitions: Sequence[KeptBins], carrier_hz: float, width_hz: float) -> None:
    slack_hz = width_hz / 2 + _MOST_DOPPLER * carrier_hz
    grids = [bins.grid for bins in acquisitions]
    if not any(abs(carrier_hz - g.center_hz) <= g.sample_rate_hz / 2 + slack_hz for g in grids):
        low_hz, high_hz = grids[0].frequency_hz(np.array([-0.5, 0.5]) * grids[0].fft_size)
        raise InputError(
            f"a carrier of {carrier_hz / 1e6:.6f} MHz was not received: "
            f"give one from {low_hz / 1e6:.6f} to {high_hz / 1e6:.6f} MHz"
        )


def gain_weights(frames: Frames, grid: MapGrid, beamwidth_deg: float | None) -> Floats:
    """g(p)/g_max of eq. (16): a cosⁿ pattern, averaged over the acquisitions."""
    if beamwidth_deg is None:
        return np.ones(len(grid))
    exponent = math.log(0.5) / math.log(math.cos(math.radians(beamwidth_deg / 2)))
    satellite_m = frames.position_ecef_m[frames.first_frame[:-1]]

    def gain(run: slice) -> Floats:
        cells_m = grid.position_ecef_m[run, None]
        upward = unit(satellite_m - cells_m)
        in_view = inner(upward, unit(cells_m)) > HORIZON_SINE
        cosine = np.maximum(inner(upward, unit(satellite_m)), 0)
        return np.asarray(np.mean(in_view * cosine**exponent, axis=1))

    gains = grid.evaluate(gain)
    return np.asarray(gains / (gains.max() or 1.0))


def _correlation(
    acquisitions: list[KeptBins], frames: Frames, settings: MapSettings
) -> Correlation:
    kinds = {bins.kind for bins in acquisitions}
    two_antennas = not settings.single_antenna and Kind.SINGLE not in kinds
    if not two_antennas and Kind.CROSS in kinds:
        raise InputError(
            "a cross product has lost each antenna's own phase, which eq. (19) needs: "
            "compress with `kind` pair or single"
        )
    step_hz = max(bins.grid.bin_hz for bins in acquisitions)
    trial_count = 2 * round(settings.span_hz / 2 / step_hz) + 1
    if trial_count > _MAX_TRIALS:
        raise InputError(f"the span is too wide: give at most {_MAX_TRIALS * step_hz:,.0f} Hz")
    lowest_hz = settings.carrier_hz - trial_count * step_hz / 2
    first_us = acquisitions[0].grid.start_us
    elapsed_s = [
        (grid.start_us - first_us) * 1e-6 + grid.hop_s * np.arange(1, grid.frame_count + 1)
        for grid in (bins.grid for bins in acquisitions)
    ]
    values = [
        np.asarray(bins.cross) if two_antennas else _at_rest(bins, times_s, lowest_hz + step_hz / 2)
        for bins, times_s in zip(acquisitions, elapsed_s, strict=True)
    ]
    # A cross product keeps only the geometric mean of the two powers.
    power_sum = [
        np.sum(np.abs(bins.values) ** 2, axis=1) if bins.kind is Kind.PAIR else 2 * bins.power
        for bins in acquisitions
    ]
    acquisition = np.repeat(np.arange(len(acquisitions)), np.diff(frames.first_frame))
    interval = {
        Interval.FRAME: np.arange(len(acquisition)),
        Interval.ACQUISITION: acquisition,
        Interval.PASS: np.zeros_like(acquisition),
    }[settings.interval]
    frame = np.repeat(np.arange(len(acquisition), dtype=np.int64), np.diff(frames.first_bin))
    pooled = np.lexsort((frames.bin_hz, acquisition[frame]))
    return Correlation(
        two_antennas,
        lowest_hz,
        step_hz,
        trial_count,
        settings.sweep == Sweep.SUM,
        interval.astype(np.int64),
        np.concatenate(elapsed_s),
        np.concatenate(values, dtype=np.complex128),
        np.concatenate(power_sum, dtype=np.float64),
        frames.bin_hz[pooled],
        frame[pooled],
    )


def _at_rest(bins: KeptBins, elapsed_s: Floats, carrier_hz: float) -> Complexes:
    """Antenna 0's bins, less the part of eq. (20)'s phase that a carrier with no Doppler has.

    Half a cycle for each index moves a bin's phase from its frame's first sample to the middle.
    """
    cycles = (carrier_hz - bins.grid.center_hz) * elapsed_s[bins.frame] - bins.index / 2
    return np.asarray(bins.values[:, 0] * np.exp(-2j * np.pi * cycles))
