from datetime import timedelta

import numpy as np
import pytest

import sepp
from qdg.io.iq.recording import open_recording
from sepp import InputError, RunError, SeppWarning
from sepp_ground.timeline import Topic
from sepp_sim.world import World

SHORT = {"count": 2, "period": 1, "duration": 0.25}


def entries(rehearsal, topic):
    return [entry for entry in rehearsal.timeline if entry.topic is topic]


def test_a_command_returns_once_it_is_complete(ground):
    began = ground.now
    ground.command("ACQUIRE", **SHORT)
    assert 1.25 < (ground.now - began).total_seconds() < 2
    (command,) = entries(ground, Topic.COMMAND)
    assert (command.detail, command.ok) == ("completed", True)
    assert command.end_us - command.time_us > 1_250_000
    assert ground.wait_for("PRODUCT_STORED", timeout=0)["acquisitions"] == 2


def test_rejections_fail_unless_they_are_expected(ground):
    with pytest.raises(RunError, match=r"DELETE product=999: rejected \(not_found\)"):
        ground.command("DELETE", product=999)
    ground.command("DELETE", product=999, expect="rejection not_found")
    ground.command("ACQUIRE", count=0, expect="rejection bad_argument")
    with pytest.raises(RunError, match=r"where rejected \(wrong_mode\) was expected"):
        ground.command("DELETE", product=999, expect="rejection wrong_mode")
    with pytest.raises(RunError, match="completed, where rejected was expected"):
        ground.command("PING", expect="rejection")
    assert [entry.ok for entry in entries(ground, Topic.COMMAND)] == [0, 1, 1, 0, 0]


def test_an_error_sends_nothing(ground):
    with pytest.raises(InputError, match=r"<script>:2: .*did you mean PING"):
        ground.run("PING\nPNIG")
    with pytest.raises(InputError, match="count cannot be 0"):
        ground.command("ACQUIRE", count=0)
    assert not entries(ground, Topic.COMMAND)


def test_a_started_command_can_be_aborted(ground):
    ground.run("start ACQUIRE count=9 duration=0.25s\ncheck mode == acquiring\nABORT")
    assert "ABORT" in ground.wait_for("FAILED", code="aborted", timeout=1)["reason"]


def test_a_time_tag_is_verified_now_and_its_command_later(ground):
    due = ground.now + timedelta(minutes=5)
    ground.command("PING", at=due)
    assert ground.read("PONG.count") == 0
    ground.wait_for("COMPLETED", timeout="6min")
    assert ground.read("PONG.count") == 1
    assert abs(ground.now - due) < timedelta(seconds=0.1)
    ground.command("PING", at="now-1s", expect="rejection late")


def test_an_event_that_the_packet_store_repeats_is_no_news(ground):
    ground.run("wait for contact\nACQUIRE duration=0.25s\nwait for PRODUCT_STORED")
    before = ground.read("archive_bytes")
    ground.run("wait for contact\nLOG_RETRIEVE start=start\nwait 5s")
    assert ground.read("archive_bytes") > before + 200
    assert ground.read("PRODUCT_STORED.count") == 1
    assert [entry.label for entry in ground.timeline].count("PRODUCT_STORED") == 1
    with pytest.raises(RunError, match="no PRODUCT_STORED came"):
        ground.wait_for("PRODUCT_STORED", timeout=0)


def test_loose_ends_are_told(payload_url, ground):
    told = pytest.warns(SeppWarning, match="PING never ran: the session ended before it fell due")
    with told, sepp.rehearse(connect=payload_url) as other:
        other.run("at +1min PING")
    ground.command("SCHEDULE_RESET")


@pytest.mark.parametrize(
    ("lines", "complaint"),
    [
        ("at +1s DELETE product=999\nwait 2s", r"rejected \(not_found\)"),
        ("at +1s PING expect rejection\nwait 2s", "completed, where rejected was expected"),
        ("start ACQUIRE duration=0.25s expect failure\nwait 2s", "completed, where failed was"),
        ("at +1s PING expect failure", "no end was reported, where failed was expected"),
        ("at +1s DELETE product=999 expect failure\nwait for REJECTED", "where failed was"),
    ],
)
def test_a_command_that_goes_wrong_later_fails_the_rehearsal(payload_url, ground, lines, complaint):
    with pytest.raises(RunError, match=complaint), sepp.rehearse(connect=payload_url) as other:
        other.run(lines)
        ended = True
    assert ended
    ground.wait(2)


