"""The driver emits nothing, copes with what other programs leave, and leaves what it found."""

from contextlib import closing
from dataclasses import replace

import adi
import iio
import numpy as np
import pytest

from qdg.errors import SeppWarning
from sepp_payload.pluto.bench import BenchSource
from sepp_payload.pluto.cable import CableRig
from sepp_payload.pluto.link import Link
from sepp_payload.ports import RadioError
from sepp_sim.pluto import attributes, transceiver
from sepp_sim.pluto.attributes import ADC, DAC
from tests.sim.pluto.rig import (
    FLAWLESS,
    FULL_RATE,
    L5_HZ,
    PATIENCE_S,
    SLOW,
    START_US,
    SkySource,
    ToneSky,
    tone_amplitude,
)


def use_as_another_program(pluto):
    """Leave the radio as a narrow-band program does, with both of the FPGA's filters on."""
    sdr = adi.ad9364(pluto.uri)
    sdr.sample_rate, sdr.rx_rf_bandwidth, sdr.rx_lo = 2_000_000, 300_000, 433_920_000
    sdr.gain_control_mode_chan0, sdr.rx_hardwaregain_chan0 = "manual", 73
    sdr.tx_lo = 2_400_000_000
    pluto.chip.set_calibration_mode("manual")
    for path in ("rx", "tx"):
        pluto.chip.set_stream_rate(path, 250_000)
    pluto.device.emissions.clear()


def bench(pluto, cable=None):
    return closing(BenchSource(Link(pluto.uri, PATIENCE_S), SkySource(ToneSky()), cable))


def test_receiving_emits_nothing_even_if_calibration_is_turned_on_again(virtual, source_on):
    pluto = virtual()
    source = source_on(pluto.uri)
    source.capture(START_US, 0.001)
    pluto.chip.set_calibration_mode("auto")
    source.tune(FULL_RATE)
    pluto.chip.set_calibration_mode("auto")
    source.close()
    assert pluto.device.emissions == []


def test_firmware_that_must_calibrate_is_not_tuned(virtual, source_on, monkeypatch):
    for module in (attributes, transceiver):
        monkeypatch.setattr(module, "CALIBRATION_MODES", ("auto", "manual"))
    pluto = virtual()
    with pytest.raises(RadioError, match="Update its firmware"):
        source_on(pluto.uri).tune(SLOW)
    assert pluto.device.emissions == []


