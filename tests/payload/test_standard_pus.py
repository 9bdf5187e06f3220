"""What standard ground software sends and expects. The bytes are written out as PUS has them."""

import struct
from binascii import crc_hqx

import pytest

from sepp_protocol.framing import sound_packets
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.mission import TELEMETRY
from sepp_protocol.pus import APID, Telecommand, pack_cuc
from tests.payload.rig import PASS_US, SECOND_US
from tests.protocol.examples import example_values


def at(seconds):
    return pack_cuc(PASS_US + seconds * SECOND_US)


def ping(count):
    return Telecommand(17, 1, sequence_count=count, source_id=7).pack()


def ids(*counts):
    return bytes([len(counts)]) + b"".join(struct.pack(">3H", 7, APID, n) for n in counts)


def send(rig, service, subtype, data=b"", **header):
    """The name of the command's last report, and the reports that came meanwhile."""
    rig.count += 1
    packet, seen = Telecommand(service, subtype, data, rig.count, **header).pack(), len(rig.reports)
    rig.spacecraft.uplink(packet)
    return rig.ending(packet).name, rig.reports[seen:]


def due(rig):
    listed = rig.ask("SCHEDULE_LIST", "SCHEDULE_SUMMARY")
    return {each["sequence_count"]: (each["time"] - PASS_US) / 1e6 for each in listed}


@pytest.fixture
def scheduled(rig):
    entries = b"".join(at(seconds) + ping(100 + seconds) for seconds in (10, 20, 30))
    assert send(rig, 11, 4, b"\1\3" + entries)[0] == "COMPLETED"
    return rig


@pytest.mark.parametrize(
    ("subtype", "data", "left"),
    [
        (5, ids(110, 130), {120: 20}),
        (6, b"\0\0", {}),
        (6, b"\1" + at(10) + at(20) + b"\0", {130: 30}),
        (6, b"\2" + at(20) + b"\0", {110: 10}),
        (6, b"\3" + at(19) + b"\0", {120: 20, 130: 30}),
        (7, struct.pack(">i", 15) + ids(110, 130), {120: 20, 110: 25, 130: 45}),
        (8, struct.pack(">i", -15) + b"\2" + at(20) + b"\0", {120: 5, 110: 10, 130: 15}),
    ],
)
def test_scheduled_commands_are_deleted_and_shifted(scheduled, subtype, data, left):
    assert send(scheduled, 11, subtype, data)[0] == "COMPLETED"
    assert list(due(scheduled).items()) == list(left.items())
    scheduled.wait(50)
    answered = [report.time_us for report in scheduled.reports if report.name == "PONG"]
    assert answered == [PASS_US + seconds * SECOND_US for seconds in left.values()]


@pytest.mark.parametrize(
    ("subtype", "data"),
    [
        (4, b"\1\2" + at(40) + ping(1) + at(-5) + ping(2)),
        (4, b"\1\2" + at(40) + ping(1)),
        (4, b"\1\0"),
        (5, ids(110, 111)),
        (6, b"\1" + at(20) + at(10) + b"\0"),
        (6, b"\0\1\1"),
        (7, struct.pack(">i", -15) + ids(110, 130)),
    ],
)
def test_a_faulty_entry_changes_nothing(scheduled, subtype, data):
    assert send(scheduled, 11, subtype, data)[0] == "REJECTED"
    assert due(scheduled) == {110: 10, 120: 20, 130: 30}


def test_a_shift_outlives_a_restart(make_rig, tmp_path):
    before = make_rig(tmp_path)
    send(before, 11, 4, b"\1\2" + at(10) + ping(110) + at(20) + ping(120))
    before.do("SCHEDULE_SHIFT_BY_ID", offset=30, source_id=7, sequence_count=110)
    before.payload.close()
    assert due(make_rig(tmp_path)) == {120: 20, 110: 40}


def test_scheduled_commands_are_reported_by_id(scheduled):
    details = scheduled.named("SCHEDULE_DETAIL", send(scheduled, 11, 9, ids(130, 110))[1])
    assert [each["command"] for each in details] == [ping(110), ping(130)]
    summaries = scheduled.named("SCHEDULE_SUMMARY", send(scheduled, 11, 12, ids(120))[1])
    assert [each["sequence_count"] for each in summaries] == [120]


@pytest.mark.parametrize(("request_type", "reply_type"), [(16, 10), (17, 13)])
def test_an_empty_schedule_answers_with_a_count_of_0(rig, request_type, reply_type):
    headers = [report.header for report in send(rig, 11, request_type)[1]]
    assert [(h.subtype, h.data) for h in headers if h.service == 11] == [(reply_type, b"\0")]
    assert not rig.named("SCHEDULE_DETAIL") + rig.named("SCHEDULE_SUMMARY")


def test_several_parameters_are_asked_for_at_once(rig):
    reports = send(rig, 20, 1, b"\2\0\5\0\7")[1]
    assert rig.named("PARAMETER", reports) == [{"kind": "cross"}, {"fft_size": 0}]


