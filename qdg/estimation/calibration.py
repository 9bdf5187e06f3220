"""Calibration by an emitter at a known place, heard in the same pass."""

from dataclasses import replace

import numpy as np

from qdg.detection.detection import Detection
from qdg.errors import warn
from qdg.estimation.credible import weights
from qdg.estimation.fit import fit_sides
from qdg.estimation.least_squares import Estimator, PlacePrior, WeighedPass
from qdg.estimation.measurements import Calibration
from qdg.estimation.model import ORBIT, Nuisance
from qdg.estimation.oscillator import PLAIN_CRYSTAL
from qdg.geodesy import east_north_m, to_ecef_m
from qdg.problem import Reference
from qdg.terrain import KnownHeight

_SURVEY_SIGMA_M = 2.0
_MATCH_SLACK_M = 500.0
_MATCH_DISTANCE_2 = 25.0


def _distance_2(finding: Detection, reference: Reference) -> float:
    """From the finding's blind fix to the reference, in sigmas squared."""
    if not finding.sighting.use_doppler:
        return np.inf
    distances = []
    terrain = KnownHeight(reference.height_m)
    for side in fit_sides([finding.sighting], finding.rough_ecef_m, terrain):
        apart_m = east_north_m(*side.lat_lon_deg, reference.lat_deg, reference.lon_deg)
        spread_m2 = side.covariance_m2 + _MATCH_SLACK_M**2 * np.eye(2)
        distances.append(float(apart_m @ np.linalg.solve(spread_m2, apart_m)))
    return min(distances)


def _calibration(finding: Detection, reference: Reference) -> tuple[Calibration, float]:
    """Hold the reference at its place, and let the orbit take up the difference.

    Also gives the oscillator's offset, or zero if the reference's carrier is unknown.
    """
    place_m = to_ecef_m(reference.lat_deg, reference.lon_deg, reference.height_m)
    prior = PlacePrior(reference.height_m, _SURVEY_SIGMA_M, _SURVEY_SIGMA_M)
    estimator = Estimator([WeighedPass(finding.sighting, place_m)], place_m, prior)
    posterior = estimator.posterior(estimator.descend(PLAIN_CRYSTAL, estimator.start)[0])
    weight = weights(posterior).ravel()
    own = posterior.mean.reshape(len(weight), -1)[:, 3:]
    within = posterior.covariance.reshape(len(weight), *posterior.covariance.shape[-2:])[:, 3:, 3:]
    covariance = np.tensordot(weight, within, 1) + np.cov(own.T, aweights=weight, ddof=0)
    heard_hz = finding.sighting.carrier_hz + (weight @ own)[Nuisance.CARRIER_HZ]
    # Without the true carrier, the wander cancels but the oscillator's offset stays.
    sent_hz = heard_hz
    if reference.carrier_hz is not None:
        sent_hz = reference.carrier_hz - np.mean(finding.band_hz)
    readings = finding.sighting.readings
    if not finding.sighting.use_phase:
        readings = replace(readings, phase_sigma_rad=np.full(len(readings.look), np.inf))
    orbit = (weight @ own)[ORBIT], covariance[ORBIT, ORBIT]
    return Calibration(place_m, float(sent_hz), readings, orbit), float(heard_hz - sent_hz)


def calibrate(findings: list[Detection], reference: Reference) -> list[Detection]:
    """The same findings, each but the reference's own now measured against the reference."""
    distances = [_distance_2(finding, reference) for finding in findings]
    if min(distances, default=np.inf) > _MATCH_DISTANCE_2:
        warn(
            f"no emitter was heard at the reference, {reference.lat_deg:g}, {reference.lon_deg:g}: "
            "this pass is not calibrated"
        )
        return findings
    known = findings[int(np.argmin(distances))]
    calibration, offset_hz = _calibration(known, reference)
    return [
        replace(each, band_hz=(each.band_hz[0] - offset_hz, each.band_hz[1] - offset_hz))
        if each is known
        else replace(each, sighting=each.sighting.against(calibration))
        for each in findings
    ]
