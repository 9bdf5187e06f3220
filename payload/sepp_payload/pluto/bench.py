"""The bench mode: another source's I/Q, played through the radio and captured again."""

import math
from dataclasses import replace

import numpy as np

from qdg.acquisition import Acquisition
from qdg.errors import warn
from sepp_payload.pluto.cable import CableRig
from sepp_payload.pluto.last_exit import before_any_exit
from sepp_payload.pluto.limits import (
    LO_OFFSET_HZ,
    checked_sample_count,
    gain_range_db,
    raised_to_lowest_rate,
)
from sepp_payload.pluto.link import Link
from sepp_payload.pluto.marker import SPARE_COUNT, make_marker, unroll
from sepp_payload.pluto.radio import FULL_SCALE, Radio, Samples
from sepp_payload.pluto.source import off_carrier
from sepp_payload.ports import IqSource, RadioError, Tuning

_CABLE_PEAK = 0.7 * FULL_SCALE
"""Leaves room for the overshoot of the radio's filters."""
_FIRST_RX_GAIN_DB = 40.0
_WANTED_RMS = 150.0
_LEVELLING_COUNT = 2**15


class BenchSource:
    """An `IqSource` whose captures carry the played source's time and frequency.

    Tunings go to the played source. The radio takes their rate and bandwidth, and without a
    `cable` it uses its digital loopback and emits nothing.
    """

    def __init__(self, link: Link, played: IqSource, cable: CableRig | None = None) -> None:
        self._link = link
        self._played = played
        self._cable = cable
        # Only a signal that passes the mixers meets the DC tracking.
        self._offset_hz = 0.0 if cable is None else LO_OFFSET_HZ
        self._default = self._wanted = raised_to_lowest_rate(played.default_tuning())
        self._may_be_on = self._is_ending = False
        self._cancel_exit_action = before_any_exit(self._end)

    def default_tuning(self) -> Tuning:
        return self._default

    def tune(self, wanted: Tuning) -> Tuning:
        if self._cable and (objection := self._cable.objection(wanted.sample_rate_hz)):
            raise RadioError(objection)
        lo_hz = self._cable.frequency_hz if self._cable else CableRig.frequency_hz
        with self._link.radio() as radio:
            radio.configure(replace(wanted, center_hz=lo_hz, gain_db=_FIRST_RX_GAIN_DB))
        actual = self._played.tune(off_carrier(wanted, self._offset_hz))
        self._wanted = wanted
        return off_carrier(actual, -self._offset_hz)

    def capture(self, start_us: int, duration_s: float) -> Acquisition:
        # A radio that was unplugged has forgotten its settings.
        rate_hz = self.tune(self._wanted).sample_rate_hz
        with self._link.radio() as radio:
            channel_count = radio.channel_count
        checked_sample_count(duration_s, rate_hz, channel_count, SPARE_COUNT)
        original = self._played.capture(start_us, duration_s)
        signal = self._as_counts(original, channel_count)
        marker = make_marker(signal, seed=start_us)
        period = np.concatenate([marker, signal])
        # A source with one channel leaves the radio's second one silent.
        spare_channels = channel_count - signal.shape[1]
        if spare_channels:
            period = np.pad(period, ((0, 0), (0, spare_channels), (0, 0)))
        captured = self._play_and_capture(period, len(period) + len(marker))
        return replace(original, samples=unroll(captured[:, : signal.shape[1]], marker))

    def close(self) -> None:
        self._end()
        self._cancel_exit_action()
        self._link.close()
        self._played.close()

    def _as_counts(self, original: Acquisition, channel_count: int) -> Samples:
        """The samples to play: unchanged if they can return bit for bit, else filling the DACs."""
        samples = original.samples[:, :channel_count]
        peak = max(float(samples.max()), -float(samples.min()))
        if self._cable is None and samples.dtype == np.int16 and peak <= FULL_SCALE + 1:
            return samples.astype(np.int16, copy=False)
        scaled = samples * np.float32(_CABLE_PEAK / (peak or 1.0))
        return np.asarray(np.rint(scaled), np.int16)

    def _play_and_capture(self, period: Samples, sample_count: int) -> Samples:
        try:
            with self._link.radio() as radio, radio.playing(period):
                if self._cable is None:
                    radio.loop_back()
                else:
                    self._may_be_on = True
                    if self._is_ending:
                        raise RadioError("the payload is stopping, so it will not transmit")
                    radio.transmit(self._cable)
                    _level(radio, self._cable.frequency_hz)
                try:
                    return radio.receive(sample_count).samples
                finally:
                    radio.silence()
                    self._may_be_on = False
        finally:
            self._shut_down()

    def _end(self) -> None:
        # Another thread may be about to transmit, and the process would end under it.
        self._is_ending = True
        if self._may_be_on:
            self._link.silence_out_of_turn()
        self._shut_down()

    def _shut_down(self) -> None:
        """Stop transmitting. If the connection has broken, the second try makes a new one."""
        for _ in range(2):
            if not self._may_be_on:
                return
            try:
                with self._link.radio() as radio:
                    radio.silence()
                    self._may_be_on = False
            except RadioError:
                continue
        if self._may_be_on:
            warn(f"the Pluto at {self._link.uri} may still be transmitting: cut its power")


def _level(radio: Radio, lo_hz: float) -> None:
    """Set the receive gain to suit the cables' loss. Twice, since a clipped capture reads low."""
    gain_db = _FIRST_RX_GAIN_DB
    for _ in range(2):
        rms = float(radio.receive(_LEVELLING_COUNT).samples.std(axis=0).max())
        gain_db += 20 * math.log10(_WANTED_RMS / max(rms, 0.1))
        gain_db = float(np.clip(gain_db, *gain_range_db(lo_hz)))
        radio.set_gain(gain_db)