@pytest.mark.parametrize(
    "lines",
    [
        "at +1s DELETE product=999 expect rejection not_found\nwait 2s",
        "at +1s DELETE product=999\nwait 2s\nwait for REJECTED",
        "inject radio duration=5s\nat +1s ACQUIRE expect failure radio_failure\nwait 9s",
        "inject radio duration=5s\nat +1s ACQUIRE\nwait for RADIO_FAILURE\nwait 9s",
        "start ACQUIRE count=9 duration=0.25s\nABORT",
        "start ACQUIRE count=9 duration=0.25s\ninject reboot\nwait for BOOTED",
    ],
)
def test_a_later_failure_may_be_expected_handled_or_asked_for(payload_url, lines):
    with sepp.rehearse(connect=payload_url, contacts="science") as ground:
        ground.run(lines)
    details = [entry.detail for entry in entries(ground, Topic.COMMAND)]
    assert any("failed (" in detail or "rejected (" in detail for detail in details)


def test_an_earlier_sessions_command_does_not_verify_this_ones(payload_url):
    with pytest.warns(SeppWarning), sepp.rehearse(connect=payload_url) as earlier:
        earlier.run("at +1s PING")
    with pytest.raises(RunError, match="not_found"), sepp.rehearse(connect=payload_url) as later:
        later.run("at +2s DELETE product=999\nwait 3s")


def test_an_expired_wait_names_the_failure_behind_it(ground):
    with pytest.raises(RunError, match=r"no PRODUCT_SENT .*Before that, DOWNLINK .*not_found"):
        ground.run("at +1s DOWNLINK product=999\nwait for PRODUCT_SENT timeout=2s")


def test_a_lost_completion_costs_a_warning_and_no_long_wait(ground):
    began = ground.now
    ground.inject("outage", at="now+0.5s", duration="5s")
    with pytest.warns(SeppWarning, match="it is over, but the link lost the report"):
        ground.command("ACQUIRE", **SHORT)
    assert ground.now - began < timedelta(seconds=100)


def test_an_expired_wait_takes_its_time_and_names_the_next_contact(ground):
    ground.wait_until("contact.end + 1s")
    began = ground.now
    with pytest.raises(RunError, match="no IQ came within 90 s; the next contact begins at"):
        ground.wait_for("IQ", timeout=90)
    assert ground.now - began == timedelta(seconds=90)
    with pytest.raises(RunError, match=r"no OVERRUN came within 1 s$"):
        ground.wait_for("OVERRUN", timeout=1)
    with pytest.raises(RunError, match="no contact began within 1 s"):
        ground.wait_for("contact", timeout=1)


def test_successive_passes_are_those_of_the_orbit(ground):
    now_us = round(ground.now.timestamp() * 1e6)
    world = World(sepp.load_scenario("bleik-narrow"))
    passes = world.passes_over(80, 0, now_us, now_us + 86_400_000_000)
    second = [each for each in passes if each.peak_us > now_us][1]
    ground.next_pass(80, 0)
    ground.next_pass("80N", "0E")
    ground.wait_until("pass.set - 1min")
    assert ground.now.timestamp() == pytest.approx(second.set_us / 1e6 - 60, abs=1e-3)


def test_silence_fails_a_command_unless_it_may_be_tried_again(ground):
    ground.inject("outage", duration="70s")
    with pytest.raises(RunError, match="PING: no answer came within 30 s"):
        ground.command("PING")
    ground.command("PING", tries=3)
    details = [entry.detail for entry in entries(ground, Topic.COMMAND)]
    assert details == ["no answer"] * 3 + ["completed"]
    (outage,) = entries(ground, Topic.FAULT)
    assert outage.end_us - outage.time_us == 70_000_000


