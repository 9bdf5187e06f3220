"""One test for each trap of the client libraries and each limit of the device."""

import socket
import time
from dataclasses import replace

import adi
import numpy as np
import pytest

from qdg.errors import SeppWarning
from sepp_payload.pluto.link import Link
from sepp_payload.pluto.radio import Radio
from sepp_payload.ports import RadioError
from sepp_sim.pluto.attributes import ADC, DEVICE_NAMES, PHY, Place
from sepp_sim.pluto.transceiver import Transceiver
from tests.sim.pluto.rig import (
    FLAWLESS,
    FULL_RATE,
    L5_HZ,
    SLOW,
    START_US,
    SkySource,
    ToneSky,
    tone_amplitude,
)


def test_a_failed_connection_names_its_cause(source_on):
    with socket.socket() as bound_but_deaf:
        bound_but_deaf.bind(("127.0.0.1", 0))
        source = source_on(f"ip:127.0.0.1:{bound_but_deaf.getsockname()[1]}")
        with pytest.raises(RadioError, match=r"127\.0\.0\.1:\d+: nothing listens there"):
            source.tune(SLOW)


def test_an_absent_radio_is_a_warning_at_the_start(virtual):
    pluto = virtual()
    pluto.device.unplug(3600)
    with pytest.warns(SeppWarning, match="will try again"):
        Link(pluto.uri).try_connecting()


def test_another_iio_device_is_not_taken_for_a_pluto(virtual, source_on, monkeypatch):
    monkeypatch.setitem(DEVICE_NAMES, PHY, "adxl345")
    with pytest.raises(RadioError, match="not a PlutoSDR"):
        source_on(virtual().uri).tune(SLOW)


@pytest.mark.parametrize("channel_count", [1, 2])
def test_samples_arrive_bit_for_bit_on_as_many_channels_as_there_are(
    virtual, source_on, channel_count
):
    pluto = virtual(channel_count=channel_count, **FLAWLESS)
    capture = source_on(pluto.uri).capture(START_US, 0.02)
    sent = SkySource(pluto.sky, replace(SLOW, center_hz=capture.center_hz)).capture(START_US, 0.02)
    assert capture.start_us == START_US
    np.testing.assert_array_equal(capture.samples, sent.samples[:, :channel_count])


def test_gain_control_is_manual_on_both_channels(virtual, source_on):
    pluto = virtual()
    source_on(pluto.uri).tune(replace(SLOW, gain_db=33))
    assert pluto.chip.rx_gains_db == [33, 33]


def test_the_timeout_covers_the_time_that_a_buffer_takes_to_fill(virtual, source_on):
    pluto = virtual(channel_count=1)
    source_on(pluto.uri, patience_s=60).capture(START_US, 0.5)
    # What the radio is granted: the filling, and half of the patience.
    assert pluto.device.timeout_s == pytest.approx(0.5 + 30)


def test_a_buffer_is_destroyed_even_while_a_traceback_holds_it(virtual, monkeypatch):
    pluto = virtual()
    radio = Radio(pluto.uri, patience_s=60)
    radio.configure(SLOW)
    monkeypatch.setattr(pluto.sky, "capture", lambda *_, **__: int("no samples"))
    with pytest.raises(OSError) as kept_traceback:
        radio.receive(1000)
    assert not pluto.device.open_buffers
    del kept_traceback
    radio.close()


def test_captures_are_fresh_and_use_one_kernel_buffer(virtual, source_on):
    pluto = virtual(takes_cues=False)
    source = source_on(pluto.uri)
    source.capture(START_US, 0.001)
    time.sleep(0.05)
    asked_us = pluto.device.now_us()
    source.capture(asked_us, 0.001)
    assert pluto.sky.requests[-1][0] >= asked_us
    assert pluto.device.kernel_buffer_counts[ADC] == 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"center_hz": 324e6}, "LO must be from 325 to 3800 MHz"),
        ({"center_hz": 3800e6}, "LO must be from 325 to 3800 MHz, not 3800.1"),
        ({"center_hz": float("nan")}, "LO must be"),
        ({"sample_rate_hz": 520e3}, "sample rate must be from 0.521 to 30.72 Msps"),
        ({"sample_rate_hz": 31e6}, "sample rate must be from 0.521 to 30.72 Msps"),
        ({"bandwidth_hz": 100e3}, "bandwidth must be from 0.2 to 56 MHz"),
        ({"gain_db": 74}, "gain must be from -1 to 73 dB"),
        ({"gain_db": -2}, "gain must be from -1 to 73 dB"),
        ({"gain_db": 72, "center_hz": 1575.42e6}, "gain must be from -3 to 71 dB"),
    ],
)
def test_a_setting_out_of_range_is_refused_and_changes_nothing(virtual, source_on, change, message):
    source = source_on(virtual().uri)
    with pytest.raises(RadioError, match=message):
        source.tune(replace(SLOW, **change))
    assert source.capture(START_US, 0.001).sample_rate_hz == SLOW.sample_rate_hz


