"""The AD9361's settings, with the refusals and silent changes of its Linux driver."""

import errno
import os
from collections.abc import Callable

QUIETEST_TX_GAIN_DB = -89.75
LO_RANGE_HZ = (325_000_000, 3_800_000_000)
BANDWIDTH_RANGE_HZ = (200_000, 56_000_000)
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")

_LOWEST_RATE_HZ = 25_000_000 // 12
_FIR_DECIMATION = 4
_LO_STEP_HZ = 3
_AUTOMATIC_GAIN_DB = 71


def refusal(code: int = errno.EINVAL) -> OSError:
    return OSError(code, os.strerror(code))


def _require(condition: bool) -> None:
    if not condition:
        raise refusal()


def _synthesised_hz(wanted_hz: int) -> int:
    _require(LO_RANGE_HZ[0] <= wanted_hz <= LO_RANGE_HZ[1])
    return wanted_hz - wanted_hz % _LO_STEP_HZ


class Transceiver:
    """Starts as the radio powers up: automatic gain, and the transmit LO on."""

    def __init__(self, channel_count: int, report: Callable[[str], None]) -> None:
        self._channel_count = channel_count
        self._report = report
        self.rx_lo_hz = _synthesised_hz(2_400_000_000)
        self.tx_lo_hz = _synthesised_hz(2_450_000_000)
        self.rate_hz = 30_720_000
        self.bandwidth_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self.gain_modes = ["slow_attack"] * channel_count
        self.rx_gains_db = [_AUTOMATIC_GAIN_DB] * channel_count
        self.tx_gains_db = [-10.0] * channel_count
        self.tx_powered = True
        self.fir_taps = 0
        self.fir_enabled = False
        self.digital_loopback = False

    @property
    def is_silent(self) -> bool:
        return not self.tx_powered and max(self.tx_gains_db) == QUIETEST_TX_GAIN_DB

    @property
    def rate_range_hz(self) -> tuple[int, int]:
        lowest_hz = _LOWEST_RATE_HZ // (_FIR_DECIMATION if self.fir_enabled else 1)
        return lowest_hz, 61_440_000 // self._channel_count

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return (-1, 73) if self.rx_lo_hz <= 1_300_000_000 else (-3, 71)

    def set_rx_lo(self, wanted_hz: int) -> None:
        self.rx_lo_hz = _synthesised_hz(wanted_hz)

    def set_tx_lo(self, wanted_hz: int) -> None:
        self.tx_lo_hz = _synthesised_hz(wanted_hz)
        self._report(f"calibration burst at full power on {self.tx_lo_hz / 1e6:.3f} MHz")

    def set_tx_powered(self, powered: bool) -> None:
        if powered != self.tx_powered:
            state = f"on at {self.tx_lo_hz / 1e6:.3f} MHz" if powered else "off"
            self._report(f"transmitter {state}")
        self.tx_powered = powered

    def set_rate(self, wanted_hz: int) -> None:
        low_hz, high_hz = self.rate_range_hz
        _require(low_hz <= wanted_hz <= high_hz)
        # The clock tree meets round rates exactly, and falls a hertz short of many others.
        falls_short = wanted_hz % 2500 != 0 and wanted_hz % 2 == 0
        self.rate_hz = wanted_hz - falls_short

    def set_bandwidth(self, path: str, wanted_hz: int) -> None:
        self.bandwidth_hz[path] = min(max(wanted_hz, BANDWIDTH_RANGE_HZ[0]), BANDWIDTH_RANGE_HZ[1])

    def set_gain_mode(self, channel: int, mode: str) -> None:
        _require(mode in GAIN_MODES)
        self.gain_modes[channel] = mode
        if mode != "manual":
            self.rx_gains_db[channel] = _AUTOMATIC_GAIN_DB

    def set_rx_gain(self, channel: int, gain_db: float) -> None:
        if self.gain_modes[channel] == "manual":
            low_db, high_db = self.rx_gain_range_db
            _require(low_db <= gain_db <= high_db)
            self.rx_gains_db[channel] = int(gain_db)

    def set_tx_gain(self, channel: int, gain_db: float) -> None:
        _require(QUIETEST_TX_GAIN_DB <= gain_db <= 0)
        self.tx_gains_db[channel] = round(gain_db * 4) / 4

    def load_fir(self, text: str) -> None:
        taps = sum("," in line for line in text.splitlines())
        _require(0 < taps <= 128 and taps % 16 == 0)
        self.fir_taps = taps

    def enable_fir(self, enabled: bool) -> None:
        _require(self.fir_taps > 0 if enabled else self.rate_hz >= _LOWEST_RATE_HZ)
        self.fir_enabled = enabled

    def set_loopback(self, mode: int) -> None:
        _require(mode in (0, 1))
        self.digital_loopback = mode == 1
