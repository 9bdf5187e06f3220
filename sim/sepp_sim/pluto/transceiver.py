"""The AD9361's settings, with the refusals and silent changes of its Linux driver."""

import errno
import os
import re
from collections.abc import Callable
from dataclasses import dataclass

QUIETEST_TX_GAIN_DB = -89.75
LO_RANGE_HZ = (325_000_000, 3_800_000_000)
BANDWIDTH_RANGES_HZ = {"rx": (200_000, 56_000_000), "tx": (200_000, 40_000_000)}
GAIN_MODES = ("manual", "fast_attack", "slow_attack", "hybrid")
CALIBRATION_MODES = ("auto", "manual", "manual_tx_quad")
CALIBRATIONS = ("tx_quad", "rf_dc_offs", "rssi_gain_step")
FPGA_FACTOR = 8
"""By which the FPGA can decimate what is received, and interpolate what is sent."""

_LOWEST_RATE_HZ = 25_000_000 // 12
_RECALIBRATION_STEP_HZ = 100_000_000
_LO_STEP_HZ = 3
_AUTOMATIC_GAIN_DB = 71


@dataclass(frozen=True)
class Emission:
    """Something that a client made the TX ports radiate."""

    what: str
    frequency_hz: int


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

    def __init__(
        self, channel_count: int, report: Callable[[str], None], emissions: list[Emission]
    ) -> None:
        self._channel_count = channel_count
        self._report = report
        self._emissions = emissions
        self.rx_lo_hz = 2_400_000_000
        self.tx_lo_hz = self._calibrated_at_hz = 2_450_000_000
        self.calibration_mode = "auto"
        self.fpga_factors = {"rx": 1, "tx": 1}
        self.rate_hz = 30_720_000
        self.bandwidth_hz = {"rx": 18_000_000, "tx": 18_000_000}
        self.gain_modes = ["slow_attack"] * channel_count
        self.rx_gains_db = [_AUTOMATIC_GAIN_DB] * channel_count
        self.tx_gains_db = [-10.0] * channel_count
        self.tx_powered = True
        self.fir_taps = self.fir_decimation = 0
        self.fir_enabled = False
        self.digital_loopback = False

    @property
    def is_silent(self) -> bool:
        return not self.tx_powered and max(self.tx_gains_db) == QUIETEST_TX_GAIN_DB

    @property
    def rate_range_hz(self) -> tuple[int, int]:
        lowest_hz = _LOWEST_RATE_HZ // (self.fir_decimation if self.fir_enabled else 1)
        return lowest_hz, 61_440_000 // self._channel_count

    def stream_rate_hz(self, path: str) -> int:
        """Of the samples in a buffer, on the far side of the FPGA's filter."""
        return self.rate_hz // self.fpga_factors[path]

    def set_stream_rate(self, path: str, wanted_hz: int) -> None:
        _require(wanted_hz > 0 and round(self.rate_hz / wanted_hz) in (1, FPGA_FACTOR))
        self.fpga_factors[path] = round(self.rate_hz / wanted_hz)

    def emit(self, what: str) -> None:
        self._emissions.append(Emission(what, self.tx_lo_hz))
        self._report(f"{what} at {self.tx_lo_hz / 1e6:.3f} MHz")

    def set_calibration_mode(self, word: str) -> None:
        """A calibration's name runs it once, and leaves the mode as it is."""
        _require(word in CALIBRATION_MODES + CALIBRATIONS)
        if word in CALIBRATION_MODES:
            self.calibration_mode = word
        elif word == "tx_quad":
            self._calibrate_transmitter()

    def _calibrate_transmitter(self) -> None:
        """The driver powers the transmit LO up for this, even if a client has powered it down."""
        self._calibrated_at_hz = self.tx_lo_hz
        self.emit("calibration burst")

    def _update_filters(self) -> None:
        if self.calibration_mode != "manual_tx_quad":
            self._calibrate_transmitter()

    @property
    def rx_gain_range_db(self) -> tuple[int, int]:
        return (-1, 73) if self.rx_lo_hz <= 1_300_000_000 else (-3, 71)

    def set_rx_lo(self, wanted_hz: int) -> None:
        self.rx_lo_hz = _synthesised_hz(wanted_hz)

    def set_tx_lo(self, wanted_hz: int) -> None:
        self.tx_lo_hz = _synthesised_hz(wanted_hz)
        is_far = abs(self.tx_lo_hz - self._calibrated_at_hz) > _RECALIBRATION_STEP_HZ
        if is_far and self.calibration_mode == "auto":
            self._calibrate_transmitter()

    def set_tx_powered(self, powered: bool) -> None:
        if powered and not self.tx_powered:
            self.emit("transmitter on")
        elif self.tx_powered and not powered:
            self._report("transmitter off")
        self.tx_powered = powered

    def set_rate(self, wanted_hz: int) -> None:
        low_hz, high_hz = self.rate_range_hz
        _require(low_hz <= wanted_hz <= high_hz)
        # The clock tree meets round rates exactly, and falls a hertz short of many others.
        falls_short = wanted_hz % 2500 != 0 and wanted_hz % 2 == 0
        self.rate_hz = wanted_hz - falls_short
        self._update_filters()

    def set_bandwidth(self, path: str, wanted_hz: int) -> None:
        low_hz, high_hz = BANDWIDTH_RANGES_HZ[path]
        if wanted_hz != self.bandwidth_hz[path]:
            self.bandwidth_hz[path] = min(max(wanted_hz, low_hz), high_hz)
            self._update_filters()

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
        decimations = re.findall(r"DEC ([124])\b", text)
        _require(0 < taps <= 128 and taps % 16 == 0 and len(decimations) == 1)
        self.fir_taps, self.fir_decimation = taps, int(decimations[0])

    def enable_fir(self, enabled: bool) -> None:
        _require(self.fir_taps > 0 if enabled else self.rate_hz >= _LOWEST_RATE_HZ)
        self.fir_enabled = enabled
        self._update_filters()

    def set_loopback(self, mode: int) -> None:
        _require(mode in (0, 1))
        self.digital_loopback = mode == 1
