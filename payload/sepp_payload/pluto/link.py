"""A radio that may come and go: a failure drops the connection, and the next use makes one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from qdg.errors import warn
from sepp_payload.pluto.client import explain, load_client
from sepp_payload.pluto.radio import Radio
from sepp_payload.pluto.settings import Snapshot
from sepp_payload.pluto.uri import checked_uri
from sepp_payload.ports import RadioError

PATIENCE_S = 15.0
"""How long the radio may be silent, beyond the time that a buffer takes to fill."""


class Link:
    def __init__(self, uri: str, patience_s: float = PATIENCE_S) -> None:
        self.uri = checked_uri(uri)
        load_client()
        self._patience_s = patience_s
        self._radio: Radio | None = None
        self._found: Snapshot | None = None
        """From the first connection. A later one would find our own settings."""
        self._retired: list[Radio] = []
        self._holders = 0
        # Re-entrant, because a signal handler may need the radio on the thread that holds it.
        self._lock = threading.RLock()
        self._closing_lock = threading.RLock()

    @contextmanager
    def radio(self) -> Iterator[Radio]:
        """The connected radio, for one thread at a time. Failures leave as `RadioError`."""
        with self._lock:
            self._holders += 1
            try:
                if self._radio is None:
                    self._radio = Radio(self.uri, self._patience_s)
                    self._found = self._found or self._radio.found
                yield self._radio
            except OSError as error:
                # After a timeout, a late reply would be taken for the next command's.
                self._disconnect()
                raise RadioError(f"the Pluto at {self.uri}: {explain(error)}") from error
            finally:
                self._holders -= 1
                self._close_retired()

    def try_connecting(self) -> None:
        """Shut the transmitter down early, and tell of an absent radio before a script needs it."""
        try:
            with self.radio():
                pass
        except RadioError as error:
            warn(f"{error}. The payload will try again at each command")

    def silence_out_of_turn(self) -> None:
        """Try to stop transmitting now, though another thread may be seconds from finishing."""
        with self._closing_lock, suppress(OSError):
            if (radio := self._radio) is not None:
                radio.silence()

    def close(self) -> None:
        """Leave the radio as it was found, but for its transmitter."""
        with self._lock:
            if self._found and not self._holders:
                self._restore(self._found)
                self._found = None
            self._disconnect()

    def _restore(self, found: Snapshot) -> None:
        # A connection may have broken unnoticed, and then the second try makes a new one.
        for is_last_try in (False, True) if self._radio else (True,):
            try:
                with self.radio() as radio:
                    radio.restore(found)
            except RadioError as error:
                if is_last_try:
                    warn(f"{error}. Its settings could not be put back: a restart resets them")
            else:
                return

    def _disconnect(self) -> None:
        with self._lock:
            if self._radio is not None:
                self._retired.append(self._radio)
                self._radio = None
            self._close_retired()

    def _close_retired(self) -> None:
        # Code that a signal interrupted may still hold the radio, and a buffer on it.
        while self._retired and not self._holders:
            with self._closing_lock:
                self._retired.pop().close()
