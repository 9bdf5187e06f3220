"""The radio's attributes that the driver changes, and how to put them back as they were."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from sepp_payload.pluto.limits import LOWEST_RATE_HZ
from sepp_payload.ports import RadioError

PHY, ADC, DAC = "ad9361-phy", "cf-ad9361-lpc", "cf-ad9361-dds-core-lpc"
_RATE_WITH_OR_WITHOUT_FIR_HZ = 3_000_000


class Setting(NamedTuple):
    """An attribute of a channel, or with no channel of the device."""

    device: str
    name: str
    channel: str = ""
    is_output: bool = False


Snapshot = Mapping[Setting, str]

RATE = Setting(PHY, "sampling_frequency", "voltage0")
ADC_RATE = Setting(ADC, "sampling_frequency", "voltage0")
"""An eighth of the chip's rate while the FPGA decimates."""
DAC_RATE = Setting(DAC, "sampling_frequency", "voltage0", True)
TX_POWERDOWN = Setting(PHY, "powerdown", "altvoltage1", True)
CALIBRATION = Setting(PHY, "calib_mode")
_FIR = Setting(PHY, "voltage_filter_fir_en", "out")
_BANDWIDTH = Setting(PHY, "rf_bandwidth", "voltage0")
_TX_LO = Setting(PHY, "frequency", "altvoltage1", True)
_CAUSES_OF_CALIBRATION = (RATE, _FIR, _BANDWIDTH, _TX_LO)


class Settings:
    def __init__(self, context: Any, channel_count: int) -> None:
        self._context, self._channel_count = context, channel_count
        # pylibiio builds a device anew at each look-up, which takes longer than a request.
        self._attribute = cache(self._find_attribute)

    def __getitem__(self, setting: Setting) -> str:
        """Its first word. A gain has its unit after that."""
        return str(self._attribute(setting).value).partition(" ")[0]

    def __setitem__(self, setting: Setting, value: object) -> None:
        self._attribute(setting).value = str(value)

    def stop_calibrating(self) -> None:
        """Keep a change of rate, bandwidth or LO from calibrating the transmitter.

        The AD9361's driver powers the transmit LO up for that, whatever `powerdown` says.
        """
        if "manual_tx_quad" not in self._attribute(Setting(PHY, "calib_mode_available")).value:
            raise RadioError(
                "this Pluto cannot be tuned without calibrating its transmitter, which radiates. "
                "Update its firmware to v0.32 or later"
            )
        self[CALIBRATION] = "manual_tx_quad"

    def snapshot(self) -> Snapshot:
        return {setting: self[setting] for setting in (RATE, _FIR, *self._in_restoring_order())}

    def restore(self, found: Snapshot, sdr: Any) -> None:
        """Write back what differs. `sdr` is pyadi-iio's device, which has the standard filters."""
        if any(self[setting] != found[setting] for setting in _CAUSES_OF_CALIBRATION):
            self.stop_calibrating()
        if (self[RATE], self[_FIR]) != (found[RATE], found[_FIR]):
            if found[_FIR] == "1":
                # A filter's taps cannot be read, so the standard one for the rate stands in.
                sdr.sample_rate = max(int(found[RATE]), round(LOWEST_RATE_HZ))
            else:
                self[RATE] = _RATE_WITH_OR_WITHOUT_FIR_HZ
                self[_FIR] = 0
                self[RATE] = found[RATE]
        for setting in self._in_restoring_order():
            if setting not in found or self[setting] == found[setting]:
                continue
            is_gain = setting.name == "hardwaregain"
            if not is_gain or self[setting._replace(name="gain_control_mode")] == "manual":
                self[setting] = found[setting]

    def _in_restoring_order(self) -> Iterator[Setting]:
        """The gain's range depends on the LO, and calibration must stay off until the end."""
        yield from (ADC_RATE, DAC_RATE, _BANDWIDTH, _TX_LO)
        yield Setting(PHY, "frequency", "altvoltage0", True)
        for channel in range(self._channel_count):
            yield Setting(PHY, "gain_control_mode", f"voltage{channel}")
            yield Setting(PHY, "hardwaregain", f"voltage{channel}")
        for channel in self._context.find_device(DAC).channels:
            if "raw" in channel.attrs:
                yield Setting(DAC, "raw", channel.id, True)
        yield from (Setting(PHY, "loopback"), CALIBRATION)

    def _find_attribute(self, setting: Setting) -> Any:
        device = self._context.find_device(setting.device)
        if not setting.channel:
            attributes = device.debug_attrs | device.attrs
        else:
            attributes = getattr(
                device.find_channel(setting.channel, setting.is_output), "attrs", {}
            )
        if setting.name not in attributes:
            raise RadioError(
                f"this radio's {setting.device} has no {setting.name}. Update its firmware"
            )
        return attributes[setting.name]
