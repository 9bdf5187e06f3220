"""Each kernel against its plain twin."""

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval

from sepp_sim import kernels
from sepp_sim.blocks import Blocks
from sepp_sim.noise import random_words

INDEX = np.arange(1000)


def complexes(*shape):
    return np.random.default_rng(shape).standard_normal((*shape, 2), np.float32).view("c8")[..., 0]


def test_words_are_splitmix64():
    # The published first outputs for the seed 1234567.
    assert random_words(1234567, 1, 2).tolist() == [6457827717110365317, 3203168211198807973]
    assert np.array_equal(random_words(2**64 - 1, 40, 9), random_words(2**64 - 1, 0, 49)[40:])


def test_look_up():
    table, indices = np.arange(2**16, dtype=np.float32) / 2, (INDEX * 65).astype(np.uint16)
    values = np.empty(1000, np.float32)
    kernels.look_up(values, table, indices)
    assert np.array_equal(values, table[indices])


def test_modulate():
    cycles, envelope = np.array([-3e6 + 0.1, 0.4137, 2e-6, -1e-9]), complexes(1000)
    wave = np.empty((2, 1000), np.float32)
    kernels.modulate(wave, cycles, envelope)
    expected = envelope * np.exp(2j * np.pi * polyval(INDEX, cycles))
    assert wave[0] + 1j * wave[1] == pytest.approx(expected, abs=5e-6)


@pytest.mark.parametrize("channels", [1, 2])
def test_add_wave(channels):
    wave, gains = complexes(1000), complexes(2, 2)
    planes = np.ones((2 * channels, 1000), np.float32)
    kernels.add_wave(planes, np.array([wave.real, wave.imag]), gains)
    expected = 1 + 1j + np.linspace(*gains, 1000, endpoint=False).T * wave
    assert planes[::2] + 1j * planes[1::2] == pytest.approx(expected[:channels], abs=1e-5)


@pytest.mark.parametrize("rows", [2, 4])
def test_digitise(rows):
    planes, scales = complexes(rows, 1000).real.copy(), np.float32([3, 50, 900, 1e9])[:rows]
    expected = np.clip(np.rint(planes.T * scales), -101, 100)[:777]
    samples = np.empty(777 * rows, np.int16)
    kernels.digitise(samples, planes, scales, 100.0)
    assert np.array_equal(samples.reshape(777, rows), expected)


def test_read_periodic():
    table, periods = complexes(64), np.array([-7.3, 0.0123, 1e-7, 1e-11])
    envelope = np.empty(1000, np.complex64)
    kernels.read_periodic(envelope, table, periods)
    expected = np.interp(polyval(INDEX, periods), np.arange(64) / 64, table, period=1)
    assert envelope == pytest.approx(expected, abs=1e-5)


def test_play_hops():
    hops, turns, gains = np.array([1.2, 0.00371, 1e-8, 0]), np.linspace(-40, 55, 6), complexes(6)
    envelope = np.empty(1000, np.complex64)
    kernels.play_hops(envelope, hops, turns, gains, 0.1)
    within, hop = np.modf(polyval(INDEX, hops))
    edge, hop = np.clip((0.5 - np.abs(within - 0.5)) / 0.1, 0, 1), hop.astype(int)
    expected = gains[hop] * (3 * edge**2 - 2 * edge**3) * np.exp(2j * np.pi * turns[hop] * within)
    assert envelope == pytest.approx(expected, abs=1e-5)


def test_cubics_follow_a_smooth_phase_at_every_sample():
    def phase(times_s):
        return 3e6 + 2e4 * times_s + 1e3 * np.sin(times_s)

    blocks = Blocks(0, 156_250, 50_000)
    joined = polyval(np.arange(blocks.size), blocks.cubics(phase(blocks.nodes_s)).T).ravel()
    assert np.abs(joined - phase(np.arange(len(joined)) / 156_250)).max() < 1e-5
