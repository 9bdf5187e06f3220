from dataclasses import replace

import pytest

from qdg.orbits.logged import receiver_from_bins
from qdg.problem import Observation, SearchSettings
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import simulated_bins
from sepp_ground.geolocation import locate_observations
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World
from tests.ground.report.browser import chromium


def fix_values(lat_deg, lon_deg, mirror_lon_deg=None):
    """Those of a FIX report."""
    return {
        **{"product": 1, "emitter": 0, "lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40.0},
        **{"carrier_hz": 1.17645e9, "snr_db": 30.0, "bandwidth_hz": 0.0},
        **{"semi_major_m": 400.0, "semi_minor_m": 200.0, "azimuth_deg": 10.0},
        **{"mirror_lat_deg": lat_deg, "mirror_lon_deg": mirror_lon_deg or 0.0},
        "mirror_probability": 0.25 if mirror_lon_deg else 0.0,
        **{"waveform": "cw", "method": "doppler"},
    }


@pytest.fixture(scope="session")
def locate_scenarios():
    def locate(*changes, base="bleik-narrow"):
        short = {"plan.count": 9, "plan.period_s": 27, "receiver.sample_rate_hz": 156_250}
        worlds = [World(load_scenario(base).changed(short | change)) for change in changes]
        observations = [Observation(b, receiver_from_bins(b)) for b in map(simulated_bins, worlds)]
        located = locate_observations(observations, KnownHeight(40), SearchSettings(), 0)
        return replace(located, downlink_bytes=7600), worlds[0]

    return locate


@pytest.fixture(scope="package")
def browser(tmp_path_factory):
    with chromium(tmp_path_factory.mktemp("profile")) as opened:
        yield opened
