import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qdg.errors import InputError
from qdg.io.text.decoding import read_text
from sepp.operations.setup import Setup
from sepp.operations.vocabulary import truth_measures
from sepp_ground.quantities import GROUND_MEASURES
from sepp_ground.script.options import LOCATE
from sepp_ground.script.parser import KEYWORDS, MAX_ERRORS_SHOWN
from sepp_ground.script.statements import Inject, NextPass, Send, WaitForContact, WaitUntil
from sepp_ground.time_expressions import Moment
from sepp_ground.verification import Expectation, Stage
from sepp_protocol.mission import COMMANDS, decode_command, encode_command

SAMPLE = Path(__file__).parents[2] / "samples" / "script-v1.sepp"
PASS_US = 1_757_676_996_000_000  # 2025-09-12T11:36:36Z


def meaning(statement):
    """A statement without the label that repeats its spelling."""
    return replace(statement, label="") if isinstance(statement, Send | Inject) else statement


def test_the_first_sample_script_still_reads(parse):
    ping, budget, acquire, until, downlink, contact, sent, locate, check, *rest = parse(
        read_text(SAMPLE)
    )
    assert (ping.layout.name, downlink.layout.name) == ("PING", "DOWNLINK")
    assert budget.values == {"downlink_budget": 760_000}
    assert acquire.at == Moment(None, PASS_US)
    assert acquire.values == {"count": 27, "period": 9.0, "duration": 1.0}
    assert until == WaitUntil(Moment(None, PASS_US + 264_000_000))
    assert contact == WaitForContact(86_400_000_000)
    assert (sent.layout.name, sent.timeout_us) == ("PRODUCT_SENT", 600_000_000)
    assert locate.options.height_m is None
    assert (check.measure.field.name, check.comparison, check.limit) == ("miss", "<=", 1000)
    over, started, refused, fault, resend, show, note = rest
    assert over == NextPass(-33.9, 18.4, 30)
    assert (started.handling.until, started.handling.tries) == (Stage.STARTED, 2)
    assert refused.handling.expected == Expectation("REJECTED", "bad_argument")
    assert fault.at == Moment("pass.peak", -120_000_000)
    assert fault.fault == {"kind": "loss", "probability": 0.3, "duration_s": 300}
    assert (resend.tries, show.measure.field.name, note.text) == (3, "mode", "$5 #1")


