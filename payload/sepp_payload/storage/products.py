"""The catalogue of products, with their bins, raw I/Q and packets."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import overload

from qdg.acquisition import Acquisition
from qdg.bins import KeptBins
from sepp_payload.failure import CommandError
from sepp_payload.storage import records
from sepp_payload.storage.database import CHUNK_BYTES, Database, StorageError, checksum
from sepp_protocol.database.commands import LATEST
from sepp_protocol.database.limits import MAX_PRODUCTS
from sepp_protocol.product.packets import MAX_PRODUCT_ID
from sepp_protocol.pus import TM_OVERHEAD_BYTES

_COLUMNS = "number, content, start_us, acquisitions, size, raw_size, sent"


@dataclass(frozen=True)
class Product:
    number: int
    content: str
    """Either "bins" or "excerpt"."""
    start_us: int
    acquisitions: int
    size: int
    """Bytes that count against the limit, raw I/Q included."""
    raw_size: int
    sent: bool


class ProductStore:
    def __init__(self, database: Database) -> None:
        self._database = database

    def catalogue(self) -> list[Product]:
        """Oldest first."""
        rows = self._database.rows(f"SELECT {_COLUMNS} FROM products ORDER BY id")
        return [Product(*row) for row in rows]

    def usage(self) -> tuple[int, int]:
        """The count of products, and their bytes."""
        ((count, size),) = self._database.rows("SELECT count(*), total(size) FROM products")
        return count, int(size)

    def find(self, number: int) -> Product:
        rows = self._database.rows(f"SELECT {_COLUMNS} FROM products WHERE number = ?", number)
        if not rows:
            raise CommandError("not_found", f"there is no product {number}: see CATALOGUE")
        return Product(*rows[0])

    def choose(self, number: int, needs: str) -> Product:
        """The product of a command's argument, which must hold "bins", "raw" or "packets"."""
        holders = f"EXISTS (SELECT 1 FROM {needs} WHERE product = products.number)"
        rows = self._database.rows(
            f"SELECT {_COLUMNS} FROM products WHERE ? IN (number, {LATEST}) AND {holders} "
            "ORDER BY id DESC LIMIT 1",
            number,
        )
        if rows:
            return Product(*rows[0])
        lack = {
            "bins": "bins: ACQUIRE first",
            "raw": "raw I/Q: ACQUIRE with keep_raw=yes",
            "packets": "packets yet: DOWNLINK first",
        }[needs]
        subject = f"product {self.find(number).number} has no" if number else "no product has"
        raise CommandError("not_found", f"{subject} {lack}")

    def create(self, content: str, start_us: int) -> int:
        """An empty product. Numbers rise, and come round again only after 65,535."""
        with self._database.transaction():
            taken = {number for (number,) in self._database.rows("SELECT number FROM products")}
            number: int = self._database.load("last_product", 0) % MAX_PRODUCT_ID + 1
            while number in taken:
                number = number % MAX_PRODUCT_ID + 1
            self._database.save("last_product", number)
            self._database.rows(
                f"INSERT INTO products ({_COLUMNS}) VALUES (?, ?, ?, 0, 0, 0, 0)",
                *(number, content, start_us),
            )
        return number

    def append(self, number: int, bins_record: bytes, raw: Acquisition | None) -> None:
        """Add one acquisition, whole or not at all."""
        raw_size = raw.samples.nbytes if raw else 0
        self._database.check_disk(len(bins_record) + raw_size)
        with self._database.transaction():
            position = self.find(number).acquisitions
            self._database.rows(
                "INSERT INTO bins VALUES (?1, ?2, ?3, checksum(?1, ?2, ?3))",
                *(number, position, bins_record),
            )
            if raw:
                self._append_raw(number, position, raw)
            if not position:
                start_us = records.unpack_bins(bins_record).grid.start_us
                self._update(number, "start_us = ?", start_us)
            self._update(
                number,
                "acquisitions = acquisitions + 1, size = size + ?, raw_size = raw_size + ?",
                *(len(bins_record) + raw_size, raw_size),
            )

    def bins(self, product: Product) -> Sequence[KeptBins]:
        query = "SELECT count(*) FROM bins WHERE product = ?"
        if self._database.rows(query, product.number) != [(product.acquisitions,)]:
            raise records.DamagedRecordError("catalogue entry")
        return _StoredBins(self._database, product)

    def raw(self, number: int, position: int) -> Acquisition:
        rows = self._database.rows(
            "SELECT raw.rowid, header, length(samples), crc "
            "FROM raw JOIN raw_checksums USING (product, position) "
            "WHERE product = ? AND position = ?",
            *(number, position),
        )
        if not rows:
            raise records.DamagedRecordError("raw I/Q")
        ((row_id, header, size, crc),) = rows
        acquisition = records.blank_acquisition(header, size)
        room = acquisition.samples.data.cast("B")
        with self._database.samples(row_id, readonly=True) as blob:
            for start in range(0, len(room), CHUNK_BYTES):
                room[start : start + CHUNK_BYTES] = blob.read(CHUNK_BYTES)
        if crc != checksum(number, position, header, zlib.crc32(room)):
            raise records.DamagedRecordError("raw I/Q")
        return acquisition

    def replace_packets(self, number: int, subtype: int, source_datas: Sequence[bytes]) -> None:
        """Keep what is to be sent, so that a resent packet is the same. Needs a transaction."""
        size = sum(map(len, source_datas))
        self._database.check_disk(size)
        self._database.rows("DELETE FROM packets WHERE product = ?", number)
        for position, data in enumerate(source_datas):
            self._database.rows(
                "INSERT INTO packets VALUES (?1, ?2, ?3, ?4, checksum(?1, ?2, ?3, ?4))",
                *(number, position, subtype, data),
            )
        self._update(number, "sent = 0")
        if self.find(number).content == "excerpt":
            self._update(number, "acquisitions = 1, size = ?", size)

    def packet_sizes(self, number: int) -> list[int]:
        """The size of each packet with its headers, in order."""
        query = "SELECT length(data) FROM packets WHERE product = ? ORDER BY number"
        return [size + TM_OVERHEAD_BYTES for (size,) in self._database.rows(query, number)]

    def mark_sent(self, number: int) -> None:
        self._update(number, "sent = 1")

    def delete(self, number: int) -> None:
        self._database.rows("DELETE FROM products WHERE number = ?", number)

    def delete_raw(self, number: int) -> None:
        with self._database.transaction():
            self._database.rows("DELETE FROM raw WHERE product = ?", number)
            self._update(number, "size = size - raw_size, raw_size = 0")

    def delete_empty(self) -> None:
        """Delete the products that a kill left with no data."""
        self._database.rows(
            "DELETE FROM products WHERE acquisitions = 0 "
            "AND number NOT IN (SELECT product FROM bins UNION SELECT product FROM packets)"
        )

    def victims(
        self, size: int, count: int, limit: int, policy: str, spared: set[int]
    ) -> list[int]:
        """The products that must go for `size` more bytes and `count` more products to fit."""
        used_count, used = self.usage()
        excess, surplus = used + size - limit, used_count + count - MAX_PRODUCTS
        chosen = []
        for product in self.catalogue() if excess > 0 or surplus > 0 else ():
            allowed = policy == "delete_oldest" or (policy == "delete_sent" and product.sent)
            if allowed and product.number not in spared and (excess > 0 or surplus > 0):
                chosen.append(product.number)
                excess, surplus = excess - product.size, surplus - 1
        if excess > 0 or surplus > 0:
            state = f"{size:,} more bytes do not fit beside {used:,} in {limit:,}"
            raise StorageError(
                f"{state if excess > 0 else f'storage holds {MAX_PRODUCTS} products'}: "
                "DELETE a product, or SET storage_policy or storage_limit"
            )
        return chosen

    def _append_raw(self, number: int, position: int, raw: Acquisition) -> None:
        header = records.pack_raw_header(raw)
        row_id = self._database.insert(
            "INSERT INTO raw VALUES (?, ?, ?, zeroblob(?))",
            *(number, position, header, raw.samples.nbytes),
        )
        with self._database.samples(row_id, readonly=False) as blob:
            blob.write(raw.samples.data)
        crc = checksum(number, position, header, zlib.crc32(raw.samples.data))
        self._database.rows("INSERT INTO raw_checksums VALUES (?, ?, ?)", number, position, crc)

    def _update(self, number: int, changes: str, *arguments: object) -> None:
        self._database.rows(f"UPDATE products SET {changes} WHERE number = ?", *arguments, number)


class _StoredBins(Sequence[KeptBins]):
    """Reads an acquisition when it is asked for, so that memory does not grow with the pass."""

    def __init__(self, database: Database, product: Product) -> None:
        self._database, self._product = database, product

    def __len__(self) -> int:
        return self._product.acquisitions

    @overload
    def __getitem__(self, which: int) -> KeptBins: ...
    @overload
    def __getitem__(self, which: slice) -> list[KeptBins]: ...
    def __getitem__(self, which: int | slice) -> KeptBins | list[KeptBins]:
        if isinstance(which, slice):
            return [self[position] for position in range(len(self))[which]]
        rows = self._database.rows(
            "SELECT record FROM bins WHERE product = ? AND position = ? "
            "AND crc = checksum(product, position, record)",
            *(self._product.number, range(len(self))[which]),
        )
        if not rows:
            raise records.DamagedRecordError("bins")
        return records.unpack_bins(rows[0][0])
