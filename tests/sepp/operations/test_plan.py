"""`sepp plan` and `sepp passes`. tests/end_to_end/test_week.py flies a plan."""

import json
import time
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest

import sepp
from qdg.utc import DAY_US, parse_utc_us
from sepp.operations.planning.request import Request, plan_for
from sepp.operations.planning.selection import make_plan
from sepp.operations.timing import processing_s

WEEK = Path(__file__).parents[3] / "examples" / "week.toml"
START = "2027-03-01T00:00:00Z"
WORLD = ("--scenario", WEEK, "--clock", START)


@pytest.fixture
def plan(run_sepp, tmp_path):
    """Every plan made here must also pass `sepp check`, as in flight."""

    def made(*options, world=WORLD):
        out = tmp_path / "plan.sepp"
        result = run_sepp("plan", *world, "--out", out, "--force", "--json", *options)
        assert result.code == 0, result.err
        checked = run_sepp("check", out, *world, "--contacts", "strict", "--strict")
        assert checked.code == 0, checked.err
        return json.loads(result.out) | {"warnings": result.err}

    return made


def passes_of(plan, target):
    served = [each for observation in plan["observations"] for each in observation["passes"]]
    return [each for each in served if each["target"] == target]


def reasons(plan):
    return " | ".join(each["reason"] for each in plan["left_out"])


def test_each_site_gets_good_passes_on_both_sides_on_different_days(plan):
    week = plan("--for", "7d", "--max-passes", 2)
    for target in ("Barents", "Baltic", "Levant"):
        first, second = passes_of(week, target)
        assert {first["side"], second["side"]} == {"east", "west"}
        assert 15 < (first["azimuth_deg"] - second["azimuth_deg"]) % 180 < 165
        assert all(30 < each["peak_elevation_deg"] < 70 for each in (first, second))
        assert parse_utc_us(second["peak"]) - parse_utc_us(first["peak"]) > 0.8 * DAY_US
    assert week["script"].rstrip().endswith("resend missing\nlocate product=all")


def test_the_other_side_comes_before_a_better_pass_on_the_same_side(plan):
    for day in range(1, 4):
        options = ("--from", f"2027-03-0{day}", "--target", "baltic", "--max-passes", 2)
        first, second = passes_of(plan("--for", "36h", *options), "Baltic")
        assert {first["side"], second["side"]} == {"east", "west"}


def test_every_pass_is_observed_or_has_its_reason(plan, run_sepp):
    day = plan("--target", "Baltic")
    options = ("--scenario", WEEK, "--from", START, "--target", "baltic", "--json")
    predicted = json.loads(run_sepp("passes", *options).out)["passes"]
    predicted = [each for each in predicted if each["peak"] < day["end"]]
    accounted = passes_of(day, "Baltic") + day["left_out"]
    assert sorted(each["peak"] for each in accounted) == [each["peak"] for each in predicted]
    high = json.loads(run_sepp("passes", *options, "--min-peak", "20°").out)["passes"]
    assert 0 < len(high) == len(predicted) - reasons(day).count("too low") < len(predicted)


def test_payload_time_is_limited_in_every_orbit(plan):
    def gaps_min(made):
        starts_us = [parse_utc_us(each["start"]) for each in made["observations"]]
        return [(later - earlier) / 60e6 for earlier, later in pairwise(starts_us)]

    assert min(gaps_min(plan("--for", "2d"))) < 20
    limited = plan("--for", "2d", "--per-orbit", "4min")
    assert min(gaps_min(limited)) > 95
    assert "4 min of payload time is spent; raise --per-orbit" in reasons(limited)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--storage", "500kB"], "storage could be full"),
        (["--contact-budget", "100kB"], "no room for its product"),
        (["--set", "link.bit_rate=4800"], "no room for its product"),
    ],
)
def test_a_scarce_resource_costs_passes_and_is_named(plan, options, reason):
    ample, scarce = plan("--for", "2d"), plan("--for", "2d", *options)
    assert reason in reasons(scarce)
    assert reason not in reasons(ample)
    assert 0 < len(scarce["observations"]) < len(ample["observations"])


def test_a_plan_that_strains_every_resource_flies_as_in_flight(plan, run_sepp, tmp_path):
    """Noise fills each product to the bound that the plan counts on."""
    changes = ("link.bit_rate=1200", "plan.count=2", "emitters.1.carrier_hz=1575.42MHz")
    world = (*WORLD, *(word for each in changes for word in ("--set", each)))
    made = plan("--storage", "70kB", "--contact-budget", "6kB", "--budget", "4kB", world=world)
    assert "storage could be full" in reasons(made)
    flown = made["script"].replace(
        "resend missing\nlocate product=all", "check missing_packets == 0"
    )
    flown = flown.replace("storage_policy", "false_alarm_rate=0.1 storage_policy")
    (tmp_path / "plan.sepp").write_text(flown)
    result = run_sepp("run", tmp_path / "plan.sepp", *world, "--contacts", "strict")
    assert result.code == 0, result.err
    assert "DOWNLINK_PAUSED" in result.err
    assert "PRODUCT_DROPPED" in result.err
    assert result.err.count("PRODUCT_SENT") == len(made["observations"]) > 3


