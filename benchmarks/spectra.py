"""Averaged cross-spectra drawn straight from their statistics, with no samples and no FFT."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from benchmarks.skies import L5_HZ, bleik
from qdg.bins import KeptBins, Kind, StftGrid
from qdg.compression.cross_spectrum import independent_values
from qdg.geodesy import displaced, elevation_deg, to_ecef_m, unit
from qdg.kept.cross_spectrum import CrossSpectrum
from qdg.receiver import LIGHT_M_S
from sepp_sim.world import World

BLEIK = 69.2852899, 16.0013001
RATE_HZ = 5e6
_EDGES_HZ = L5_HZ + np.linspace(-RATE_HZ / 2, RATE_HZ / 2, 64 * 16 + 1)


@dataclass(frozen=True)
class Jammer:
    cn0_dbhz: float
    width_hz: float
    offset_hz: float = 0.0
    east_north_km: tuple[float, float] = (0, 0)
    """From Bleik."""
    levels: object = 1.0
    """A factor for each look."""
    gaussian: bool = False
    """Whether the width is a bell's sigma."""
    drift_hz_s: float = 0.0

    @property
    def lat_lon_deg(self):
        return tuple(map(float, displaced(*BLEIK, *np.multiply(self.east_north_km, 1e3))))


@cache
def _pass():
    world = World(bleik(1))
    grids = [StftGrid(us, RATE_HZ, L5_HZ, 2**19, 18) for us in world.planned_starts_us()]
    none = np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 1), np.complex64)
    blank = [
        KeptBins(grid, Kind.CROSS, *none, navigation=world.fix(grid.start_us)) for grid in grids
    ]
    times_s = np.array([grid.frame_time_s(8.5) for grid in grids])
    return blank, times_s, *world.orbit.states(times_s)


def drawn(seed, *jammers, earth=0.0, gain_db=0.0, scatter_deg=0.0, single=False):
    """The Bleik pass at 5 Msps, through a sloping passband and antennas with a cos² pattern."""
    random, (blank, times_s, position_m, velocity_m_s) = np.random.default_rng(seed), _pass()
    middles_hz, looks = (_EDGES_HZ[1:] + _EDGES_HZ[:-1]) / 2, len(blank)
    sway = 1 + 0.03 * np.sin(np.linspace(0, 4, looks) + random.uniform(0, 7, (2, 1)))[..., None]
    power = np.ones((looks, len(middles_hz))) * (sway[0] if earth else 1)
    cross = power * earth * np.exp(2j * np.pi * random.random()) * sway[1]
    offset_rad = 2 * np.pi * random.random()
    along = unit(velocity_m_s)
    for jammer in jammers:
        place_m = to_ecef_m(*jammer.lat_lon_deg, 40)
        toward = unit(place_m - position_m)
        level = np.sum(toward * unit(position_m), 1) ** 2 / np.sum((place_m - position_m) ** 2, 1)
        level *= (elevation_deg(place_m, position_m) > 0) / level.max() * jammer.levels
        heard_hz = (L5_HZ + jammer.offset_hz) * (1 + np.sum(toward * velocity_m_s, 1) / LIGHT_M_S)
        heard_hz += jammer.drift_hz_s * (times_s - times_s.mean())
        apart = (middles_hz - heard_hz[:, None]) / jammer.width_hz
        shape = (
            np.exp(-(apart**2) / 2) / (2 * np.pi) ** 0.5 if jammer.gaussian else abs(apart) < 0.5
        )
        snr = 10 ** (jammer.cn0_dbhz / 10) / jammer.width_hz * level[:, None] * shape
        phase_rad = np.outer(np.sum(toward * along, 1), -2 * np.pi * 0.105 * middles_hz / LIGHT_M_S)
        phase_rad += offset_rad + np.radians(scatter_deg) * random.normal(size=(looks, 1))
        power, cross = power + snr, cross + snr * np.exp(1j * phase_rad)
    power, cross = (each.reshape(looks, 64, -1).mean(axis=2) for each in (power, cross))
    # Bartlett's decomposition of the Wishart distribution.
    count, rho = independent_values(blank[0].grid)[0] / 64, cross / power
    first, second = random.gamma([[[count]], [[count - 1]]], 1 / count, (2, *rho.shape))
    mixed = random.normal(0, (2 * count) ** -0.5, (*rho.shape, 2)) @ [1, 1j]
    shared = rho * first**0.5 + (1 - abs(rho) ** 2) ** 0.5 * mixed
    other = abs(shared) ** 2 + (1 - abs(rho) ** 2) * second
    log_power = np.log(np.stack([first, first if single else other], -1) * power[..., None])
    log_power += np.linspace(0, 1, 64)[:, None]
    log_power += random.normal(0, gain_db * np.log(10) / 10, (looks, 1, 1 if single else 2))
    coherence = shared / other**0.5 * (not single)
    rows = zip(log_power[:, None], coherence[:, None], strict=True)
    spectra = [
        CrossSpectrum(np.arange(65), np.zeros(1, int), *row, np.ones((1, 64)), np.zeros(1))
        for row in rows
    ]
    kind = Kind.SINGLE if single else Kind.CROSS
    return [replace(b, kind=kind, cross_spectrum=s) for b, s in zip(blank, spectra, strict=True)]
