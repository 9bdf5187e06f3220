"""The virtual radio is as awkward as a real one, to a client that takes no care."""

import errno
import socket
import subprocess
import time

import adi
import numpy as np
import pytest
from scipy.signal import lfilter

from sepp_sim.pluto.front_end import track_dc
from sepp_sim.pluto.kernel_queue import KernelQueue
from tests.sim.pluto.rig import FLAWLESS, L5_HZ, SLOW, START_US, SkySource, ToneSky, tone_amplitude


@pytest.fixture
def careless_client(cleanup):
    def connect(pluto, rate_hz=2_500_000):
        sdr = adi.ad9361(pluto.uri)
        cleanup.callback(sdr.tx_destroy_buffer)
        cleanup.callback(sdr.rx_destroy_buffer)
        sdr.sample_rate = rate_hz
        return sdr

    return connect


@pytest.fixture
def wire(cleanup):
    """A bare connection: send bytes, get one line."""

    def connect(pluto):
        address = ("127.0.0.1", int(pluto.uri.rpartition(":")[2]))
        connection = cleanup.enter_context(socket.create_connection(address, timeout=60))
        replies = cleanup.enter_context(connection.makefile("rb"))

        def ask(command):
            connection.sendall(command)
            return replies.readline()

        return ask

    return connect


def run_tool(*words):
    return subprocess.run(words, capture_output=True, check=True, timeout=120)


def test_iio_info_lists_it_without_complaint(virtual):
    done = run_tool("iio_info", "-u", virtual().uri)
    for expected in ("ad9361-phy", "cf-ad9361-lpc (buffer capable)", "le:S12/16>>0", "2R2T"):
        assert expected in done.stdout.decode()
    assert b"ERROR" not in done.stdout and not done.stderr


@pytest.mark.parametrize(("names", "channels"), [([], [0, 1]), (["voltage2", "voltage3"], [1])])
def test_iio_readdev_gets_the_skys_samples(virtual, source_on, names, channels):
    pluto = virtual(**FLAWLESS)
    expected = source_on(pluto.uri).capture(START_US, 0.008).samples[:, channels]
    run_tool("iio_attr", "-u", pluto.uri, "-d", "virtual-pluto", "next_start_us", str(START_US))
    done = run_tool(
        "iio_readdev", "-u", pluto.uri, "-b", "5000", "-s", "5000", "cf-ad9361-lpc", *names
    )
    assert done.stdout == expected.tobytes()


def test_the_kernels_buffers_go_stale(virtual, careless_client):
    pluto = virtual()
    sdr = careless_client(pluto)
    sdr.rx_buffer_size = 2500
    sdr.rx()
    time.sleep(0.05)
    for _ in range(5):
        sdr.rx()
    steps_us = np.diff([start_us for start_us, _ in pluto.sky.requests])
    assert steps_us[:3].tolist() == [1000] * 3
    assert steps_us.max() > 40_000


def test_an_oversized_buffer_is_split_with_gaps_and_no_error(virtual, careless_client):
    pluto = virtual(block_bytes=24_000, usb_bytes_per_s=24e6)
    sdr = careless_client(pluto, 3_000_000)
    sdr.rx_buffer_size = 6000
    assert len(sdr.rx()[0]) == 6000
    (first_us, first_count), (second_us, _) = pluto.sky.requests
    assert first_count == 3000 and second_us - first_us >= 1000 + 1000


@pytest.mark.parametrize(("bytes_per_s", "streams"), [(20e6, True), (40e6, False)])
def test_usb_streams_one_channel_at_5_msps_but_not_two(bytes_per_s, streams):
    queue = KernelQueue(4)
    starts_s = [queue.deliver(1.0, bytes_per_s / 24e6).start_s for _ in range(20)]
    assert np.allclose(np.diff(starts_s), 1.0) == streams


def test_a_paced_capture_takes_its_filling_and_its_transfer(virtual, source_on):
    source = source_on(virtual(paced=True, usb_bytes_per_s=2.5e6).uri)
    source.capture(START_US, 0.001)
    started_s = time.monotonic()
    source.capture(START_US, 0.1)
    assert time.monotonic() - started_s > 0.25


def test_the_default_timeout_is_too_short_for_a_long_buffer(virtual, careless_client):
    sdr = careless_client(virtual(), 521_000)
    sdr.rx_buffer_size = 521_000 * 15
    with pytest.raises(TimeoutError):
        sdr.rx()


def test_a_fast_clock_lowers_every_frequency(virtual, source_on):
    capture = source_on(virtual(clock_error_ppm=20).uri).capture(START_US, 0.02)
    assert np.abs(tone_amplitude(capture, L5_HZ * (1 - 20e-6))).min() > 190


def test_dc_tracking_eats_a_carrier_at_the_lo_and_leaves_a_spike(virtual, source_on):
    pluto = virtual(ToneSky(L5_HZ + 100e3), clock_error_ppm=0)
    settled = source_on(pluto.uri).capture(START_US, 0.05).samples[5000:]
    assert settled.mean(axis=0) == pytest.approx(np.full((2, 2), 6), abs=0.5)


def test_the_dc_kernel_agrees_with_its_filter():
    values = SkySource(ToneSky(), SLOW).capture(START_US, 0.01).samples.reshape(-1, 4)
    expected = lfilter([1, -1], [1, 0.005 - 1], values, axis=0) + 6
    track_dc(values, 0.005, 6.0)
    assert np.abs(values - expected).max() <= 0.5 + 1e-6