@pytest.mark.filterwarnings("ignore:Bleik has one pass")
def test_the_downlink_leaves_time_to_blank_dme_pulses():
    scenario = sepp.load_scenario("bleik").changed({"plan.duration_s": 2})
    request = Request(scenario.start_us - DAY_US // 2, 86_400, False, (), 20, 1, 600, *[None] * 3)
    series = plan_for(scenario, request).limits.series
    assert series.busy_us - series.span_us > 1e6 * processing_s(scenario, 2, {}, dme_share=1)


def test_a_smaller_budget_makes_room_again(plan):
    assert "no room" not in reasons(plan("--contact-budget", "100kB", "--budget", "8kB"))


def test_a_pass_before_the_first_contact_or_after_the_last_is_left_out(plan):
    day = plan(world=("--scenario", "bleik-narrow"))
    left = {each["peak"]: each["reason"] for each in day["left_out"]}
    assert "early enough to uplink it" in left["2025-09-12T11:38:33Z"]
    assert "after the last contact begins" in left["2025-09-13T11:24:03Z"]
    assert "11:38:33Z: no contact comes early enough" in day["script"]


def test_neighbours_share_an_observation_and_another_band_is_tuned_to(plan):
    near = plan("--target", "A=55N,19E", "--target", "B=55.5,20")
    assert max(len(each["passes"]) for each in near["observations"]) == 2
    assert "center_frequency" not in near["script"]
    tuned = plan("--set", "emitters.2.carrier_hz=1575.42MHz")
    for each in tuned["observations"]:
        assert each["center_hz"] == (
            1575.42e6 if each["passes"][0]["target"] == "Levant" else 1176.45e6
        )
    assert tuned["script"].count("SET center_frequency") == len(tuned["observations"])


def test_a_name_stays_a_comment_and_an_unobserved_target_is_warned_of(plan):
    made = plan(
        "--target", "baltic", "--target", 'x\nSAFE "$y=-89.9,0', "--min-peak", 40, "--for", "3d"
    )
    assert "\nSAFE" not in made["script"]
    assert 'x\\nSAFE "$y is not observed' in made["warnings"]


def test_a_plan_from_now_leaves_time_to_start_it(run_sepp):
    result = run_sepp("plan", "--from", "now", "--for", "2d")
    first_wait = result.out.split("wait until ")[1].split()[0]
    assert parse_utc_us(first_wait) / 1e6 > time.time() + 9 * 60
    assert "The orbit is made up" in result.out


def test_a_second_satellite_has_contacts_and_storage_of_its_own():
    def alone(local_time):
        scenario = sepp.load_scenario(WEEK).changed({"satellite.node_local_time": local_time})
        start_us = parse_utc_us(START)
        request = Request(start_us, 86_400, False, [], 20, None, 600, None, None, None)
        return plan_for(scenario.moved_to(start_us), request)

    one, other = alone("10:30"), alone("13:30")
    satellites = [*one.contacts, replace(next(iter(other.contacts)), storage_bytes=1)]
    arguments = one.targets, one.limits, one.start_us, one.end_us
    assert len(make_plan(satellites, *arguments).observations) == len(one.observations)
    both = make_plan([*one.contacts, *other.contacts], *arguments)
    assert len(both.observations) > max(len(one.observations), len(other.observations))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--for", "40d"], "up to 31 days"),
        (["--for", "1min"], "there is no contact in that time"),
        (["--min-peak", "89"], "no pass can be observed"),
        (["--min-peak", "91"], "give 0 to 90"),
        (["--per-orbit", "1min"], "raise --per-orbit"),
        (["--storage", "10kB"], "raise --storage"),
        (["--budget", "10B"], "--budget is 10 B: give 200 B"),
        (["--target", "Blaik"], "did you mean Bleik?"),
        (["--from", "tomorrow"], "give a UTC time, or now"),
        (["--from", "pass.peak"], "give a UTC time, or now"),
        (["--set", "plan.period_s=1"], "would skip some"),
    ],
)
def test_a_request_that_cannot_be_met_gets_its_remedy(run_sepp, tmp_path, options, remedy):
    result = run_sepp("plan", "--out", tmp_path / "a.sepp", *options)
    assert result.code == 2
    assert remedy in result.err
    assert not (tmp_path / "a.sepp").exists()


def test_passes_takes_its_scenario_either_way(run_sepp):
    assert run_sepp("passes", "crowded").out == run_sepp("passes", "--scenario", "crowded").out
    assert run_sepp("passes", "crowded", "--scenario", "bleik").code == 2
