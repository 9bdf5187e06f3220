"""Plain measurements on simulated samples, shared by the simulator's tests."""

import numpy as np
from scipy import signal

from qdg.geodesy import to_ecef_m
from qdg.receiver import Receiver
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

RATE_HZ = 156_250
L5_HZ = 1_176_450_000
EARLY_US = 1_757_676_996_000_000  # 11:36:36, the plan's start
PEAK_US = 1_757_677_113_000_000  # 11:38:33, the closest approach
BLEIK_M = to_ecef_m(69.2852899, 16.0013001, 40)
# PRETTY's elements with another mean anomaly, which makes them a user's own.
OTHER_TLE = (
    "1 58023U 23155H   25240.15482481  .00009314  00000+0  48676-3 0  9990",
    "2 58023  97.5994 315.0557 0001029  19.7360 340.3921 15.16107313103821",
)
IDEAL = {"oscillator": {"offset_hz": 0, "wander_hz": 0}, "antennas.pointing_error_deg": 0}


def ideal_world(**tables):
    """The narrow-band Bleik pass with a perfect oscillator and attitude, and these changes."""
    emitter = {"emitters.0": tables.pop("emitter")} if "emitter" in tables else {}
    return World(load_scenario("bleik-narrow").changed(IDEAL).changed(emitter | tables))


def doppler_hz(world, time_s, carrier_hz=L5_HZ):
    return float(Receiver(world.orbit).at(time_s).doppler_ratio(BLEIK_M)[0]) * carrier_hz


def density(acquisition, channel=0, size=1024):
    """Frequencies in rising order, and the power in each hertz."""
    samples, rate_hz = acquisition.as_complex()[:, channel], acquisition.sample_rate_hz
    welch = signal.welch(samples, rate_hz, nperseg=size, return_onesided=False, detrend=False)
    return tuple(np.fft.fftshift(part) for part in welch)


def band_power(acquisition, middle_hz, width_hz, channel=0):
    frequencies_hz, power = density(acquisition, channel)
    inside = np.abs(frequencies_hz - middle_hz) < width_hz / 2
    return power[inside].sum() * acquisition.sample_rate_hz / len(power)


def noise_density(sample_rate_hz=RATE_HZ):
    """Measured on an empty sky."""
    empty = ideal_world(emitters=[]).capture(PEAK_US, 0.5, sample_rate_hz=sample_rate_hz)
    return np.mean(np.abs(empty.as_complex()) ** 2) / sample_rate_hz


def mean_frequency_hz(acquisition):
    """Of one strong carrier, from its unwrapped phase."""
    samples = acquisition.as_complex()[:, 0].astype(complex)
    turn = np.angle(np.vdot(samples[:-1], samples[1:]))
    index = np.arange(len(samples))
    slope = np.polyfit(index, np.unwrap(np.angle(samples * np.exp(-1j * turn * index))), 1)[0]
    return (turn + slope) / (2 * np.pi) * acquisition.sample_rate_hz


def phase_difference(acquisition):
    samples = acquisition.as_complex()
    return np.vdot(samples[:, 1], samples[:, 0])


def likeness(one, other):
    return abs(np.vdot(one, other)) / np.linalg.norm(one) / np.linalg.norm(other)


def decibels(ratio):
    return 10 * np.log10(ratio)
