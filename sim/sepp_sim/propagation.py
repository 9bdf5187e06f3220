"""From an emitter to the antennas: range, link budget, antenna pattern and horizon."""

from dataclasses import dataclass

import numpy as np

from qdg.arrays import Complexes, Floats
from qdg.geodesy import MEAN_RADIUS_M, enu_axes, to_ecef_m, unit
from qdg.receiver import LIGHT_M_S, Orbit
from sepp_sim.emitter_keys import Emitter
from sepp_sim.motion import Geodetic, place_at, places
from sepp_sim.passes import closest_approach_s
from sepp_sim.platform import Trajectory
from sepp_sim.scenario import Scenario

BOLTZMANN_J_K = 1.380649e-23
# A signal fades in over this much elevation, since a step would splatter across the band.
_HORIZON_WIDTH_RAD = np.radians(0.1)


@dataclass(frozen=True, eq=False)
class Arrival:
    """How one emitter reaches the array at a series of times."""

    delay_s: Floats
    """To the middle of the array."""
    gains: Complexes
    """Shaped (times, 2). The square of a magnitude is the C/N0 in hertz."""


class RadioPath:
    """The path from one emitter to the satellite."""

    def __init__(
        self, emitter: Emitter, scenario: Scenario, orbit: Orbit, eirp_w: float | None = None
    ) -> None:
        """Without `eirp_w`, the power is the stated one, or that which gives the stated C/N0."""
        self._emitter = emitter
        self._antennas = antennas = scenario.antennas
        self._wavelength_m = LIGHT_M_S / emitter.carrier_hz
        self._noise_w_hz = BOLTZMANN_J_K * scenario.receiver.noise_temperature_k
        self._pattern_power = np.log(0.5) / np.log(np.cos(np.radians(antennas.beamwidth_deg / 2)))
        self._orbit, self._plan = orbit, scenario.plan
        self.eirp_w = (
            eirp_w
            or emitter.eirp_w
            or 10 ** ((emitter.cn0_dbhz or 0) / 10) / self._closest_cn0_per_watt()
        )

    def arrival(self, trajectory: Trajectory, heard_hz: float) -> Arrival:
        """The delay and the gains. The phase between the antennas is that at `heard_hz`."""
        place = self._places(trajectory.start_us, trajectory.offsets_s)
        if self._emitter.moves:
            # What arrives left the emitter some milliseconds ago, from where it was then.
            flight_s = (
                np.linalg.norm(trajectory.position_ecef_m - to_ecef_m(*place), axis=-1) / LIGHT_M_S
            )
            place = self._places(trajectory.start_us, trajectory.offsets_s - flight_s)
        site_m = to_ecef_m(*place)
        line_m = trajectory.position_ecef_m - site_m
        range_m = np.linalg.norm(line_m, axis=-1)
        half_m = trajectory.baseline_ecef * (self._antennas.baseline_m / 2)
        ranges_m = np.linalg.norm(np.stack([line_m - half_m, line_m + half_m], axis=1), axis=-1)
        phases_rad = -2 * np.pi * (ranges_m - range_m[:, None]) * heard_hz / LIGHT_M_S
        phases_rad[:, 0] += np.radians(self._antennas.phase_offset_deg)
        in_view = np.clip(_clearance_rad(place, line_m) / _HORIZON_WIDTH_RAD, 0, 1)
        amplitude = in_view * np.sqrt(
            self.eirp_w * self._cn0_per_watt(site_m, trajectory.position_ecef_m)
        )
        return Arrival(range_m / LIGHT_M_S, amplitude[:, None] * np.exp(1j * phases_rad))

    def closest_cn0_dbhz(self) -> float:
        """The C/N0 at the planned pass's closest approach, even if that is below the horizon."""
        return float(10 * np.log10(self.eirp_w * self._closest_cn0_per_watt()))

    def line_of_sight(self, start_us: int, offsets_s: Floats) -> tuple[Floats, Floats]:
        """The satellite's angle above the emitter's horizon in degrees, and its range in metres."""
        place = self._places(start_us, offsets_s)
        line_m = self._orbit.states(start_us / 1e6 + offsets_s)[0] - to_ecef_m(*place)
        return np.degrees(_clearance_rad(place, line_m)), np.linalg.norm(line_m, axis=-1)

    def _places(self, start_us: int, offsets_s: Floats) -> Geodetic:
        return places(self._emitter, self._plan.middle_us, start_us, offsets_s)

    def _closest_cn0_per_watt(self) -> float:
        site_m = to_ecef_m(*place_at(self._emitter, self._plan.middle_us, self._plan.middle_us))
        time_s = closest_approach_s(self._orbit, site_m, self._plan.middle_s)
        return float(self._cn0_per_watt(site_m, self._orbit.states(np.array([time_s]))[0])[0])

    def _cn0_per_watt(self, site_m: Floats, position_m: Floats) -> Floats:
        """C/N0 for each watt of EIRP, by Friis's equation with a cosⁿ pattern about the nadir."""
        line_m = position_m - site_m
        range_m = np.linalg.norm(line_m, axis=-1)
        cosine = np.sum(line_m * unit(position_m), axis=-1) / range_m
        pattern = np.maximum(np.maximum(cosine, 0) ** self._pattern_power, 1e-4)
        spreading = (self._wavelength_m / (4 * np.pi * range_m)) ** 2
        gain = 10 ** (self._antennas.gain_dbi / 10)
        mean = self._emitter.mean_over_peak
        return np.asarray(mean * gain * pattern * spreading / self._noise_w_hz)


def _clearance_rad(place: Geodetic, line_m: Floats) -> Floats:
    """The angle of each line above a smooth Earth's horizon, which dips for a high place."""
    lat_deg, lon_deg, height_m = place
    sine = np.sum(unit(line_m) * enu_axes(lat_deg, lon_deg)[..., 2, :], axis=-1)
    dip_rad = np.arccos(MEAN_RADIUS_M / (MEAN_RADIUS_M + np.maximum(0.0, height_m)))
    return np.asarray(np.arcsin(np.clip(sine, -1, 1)) + dip_rad)
