"""Measurements against another emitter of the same pass, in which the receiver's errors cancel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qdg.arrays import Floats
from qdg.estimation import parameters as blocks
from qdg.estimation.fit import PositionSolution
from qdg.estimation.measurements import (
    MIN_LOOKS,
    Frequency,
    Hearing,
    Measurement,
    MeasurementSet,
    PhaseDifference,
)
from qdg.estimation.noise import NoiseModel
from qdg.estimation.parameters import Parameter, Values
from qdg.estimation.priors import SURVEY_SIGMA_M
from qdg.geodesy import east_north_m, to_ecef_m
from qdg.problem import OscillatorClass, Reference

REFERENCE_CARRIER, _REFERENCE_PLACE = "reference carrier", "reference place"
# The reference's own blind fix must lie within five sigma of its place.
_MATCH_DISTANCE_2 = 25.0


@dataclass(frozen=True, eq=False)
class Anchor:
    """An emitter whose place is known, by a survey or by its own fix."""

    measured: MeasurementSet
    place_m: Floats
    errors_m: Floats
    """Three independent one-sigma errors of that place, as ECEF rows."""
    oscillator: OscillatorClass


@dataclass(frozen=True, eq=False)
class Anchored:
    """A measurement of the anchor. It says nothing of the place, but corrects the receiver."""

    measurement: Frequency | PhaseDifference
    anchor: Anchor
    tells_sides = True

    @property
    def parameters(self) -> list[Parameter]:
        own = [
            replace(each, name=REFERENCE_CARRIER) if each.name == blocks.CARRIER else each
            for each in self.measurement.parameters
        ]
        return [*own, Parameter.of(_REFERENCE_PLACE, np.ones(3), 0.01)]

    @property
    def noise(self) -> NoiseModel:
        return self.measurement.noise

    def start(self, place_m: Floats) -> Values:
        values = self.measurement.start(self.anchor.place_m).items()
        return {REFERENCE_CARRIER if name == blocks.CARRIER else name: v for name, v in values}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        own = {**values, blocks.CARRIER: values.get(REFERENCE_CARRIER, np.zeros(1))}
        own.pop(blocks.EMITTER_VELOCITY, None)
        places_m = self.anchor.place_m + values[_REFERENCE_PLACE] @ self.anchor.errors_m
        return self.measurement.residuals(places_m, own)


@dataclass(frozen=True, eq=False)
class Differenced:
    """An emitter's residuals less the anchor's, in the same looks."""

    measurement: Frequency | PhaseDifference
    anchored: Anchored
    noise: NoiseModel

    @property
    def parameters(self) -> list[Parameter]:
        return [*self.anchored.parameters, *self.measurement.parameters]

    @property
    def tells_sides(self) -> bool:
        return self.measurement.tells_sides

    def start(self, place_m: Floats) -> Values:
        return {**self.measurement.start(place_m), **self.anchored.start(place_m)}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        own = self.measurement.residuals(places_m, values)
        return own - self.anchored.residuals(places_m, values)


def surveyed(
    fits: Sequence[tuple[MeasurementSet, Sequence[PositionSolution]]], reference: Reference
) -> tuple[Anchor, float] | None:
    """The signal that was heard at the reference's place, and its carrier as heard.

    A reference is taken to be a beacon with a steady oscillator.
    """

    def distance_2(side: PositionSolution) -> float:
        apart_m = east_north_m(*side.place.lat_lon_deg, reference.lat_deg, reference.lon_deg)
        return float(apart_m @ np.linalg.solve(side.covariance_m2, apart_m))

    pairs = [(distance_2(side), measured) for measured, sides in fits for side in sides]
    if not (near := [pair for pair in pairs if pair[0] < _MATCH_DISTANCE_2]):
        return None
    measured = min(near, key=lambda pair: pair[0])[1]
    place_m = to_ecef_m(reference.lat_deg, reference.lon_deg, reference.height_m)
    heard_hz = measured.hearing.carrier_hz + measured.start(place_m)[blocks.CARRIER][0]
    return Anchor(measured, place_m, SURVEY_SIGMA_M * np.eye(3), OscillatorClass.TCXO), heard_hz


def _at_the_same_times(own: Hearing, anchor: Hearing) -> Hearing:
    known = anchor.readings.rows(np.isin(anchor.readings.look, own.readings.look))
    delay_s = own.readings.time_s - known.time_s
    hz = known.hz + known.rate_hz_s * delay_s
    sigma_hz = np.hypot(known.sigma_hz, known.rate_sigma_hz_s * delay_s)
    # The phase turns slowly enough to be carried along the geometry's own curve.
    then, now = (anchor.receiver.at(time_s) for time_s in (known.time_s, own.readings.time_s))
    turn_rad = now.phase_difference_rad(anchor.near_m, anchor.carrier_hz)
    phase_rad = known.phase_rad + turn_rad
    phase_rad -= then.phase_difference_rad(anchor.near_m, anchor.carrier_hz)
    moved = replace(known, time_s=now.times_s, hz=hz, sigma_hz=sigma_hz, phase_rad=phase_rad)
    return replace(anchor, readings=moved)


def against(measured: MeasurementSet, anchor: Anchor) -> MeasurementSet | None:
    """The differences in the looks that heard both, or None if that would lose most of them."""
    shared = np.isin(measured.hearing.readings.look, anchor.measured.hearing.readings.look)
    if np.count_nonzero(shared) < max(MIN_LOOKS, len(shared) / 2):
        return None
    own = measured.hearing.only(shared)
    known = _at_the_same_times(own, anchor.measured.hearing)
    kinds = {type(each) for each in anchor.measured.measurements}
    differences: list[Measurement] = []
    others: list[Measurement] = []
    for each in measured.measurements:
        if isinstance(each, Frequency | PhaseDifference) and type(each) in kinds:
            ours, its = replace(each, hearing=own), replace(each, hearing=known)
            noise = ours.noise_against(its, anchor.oscillator)  # type: ignore[arg-type]
            differences.append(Differenced(ours, Anchored(its, anchor), noise))
            others.append(Anchored(its, anchor))
        else:
            others.append(each)
    return MeasurementSet(own, differences + others) if differences else None
