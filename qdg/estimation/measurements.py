"""What a pass measured of an emitter. Each kind knows its receiver, its residuals and its noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, TypeVar

import numpy as np

from qdg.arrays import Columns, Flags, Floats, Integers, wrapped
from qdg.estimation import parameters as blocks
from qdg.estimation.noise import AttitudeNoise, NoiseModel, OscillatorNoise
from qdg.estimation.parameters import Parameter, Values
from qdg.geodesy import elevation_deg, enu_axes, to_geodetic, unit
from qdg.problem import OscillatorClass, SearchSettings, attitude_sigma_rad
from qdg.receiver import Receiver, ReceiverStates, phase_toward_rad

MIN_LOOKS = 3
"""As many as a place and a carrier have unknowns."""
LOWEST_ELEVATION_DEG = -3.0
"""Refraction, high ground and orbit error let an emitter be heard a little below the horizon."""
# A logged yaw must exceed its own error this many times before the phases may choose a side.
_REAL_YAW_SIGMAS = 3.0


@dataclass(frozen=True, eq=False)
class Readings(Columns):
    """A frequency, a rate and a phase in each look that heard a signal."""

    look: Integers
    count: Floats
    """Of the peaks that went into it."""
    time_s: Floats
    half_span_s: Floats
    """The rms spread of the frames. A straight fit equals the chord of the true curve over it."""
    hz: Floats
    sigma_hz: Floats
    rate_hz_s: Floats
    rate_sigma_hz_s: Floats
    phase_rad: Floats
    phase_sigma_rad: Floats
    """Infinite with one antenna."""
    power: Floats


class Measurement(Protocol):
    @property
    def parameters(self) -> Sequence[Parameter]: ...

    @property
    def noise(self) -> NoiseModel: ...

    @property
    def tells_sides(self) -> bool:
        """Whether its residuals may choose between the two sides of the ground track."""

    def start(self, place_m: Floats) -> Values:
        """Values that centre the residuals of an emitter at this place. The rest start at zero."""

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        """Measured less predicted, shaped (trials, rows). A block that is not given is zero."""


@dataclass(frozen=True, eq=False)
class Hearing:
    """One receiver's readings of one emitter in one pass, and the geometry between the two."""

    receiver: Receiver
    readings: Readings
    carrier_hz: float
    """A first estimate."""
    near_m: Floats
    """A first estimate of the place. Both sides of the track share the noise that it implies."""
    settings: SearchSettings
    epoch_s: float | None = None
    """When a moving emitter stands at its place, if not in the middle of these readings."""

    @cached_property
    def states(self) -> ReceiverStates:
        """At the start of every reading's span, then at every end."""
        time_s, half_span_s = self.readings.time_s, self.readings.half_span_s
        return self.receiver.at(np.concatenate([time_s - half_span_s, time_s + half_span_s]))

    @cached_property
    def middle_s(self) -> float:
        return self.epoch_s or float(self.readings.time_s[[0, -1]].mean())

    @cached_property
    def parameters(self) -> list[Parameter]:
        orbit = blocks.orbit_errors(self.receiver.sigma(self.middle_s))
        return orbit + blocks.emitter_velocity(self.settings.emitter_speed_m_s)

    def only(self, which: Flags) -> Self:
        return replace(self, readings=self.readings.rows(which))

    def states_given(self, place_m: Floats, values: Values) -> ReceiverStates:
        states = self.states
        if blocks.ORBIT_POSITION in values:
            errors = values[blocks.ORBIT_POSITION], values[blocks.ORBIT_VELOCITY]
            states = states.with_orbit_errors(*errors)
        if blocks.EMITTER_VELOCITY in values:
            east_north = enu_axes(*to_geodetic(place_m)[:2])[:2]
            states = states.seen_from(values[blocks.EMITTER_VELOCITY] @ east_north, self.middle_s)
        return states

    def hidden_looks(self, place_m: Floats) -> int:
        """How many readings were taken while this place was below the horizon."""
        position_m = self.states.position_ecef_m[: len(self.readings.look)]
        return int(np.count_nonzero(elevation_deg(place_m, position_m) < LOWEST_ELEVATION_DEG))