def test_a_decimator_left_on_does_not_mislabel_the_samples(virtual, source_on):
    pluto = virtual(**FLAWLESS)
    source = source_on(pluto.uri)
    for _ in range(2):
        pluto.chip.set_stream_rate("rx", pluto.chip.rate_hz // 8)
        capture = source.capture(START_US, 0.01)
        assert np.abs(tone_amplitude(capture, L5_HZ)).min() > 190


def test_an_interpolator_left_on_does_not_spoil_the_bench(virtual):
    pluto = virtual()
    use_as_another_program(pluto)
    with bench(pluto) as source:
        samples = source.capture(START_US, 0.01).samples
    np.testing.assert_array_equal(samples, SkySource(ToneSky()).capture(START_US, 0.01).samples)


@pytest.mark.parametrize("is_used", [False, True])
@pytest.mark.parametrize("mode", ["antennas", "digital", "cable"])
def test_the_radio_is_left_as_it_was_found(virtual, source_on, mode, is_used):
    pluto = virtual(cables=(0, 1) if mode == "cable" else None)
    pluto.chip.set_tx_lo(2_450_000_001)
    if is_used:
        use_as_another_program(pluto)
    before = pluto.settings()
    cable = CableRig(True, 915e6) if mode == "cable" else None
    with closing(source_on(pluto.uri)) if mode == "antennas" else bench(pluto, cable) as source:
        source.capture(START_US, 0.01)
        assert pluto.changes_from(before)
    assert pluto.changes_from(before) == {} and pluto.chip.is_silent
    assert {each.frequency_hz for each in pluto.device.emissions} == ({915e6} if cable else set())


@pytest.mark.parametrize("captures_again", [False, True])
def test_a_broken_connection_does_not_lose_what_was_found(virtual, source_on, captures_again):
    pluto = virtual()
    before, source = pluto.settings(), source_on(pluto.uri)
    source.capture(START_US, 0.001)
    pluto.device.power_cycles += 1
    if captures_again:
        with pytest.raises(RadioError):
            source.capture(START_US, 0.001)
        source.capture(START_US, 0.001)
    source.close()
    assert pluto.changes_from(before) == {}


def test_a_radio_that_cannot_be_put_back_is_warned_of(virtual, source_on):
    pluto = virtual()
    source = source_on(pluto.uri)
    source.tune(SLOW)
    pluto.device.unplug(3600)
    with pytest.warns(SeppWarning, match="could not be put back"):
        source.close()


def test_the_buffer_count_is_set_once_and_put_back_on_an_old_iiod(virtual, monkeypatch):
    pluto, counts = virtual(busy_after_close_s=0.1), []
    set_count = pluto.device.set_buffer_count
    monkeypatch.setattr(
        pluto.device, "set_buffer_count", lambda *a: (set_count(*a), counts.append(a))
    )
    with bench(pluto) as source:
        for _ in range(3):
            source.capture(START_US, 0.01)
    assert counts == [(ADC, 1), (DAC, 1), (ADC, 4), (DAC, 4)]


def test_a_radio_that_another_program_reads_is_not_retuned(
    virtual, source_on, cleanup, monkeypatch
):
    monkeypatch.setattr("sepp_payload.pluto.client.BUSY_WAIT_S", 0.0)
    pluto = virtual()
    other = adi.ad9361(pluto.uri)
    cleanup.callback(other.rx_destroy_buffer)
    other.rx()
    before = pluto.settings()
    with pytest.raises(RadioError, match="another program is using it"):
        source_on(pluto.uri).capture(START_US, 0.001)
    assert pluto.changes_from(before) == {}


def test_a_retuning_during_the_capture_fails_it(virtual, source_on, monkeypatch):
    pluto = virtual()
    capture = pluto.sky.capture

    def retuned(*arguments, **tuning):
        pluto.chip.set_rx_lo(900_000_000)
        return capture(*arguments, **tuning)

    monkeypatch.setattr(pluto.sky, "capture", retuned)
    with pytest.raises(RadioError, match="during the capture"):
        source_on(pluto.uri).capture(START_US, 0.001)


def test_a_capture_is_dated_at_the_end_of_the_buffers_allocation(virtual, source_on):
    # The 5,000 bytes take 0.3 s to allocate, so the middle of that would be 0.15 s early.
    pluto = virtual(takes_cues=False, paced=True, allocation_bytes_per_s=5000 / 0.3)
    source, outcomes = source_on(pluto.uri), []
    source.tune(SLOW)
    for _ in range(3):
        capture = source.capture(pluto.device.now_us(), 0.001)
        outcomes.append(
            (abs(capture.start_us - pluto.sky.requests[-1][0]) / 1e6, capture.timing_sigma_s)
        )
    # A loaded host can delay any one of them.
    error_s, sigma_s = min(outcomes)
    assert error_s < min(0.05, 3 * sigma_s)


def test_the_virtual_radios_samples_are_marked_as_simulated(virtual, source_on):
    assert source_on(virtual(takes_cues=False).uri).capture(START_US, 0.001).simulated


def test_local_is_handed_to_libiio_as_it_is(virtual, source_on, monkeypatch):
    pluto, opened, connect = virtual(), [], iio.Context.__init__

    def to_the_virtual_radio(context, uri):
        opened.append(uri)
        connect(context, pluto.uri)

    monkeypatch.setattr(iio.Context, "__init__", to_the_virtual_radio)
    assert (
        source_on("local:", replace(SLOW, gain_db=40)).capture(START_US, 0.001).channel_count == 2
    )
    assert opened == ["local:"]
