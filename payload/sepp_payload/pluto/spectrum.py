"""The noise level of a capture, and a tone that all its channels share."""

from dataclasses import dataclass

import numpy as np

from qdg.acquisition import Acquisition
from qdg.arrays import Floats
from sepp_payload.pluto.radio import FULL_SCALE

_SEGMENT_COUNT = 8
_LEAST_TONE_SNR_DB = 12.0
"""After averaging this many segments, noise alone stays several decibels below it."""
_DC_CLEARANCE_HZ = 2e3


@dataclass(frozen=True)
class Tone:
    frequency_hz: float
    snr_db: float
    """In one bin, on the weaker channel."""
    phase_offset_deg: float | None
    """The phase of Y0·conj(Y1), or None with one channel."""


class Spectrum:
    def __init__(self, acquisition: Acquisition) -> None:
        # It takes longer to load than a failed check takes to report.
        from scipy.signal import welch

        self._acquisition = acquisition
        self._samples = acquisition.as_complex()
        self._settings = {
            "fs": acquisition.sample_rate_hz,
            "nperseg": 2 ** int(np.log2(len(self._samples) / _SEGMENT_COUNT)),
            "return_onesided": False,
        }
        self._offset_hz, self._density = welch(self._samples, axis=0, **self._settings)
        # The filters roll off towards the band's edges.
        passband = np.abs(self._offset_hz) < acquisition.sample_rate_hz / 3
        self._floor = np.maximum(np.median(self._density[passband], axis=0), 1e-20)

    @property
    def noise_counts(self) -> Floats:
        """Each channel's noise in I or Q, rms, with tones left out."""
        return np.asarray(np.sqrt(self._floor * self._acquisition.sample_rate_hz / 2), np.float64)

    @property
    def noise_dbfs(self) -> Floats:
        """The same against a full-scale tone."""
        return 10 * np.log10(2 * (self.noise_counts / FULL_SCALE) ** 2)

    def common_tone(self, near_hz: float, within_hz: float) -> Tone | None:
        frequency_hz = self._acquisition.center_hz + self._offset_hz.astype(np.float64)
        snr = (self._density / self._floor).min(axis=1)
        allowed = np.abs(frequency_hz - near_hz) <= within_hz
        allowed &= np.abs(self._offset_hz) > _DC_CLEARANCE_HZ
        peak = int(np.argmax(snr * allowed))
        if not allowed[peak] or snr[peak] < 10 ** (_LEAST_TONE_SNR_DB / 10):
            return None
        # A Hann window's main lobe lies within two bins, and its centroid is the tone.
        steps = np.arange(-2, 3)
        lobe = snr.take(peak + steps, mode="wrap")
        bin_hz = self._acquisition.sample_rate_hz / len(snr)
        tone_hz = frequency_hz[peak] + bin_hz * float(lobe @ steps / lobe.sum())
        return Tone(float(tone_hz), float(10 * np.log10(snr[peak])), self._phase_offset_deg(peak))

    def _phase_offset_deg(self, peak: int) -> float | None:
        from scipy.signal import csd

        if self._acquisition.channel_count == 1:
            return None
        _, cross = csd(self._samples[:, 1], self._samples[:, 0], **self._settings)
        return float(np.angle(cross[peak], deg=True))