def test_checks_read_fresh_housekeeping_and_parameters(ground):
    ground.run("SAFE\ncheck mode == safe\nSTANDBY\ncheck mode != safe\ncheck sample_rate > 0")
    with pytest.raises(RunError, match=r":1: the check sample_rate > 1 MHz failed: it is 156.25 k"):
        ground.run("check sample_rate > 1MHz")
    with pytest.raises(RunError, match="no FIX has come down"):
        ground.run("check FIX.lat_deg > 0")
    assert [entry.ok for entry in entries(ground, Topic.CHECK)] == [1, 1, 1, 0, 0]


def test_under_the_strict_rule_a_command_waits_for_the_contact(payload_url):
    with sepp.rehearse(connect=payload_url, contacts="strict") as ground:
        ground.wait_until("contact.end + 1s")
        ground.command("PING")
        contact = entries(ground, Topic.CONTACT)[-1]
        assert 0 < ground.now.timestamp() - contact.time_us / 1e6 < 5


def test_locating_needs_a_product_and_may_find_nothing(ground):
    with pytest.raises(RunError, match="no bins have come down: send DOWNLINK"):
        ground.locate()
    ground.next_pass(-69, -164, above=20)
    ground.wait_until("pass.peak")
    ground.command("ACQUIRE", **SHORT | {"count": 6})
    ground.run("DOWNLINK\nwait for PRODUCT_SENT\nlocate\ncheck emitters == 0")
    assert "Bleik is in no acquisition: it is below the horizon" in ground.timeline[-2].detail
    ground.run("check unplaced == 0")
    with pytest.raises(RunError, match=r"no emitter was found.*below the horizon"):
        ground.run("check miss <= 1km")


def test_an_excerpt_is_resent_until_whole_and_saved_as_sigmf(payload_url, tmp_path):
    with sepp.rehearse(
        connect=payload_url, contacts="permanent", out=tmp_path, report=False
    ) as ground:
        ground.command("ACQUIRE", count=1, duration=0.25, keep_raw="yes")
        ground.command("EXCERPT", offset="0.1s", duration="50ms")
        ground.inject("loss", probability=0.5, duration="10min")
        ground.wait(1)
        assert ground.read("missing_packets") > 5
        ground.resend_missing(tries=30)
        ground.wait("10min")
    (saved,) = open_recording(next(tmp_path.glob("excerpts/product-*")))
    start_us = saved.start_us - 100_000
    captured = World(sepp.load_scenario("bleik-narrow")).capture(start_us, 0.25)
    np.testing.assert_array_equal(saved.samples, captured.samples[15_625 : 15_625 + 7812])


@pytest.mark.filterwarnings("ignore:DOWNLINK may never have run")
@pytest.mark.rehearsal(contacts="permanent")
def test_a_product_lost_whole_is_found_and_resent(rehearsal):
    rehearsal.run("inject navigation\nACQUIRE count=3 period=2s\nat +5s DOWNLINK")
    rehearsal.run("inject outage duration=1min\nwait 10s")
    with pytest.raises(RunError, match="has come down, and CATALOGUE got no answer in 2 tries"):
        rehearsal.resend_missing(tries=2)
    rehearsal.run("check downlink_bytes == 0\nresend missing\ncheck downlink_bytes > 0")
    assert rehearsal.read("missing_packets") == 0
    with pytest.raises(InputError, match="add orbit=FILE to `locate`"):
        rehearsal.locate()


def test_resending_gives_up_on_a_dead_link(payload_url):
    with sepp.rehearse(connect=payload_url, contacts="permanent") as ground:
        ground.command("ACQUIRE", count=1, duration=0.25, keep_raw="yes")
        ground.command("EXCERPT", duration="50ms")
        ground.inject("outage", duration="5min")
        with pytest.raises(RunError, match=r"still lack .* after 2 rounds of RESEND"):
            ground.resend_missing(tries=2)
        ground.wait("5min")


def test_a_product_held_for_the_next_contact_is_not_asked_for_twice(ground):
    ground.command("ACQUIRE", count=1, duration=0.25, keep_raw="yes")
    ground.run("SET contact_budget=10kB\nEXCERPT duration=12ms\nresend missing")
    ground.command("SET", contact_budget=0)
    assert len(entries(ground, Topic.CONTACT)) >= 2
    assert ground.read("downlink_bytes") == ground.wait_for("PRODUCT_SENT", timeout=1)["bytes"]
