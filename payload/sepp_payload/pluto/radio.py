"""One connection to one PlutoSDR. Its methods raise `OSError` when the connection fails."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sepp_payload.pluto.cable import QUIETEST_TX_GAIN_DB, CableRig, gnss_band
from sepp_payload.pluto.client import destroy_context, load_client, open_buffer, set_buffer_count
from sepp_payload.pluto.limits import LOWEST_RATE_HZ, check_settings
from sepp_payload.pluto.settings import (
    ADC,
    ADC_RATE,
    CALIBRATION,
    DAC,
    DAC_RATE,
    PHY,
    RATE,
    TX_POWERDOWN,
    Setting,
    Settings,
    Snapshot,
)
from sepp_payload.ports import RadioError, Tuning

Samples = NDArray[np.int16]
"""Shaped (instants, channels, 2), in the ADC's counts."""

FULL_SCALE = 2047
_DAC_SHIFT_BITS = 4
_READ_BACK_TOLERANCE_HZ = 10
_DEFAULT_BUFFER_COUNT = 4
"""libiio's. The count that another program set cannot be read."""
_CONTROLS = "virtual-pluto"


@dataclass(frozen=True, eq=False)
class Block:
    """One buffer. Times are on `time.monotonic`."""

    samples: Samples
    opening_s: float
    """How long the buffer took to open. The radio allocates it first, and starts sampling last."""
    opened_s: float
    """When the reply came that it was open."""
    round_trip_s: float
    """Of a request that needs no work."""


