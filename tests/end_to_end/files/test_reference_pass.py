"""A pass from another generator, as it came and in the forms that users bring."""

import json
import shutil

import numpy as np
import pytest
from scipy.io import wavfile

from qdg.errors import SeppWarning
from qdg.io.iq.recording import open_recording
from qdg.utc import format_utc
from sepp.api.compress import compress
from tests.qdg.io.test_raw import sidecar

WITHIN_M = 400


def rewritten(reference, folder, change):
    """`change` turns a file's name and samples into the names and samples to write."""
    for path in sorted(reference.iterdir()):
        samples = np.fromfile(path, "<i2").reshape(-1, 2, 2)
        for name, changed in change(path.name, samples).items():
            changed.tofile(folder / name)
    return folder


def test_the_recording_is_located(locate, reference, exact_orbit, tmp_path):
    fix = locate(reference, *exact_orbit, "--out", tmp_path / "out")
    assert fix.miss_m < WITHIN_M
    assert fix.emitter["carrier_hz"] == pytest.approx(1176.45e6 + 8110, abs=30)
    assert fix.result["downlink_bytes"] == 0
    assert "warning" not in fix.err
    saved = json.loads((tmp_path / "out" / "fixes.json").read_text())
    assert saved["emitters"] == fix.result["emitters"]


def test_8000_bytes_of_it_are_located(run_sepp, locate, reference, exact_orbit, tmp_path):
    out = tmp_path / "pass.tlm"
    assert run_sepp("compress", reference, "--budget", "8000", "--out", out).code == 0
    fix = locate(out, *exact_orbit)
    assert fix.result["downlink_bytes"] == out.stat().st_size <= 8000
    assert fix.miss_m < WITHIN_M


def test_the_summary_gives_the_fix(run_sepp, reference_packets, exact_orbit):
    out = run_sepp("locate", reference_packets, *exact_orbit, "--height", "40").out
    assert out.startswith("1 emitter found in 27 acquisitions, from 1")
    assert all(part in out for part in ("69.28", "° N  16.0", "95% ellipse", "CW, 1176.4581"))


def test_settings_that_cannot_apply_to_packets_draw_a_warning(
    locate, reference_packets, exact_orbit
):
    assert "compressed already" in locate(reference_packets, *exact_orbit, "--bits", "2").err


def test_an_old_tle_widens_the_ellipse_and_warns_once(locate, reference_packets, exact_orbit):
    fix = locate(reference_packets, *exact_orbit[:2])
    assert fix.err.count("warning") == fix.err.count("15 days from the pass") == 1
    assert fix.miss_m < 50_000 < fix.emitter["ellipse95"]["semi_major_m"]


def test_one_file_for_each_antenna_as_floats(locate, reference, exact_orbit, tmp_path):
    def part(name, samples):
        floats = samples.astype("<f4") / 2048
        return {name.replace("_12.cs16", f"_{c + 1}.cf32"): floats[:, c] for c in (0, 1)}

    files = sorted(rewritten(reference, tmp_path, part).iterdir())
    fix, clean = locate(*files, *exact_orbit), locate(reference, *exact_orbit)
    assert fix.miss_m == pytest.approx(clean.miss_m, abs=2)
    assert fix.emitter["phase_offset_deg"] == pytest.approx(148.1, abs=2)


def test_unequal_lengths_and_tunings(locate, reference, exact_orbit, tmp_path):
    def vary(name, samples):
        second = int(name.split("_")[2])
        if second % 2:
            return {name: samples[: 3000 if second == 113645 else 50_000]}
        turn = np.exp(-2j * np.pi * 2500 / 78125 * np.arange(len(samples)))[:, None]
        retuned = (samples[..., 0] + 1j * samples[..., 1]) * turn
        name = name.replace("1176450000", "1176452500").replace("cs16", "cf32")
        return {name: retuned.astype(np.complex64)}

    fix = locate(rewritten(reference, tmp_path, vary), *exact_orbit)
    assert "1 of the 27 acquisitions are shorter than one frame" in fix.err
    assert fix.miss_m < WITHIN_M


