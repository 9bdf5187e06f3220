"""Writes a folder of results: the fixes in every format, the report, and its pictures."""

import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qdg.emitter import Emitter
from qdg.errors import SeppWarning
from qdg.io.output import write_atomically
from sepp_ground.geolocation import FIXES_VERSION, Located
from sepp_ground.report import exports
from sepp_ground.report.content import Content, Truth
from sepp_ground.timeline import Entry

REPORT_NAME = "report.html"

_PICTURES = "pictures"
_EXPORTS = {
    "fixes.geojson": exports.fixes_geojson,
    "fixes.kml": exports.fixes_kml,
    "fixes.csv": exports.fixes_csv,
}
_PICTURE_PATTERNS = ("map.png", "map-[0-9]*.png", "emitter-[0-9]*.png", "pass-[0-9]*.png")


def write_results(
    folder: Path,
    located: Located | None,
    *,
    timeline: Sequence[Entry] = (),
    truth: Sequence[Truth] | None = None,
    budget_bytes: int | None = None,
    warned: Sequence[str] = (),
    onboard: Sequence[Emitter] = (),
    fixes_json: Mapping[str, Any] | None = None,
    report: bool = True,
) -> None:
    """Nothing is overwritten: `remove_results` clears an earlier run's files.

    `truth` is None unless the signals are simulated. `fixes_json` stands in for
    `located.as_json()`. Without `report`, fixes.json is the only file.
    """
    if fixes_json is None:
        nothing = {"version": FIXES_VERSION, "downlink_bytes": 0, "emitters": []}
        fixes_json = located.as_json() if located else nothing
    write_atomically(
        folder / "fixes.json", json.dumps(fixes_json, indent=2) + "\n", overwrite=False
    )
    if not report:
        return
    content = Content(located, timeline, truth, budget_bytes, warned, onboard)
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
    for pattern in ("fixes.json", *_EXPORTS, REPORT_NAME, *pictures):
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
