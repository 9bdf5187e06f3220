"""Script files to plain lines: includes are read in, and variables are replaced."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from qdg.choices import suggestion
from qdg.errors import InputError
from qdg.io.text.decoding import printable, read_text
from sepp_ground.script.words import unquoted, without_comment

MAX_INCLUDE_DEPTH = 16
MAX_LINES = 200_000
"""In a script and all that it includes."""
MAX_LINE_CHARACTERS = 2_000

_DEFINITION = re.compile(r"let +\$?([A-Za-z_]\w*) *= *(.+)", re.IGNORECASE)
_REFERENCE = re.compile(r"\$(?:(\$)|\{(\w+)\}|(\w+))?")


@dataclass(frozen=True)
class Line:
    path: Path
    number: int
    text: str

    @property
    def place(self) -> str:
        return f"{self.path}:{self.number}"


@dataclass(frozen=True)
class ScriptError:
    """A line that cannot run, with the cause and the remedy."""

    line: Line
    message: str

    def __str__(self) -> str:
        return printable(f"{self.line.place}: {self.message}")


class Expander:
    """Holds the variables, which a script shares with what it includes."""

    def __init__(self) -> None:
        self.variables: dict[str, str] = {}
        self._line_count = 0
        self._outside: list[set[str]] = []
        """For each open block, the variables that were defined before it."""

    def enter_block(self) -> None:
        """A variable is text, set as the script is read. So a block's own must not outlive it."""
        self._outside.append(set(self.variables))

    def leave_block(self) -> None:
        kept = self._outside.pop()
        self.variables = {name: text for name, text in self.variables.items() if name in kept}

    def expand(self, path: Path, text: str, first_number: int = 1) -> Iterator[Line | ScriptError]:
        """The lines that hold a statement. `path` names the text, and includes start from it."""
        return self._expand(path, text, first_number, (path.resolve(),))

    def _expand(
        self, path: Path, text: str, first_number: int, open_files: tuple[Path, ...]
    ) -> Iterator[Line | ScriptError]:
        for number, typed in enumerate(text.split("\n"), first_number):
            self._line_count += 1
            if self._line_count > MAX_LINES:
                raise InputError(
                    f"{path}:{number}: with its includes, the script has more than "
                    f"{MAX_LINES:,} lines: split it"
                )
            try:
                line = Line(path, number, self._plain(typed))
                included = self._included(line, open_files)
            except InputError as error:
                yield ScriptError(Line(path, number, typed), str(error))
                continue
            if included:
                yield from self._expand(*included, 1, (*open_files, included[0].resolve()))
            elif line.text:
                yield line

    def _plain(self, typed: str) -> str:
        """The line without its comment and variables. A definition leaves nothing."""
        text = without_comment(_within_limit(typed))
        if text.lower().partition(" ")[0] != "let":
            return self._substituted(text)
        definition = _DEFINITION.fullmatch(text)
        if not definition:
            raise InputError("write a variable as: let NAME = VALUE")
        name, value = definition[1].lower(), self._substituted(definition[2])
        if self._outside and name in self._outside[-1] and value != self.variables[name]:
            raise InputError(
                f"a block cannot change {name}, since variables are put in place before the "
                "script runs: give it another name here"
            )
        self.variables[name] = value
        return ""

    def _substituted(self, text: str) -> str:
        def value(reference: re.Match[str]) -> str:
            if reference[1]:
                return "$"
            name = (reference[2] or reference[3] or "").lower()
            if not name:
                raise InputError("write a variable as $NAME or ${NAME}, and a dollar sign as $$")
            if name not in self.variables:
                remedy = f"define it first: let {name} = VALUE"
                hint = suggestion(name, self.variables) if self.variables else remedy
                raise InputError(f"there is no variable {name}: {hint}")
            return self.variables[name]

        return _within_limit(_REFERENCE.sub(value, text))

    def _included(self, line: Line, open_files: tuple[Path, ...]) -> tuple[Path, str] | None:
        keyword, _, name = line.text.partition(" ")
        if keyword.lower() != "include":
            return None
        if not name or not name.isprintable():
            raise InputError("name the file: include FILE")
        path = line.path.parent / unquoted(name.strip()).replace("\\", "/")
        if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises on a name too long
            raise InputError(f"no file {path} to include: its path counts from this script")
        if path.resolve() in open_files:
            raise InputError(f"{path} includes itself: remove one of the includes")
        if len(open_files) > MAX_INCLUDE_DEPTH:
            raise InputError(f"includes nest more than {MAX_INCLUDE_DEPTH} deep: flatten them")
        return path, read_text(path)


def _within_limit(text: str) -> str:
    if len(text) > MAX_LINE_CHARACTERS:
        raise InputError(f"the line is longer than {MAX_LINE_CHARACTERS:,} characters: shorten it")
    return text
