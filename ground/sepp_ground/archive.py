"""The packet archive: bare packets end to end, in the order of their arrival."""

import os
import time
from collections.abc import Sequence
from pathlib import Path

from qdg.errors import InputError, RunError

_SYNC_INTERVAL_S = 1.0


class Archive:
    """A new packet file. What `append` has returned from survives a kill of this process.

    Against a power cut, appends reach the disk itself once a second, and at the end.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.byte_count = 0
        self._synced_s = time.monotonic()
        try:
            # Unbuffered, so that no packet waits in this process's memory.
            self._file = path.open("xb", buffering=0)
        except FileExistsError:
            raise InputError(f"{path}: already exists; choose another folder") from None

    def append(self, packets: Sequence[bytes]) -> None:
        data = b"".join(packets)
        try:
            written = 0
            while written < len(data):
                written += self._file.write(data[written:])
            if time.monotonic() - self._synced_s > _SYNC_INTERVAL_S:
                os.fsync(self._file.fileno())
                self._synced_s = time.monotonic()
        except OSError as error:
            # Half a packet at the end would look like damage on the link.
            self._file.truncate(self.byte_count)
            self._file.seek(self.byte_count)
            raise RunError(
                f"{self.path}: cannot archive more packets: {error.strerror}. The first "
                f"{self.byte_count:,} bytes are safe; make room, or choose another folder"
            ) from None
        self.byte_count += len(data)

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())
