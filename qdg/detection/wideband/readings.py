"""From one source of a fitted cross-spectrum to a `Detection`, with the doubts that it shares."""

import numpy as np

from qdg.arrays import Flags, Floats, Integers, wrapped
from qdg.detection.detection import Detection
from qdg.detection.pass_data import PassData
from qdg.detection.wideband import priors
from qdg.detection.wideband.sky import GAIN, OFFSET, SCATTER, Sky
from qdg.detection.wideband.solver import Linear
from qdg.detection.wideband.sources import in_band
from qdg.emitter import Waveform
from qdg.estimation.coherence import CoherenceLevel, CoherencePhase
from qdg.estimation.least_squares import Place
from qdg.estimation.measurements import (
    Hearing,
    Measurement,
    MeasurementSet,
    PhaseDifference,
    Readings,
)
from qdg.problem import SearchSettings

_LOOSEST_READING_RAD = 0.5
# An unknown that moves all the readings together by less than this many sigma is left out.
_LEAST_EFFECT = 0.3
_MOST_UNKNOWNS = 16
# A band counts toward the width if its density is within 10 dB of the highest.
_IN_WIDTH = 0.1
# Of a train of short pulses, the first harmonics of the envelope are as large as its mean.
_LEAST_PULSE_SHARE = 0.2
_LOUDEST_LOOKS = 5
# The level is fitted on one side of the track, and serves for the other only this well.
_MIRROR_SLOP_M, _LEVER_M = 10e3, 1500e3


def band_hz(fit: Linear, number: int) -> tuple[float, float]:
    """Where a source was heard. A band that it fills only in part counts by that part."""
    sky, edges_hz = fit.sky, fit.sky.scene.table.edges_hz
    snr = sky.arrivals[number].spectrum / sky.noise.mean(axis=0) * in_band(fit, number)
    inside = np.flatnonzero(snr >= _IN_WIDTH * snr.max())
    first, last = inside[[0, -1]]
    empty_hz = np.diff(edges_hz) * np.clip(1 - snr / np.median(snr[inside]), 0, 0.5)
    return float(edges_hz[first] + empty_hz[first]), float(edges_hz[last + 1] - empty_hz[last])


def peak_snr(fit: Linear, number: int) -> Floats:
    """For each look, a source's power over the noise where its spectrum is highest."""
    snr = fit.sky.arrivals[number].power / fit.sky.noise
    return np.asarray(np.max(snr * in_band(fit, number), axis=1))


def pulsing_source(sky: Sky) -> int | None:
    """The source whose share of the power the pass's train of pulses follows best, if any does."""
    table = sky.scene.table
    to_share = np.exp(sky.shared(GAIN)) / (sky.scene.power @ table.widths)
    misfits = {}
    for number in sky.sources:
        share = np.maximum(sky.total_power(number) * to_share, 1e-9)
        loudest = np.argsort(share)[-_LOUDEST_LOOKS:]
        depth = np.median(table.pulse_depth[loudest] / share[loudest])
        if _LEAST_PULSE_SHARE < depth < 1 / _LEAST_PULSE_SHARE:
            misfits[number] = abs(np.log(depth))
    return min(misfits, key=misfits.__getitem__, default=None)


def detection_of(
    fit: Linear,
    number: int,
    data: PassData,
    looks: Integers,
    settings: SearchSettings,
    twins_rad: Floats | None,
) -> Detection | None:
    """None if no look gives it a phase. `looks` are the table's rows, as `data` counts them."""
    sky, scene = fit.sky, fit.sky.scene
    arrival, key = sky.arrivals[number], (SCATTER, number)
    free = Linear(sky, free_phase=number)
    own_step = free.step(sky)[0]
    which, unit_rad = free.own_keys.index(key), sky.sigmas[key]
    sigma_rad = unit_rad * np.sqrt(free.own_covariance[:, which, which])
    heard = (sigma_rad < _LOOSEST_READING_RAD) & (arrival.level > 0)
    if not heard.any():
        return None
    low_hz, high_hz = band_hz(fit, number)
    carrier_hz, each = (low_hz + high_hz) / 2, np.ones(len(looks))
    geometry_rad = scene.phase_rad(scene.sight(arrival.place_m)[0])
    phase_rad = arrival.phase_rad + unit_rad * own_step[:, which]
    phase_rad += geometry_rad * (carrier_hz / scene.table.grid.center_hz - 1)
    phase_rad += _band_turn_rad(sky, number)
    readings = Readings(
        look=looks,
        count=each,
        time_s=data.looks.time_s[looks],
        half_span_s=data.looks.half_span_s[looks],
        hz=carrier_hz * (1 + scene.states.doppler_ratio(arrival.place_m)),
        sigma_hz=(high_hz - low_hz) * each,
        rate_hz_s=0 * each,
        rate_sigma_hz_s=np.inf * each,
        phase_rad=wrapped(phase_rad),
        phase_sigma_rad=sigma_rad,
        power=1 + peak_snr(fit, number),
    ).rows(heard)

    place = Place(arrival.place_m)
    near_m = place.moved(np.array([0, 0, -place.height_m])).ecef_m
    hearing = Hearing(data.receiver, readings, carrier_hz, near_m, settings)
    measured = MeasurementSet(hearing, _measurements(free, number, hearing, heard, twins_rad))
    waveform = Waveform.DRIFTING_CHIRP if pulsing_source(sky) == number else Waveform.NOISE
    return Detection(measured, waveform, (low_hz - carrier_hz, high_hz - carrier_hz))


