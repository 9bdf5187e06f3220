import io
import re
from pathlib import Path

import pytest
from prompt_toolkit.application import create_app_session
from prompt_toolkit.completion import CompleteEvent
from prompt_toolkit.document import Document
from prompt_toolkit.input import create_pipe_input
from prompt_toolkit.output import DummyOutput

from sepp.operations.completion import ScriptCompleter
from sepp.operations.console import status_line, typed_lines
from sepp.operations.opening import Output, open_session
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import vocabulary
from sepp_ground.script.parser import Parser


@pytest.fixture
def parser():
    return Parser(vocabulary(Setup()))


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("acq", ["ACQUIRE"]),
        ("ACQUIRE count=2 p", ["period="]),
        ("at now+5s SET kind=p", ["kind=pair"]),
        ("at pass.p", ["pass.peak"]),
        ("wait for product_s", ["PRODUCT_STORED", "PRODUCT_SENT"]),
        ("check mis", ["miss", "missing_packets"]),
        ("check mode == s", ["standby", "safe"]),
        ("inject loss du", ["duration="]),
        ("locate he", ["height="]),
        ("PING expect r", ["rejection"]),
        ("wait $g", ["$gap"]),
        ("if mode == s", ["standby", "safe"]),
        ("wait until storage_u", ["storage_used"]),
        ("for each pass wi", ["within="]),
        ("on p", ["pretty"]),
        ("on pretty: acq", ["ACQUIRE"]),
        ("nonsense x", []),
    ],
)
def test_completion(parser, typed, offered):
    parser.parse(Path("console"), "let gap = 9s")
    completions = ScriptCompleter(parser).get_completions(Document(typed), CompleteEvent())
    assert [completion.text for completion in completions] == offered


def test_from_a_pipe_it_goes_on_after_an_error(run_sepp, payload_url, monkeypatch):
    typed = "let n = 0\nPNIG\nhelp acquire\nhelp wait\nPING\r\ncheck PONG.count > $n\nquit\nSAFE\n"
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed.encode("utf-8-sig"))))
    result = run_sepp("console", "--connect", payload_url, "--contacts", "science")
    assert result.code == 2
    assert "<console>:2: there is no command 'PNIG'" in result.err
    assert "count: How many acquisitions to make. (1 to 10000; 1 unless given)" in result.out
    assert "wait until TIME" in result.out
    assert "PONG.count > 0: it is 1" in result.out
    assert "SAFE" not in result.out


def pipe(monkeypatch, typed):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed.encode())))


def test_a_block_runs_at_its_end_and_an_open_one_is_an_error(run_sepp, payload_url, monkeypatch):
    pipe(monkeypatch, "note a\nrepeat 2\n  PING\nend\nif uptime > 0s\n  SAFE\n")
    result = run_sepp("console", "--connect", payload_url, "--contacts", "science")
    assert (result.code, result.out.count("PONG")) == (2, 2)
    assert "<console>:5: this `if` is never closed" in result.err
    assert "SAFE" not in result.out


def test_every_answer_shows_its_values(run_sepp, payload_url, monkeypatch):
    pipe(
        monkeypatch,
        "at +1h ACQUIRE count=7\nHOUSEKEEPING_REPORT\nSCHEDULE_LIST\nSCHEDULE_DUMP\n"
        "SCHEDULE_RESET\nwait 5min\nwait for HOUSEKEEPING\n",
    )
    result = run_sepp("console", "--connect", payload_url, "--contacts", "science")
    assert result.code == 0, result.err
    asked, awaited = re.findall(r"HOUSEKEEPING: mode=standby.*commands_scheduled=(\d)", result.out)
    assert (asked, awaited) == ("1", "0")
    assert re.search(r"SCHEDULE_SUMMARY: time=.*command=ACQUIRE count=7\n", result.out)
    assert re.search(r"SCHEDULE_DETAIL: time=.*command=ACQUIRE count=7, period=9 s", result.out)


def test_history_outlives_a_console(parser, payload_url, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    with open_session(Setup(connect=payload_url, contacts="science"), Output()) as session:
        with create_pipe_input() as keys, create_app_session(keys, DummyOutput()):
            keys.send_text("half a line\x03wait 1s\r\x04")
            assert list(typed_lines(session, parser)) == ["wait 1s"]
        session.commander.ask("HOUSEKEEPING_REPORT", {}, "HOUSEKEEPING")
        assert " | standby | " in status_line(session)
    assert "+wait 1s" in (tmp_path / "sepp" / "console-history").read_text()
