"""The driver's read of one full-rate acquisition, against pyadi-iio's own `rx()`."""

from collections.abc import Iterator
from contextlib import closing

import adi
import numpy as np

from benchmarks.harness import Row, best_seconds
from qdg.acquisition import Acquisition
from sepp_payload.pluto.link import Link
from sepp_payload.pluto.source import PlutoSource
from sepp_payload.ports import Tuning
from sepp_sim.pluto.build import Build
from sepp_sim.pluto.device import VirtualPluto
from sepp_sim.pluto.iiod import serve

_TUNING = Tuning(1176.45e6, 5e6, 5e6, 50)


class _EmptySky:
    """Costs nothing to make, so that the client's work is what is measured."""

    def capture(self, start_us: int, duration_s: float, **tuning: float) -> Acquisition:
        rate_hz = tuning["sample_rate_hz"]
        samples = np.zeros((round(duration_s * rate_hz), 2, 2), np.int16)
        return Acquisition(start_us, rate_hz, tuning["center_hz"], samples)


def rows() -> Iterator[Row]:
    build = Build(paced=False, dc_counts=0, dc_tracking_hz=0)
    with (
        serve(VirtualPluto(_EmptySky(), 0, build, lambda _: None)) as uri,
        closing(PlutoSource(Link(uri), _TUNING)) as source,
    ):
        sdr = adi.ad9361(uri)
        sdr.rx_buffer_size = round(_TUNING.sample_rate_hz)

        def plain_rx() -> None:
            try:
                sdr.rx()
            finally:
                sdr.rx_destroy_buffer()

        driver_s, plain_s = best_seconds(lambda: source.capture(0, 1.0), plain_rx)
    yield Row(
        "Read 1 s at 2 × 5 Msps from the virtual Pluto",
        f"{driver_s * 1e3:.0f} ms",
        f"pyadi-iio's rx(), {plain_s * 1e3:.0f} ms",
        f"{driver_s / plain_s:.2f}×",
        "at most 0.6×",
        driver_s <= 0.6 * plain_s,
    )
