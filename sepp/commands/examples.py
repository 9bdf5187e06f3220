from pathlib import Path
from typing import Annotated

import typer

from qdg.errors import RunError

_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDERS = (_PACKAGE / "example_files", _PACKAGE.parent / "examples")
"""Where a wheel has them, and where a checkout does."""
_LEFT_BY_RUNS = {"yamcs-data", "cache", "sepp.xml", "__pycache__"}


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them.")],
    force: Annotated[
        bool, typer.Option("--force", help="Overwrite files of the same names.")
    ] = False,
) -> None:
    """Copy out the example scripts and scenarios, and the configuration for Yamcs.

    Example: sepp examples my-examples
    """
    from qdg.io.output import check_writable, write_atomically

    source = next((each for each in _FOLDERS if (each / "yamcs").is_dir()), None)
    if source is None:
        raise RunError("this installation lacks its examples: install sepp-qdg again")
    found = (path.relative_to(source) for path in sorted(source.rglob("*")) if path.is_file())
    names = [name for name in found if _LEFT_BY_RUNS.isdisjoint(name.parts)]
    # Refuse before anything is written. A file that is the same already is in nobody's way.
    contents = {folder / name: (source / name).read_bytes() for name in names}
    missing = {
        path: data
        for path, data in contents.items()
        if not (path.is_file() and path.read_bytes() == data)
    }
    for path in sorted(missing, key=lambda path: not path.exists()):
        check_writable(path, overwrite=force)
    for path, data in missing.items():
        write_atomically(path, data, overwrite=force)
    print(f"{len(names)} example files are in {folder}")
