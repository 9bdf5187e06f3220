"""One gap-free capture of I/Q samples."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Acquisition:
    """Samples shaped (instants, channels, 2): I then Q, as int16 or float32, C-contiguous.

    Channel 0 is the rear antenna and channel 1 the front one.
    """

    start_us: int
    """UTC of the first sample, in microseconds since 1970."""
    sample_rate_hz: float
    center_hz: float
    samples: NDArray[np.int16] | NDArray[np.float32]
    timing_sigma_s: float = 0.0
    """Uncertainty of `start_us`, for radios without timestamps."""
    simulated: bool = False

    @property
    def channel_count(self) -> int:
        return int(self.samples.shape[1])

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.sample_rate_hz

    def as_complex(self) -> NDArray[np.complex64]:
        """The samples shaped (instants, channels)."""
        return np.ascontiguousarray(self.samples, dtype=np.float32).view(np.complex64)[..., 0]
