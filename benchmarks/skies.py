"""Seeded scenarios for the accuracy studies, and the way from one to its fixes."""

from dataclasses import replace
from functools import cache

import numpy as np

from qdg.compression.pipeline import CompressionSettings
from qdg.geodesy import displaced, elevation_deg, to_ecef_m, to_geodetic
from qdg.orbits.logged import receiver_from_bins
from qdg.problem import Observation, SearchSettings
from qdg.search import locate
from qdg.terrain import KnownHeight
from sepp.studies.direct_run import simulated_bins, through_packets
from sepp.studies.scoring import score
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World, formation

NARROW_HZ, FULL_HZ = 156_250, 5_000_000
L5_HZ = 1_176_450_000
BLEIK_HEIGHT = KnownHeight(40.0)
LOWEST_SITE_ELEVATION_DEG = 5.0
MEAN_SITE_HEIGHT_M, SITE_HEIGHT_SIGMA_M = 1000.0, 300.0


def bleik(seed, rate_hz=NARROW_HZ, base="bleik", **emitter):
    changes = {f"emitters.0.{key}": value for key, value in emitter.items()}
    return load_scenario(base).changed({"seed": seed, "receiver.sample_rate_hz": rate_hz} | changes)


def at_level(scenario, cn0_dbhz):
    """The first emitter alone, at this C/N0 at closest approach."""
    site = scenario.emitters[0].model_dump(include={"lat_deg", "lon_deg", "height_m"})
    return scenario.changed({"emitters": [site | {"cn0_dbhz": cn0_dbhz}]})


def _random_site(scenario, random):
    """Anywhere that sees the satellite at mid-pass, on any carrier in the band."""
    (middle_m,), _ = World(scenario).orbit.states(np.array([scenario.plan.middle_s]))
    below = tuple(map(float, to_geodetic(middle_m)[:2]))
    while True:
        lat_deg, lon_deg = map(float, displaced(*below, *random.uniform(-2.6e6, 2.6e6, 2)))
        if elevation_deg(to_ecef_m(lat_deg, lon_deg), middle_m) > LOWEST_SITE_ELEVATION_DEG:
            break
    reach_hz = 0.45 * scenario.receiver.sample_rate_hz - 36e3
    return {
        "lat_deg": lat_deg,
        "lon_deg": lon_deg,
        "height_m": MEAN_SITE_HEIGHT_M + random.normal(0, SITE_HEIGHT_SIGMA_M),
        "carrier_hz": L5_HZ + random.uniform(-reach_hz, reach_hz),
    }


def at_random_site(scenario):
    site = _random_site(scenario, np.random.default_rng([scenario.seed, 1]))
    return scenario.changed({f"emitters.0.{key}": value for key, value in site.items()})


def with_random_crowd(scenario):
    """Five emitters over 40 dB at random sites, the strongest three all on L5."""
    random = np.random.default_rng([scenario.seed, 3])
    emitters = [
        _random_site(scenario, random)
        | {"cn0_dbhz": level}
        | ({"carrier_hz": L5_HZ} if level >= 50 else {})
        for level in (70, 60, 50, 40, 30)
    ]
    return scenario.changed({"emitters": emitters})


def _in_band(lat_deg, lon_deg, cn0_dbhz, offset_hz, **shape):
    place = {"lat_deg": lat_deg, "lon_deg": lon_deg, "height_m": 40}
    return place | {"cn0_dbhz": cn0_dbhz, "carrier_hz": L5_HZ + offset_hz} | shape


def four_waveforms(seed):
    """A chirp, a hopper, narrow noise and a CW, in one band."""
    emitters = [
        _in_band(69.3, 16, 65, 0, waveform="chirp", bandwidth_hz=100e3, sweep_s=1e-4),
        _in_band(66, -10, 54, -15e3, waveform="hopping", bandwidth_hz=40e3),
        _in_band(74, 30, 50, 25e3, waveform="noise", bandwidth_hz=30e3),
        _in_band(64, 20, 35, -3e3),
    ]
    return bleik(seed).changed({"emitters": emitters})


