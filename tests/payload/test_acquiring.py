"""Acquisition, its faults, storage policy, raw I/Q and the on-board search."""

import numpy as np
import pytest

from qdg.compression.pipeline import CompressionSettings, operation_count
from qdg.geodesy import to_ecef_m
from sepp_payload.services.parameters import compression_settings
from sepp_protocol.excerpt import join_excerpts
from sepp_protocol.mission import PARAMETERS
from sepp_protocol.product.packets import decode_science, merge_parts
from tests.payload.rig import PASS_US, SCENARIO, SECOND_US, Rig

DEFAULTS = {name: field.default for name, field in PARAMETERS.items()}
RAW_BYTES = 156_250 * 8
SITE = SCENARIO.emitters[0]


def downlinked(rig, **arguments):
    seen = len(rig.reports)
    rig.do("DOWNLINK", **arguments)
    rig.wait_for("PRODUCT_SENT")
    return merge_parts(decode_science(p["data"]) for p in rig.named("SCIENCE", rig.reports[seen:]))


def test_the_parameters_start_as_the_library_does():
    assert compression_settings(DEFAULTS) == CompressionSettings()


@pytest.mark.parametrize("dme_share", [0, 0.55])
def test_the_default_rating_keeps_up_with_the_full_rate_pass(dme_share):
    operations = operation_count(5_000_000, 2, CompressionSettings(), dme_share)
    assert 1 < operations / (DEFAULTS["processor_rating"] * 1e6) < SCENARIO.plan.period_s - 1


def test_acquisitions_come_down_with_their_times_and_navigation(rig):
    rig.ending(rig.schedule(PASS_US + SECOND_US, "ACQUIRE", count=3, period=1.0))
    acquisitions = downlinked(rig)
    assert [b.grid.start_us - PASS_US for b in acquisitions] == [n * SECOND_US for n in (1, 2, 3)]
    assert any(bins.navigation for bins in acquisitions)
    assert [each["step"] for each in rig.named("PROGRESS")] == [1, 2, 3]


def test_a_slow_processor_overruns(rig):
    rig.do("SET", processor_rating=7)
    rig.do("ACQUIRE", count=5)
    assert 9 < rig.named("ACQUIRED")[0]["processing_time"] < 17
    assert [each["acquisition"] for each in rig.named("ACQUIRED")] == [0, 2, 4]
    assert [each["acquisition"] for each in rig.named("OVERRUN")] == [1, 3]
    assert rig.housekeeping()["overruns"] == 2


@pytest.mark.parametrize(
    "arguments", [{"duration": 0.01}, {"count": 2, "period": 0.5}], ids=["short", "overlapping"]
)
def test_an_impossible_series_is_rejected(rig, arguments):
    assert rig.failure("ACQUIRE", **arguments) == ("REJECTED", "bad_argument")


def test_a_huge_acquisition_is_rejected_before_it_is_made(rig):
    rig.do("SET", sample_rate=60e6)
    assert rig.failure("ACQUIRE", duration=60) == ("REJECTED", "bad_argument")


def test_too_much_gain_is_reported_as_clipping(rig):
    rig.do("ACQUIRE")
    assert not rig.named("CLIPPING")
    rig.send("SET", gain=90)
    assert rig.ask("ACQUIRE", "CLIPPING")[0]["fraction"] > 0.1


def test_a_radio_failure_fails_the_command_and_keeps_what_came_before(rig):
    rig.inject("radio", start="2025-09-12T11:36:50Z", duration_s=20)
    assert rig.failure("ACQUIRE", count=5) == ("FAILED", "radio_failure")
    assert len(rig.named("RADIO_FAILURE")) == 1
    rig.wait(20)
    rig.do("ACQUIRE")
    assert [entry["acquisitions"] for entry in rig.catalogue().values()] == [2, 1]


def test_without_navigation_the_search_asks_for_a_tle(rig):
    rig.inject("navigation")
    assert rig.ask("ACQUIRE", "NAVIGATION_LOST") == [{"acquisition": 0}]
    assert rig.failure("GEOLOCATE") == ("FAILED", "no_orbit")
    assert rig.failure("GEOLOCATE", orbit="tle") == ("REJECTED", "no_orbit")
    line1, line2 = SCENARIO.satellite.tle
    damaged = line2[:10] + str((int(line2[10]) + 1) % 10) + line2[11:]
    assert rig.failure("LOAD_TLE", line1=line1, line2=damaged) == ("REJECTED", "bad_argument")


@pytest.mark.parametrize(
    ("policy", "left"), [("refuse", [1, 2]), ("delete_sent", [1, 3]), ("delete_oldest", [2, 3])]
)
def test_full_storage_follows_its_policy(rig, policy, left):
    rig.do("SET", storage_limit=int(2.5 * RAW_BYTES), storage_policy=policy)
    for _ in range(2):
        rig.do("ACQUIRE", keep_raw=True)
    downlinked(rig)
    ending = rig.failure("ACQUIRE", keep_raw=True)
    assert (ending == ("FAILED", "storage_full")) == (policy == "refuse")
    assert list(rig.catalogue()) == left
    assert len(rig.named("STORAGE_FULL") + rig.named("PRODUCT_DROPPED")) == 1


