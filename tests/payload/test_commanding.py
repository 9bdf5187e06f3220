"""Verification, modes, parameters, housekeeping, the schedule and the packet store."""

from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sepp.emulator.sources import SimulatedSource
from sepp_payload.outbox import MAX_REPLIES
from sepp_payload.services import schedule
from sepp_protocol.mission import COMMANDS, PARAMETERS
from sepp_protocol.pus import ACK_COMPLETION, Telecommand, request_id
from tests.payload.rig import PASS_US, SECOND_US, Rig
from tests.protocol.examples import example_values


def names(reports):
    return [report.name for report in reports]


def test_ping_is_verified_around_its_reply(rig):
    rig.wait(1)
    assert names(rig.do("PING")) == ["ACCEPTED", "STARTED", "PONG", "COMPLETED"]
    assert [report.header.sequence_count for report in rig.reports] == list(range(6))


def test_only_the_success_reports_asked_for_are_sent(rig):
    rig.wait(1)
    rig.spacecraft.uplink(Telecommand(17, 1, acknowledge=ACK_COMPLETION).pack())
    rig.wait(1)
    assert names(rig.reports[2:]) == ["PONG", "COMPLETED"]


@pytest.mark.parametrize(
    ("packet", "code", "reason"),
    [
        (b"", "bad_packet", "too few"),
        (Telecommand(17, 1).pack()[:-1] + b"\0", "bad_checksum", "CRC"),
        (Telecommand(17, 1).pack() * 200, "bad_packet", "over the limit"),
        (Telecommand(17, 1, b"x").pack(), "bad_packet", "too many"),
        (Telecommand(99, 1).pack(), "unknown_command", "service 99"),
        (Telecommand(17, 1, apid=7).pack(), "unknown_command", "APID 7"),
        (Telecommand(3, 31, b"\1\1\0\0\0\0").pack(), "bad_argument", "interval cannot be 0 s"),
        (Telecommand(20, 3, b"\1\1\1\0").pack(), "bad_argument", "id 257"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_command_gets_a_reason_and_the_payload_goes_on(rig, packet, code, reason):
    rig.spacecraft.uplink(packet)
    ending = rig.ending(packet)
    assert (ending.name, ending.values["code"]) == ("REJECTED", code)
    assert reason in ending.values["reason"]
    assert rig.housekeeping()["commands_failed"] == 1


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_of_the_database_has_a_handler(rig, name):
    rig.send(name, **({} if name == "ACQUIRE" else example_values(COMMANDS[name])))
    rig.wait(0.01)
    assert rig.named("ACCEPTED") or rig.named("REJECTED")
    assert not rig.named("SOFTWARE_ERROR")


@settings(max_examples=25)
@given(st.lists(st.tuples(st.sampled_from([*COMMANDS.values()]), st.binary(max_size=24))))
def test_no_data_field_upsets_the_payload(commands):
    rig = Rig()
    for layout, data in commands:
        rig.spacecraft.uplink(Telecommand(layout.service, layout.subtype, data).pack())
    rig.wait(11)
    rig.do("PING")
    rig.payload.close()
    assert not rig.named("SOFTWARE_ERROR")


def test_modes_refuse_what_they_cannot_do(rig):
    acquiring = rig.send("ACQUIRE", count=5)
    rig.wait(12)
    for name, arguments in [("ACQUIRE", {}), ("SET", {"gain": 1}), ("DOWNLINK", {}),
                            ("DELETE", {"product": 1}), ("STANDBY", {})]:  # fmt: skip
        assert rig.failure(name, **arguments) == ("REJECTED", "wrong_mode")
    rig.do("SAFE")
    assert rig.ending(acquiring).values["code"] == "aborted"
    assert rig.named("PRODUCT_STORED") == [{"product": 1, "acquisitions": 2}]
    assert rig.failure("ACQUIRE") == rig.failure("DOWNLINK") == ("REJECTED", "wrong_mode")
    rig.do("STANDBY")
    assert [each["mode"] for each in rig.named("MODE_CHANGED")] == ["acquiring", "safe", "standby"]


def test_abort_before_the_first_acquisition_leaves_no_product(rig):
    acquiring = rig.send("ACQUIRE")
    rig.do("ABORT")
    assert rig.ending(acquiring).name == "FAILED"
    assert not rig.catalogue()


def test_a_software_error_ends_in_safe_mode(rig, monkeypatch):
    monkeypatch.setattr(SimulatedSource, "capture", lambda *_: 1 / 0)
    assert rig.failure("ACQUIRE") == ("FAILED", "software_error")
    assert "ZeroDivisionError" in rig.named("SOFTWARE_ERROR")[0]["reason"]
    assert rig.housekeeping()["mode"] == "safe"


def test_a_reboot_keeps_products_parameters_and_the_schedule(rig):
    rig.do("SET", max_bins=77)
    later = rig.schedule(PASS_US + 25 * SECOND_US, "ACQUIRE")
    acquiring = rig.send("ACQUIRE", count=27)
    rig.wait(20)
    rig.inject("reboot")
    assert rig.ending(acquiring).values["reason"] == "the payload rebooted"
    assert rig.failure("PING") == ("REJECTED", "wrong_mode")
    assert rig.wait_for("BOOTED").values == {"cause": "fault", "boot_count": 2}
    assert rig.ending(later).name == "COMPLETED"
    assert [entry["acquisitions"] for entry in rig.catalogue().values()] == [3, 1]
    assert {each["bins"] for each in rig.named("ACQUIRED")} == {77}


def test_set_changes_all_of_its_parameters_or_none(rig):
    before = rig.ask("GET", "PARAMETER")
    assert [next(iter(each)) for each in before] == list(PARAMETERS)
    assert rig.failure("SET", max_bins=5, fft_size=1000) == ("REJECTED", "bad_argument")
    assert rig.failure("SET", contact_budget=100) == ("REJECTED", "bad_argument")
    assert rig.failure("SET", max_bins=5, sample_rate=1e8) == ("FAILED", "radio_failure")
    assert rig.ask("GET", "PARAMETER") == before


def test_radio_parameters_hold_the_read_back(rig, monkeypatch):
    monkeypatch.setattr(SimulatedSource, "tune", lambda _, t: replace(t, gain_db=t.gain_db // 1))
    assert {"gain": 41.0} in rig.ask("SET", "PARAMETER", gain=41.7)
    assert rig.ask("GET", "PARAMETER", name="gain") == [{"gain": 41.0}]


def test_housekeeping_follows_its_interval(rig):
    rig.do("HOUSEKEEPING_INTERVAL", interval=10)
    rig.wait(35)
    rig.do("HOUSEKEEPING_DISABLE")
    rig.wait(100)
    rig.do("HOUSEKEEPING_ENABLE")
    rig.wait(11)
    assert [each["uptime"] for each in rig.named("HOUSEKEEPING")] == [10, 20, 30, 145]


def test_the_schedule_lists_shifts_deletes_and_releases(rig):
    second = rig.schedule(PASS_US + 20 * SECOND_US, "PING")
    first = rig.schedule(PASS_US + 10 * SECOND_US, "PING")
    rig.do("SCHEDULE_SHIFT", offset=5)
    listed = rig.ask("SCHEDULE_LIST", "SCHEDULE_SUMMARY")
    assert [(each["time"] - PASS_US) / 1e6 for each in listed] == [15, 25]
    assert [e["command"] for e in rig.ask("SCHEDULE_DUMP", "SCHEDULE_DETAIL")] == [first, second]
    assert rig.failure("SCHEDULE_SHIFT", offset=-20) == ("REJECTED", "late")
    rig.do("SCHEDULE_DELETE", sequence_count=listed[1]["sequence_count"])
    assert rig.ending(second).values["code"] == "aborted"
    assert rig.ending(first).time_us == PASS_US + 15 * SECOND_US
    rig.wait(60)
    assert len(rig.named("PONG")) == 1


def test_the_schedule_refuses_the_past_bad_commands_and_too_many(rig, monkeypatch):
    monkeypatch.setattr(schedule, "MAX_SCHEDULED", 1)
    soon, ping = PASS_US + SECOND_US, rig.packet("PING")
    assert rig.failure("SCHEDULE", time=PASS_US - SECOND_US, command=ping)[1] == "late"
    assert rig.failure("SCHEDULE", time=soon, command=ping[:-1] + b"?")[1] == "bad_checksum"
    rig.do("SCHEDULE", time=soon, command=ping)
    assert rig.failure("SCHEDULE", time=soon, command=ping)[1] == "queue_full"
    rig.do("SCHEDULE_RESET")
    assert rig.housekeeping()["commands_scheduled"] == 0


def test_a_command_too_long_to_dump_is_listed_with_a_warning(rig):
    rig.schedule(PASS_US + SECOND_US, "SCHEDULE_DELETE", sequence_count=range(243))
    rig.schedule(PASS_US + 2 * SECOND_US, "PING")
    reports = rig.do("SCHEDULE_DUMP")
    assert names(reports)[2:5] == ["WARNING", "SCHEDULE_SUMMARY", "SCHEDULE_DETAIL"]


def test_a_disabled_schedule_rejects_what_falls_due(rig):
    skipped, released = (rig.schedule(PASS_US + n * SECOND_US, "PING") for n in (5, 9))
    rig.do("SCHEDULE_DISABLE")
    assert rig.ending(skipped).name == "REJECTED"
    rig.do("SCHEDULE_ENABLE")
    assert rig.ending(released).name == "COMPLETED"


def test_the_packet_store_gives_back_what_an_outage_lost(rig):
    rig.wait(1)
    rig.inject("outage", duration_s=200)
    rig.wait(201)
    assert not rig.named("HOUSEKEEPING")
    rig.do("LOG_RETRIEVE", start=PASS_US + 100 * SECOND_US)
    rig.wait(1)
    found = [report.time_us - PASS_US for report in rig.reports if report.name == "HOUSEKEEPING"]
    assert found == [120 * SECOND_US, 180 * SECOND_US]
    rig.do("LOG_DELETE", before=PASS_US + 150 * SECOND_US)
    last_us = PASS_US + 180 * SECOND_US
    assert rig.ask("LOG_REPORT", "LOG_SUMMARY") == [
        {"oldest": last_us, "newest": last_us, "packets": 1}
    ]
    rig.send("LOG_RETRIEVE")
    rig.do("LOG_ABORT")
    rig.wait(1)
    assert len(rig.named("HOUSEKEEPING")) == 2


def test_a_flood_costs_old_replies_but_no_event(rig):
    rig.send("SAFE")
    ping = rig.packet("PING")
    for _ in range(MAX_REPLIES // 2):
        rig.spacecraft.uplink(ping)
    last = rig.send("HOUSEKEEPING_REPORT")
    assert rig.ending(last).values == {"request_id": request_id(last)}
    assert len(rig.reports) == MAX_REPLIES + 2
    assert rig.named("MODE_CHANGED") == [{"mode": "safe"}]
    assert rig.named("HOUSEKEEPING")[0]["packets_dropped"] > MAX_REPLIES
