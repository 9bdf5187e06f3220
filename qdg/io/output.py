"""Writing results so that a crash leaves no half file, and nothing is overwritten unasked."""

import os
import uuid
from pathlib import Path

from qdg.errors import InputError, RunError

_REMEDY = "choose another place, or add --force to overwrite"


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Refuse now what `write_atomically` would refuse after the work is done."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file to write")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not an ordinary file; name a file to write")
    if os.path.lexists(path) and not overwrite:
        raise InputError(f"{path}: already exists; {_REMEDY}")
    _make_folder(path.parent)


def write_atomically(path: Path, data: bytes | memoryview | str, *, overwrite: bool) -> None:
    """After a crash, the path holds either all of `data` or what it held before."""
    check_writable(path, overwrite=overwrite)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data.encode(errors="backslashreplace") if isinstance(data, str) else data)
            file.flush()
            os.fsync(file.fileno())
        # Another process may have taken the name while this one wrote.
        check_writable(path, overwrite=overwrite)
        partial.replace(path)
    except OSError as error:
        raise RunError(f"{path}: could not be written: {error.strerror}") from None
    finally:
        partial.unlink(missing_ok=True)


def prepare_folder(path: Path, *, overwrite: bool) -> None:
    """Make the folder. One that holds files already needs `overwrite`, and keeps them."""
    _make_folder(path)
    if not overwrite and any(path.iterdir()):
        raise InputError(f"{path}: is not empty; {_REMEDY}")


def _make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except (FileExistsError, NotADirectoryError):
        raise InputError(f"{path}: a file stands where a folder is needed") from None
    except OSError as error:
        raise RunError(f"{path}: could not be made: {error.strerror}") from None
    if not os.access(path, os.W_OK):
        raise InputError(f"{path}: you may not write there; choose another place")
