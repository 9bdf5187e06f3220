"""Power in the cross-spectrum that no emitter accounts for. Silence would be a false all-clear."""

from collections.abc import Iterator, Sequence

import numpy as np

from qdg.arrays import Flags, Floats
from qdg.compression.sub_bands import (
    EARTH_SWING,
    LEAST_RISE,
    MOST_EARTH,
    STEADY_SHAPE,
    SpectrumTable,
)
from qdg.detection.detection import Detection, snr_db
from qdg.detection.wideband import priors
from qdg.detection.wideband.solver import Linear
from qdg.emitter import Unplaced, Waveform
from qdg.utc import format_utc_s

# One cell by itself, or half of a band's looks at half as many. Noise reaches neither in a year.
_SIGMAS = 7.0
# Beneath this share of an emitter's own power, what is left is taken for the model's error.
_MODEL_ERROR = 0.05
# A receiver that hears a signal at this share of its noise may change its gain, or clip.
_LOADING = 0.1
# With one antenna nothing else confirms a rise, and a passband may change by this much.
_LEAST_LONE_RISE = 5 * STEADY_SHAPE
# A step of gain bends the floor, by clipping, by up to this share of itself.
_MOST_BEND = 0.5
SKIRT_SHARE = 0.01
"""A transmitter's phase noise and spurious output stay 20 dB under its carrier."""


def described(table: SpectrumTable, times_s: Floats, snr: Floats, reason: str) -> Unplaced:
    """The signal in the cells that have a power over the noise."""
    looks, bands = np.nonzero(snr > 0)
    low_hz, high_hz = table.edges_hz[[bands.min(), bands.max() + 1]]
    first, last = map(format_utc_s, times_s[[looks.min(), looks.max()]])
    return Unplaced(0, float(low_hz), float(high_hz), first, last, snr_db(1 + snr.max()), reason)


def in_runs(table: SpectrumTable, times_s: Floats, snr: Floats, reason: str) -> Iterator[Unplaced]:
    """One for each unbroken run of bands."""
    heard = (snr > 0).any(axis=0)
    run = np.cumsum(~heard & table.used)
    for each in np.unique(run[heard]):
        yield described(table, times_s, snr * (run == each), reason)


def line_power(table: SpectrumTable, found: Detection) -> float:
    """A detection's power in its strongest look, over the noise of the whole band."""
    return found.cn0_hz(table.grid.bin_hz) / table.grid.sample_rate_hz


def bands_of(table: SpectrumTable, found: Detection, widths: float = 0.0) -> Flags:
    """Those that a detection touches in some look, when widened by so many of its widths."""
    margin_hz = widths * np.ptp(found.band_hz) + priors.DOPPLER_RATIO * found.carrier_hz
    heard_hz = np.append(found.readings.hz, found.carrier_hz)
    low_hz, high_hz = heard_hz.min() + found.band_hz[0], heard_hz.max() + found.band_hz[1]
    edges_hz = table.edges_hz
    return np.asarray((edges_hz[1:] > low_hz - margin_hz) & (edges_hz[:-1] < high_hz + margin_hz))


def _skirts(table: SpectrumTable, known: Sequence[Detection]) -> Floats:
    """For each band, the most that the known carriers may put there, over the noise."""
    most = np.zeros(len(table.widths))
    for found in known:
        most += bands_of(table, found) * SKIRT_SHARE * line_power(table, found) / table.widths
    return most


def _significant(sigmas: Floats) -> Flags:
    lasting = np.median(sigmas, axis=0) > _SIGMAS / 2
    return np.asarray(sigmas > np.where(lasting & (len(sigmas) > 8), _SIGMAS / 2, _SIGMAS))


def unexplained(fit: Linear, known: Sequence[Detection]) -> Floats:
    """For each cell of two antennas, the power over the noise that the fit clearly leaves."""
    sky, table = fit.sky, fit.sky.scene.table
    coherent = np.hypot(sky.residuals[..., 0], sky.residuals[..., 1])
    # What comes from the sky is coherent, unless it comes from many directions and is loud.
    left = np.maximum(coherent, sky.residuals[..., 2] - LEAST_RISE) / (sky.noise * sky.scale)
    allowed = _skirts(table, known) + table.missed_line + 2 * STEADY_SHAPE
    allowed = allowed + EARTH_SWING / 2 * np.abs(sky.earth)
    for number, arrival in sky.arrivals.items():
        spread = SKIRT_SHARE * sky.total_power(number)[:, None]
        allowed = allowed + np.abs(_MODEL_ERROR * arrival.power + spread) / sky.noise
    snr = left * (_significant(np.sqrt(fit.weights.chi_square)) & (left > allowed))
    # The Earth's coherence has a limit, which takes no second look to see.
    earth = np.abs(sky.earth)
    if not sky.sources:
        snr = np.maximum(snr, earth * (earth > 1.25 * MOST_EARTH + _SIGMAS / table.values**0.5))
    return np.asarray(snr * (table.share > 0))


def risen(table: SpectrumTable, known: Sequence[Detection]) -> Floats:
    """For each cell of one antenna, the power over the noise that no known emitter accounts for."""
    snr, sigma = table.risen_snr(), np.sqrt(1 / table.values + STEADY_SHAPE**2)
    allowed = _skirts(table, known) + table.missed_line + _LEAST_LONE_RISE + (_SIGMAS + 2) * sigma
    step = np.minimum(np.abs(table.gain - np.median(table.gain)), 3 * table.gain_jumps)
    allowed = allowed + _MOST_BEND * step[:, None]
    for found in (each for each in known if each.waveform is not Waveform.CW):
        if (inside := bands_of(table, found)).any():
            # No waveform's side lobes fall more slowly than those of a code's square chips.
            apart_hz = np.abs(table.middles_hz - found.carrier_hz) - np.diff(table.edges_hz) / 2
            lobes = np.minimum(np.ptp(found.band_hz) / np.maximum(apart_hz, 1), 1) ** 2
            allowed = allowed + np.where(inside, np.inf, lobes * snr[:, inside].max())
    return np.asarray(snr * (snr > allowed))


def raised_floor(table: SpectrumTable, gain: Floats, known: Sequence[Detection]) -> Floats:
    """The cells of the looks in which the whole floor of each antenna stood high."""
    loaded = any(line_power(table, each) > _LOADING for each in known)
    if loaded or not table.floor_rises(gain):
        return np.zeros(table.share.shape)
    rise = gain - np.quantile(gain, 0.1)
    return np.outer(
        np.expm1(rise) * (rise > min(LEAST_RISE, rise.max()) / 2), np.ones_like(table.widths)
    )
