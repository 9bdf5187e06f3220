"""The full-rate demo from start to exit, with and without its kernels compiled."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from tempfile import TemporaryDirectory

from benchmarks.harness import Row

_MOST = 2


def _demo_s(cache: str) -> float:
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "sepp", "demo"],
        env=os.environ | {"NUMBA_CACHE_DIR": cache},
        check=True,
        capture_output=True,
    )
    return time.perf_counter() - start


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as cache:
        first_s, later_s = _demo_s(cache), _demo_s(cache)
    yield Row(
        "The first `sepp demo`, which compiles",
        f"{first_s:.0f} s",
        f"A later one: {later_s:.0f} s",
        f"{first_s / later_s:.1f} times",
        f"at most {_MOST}",
        first_s <= _MOST * later_s,
    )
