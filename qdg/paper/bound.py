"""The Cramér-Rao bound of the paper's section "Precision Bounds".

It takes the carrier as known and the frames' frequency errors as independent. A real oscillator
grants neither, so the ellipse that the blind search reports is wider.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from qdg.arrays import Floats
from qdg.ellipse import CHI_SQUARE_95, Ellipse
from qdg.errors import InputError
from qdg.estimation.priors import CLOCK_SIGMA_S
from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_geodetic, unit
from qdg.paper.bound_kernel import STATES, joint_information
from qdg.paper.frames import (
    Frames,
    acquisitions_of,
    flatten,
    frame_times_s,
)
from qdg.paper.grid import MapGrid
from qdg.paper.known_emitter import KnownEmitter
from qdg.paper.maps import check_in_band
from qdg.passes import split_passes
from qdg.problem import Observation

_VAGUE_SIGMA_M = 10 * MEAN_RADIUS_M
"""Keeps the information invertible where the frames say nothing."""
_ACCELERATION_STEP_S = 0.01


@dataclass(frozen=True)
class BoundSettings:
    """The defaults are the paper's. The orbit's errors are the receiver's own."""

    frequency_sigma_hz: float = 8.0
    height_sigma_m: float = 300.0
    """The soft constraint. Zero is the hard one, and infinity none."""
    use_phase: bool = True

    def __post_init__(self) -> None:
        if not 0 < self.frequency_sigma_hz < math.inf:
            raise InputError(
                f"the frequency sigma is {self.frequency_sigma_hz:g} Hz: give a positive one"
            )
        if not self.height_sigma_m >= 0:
            raise InputError(f"the height sigma is {self.height_sigma_m:g} m: give 0 or more")


@dataclass(frozen=True, eq=False)
class Bound:
    covariance_enu_m2: Floats

    @property
    def ellipse95(self) -> Ellipse:
        return Ellipse.from_covariance(self.covariance_enu_m2[:2, :2])

    @property
    def height_sigma_m(self) -> float:
        return math.sqrt(self.covariance_enu_m2[2, 2])

    @property
    def cep_m(self) -> float:
        """The radius of the circle that holds half of the fixes."""
        minor_m2, major_m2 = np.linalg.eigvalsh(self.covariance_enu_m2[:2, :2])
        angle = (np.arange(256) + 0.5) * np.pi / 512
        spread_m2 = major_m2 * np.cos(angle) ** 2 + minor_m2 * np.sin(angle) ** 2

        def share_outside(radius_m: float) -> float:
            return float(np.mean(np.exp(-(radius_m**2) / (2 * spread_m2))))

        return float(brentq(lambda r: share_outside(r) - 0.5, 0, 2 * math.sqrt(major_m2)))


def cramer_rao_bound(
    observations: Sequence[Observation], source: KnownEmitter, settings: BoundSettings
) -> Bound:
    """The bound at one place. Each pass has receiver errors of its own."""
    models = _models(observations, source.carrier_hz, settings)
    covariance_m2 = _covariances(models, source.position_ecef_m[None], settings)[0]
    if np.trace(covariance_m2) > MEAN_RADIUS_M**2:
        raise InputError(
            f"the acquisitions see too little of {source.lat_deg:g}, {source.lon_deg:g} to bound "
            "a fix: choose a place within the satellite's view, and off its ground track"
        )
    return Bound(covariance_m2)


def precision_map(
    observations: Sequence[Observation], grid: MapGrid, carrier_hz: float, settings: BoundSettings
) -> Floats:
    """The 95% semi-major axis in metres at each cell, or infinity where nothing bounds it."""
    models = _models(observations, carrier_hz, settings)

    def semi_major_m(run: slice) -> Floats:
        horizontal_m2 = _covariances(models, grid.position_ecef_m[run], settings)[:, :2, :2]
        major_m2 = np.linalg.eigvalsh(horizontal_m2)[:, 1]
        return np.where(major_m2 < MEAN_RADIUS_M**2, np.sqrt(CHI_SQUARE_95 * major_m2), np.inf)

    return grid.evaluate(semi_major_m)


