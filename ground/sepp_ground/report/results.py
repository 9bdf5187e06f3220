"""Writes a folder of results: the fixes in every format, the report, and its pictures."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qdg.errors import SeppWarning
from qdg.io.output import write_atomically
from sepp_ground.geolocation import Located, unlocated_json
from sepp_ground.report import exports
from sepp_ground.report.content import Content
from sepp_ground.report.housekeeping import housekeeping_csv

REPORT_NAME = "report.html"

_HOUSEKEEPING = "housekeeping.csv"
_PICTURES = "pictures"
_EXPORTS = {
    "fixes.geojson": exports.fixes_geojson,
    "fixes.kml": exports.fixes_kml,
    "fixes.csv": exports.fixes_csv,
    "passes.csv": exports.passes_csv,
    "unplaced.csv": exports.unplaced_csv,
}
_PICTURE_PATTERNS = (
    "map.png",
    "map-small.png",
    "map-[0-9]*.png",
    "emitter-[0-9]*.png",
    "pass-[0-9]*.png",
)


def write_results(folder: Path, located: Located, *, warned: Sequence[str] = ()) -> None:
    """The folder of a search that no session ran."""
    write_folder(folder, Content(located, warnings=warned))


def write_folder(
    folder: Path,
    content: Content,
    *,
    fixes_json: Mapping[str, Any] | None = None,
    report: bool = True,
) -> None:
    """Nothing is overwritten: `remove_results` clears an earlier run's files.

    `fixes_json` stands in for `Located.as_json()`. Without `report`, the only files are
    fixes.json and the housekeeping.
    """
    if fixes_json is None:
        fixes_json = content.located.as_json() if content.located else unlocated_json(0)
    write_atomically(
        folder / "fixes.json", json.dumps(fixes_json, indent=2) + "\n", overwrite=False
    )
    if any(each.housekeeping for each in content.payloads):
        write_atomically(folder / _HOUSEKEEPING, housekeeping_csv(content), overwrite=False)
    if not report:
        return
    for name, export in _EXPORTS.items():
        write_atomically(folder / name, export(content), overwrite=False)
    # Matplotlib takes half a second to import.
    from sepp_ground.report.page import report_html
    from sepp_ground.report.pictures import draw

    pictures = draw(content)
    write_atomically(folder / REPORT_NAME, report_html(content, pictures), overwrite=False)
    for name, png in pictures.png.items():
        write_atomically(folder / _PICTURES / f"{name}.png", png, overwrite=False)


def remove_results(folder: Path) -> None:
    """So that none can pass for a new run's. Files that no run writes stay."""
    pictures = (f"{_PICTURES}/{pattern}" for pattern in _PICTURE_PATTERNS)
    for pattern in ("fixes.json", _HOUSEKEEPING, *_EXPORTS, REPORT_NAME, *pictures):
        for path in folder.glob(pattern):
            path.unlink()


@contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gathers our warnings for the report. They are still shown."""
    # Leaving this makes Python forget what it has shown, so an earlier run hides no warning.
    with warnings.catch_warnings():
        pass
    noted: list[str] = []
    show = warnings.showwarning

    def note(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, SeppWarning):
            noted.append(str(message))
        show(message, category, *where, **more)

    warnings.showwarning = note
    try:
        yield noted
    finally:
        if warnings.showwarning is note:
            warnings.showwarning = show
