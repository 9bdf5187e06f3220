"""Memory while a WAV past 4 GB is read, and while a gzip bomb is refused."""

import gzip
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Row

_NAME = "SDRSharp_20250912_113636Z_1176450000Hz_IQ.wav"
_MOST_GROWTH = 1.2
_CAP_BYTES, _MOST_BOMB_S = 2**30, 3.0

_READ = """
from qdg.io.iq.recording import open_recording
for acquisition in open_recording(sys.argv[1]):
    pass
"""
_REFUSE = f"""
from sepp.cli import run
resource.setrlimit(resource.RLIMIT_AS, ({_CAP_BYTES}, {_CAP_BYTES}))
assert run(["inspect", sys.argv[1]]) == 2
"""
_REPORT = "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time())"


def _megabytes_and_seconds(program: str, path: Path) -> tuple[float, float]:
    command = [sys.executable, "-c", f"import resource, sys, time{program}{_REPORT}", str(path)]
    kilobytes, seconds = subprocess.run(command, capture_output=True, check=True).stdout.split()
    return float(kilobytes) / 1e3, float(seconds)


def _sparse_wav(path: Path, size: int) -> Path:
    form = struct.pack("<IHHIIHH", 16, 1, 2, 2_500_000, 10**7, 4, 16)
    with path.open("wb") as file:
        file.write(b"RIFF\0\0\0\0WAVEfmt " + form + b"data" + struct.pack("<I", size % 2**32))
        file.truncate(file.tell() + size)
    return path


def rows() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        small_mb, large_mb = (
            _megabytes_and_seconds(_READ, _sparse_wav(folder / _NAME, size))[0]
            for size in (2**28, 2**32 + 2**28)
        )
        (bomb := folder / "bomb.tlm.gz").write_bytes(gzip.compress(bytes(2**24)) * 640)
        bomb_mb, bomb_s = _megabytes_and_seconds(_REFUSE, bomb)
    yield Row(
        work="Read every sample of a WAV of 4.6 GB",
        measured=f"{large_mb:.0f} MB at most",
        baseline=f"one of 0.27 GB: {small_mb:.0f} MB",
        result=f"{large_mb / small_mb:.2f} times",
        target=f"at most {_MOST_GROWTH} times",
        met=large_mb <= _MOST_GROWTH * small_mb,
    )
    yield Row(
        work="Refuse a gzip bomb of 10.7 GB, with 1 GiB of address space",
        measured=f"{bomb_s:.1f} s of processor time, start-up included",
        baseline="none",
        result=f"{bomb_mb:.0f} MB at most",
        target=f"at most {_MOST_BOMB_S:g} s",
        met=bomb_s <= _MOST_BOMB_S,
    )
