"""The results so far, one line of JSON for each run, so that a campaign can resume."""

import json
import os
from collections.abc import Collection, Mapping
from importlib.metadata import version
from pathlib import Path

from pydantic import BaseModel, ValidationError

from qdg.errors import InputError, warn
from qdg.io.output import prepare_folder, write_atomically
from qdg.io.text.decoding import decode_text, read_bytes
from sepp.studies.campaign.result import Result

VERSION = 2
_NEW_SEARCH_VERSION = 2
FILE_NAME = "state.jsonl"

_MAX_BYTES = 2**30
_REMEDY = "choose another --out, or add --force to start afresh"


class Header(BaseModel):
    version: int
    release: str = ""
    has_old_runs: bool = False
    """Whether it holds runs that were first saved before `_NEW_SEARCH_VERSION`."""


class _Line(BaseModel):
    key: str
    result: Result


def read_state(path: Path) -> tuple[Header, dict[str, Result]]:
    """Its first line, and the results by key. A line cut short is left out."""
    first, *lines = decode_text(read_bytes(path, _MAX_BYTES)).split("\n")
    try:
        header = Header.model_validate_json(first)
    except ValidationError:
        raise InputError(f"{path}, line 1: is not a campaign's state; {_REMEDY}") from None
    if header.version > VERSION:
        raise InputError(
            f"{path}: has version {header.version}, and this release reads up to {VERSION}: "
            "upgrade sepp-qdg"
        )
    header.has_old_runs |= header.version < _NEW_SEARCH_VERSION and bool(lines[:-1])
    if header.has_old_runs:
        warn(
            f"{path}: it holds runs by an earlier search, whose ellipses were too small. "
            "They are kept: add --force to make them again"
        )
    saved = {}
    for number, text in enumerate(lines[:-1], 2):
        if not text.strip():
            continue
        try:
            line = _Line.model_validate_json(text)
        except ValidationError:
            remedy = "delete that line, and its run will be made again"
            raise InputError(f"{path}, line {number}: is damaged; {remedy}") from None
        saved[line.key] = line.result
    return header, saved


class State:
    def __init__(self, folder: Path, keys: Collection[str], *, afresh: bool) -> None:
        """A folder may hold a part of this campaign, and nothing of another."""
        self._path, release = folder / FILE_NAME, version("sepp-qdg")
        self.results: dict[str, Result] = {}
        header = Header(version=VERSION, release=release)
        if afresh or not self._path.exists():
            prepare_folder(folder, overwrite=afresh)
        else:
            earlier, self.results = read_state(self._path)
            header.has_old_runs = earlier.has_old_runs
            if self.results and earlier.release != release:
                raise InputError(
                    f"{folder}: holds runs by sepp-qdg {earlier.release}, not {release}; {_REMEDY}"
                )
            if foreign := self.results.keys() - keys:
                raise InputError(
                    f"{folder}: holds {len(foreign):,} runs with other settings or inputs; "
                    f"{_REMEDY}"
                )
        first = json.dumps(header.model_dump(exclude_defaults=True))
        write_atomically(self._path, f"{first}\n{_lines(self.results)}", overwrite=True)

    def add(self, results: Mapping[str, Result]) -> None:
        self.results |= results
        with self._path.open("a", encoding="utf-8", newline="") as file:
            file.write(_lines({key: each for key, each in results.items() if not each.error}))
            file.flush()
            os.fsync(file.fileno())


def _lines(results: Mapping[str, Result]) -> str:
    """In ASCII, so that a line cut short cannot end inside a letter."""
    lines = (_Line(key=key, result=result).model_dump() for key, result in results.items())
    return "".join(f"{json.dumps(line)}\n" for line in lines)
