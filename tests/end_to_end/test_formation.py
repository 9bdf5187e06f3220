"""Two payload processes on one clock: scripts, Python, the console, the plan and the folder."""

import json
import time
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sepp
from sepp.operations.console import status_line
from sepp.operations.results import remove_earlier_run
from sepp_ground.packet_file import read_products
from sepp_ground.script.parser import is_unfinished

NARROW_PAIR = Path(__file__).parents[2] / "examples" / "pair.toml"
CARRIER = ("--scenario", NARROW_PAIR, "--set", "emitters.0.waveform=cw")


def script(folder, text):
    (path := folder / "formation.sepp").write_text(text)
    return path


def starts_us(archive):
    products = read_products([archive])
    return [bins.grid.start_us for each in products for bins in each.acquisitions]


@pytest.fixture(scope="module")
def ground():
    faults = [{"kind": "radio", "satellite": "trailer", "start": "2025-09-13T00:00Z"}]
    with sepp.rehearse(sepp.load_scenario(NARROW_PAIR).changed({"faults": faults})) as opened:
        yield opened


def test_a_line_is_for_all_unless_it_names_some(ground):
    assert ground.satellites == ["pretty", "trailer"]
    ground.run("SET gain=40\non Trailer: SET gain=30")
    assert ground.read("gain") == {"pretty": 40, "trailer": 30}
    ground.run("on pretty\n SET gain=20\n on all: SET max_bins=999\nend")
    ground.on("trailer").run("repeat 2\n SET gain=35\nend")
    assert ground.read("gain") == {"pretty": 20, "trailer": 35}
    assert ground.on("trailer").read("max_bins") == 999
    ground.run("if gain > 30\n SET gain=1\nend\non trailer if gain > 30\n SET gain=50\nend")
    assert ground.read("gain") == {"pretty": 20, "trailer": 50}
    with pytest.raises(sepp.RunError, match="1: pretty: the check gain == 50 dB failed: it is 20"):
        ground.run("check gain == 50")


def test_the_console_shows_each_and_waits_for_the_end_of_an_on_block(ground):
    assert [
        part.partition(":")[0] for part in status_line(ground._session).split(" | ")[1:]
    ] == ground.satellites
    assert is_unfinished(["on trailer", "PING"]) and is_unfinished(["on trailer: repeat 2"])
    assert not is_unfinished(["on trailer: PING"]) and not is_unfinished(["on all:", "PING", "end"])


def test_a_command_starts_on_all_at_one_instant_and_each_stores_its_own(ground):
    began = ground.now
    ground.command("ACQUIRE", count=3, period=10, duration=0.25)
    assert 20 < (ground.now - began).total_seconds() < 25
    ground.on("trailer").command("ACQUIRE", count=1, duration=0.25)
    assert ground.read("products") == {"pretty": 1, "trailer": 2}
    assert set(ground.wait_for("PRODUCT_STORED", product=1)) == {"pretty", "trailer"}
    with pytest.raises(sepp.RunError, match=r"^pretty: no PRODUCT_STORED came within 1 s$"):
        ground.wait_for("PRODUCT_STORED", timeout=1)
    ground.run("DOWNLINK product=1\nwait for PRODUCT_SENT")
    first, second = (starts_us(ground.on(name).archive) for name in ground.satellites)
    assert first == second and len(first) == 3
    with pytest.raises(sepp.InputError, match="each satellite has an archive"):
        _ = ground.archive


def test_each_has_its_own_contacts_and_faults(ground):
    ground.wait_until("2025-09-13T00:00:01Z")
    contacts = [each for each in ground.timeline if each.topic == "contact"]
    assert [each.satellite for each in contacts[:2]] == ["pretty", "trailer"]
    assert (contacts[1].time_us - contacts[0].time_us) / 1e6 == pytest.approx(13, abs=1)
    with pytest.raises(sepp.RunError, match=r"^trailer: ACQUIRE.*radio[^;]*$"):
        ground.command("ACQUIRE", count=1, duration=0.25)
    ground.on("pretty").inject("outage", duration=100)
    with pytest.raises(sepp.RunError, match=r"^pretty: PING: no answer[^;]*$"):
        ground.command("PING")