def _measurements(
    free: Linear, number: int, hearing: Hearing, heard: Flags, twins_rad: Floats | None
) -> list[Measurement]:
    """`free` lets the source have any phase, so it holds all that the phases do not say."""
    sky, key, sigma_rad = free.sky, (SCATTER, number), hearing.readings.phase_sigma_rad[:, None]
    arrival, step = sky.arrivals[number], free.step(sky)[1]
    effects_rad = -sky.sigmas[key] * free.coupling[heard, free.own_keys.index(key)]

    # The place and the offset are the final fit's to choose. All else is taken given those.
    tied = np.r_[free.columns["place", number], free.columns[OFFSET]]
    units = np.array([sky.sigmas["place", number]] * 2 + [sky.sigmas[OFFSET]])
    form = np.linalg.inv(free.covariance[np.ix_(tied, tied)])
    follows = free.covariance[:, tied] @ form
    variances, axes = np.linalg.eigh(free.covariance - follows @ free.covariance[tied])
    variances, axes = np.maximum(variances[len(tied) :], 1e-18), axes[:, len(tied) :]
    background_rad = effects_rad @ (axes * variances**0.5)
    assumed = (follows @ step[tied] - step) @ axes / variances**0.5
    _, sizes, kept = np.linalg.svd(background_rad / sigma_rad, full_matrices=False)
    kept = kept[: np.clip(np.count_nonzero(sizes > _LEAST_EFFECT), 1, _MOST_UNKNOWNS)]
    background_rad, assumed = background_rad @ kept.T, kept @ assumed

    slopes = np.column_stack(
        [arrival.phase_slopes["place", number][heard], np.ones(len(sigma_rad))]
    )
    # A yaw that the log gets wrong moves a place and its mirror differently.
    slop_m = np.hypot(_MIRROR_SLOP_M, _LEVER_M * sky.scene.attitude_sigma_rad)
    spread = free.covariance[np.ix_(tied, tied)] + np.diag([slop_m, slop_m, 0] / units) ** 2
    rows = np.linalg.cholesky(np.linalg.inv(spread)).T / units
    if twins_rad is not None:
        # The emitter may be either of the two, and its level then tells nothing.
        background_rad = np.column_stack([background_rad, twins_rad[heard] / 2**0.5])
        assumed, rows, follows = np.append(assumed, [0, 0]), 0 * rows, 0 * follows
    weighted = slopes * units / np.hypot(sigma_rad, priors.FIRST_SCATTER_RAD)
    to_move = np.linalg.solve(weighted.T @ weighted + np.eye(3), weighted.T)
    to_move *= units[:, None] / np.hypot(sigma_rad, priors.FIRST_SCATTER_RAD).T
    plain, places_m = PhaseDifference(hearing), hearing.near_m[None]
    miss_rad = plain.residuals(places_m, {})[0]
    # The offset is the one that the joint fit has, with what the receivers add in this band.
    offset_rad = sky.values[OFFSET] + _band_turn_rad(sky, number)
    move_rad = effects_rad @ follows / units
    phases = CoherencePhase(
        hearing, background_rad, assumed, wrapped(miss_rad - offset_rad), to_move, move_rad
    )
    return [phases, CoherenceLevel(phases, step[tied] * units, rows)]


def _band_turn_rad(sky: Sky, number: int) -> float:
    return float(
        np.angle(sky.turn @ np.abs(sky.arrivals[number].spectrum * sky.scene.table.widths))
    )
