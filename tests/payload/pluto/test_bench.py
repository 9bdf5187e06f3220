import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qdg.errors import SeppWarning
from sepp_payload.pluto.bench import BenchSource
from sepp_payload.pluto.cable import CableRig
from sepp_payload.pluto.link import Link
from sepp_payload.pluto.marker import MARKER_LENGTH, make_marker, unroll
from sepp_payload.ports import RadioError
from sepp_sim.pluto import front_end
from tests.sim.pluto.rig import (
    FULL_RATE,
    L5_HZ,
    PATIENCE_S,
    SLOW,
    START_US,
    SkySource,
    ToneSky,
    tone_amplitude,
)

CABLED = CableRig(stated_cabled=True)


@pytest.fixture
def bench_on(cleanup):
    def open_bench(pluto, cable=None, played=None):
        bench = BenchSource(Link(pluto.uri, PATIENCE_S), played or SkySource(ToneSky()), cable)
        return cleanup.enter_context(closing(bench))

    return open_bench


def cyclic_capture(period, position):
    return np.resize(np.roll(period, -position, axis=0), (len(period) + MARKER_LENGTH, 2, 2))


@pytest.mark.parametrize("position", [0, 1, 100, 4095, 4096, 4097, 9000, 10_345, 10_346, 14_441])
def test_the_signal_is_recovered_wherever_the_capture_starts(position):
    sent = SkySource(ToneSky()).capture(START_US, 10_346 / 625e3).samples
    marker = make_marker(sent, seed=1)
    captured = cyclic_capture(np.concatenate([marker, sent]), position)
    np.testing.assert_array_equal(unroll(captured, marker), sent)


def test_the_phase_is_continuous_at_the_seam_when_the_los_differ():
    sent = np.zeros((40_000, 2, 2), np.int16)
    sent[..., 0] = 1000 * np.cos(0.3 * np.arange(40_000))[:, None]
    sent[..., 1] = 1000 * np.sin(0.3 * np.arange(40_000))[:, None]
    marker = make_marker(sent, seed=1)
    captured = cyclic_capture(np.concatenate([marker, sent]), 20_000) @ [1, 1j]
    captured *= np.exp(5e-5j * np.arange(len(captured)))[:, None]
    rounded = np.rint(np.stack([captured.real, captured.imag], axis=-1)).astype(np.int16)
    phase = np.unwrap(np.angle(unroll(rounded, marker)[:, 0] @ [1, 1j]))
    assert np.abs(np.diff(phase) - 0.3).max() < 0.01


def test_a_stale_buffer_or_lost_samples_are_not_taken_for_the_signal():
    sent = SkySource(ToneSky(tone_counts=0)).capture(START_US, 0.04).samples
    marker = make_marker(sent, seed=2)
    stale = cyclic_capture(np.concatenate([make_marker(sent, seed=1), sent]), 9000)
    with pytest.raises(RadioError, match="does not hear the marker"):
        unroll(stale, marker)
    whole = cyclic_capture(np.concatenate([marker, sent]), 9000)
    with pytest.raises(RadioError, match="samples were lost"):
        unroll(np.concatenate([whole[:5000], whole[5100:], whole[4096:4196]]), marker)


@pytest.mark.parametrize(("channel_count", "sample_count"), [(2, 20_000), (1, 20_001)])
def test_the_digital_loopback_is_bit_exact_and_emits_nothing(
    virtual, bench_on, channel_count, sample_count
):
    pluto = virtual(channel_count=channel_count)
    capture = bench_on(pluto).capture(START_US, sample_count / 625e3)
    sent = SkySource(ToneSky()).capture(START_US, sample_count / 625e3)
    np.testing.assert_array_equal(capture.samples, sent.samples[:, :channel_count])
    assert (capture.start_us, capture.center_hz) == (START_US, L5_HZ)
    assert pluto.reports == ["transmitter off"]
    assert pluto.device.playing is None and not pluto.chip.digital_loopback


