import ctypes.util
import json
import subprocess
import sys

import pytest

from sepp_payload.pluto import client
from sepp_sim.pluto.attributes import ADC
from sepp_sim.pluto.transceiver import Transceiver
from tests.sim.pluto.rig import L5_HZ, ToneSky


@pytest.fixture
def check(run_sepp):
    def run(pluto, *options):
        done = run_sepp("pluto-check", "--uri", pluto.uri, "--rate", "625k", "--json", *options)
        report = json.loads(done.out)
        assert done.code == (0 if report["passed"] else 1)
        return report | {each["subject"]: each for each in report["checks"]}

    return run


def test_pluto_check_passes_on_sepp_virtual_pluto(run_sepp):
    command = [sys.executable, "-m", "sepp", "virtual-pluto", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            uri = server.stdout.readline().strip()
            assert uri.startswith("ip:127.0.0.1:")
            done = run_sepp("pluto-check", "--uri", uri)
        finally:
            server.terminate()
    assert (done.code, server.returncode) == (0, 0)
    subjects = [line.split()[1] for line in done.out.splitlines() if line.startswith("ok")]
    assert (
        " ".join(subjects) == "libraries firmware channels transmitter capture noise clipping tone"
    )


def test_pluto_check_emits_nothing_tells_of_the_decimator_and_leaves_all_as_it_was(virtual, check):
    pluto = virtual(clock_error_ppm=0)
    pluto.chip.set_stream_rate("rx", pluto.chip.rate_hz // 8)
    before = pluto.settings()
    report = check(pluto)
    assert report["decimator"]["verdict"] == "note"
    assert report["frequency_error_hz"] == pytest.approx(0, abs=2)
    assert pluto.device.emissions == [] and pluto.changes_from(before) == {}


def test_a_decimator_that_stays_on_fails(virtual, check, monkeypatch):
    pluto = virtual()
    pluto.chip.set_stream_rate("rx", pluto.chip.rate_hz // 8)
    write = pluto.device.write
    monkeypatch.setattr(
        pluto.device, "write", lambda at, *rest: at.device == ADC or write(at, *rest)
    )
    assert "78125 samples/s, which is not what was set" in check(pluto)["capture"]["text"]


def test_a_busy_port_is_reported(run_sepp, virtual):
    done = run_sepp("virtual-pluto", "--port", virtual().uri.rpartition(":")[2])
    assert done.code == 1 and "--port 0" in done.err


def test_noise_frequency_error_and_phase_offset_are_measured(virtual, check):
    report = check(virtual(ToneSky(phase_offset_deg=-72.5), clock_error_ppm=-17))
    assert report["passed"] and report["channel_count"] == 2
    assert report["frequency_error_hz"] == pytest.approx(17e-6 * L5_HZ, abs=2)
    assert report["phase_offset_deg"] == pytest.approx(-72.5, abs=0.3)
    # 20 counts in I and in Q, against a tone of 2047.
    assert report["noise_dbfs"] == pytest.approx([-37.2, -37.2], abs=0.3)


def test_neither_noise_nor_the_dc_spike_is_taken_for_a_tone(virtual, check):
    report = check(virtual(ToneSky(tone_counts=0), dc_counts=50), "--center", "3GHz")
    assert report["passed"] and "frequency_error_hz" not in report
    assert "splitter" in report["tone"]["advice"]


def test_a_stock_radio_passes_with_advice_on_the_second_channel(virtual, check):
    report = check(virtual(channel_count=1))
    assert report["passed"] and report["phase_offset_deg"] is None
    assert "fw_setenv mode 2r2t" in report["channels"]["advice"]
    assert "fw_setenv attr_val ad9361" in report["channels"]["advice"]


@pytest.mark.parametrize(
    ("sky", "subject", "verdict", "advice"),
    [
        (ToneSky(tone_counts=3000), "clipping", "failed", "Lower --gain"),
        (ToneSky(noise_counts=(20, 0)), "noise", "failed", "RX2 is below one count"),
        (ToneSky(noise_counts=(3, 20)), "noise", "note", "RX1 is much quieter"),
        (ToneSky(L5_HZ - 40e3), "tone", "note", "within 25 ppm"),
    ],
)
def test_each_fault_gets_its_advice(virtual, check, sky, subject, verdict, advice):
    finding = check(virtual(sky))[subject]
    assert finding["verdict"] == verdict and advice in finding["advice"]


def test_a_transmitter_that_stays_on_fails(virtual, check, monkeypatch):
    monkeypatch.setattr(Transceiver, "set_tx_powered", lambda *_: None)
    assert check(virtual())["transmitter"]["verdict"] == "failed"


def test_the_step_at_which_the_radio_is_lost_is_named(virtual, check):
    pluto = virtual()
    pluto.device.next_capture_fault = "unplug"
    assert "Check its cable" in check(pluto)["capture"]["text"]
    pluto.device.unplug(3600)
    assert "Check its cable" in check(pluto)["connection"]["text"]


def test_a_setting_that_no_pluto_has_is_bad_input(virtual, run_sepp):
    done = run_sepp("pluto-check", "--uri", virtual().uri, "--center", "1176.45")
    assert done.code == 2 and "325 to 3800 MHz" in done.err


@pytest.mark.parametrize(
    ("set_up", "advice"),
    [
        ("ctypes.util.find_library = lambda _: None", "libiio is missing. Install libiio 0.24"),
        (
            f"ctypes.util.find_library = lambda _: {ctypes.util.find_library('m')!r}",
            "does not match pylibiio 0.25",
        ),
        ("sys.modules['iio'] = None", "pip install pyadi-iio==0.0.21 pylibiio==0.25"),
    ],
    ids=["no library", "another library", "no bindings"],
)
def test_a_broken_installation_gets_advice(virtual, set_up, advice):
    program = f"import ctypes.util, sys; {set_up}; from sepp.cli import main; main()"
    command = [sys.executable, "-c", program, "pluto-check", "--uri", virtual().uri]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stdout.startswith("failed libraries") and advice in done.stdout


def test_bindings_for_libiio_1_get_the_pinned_versions(monkeypatch):
    monkeypatch.setattr(client.metadata, "version", lambda _: "1.0")
    advice = client._import_advice(FileNotFoundError("libiio.so.1"))
    assert "pylibiio 1.0 cannot load" in advice and "pylibiio==0.25" in advice