def test_one_channel_may_sample_twice_as_fast(virtual, source_on):
    source = source_on(virtual(channel_count=1).uri)
    assert source.tune(replace(SLOW, sample_rate_hz=61.44e6)).sample_rate_hz == 61.44e6


def test_a_narrow_band_scenario_starts_at_the_lowest_rate(virtual, source_on):
    with pytest.warns(SeppWarning, match="156,250"):
        source = source_on(virtual().uri, replace(SLOW, sample_rate_hz=156_250))
    assert source.default_tuning().sample_rate_hz == 521e3


def test_a_capture_is_labelled_with_the_read_back_not_the_wish(virtual, source_on):
    pluto = virtual()
    capture = source_on(pluto.uri, replace(SLOW, sample_rate_hz=521e3)).capture(START_US, 0.001)
    assert (capture.sample_rate_hz, capture.center_hz) == (520_999, 1_176_549_999)


def test_a_setting_that_does_not_hold_is_an_error(virtual, source_on, monkeypatch):
    monkeypatch.setattr(Transceiver, "set_rx_lo", lambda *_: None)
    with pytest.raises(RadioError, match="not what was set"):
        source_on(virtual().uri).tune(SLOW)


def test_a_retuning_by_another_program_is_undone(virtual, source_on):
    pluto = virtual()
    source = source_on(pluto.uri)
    source.tune(SLOW)
    pluto.device.write(Place(PHY, "OUTPUT", "altvoltage0"), "frequency", "900000000")
    source.capture(START_US, 0.001)
    assert pluto.chip.rx_lo_hz == pytest.approx(L5_HZ + 100e3, abs=3)


def test_the_longest_acquisition_is_one_block(virtual, source_on):
    with pytest.raises(RadioError, match=r"holds 1\.677 s"):
        source_on(virtual().uri, FULL_RATE).capture(START_US, 1.678)


@pytest.mark.parametrize("shift_hz", [-56e3, 0, 50e3, 56e3])
def test_dc_tracking_spares_a_carrier_at_any_doppler_and_clock_error(virtual, source_on, shift_hz):
    pluto = virtual(ToneSky(L5_HZ + shift_hz), clock_error_ppm=0)
    capture = source_on(pluto.uri).capture(START_US, 0.05)
    assert np.abs(tone_amplitude(capture, L5_HZ + shift_hz)) == pytest.approx([200, 200], rel=0.02)


def test_connecting_shuts_down_what_an_earlier_program_left(virtual, source_on):
    pluto = virtual()
    adi.ad9361(pluto.uri).loopback = 1
    assert pluto.chip.tx_powered
    capture = source_on(pluto.uri).capture(START_US, 0.01)
    assert pluto.chip.tx_gains_db == [-89.75, -89.75]
    assert pluto.reports == ["transmitter off"]
    assert capture.samples.std() > 100


def test_a_transmit_lo_left_in_a_gnss_band_stops_all_tuning(virtual, source_on):
    pluto = virtual()
    pluto.chip.tx_lo_hz = 1_575_420_000
    with pytest.raises(RadioError, match="left the transmit LO in the GNSS band L1"):
        source_on(pluto.uri).tune(SLOW)
    assert pluto.chip.is_silent and pluto.chip.rate_hz == 30_720_000


def test_an_unplugged_radio_fails_one_capture_and_is_set_up_again(virtual, source_on):
    pluto = virtual()
    source = source_on(pluto.uri)
    source.tune(replace(SLOW, gain_db=44))
    before = source.capture(START_US, 0.01)
    pluto.device.next_capture_fault = "unplug"
    with pytest.raises(RadioError, match="Check its cable"):
        source.capture(START_US, 0.01)
    assert pluto.chip.tx_powered
    np.testing.assert_array_equal(source.capture(START_US, 0.01).samples, before.samples)
    assert pluto.chip.is_silent


def test_a_silent_radio_times_out_and_is_used_again(virtual, source_on):
    pluto = virtual()
    source = source_on(pluto.uri, patience_s=3)
    pluto.device.warm_up()
    pluto.device.next_capture_fault = "stall"
    with pytest.raises(RadioError, match="Check its cable"):
        source.capture(START_US, 0.001)
    assert len(source.capture(START_US, 0.001).samples) == 625