@pytest.mark.parametrize(
    ("plain", "spelt"),
    [
        ("SET downlink_budget=760kB", "set  Downlink-Budget = 760 KB ;"),
        ("SET downlink_budget=760kB", "\tSET\tdownlink_budget=760,000  # all of it"),
        ("ACQUIRE count=2 duration=0.5s", "acquire, count=2; duration=0,5 s"),
        ("at 2025-09-12T11:36:36Z PING", "AT 2025-09-12 11:36:36 UTC: ping"),
        ("at 2025-09-12T11:36:36Z PING", "at 12 Sep 2025 13:36:36+02:00 PING"),
        ("at 2025-09-12T11:36:36Z GET gain", "at 2025-09-12T11:35Z + 2min − 24 s GET name=GAIN"),
        ("at 2025-09-12T11:36:36Z PING", "at 2025-09-12T12:36:36+02:00+1h PING"),
        ("at now+90s SET gain=3", "at +1min 30s set gain=3 dB"),
        ("wait 10s", "Wait for 10 seconds"),
        ("wait 10s", "wait until now + 00:00:10"),
        ("wait for ACQUIRED product=2", "WAIT FOR acquired product = 2"),
        ("check storage_used <= 1MB", "CHECK Storage_Used≤1000 kB"),
        ("check mode == safe", "check mode = “SAFE”"),
        ("next pass lat=-10 lon=-20", "Next Pass lat=10° S, lon=20W"),
        ("inject delay delay=2s direction=up", "INJECT Delay delay_s=2 direction=UP"),
        ("RESEND packets=1,2,3,7", "resend packets=1-3, 7"),
        ("locate product=all", "Locate product = ALL"),
        ("wait until products >= 2 timeout=1h", "WAIT UNTIL products≥2, timeout = 60 min"),
        ("repeat 3\nend", "Repeat 3 times:\nEnd repeat"),
        ("if mode == safe\nend", "IF mode = safe THEN\nEND IF"),
        ("PING expect failure aborted", "PING Expect Failure code=ABORTED"),
    ],
)
def test_other_spellings_mean_the_same(parse, plain, spelt):
    assert list(map(meaning, parse(spelt))) == list(map(meaning, parse(plain)))


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("AQUIRE count=2", "did you mean ACQUIRE?"),
        ("ACQUIRE cuont=2", "did you mean count?"),
        ("ACQUIRE count=0", "count cannot be 0: give 1 to 10000"),
        ("ACQUIRE period=9 parsecs", "period: '9 parsecs' is not a quantity in s"),
        ("ACQUIRE 27", "write each argument as name=value"),
        ("ACQUIRE count=1 count=2", "count is given twice"),
        ("ACQUIRE count=", "count= has no value"),
        ("ACQUIRE count=70000 expect rejection", "give 0 to 65535"),
        ("PING now", "it takes no arguments"),
        ("PING expect rejectoin", "did you mean rejection?"),
        ("PING expect rejection wrong_mod", "did you mean wrong_mode?"),
        ("expect rejection PING", "it goes after the command"),
        ("DELETE", "DELETE needs product"),
        ("SET kind=crosss", "did you mean cross?"),
        ("gain=3", "set a parameter with SET"),
        ('LOAD_TLE line1="1 58023U', "a quotation is not closed"),
        ("at now+5s AQUIRE count=2", "did you mean ACQUIRE?"),
        ("at now+5s locate", "locate cannot be time-tagged: put `wait until TIME`"),
        ("at PING", "the time is missing"),
        ("at 2025-13-12T00:00Z PING", "not a usable time"),
        ("at 01/02/2025 10:00 PING", "either number could be the month"),
        ("at 2190-01-01T00:00Z PING", "1970 to 2106"),
        ("at pass.paek PING", "did you mean pass.peak?"),
        ("at pass.peak PING", "no pass is chosen yet"),
        ("LOG_RETRIEVE start=pass.rise", "no pass is chosen yet"),
        ("wiat 10s", "did you mean wait?"),
        ("wait -10s", "give 0 s to 366 days"),
        ("wait PRODUCT_SENT", "wait for EVENT"),
        ("wait for PRODUCT_SNET", "did you mean PRODUCT_SENT?"),
        ("wait for PRODUCT_SENT timout=5s", "did you mean timeout?"),
        ("next pass lat=91 lon=0", "lat cannot be 91"),
        ("next pass lat=10E lon=0", "lat: '10E' is not a quantity"),
        ("inject los probability=1", "did you mean loss?"),
        ("inject loss", "needs a value for probability"),
        ("inject loss probability=2", "less than or equal to 1"),
        ("inject outage duraton=5s", "did you mean duration?"),
        ("resend mising", "resend missing"),
        ("locate hieght=40", "did you mean height?"),
        ("locate lat=1 lon=2", "a region needs lat, lon and radius"),
        ("locate orbit=absent.tle", "absent.tle: No such file"),
        ("locate time_scale=gps", "add orbit=FILE"),
        ("check mis <= 1km", "did you mean miss?"),
        ("check miss <= 1km", "put `locate` before it"),
        ("check uptime =< 1s", "use <= >= == != < >"),
        ("check mode < safe", "use == !="),
        ("check mode == saef", "did you mean safe?"),
        ("end", "has no block to close"),
        ("else", "has no `if`"),
        ("endif", "a block closes with: end"),
        ("repeat 3", "this `repeat` is never closed"),
        ("repeat many\nend", "repeat cannot be 'many'"),
        ("repeat\nend", "like: repeat 3"),
        ("for each pass above=30\nend", "name the place"),
        ("for n in 1 2\nend", "for each pass lat="),
        ("if emitters > 0\nend", "put `locate` before it"),
        ("wait until prodcts > 0", "did you mean products?"),
        ("wait until miss < 1km", "changes only with `locate`"),
        ("check uptime", "write a quantity, a comparison and a value"),
    ],
)
def test_an_error_gives_its_place_and_the_remedy(parse, line, remedy):
    with pytest.raises(InputError, match=r"^plan\.sepp:3: .*" + re.escape(remedy)):
        parse(f"PING\n\n{line}\nPING")


def test_every_error_is_told_at_once_up_to_a_limit(parse):
    with pytest.raises(InputError) as refusal:
        parse("PNIG\nlocate heigth=1\ncheck miss < 1km\nwait")
    assert re.findall(r"plan.sepp:(\d+):", str(refusal.value)) == ["1", "2", "4"]
    with pytest.raises(InputError) as refusal:
        parse("PNIG\n" * 1000)
    assert len(str(refusal.value).splitlines()) == MAX_ERRORS_SHOWN + 1


