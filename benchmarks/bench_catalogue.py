"""`sepp locate` on an archive of 24 passes and on one of 240, with start-up and the report."""

import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.archives import simulated_passes, write_archive
from benchmarks.harness import Row

_FEW, _MANY = 24, 240
_MOST_RATIO = 12
_MOST_PAGE_BYTES = 5e6


def _locate(archive: Path) -> tuple[float, int]:
    """The processor time in seconds, and the size of the page."""
    out = archive.with_suffix("")
    command = [sys.executable, "-m", "sepp", "locate", str(archive), "--out", str(out), "--force"]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    subprocess.run(command, check=True, capture_output=True)
    after_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    return after_s - before_s, (out / "report.html").stat().st_size


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as folder:
        few, many = (Path(folder) / f"{count}.tlm" for count in (_FEW, _MANY))
        passes = simulated_passes(_FEW)
        write_archive(few, passes)
        write_archive(many, passes, copies=_MANY // _FEW)
        # The first run may have to compile the kernels.
        _, (few_s, few_bytes), (many_s, many_bytes) = map(_locate, (few, few, many))
    yield Row(
        f"Locating {_MANY} passes, copies of {_FEW} simulated ones, with the report",
        f"{many_s:.0f} s of processor time",
        f"{_FEW} passes: {few_s:.1f} s",
        f"{many_s / few_s:.1f} times",
        f"at most {_MOST_RATIO} times",
        many_s <= _MOST_RATIO * few_s,
    )
    yield Row(
        "The page of that report",
        f"{many_bytes / 1e6:.1f} MB",
        f"{_FEW} passes: {few_bytes / 1e6:.1f} MB",
        f"{many_bytes / few_bytes:.1f} times",
        f"under {_MOST_PAGE_BYTES / 1e6:.0f} MB",
        many_bytes < _MOST_PAGE_BYTES,
    )
