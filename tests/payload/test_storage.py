"""What outlives the process, and what happens when the disk does not cooperate."""

import shutil
import sqlite3
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from qdg.bins import KeptBins, Kind, StftGrid
from qdg.errors import InputError, RunError
from sepp_payload.storage import records
from sepp_payload.storage.database import FILE_NAME, Database, StorageError
from sepp_payload.storage.products import ProductStore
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


@pytest.mark.parametrize("version", [1, 2])
def test_storage_of_each_version_stays_readable(make_rig, tmp_path, version):
    shutil.copy(SAMPLES / f"storage-v{version}.sqlite", tmp_path / FILE_NAME)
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
    [("user_version = 3", "upgrade sepp-qdg"), ("application_id = 5", "not a payload's")],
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


def damage(folder, statement, version=1):
    """The statement may call `flip(blob, at)`, which changes one bit."""

    def flip(blob, at):
        changed = bytearray(blob)
        changed[at] ^= 1
        return bytes(changed)

    path = shutil.copy(SAMPLES / f"storage-v{version}.sqlite", folder / FILE_NAME)
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.create_function("flip", 2, flip)
        connection.execute(statement)


def content_of(folder):
    with closing(sqlite3.connect(folder / FILE_NAME)) as connection:
        tables = ("state", "schedule", "log", "products", "bins", "raw", "packets", "queue")
        rows = {table: connection.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
        return connection.execute("PRAGMA user_version").fetchone()[0], rows


def test_the_migration_keeps_every_value_and_happens_whole_or_not_at_all(tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "storage-v1.sqlite", tmp_path / FILE_NAME)
    _, before = content_of(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Database, "_samples_crc", lambda *_: 1 / 0)
        with pytest.raises(RunError):
            Database(tmp_path)
    assert content_of(tmp_path) == (1, before)
    Database(tmp_path).close()
    version, after = content_of(tmp_path)
    assert version == 2
    for table, rows in before.items():
        assert rows and [row[: len(rows[0])] for row in after[table]] == rows


@dataclass(frozen=True)
class Snippet:
    kind: Kind
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class LaterBins(KeptBins):
    later_spectrum: np.ndarray | None = None
    later_snippets: tuple[Snippet, ...] | None = None


def test_optional_parts_come_back_and_an_older_reader_passes_over_them(monkeypatch):
    grid, at = StftGrid(PASS_US, 1e5, 1.2e9, 256, 9), np.int32([3])
    spectrum, samples = np.complex64([[1j, 2], [3, 4]]), np.arange(6, dtype=">i2")
    later = {"later_spectrum": spectrum, "later_snippets": (Snippet(Kind.PAIR, samples),)}
    bins = LaterBins(grid, Kind.CROSS, at, at, np.complex64([[9]]), simulated=True, **later)
    record = records.pack_bins(bins)
    assert records.unpack_bins(record).simulated
    assert not records.unpack_bins(records.pack_bins(replace(bins, simulated=False))).simulated
    monkeypatch.setattr(records, "KeptBins", LaterBins)
    read = records.unpack_bins(record)
    np.testing.assert_array_equal(read.later_spectrum, spectrum, strict=True)
    (snippet,) = read.later_snippets
    assert snippet.kind is Kind.PAIR and snippet.samples.tolist() == samples.tolist()


@pytest.mark.parametrize(
    ("statement", "command"),
    [
        (
            "UPDATE bins SET record = flip(record, instr(record, CAST('values' AS BLOB)) + 12)",
            "DOWNLINK",
        ),
        ("UPDATE raw SET samples = flip(samples, 100)", "REPROCESS"),
        ("UPDATE raw SET header = flip(header, 29)", "REPROCESS"),
        ("UPDATE products SET acquisitions = acquisitions - 1", "DOWNLINK"),
    ],
)
def test_one_wrong_bit_fails_the_command(make_rig, tmp_path, statement, command):
    damage(tmp_path, statement, version=2)
    rig = make_rig(tmp_path)
    assert "is damaged: DELETE the product" in rig.ending(rig.send(command)).values["reason"]
    rig.do("DELETE", product=1)


@pytest.mark.parametrize(
    ("statement", "warning", "withheld"),
    [
        ("UPDATE packets SET data = flip(data, 40)", "its downlink is cancelled", "SCIENCE"),
        ("UPDATE queue SET closing_event = flip(closing_event, -1)", "cancelled", "PRODUCT_SENT"),
        ("UPDATE schedule SET time_us = time_us + 1", "1 of 1 scheduled commands", "PONG"),
        ("UPDATE log SET packet = flip(packet, 21)", "was not retrieved", "ACQUIRED"),
    ],
)
def test_what_is_damaged_is_neither_sent_nor_run(make_rig, tmp_path, statement, warning, withheld):
    damage(tmp_path, statement, version=2)
    rig = make_rig(tmp_path)
    rig.do("HOUSEKEEPING_DISABLE")
    rig.do("LOG_RETRIEVE")
    rig.wait(4000)
    assert warning in rig.named("WARNING")[0]["reason"]
    assert not rig.named(withheld)


def test_a_parameter_with_one_wrong_bit_is_not_used(make_rig, tmp_path):
    damage(tmp_path, "UPDATE state SET value = flip(value, -1) WHERE name = 'parameters'", 2)
    with pytest.raises(InputError, match="at its parameters"):
        make_rig(tmp_path)


def test_a_failure_to_store_safe_mode_is_reported(rig, monkeypatch):
    def refuse(*_):
        raise StorageError("the disk is full")

    monkeypatch.setattr(Database, "save", refuse)
    assert rig.failure("SAFE") == ("FAILED", "storage_full")
    assert rig.housekeeping()["mode"] == "safe"
    monkeypatch.setattr(ProductStore, "catalogue", lambda _: 1 / 0)
    assert rig.failure("CATALOGUE") == ("REJECTED", "software_error")
    told = [event["reason"] for event in rig.named("STORAGE_FULL")]
    assert told == ["safe mode holds, but a restart would leave it: the disk is full"] * 2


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
