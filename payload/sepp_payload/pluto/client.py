"""Loads pyadi-iio and libiio, and puts their failures into words that say what to do."""

import ctypes.util
import errno
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import metadata
from typing import Any

from qdg.errors import RunError

_INSTALL_BINDINGS = "pip install pyadi-iio==0.0.21 pylibiio==0.25"
_INSTALL_LIBRARY = "Install libiio 0.24 or a later 0.x (Debian, Ubuntu: apt install libiio0)"

BUSY_WAIT_S = 1.0
"""Before libiio 0.23, iiod may still hold a buffer for a moment after it was closed."""

_BUSY = "another program is using it. Close that program"
_SILENT = "it did not answer in time. Check its cable and power"
_GONE = "the connection broke. Check its cable and power"
_NO_ROUTE = "there is no route to it. Check the cable, and the computer's address on that link"
_ABSENT = "no such device is plugged in. The USB address changes each time: see iio_info -S usb"
_CAUSES = {
    errno.ECONNREFUSED: "nothing listens there. Check the address, or start sepp virtual-pluto",
    errno.ETIMEDOUT: _SILENT,
    # libiio reports a silent peer and a closed connection alike.
    errno.EPIPE: "it fell silent or was unplugged. Check its cable and power",
    errno.ECONNRESET: _GONE,
    errno.EIO: _GONE,
    errno.EHOSTUNREACH: _NO_ROUTE,
    errno.ENETUNREACH: _NO_ROUTE,
    errno.ENOENT: "it is not an IIO device, or lacks a part of one. Check the URI",
    errno.ENODEV: _ABSENT,
    errno.ENXIO: _ABSENT,
    errno.EBUSY: _BUSY,
    errno.EACCES: "access was denied. Install the udev rule for the PlutoSDR, or use its ip: URI",
    errno.ENOMEM: "it has no memory for the buffer. Shorten the acquisition, or restart the radio",
}


def load_client() -> tuple[Any, Any]:
    """The modules `adi` and `iio`."""
    try:
        import adi
        import iio
    except (ImportError, OSError, AttributeError) as error:
        raise RunError(_import_advice(error)) from error
    return adi, iio


def _import_advice(error: Exception) -> str:
    if isinstance(error, ImportError):
        return f"the radio's Python packages are missing ({error}). Run: {_INSTALL_BINDINGS}"
    bindings = metadata.version("pylibiio")
    if not bindings.startswith("0."):
        return f"pylibiio {bindings} cannot load libiio 0.x. Run: {_INSTALL_BINDINGS}"
    library = ctypes.util.find_library("iio")
    if library is None:
        return f"the C library libiio is missing. {_INSTALL_LIBRARY}"
    return f"{library} does not match pylibiio {bindings} ({error}). {_INSTALL_LIBRARY}"


def explain(error: OSError) -> str:
    return _CAUSES.get(error.errno or 0) or (
        f"it answered {error.strerror!r}. Check that it is a PlutoSDR, and restart it"
    )


@contextmanager
def open_buffer(device: Any, sample_count: int, *, cyclic: bool = False) -> Iterator[Any]:
    """A libiio buffer that is destroyed on leaving, whoever still refers to it.

    pylibiio leaves that to the garbage collector. A traceback then keeps the buffer open, which
    blocks the next one, and collecting it after its context crashes the process.
    """
    _, iio = load_client()
    buffer = iio.Buffer(device, sample_count, cyclic)
    try:
        yield buffer
    finally:
        buffer.__del__()
        buffer._buffer = None


def set_buffer_count(device: Any, count: int) -> None:
    """Set how many buffers the kernel queues. This is refused while any program has one open."""
    deadline_s = time.monotonic() + BUSY_WAIT_S
    while True:
        try:
            device.set_kernel_buffers_count(count)
        except OSError as error:
            if error.errno != errno.EBUSY or time.monotonic() >= deadline_s:
                raise
            time.sleep(0.02)
        else:
            return


def destroy_context(context: Any) -> None:
    """Close a context now: while it lingers, it keeps its claim on a USB device."""
    context.__del__()
    context._context = None