def test_one_channel_of_floats_is_scaled_to_the_dacs(virtual, bench_on, monkeypatch):
    played = SkySource(ToneSky())
    original = played.capture(START_US, 0.01)
    floats = original.samples[:, :1] * np.float32(1e-6)
    monkeypatch.setattr(played, "capture", lambda *_: replace(original, samples=floats))
    samples = bench_on(virtual(), played=played).capture(START_US, 0.01).samples
    assert samples.shape == floats.shape and np.abs(samples).max() > 1000
    assert np.corrcoef(samples.ravel(), floats.ravel())[0, 1] > 0.9999


def test_samples_beyond_the_dacs_range_saturate_and_do_not_wrap(virtual, cleanup):
    pluto = virtual()
    link = cleanup.enter_context(closing(Link(pluto.uri)))
    loud = np.resize(np.int16([2048, -2049, 30_000, 5]), (16, 2, 2))
    with link.radio() as radio, radio.playing(loud):
        assert pluto.device.playing[0].ravel().tolist() == [32_752, -32_768, 32_752, 80]


@pytest.mark.parametrize("loss_db", [30, 60])
def test_a_cable_carries_the_scenario_on_an_ism_frequency(virtual, bench_on, loss_db):
    pluto = virtual(cables=(0, 1), cable_loss_db=loss_db)
    capture = bench_on(pluto, CABLED).capture(START_US, 0.05)
    assert (capture.start_us, capture.center_hz) == (START_US, L5_HZ + 100e3)
    tone_power = np.abs(tone_amplitude(capture, L5_HZ)) ** 2
    assert np.all(tone_power > 0.9 * np.mean(np.abs(capture.as_complex()) ** 2, axis=0))
    assert 75 < capture.samples.std() < 300
    assert pluto.reports[1:] == [
        "transmitter on at 2450.000 MHz",
        "calibration burst at 2450.000 MHz",
        "transmitter off",
    ]
    assert pluto.chip.is_silent and pluto.device.playing is None


def test_the_lo_is_retuned_before_it_is_powered_and_calibrated_once(virtual, bench_on):
    pluto = virtual(cables=(0, 1))
    bench = bench_on(pluto, CableRig(True, 915e6))
    for _ in range(2):
        bench.capture(START_US, 0.01)
    on, off = "transmitter on at 915.000 MHz", "transmitter off"
    assert pluto.reports[1:] == [on, "calibration burst at 915.000 MHz", off, on, off]


@pytest.mark.parametrize(
    ("cables", "message"),
    [((1, 0), "cables are crossed"), ((0, None), "RX2 does not"), ((None, None), "RX1 does not")],
)
def test_a_wiring_fault_is_named(virtual, bench_on, cables, message):
    pluto = virtual(cables=cables)
    with pytest.raises(RadioError, match=message):
        bench_on(pluto, CABLED).capture(START_US, 0.01)
    assert pluto.chip.is_silent


def test_a_signal_whose_edge_touches_a_gnss_band_is_refused_before_any_tuning(virtual, bench_on):
    pluto = virtual(cables=(0, 1))
    bench = bench_on(pluto, CableRig(True, 2482e6), SkySource(ToneSky(), FULL_RATE))
    with pytest.raises(RadioError, match="GNSS band NavIC"):
        bench.capture(START_US, 0.01)
    assert (pluto.reports, pluto.chip.rate_hz) == ([], 30_720_000)


def test_the_radio_itself_refuses_to_transmit_into_a_gnss_band(virtual, cleanup):
    pluto = virtual(cables=(0, 1))
    link = cleanup.enter_context(closing(Link(pluto.uri)))
    with link.radio() as radio, pytest.raises(RadioError, match="GNSS band NavIC"):
        radio.transmit(CableRig(True, 2482e6))
    assert pluto.reports == ["transmitter off"]


