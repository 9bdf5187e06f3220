"""The payload's stored records as targets of `benchmarks.fuzz`, each with the code that uses it."""

import shutil
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from sepp_payload.storage.database import FILE_NAME, Database
from sepp_payload.storage.records import blank_acquisition, unpack_bins
from sepp_protocol.product.packets import encode_product

_SAMPLE = Path(__file__).parents[1] / "tests" / "samples" / "storage-v1.sqlite"
_Trial = tuple[list[bytes], Callable[[bytes], object]]


def _first_row(folder: Path, query: str) -> tuple:
    shutil.copy(_SAMPLE, folder / FILE_NAME)
    with closing(Database(folder)) as database:
        return database.rows(query)[0]


def stored_bins(folder: Path) -> _Trial:
    (record,) = _first_row(folder, "SELECT record FROM bins")
    return [record], lambda data: encode_product(
        [unpack_bins(data)], product_id=1, budget_bytes=2000
    )


def stored_raw(folder: Path) -> _Trial:
    header, size = _first_row(folder, "SELECT header, length(samples) FROM raw")
    return [header], lambda data: blank_acquisition(data, size).duration_s
