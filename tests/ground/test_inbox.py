from dataclasses import replace

import pytest

from sepp_ground.inbox import Inbox
from sepp_ground.onboard import onboard_searches
from sepp_protocol.link.client import Arrival
from sepp_protocol.mission import TELEMETRY, make_telemetry

SECOND_US = 1_000_000


def arrival(name, made_s, arrived_s=None, **values):
    packet = make_telemetry(name, values, made_s * SECOND_US).pack()
    return Arrival((arrived_s or made_s) * SECOND_US, packet)


def test_copies_and_damaged_packets_count_as_no_report():
    inbox, pong = Inbox(), arrival("PONG", 1)
    for packet in (pong.packet, pong.packet, pong.packet[:-1] + b"?"):
        inbox.take(Arrival(0, packet))
    assert (inbox.counts["PONG"], inbox.damaged_count) == (1, 1)


@pytest.mark.parametrize(
    ("counts", "missing"),
    [
        ([5, 6, 9, 11], 3),
        ([16_382, 16_383, 0, 2], 1),
        ([1, 4, 2, 3], 0),
        ([2, 1, 3], 0),
        ([0, 1, 12_002], 12_000),
    ],
)
def test_a_gap_in_the_counts_is_a_loss_unless_the_packet_comes_late(counts, missing):
    inbox = Inbox()
    for count in counts:
        packet = replace(make_telemetry("PONG", {}, 0), sequence_count=count).pack()
        inbox.take(Arrival(SECOND_US, packet))
    gap = inbox.gaps.tell()
    assert inbox.gaps.missing_count == (gap.packet_count if gap else 0) == missing
    assert inbox.gaps.tell() is None


def test_the_history_of_modes_is_in_order_whatever_the_order_of_arrival():
    inbox = Inbox()
    for made_s, mode in ((30, "standby"), (10, "safe"), (20, "safe")):
        inbox.take(arrival("MODE_CHANGED", made_s, arrived_s=40, mode=mode))
    assert inbox.modes == [(10 * SECOND_US, "safe"), (30 * SECOND_US, "standby")]


def test_each_report_ends_one_wait_oldest_first():
    inbox = Inbox()
    for product in (1, 2, 3):
        inbox.take(arrival("PRODUCT_DROPPED", product, product=product))
    claims = [inbox.claim("PRODUCT_DROPPED", wanted, 0) for wanted in ({"product": 2}, {}, {}, {})]
    assert [claim and claim.values["product"] for claim in claims] == [2, 1, 3, None]


def test_old_news_of_the_state_ends_no_wait():
    inbox = Inbox()
    inbox.take(arrival("CONTACT_ENDED", 10))
    assert inbox.claim("CONTACT_ENDED", {}, 20 * SECOND_US) is None
    inbox.note_action(30 * SECOND_US)
    inbox.take(arrival("BOOTED", 1, arrived_s=35, cause="power_on", boot_count=1))
    inbox.take(arrival("BOOTED", 40, cause="fault", boot_count=2))
    assert inbox.claim("BOOTED", {}, 90 * SECOND_US).values["cause"] == "fault"


def test_a_retrieved_report_does_not_pass_for_the_latest():
    inbox = Inbox()
    inbox.take(arrival("MODE_CHANGED", 20, mode="safe"))
    inbox.take(arrival("MODE_CHANGED", 10, arrived_s=30, mode="standby"))
    assert inbox.latest["MODE_CHANGED"].values["mode"] == "safe"


def test_a_product_that_was_announced_is_owed_whole():
    inbox = Inbox()
    inbox.take(arrival("PRODUCT_QUEUED", 1, product=7, packets=3, bytes=4000, budget=0))
    assert inbox.deliveries.missing() == {7: [0, 1, 2]}


def test_a_product_packed_anew_is_owed_anew_but_not_for_an_old_announcement():
    inbox = Inbox()
    inbox.take(arrival("PRODUCT_QUEUED", 1, product=7, packets=3, bytes=4000, budget=0))
    inbox.take(arrival("PRODUCT_QUEUED", 5, product=7, packets=1, bytes=900, budget=0))
    inbox.take(arrival("PRODUCT_SENT", 2, arrived_s=9, product=7, packets=3, bytes=4000))
    assert inbox.deliveries.missing() == {7: [0]}


def test_a_search_whose_fix_was_lost_leaves_no_older_fix():
    inbox = Inbox()
    blank = {name: (f.choices or [1])[0] for name, f in TELEMETRY["FIX"].fields.items()}
    done = {"product": 1, "emitters": 2, "processing_time": 1}
    for each in (arrival("FIX", 1, **blank | {"emitter": rank}) for rank in (1, 0)):
        inbox.take(each)
    inbox.take(arrival("GEOLOCATED", 1, **done))
    (search,) = onboard_searches(inbox.search_reports)
    assert [fix["emitter"] for fix in search.fixes] == [0, 1]
    inbox.take(arrival("GEOLOCATED", 2, **done))
    assert onboard_searches(inbox.search_reports)[-1].fixes == []