def test_the_marker_counts_against_the_buffer(virtual, bench_on):
    bench = bench_on(virtual())
    bench.tune(FULL_RATE)
    with pytest.raises(RadioError, match=r"holds 1\.676 s"):
        bench.capture(START_US, 1.677)


def test_a_broken_connection_is_remade_to_stop_transmitting(virtual, bench_on, monkeypatch):
    pluto = virtual(cables=(0, 1))

    def break_connections_but_keep_power(*_):
        pluto.device.power_cycles += 1
        raise ConnectionResetError

    monkeypatch.setattr(front_end, "receive", break_connections_but_keep_power)
    with pytest.raises(RadioError):
        bench_on(pluto, CABLED).capture(START_US, 0.01)
    assert pluto.reports[-2:] == ["calibration burst at 2450.000 MHz", "transmitter off"]


def test_a_radio_that_cannot_be_shut_down_is_warned_of(virtual, bench_on, monkeypatch):
    pluto = virtual(cables=(0, 1))

    def vanish(*_):
        pluto.device.unplug(3600)
        raise ConnectionResetError

    monkeypatch.setattr(front_end, "receive", vanish)
    with pytest.warns(SeppWarning, match="may still be transmitting"), pytest.raises(RadioError):
        bench_on(pluto, CABLED).capture(START_US, 0.01)
    pluto.device.unplug(0)


def test_a_closed_bench_never_transmits(virtual, bench_on):
    pluto = virtual(cables=(0, 1))
    bench = bench_on(pluto, CABLED, SkySource(ToneSky(), replace(SLOW, gain_db=40)))
    bench.close()
    with pytest.raises(RadioError, match="stopping"):
        bench.capture(START_US, 0.01)
    assert pluto.reports == ["transmitter off"]


TRANSMITTING_PROGRAM = """
import signal, sys, threading
from sepp.emulator.pluto import pluto_options, pluto_source
from tests.sim.pluto.rig import SkySource, ToneSky

signal.signal(signal.SIGHUP, signal.SIG_DFL)
signal.signal(signal.SIGINT, signal.default_int_handler)
bench = pluto_source(pluto_options(sys.argv[1], "cable", True), SkySource(ToneSky()))
if sys.argv[2] == "main":
    bench.capture(0, 0.01)
else:
    threading.Thread(target=bench.capture, args=(0, 0.01), daemon=True).start()
    sys.stdin.readline()
"""


@pytest.mark.parametrize(
    ("thread", "ending"),
    [("main", signal.SIGTERM), ("main", signal.SIGINT), ("other", signal.SIGHUP), ("other", None)],
)
def test_no_exit_leaves_the_transmitter_on(virtual, monkeypatch, thread, ending):
    pluto = virtual(cables=(0, 1))
    transmitting, capture_may_end = threading.Event(), threading.Event()
    receive = front_end.receive

    def held_receive(*arguments):
        transmitting.set()
        capture_may_end.wait(PATIENCE_S)
        return receive(*arguments)

    monkeypatch.setattr(front_end, "receive", held_receive)
    command = [sys.executable, "-c", TRANSMITTING_PROGRAM, pluto.uri, thread]
    root = Path(__file__).parents[3]
    with subprocess.Popen(command, cwd=root, stdin=subprocess.PIPE) as program:
        try:
            assert transmitting.wait(PATIENCE_S) and pluto.chip.tx_powered
            if ending:
                program.send_signal(ending)
            else:
                program.stdin.close()
            # Python handles a signal only once the main thread's call into libiio has returned.
            deadline_s = time.monotonic() + (0.3 if thread == "main" else PATIENCE_S)
            while (
                pluto.chip.tx_powered and program.poll() is None and time.monotonic() < deadline_s
            ):
                time.sleep(0.01)
            assert thread == "main" or not pluto.chip.tx_powered
            capture_may_end.set()
            code = program.wait(PATIENCE_S)
        finally:
            program.kill()
    assert pluto.chip.is_silent
    assert ending is None or code == -ending
