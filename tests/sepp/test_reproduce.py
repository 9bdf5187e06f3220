import contextlib
import csv
import io
import json

import numpy as np
import pytest
from PIL import Image

from qdg.bins import Kind
from qdg.compression.pipeline import CompressionSettings
from qdg.compression.selection import noise_keep_chance
from sepp import cli
from sepp.studies.direct_run import simulated_bins
from sepp.studies.reproduce.table import measure_table
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    out = tmp_path_factory.mktemp("reproduce")
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        assert cli.run(["reproduce", "--narrow", "--out", str(out)]) == 0
    return out, json.loads((out / "reproduce.json").read_text()), printed.getvalue()


def test_one_transform_counts_what_the_payload_would_keep():
    changes = {"plan.count": 2, "plan.start": "2025-09-12T11:38:30Z", "emitters.0.cn0_dbhz": 40}
    world = World(load_scenario("bleik-narrow").changed(changes))
    table = measure_table(world, lambda: None)
    for depth, rate in ((2, 0.1), (8, 0.001), (16, 0.0001)):
        settings = CompressionSettings(false_alarm_rate=rate, bit_depth=depth % 16 or None)
        kept = sum(map(len, simulated_bins(world, settings)))
        assert table.cells[depth, rate].bin_counts[0] == kept
    usual, noise_low, _ = table.cells[16, 0.1].bin_counts
    for count, power in ((usual, np.log(10)), (noise_low, np.log(10) / 10**0.3)):
        share = noise_keep_chance(power, Kind.CROSS)
        assert count / table.all_bin_count == pytest.approx(share, rel=0.1)
    # The textbook loss of a two-bit quantiser in noise is 0.55 dB.
    assert table.snr_loss_db[2] == pytest.approx(0.55, abs=0.2)


def test_the_table_sets_both_counts_beside_the_papers(reproduced):
    out, _, printed = reproduced
    rows = list(csv.DictReader((out / "table1.csv").read_text().splitlines()))
    assert len(rows) == 16
    for row in ({name: float(text) for name, text in row.items()} for row in rows):
        assert row["plain_mb"] == pytest.approx(12e-6 * row["bins"])
        assert 1e-6 * row["bins"] < row["packet_mb"] < row["plain_mb"] / 2
        assert row["plain_noise_high_mb"] < row["plain_mb"] < row["plain_noise_low_mb"]
    (chosen,) = (r for r in rows if (r["bit_depth"], r["false_alarm_rate"]) == ("8", "0.001"))
    assert (chosen["paper_mb"], chosen["paper_noise_low_mb"]) == ("0.76", "12.86")
    assert "does not beat the paper's" in printed


def test_the_figures_agree_with_the_paper(reproduced):
    out, document, _ = reproduced
    figures = document["figures"]
    assert figures["oscillator_offset_hz"] == pytest.approx(8110, abs=10)
    assert figures["residual_rms_hz"] == pytest.approx(8, abs=3)
    assert figures["phase_offset_deg"] == pytest.approx(148.1, abs=6)
    assert figures["wide"]["miss_m"] < 1
    assert figures["fine"]["miss_m"] < 1000
    assert figures["bound"]["semi_major_m"] == pytest.approx(900, rel=0.2)
    assert figures["bound"]["azimuth_deg"] == pytest.approx(123, abs=3)
    assert figures["biased"][-1]["miss_m"] > 30e3
    left_db = [figures[name]["at_jammer_db"] for name in ("masked", "nulled", "wide")]
    assert left_db[0] < left_db[1] < left_db[2] - 20
    assert figures["masked"]["nearest"] != "Bleik"
    assert [each["miss_m"] < 10e3 for each in document["blind"]] == [True] * 3
    page = (out / "reproduce.html").read_text()
    for number in (4, 5, 6, 7, 8, 9, 11, 12, 13):
        assert f"Figure {number}." in page
        assert np.asarray(Image.open(out / f"figure-{number}.png")).std() > 5


def test_a_folder_in_use_is_refused_before_the_work(reproduced, run_sepp):
    refused = run_sepp("reproduce", "--out", reproduced[0])
    assert refused.code == 2
    assert "--force" in refused.err
