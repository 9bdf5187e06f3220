"""`sepp check` plays a script's timeline."""

import re
from pathlib import Path

import pytest

from sepp.operations.scripts import check_script
from sepp.operations.setup import Setup
from sepp.operations.timing import timeline_warnings

EXAMPLES = Path(__file__).parents[3] / "examples"
# The clock starts at 11:31:36, and Graz rises at 11:41:03.
SERIES = "at 2025-09-12T11:36:36Z ACQUIRE count=5 period=20s\n"
OVERLAP = f"{SERIES}at 2025-09-12T11:37:00Z ACQUIRE count=5 period=20s\n"


def warnings_of(text, contacts=None):
    setup = Setup("bleik-narrow", contacts=contacts)
    found = timeline_warnings(check_script(Path("a.sepp"), setup, text), setup)
    return {each.line.number: each.message for each in found}


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (OVERLAP, 2, "overlaps the ACQUIRE of line 1, which runs until 2025-09-12T11:37:57Z"),
        (f"{SERIES}at 2025-09-12T11:36:00Z ACQUIRE count=9", 1, "ACQUIRE of line 2"),
        (f"{SERIES}wait 6min\nDOWNLINK", 3, "DOWNLINK at 2025-09-12T11:37:36Z overlaps"),
        ("start ACQUIRE count=9\nSET gain=40", 2, "overlaps"),
        ("repeat 3\nat +1min ACQUIRE count=9\nwait 30s\nend", 2, "ACQUIRE of line 2"),
        ("wait for OVERRUN\nat +9s ACQUIRE count=3\nat +20s GEOLOCATE", 3, "overlaps"),
        (f"{SERIES}if products > 0\nat 2025-09-12T11:37Z REPROCESS\nend", 3, "overlaps"),
        (f"{SERIES}SCHEDULE_SHIFT 600s\nat 2025-09-12T11:47Z ACQUIRE", 3, "overlaps"),
        (f"at +10s SCHEDULE_RESET\nwait 20s\n{OVERLAP}", 4, "overlaps"),
        ("SET processor_rating=1\nat +1s ACQUIRE\nat +10s ACQUIRE", 3, "overlaps"),
        ("at 2024-09-12T11:37:36Z PING", 1, "is in the past"),
        ("ACQUIRE count=100\nat 2025-09-12T11:40Z PING", 2, "is in the past"),
        (f"{SERIES}wait for PRODUCT_STORED\nat 2025-09-12T11:37Z PING", 3, "is in the past"),
        ("wait 1h\nwait until start + 5min", 2, "is in the past"),
        ("next pass lat=69 lon=16\nat pass.peak - 10min PING", 2, "is in the past"),
        ("for each pass lat=69 lon=16\nwait until pass.set\nat pass.peak PING\nend", 3, "past"),
        ("repeat 1001\nat +1h PING\nend", 2, "the schedule holds 1,000 commands"),
        ("repeat 1000000\nrepeat 1000000\nend\nend", 2, "too long to play"),
    ],
)
def test_a_warning_names_its_line(text, line, words):
    ((number, message),) = warnings_of(text).items()
    assert number == line
    assert words in message


@pytest.mark.parametrize(
    "text",
    [
        f"{SERIES}at 2025-09-12T11:38:00Z ACQUIRE",
        f"{SERIES}at 2025-09-12T11:37Z ACQUIRE expect rejection wrong_mode",
        f"{SERIES}at 2025-09-12T11:37Z DOWNLINK product=1\nat 2025-09-12T11:37Z SET max_bins=9",
        f"{OVERLAP}at 2025-09-12T11:36:50Z ABORT",
        f"{SERIES}SCHEDULE_RESET\n{SERIES}",
        f"{SERIES}at +10s SCHEDULE_RESET\nwait 20s\n{SERIES}",
        f"at +10s SCHEDULE_RESET\n{OVERLAP}",
        f"{SERIES}if products > 0\nSCHEDULE_RESET\nend\n{SERIES}",
        f"{SERIES}SCHEDULE_SHIFT 600s expect rejection\nat 2025-09-12T11:47Z ACQUIRE",
        f"{SERIES}wait for OVERRUN\nat +5min 10s ACQUIRE",
        f"if products > 0\n{SERIES}else\n{SERIES}end",
        "at now-1s PING expect rejection late",
    ],
)
def test_what_may_work_draws_no_warning(text):
    assert warnings_of(text) == {}


def test_a_time_tag_must_go_up_in_an_earlier_contact():
    (message,) = warnings_of(f"PING\n{SERIES}at 2025-09-12T11:50Z PING", "all").values()
    assert "cannot be uplinked before the contact at 2025-09-12T11:41:03Z" in message
    assert warnings_of(SERIES, "none") == {}


def test_strict_makes_errors_of_warnings(run_sepp, tmp_path):
    (path := tmp_path / "a.sepp").write_text(f"{OVERLAP}at 2024-09-12T11:37:36Z PING")
    lenient = run_sepp("check", path, "--scenario", "bleik-narrow")
    assert (lenient.code, lenient.out) == (0, f"{path}: no error in 3 steps, but 2 warnings\n")
    strict = run_sepp("check", path, "--scenario", "bleik-narrow", "--strict")
    assert (strict.code, strict.out) == (2, "")
    for result in (lenient, strict):
        assert re.findall(r"a\.sepp:(\d):", result.err) == ["2", "3"]
    assert run_sepp("check", path, "--clock", "now").err.count("is in the past") == 3


def test_the_examples_draw_no_warning(run_sepp):
    alone = [each for each in EXAMPLES.glob("*.sepp") if each.stem != "pair"]
    for scripts, scenario in ((alone, "bleik-narrow"), ([EXAMPLES / "pair.sepp"], "pair")):
        result = run_sepp("check", *scripts, "--scenario", scenario, "--strict")
        assert (result.code, result.err) == (0, "")
