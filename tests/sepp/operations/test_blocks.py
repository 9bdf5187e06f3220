"""Loops, branches and conditions, and what the log tells of the link and the payload's state."""

import re
from datetime import timedelta

import pytest

import sepp
from sepp import RunError, SeppWarning
from sepp_sim.world import World

DAY_US = 86_400_000_000


def notes(ground, label):
    return [entry for entry in ground.timeline if entry.label == label]


def test_blocks_nest_and_a_branch_is_chosen_each_round(ground):
    ground.run(
        """
        repeat 4
          if PONG.count == 0
            note first
          else if PONG.count < 3
            repeat 2 times
              note middle
            end
          else
            note last
          end
          PING
        end
        repeat 0
          note never
        end
        """
    )
    told = [e.label for e in ground.timeline if e.label in ("first", "middle", "last", "never")]
    assert told == ["first", *["middle"] * 4, "last"]


def test_a_failure_inside_a_loop_names_its_line_and_ends_the_loop(ground):
    with pytest.raises(RunError, match=r"^<script>:3: the check PONG.count < 2 failed"):
        ground.run("repeat 5\nPING\ncheck PONG.count < 2\nend\nPING")
    assert ground.read("PONG.count") == 2


def test_a_condition_that_cannot_be_read_fails_and_takes_no_branch(ground):
    with pytest.raises(RunError, match=":1: no FIX has come down"):
        ground.run("if FIX.lat_deg > 0\nelse\nPING\nend")


def test_for_each_pass_takes_the_high_passes_of_its_span(ground):
    now_us = round(ground.now.timestamp() * 1e6)
    passes = World(sepp.load_scenario("bleik-narrow")).passes_over(60, 5, now_us, now_us + DAY_US)
    high = [
        f"{each.peak_elevation_deg:.1f}°"
        for each in passes
        if each.peak_elevation_deg >= 15
        and now_us <= each.rise_us
        and each.peak_us < now_us + DAY_US
    ]
    ground.run(
        "for each pass lat=60 lon=5 above=15\nend\nfor each pass lat=60 lon=5 above=15 count=1\nend"
    )
    assert len(passes) > len(high) > 1
    assert [entry.detail.split()[1] for entry in notes(ground, "next pass")] == [*high, high[0]]
    with pytest.warns(SeppWarning, match="found 0 passes above 89.9°"):
        ground.run("for each pass lat=0 lon=0 above=89.9 within=1h\nend")


def test_a_wait_ends_as_its_condition_comes_true(ground):
    began = ground.now
    ground.run("at +100s SAFE\nat +200s STANDBY\nwait until mode == safe timeout=5min")
    assert (ground.now - began).total_seconds() == pytest.approx(100, abs=0.1)
    assert len(notes(ground, "HOUSEKEEPING_REPORT")) == 1
    ground.wait_until("mode != safe")
    ground.run("at +10s SET max_bins=777\nwait until max_bins == 777\nSET max_bins=100000")
    began = ground.now
    with pytest.raises(RunError, match=r"PONG.count > 0 did not come true within 3 min: it is 0"):
        ground.wait_until("PONG.count > 0", timeout="3min")
    assert ground.now - began == timedelta(minutes=3)


def test_old_housekeeping_ends_no_wait(ground):
    ground.run("check commands_scheduled == 0\nat +5min PING")
    ground.wait_until("commands_scheduled == 0")
    assert ground.read("PONG.count") == 1


def test_the_log_tells_of_every_lost_packet(ground):
    ground.run("HOUSEKEEPING_INTERVAL 10s\ninject loss probability=50% duration=5min\nwait 6min")
    ground.run("HOUSEKEEPING_INTERVAL 60s")
    told = [int(entry.detail.split()[0]) for entry in notes(ground, "telemetry gap")]
    assert sum(told) == ground.read("lost_packets") > 5
    # Housekeeping is all that was sent, but for the two events of a contact.
    assert 35 <= sum(told) + ground.read("HOUSEKEEPING.count") <= 38


def test_a_value_out_of_limits_is_logged_once_and_so_is_its_return(ground):
    ground.run("SAFE\nwait 3min\nSTANDBY\nwait 1min")
    out, back = notes(ground, "limit")
    assert (out.ok, back.ok) == (False, True)
    assert out.detail.startswith("critical: mode is safe")


def test_storage_is_judged_by_the_limit_that_was_set(ground):
    ground.command("ACQUIRE", duration=0.25, keep_raw="yes")
    ground.command("SET", storage_limit=round(ground.read("storage_used") / 0.9))
    ground.wait("1min")
    ground.command("SET", storage_limit="4GB")
    (out,) = notes(ground, "limit")
    assert re.match("warning: storage_used is .*nearly full", out.detail)