def test_answers_go_to_the_commands_source(scheduled):
    def destinations(reports):
        return {report.name: report.header.destination_id for report in reports}

    scheduled.wait(1)
    set_gain = b"\1\0\4" + struct.pack(">d", 40)
    answers = ("ACCEPTED", "STARTED", "PARAMETER", "COMPLETED")
    assert destinations(send(scheduled, 20, 3, set_gain, source_id=9)[1]) == dict.fromkeys(
        answers, 9
    )
    assert destinations(send(scheduled, 99, 1, source_id=5)[1]) == {"REJECTED": 5}
    assert destinations(send(scheduled, 128, 2, source_id=5)[1])["MODE_CHANGED"] == 0
    assert scheduled.wait_for("PONG").header.destination_id == 7
    assert scheduled.wait_for("HOUSEKEEPING").header.destination_id == 0


def test_an_idle_packet_is_dropped_without_a_word(rig):
    rig.spacecraft.uplink(bytes.fromhex("07ffc0000003") + b"\x55" * 4)
    assert rig.housekeeping()["commands_failed"] == 0 and not rig.named("REJECTED")


def test_events_are_disabled_and_enabled_until_the_next_boot(rig):
    assert send(rig, 5, 6, b"\2\0\2\0\1")[0] == "COMPLETED"
    rig.do("SAFE")
    rig.do("LOG_RETRIEVE")
    rig.wait(1)
    assert not rig.named("MODE_CHANGED")
    assert send(rig, 5, 5, b"\1\0\2")[0] == "COMPLETED"
    assert rig.ask("STANDBY", "MODE_CHANGED") == [{"mode": "standby"}]
    rig.do("EVENT_DISABLE", event="all")
    assert rig.ask("REBOOT", "BOOTED") == [{"cause": "command", "boot_count": 2}]


def test_time_reports_have_apid_0_and_no_secondary_header(rig):
    rig.wait(1)
    assert send(rig, 9, 1, b"\3")[0] == "COMPLETED"
    rig.wait(20)
    rig.do("TIME_REPORTING", period="off")
    rig.wait(20)
    packets = [arrival.packet for arrival in rig.arrivals]
    assert sound_packets(b"".join(packets)) == packets
    assert [packet[:-2] for packet in packets if packet[:2] == b"\0\0"] == [
        struct.pack(">3H2B", 0, 0xC000 + n, 9, 3, 0x2E) + at(1 + 8 * n) for n in range(3)
    ]
    assert all(crc_hqx(packet, 0xFFFF) == 0 for packet in packets)
    counts = [report.header.sequence_count for report in rig.reports if report.header.apid]
    assert counts == list(range(len(counts)))


def test_a_time_report_never_waits_for_a_contact(make_rig):
    rig = make_rig(rule=ContactRule.STRICT)
    rig.do("HOUSEKEEPING_DISABLE")
    rig.do("TIME_REPORTING", period="256s")
    rig.wait(4 * 3600)
    pairs = zip(rig.arrivals, rig.reports, strict=True)
    ages_us = [a.time_us - r.values["time"] for a, r in pairs if r.name == "TIME_REPORT"]
    assert 1 < len(ages_us) < 20 and max(ages_us) < SECOND_US


@pytest.mark.parametrize("name", ["FIX", "FIX_DETAIL", "UNPLACED"])
def test_results_are_stored_and_do_not_queue_with_replies(rig, name):
    board = rig.payload._board
    board.report(name, **example_values(TELEMETRY[name]))
    assert not board.outbox.replies
    rig.do("LOG_RETRIEVE")
    rig.wait(1)
    assert len(rig.named(name)) == 2


def test_scripts_can_use_the_standard_services(run_sepp, tmp_path):
    script = tmp_path / "services.sepp"
    script.write_text("""
        SCHEDULE_LIST
        check SCHEDULE_SUMMARY.count == 0
        check SCHEDULE_SUMMARY_EMPTY.count == 1
        at +10min PING
        at +20min PING
        at +30min PING
        SCHEDULE_LIST_BY_ID sequence_count=1,3
        check SCHEDULE_SUMMARY.count == 2
        SCHEDULE_SHIFT_BY_ID offset=-9min sequence_count=1
        SCHEDULE_SHIFT_BY_TIME offset=-28min start=+25min
        SCHEDULE_DELETE_BY_TIME start=+15min end=+25min
        GET gain,kind
        check PARAMETER.count == 2
        EVENT_DISABLE mode_changed,ACQUIRED
        SAFE
        TIME_REPORTING 64s
        wait 3min
        check PONG.count == 2
        check MODE_CHANGED.count == 0
        check TIME_REPORT.count == 3
        check commands_scheduled == 0
    """)
    done = run_sepp("run", script, "--scenario", "bleik-narrow")
    assert done.code == 0, done.out + done.err