@pytest.mark.parametrize("packed", [False, True], ids=["recording", "packets"])
@pytest.mark.parametrize(("switch", "axis"), [("--swap-iq", 2), ("--swap-antennas", 1)])
def test_swapped_wiring_is_named_and_its_switch_remedies_it(
    run_sepp, locate, reference, exact_orbit, tmp_path, switch, axis, packed
):
    given = rewritten(reference, tmp_path, lambda name, samples: {name: np.flip(samples, axis)})
    if packed:
        given = compress(given, tmp_path / "swapped.tlm", budget_bytes=16_000).path
    assert switch in run_sepp("locate", given, *exact_orbit).err
    fix = locate(given, *exact_orbit, switch)
    assert "warning" not in fix.err
    assert fix.miss_m < WITHIN_M
    assert fix.emitter["phase_offset_deg"] == pytest.approx(148.1, abs=2)


def test_sidecars_that_disagree_widen_the_ellipse_until_the_user_chooses(
    locate, reference, exact_orbit, tmp_path
):
    for capture in open_recording(reference).captures:
        path = shutil.copy(capture.source.path, tmp_path / capture.source.path.name)
        sidecar(path, time=np.datetime64(capture.start_us + 9 * 10**6, "us"), rate_khz=78.125)
    doubtful = locate(tmp_path, *exact_orbit)
    assert doubtful.err.count("--time-from name") == 1
    assert doubtful.emitter["ellipse95"]["semi_major_m"] > 65_000
    with pytest.warns(SeppWarning, match="--time-from"):
        packets = compress(tmp_path, tmp_path / "a.tlm", budget_bytes=16_000).path
    packed = locate(packets, *exact_orbit)
    assert "in doubt by 9 s" in packed.err
    assert packed.emitter["ellipse95"] == pytest.approx(doubtful.emitter["ellipse95"], rel=0.1)
    assert locate(tmp_path, *exact_orbit, "--time-from", "name").miss_m < WITHIN_M
    late = locate(tmp_path, *exact_orbit, "--time-from", "sidecar")
    assert late.miss_m == pytest.approx(62_000, rel=0.1)


def test_a_recording_and_its_own_packets_count_once(
    locate, reference, reference_packets, exact_orbit
):
    alone = locate(reference, *exact_orbit)
    twice = locate(reference_packets, reference, reference, *exact_orbit)
    assert twice.emitter == alone.emitter
    assert "27 of the 54 acquisitions repeat" in twice.err


def test_the_search_can_be_narrowed(locate, reference_packets, exact_orbit):
    given = (reference_packets, *exact_orbit)
    assert locate(*given, "--region", "69,16,200km", "--carrier", "1176.45MHz").miss_m < WITHIN_M
    assert locate(*given, "--region", "-30,-60,200km").result["emitters"] == []
    assert locate(*given, "--region", "69.3° N, 16° W, 200km").result["emitters"] == []


def test_the_real_bladerf_recording_is_inspected_and_compressed(run_sepp, outside_data, tmp_path):
    folder, out = outside_data / "bladerf", tmp_path / "l1.tlm"
    found = json.loads(run_sepp("inspect", folder, "--json").out)
    (levels,) = found["channels"]
    assert (found["samples"], levels["min"], levels["max"]) == (1_000_000, -82, 82)
    assert (round(levels["std"], 2), levels["clipped_fraction"]) == (16.5, 0)
    assert all(part in run_sepp("inspect", folder).out for part in ("1,000,000", "16.50"))
    assert run_sepp("compress", folder, "--out", out).code == 0
    (product,) = json.loads(run_sepp("inspect", out, "--json").out)["products"]
    assert (product["kinds"], product["center_hz"]) == (["single"], [1575.42e6])
    assert product["bins"] > 0


def test_two_antennas_read_as_one_are_named(run_sepp, reference, tmp_path):
    def warnings(files, *options):
        return run_sepp("compress", *files, "--out", tmp_path / "a.tlm", "--force", *options).err

    files = sorted(reference.iterdir())[::6]
    assert "try --channels 2" in warnings(files, "--channels", "1")
    assert "warning" not in warnings(files, "--kind", "single")


def test_a_wavs_whole_second_widens_the_ellipse_over_the_truth(
    locate, reference, exact_orbit, tmp_path
):
    for capture in open_recording(reference).captures:
        # The recorder started 0.6 s after the second in the name.
        clock = format_utc(capture.start_us + 2 * 3600 * 10**6)[11:19].replace(":", "-")
        name = f"baseband_1176450000Hz_{clock}_12-09-2025.wav"
        wavfile.write(tmp_path / name, 78_125, capture.read()[46_875:].reshape(-1, 4))
    fix = locate(tmp_path, *exact_orbit, "--time-zone", "Europe/Oslo")
    assert "in doubt by 0.577 s" in fix.err
    assert 3000 < fix.miss_m < 6000 < fix.emitter["ellipse95"]["semi_major_m"]
