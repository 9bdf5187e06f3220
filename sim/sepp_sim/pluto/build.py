"""What one virtual radio is made of, and what its antennas see."""

from dataclasses import dataclass
from typing import Protocol

from qdg.acquisition import Acquisition


class Sky(Protocol):
    """The signal at the antennas, in 12-bit ADC counts. `sepp_sim.world.World` is one."""

    def capture(
        self,
        start_us: int,
        duration_s: float,
        *,
        center_hz: float,
        sample_rate_hz: float,
        gain_db: float,
    ) -> Acquisition: ...


@dataclass(frozen=True)
class Build:
    channel_count: int = 2
    clock_error_ppm: float = 12.0
    """One crystal drives the LOs and the sample clock. Real ones are within ±25 ppm."""
    dc_counts: float = 6.0
    """The offset that DC tracking leaves behind."""
    dc_tracking_hz: float = 500.0
    """Half-width of the notch that DC tracking cuts at the LO."""
    usb_bytes_per_s: float = 24e6
    block_bytes: int = 64 * 2**20
    allocation_bytes_per_s: float = 400e6
    """Opening a buffer allocates it first, and starts sampling last."""
    busy_after_close_s: float = 0.0
    """How long a closed buffer still blocks a new buffer count, as it can before libiio 0.23."""
    paced: bool = True
    """Whether replies wait for allocation, filling and transfer. Gaps are the same without."""
    takes_cues: bool = True
    """Whether a client may name the time of its next buffer, as no real radio allows."""
    cables: tuple[int | None, ...] | None = None
    """For each RX port, the TX port cabled to it, if any. None means antennas."""
    cable_loss_db: float = 55.0
