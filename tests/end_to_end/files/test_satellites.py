"""Several satellites' recordings and packets, as a user names them."""

import json

import pytest

import sepp
from sepp_sim.scenario import load_scenario

NARROW = {
    "receiver.sample_rate_hz": 312_500,
    "plan": {"count": 9, "period_s": 27, "duration_s": 0.12},
    "emitters.0": {"bandwidth_hz": 250e3, "eirp_w": 1},
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("pair") / "pair"
    sepp.simulate(load_scenario("pair").changed(NARROW), path)
    return path


def test_recordings_that_start_apart_need_no_option(folder, tmp_path):
    # The trailer's first 20 ms are cut away, so that snippets from each start would not meet.
    (tmp_path / "pretty").symlink_to(folder / "pretty")
    (tmp_path / "trailer").mkdir()
    for path in (folder / "trailer").iterdir():
        data = path.read_bytes()
        if path.suffix == ".sigmf-data":
            data = data[6250 * 8 :] + bytes(6250 * 8)
        elif path.suffix == ".sigmf-meta":
            meta = json.loads(data)
            meta["global"].pop("core:sha512", None)
            (capture,) = meta["captures"]
            capture["core:datetime"] = capture["core:datetime"][:19] + ".020Z"
            data = json.dumps(meta).encode()
        (tmp_path / "trailer" / path.name).write_bytes(data)
    located = sepp.locate(tmp_path, height_m=40)
    (emitter,) = located.emitters
    assert emitter.method == "tdoa" and emitter.lat_deg == pytest.approx(69.285, abs=0.02)
    assert [each.receiver.name for each in located.solution.passes] == ["pretty", "trailer"]


def test_one_satellites_packets_meet_the_others_recording(run_sepp, locate, folder, tmp_path):
    packets = tmp_path / "pretty.tlm"
    run_sepp(
        "compress", folder / "pretty", "--snippet", "20ms", "--budget", "12kB", "--out", packets
    )
    assert packets.stat().st_size <= 12_000
    fix = locate(packets, folder / "trailer")
    assert fix.emitter["method"] == "tdoa" and fix.miss_m < 2000
    assert "warning" not in fix.err
