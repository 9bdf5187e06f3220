from dataclasses import dataclass, replace

import pytest

from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings, compress
from qdg.geodesy import displaced, distance_m
from qdg.paper.grid import MapGrid
from qdg.paper.known_emitter import KnownEmitter
from qdg.problem import Observation
from qdg.receiver import OrbitSigma, Receiver
from qdg.terrain import KnownHeight
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

BLEIK = KnownEmitter(69.2852899, 16.0013001, 40, 1176.45e6 + 8110)
PAPERS_ORBIT_SIGMA = OrbitSigma(along_m=3.4, cross_m=2.5, radial_m=7.5, velocity_m_s=0.05)


@dataclass
class SimulatedPass:
    acquisitions: list
    pair: Observation

    @property
    def cross(self):
        bins = [
            replace(b, kind=Kind.CROSS, values=b.cross[:, None]) for b in self.pair.acquisitions
        ]
        return replace(self.pair, acquisitions=bins)


def simulate(changes):
    world = World(load_scenario("bleik-narrow").changed(changes))
    acquisitions = [world.capture(start_us, 1.0) for start_us in world.planned_starts_us()]
    bins = [compress(each, CompressionSettings(kind=Kind.PAIR)) for each in acquisitions]
    receiver = Receiver(world.orbit, orbit_sigma=PAPERS_ORBIT_SIGMA)
    return SimulatedPass(acquisitions, Observation(bins, receiver))


def grid_near_bleik(radius_m, step_m):
    """Not centred on the jammer, though it is one of the cells."""
    centre = displaced(BLEIK.lat_deg, BLEIK.lon_deg, 2 * step_m, -3 * step_m)
    return MapGrid.around(*map(float, centre), radius_m, step_m, KnownHeight(BLEIK.height_m))


def miss_m(found):
    peak = found.grid.lat_deg[found.peak], found.grid.lon_deg[found.peak]
    return distance_m(BLEIK.lat_deg, BLEIK.lon_deg, *peak)


@pytest.fixture(scope="session")
def steady():
    """The Bleik pass with a steady oscillator and exact pointing."""
    return simulate({"oscillator.wander_hz": 0, "antennas.pointing_error_deg": 0})


@pytest.fixture(scope="session")
def wandering():
    return simulate({})