@dataclass(frozen=True, eq=False)
class _PassModel:
    frames: Frames
    acceleration_m_s2: Floats
    phase_weight: Floats
    """For each bin, the inverse of its phase difference's variance."""
    carrier_hz: float
    bin_width_hz: float
    nuisance: Floats
    """Its columns are the receiver's independent errors, at one sigma, in terms of the states."""


def _models(
    observations: Sequence[Observation], carrier_hz: float, settings: BoundSettings
) -> list[_PassModel]:
    check_in_band(acquisitions_of(observations), carrier_hz, 0)
    passes = (each for observation in observations for each in split_passes(observation))
    return [_model(each, carrier_hz, settings) for each in passes]


def _model(observation: Observation, carrier_hz: float, settings: BoundSettings) -> _PassModel:
    acquisitions, frames = observation.acquisitions, flatten([observation])
    times_s = frame_times_s(acquisitions)
    _, later_m_s = observation.receiver.orbit.states(times_s + _ACCELERATION_STEP_S)
    snr = np.concatenate(
        [np.maximum(bins.power - 1.0, 0) * (bins.cross is not None) for bins in acquisitions]
    ).astype(np.float64)
    middle = len(times_s) // 2
    sigma = observation.receiver.sigma(float(times_s[middle]))
    radial = unit(frames.position_ecef_m[middle])
    across = unit(np.cross(radial, frames.velocity_ecef_m_s[middle]))
    nuisance = np.zeros((STATES, STATES))
    nuisance[:3, :3] = -np.column_stack([np.cross(across, radial), across, radial])
    nuisance[:3, :3] *= [sigma.along_m, sigma.cross_m, sigma.radial_m]
    nuisance[3:6, 3:6] = sigma.velocity_m_s * np.eye(3)
    nuisance[6, 6] = math.hypot(CLOCK_SIGMA_S, max(bins.timing_sigma_s for bins in acquisitions))
    return _PassModel(
        frames,
        np.ascontiguousarray((later_m_s - frames.velocity_ecef_m_s) / _ACCELERATION_STEP_S),
        # Each antenna adds 1/(2·SNR) to the variance, and their noises' product 1/(2·SNR²).
        settings.use_phase * snr**2 / (snr + 0.5),
        carrier_hz,
        max(bins.grid.bin_hz for bins in acquisitions),
        nuisance,
    )


def _covariances(models: list[_PassModel], places_m: Floats, settings: BoundSettings) -> Floats:
    """The bound at each place, in its own east, north and up."""
    information = np.zeros((len(places_m), 3, 3))
    for model in models:
        joint = joint_information(
            model.frames,
            model.acceleration_m_s2,
            model.phase_weight,
            (float(model.carrier_hz), model.bin_width_hz, float(settings.frequency_sigma_hz)),
            places_m,
        )
        # One Schur complement takes the receiver's errors out of frequency and phase together.
        shared = joint[:, :3] @ model.nuisance
        own = model.nuisance.T @ joint @ model.nuisance + np.eye(STATES)
        information += joint[:, :3, :3] - shared @ np.linalg.solve(own, shared.mT)
    axes = enu_axes(*to_geodetic(places_m)[:2])
    information = axes @ information @ axes.mT + np.eye(3) / _VAGUE_SIGMA_M**2
    if settings.height_sigma_m:
        information[:, 2, 2] += settings.height_sigma_m**-2
    free = 3 if settings.height_sigma_m else 2
    values, vectors = np.linalg.eigh(information[:, :free, :free])
    covariance_m2 = np.zeros_like(information)
    variances_m2 = 1 / np.maximum(values, _VAGUE_SIGMA_M**-2)
    covariance_m2[:, :free, :free] = vectors * variances_m2[:, None] @ vectors.mT
    return covariance_m2