@pytest.mark.parametrize(
    ("mode", "name", "value", "bursts"),
    [
        ("auto", "sample_rate", 5_000_000, True),
        ("manual", "rx_rf_bandwidth", 1_000_000, True),
        ("manual_tx_quad", "sample_rate", 5_000_000, False),
        ("auto", "tx_lo", 2_400_000_000, False),
        ("auto", "tx_lo", 915_000_000, True),
    ],
)
def test_tuning_calibrates_a_transmitter_that_is_powered_down(virtual, mode, name, value, bursts):
    pluto = virtual()
    sdr = adi.ad9361(pluto.uri)
    sdr._ctrl.find_channel("TX_LO", True).attrs["powerdown"].value = "1"
    sdr._ctrl.attrs["calib_mode"].value = mode
    setattr(sdr, name, value)
    assert {each.what for each in pluto.device.emissions} == (
        {"calibration burst"} if bursts else set()
    )


def test_the_fpga_decimates_behind_the_chips_back(virtual, careless_client):
    pluto = virtual(**FLAWLESS)
    sdr = careless_client(pluto, 4_000_000)
    sdr._rxadc.find_channel("voltage0").attrs["sampling_frequency"].value = "500000"
    sdr.rx_lo, sdr.rx_buffer_size = round(L5_HZ) - 60_000, 5000
    cycles = np.abs(np.fft.fft(sdr.rx()[0])).argmax()
    assert (sdr.sample_rate, cycles) == (4_000_000, 60_000 * 5000 / 500_000)


def test_a_second_reader_joins_the_first_ones_stream(virtual, careless_client):
    pluto = virtual()
    first, second = careless_client(pluto), careless_client(pluto)
    first.rx()
    np.testing.assert_array_equal(second.rx(), first.rx())


def test_gain_is_ignored_under_automatic_control(virtual, wire):
    pluto = virtual()
    assert wire(pluto)(b"WRITE ad9361-phy INPUT voltage0 hardwaregain 3\r\n20\0") == b"3\n"
    assert pluto.chip.rx_gains_db == [71, 71]


def test_a_stock_radio_fails_a_two_channel_client_only_at_rx(virtual, careless_client):
    sdr = careless_client(virtual(channel_count=1))
    with pytest.raises(Exception, match="voltage2 not found"):
        sdr.rx()


@pytest.mark.parametrize(
    ("command", "code"),
    [
        (b"WRITE ad9361-phy OUTPUT altvoltage0 frequency 10\r\n324000000\0", errno.EINVAL),
        (b"WRITE ad9361-phy INPUT voltage0 sampling_frequency 8\r\n2000000\0", errno.EINVAL),
        (b"WRITE ad9361-phy INPUT voltage0 sampling_frequency 9\r\n31000000\0", errno.EINVAL),
        (b"WRITE ad9361-phy OUTPUT voltage0 hardwaregain 4\r\nnan\0", errno.EINVAL),
        (b"WRITE ad9361-phy tx_path_rates 2\r\n1\0", errno.EACCES),
        (b"WRITE virtual-pluto next_capture_fault 5\r\nfire\0", errno.EINVAL),
        (b"READ ad9361-phy nothing\r\n", errno.ENOENT),
        (b"READ nobody nothing\r\n", errno.ENODEV),
        (b"GETTRIG cf-ad9361-lpc\r\n", errno.ENOENT),
        (b"OPEN cf-ad9361-lpc 1000000000 0000000f\r\n", errno.ENOMEM),
        (b"OPEN cf-ad9361-lpc 16 00000000\r\n", errno.EINVAL),
        (b"READBUF cf-ad9361-lpc 16\r\n", errno.EBADF),
        (b"OPEN\r\n", errno.EINVAL),
        (b"\xff\xfe hello\r\n", errno.EINVAL),
    ],
)
def test_a_bad_command_gets_an_errno_and_the_server_goes_on(virtual, wire, command, code):
    ask = wire(virtual())
    assert ask(command) == b"-%d\n" % code
    assert ask(b"VERSION\r\n") == b"0.24.virtual\n"


def test_a_cyclic_buffer_outlives_its_program(virtual, wire):
    pluto = virtual()
    ask = wire(pluto)
    assert ask(b"OPEN cf-ad9361-dds-core-lpc 2 00000003 CYCLIC\r\n") == b"0\n"
    assert ask(b"WRITEBUF cf-ad9361-dds-core-lpc 8\r\n") == b"0\n"
    assert ask(np.int16([16, 32, 48, 64]).tobytes()) == b"8\n"
    assert ask(b"EXIT\r\n") == b""
    assert pluto.device.playing[:, 0].tolist() == [[16, 32], [48, 64]]


def test_any_client_can_unplug_it(virtual):
    pluto = virtual()
    run_tool("iio_attr", "-u", pluto.uri, "-d", "virtual-pluto", "next_capture_fault", "stall")
    subprocess.run(
        ["iio_attr", "-u", pluto.uri, "-d", "virtual-pluto", "unplug_s", "3600"],
        capture_output=True,
        timeout=120,
    )
    assert pluto.device.next_capture_fault == "stall"
    with pytest.raises(subprocess.CalledProcessError):
        run_tool("iio_info", "-u", pluto.uri)
