"""The scan of places by angle of arrival (AOA), for signals with no Doppler curve: eq. (18).

The sum is coherent across the whole pass, with one unknown offset.
"""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Complexes, Flags, Floats, Integers, with_neighbours
from qdg.detection.classification.lines import agreeing
from qdg.detection.footprint import PHASE_CELL_M, footprint
from qdg.detection.pass_data import STRONG_POWER, PassData, read_peaks
from qdg.estimation.measurements import LOWEST_ELEVATION_DEG, Readings
from qdg.geodesy import MEAN_RADIUS_M, inner

_SLICE_COUNT = 64
# A look counts for no more than this many sigma, so that one burst cannot pass for an emitter.
_MOST_A_LOOK = 3.0
_OCCUPIED_SIGMAS = 4.5
_LOOSEST_READING_RAD = 0.5
_SETTLING_ROUNDS = 3
_CLEAR_SHARE = 0.7


@dataclass(frozen=True, eq=False)
class Beam:
    """Peaks that share one history of phase."""

    members: Flags
    readings: Readings
    explained: Flags
    purity: float
    """The members' share of the peaks in their slices. A mere crowd of lines has little."""


def _slices(data: PassData, hz: Floats) -> Integers:
    low_hz, high_hz = data.band_hz
    share = (hz - low_hz) / (high_hz - low_hz)
    return np.asarray(np.clip((share * _SLICE_COUNT).astype(np.int64), 0, _SLICE_COUNT - 1))


def _sums(data: PassData, slices: Integers) -> tuple[Complexes, Floats]:
    """The free peaks' phasors and their variance in noise, shaped (slices, looks).

    A tracklet's peaks share one phase, so together they count as one.
    """
    place = (slices * data.look_count + data.peaks.look)[data.free]
    phasor = (data.peaks.phasor / data.tracklets.size[data.peaks.tracklet])[data.free]
    real, imag, count = (
        np.bincount(place, part, _SLICE_COUNT * data.look_count).reshape(_SLICE_COUNT, -1)
        for part in (phasor.real, phasor.imag, np.abs(phasor))
    )
    return real + 1j * imag, count.astype(np.float64)


class AoaScan:
    def __init__(self, data: PassData) -> None:
        self._data = data
        self._cells_m = footprint(data.states.position_ecef_m, PHASE_CELL_M).centres_ecef_m()
        phase_rad = data.states.phase_difference_rad(self._cells_m, sum(data.band_hz) / 2)
        rise = -inner(data.states.toward(self._cells_m), self._cells_m[:, None])
        heard = rise > MEAN_RADIUS_M * np.sin(np.radians(LOWEST_ELEVATION_DEG))
        self._steering = (heard * np.exp(1j * phase_rad)).astype(np.complex64)
        widths = [2**level for level in range(_SLICE_COUNT.bit_length())]
        self._bands = np.vstack([np.repeat(np.eye(_SLICE_COUNT // w), w, axis=1) for w in widths])

    @property
    def operation_count(self) -> int:
        return 8 * int(self._steering.size) * len(self._bands)

    def strongest(self, false_alarm_rate: float) -> tuple[Floats, Floats] | None:
        """A place, and the phase in each look, if some part of the band agrees on them."""
        slices = _slices(self._data, self._data.peaks.hz)
        sums, counts = (self._bands @ each for each in _sums(self._data, slices))
        sigmas = sums / np.sqrt(np.maximum(counts, 1))
        capped = sigmas / np.maximum(np.abs(sigmas) / _MOST_A_LOOK, 1)
        output = capped.astype(np.complex64) @ self._steering.conj().T
        # In noise, this is exponential with a mean of at most one.
        score = np.abs(output) ** 2 / np.maximum(np.count_nonzero(counts, axis=1), 1)[:, None]
        band, cell = np.unravel_index(np.argmax(score), score.shape)
        if score[band, cell] < np.log(score.size / false_alarm_rate):
            return None
        expected = self._steering[cell] * output[band, cell] / abs(output[band, cell])
        return self._cells_m[cell], np.angle(sigmas[band] + expected)


def _occupied(data: PassData, slices: Integers, phase_rad: Floats) -> Flags:
    """The slices that follow a history of phase. With one antenna, the loudest ones."""
    if not data.peaks.phasor.any():
        loud = data.free & (data.peaks.power > data.peaks.power[data.free].max() / 100)
        return np.bincount(slices[loud], minlength=_SLICE_COUNT) > 0
    sums, counts = _sums(data, slices)
    in_step = (sums * np.exp(-1j * phase_rad)).real / np.sqrt(np.maximum(counts, 1) / 2)
    in_step = np.minimum(in_step, _MOST_A_LOOK * np.sqrt(2))
    strength = in_step.sum(axis=1) / np.sqrt(np.maximum(np.count_nonzero(counts, axis=1), 1))
    # A faint, wide signal shows only when neighbouring slices are taken together.
    around = np.convolve(np.minimum(strength, _OCCUPIED_SIGMAS), np.ones(5), "same") / np.sqrt(5)
    occupied = (strength > _OCCUPIED_SIGMAS) | ((around > _OCCUPIED_SIGMAS) & (strength > 1))
    occupied[np.argmax(strength)] = True
    return np.asarray(occupied)


def gather_beam(data: PassData, phase_rad: Floats, place_ecef_m: Floats) -> Beam:
    """Every slice of the band that follows this history, and the peaks there that do."""
    stretch = 1 + data.states.doppler_ratio(place_ecef_m)[data.peaks.look]
    slices = _slices(data, data.peaks.hz / stretch)
    occupied = _occupied(data, slices, phase_rad)
    inside = data.free & occupied[slices]
    # Where the antennas barely agree, choosing by phase would hand back the phase that chose.
    faint = (data.peaks.power < STRONG_POWER) & ~data.tracklets.solid[data.peaks.tracklet]
    is_dim = np.count_nonzero(inside & agreeing(data, phase_rad)) < _CLEAR_SHARE * inside.sum()
    for _ in range(_SETTLING_ROUNDS):
        members = inside & ((faint & is_dim) | agreeing(data, phase_rad))
        readings = read_peaks(data.looks, data.peaks.rows(members))
        readings = readings.rows(readings.phase_sigma_rad < _LOOSEST_READING_RAD)
        phase_rad = phase_rad.copy()
        phase_rad[readings.look] = readings.phase_rad
    beside = with_neighbours(occupied)
    following = agreeing(data, phase_rad)
    judged = inside & ~faint if np.count_nonzero(inside & ~faint) > inside.sum() / 5 else members
    purity = float(members[judged].mean()) if judged.any() else 0.0
    return Beam(members, readings, members | (beside[slices] & following), purity)