class Radio:
    """Opening it shuts the transmitter down, whatever an earlier program left running.

    `found` is what it was set to, for `restore`.
    """

    def __init__(self, uri: str, patience_s: float) -> None:
        adi, iio = load_client()
        self._patience_s = patience_s
        self._applied: tuple[Tuning, Tuning] | None = None
        self._calibrated_for: tuple[float, float] | None = None
        self._has_played = False
        # Given a URI, pyadi-iio would turn every failure into "No device found".
        self._context = iio.Context(uri)
        try:
            _, self._adc, self._dac = (self._device(name) for name in (PHY, ADC, DAC))
            self.channel_count = 2 if self._adc.find_channel("voltage2") else 1
            self._sdr = (adi.ad9361 if self.channel_count == 2 else adi.ad9364)(self._context)
            self._allow_for(0.0)
            self._settings = Settings(self._context, self.channel_count)
            try:
                self.found = self._settings.snapshot()
            finally:
                self.silence()
            # More kernel buffers would only take memory, and go on filling during the transfer.
            # This is also the one request that fails while another program reads the radio.
            set_buffer_count(self._adc, 1)
        except BaseException:
            self.close()
            raise

    def _device(self, name: str) -> Any:
        device = self._context.find_device(name)
        if device is None:
            raise RadioError(f"this is not a PlutoSDR: it has no {name}. Check the URI")
        return device

    @property
    def facts(self) -> dict[str, str]:
        """The context's attributes, such as `hw_model` and `fw_version`."""
        return dict(self._context.attrs)

    @property
    def is_virtual(self) -> bool:
        return self._context.find_device(_CONTROLS) is not None

    @property
    def was_decimating(self) -> bool:
        return int(self.found[ADC_RATE]) < int(self.found[RATE]) / 2

    def restore(self, found: Snapshot) -> None:
        """Put everything back but the transmitter, which stays down."""
        self.silence()
        self._applied = None
        self._settings.restore(found, self._sdr)
        set_buffer_count(self._adc, _DEFAULT_BUFFER_COUNT)
        if self._has_played:
            set_buffer_count(self._dac, _DEFAULT_BUFFER_COUNT)

    def close(self) -> None:
        destroy_context(self._context)

    def configure(self, settings: Tuning) -> Tuning:
        """Apply settings whose `center_hz` is the LO, and return what the radio reads back."""
        check_settings(settings, self.channel_count)
        # Loading the FIR takes long enough to delay a capture, so leave what already holds.
        if self._applied == (settings, self._read_settings()):
            return self._applied[1]
        sdr = self._sdr
        # By the AD9361 driver's source, no TX calibration follows. This is in case one does.
        if band := gnss_band(sdr.tx_lo, settings.sample_rate_hz):
            raise RadioError(
                f"another program left the transmit LO in the GNSS band {band}, where a "
                "calibration could radiate. Unplug the radio and plug it in again"
            )
        self._settings.stop_calibrating()
        if abs(sdr.sample_rate - settings.sample_rate_hz) > 1 or self._applied is None:
            sdr.sample_rate = round(max(settings.sample_rate_hz, LOWEST_RATE_HZ))
        self._bypass_fpga_filter(ADC_RATE)
        sdr.rx_rf_bandwidth = round(settings.bandwidth_hz)
        sdr.rx_lo = round(settings.center_hz)
        self.set_gain(settings.gain_db)
        actual = self._read_settings()
        if (
            abs(actual.center_hz - settings.center_hz) > _READ_BACK_TOLERANCE_HZ
            or abs(actual.sample_rate_hz - settings.sample_rate_hz) > _READ_BACK_TOLERANCE_HZ
        ):
            raise RadioError(
                f"the Pluto reads back {actual.center_hz:.0f} Hz at {actual.sample_rate_hz:.0f} "
                "samples/s, which is not what was set. Close any other program that uses it"
            )
        self._applied = (settings, actual)
        return actual

    def set_gain(self, gain_db: float) -> None:
        for channel in range(self.channel_count):
            setattr(self._sdr, f"gain_control_mode_chan{channel}", "manual")
            setattr(self._sdr, f"rx_hardwaregain_chan{channel}", round(gain_db))

    def _read_settings(self) -> Tuning:
        """The rate is that of the samples in a buffer, after any decimation in the FPGA."""
        sdr, rate_hz = self._sdr, self._settings[ADC_RATE]
        values = (sdr.rx_lo, rate_hz, sdr.rx_rf_bandwidth, sdr.rx_hardwaregain_chan0)
        return Tuning(*map(float, values))

    def holds(self, actual: Tuning) -> bool:
        """Whether the radio still reads back what `configure` returned."""
        return self._read_settings() == actual

    def _bypass_fpga_filter(self, stream_rate: Setting) -> None:
        chip_rate = self._settings[RATE]
        if abs(int(self._settings[stream_rate]) - int(chip_rate)) > _READ_BACK_TOLERANCE_HZ:
            self._settings[stream_rate] = chip_rate

    def cue(self, start_us: int) -> bool:
        """Tell a virtual Pluto the time of the next buffer. A real one cannot be told: False."""
        controls = self._context.find_device(_CONTROLS)
        if controls is None or "next_start_us" not in controls.attrs:
            return False
        controls.attrs["next_start_us"].value = str(start_us)
        return True

    def receive(self, sample_count: int) -> Block:
        """Create, fill and destroy one buffer, so that its samples are fresh and gap-free."""
        asked_s = time.monotonic()
        rate_hz = int(self._settings[ADC_RATE])
        round_trip_s = time.monotonic() - asked_s
        self._allow_for(sample_count / rate_hz)
        self._enable_channels(self._adc, output=False)
        asked_s = time.monotonic()
        # The DMA moves whole 8-byte words.
        with open_buffer(self._adc, sample_count + sample_count % 2) as buffer:
            opened_s = time.monotonic()
            buffer.refill()
            raw = buffer.read()
        samples = np.frombuffer(raw, dtype="<i2").reshape(-1, self.channel_count, 2)
        if len(samples) < sample_count:
            raise RadioError(
                f"the Pluto gave {len(samples)} of {sample_count} samples. Restart the radio"
            )
        return Block(samples[:sample_count], opened_s - asked_s, opened_s, round_trip_s)

    @contextmanager
    def playing(self, samples: Samples) -> Iterator[None]:
        """Repeat samples towards the DACs. By itself this emits nothing."""
        self._sdr.disable_dds()
        self._enable_channels(self._dac, output=True)
        self._bypass_fpga_filter(DAC_RATE)
        if not self._has_played:
            set_buffer_count(self._dac, 1)
            self._has_played = True
        # The DACs take the top 12 bits, and a value beyond them would wrap round.
        words = np.clip(samples, -FULL_SCALE - 1, FULL_SCALE) << _DAC_SHIFT_BITS
        with open_buffer(self._dac, len(samples), cyclic=True) as buffer:
            buffer.write(np.ascontiguousarray(words, "<i2").data.cast("B"))
            buffer.push()
            yield

    def loop_back(self) -> None:
        """Route the DACs' data to the receiver inside the chip, with the transmitter still off."""
        self._sdr.loopback = 1

    def transmit(self, rig: CableRig) -> None:
        sdr = self._sdr
        if objection := rig.objection(sdr.sample_rate):
            raise RadioError(objection)
        self._settings.stop_calibrating()
        # Retuning comes before powering up, so that the LO never leaks at its old frequency.
        if abs(sdr.tx_lo - rig.frequency_hz) > _READ_BACK_TOLERANCE_HZ:
            sdr.tx_lo = round(rig.frequency_hz)
        self._settings[TX_POWERDOWN] = 0
        # The calibration emits a burst at full power, so it runs once for each tuning.
        if self._calibrated_for != (tuning := (rig.frequency_hz, sdr.sample_rate)):
            self._settings[CALIBRATION] = "tx_quad"
            self._calibrated_for = tuning
        self._set_tx_gain(rig.tx_gain_db)

    def silence(self) -> None:
        self._set_tx_gain(QUIETEST_TX_GAIN_DB)
        self._settings[TX_POWERDOWN] = 1
        self._sdr.loopback = 0

    @property
    def is_silent(self) -> bool:
        gains = [getattr(self._sdr, f"tx_hardwaregain_chan{c}") for c in range(self.channel_count)]
        return bool(self._settings[TX_POWERDOWN] == "1" and max(gains) <= QUIETEST_TX_GAIN_DB)

    def _set_tx_gain(self, gain_db: float) -> None:
        for channel in range(self.channel_count):
            setattr(self._sdr, f"tx_hardwaregain_chan{channel}", gain_db)

    def _enable_channels(self, device: Any, *, output: bool) -> None:
        for index in range(2 * self.channel_count):
            device.find_channel(f"voltage{index}", output).enabled = True

    def _allow_for(self, fill_s: float) -> None:
        # The radio is silent while a buffer fills, and libiio grants it half of the timeout.
        self._context.set_timeout(round(1000 * (2 * fill_s + self._patience_s)))
