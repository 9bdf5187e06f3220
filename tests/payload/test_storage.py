"""What outlives the process, and what happens when the disk does not cooperate."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from qdg.errors import InputError, RunError
from sepp_payload.storage.database import FILE_NAME
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.product.packets import decode_science, merge_parts
from tests.payload.rig import PASS_US, SECOND_US

SAMPLES = Path(__file__).parents[1] / "samples"


def test_a_restart_resumes_the_clock_the_schedule_and_the_downlink(make_rig, tmp_path):
    before = make_rig(tmp_path)
    before.do("SET", false_alarm_rate=0.1, link_rate=12_000, downlink_budget=9000)
    before.do("ACQUIRE")
    ping = before.schedule(PASS_US + 100 * SECOND_US, "PING")
    before.do("DOWNLINK")
    before.wait(2.5)
    interrupted = before.send("ACQUIRE", count=9)
    before.payload.close()

    after = make_rig(tmp_path)
    assert 0 <= before.now_us - after.now_us < SECOND_US
    assert after.ending(interrupted).values["code"] == "aborted"
    assert after.ending(ping).time_us == PASS_US + 100 * SECOND_US
    parts = before.named("SCIENCE") + after.named("SCIENCE")
    assert [decode_science(part["data"]).number for part in parts] == list(range(6))
    assert list(after.catalogue()) == [1]


def test_a_command_long_overdue_is_not_released(make_rig, tmp_path):
    before = make_rig(tmp_path)
    ping = before.schedule(PASS_US + SECOND_US, "PING")
    before.payload.close()
    after = make_rig(tmp_path, start_us=PASS_US + 3600 * SECOND_US)
    assert after.ending(ping).values["code"] == "late"


def test_storage_of_version_1_stays_readable(make_rig, tmp_path):
    shutil.copy(SAMPLES / "storage-v1.sqlite", tmp_path / FILE_NAME)
    rig = make_rig(tmp_path, ContactRule.PERMANENT)
    assert rig.wait_for("PRODUCT_SENT").values["product"] == 1
    assert rig.ask("GET", "PARAMETER", name="fft_size") == [{"fft_size": 256}]
    rig.do("REPROCESS")
    for product in (1, 2):
        rig.do("DOWNLINK", product=product)
        rig.wait_for("PRODUCT_SENT")
    stored, old, new = (merge_parts([decode_science(p["data"])])[0] for p in rig.named("SCIENCE"))
    assert stored.grid == old.grid == new.grid
    assert len(stored) and len(old) and len(new)
    assert rig.wait_for("PONG").time_us == PASS_US + 3600 * SECOND_US


@pytest.mark.parametrize(
    ("change", "message"),
    [("user_version = 2", "upgrade sepp-qdg"), ("application_id = 5", "not a payload's")],
)
def test_a_newer_or_foreign_file_is_refused_and_left_alone(make_rig, tmp_path, change, message):
    damage(tmp_path, f"PRAGMA {change}")
    path = tmp_path / FILE_NAME
    content = path.read_bytes()
    with pytest.raises(InputError, match=message):
        make_rig(tmp_path)
    assert path.read_bytes() == content


def test_a_damaged_file_is_named(make_rig, tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"not a database" * 99)
    with pytest.raises(InputError, match=f"{FILE_NAME} is damaged"):
        make_rig(tmp_path)


def damage(folder, statement):
    path = shutil.copy(SAMPLES / "storage-v1.sqlite", folder / FILE_NAME)
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("statement", "command"),
    [
        ("UPDATE bins SET record = substr(record, 1, 99)", "DOWNLINK"),
        ("UPDATE raw SET samples = substr(samples, 9)", "REPROCESS"),
    ],
)
def test_a_damaged_record_fails_only_its_command(make_rig, tmp_path, statement, command):
    damage(tmp_path, statement)
    rig = make_rig(tmp_path)
    assert "is damaged: DELETE the product" in rig.ending(rig.send(command)).values["reason"]
    assert rig.housekeeping()["mode"] == "standby"


def test_damaged_state_is_named(make_rig, tmp_path):
    damage(tmp_path, "REPLACE INTO state VALUES ('parameters', x'c1')")
    with pytest.raises(InputError, match="at its parameters"):
        make_rig(tmp_path)


def test_two_payloads_cannot_share_a_folder(make_rig, tmp_path, monkeypatch):
    monkeypatch.setattr("sepp_payload.storage.database.LOCK_WAIT_S", 0.01)
    make_rig(tmp_path)
    with pytest.raises(RunError, match="another payload is using it"):
        make_rig(tmp_path)


def test_products_leave_some_of_the_disk_free(make_rig, tmp_path, monkeypatch):
    rig = make_rig(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1_000_000))
    assert rig.failure("ACQUIRE") == ("FAILED", "storage_full")
    assert "disk is full" in rig.named("STORAGE_FULL")[0]["reason"]


def test_commands_touch_no_other_file(make_rig, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rig = make_rig(tmp_path / "storage")
    rig.do("ACQUIRE", keep_raw=True)
    rig.do("EXCERPT")
    rig.failure("LOAD_TLE", line1="../escape".ljust(69), line2="'; ATTACH 'x' AS x; --".ljust(69))
    rig.do("DELETE", product=1)
    rig.payload.close()
    assert [path.name for path in sorted(tmp_path.rglob("*"))] == ["storage", FILE_NAME]
    assert (tmp_path / "storage" / FILE_NAME).stat().st_size < 300_000
