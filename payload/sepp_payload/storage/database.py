"""The storage file: its tables, its version and its transactions.

Commands name only numbers, never paths, so none can reach another file.
"""

import shutil
import sqlite3
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgpack

from qdg.errors import InputError, RunError
from sepp_payload.failure import CommandError

FILE_NAME = "payload.sqlite"
VERSION = 2
LOCK_WAIT_S = 2.0
"""Lets a payload that is just ending release the file."""
_APPLICATION_ID = int.from_bytes(b"SEPP")
_DISK_RESERVE_BYTES = 16_000_000
"""Left free by products, so that commands can still be stored and products deleted."""
CHUNK_BYTES = 1 << 20

_VERSION_1 = f"""
CREATE TABLE state (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE schedule (id INTEGER PRIMARY KEY, time_us INTEGER NOT NULL, packet BLOB NOT NULL);
CREATE TABLE log (id INTEGER PRIMARY KEY, time_us INTEGER NOT NULL, packet BLOB NOT NULL);
CREATE TABLE products (
    id INTEGER PRIMARY KEY, number INTEGER NOT NULL UNIQUE, content TEXT NOT NULL,
    start_us INTEGER NOT NULL, acquisitions INTEGER NOT NULL, size INTEGER NOT NULL,
    raw_size INTEGER NOT NULL, sent INTEGER NOT NULL);
CREATE TABLE bins (
    product INTEGER REFERENCES products (number) ON DELETE CASCADE, position INTEGER,
    record BLOB NOT NULL, PRIMARY KEY (product, position));
CREATE TABLE raw (
    product INTEGER REFERENCES products (number) ON DELETE CASCADE, position INTEGER,
    header BLOB NOT NULL, samples BLOB NOT NULL, PRIMARY KEY (product, position));
CREATE TABLE packets (
    product INTEGER REFERENCES products (number) ON DELETE CASCADE, number INTEGER,
    subtype INTEGER NOT NULL, data BLOB NOT NULL, PRIMARY KEY (product, number));
CREATE TABLE queue (
    id INTEGER PRIMARY KEY AUTOINCREMENT, urgent INTEGER NOT NULL,
    product INTEGER REFERENCES products (number) ON DELETE CASCADE, number INTEGER NOT NULL,
    closing_event BLOB);
CREATE INDEX queue_order ON queue (urgent DESC, id);
PRAGMA application_id = {_APPLICATION_ID};
"""
# Raw I/Q has its checksums in a table of their own, so that adding them rewrites no samples.
# The packet store needs none: each of its packets ends in a CRC.
_VERSION_2 = """
ALTER TABLE state ADD COLUMN crc INTEGER;
UPDATE state SET crc = checksum(name, value);
ALTER TABLE schedule ADD COLUMN crc INTEGER;
UPDATE schedule SET crc = checksum(time_us, packet);
ALTER TABLE bins ADD COLUMN crc INTEGER;
UPDATE bins SET crc = checksum(product, position, record);
ALTER TABLE packets ADD COLUMN crc INTEGER;
UPDATE packets SET crc = checksum(product, number, subtype, data);
ALTER TABLE queue ADD COLUMN crc INTEGER;
UPDATE queue SET crc = checksum(product, number, closing_event);
CREATE TABLE raw_checksums (
    product INTEGER, position INTEGER, crc INTEGER NOT NULL, PRIMARY KEY (product, position),
    FOREIGN KEY (product, position) REFERENCES raw ON DELETE CASCADE);
INSERT INTO raw_checksums
    SELECT product, position, checksum(product, position, header, samples_crc(rowid)) FROM raw;
"""
_MIGRATIONS = (_VERSION_1, _VERSION_2)
"""Each makes its version from the one before. A new file goes through them all."""


def checksum(*values: object) -> int:
    """The CRC-32 of a row's values, which SQL can call too. SQLite itself keeps none."""
    return zlib.crc32(msgpack.packb(values))


class StorageError(CommandError):
    def __init__(self, reason: str) -> None:
        super().__init__("storage_full", reason)