def noise_under_hopper(seed):
    """A hopper at Bleik, and narrow noise 4 dB weaker from a random site."""
    draw = np.random.default_rng(seed).uniform
    hopper = _in_band(69.3, 16, 58, draw(-2e4, 2e4), waveform="hopping", bandwidth_hz=60e3)
    site = draw(64, 74), draw(15, 30)
    noise = _in_band(*site, 54, draw(-2e4, 2e4), waveform="noise", bandwidth_hz=20e3)
    return bleik(seed).changed({"emitters": [hopper, noise]})


def with_faults(scenario):
    """Every front-end fault at once, in sizes drawn from the seed."""
    random = np.random.default_rng([scenario.seed, 2])
    spurs = [
        {"offset_hz": share * scenario.receiver.sample_rate_hz, "cn0_dbhz": random.uniform(15, 60)}
        for share in random.uniform(-0.45, 0.45, 6)
    ]
    front_end = {
        "dc_cn0_dbhz": random.uniform(40, 65),
        "spurs": spurs,
        "image_rejection_db": random.uniform(20, 40),
        "slope_db": random.uniform(-8, 8),
        "gain_step_db": random.uniform(0, 4),
        "clip_over_noise_db": random.uniform(6, 25),
    }
    return scenario.changed(
        {
            "front_end": front_end,
            "oscillator.drift_hz_s": random.normal(0, 0.3),
            "antennas.pointing_error_deg": 2.0,
        }
    )


def formation_bins(scenario, settings=CompressionSettings()):
    """`simulated_bins` for each of a scenario's satellites, by its name."""
    return {world.name: simulated_bins(world, settings) for world in formation(scenario)}


def observation(acquisitions):
    """With the orbit and attitude that the bins carry."""
    return Observation(acquisitions, receiver_from_bins(acquisitions))


def observe(scenario, budget_bytes=None, settings=CompressionSettings()):
    return observation(through_packets(simulated_bins(World(scenario), settings), budget_bytes))


def solve(scenario, observations, terrain=BLEIK_HEIGHT, **settings):
    """An outcome for each true emitter, and the extra fixes."""
    emitters = locate(observations, terrain, SearchSettings(**settings)).emitters
    return score(World(scenario).truth(), [replace(each, tracks=()) for each in emitters])


def fly(scenario, budget_bytes=None, terrain=BLEIK_HEIGHT):
    return solve(scenario, [observe(scenario, budget_bytes)], terrain)


@cache
def narrow_pass_in_three_sizes():
    """The usual bins, those of ten times the acquisitions, and ten times the bins in each."""
    scenario = load_scenario("bleik-narrow")
    usual = simulated_bins(World(scenario))
    longer = simulated_bins(World(scenario.changed({"plan.count": 270, "plan.period_s": 1})))
    tenfold = CompressionSettings(false_alarm_rate=0.2, max_bins=10 * sum(map(len, usual)) // 27)
    return usual, longer, simulated_bins(World(scenario), tenfold)


OSCILLATOR_CASES = {
    "fast wander alone": {},
    "receiver flicker of 8 Hz": {"oscillator.flicker_hz": 8},
    "receiver walk of 20 Hz": {"oscillator.walk_hz": 20},
    "receiver wander over 60 s": {"oscillator.wander_time_s": 60},
    "emitter drift of 1 Hz/s and walk of 50 Hz": {
        "emitters.0.oscillator": {"drift_hz_s": 1, "walk_hz": 50}
    },
    "emitter thermostat of 30 Hz over 200 s": {"emitters.0.oscillator.swing_hz": 30},
}

OTHER_SKIES = {
    "five carriers": {"base": "crowded"},
    "a chirp": {"waveform": "chirp", "bandwidth_hz": 70e3, "sweep_s": 1e-4},
    "a hopper": {"waveform": "hopping", "bandwidth_hz": 70e3},
    "BPSK": {"waveform": "bpsk", "chip_rate_hz": 50e3},
    "QPSK": {"waveform": "qpsk", "chip_rate_hz": 40e3},
    "narrow noise": {"waveform": "noise", "bandwidth_hz": 20e3},
    "wide noise": {"waveform": "noise", "bandwidth_hz": 300e3},
    "a drifting chirp": {"waveform": "drifting-chirp", "bandwidth_hz": 70e3, "sweep_s": 1e-4},
}
