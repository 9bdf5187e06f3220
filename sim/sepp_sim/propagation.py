"""From an emitter to the antennas: range, link budget, antenna pattern and horizon."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Complexes, Floats
from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_ecef_m, unit
from qdg.receiver import LIGHT_M_S, Orbit
from sepp_sim.passes import closest_approach_s
from sepp_sim.platform import Trajectory
from sepp_sim.scenario import Scenario
from sepp_sim.sections import Emitter

BOLTZMANN_J_K = 1.380649e-23
# A signal fades in over this much elevation, since a step would splatter across the band.
_HORIZON_WIDTH_RAD = np.radians(0.1)


def horizon_dip_deg(height_m: float) -> float:
    """How far below the level a smooth Earth's horizon lies, seen from this height."""
    return float(np.degrees(np.arccos(MEAN_RADIUS_M / (MEAN_RADIUS_M + max(0.0, height_m)))))


@dataclass(frozen=True, eq=False)
class Arrival:
    """How one emitter reaches the array at a series of times."""

    delay_s: Floats
    """To the middle of the array."""
    gains: Complexes
    """Shaped (times, 2). The square of a magnitude is the C/N0 in hertz."""


class RadioPath:
    def __init__(self, emitter: Emitter, scenario: Scenario, orbit: Orbit) -> None:
        self.emitter = emitter
        self._antennas = antennas = scenario.antennas
        self._site_m = to_ecef_m(emitter.lat_deg, emitter.lon_deg, emitter.height_m)
        self._up = enu_axes(emitter.lat_deg, emitter.lon_deg)[2]
        self._dip_rad = np.radians(horizon_dip_deg(emitter.height_m))
        self._wavelength_m = LIGHT_M_S / emitter.carrier_hz
        self._noise_w_hz = BOLTZMANN_J_K * scenario.receiver.noise_temperature_k
        self._pattern_power = np.log(0.5) / np.log(np.cos(np.radians(antennas.beamwidth_deg / 2)))
        self._orbit, self._middle_s = orbit, scenario.plan.middle_s
        self.eirp_w = emitter.eirp_w or 10 ** ((emitter.cn0_dbhz or 0) / 10) / self._closest_hz_w()

    def arrival(self, track: Trajectory, heard_hz: float) -> Arrival:
        """The phases between the antennas are those at the frequency `heard_hz`."""
        line_m = track.position_ecef_m - self._site_m
        range_m = np.linalg.norm(line_m, axis=-1)
        half_m = track.baseline_ecef * (self._antennas.baseline_m / 2)
        ranges_m = np.linalg.norm(np.stack([line_m - half_m, line_m + half_m], axis=1), axis=-1)
        phases_rad = -2 * np.pi * (ranges_m - range_m[:, None]) * heard_hz / LIGHT_M_S
        phases_rad[:, 0] += np.radians(self._antennas.phase_offset_deg)
        elevation_rad = np.arcsin(np.clip(line_m @ self._up / range_m, -1, 1))
        in_view = np.clip((elevation_rad + self._dip_rad) / _HORIZON_WIDTH_RAD, 0, 1)
        amplitude = in_view * np.sqrt(self.eirp_w * self._cn0_hz_w(track.position_ecef_m))
        return Arrival(range_m / LIGHT_M_S, amplitude[:, None] * np.exp(1j * phases_rad))

    def closest_cn0_dbhz(self) -> float:
        """At the closest approach of the planned pass, be that above the horizon or not."""
        return float(10 * np.log10(self.eirp_w * self._closest_hz_w()))

    def _closest_hz_w(self) -> float:
        time_s = closest_approach_s(self._orbit, self._site_m, self._middle_s)
        return float(self._cn0_hz_w(self._orbit.states(np.array([time_s]))[0])[0])

    def _cn0_hz_w(self, position_m: Floats) -> Floats:
        """C/N0 for each watt of EIRP, by Friis's equation with a cosⁿ pattern about the nadir."""
        line_m = position_m - self._site_m
        range_m = np.linalg.norm(line_m, axis=-1)
        cosine = np.sum(line_m * unit(position_m), axis=-1) / range_m
        pattern = np.maximum(np.maximum(cosine, 0) ** self._pattern_power, 1e-4)
        spreading = (self._wavelength_m / (4 * np.pi * range_m)) ** 2
        gain = 10 ** (self._antennas.gain_dbi / 10)
        return np.asarray(gain * pattern * spreading / self._noise_w_hz)