def test_the_example_places_noise_and_leaves_an_archive_for_each(run_sepp, tmp_path):
    text = f"""include {NARROW_PAIR.with_suffix(".sepp")}
        check truth_in_ellipse == yes
        check semi_major < 5km
        on pretty: locate height=40
        on trailer: locate height=40
        on trailer: at now+1h PING"""
    out, junit = tmp_path / "out", tmp_path / "junit.xml"
    path = script(tmp_path, text)
    result = run_sepp(
        "run", path, "--scenario", NARROW_PAIR, "--out", out, "--junit", junit, "--json"
    )
    assert result.code == 0, result.err
    fixes = json.loads(result.out)
    assert (fixes["passes"], fixes["catalogue"]["passes"]) == (1, 2)
    assert [each["method"] for each in fixes["catalogue"]["emitters"]] == ["tdoa"]
    sizes = {each["name"]: each["archive_bytes"] for each in fixes["satellites"]}
    assert sizes == {path.parent.name: path.stat().st_size for path in out.glob("*/downlink.tlm")}
    sent = sum(each["downlink_bytes"] for each in fixes["satellites"])
    assert fixes["catalogue"]["downlink_bytes"] == sent
    assert [each["satellite"] for each in fixes["never_ran"]] == ["trailer"]
    (skipped,) = ElementTree.parse(junit).iter("skipped")
    assert skipped.get("message").startswith("trailer: PING never ran")
    log = (out / "run.log").read_text().splitlines()
    events = [line for line in log if " event " in line]
    assert events == sorted(events, key=lambda line: line.split()[0])
    assert (out / "housekeeping.csv").read_text().startswith("time,satellite,")
    assert any("trailer: RESEND" in line for line in log)
    assert not any("pretty: RESEND" in line for line in log)
    page = (out / "report.html").read_text()
    assert all(
        words in page for words in ("<h3>trailer</h3>", "trailer less pretty", "equal delay")
    )
    assert '"satellite": "trailer"' in (out / "fixes.geojson").read_text()
    remove_earlier_run(out, [""])
    assert not list(out.rglob("*.tlm"))


def test_paced_payloads_keep_one_clock_and_their_own_storage(tmp_path):
    options = {"storage": tmp_path, "contacts": "permanent"}
    with sepp.rehearse(NARROW_PAIR, speed=100, **options) as ground:
        before = ground.now
        time.sleep(0.1)
        ground.command("ACQUIRE", count=1, duration=0.25)
        assert (ground.now - before).total_seconds() >= 10
        ground.run("DOWNLINK\nwait for PRODUCT_SENT")
        first, second = (starts_us(ground.on(name).archive) for name in ground.satellites)
        assert first == second
    assert {path.name for path in tmp_path.iterdir()} == {"pretty", "trailer"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("on trailr: PING", "1: there is no satellite 'trailr': did you mean trailer?"),
        ("on trailer\nPING", "1: this `on` is never closed"),
        ("on", "1: name the satellites"),
        ("repeat 2\nPING\non all: end", "3: `end` belongs to its block"),
        ("on pretty: at now+9s ACQUIRE count=27\nat now+20s ACQUIRE", "2: pretty: ACQUIRE at"),
        (
            "on pretty: ACQUIRE count=27\non trailer: at start+9s PING",
            "2: trailer: 2025-09-12T11:31",
        ),
    ],
)
def test_check_knows_each_satellite(run_sepp, tmp_path, text, words):
    result = run_sepp("check", script(tmp_path, text), "--scenario", "pair", "--strict")
    assert result.code == 2 and words in result.err


def test_work_on_two_satellites_does_not_overlap(run_sepp, tmp_path):
    text = "on pretty: at now+9s ACQUIRE count=27\non trailer: at now+20s ACQUIRE count=27"
    assert run_sepp("check", script(tmp_path, text), "--scenario", "pair", "--strict").code == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--connect", "tcp://127.0.0.1:9"], "--connect reaches one payload"),
        (["--recording", "."], "has no folder pretty"),
    ],
)
def test_a_source_for_one_payload_is_refused(run_sepp, tmp_path, options, words):
    result = run_sepp("run", script(tmp_path, "PING"), "--scenario", "pair", *options)
    assert result.code == 2 and words in result.err


def test_a_plan_gives_a_formation_the_same_instants_and_flies_strictly(run_sepp, tmp_path):
    path = tmp_path / "plan.sepp"
    short = ("plan.count=5", "plan.period_s=40", "plan.duration_s=0.25")
    scenario = (*CARRIER, *(word for each in short for word in ("--set", each)))
    far = "--set", "companions.1={name='far',behind_s=2000}"
    chosen = run_sepp("plan", *scenario, *far, "--json")
    starts = {name: set() for name in ("pretty", "trailer", "far")}
    for each in json.loads(chosen.out)["observations"]:
        starts[each["satellite"]].add(each["start"])
    assert starts["pretty"] == starts["trailer"] != set()
    assert starts["far"] and not starts["far"] & starts["pretty"]
    strict = ("--contacts", "strict")
    two = ("--satellite", "pretty", "--satellite", "trailer", "--max-passes", 1, "--budget", "4kB")
    assert "1 with several" in run_sepp("plan", *scenario, *far, *two, "--out", path, "--force").out
    assert path.read_text().count("SET snippet=") == 2
    assert run_sepp("check", path, *scenario, *strict, "--strict").code == 0
    flown = run_sepp("run", path, *scenario, *strict, "--json")
    assert flown.code == 0, flown.err
    fixes = json.loads(flown.out)
    assert (fixes["passes"], fixes["acquisitions"], len(fixes["emitters"])) == (2, 10, 1)