@dataclass(frozen=True, eq=False)
class Frequency:
    """The frequency and its rate in each look, eq. (5). The rows alternate between the two."""

    hearing: Hearing
    tells_sides = True

    @property
    def parameters(self) -> list[Parameter]:
        return [blocks.carrier(self.hearing.carrier_hz), *self.hearing.parameters]

    @cached_property
    def noise(self) -> OscillatorNoise:
        return self._noise(self.variances, self.hearing.settings.receiver_oscillator)

    def noise_against(self, reference: Self, its_oscillator: OscillatorClass) -> OscillatorNoise:
        """In the difference from another emitter, the receiver's oscillator cancels."""
        return self._noise(self.variances + reference.variances, its_oscillator)

    @property
    def variances(self) -> Floats:
        readings = self.hearing.readings
        return np.column_stack([readings.sigma_hz, readings.rate_sigma_hz_s]) ** 2

    def _noise(self, variances: Floats, other: OscillatorClass) -> OscillatorNoise:
        hearing, readings = self.hearing, self.hearing.readings
        classes = hearing.settings.emitter_oscillator, other
        return OscillatorNoise(readings.time_s, variances, hearing.carrier_hz, classes)

    def start(self, place_m: Floats) -> Values:
        return {blocks.CARRIER: np.median(self.residuals(place_m[None], {})[:, ::2], axis=1)}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        hearing, readings = self.hearing, self.hearing.readings
        change_hz, drift_hz_s = (values.get(name, 0.0) for name in (blocks.CARRIER, blocks.DRIFT))
        ratio = hearing.states_given(places_m[0], values).doppler_ratio(places_m)
        shift_hz = ((hearing.carrier_hz + change_hz) * ratio).reshape(len(places_m), 2, -1)
        before, after = shift_hz[:, 0], shift_hz[:, 1]
        slow_hz = change_hz + drift_hz_s * (readings.time_s - hearing.middle_s)
        hz = (readings.hz - hearing.carrier_hz) - (before + after) / 2 - slow_hz
        rate = readings.rate_hz_s - (after - before) / (2 * readings.half_span_s) - drift_hz_s
        return np.stack([hz, rate], axis=-1).reshape(len(places_m), -1)


@dataclass(frozen=True, eq=False)
class PhaseDifference:
    """The phase between the two antennas in each look, eq. (8)."""

    hearing: Hearing

    @property
    def parameters(self) -> list[Parameter]:
        return [blocks.array_offset(), *self.hearing.parameters]

    @cached_property
    def noise(self) -> AttitudeNoise:
        return AttitudeNoise(self.hearing.readings.time_s, self._variance, self._tilt_effects_rad)

    def noise_against(self, reference: Self, _: OscillatorClass) -> AttitudeNoise:
        """In the difference from another emitter, much of the attitude's error cancels."""
        effects_rad = self._tilt_effects_rad - reference._tilt_effects_rad
        variance = self._variance + reference._variance
        return AttitudeNoise(self.hearing.readings.time_s, variance, effects_rad)

    @property
    def tells_sides(self) -> bool:
        """Only a real yaw does. The errors of an attitude log would pass for a small one."""
        states = self.hearing.states
        left = unit(np.cross(states.position_ecef_m, states.velocity_ecef_m_s))
        yaw_rad = np.sum(left * unit(states.baseline_ecef_m), axis=1)
        return bool(np.sqrt(np.mean(yaw_rad**2)) > _REAL_YAW_SIGMAS * self._attitude_sigma_rad)

    @property
    def _attitude_sigma_rad(self) -> float:
        return attitude_sigma_rad(self.hearing.settings, self.hearing.receiver)

    @property
    def _variance(self) -> Floats:
        # A reading of one antenna has no phase, and gets no weight.
        return np.minimum(self.hearing.readings.phase_sigma_rad, 100.0) ** 2

    @property
    def _tilt_effects_rad(self) -> Floats:
        hearing, states = self.hearing, self.hearing.states
        effects = phase_toward_rad(
            states.toward(hearing.near_m), states.tilts_m, hearing.carrier_hz
        )
        return self._attitude_sigma_rad * effects.T[: len(hearing.readings.look)]

    def start(self, place_m: Floats) -> Values:
        turns = np.exp(1j * self.residuals(place_m[None], {}))
        return {blocks.ARRAY_OFFSET: np.angle(turns @ (1 / self._variance))}

    def residuals(self, places_m: Floats, values: Values) -> Floats:
        hearing = self.hearing
        states = hearing.states_given(places_m[0], values)
        ends_rad = states.phase_difference_rad(places_m, hearing.carrier_hz)
        miss_rad = hearing.readings.phase_rad - ends_rad.reshape(len(places_m), 2, -1).mean(axis=1)
        miss_rad = miss_rad - values.get(blocks.ARRAY_OFFSET, 0.0)
        # A trial must not wrap where the first did not.
        return np.asarray(wrapped(miss_rad[0]) + (miss_rad - miss_rad[0]))


_Kind = TypeVar("_Kind")


@dataclass(frozen=True, eq=False)
class MeasurementSet:
    """Measurements that share their nuisance parameters: those of one emitter in one pass.

    The fit averages over every hypothesis on the first one's noise, and takes the likeliest
    hypothesis for each of the others.
    """

    hearing: Hearing
    measurements: Sequence[Measurement]

    @cached_property
    def parameters(self) -> list[Parameter]:
        return list({p.name: p for each in self.measurements for p in each.parameters}.values())

    def start(self, place_m: Floats) -> Values:
        values = {each.name: np.zeros(len(each.sigma)) for each in self.parameters}
        for measurement in self.measurements:
            values |= measurement.start(place_m)
        return values

    def find(self, kind: type[_Kind]) -> _Kind | None:
        return next((each for each in self.measurements if isinstance(each, kind)), None)
