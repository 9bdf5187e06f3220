"""Contacts, rates, budgets, priority and resending."""

import pytest

from sepp_protocol.link.messages import ContactRule
from sepp_protocol.product.packets import decode_science
from tests.payload.rig import SCENARIO


def stocked(rig, **parameters):
    """A product of some thirty packets."""
    rig.do("SET", false_alarm_rate=0.1, **parameters)
    rig.do("ACQUIRE", count=2)
    return rig.ask("DOWNLINK", "PRODUCT_QUEUED")[0]


def science(rig):
    pairs = zip(rig.arrivals, rig.reports, strict=True)
    return [(arrival, report) for arrival, report in pairs if report.name == "SCIENCE"]


def numbers(rig):
    return [decode_science(report.values["data"]).number for _, report in science(rig)]


def test_science_waits_for_the_station_and_takes_its_time(make_rig):
    rig = make_rig(rule=ContactRule.SCIENCE)
    queued = stocked(rig, link_rate=8000, downlink_budget=20_000)
    assert 19_000 < queued["bytes"] <= 20_000
    sent = rig.wait_for("PRODUCT_SENT")
    contact = rig.world.contacts(rig.now_us, rig.now_us + 1)[0]
    assert science(rig)[0][1].time_us >= contact.rise_us
    assert (sent.time_us - contact.rise_us) / 1e6 == pytest.approx(queued["bytes"] / 1000, abs=0.1)
    assert sum(len(arrival.packet) for arrival, _ in science(rig)) == sent.values["bytes"]
    assert rig.catalogue()[1]["state"] == "sent"


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"link_rate": 400}, "contact"), ({"contact_budget": 13_000}, "contact_budget")],
)
def test_the_rest_comes_at_the_next_contact(make_rig, parameters, cause):
    rig = make_rig(rule=ContactRule.SCIENCE)
    start_us = rig.now_us
    queued = stocked(rig, downlink_budget=20_000, **parameters)
    paused = rig.wait_for("DOWNLINK_PAUSED").values
    assert (paused["cause"], paused["packets"]) == (cause, queued["packets"] - len(science(rig)))
    assert sum(len(a.packet) for a, _ in science(rig)) <= parameters.get("contact_budget", 15_000)
    rig.wait_for("PRODUCT_SENT")
    assert numbers(rig) == list(range(queued["packets"]))
    contacts = rig.world.contacts(start_us, rig.now_us)
    assert len(contacts) == 2
    for arrival, report in science(rig):
        assert any(c.rise_us <= report.time_us and arrival.time_us <= c.set_us for c in contacts)


def test_reports_and_resends_overtake_science(rig):
    queued = stocked(rig, link_rate=12_000, downlink_budget=20_000)
    rig.wait(2.5)
    rig.do("RESEND", packets=[1, 0, 1])
    assert len(science(rig)) == 3
    assert rig.wait_for("PACKETS_RESENT").values["packets"] == 2
    rig.wait_for("PRODUCT_SENT")
    assert numbers(rig) == [0, 1, 2, 0, 1, *range(3, queued["packets"])]
    assert science(rig)[0][1].values == science(rig)[3][1].values
    assert rig.failure("RESEND", packets=[queued["packets"]]) == ("REJECTED", "bad_argument")


def test_safe_mode_pauses_and_cancel_ends_a_downlink(rig):
    stocked(rig, link_rate=12_000)
    rig.do("SAFE")
    rig.wait(30)
    assert len(science(rig)) == 1
    rig.do("STANDBY")
    rig.do("CANCEL_DOWNLINK")
    rig.wait(300)
    assert len(science(rig)) == 2
    assert not rig.named("PRODUCT_SENT")


def test_under_the_strict_rule_everything_waits(make_rig):
    rig = make_rig(rule=ContactRule.STRICT)
    rise_us = rig.world.contacts(rig.now_us, rig.now_us + 10**9)[0].rise_us
    accepted = next(report for report in rig.do("PING") if report.name == "ACCEPTED")
    assert accepted.time_us == pytest.approx(rise_us, abs=10)
    assert rig.arrivals[0].time_us > rise_us > rig.reports[0].time_us


def test_the_scenario_sets_the_rate_and_brings_its_faults(make_rig):
    faults = [{"kind": "duplicate", "probability": 1}, {"kind": "delay", "delay_s": 3}]
    rig = make_rig(scenario=SCENARIO.changed({"link.bit_rate": 9600, "faults": faults}))
    assert rig.ask("GET", "PARAMETER", name="link_rate") == [{"link_rate": 9600}] * 2
    assert all(a.time_us - r.time_us > 3e6 for a, r in zip(rig.arrivals, rig.reports, strict=True))