class Database:
    """Only the core's thread writes. Workers may read."""

    def __init__(self, folder: Path | None) -> None:
        """With no folder, the file is a nameless one that vanishes with the process."""
        self._folder = folder
        self._lock = threading.RLock()
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        path = folder.resolve() / FILE_NAME if folder else ""
        try:
            self._connection = sqlite3.connect(
                path, timeout=LOCK_WAIT_S, isolation_level=None, check_same_thread=False
            )
        except sqlite3.Error as error:
            raise RunError(f"{path}: {error}: choose a storage folder that is writable") from None
        try:
            self._prepare(str(path))
        except BaseException:
            self._connection.close()
            raise

    def rows(self, sql: str, *arguments: object) -> list[Any]:
        """Run one statement. A write is durable once it, or its transaction, has returned."""
        with self._guarded():
            return self._connection.execute(sql, arguments).fetchall()

    def insert(self, sql: str, *arguments: object) -> int:
        """The id of the new row."""
        with self._guarded():
            return self._connection.execute(sql, arguments).lastrowid or 0

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._guarded():
            self._connection.execute("BEGIN")
            try:
                yield
                self._connection.commit()
            finally:
                self._connection.rollback()

    @contextmanager
    def samples(self, row_id: int, *, readonly: bool) -> Iterator[sqlite3.Blob]:
        """Raw I/Q as a file, which spares the copies that a bound value would need."""
        with (
            self._guarded(),
            self._connection.blobopen("raw", "samples", row_id, readonly=readonly) as blob,
        ):
            yield blob

    def load(self, name: str, default: Any) -> Any:
        found = self.rows(
            "SELECT iif(crc = checksum(name, value), value, NULL) FROM state WHERE name = ?", name
        )
        try:
            return msgpack.unpackb(found[0][0]) if found else default
        except (ValueError, TypeError):
            raise InputError(
                f"{FILE_NAME} is damaged (at its {name}): start on another folder"
            ) from None

    def save(self, name: str, value: object) -> None:
        self.rows(
            "REPLACE INTO state VALUES (?1, ?2, checksum(?1, ?2))", name, msgpack.packb(value)
        )

    def check_disk(self, size: int) -> None:
        # Data is written twice: to the write-ahead log, and from there to the file.
        if self._folder and shutil.disk_usage(self._folder).free < 2 * size + _DISK_RESERVE_BYTES:
            raise StorageError("the host's disk is full: free some space, or DELETE products")

    def close(self) -> None:
        with self._lock:
            self._connection.close()

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        with self._lock:
            try:
                yield
            except sqlite3.DatabaseError as error:
                full = isinstance(error, sqlite3.OperationalError)
                remedy = "free some of the host's disk" if full else "start on another folder"
                raise StorageError(f"{FILE_NAME} failed ({error}): {remedy}") from None

    def _samples_crc(self, row_id: int) -> int:
        crc = 0
        with self._connection.blobopen("raw", "samples", row_id, readonly=True) as blob:
            while chunk := blob.read(CHUNK_BYTES):
                crc = zlib.crc32(chunk, crc)
        return crc

    def _prepare(self, path: str) -> None:
        run = self._connection.execute
        self._connection.create_function("checksum", -1, checksum, deterministic=True)
        self._connection.create_function("samples_crc", 1, self._samples_crc)
        try:
            run("PRAGMA locking_mode = EXCLUSIVE")
            (owner,), (version,), (tables,) = (
                run(query).fetchone()
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
            if tables and owner != _APPLICATION_ID:
                raise InputError(f"{path} is not a payload's storage: choose another folder")
            if version > VERSION:
                raise InputError(
                    f"{path} has storage version {version}, and this release reads up to version "
                    f"{VERSION}: upgrade sepp-qdg, or choose another folder"
                )
            if not tables:
                run("PRAGMA auto_vacuum = FULL")
            # A commit then survives a kill at any moment, with no wait for the disk.
            run("PRAGMA journal_mode = WAL")
            run("PRAGMA synchronous = NORMAL")
            run("PRAGMA journal_size_limit = 8000000")
            run("PRAGMA secure_delete = FAST")
            run("PRAGMA foreign_keys = ON")
            # One transaction, so that a kill leaves the old version whole.
            steps = "".join(_MIGRATIONS[version if tables else 0 :])
            stamp = f"PRAGMA user_version = {VERSION};" if steps else ""
            self._connection.executescript(f"BEGIN EXCLUSIVE; {steps} {stamp} COMMIT")
        except sqlite3.OperationalError as error:
            busy = error.sqlite_errorname.startswith("SQLITE_BUSY")
            cause = "another payload is using it" if busy else error
            raise RunError(f"{path}: {cause}: choose another storage folder") from None
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} is damaged ({error}): choose another folder") from None
