import json
import random
import statistics

import pytest

from sepp.api.compress import compress
from sepp_protocol.framing import sound_packets
from sepp_protocol.product.envelope import science_data, science_packets
from sepp_protocol.pus import Telemetry


@pytest.fixture
def packets(reference_packets):
    return sound_packets(reference_packets.read_bytes())


@pytest.fixture
def saved(tmp_path):
    def save(pieces, name="given.tlm"):
        (tmp_path / name).write_bytes(b"".join(pieces))
        return tmp_path / name

    return save


@pytest.fixture
def inspect(run_sepp):
    def run(path):
        found = json.loads(run_sepp("inspect", path, "--json").out)
        assert sum(row["bytes"] for row in found["account"].values()) == path.stat().st_size
        return found

    return run


def test_another_missions_packets(run_sepp, inspect, outside_data, exact_orbit):
    path = outside_data / "packets" / "cygnss.tlm"
    found = inspect(path)
    expected = {"384": 4, "386": 4, "391": 1, "392": 4, "393": 40, "394": 39, "1313": 9}
    assert (found["packets"], found["foreign_apids"], found["flaws"]) == (101, expected, [])
    refused = run_sepp("locate", path, *exact_orbit)
    assert refused.code == 2
    assert "another mission's packets (APID 384" in refused.err


def test_order_repeats_and_strangers_change_nothing(
    locate, packets, saved, outside_data, exact_orbit
):
    clean = locate(saved(packets), *exact_orbit)
    pieces = [*packets, *packets[:3], (outside_data / "packets" / "cygnss.tlm").read_bytes()]
    random.Random(1).shuffle(pieces)
    halves = saved(pieces[::2], "first.bin"), saved(pieces[1::2], "second")
    mixed = locate(*halves, *exact_orbit)
    assert (mixed.result, "warning" in mixed.err) == (clean.result, False)


def test_every_kind_of_damage_is_accounted_for(
    run_sepp, inspect, locate, packets, saved, exact_orbit
):
    long = packets[0][:4] + b"\xff\xff" + packets[0][6:]
    path = saved([b"garbage", long, *packets[1:3], packets[1], *packets[5:-1], packets[-1][:100]])
    found = inspect(path)
    assert [tuple(flaw.values()) for flaw in found["flaws"]] == [
        ("garbage", 0, 7),
        ("damaged", 7, len(long)),
        ("cut off", path.stat().st_size - 100, 100),
    ]
    assert found["account"]["duplicate"] == {"count": 1, "bytes": len(packets[1])}
    assert found["missing_sequence_counts"] == [[3, 4]]
    assert found["products"][0]["missing_packets"] == [0, 3, 4, len(packets) - 1]
    assert f"missing packets  0, 3-4, {len(packets) - 1}" in run_sepp("inspect", path).out
    fix = locate(path, *exact_orbit)
    assert f"lacks 4 of its {len(packets)} packets" in fix.err
    assert fix.miss_m < 600


def test_losing_the_first_packet_and_30_percent_in_all_costs_little(
    locate, packets, saved, exact_orbit
):
    kept_count = int(0.7 * len(packets))
    survivors = [random.Random(seed).sample(packets[1:], kept_count) for seed in range(5)]
    misses_m = [locate(saved(kept), *exact_orbit).miss_m for kept in survivors]
    assert statistics.median(misses_m) <= 1.5 * locate(saved(packets), *exact_orbit).miss_m


def test_a_wrapping_counter_shows_only_true_gaps(inspect, saved):
    counts = [16381, 16382, 1, 0, 4]
    path = saved(Telemetry(17, 2, 0, b"", count).pack() for count in counts)
    assert inspect(path)["missing_sequence_counts"] == [[16383, 16383], [2, 3]]


def test_two_products_with_one_id_stay_apart_and_join_in_the_fix(
    inspect, locate, reference, saved, exact_orbit, tmp_path
):
    files = sorted(reference.iterdir())
    halves = [compress(files[n::2], tmp_path / f"{n}.tlm", budget_bytes=5000) for n in (0, 1)]
    path = saved(half.path.read_bytes() for half in halves)
    assert [product["acquisitions"] for product in inspect(path)["products"]] == [14, 13]
    fix = locate(path, *exact_orbit)
    assert (fix.result["passes"], fix.result["acquisitions"]) == (1, 27)
    assert fix.miss_m < 400


def test_science_of_a_newer_version(run_sepp, locate, packets, saved, exact_orbit):
    newer = science_packets([b"\x7f" + science_data(packets[0])[1:]])
    refused = run_sepp("locate", saved(newer), *exact_orbit)
    assert refused.code == 2
    assert "version 127" in refused.err
    assert (
        "1 of the science packets are left out" in locate(saved(newer + packets), *exact_orbit).err
    )
