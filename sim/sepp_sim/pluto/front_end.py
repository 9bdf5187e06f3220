"""What the ADCs give: the sky, the cables or the digital loopback, with the chip's flaws."""

import math

import numpy as np
from numpy.typing import NDArray

from qdg.jit import kernel
from sepp_sim.pluto.build import Build, Sky
from sepp_sim.pluto.transceiver import Transceiver
from sepp_sim.sections import FULL_SCALE

Samples = NDArray[np.int16]
"""Shaped (instants, channels, 2)."""

_RAILS = (-FULL_SCALE - 1, FULL_SCALE)
_DAC_SHIFT_BITS = 4
_NOISE_DBFS_PER_HZ = -171.0
"""Thermal noise behind a 3 dB noise figure, at 0 dB of gain, where 0 dBm is about full scale."""
_CABLE_PHASES_RAD = (0.4, -1.9)
_TX_LO_EXCESS_HZ = 0.7
"""The two synthesisers round differently."""


def receive(
    sky: Sky, build: Build, chip: Transceiver, playing: Samples | None, start_us: int, count: int
) -> Samples:
    """`count` instants from `start_us`, while the DACs repeat `playing`."""
    if chip.digital_loopback:
        return _dac_output(build, chip, playing, start_us, count)
    if build.cables is None:
        samples = _antennas(sky, build, chip, start_us, count)
    else:
        sent = _dac_output(build, chip, playing if chip.tx_powered else None, start_us, count)
        samples = _cables(build, build.cables, chip, sent, start_us)
    if build.dc_tracking_hz or build.dc_counts:
        step = 2 * math.pi * build.dc_tracking_hz / chip.stream_rate_hz("rx")
        track_dc(samples.reshape(count, -1), step, build.dc_counts)
    return samples


def _antennas(sky: Sky, build: Build, chip: Transceiver, start_us: int, count: int) -> Samples:
    clock = 1 + build.clock_error_ppm * 1e-6
    rate_hz = chip.stream_rate_hz("rx") * clock
    samples = np.zeros((count, build.channel_count, 2), np.int16)
    for gain_db in set(chip.rx_gains_db):
        seen = sky.capture(
            start_us,
            count / rate_hz,
            center_hz=chip.rx_lo_hz * clock,
            sample_rate_hz=rate_hz,
            gain_db=gain_db,
        ).samples
        # I and Q move as one 32-bit word, which is many times faster than as pairs.
        words = np.ascontiguousarray(seen, np.int16).view(np.int32)
        for channel in range(build.channel_count):
            if chip.rx_gains_db[channel] == gain_db:
                samples.view(np.int32)[:, channel] = words[:, channel]
    return samples


def _dac_output(
    build: Build, chip: Transceiver, playing: Samples | None, start_us: int, count: int
) -> Samples:
    if playing is None:
        return np.zeros((count, build.channel_count, 2), np.int16)
    if chip.fpga_factors["tx"] > 1:
        playing = np.repeat(playing, chip.fpga_factors["tx"], axis=0)
    position = start_us * chip.rate_hz // 1_000_000 % len(playing)
    rolled = np.roll(playing, -position, axis=0) >> _DAC_SHIFT_BITS
    step = chip.fpga_factors["rx"]
    return np.ascontiguousarray(np.resize(rolled, (count * step, build.channel_count, 2))[::step])


def _cables(
    build: Build, cables: tuple[int | None, ...], chip: Transceiver, sent: Samples, start_us: int
) -> Samples:
    offset_hz = chip.tx_lo_hz + _TX_LO_EXCESS_HZ - chip.rx_lo_hz
    turns = np.arange(len(sent)) * (offset_hz / chip.stream_rate_hz("rx"))
    rotation = np.exp(2j * np.pi * (turns % 1).astype(np.float32))
    noise_rms = FULL_SCALE * math.sqrt(10 ** (_NOISE_DBFS_PER_HZ / 10) * chip.rate_hz / 2)
    heard = np.random.default_rng(abs(start_us)).standard_normal(sent.shape, np.float32)
    heard *= noise_rms
    for rx, tx in enumerate(cables):
        if tx is not None and abs(offset_hz) < chip.rate_hz / 2:
            path = 10 ** ((chip.tx_gains_db[tx] - build.cable_loss_db) / 20)
            signal = sent[:, tx].astype(np.float32).view(np.complex64)[:, 0] * rotation
            signal *= complex(path * np.exp(1j * _CABLE_PHASES_RAD[rx]))
            heard.view(np.complex64)[:, rx, 0] += signal
        heard[:, rx] *= 10 ** (chip.rx_gains_db[rx] / 20)
    return np.clip(np.rint(heard), *_RAILS).astype(np.int16)


@kernel
def track_dc(values: NDArray[np.int16], step: float, residue: float) -> None:
    """A one-pole notch at the LO, in place: y = x − m + residue, then m += step·(x − m)."""
    mean = np.zeros(values.shape[1])
    for instant in range(values.shape[0]):
        for column in range(values.shape[1]):
            excess = values[instant, column] - mean[column]
            mean[column] += step * excess
            values[instant, column] = min(max(np.rint(excess + residue), _RAILS[0]), _RAILS[1])
