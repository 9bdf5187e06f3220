"""Scripts drive a payload process, through pyadi-iio and libiio, against the virtual Pluto."""

import json
from contextlib import closing

import numpy as np
import pytest

import sepp
from qdg.geodesy import distance_m
from sepp_payload.storage.database import Database
from sepp_payload.storage.products import ProductStore
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World
from tests.sim.pluto.rig import FLAWLESS

SHORT_PASS = """
at 2025-09-12T11:36:36Z ACQUIRE count=14 period=18s duration=0.26s
wait until 2025-09-12T11:41:00Z
DOWNLINK
wait for contact
wait for PRODUCT_SENT timeout=10min
locate height=40m
"""


@pytest.fixture(scope="module")
def world():
    return World(load_scenario("bleik"))


@pytest.fixture
def fly(run_sepp, tmp_path):
    def run(lines, *options):
        script = tmp_path / "pass.sepp"
        script.write_text(lines)
        done = run_sepp("run", script, "--json", *options)
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run


@pytest.mark.parametrize(
    ("build", "options"),
    [
        ({}, []),
        ({"channel_count": 1}, []),
        ({}, ["--bench", "digital"]),
        ({"cables": (0, 1)}, ["--bench", "cable", "--rig-is-cabled"]),
    ],
    ids=["two antennas", "stock radio", "digital loopback", "cables"],
)
def test_the_grounds_fix_is_within_a_kilometre(virtual, world, fly, build, options):
    # On the bench the antennas see no jammer, so a fix can only come from what was played.
    pluto = virtual(None if options else world, **build)
    before = pluto.settings()
    result = fly(SHORT_PASS, "--scenario", "bleik-narrow", "--pluto", pluto.uri, *options)
    (fix,), (jammer,) = result["emitters"], world.truth()
    assert distance_m(fix["lat_deg"], fix["lon_deg"], jammer.lat_deg, jammer.lon_deg) <= 1000
    assert pluto.chip.is_silent
    assert bool(pluto.device.emissions) == ("cable" in options)
    assert pluto.changes_from(before) == {}
    if options:
        assert not pluto.sky.requests


def test_a_full_rate_acquisition_arrives_bit_for_bit(virtual, world, fly, tmp_path):
    pluto = virtual(world, **FLAWLESS)
    lines = "wait until 2025-09-12T11:38:00Z\nACQUIRE duration=1s keep_raw=yes\n"
    fly(lines, "--pluto", pluto.uri, "--storage", tmp_path / "storage")
    with closing(Database(tmp_path / "storage")) as database:
        kept = ProductStore(database).raw(1, 0)
    assert (kept.samples.shape, kept.sample_rate_hz) == ((5_000_000, 2, 2), 5e6)
    sent = world.capture(kept.start_us, 1.0, center_hz=kept.center_hz)
    assert np.array_equal(kept.samples, sent.samples)


def test_the_payload_reports_each_trouble_and_lives_on(virtual):
    pluto = virtual()
    with sepp.rehearse("bleik", pluto=pluto.uri, report=False) as flight:

        def capture_fails(cause, duration="0.2s"):
            flight.command("ACQUIRE", duration=duration, expect="failure radio_failure")
            assert cause in flight.wait_for("RADIO_FAILURE")["reason"]

        capture_fails("would not be gap-free", duration="2s")

        flight.run("SET sample_rate=521kHz bandwidth=400kHz center_frequency=1176.46MHz gain=44.4")
        assert (pluto.chip.rate_hz, pluto.chip.rx_gains_db) == (520_999, [44, 44])
        assert (pluto.chip.rx_lo_hz, pluto.chip.bandwidth_hz["rx"]) == (1_176_559_998, 400_000)
        flight.run("check sample_rate == 520999\ncheck gain == 44")
        flight.command("SET", center_frequency="100MHz", expect="failure radio_failure")
        assert "325 to 3800 MHz" in flight.wait_for("RADIO_FAILURE")["reason"]

        pluto.device.next_capture_fault = "unplug"
        capture_fails("Check its cable")
        flight.command("ACQUIRE", duration="0.2s")
        assert pluto.chip.is_silent and pluto.chip.rx_gains_db == [44, 44]

        flight.run("SET gain=73\nACQUIRE duration=0.2s")
        assert flight.wait_for("CLIPPING")["fraction"] > 0.1
