"""The words of one line: comments, quotes and `name=value` arguments."""

import re
from dataclasses import dataclass

from qdg.errors import InputError

# What word processors and mail programs put in place of what was typed.
_PLAIN = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "−": "-", "–": "-", "≤": "<=", "≥": ">=", "≠": "!=", "\t": " "}
)
_QUOTED = re.compile(r'"[^"]*"')
_COMMENT = re.compile(r"(?:^|\s)#")
_ARGUMENT_NAME = re.compile(r"(?<![^\s,;])([A-Za-z_][\w.-]*) *=")


@dataclass(frozen=True)
class Phrase:
    """The words before the first `name=`, and the arguments from there on."""

    words: tuple[str, ...]
    arguments: dict[str, str]


def masked(text: str) -> str:
    """The text with its quotations blanked out, so that a search cannot look into them."""
    return _QUOTED.sub(lambda quotation: '"' * len(quotation[0]), text)


def without_comment(text: str) -> str:
    text = text.translate(_PLAIN)
    comment = _COMMENT.search(masked(text))
    text = text[: comment.start()] if comment else text
    if text.count('"') % 2:
        raise InputError('a quotation is not closed: add the second "')
    return text.strip().rstrip(";, ")


def unquoted(text: str) -> str:
    return text[1:-1] if _QUOTED.fullmatch(text) else text


def split_phrase(text: str) -> Phrase:
    """A value runs up to the next name, so `760 kB` needs no quotes. Names come in lower case."""
    names = list(_ARGUMENT_NAME.finditer(masked(text)))
    starts = [name.start() for name in names] + [len(text)]
    arguments: dict[str, str] = {}
    for match, end in zip(names, starts[1:], strict=True):
        name = match[1].lower().replace("-", "_")
        value = text[match.end() : end].strip().rstrip(";, ")
        if not value:
            raise InputError(f"{name}= has no value: write {name}=VALUE")
        if name in arguments:
            raise InputError(f"{name} is given twice: keep one")
        arguments[name] = unquoted(value)
    return Phrase(tuple(text[: starts[0]].strip().rstrip(";, ").split()), arguments)