def test_deleting_frees_storage(rig):
    rig.do("ACQUIRE", keep_raw=True)
    before = rig.housekeeping()["storage_used"]
    rig.do("DELETE", product=1, part="raw")
    assert rig.housekeeping()["storage_used"] == before - RAW_BYTES
    assert rig.failure("REPROCESS") == ("REJECTED", "not_found")
    rig.do("DELETE", product=1)
    assert rig.housekeeping()["storage_used"] == 0
    assert rig.failure("DOWNLINK", product=1) == ("REJECTED", "not_found")


def test_an_injected_storage_fault_ends_when_cleared(rig):
    rig.inject("storage")
    assert rig.failure("ACQUIRE") == ("REJECTED", "storage_full")
    rig.spacecraft.clear_faults("storage")
    rig.do("ACQUIRE")


def test_kept_iq_is_reprocessed_with_the_new_settings(rig):
    rig.do("ACQUIRE", count=2, keep_raw=True)
    rig.do("REPROCESS")
    rig.do("SET", fft_size=4096, kind="pair")
    rig.do("REPROCESS")
    first, same, other = (downlinked(rig, product=number) for number in (1, 2, 3))
    assert np.array_equal(first[1].values, same[1].values)
    assert (other[1].grid.fft_size, other[1].kind) == (4096, "pair")
    assert other[1].grid.start_us == first[1].grid.start_us


def test_an_excerpt_is_bit_exact_and_a_lost_packet_leaves_a_gap(rig):
    rig.do("ACQUIRE", count=2, keep_raw=True)
    assert rig.failure("EXCERPT", duration=1) == ("FAILED", "bad_argument")
    assert rig.failure("EXCERPT", offset=0.999) == ("FAILED", "bad_argument")
    rig.do("EXCERPT", acquisition=1, offset=0.5, duration=0.0064)
    sent = rig.wait_for("PRODUCT_SENT").values
    packets = [report for report in rig.reports if report.name == "IQ"]
    assert (sent["product"], sent["packets"]) == (2, len(packets))
    (excerpt,) = join_excerpts(reversed(packets))
    assert excerpt.start_us == PASS_US + 9_500_000
    original = rig.world.capture(PASS_US + 9 * SECOND_US, 1.0).samples
    assert np.array_equal(excerpt.samples, original[78_125:79_125])
    assert len(join_excerpts(packets[:2] + packets[3:])) == 2


@pytest.fixture(scope="module")
def flown():
    rig = Rig()
    rig.do("ACQUIRE", count=27)
    yield rig
    rig.payload.close()


def distance_m(fix, other):
    here = to_ecef_m(fix["lat_deg"], fix["lon_deg"], 0)
    return np.linalg.norm(here - to_ecef_m(other.lat_deg, other.lon_deg, 0))


@pytest.mark.parametrize("orbit", ["navigation", "tle"])
def test_the_fix_on_board_is_the_fix_on_the_ground(flown, orbit):
    from sepp_ground.assembly import assemble
    from sepp_ground.geolocation import locate_products

    line1, line2 = SCENARIO.satellite.tle
    flown.do("LOAD_TLE", line1=line1, line2=line2)
    known = {"height": SITE.height_m, "orbit_sigma": 10, "budget": 5000}
    (fix,) = flown.ask("GEOLOCATE", "FIX", orbit=orbit, **known)
    seen = len(flown.arrivals)
    downlinked(flown, budget=5000)
    (on_ground,) = locate_products(
        assemble(arrival.packet for arrival in flown.arrivals[seen:]),
        orbit=flown.world.orbit if orbit == "tle" else None,
        orbit_sigma_m=10,
        height_m=SITE.height_m,
    ).emitters
    assert distance_m(fix, on_ground) < 0.01
    assert fix["semi_major_m"] == pytest.approx(on_ground.ellipse95.semi_major_m)
    assert distance_m(fix, SITE) < 1500


def test_the_search_keeps_to_its_region_and_sends_a_quick_look(flown):
    assert flown.failure("GEOLOCATE", lat=60) == ("REJECTED", "bad_argument")
    assert not flown.ask("GEOLOCATE", "FIX", lat=60, lon=10, radius=100e3)
    reports = flown.do("GEOLOCATE", lat=69, lon=16, radius=200e3, max_emitters=1, quick_look=True)
    (picture,), (summary,) = flown.named("QUICK_LOOK", reports), flown.named("GEOLOCATED", reports)
    cells = np.frombuffer(picture["cells"], np.uint8).reshape(picture["side"], -1)
    assert cells[18, 18] <= 2 < np.median(cells[cells < 255])
    assert (reports[-1].time_us - reports[0].time_us) / 1e6 == pytest.approx(
        summary["processing_time"], abs=1e-3
    )
