"""What holds on any Pluto. With `pytest --pluto-uri URI` these run on a real one too."""

from dataclasses import replace

import numpy as np
import pytest

from sepp_payload.pluto.link import Link
from sepp_payload.ports import RadioError, Tuning
from tests.sim.pluto.rig import FULL_RATE, L5_HZ, SLOW, START_US


@pytest.fixture(params=["2r2t", "stock", pytest.param("real", marks=pytest.mark.radio)])
def uri(request, virtual):
    if request.param != "real":
        return virtual(channel_count=2 if request.param == "2r2t" else 1).uri
    if not request.config.getoption("--pluto-uri"):
        pytest.skip("no --pluto-uri names a real radio")
    if hasattr(request.config, "workerinput"):
        pytest.fail("one radio cannot serve parallel workers: run pytest without -n")
    return request.config.getoption("--pluto-uri")


@pytest.mark.parametrize(
    "wanted", [FULL_RATE, Tuning(1575.42e6, 521e3, 400e3, 30), Tuning(2400e6, 2.5e6, 2e6, 0)]
)
def test_settings_are_read_back(uri, source_on, wanted):
    actual = source_on(uri).tune(wanted)
    assert actual.center_hz == pytest.approx(wanted.center_hz, abs=5)
    assert actual.sample_rate_hz == pytest.approx(wanted.sample_rate_hz, abs=2)
    assert (actual.bandwidth_hz, actual.gain_db) == (wanted.bandwidth_hz, wanted.gain_db)


def test_what_was_read_back_can_be_set_again(uri, source_on):
    source = source_on(uri)
    actual = source.tune(replace(SLOW, sample_rate_hz=521e3))
    source.tune(FULL_RATE)
    again = source.tune(actual)
    assert again.sample_rate_hz == pytest.approx(521e3, abs=2)
    assert again.center_hz == pytest.approx(L5_HZ, abs=10)


def test_each_capture_has_its_own_length_and_new_12_bit_samples(uri, source_on):
    source = source_on(uri, replace(SLOW, gain_db=60))
    counts = [10_000, 25_001, 10_000]
    captures = [source.capture(START_US + n, count / 625e3) for n, count in enumerate(counts)]
    for capture, count in zip(captures, counts, strict=True):
        samples = capture.samples
        assert samples.shape == (count, capture.channel_count, 2)
        assert samples.dtype == np.int16 and samples.flags.c_contiguous
        assert samples.min() >= -2048 and samples.max() <= 2047
        assert np.all(samples.std(axis=0) > 0.3)
        assert capture.center_hz == pytest.approx(L5_HZ + 100e3, abs=5)
        assert capture.timing_sigma_s > 0
    assert not np.array_equal(captures[0].samples, captures[2].samples)


def test_gain_reaches_every_channel(uri, source_on):
    source, levels = source_on(uri), []
    for gain_db in (40, 65):
        source.tune(replace(FULL_RATE, gain_db=gain_db))
        levels.append(source.capture(START_US, 0.004).samples.std(axis=(0, 2)))
    assert np.all(levels[1] > 3 * levels[0])


def test_an_acquisition_beyond_one_buffer_is_refused_and_the_radio_goes_on(uri, source_on):
    source = source_on(uri, FULL_RATE)
    channel_count = source.capture(START_US, 0.001).channel_count
    with pytest.raises(RadioError, match="would not be gap-free"):
        source.capture(START_US, 3.36 / channel_count)
    assert len(source.capture(START_US, 0.001).samples) == 5000


def test_the_transmitter_is_down_once_connected(uri, cleanup):
    link = Link(uri)
    cleanup.callback(link.close)
    with link.radio() as radio:
        assert radio.is_silent
