"""What a detector is, and what it returns."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from qdg.arrays import Flags
from qdg.detection.pass_data import Curve, PassData
from qdg.emitter import Unplaced, Waveform
from qdg.estimation.measurements import Frequency, MeasurementSet, PhaseDifference, Readings
from qdg.estimation.parameters import ARRAY_OFFSET
from qdg.estimation.priors import OSCILLATOR_OFFSET
from qdg.problem import SearchSettings

NOISE_BINS = 1.5
"""The Hann window's noise bandwidth."""


@dataclass(frozen=True, eq=False)
class Detection:
    """One signal as one pass heard it, before the final fit."""

    measured: MeasurementSet
    waveform: Waveform
    band_hz: tuple[float, float]
    """As transmitted, counted from the carrier."""
    curve: Curve | None = None
    """Of a line or a code's carrier, through every look. The receiver may mix it into others."""
    doubt: str = ""
    """A warning that holds only if its own fix is reported, and no pair's replaces it."""

    @property
    def readings(self) -> Readings:
        return self.measured.hearing.readings

    @property
    def carrier_hz(self) -> float:
        return self.measured.hearing.carrier_hz

    @property
    def window_hz(self) -> tuple[float, float]:
        """Where its band can appear, through oscillators of unknown offset."""
        low_hz, high_hz = carrier_window_hz(self.carrier_hz)
        return low_hz + self.band_hz[0], high_hz + self.band_hz[1]

    def band_from(self, other: "Detection") -> tuple[float, float]:
        """Its band, counted from the other's carrier."""
        low_hz, high_hz = np.add(self.band_hz, self.carrier_hz - other.carrier_hz)
        return float(low_hz), float(high_hz)

    @property
    def is_code(self) -> bool:
        return self.waveform in (Waveform.BPSK, Waveform.QPSK)

    @property
    def has_doppler(self) -> bool:
        return self.measured.find(Frequency) is not None

    @property
    def power(self) -> float:
        """Over the noise in one bin, in the strongest look."""
        return float(self.readings.power.max())

    @property
    def array_offset_rad(self) -> float | None:
        """By its own phases and its first place, if it has phases."""
        phases = self.measured.find(PhaseDifference)
        return (
            float(phases.start(self.measured.hearing.near_m)[ARRAY_OFFSET][0]) if phases else None
        )

    def cn0_hz(self, bin_hz: float) -> float:
        """Its power in its strongest look, over the noise in one hertz."""
        width_hz = NOISE_BINS * bin_hz
        if self.waveform is not Waveform.CW and self.curve is None:
            width_hz = max(width_hz, float(np.ptp(self.band_hz)))
        return (self.power - 1) * width_hz

    def __str__(self) -> str:
        return f"the {self.waveform} at {(self.carrier_hz + np.mean(self.band_hz)) / 1e6:.6f} MHz"


@dataclass(frozen=True, eq=False)
class DetectorResult:
    """One round's outcome: a detection, a signal that was set aside, or nothing."""

    operation_count: int
    peaks: Flags | None = None
    """The peaks that this round accounts for. None if it found nothing."""
    detection: Detection | None = None
    reason: str = ""
    """Why the peaks gave no detection."""
    is_artefact: bool = False
    """Whether the receiver made them. If not, they are a signal that was heard and not placed."""
    warnings: Sequence[str] = ()
    unplaced: Sequence[Unplaced] = ()
    """What the detector heard elsewhere than in the peaks, and could not place."""
    decisions: Sequence[str] = ()


class Progress(Protocol):
    """The search of one pass as it stands. It moves on with each result that a detector yields."""

    @property
    def data(self) -> PassData: ...

    @property
    def known(self) -> Sequence[Detection]: ...

    @property
    def settings(self) -> SearchSettings: ...


Detector = Callable[[Progress, float], Iterator[DetectorResult]]
"""Yields each signal of its kind, the strongest first, given its own false-alarm rate."""


def carrier_window_hz(carrier_hz: float) -> tuple[float, float]:
    """Where a carrier can appear, through oscillators of unknown offset."""
    return carrier_hz * (1 - OSCILLATOR_OFFSET), carrier_hz * (1 + OSCILLATOR_OFFSET)


def snr_db(power: float) -> float:
    """Eq. (12), from a bin's power over the noise."""
    return float(10 * np.log10(max(power - 1, 1e-4)))