@pytest.mark.parametrize(
    ("text", "error"),
    [
        ("if mode == safe\nelse\nelse\nend", ":3: the `if` of line 1 has an `else` already"),
        ("if mode == safe\nrepeat 2\nend if\nend", ":3: this closes the `repeat` of line 2"),
        ("let n = 1\nif mode == safe\nlet n = 2\nend", ":3: a block cannot change n"),
        ("repeat 1\nlet n = 2\nend\nwait $n", ":4: there is no variable n"),
        ("repeat 1\n" * 17 + "end\n" * 17, ":17: blocks nest more than 16 deep"),
    ],
)
def test_a_wrong_block_is_one_error(parse, text, error):
    with pytest.raises(InputError) as refusal:
        parse(text)
    (told,) = str(refusal.value).splitlines()
    assert error in told


def test_an_error_cannot_drive_the_terminal(parse):
    with pytest.raises(InputError) as refusal:
        parse("include \x1b[2J\nlet \x1b[2J\nwait for X\x1b[2J")
    assert "\x1b" not in str(refusal.value)


def test_locate_is_told_what_an_orbit_log_does_not_state(parse, tmp_path):
    states = np.hstack(Setup().world.orbit.states(PASS_US / 1e6 + np.arange(-36.0, 24.0)))
    rows = [f"2025-09-12T11:36:{n:02},{','.join(map(str, row))}" for n, row in enumerate(states)]
    (tmp_path / "log.csv").write_text("\n".join(["time,x_m,y_m,z_m,vx_m_s,vy_m_s,vz_m_s", *rows]))
    line = "locate orbit=log.csv orbit_frame=itrf time_scale="
    script = f"{line}utc\n{line}GPS"
    utc, gps = (
        each.options.orbit.near(PASS_US / 1e6).states(np.array([PASS_US / 1e6]))[0][0]
        for each in parse(script, tmp_path / "plan.sepp")
    )
    assert utc == pytest.approx(states[36, :3], abs=1)
    assert gps == pytest.approx(states[36 + 18, :3], abs=1)


def test_quoted_text_keeps_its_spaces(parse):
    text = "1  # = expect".ljust(69)
    (load,) = parse(f'LOAD_TLE line1="{text}" line2="{text}" # elements')
    assert load.values == {"line1": text, "line2": text}


@given(
    count=st.integers(1, 10_000),
    period_s=st.floats(0.001, 86_400),
    offset_ms=st.integers(-(10**9), 10**9),
    case=st.sampled_from([str.lower, str.upper]),
    gap=st.sampled_from(["", " ", "\t "]),
)
def test_what_is_typed_is_what_is_sent(parse, count, period_s, offset_ms, case, gap):
    line = f"at start{gap}{offset_ms:+}ms acquire period{gap}={gap}{period_s!r}{gap}s count={count}"
    (send,) = parse(case(line))
    sent = decode_command(encode_command(send.layout.name, send.values)).values
    assert (sent["count"], sent["period"]) == (count, period_s)
    assert send.at == Moment("start", offset_ms * 1000)


FRAGMENTS = """for until contact pass missing expect rejection loss miss mode <= = $a a
    now+ pass.peak 2025-09-12T11:36:36Z - 1e999 nan 10s 0 " # orbit= timeout="""
ARGUMENTS = [f"{name}=" for layout in COMMANDS.values() for name in layout.fields]
WORDS = st.sampled_from([*KEYWORDS, *COMMANDS, *ARGUMENTS, *FRAGMENTS.split()])


@settings(max_examples=300)
@given(st.lists(st.lists(WORDS | st.text(max_size=5), max_size=6).map(" ".join), max_size=3))
def test_any_text_gives_statements_or_a_located_error(parse, lines):
    text = "\n".join(lines)
    try:
        assert len(parse(text)) <= text.count("\n") + 1
    except InputError as errors:
        assert all(re.match(r"plan\.sepp:\d+: \S", error) for error in str(errors).split("\n"))


def test_the_manual_lists_every_keyword_and_named_quantity():
    manual = (Path(__file__).parents[3] / "docs" / "scripts.md").read_text()
    measures = (*GROUND_MEASURES, *truth_measures(Setup()))
    words = (*KEYWORDS, *LOCATE.fields, *(measure.field.name for measure in measures))
    assert [word for word in words if not re.search(rf"`{word}\b", manual)] == []


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("wait until contact", "choose from contact.start, contact.end"),
        ("after 10s PING", "at now+10s PING"),
        ("assert products == 0", "check miss"),
        ("at +10s wait 5s", "wait cannot be time-tagged"),
        ("inject reboot at=+10s", "at TIME inject"),
    ],
)
def test_another_languages_habit_gets_the_right_remedy(parse, text, remedy):
    with pytest.raises(InputError) as error:
        parse(text)
    assert remedy in str(error.value)


def test_an_expectation_may_be_spelt_as_the_log_does(parse):
    assert parse("ACQUIRE count=0 expect=rejected") == parse("ACQUIRE count=0 expect rejection")
