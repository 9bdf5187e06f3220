"""Array calibration, beams, nulls and masks on kept bins: eqs. (22) to (24)."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from qdg.arrays import Complexes64, Floats
from qdg.bins import KeptBins, Kind
from qdg.errors import InputError
from qdg.paper.known_emitter import KnownEmitter
from qdg.problem import Observation


class Filter(StrEnum):
    MASK = "mask"
    """Drop the source's band: eq. (24), inverted."""
    ISOLATE = "isolate"
    """Keep only the source's band: eq. (24)."""
    NULL = "null"
    """Steer a null at the source: eq. (23)."""
    BEAM = "beam"
    """Steer the beam at it: eq. (23) with a plus."""

    @property
    def steers(self) -> bool:
        return self in (Filter.NULL, Filter.BEAM)


@dataclass(frozen=True, eq=False)
class Residuals:
    """The strongest bin of each frame within a source's band: the paper's Figures 4 and 5."""

    times_s: Floats
    frequency_hz: Floats
    """The bin's frequency less the predicted one."""
    phase_rad: Floats
    """Its phase difference less the geometric one, or NaN with one antenna."""
    snr: Floats
    """Eq. (12), as the geometric mean of the antennas'."""


def residuals(observation: Observation, source: KnownEmitter) -> Residuals:
    columns = [np.zeros((4, 0))]
    for bins in observation.acquisitions:
        predicted, power = source.predict(observation.receiver, bins.grid, bins.frame), bins.power
        band = np.flatnonzero(predicted.covers(bins.index))
        band = band[np.argsort(-power[band])]
        peaks = band[np.unique(bins.frame[band], return_index=True)[1]]
        cross = np.full(len(bins), np.nan) if bins.cross is None else bins.cross
        measured = [
            bins.grid.frame_time_s(bins.frame),
            (bins.index - predicted.index) * bins.grid.bin_hz,
            np.angle(cross * np.exp(-1j * predicted.phase_rad)),
            np.maximum(power - 1, 0),
        ]
        columns.append(np.array(measured)[:, peaks])
    return Residuals(*np.concatenate(columns, axis=1))


def calibrate_rad(observation: Observation, source: KnownEmitter) -> float:
    """The array's phase offset, eq. (22): the residual phases' mean, weighted by SNR."""
    found = residuals(observation, source)
    total = np.nansum(found.snr * np.exp(1j * found.phase_rad))
    if not total:
        raise InputError(
            "no bin of two antennas lies in the source's band, so it cannot calibrate the array: "
            "check its place and carrier, or widen the bandwidth"
        )
    return float(np.angle(total))


def steer(values: Complexes64, phase_rad: ArrayLike, zeta: Floats, how: Filter) -> Complexes64:
    """Eq. (23) on bins shaped (bins, 2). The phase includes the array's offset."""
    turn = (-1 if how == Filter.NULL else 1) * np.exp(1j * np.asarray(phase_rad))
    return np.asarray(0.5 * (values[:, 0] + zeta * values[:, 1] * turn), np.complex64)


def amplitude_ratio(values: Complexes64) -> Floats:
    """ζ of eq. (23)."""
    rear, front = np.abs(values).T
    return np.asarray(np.divide(rear, front, out=np.ones(len(values)), where=front > 0))


def filtered(
    observation: Observation, source: KnownEmitter, how: Filter, offset_rad: float | None = None
) -> Observation:
    """The bins after a mask or steering. With no offset given, the source calibrates the array.

    Steering gives `Kind.SINGLE`, scaled by √2 so that noise keeps its unit power.
    """
    if how.steers and any(bins.kind is not Kind.PAIR for bins in observation.acquisitions):
        raise InputError(
            f"steering a {how} needs both antennas' own bins: give a recording of two channels, "
            "or a product made with `kind` pair"
        )
    if offset_rad is None:
        offset_rad = calibrate_rad(observation, source) if how.steers else 0.0

    def apply(bins: KeptBins) -> KeptBins:
        predicted = source.predict(observation.receiver, bins.grid, bins.frame)
        if not how.steers:
            return bins.subset(predicted.covers(bins.index) == (how == Filter.ISOLATE))
        phase_rad = predicted.phase_rad + offset_rad
        total = steer(bins.values, phase_rad, amplitude_ratio(bins.values), how)
        return replace(bins, kind=Kind.SINGLE, values=np.float32(np.sqrt(2)) * total[:, None])

    return replace(observation, acquisitions=[apply(bins) for bins in observation.acquisitions])
