"""The frequency error of a receiver or an emitter, as a phase that depends on time alone."""

import numpy as np

from qdg.arrays import Floats
from sepp_sim.blocks import cycles_since_1970
from sepp_sim.randomness import Tones, Wander, generator
from sepp_sim.sections import DRIFT_TIME_S, L5_HZ, Oscillator

# Flicker noise in hertz and random drift in hertz a second, both at L5.
_PRESETS = {
    # A log in allantools' tests drifts by less than 0.0002 Hz/s over 240 s.
    "ocxo": (0.0, 1e-4),
    # Logs of Estévez and of Friedt: an Allan deviation of 1.5e-10 from 10 to 100 s, and a drift
    # under 0.022 Hz/s in 95% of spans.
    "tcxo": (1.5e-10 * L5_HZ, 0.011),
    # The time-nuts list: 1e-9 at 10 s, and 1 ppm for each degree, here at one degree an hour.
    "crystal": (1e-9 * L5_HZ, 0.33),
}
# A random drift follows the temperature, which keeps its trend for about an hour.
_THERMAL_TIME_S = 3600.0
_WALK_SPAN_S = 100.0
_SWING_PERIOD_S = 200.0
# Flicker noise and the random walk fill this band. Its lower edge keeps both bounded.
_NOISE_BAND_HZ = (1 / 86_400, 2.0)
_NOISE_TONES = 168


class OscillatorPhase:
    """The cycles that an oscillator's error adds to a signal."""

    def __init__(
        self, settings: Oscillator, nominal_hz: float, origin_us: int, seed: int, label: str
    ) -> None:
        """Drift and curvature count from `origin_us`. The label names the random streams."""
        self._settings, self._origin_us = settings, origin_us
        preset = _PRESETS[settings.preset] if settings.preset else (0.0, 0.0)
        flicker_hz, random_drift_hz_s = (
            at_l5 * nominal_hz / L5_HZ if stated is None else stated
            for stated, at_l5 in zip(
                (settings.flicker_hz, settings.random_drift_hz_s), preset, strict=True
            )
        )
        # Each process has its own stream, so that changing one leaves the others as they were.
        self._processes: list[tuple[float, Tones]] = []
        if settings.wander_hz:
            wander = Wander(generator(seed, label), settings.wander_time_s)
            self._processes.append((settings.wander_hz, wander))
        if flicker_hz:
            self._processes.append((flicker_hz, _flicker(generator(seed, label, "flicker"))))
        if settings.walk_hz:
            self._processes.append((settings.walk_hz, _walk(generator(seed, label, "walk"))))
        if random_drift_hz_s:
            thermal = Wander(generator(seed, label, "drift"), _THERMAL_TIME_S)
            self._processes.append((random_drift_hz_s * _THERMAL_TIME_S, thermal))
        if settings.swing_hz:
            period_s = settings.swing_period_s or _SWING_PERIOD_S
            swing = _swing(generator(seed, label, "swing"), period_s)
            self._processes.append((settings.swing_hz, swing))

    def cycles(self, start_us: int, offsets_s: Floats) -> Floats:
        """The phase at these seconds from a start. Two starts agree but for whole cycles."""
        offset_hz = self._settings.offset_hz
        cycles = cycles_since_1970(offset_hz, start_us)[1] + offset_hz * offsets_s
        cycles += self._drift_cycles((start_us - self._origin_us) / 1e6 + offsets_s)
        for size_hz, process in self._processes:
            cycles += size_hz * process.integral_s(start_us, offsets_s)[:, 0]
        return cycles

    def _drift_cycles(self, since_s: Floats) -> Floats:
        """The integral of drift·u + curvature·u²/2.

        u is the time since the origin, folded into a triangle wave between ± `drift_time_s`.
        So the frequency retraces its path, and a pass on any day sees a drift of the stated size.
        """
        settings = self._settings
        if settings.drift_time_s is None and not settings.curvature_hz_s2:
            return settings.drift_hz_s * since_s**2 / 2
        turn_s = settings.drift_time_s or DRIFT_TIME_S
        leg = np.round(since_s / (2 * turn_s))
        within_s = since_s - 2 * turn_s * leg
        straight_s2 = np.where(leg % 2, turn_s**2 - within_s**2 / 2, within_s**2 / 2)
        curved_s3 = within_s**3 / 6 + leg * turn_s**3 / 3
        return np.asarray(
            settings.drift_hz_s * straight_s2 + (settings.curvature_hz_s2 or 0.0) * curved_s3
        )


def _flicker(random: np.random.Generator) -> Tones:
    """Flicker frequency noise whose Allan deviation is one."""
    return _power_law(random, 1 / (2 * np.log(2)), -1)


def _walk(random: np.random.Generator) -> Tones:
    """A random walk that moves by one, rms, in 100 s."""
    return _power_law(random, 1 / (2 * np.pi**2 * _WALK_SPAN_S), -2)


def _power_law(random: np.random.Generator, level: float, exponent: int) -> Tones:
    """Gaussian noise with the one-sided spectrum level·f^exponent: a tone in each narrow band."""
    lowest_hz, highest_hz = _NOISE_BAND_HZ
    step = np.log(highest_hz / lowest_hz) / _NOISE_TONES
    tones_hz = lowest_hz * np.exp(
        step * (np.arange(_NOISE_TONES) + random.random((1, _NOISE_TONES)))
    )
    amplitudes = random.rayleigh(np.sqrt(level * tones_hz ** (exponent + 1) * step))
    return Tones(2 * np.pi * tones_hz, random.uniform(0, 2 * np.pi, tones_hz.shape), amplitudes)


def _swing(random: np.random.Generator, period_s: float) -> Tones:
    """A sine of amplitude one, with a random phase."""
    return Tones(np.array([[2 * np.pi / period_s]]), random.uniform(0, 2 * np.pi, (1, 1)))
