import itertools

import numpy as np
import pytest

from qdg.errors import InputError
from sepp_sim.faults import parse_fault
from sepp_sim.link_faults import FaultyLink

START_US = 1_757_677_113_000_000
SENT = [(START_US + n * 10_000, n.to_bytes(4) * 3) for n in range(5000)]


def carried(*tables, seed=1, direction="down"):
    link = FaultyLink([parse_fault(table) for table in tables], seed, direction)
    return [link.carry(*each) for each in SENT]


def test_a_sound_link_changes_nothing():
    assert carried({"kind": "radio"}, {"kind": "reboot"}) == [[each] for each in SENT]


@pytest.mark.parametrize(("kind", "copies"), [("loss", 0), ("duplicate", 2)])
def test_packets_are_hit_at_the_stated_rate_and_by_the_seed(kind, copies):
    fault = {"kind": kind, "probability": "30%"}
    arrivals = carried(fault)
    assert {len(each) for each in arrivals} == {1, copies}
    assert np.mean([len(each) == copies for each in arrivals]) == pytest.approx(0.3, abs=0.02)
    assert arrivals == carried(fault) != carried(fault, seed=2)


def test_bursts_take_whole_runs():
    arrivals = carried({"kind": "burst", "probability": 0.01, "length": 7})
    runs = [len(list(run)) for arrived, run in itertools.groupby(arrivals, bool) if not arrived]
    assert 30 < len(runs) < 70
    assert all(run % 7 == 0 for run in runs[:-1])


def test_corruption_flips_one_bit_anywhere():
    arrivals = carried({"kind": "corruption", "probability": 1})
    flips = {
        int.from_bytes(got[0][1]) ^ int.from_bytes(sent[1])
        for got, sent in zip(arrivals, SENT, strict=True)
    }
    assert flips == {1 << bit for bit in range(96)}


def test_delay_with_jitter():
    arrivals = carried({"kind": "delay", "delay_s": "2s", "jitter_s": "500ms"})
    delays_s = [(got[0][0] - sent[0]) / 1e6 for got, sent in zip(arrivals, SENT, strict=True)]
    assert np.quantile(delays_s, [0, 0.5, 1]) == pytest.approx([2, 2.25, 2.5], abs=0.02)


@pytest.mark.parametrize("direction", ["down", "up"])
def test_an_outage_cuts_both_ways_for_exactly_its_time(direction):
    outage = {"kind": "outage", "start": "2025-09-12T11:38:34Z", "duration_s": 2}
    lost = [n for n, got in enumerate(carried(outage, direction=direction)) if not got]
    assert lost == list(range(100, 300))


def test_other_faults_hit_the_downlink_unless_told():
    assert all(carried({"kind": "loss", "probability": 1}, direction="up"))
    assert not any(carried({"kind": "loss", "probability": 1, "direction": "up"}, direction="up"))


def test_faults_come_and_go_in_a_run():
    link = FaultyLink([], 1)
    link.add(parse_fault({"kind": "outage", "duration_s": 1}).starting_by(START_US))
    link.add(parse_fault({"kind": "duplicate", "probability": 1}))
    assert [len(link.carry(START_US + n * 10**6, b"x")) for n in (0, 1)] == [0, 2]
    link.clear("duplicate")
    assert [len(link.carry(START_US + n * 10**6, b"x")) for n in (0, 1)] == [0, 1]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "los"}, "did you mean loss?"),
        ({"kind": "loss"}, "needs a value for probability"),
        ({"kind": "loss", "probability": 30}, "less than or equal to 1"),
        ({"kind": "loss", "probabilty": 0.1}, "did you mean probability?"),
        ({"kind": "reboot", "duration_s": 5}, "takes start, but no duration_s"),
    ],
)
def test_an_error_is_named(table, message):
    with pytest.raises(InputError) as caught:
        parse_fault(table)
    assert message in str(caught.value)
