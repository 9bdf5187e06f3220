"""Starting a rehearsal, and a day with no acquisitions, from the command's start to its exit."""

import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.harness import Row, best_seconds

QUIET_DAY = Path(__file__).parents[1] / "examples" / "quiet-day.sepp"
TARGET_S = 10
MOST_START_RATIO = 5
_LIBRARIES = "import numpy, zmq, skyfield.api"
_FIXTURE = "import sepp\nwith sepp.rehearse('bleik-narrow'): pass"


def _python(*arguments: object) -> None:
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True)


def rows() -> Iterator[Row]:
    with TemporaryDirectory() as scratch:
        ping = Path(scratch) / "ping.sepp"
        ping.write_text("PING\n")
        day_s, ping_s, fixture_s, libraries_s = best_seconds(
            lambda: _python("-m", "sepp", "run", QUIET_DAY),
            lambda: _python("-m", "sepp", "run", ping),
            lambda: _python("-c", _FIXTURE),
            lambda: _python("-c", _LIBRARIES),
            repeats=3,
        )
    for work, time_s in (("A script of one PING", ping_s), ("The fixture's set-up", fixture_s)):
        yield Row(
            work,
            f"{time_s:.2f} s",
            f"{_LIBRARIES}: {libraries_s:.2f} s",
            f"{time_s / libraries_s:.1f} times",
            f"at most {MOST_START_RATIO} times",
            time_s <= MOST_START_RATIO * libraries_s,
        )
    yield Row(
        "Rehearse a day with no acquisitions, start-up included",
        f"{day_s:.1f} s",
        f"A script of one PING: {ping_s:.1f} s",
        f"{86_400 / day_s:,.0f} times real time",
        f"under {TARGET_S} s",
        day_s < TARGET_S,
    )
