"""Settings that take a name or a count, and the name that a typing error probably meant."""

from collections.abc import Iterable
from difflib import get_close_matches
from enum import StrEnum
from typing import TypeVar

from qdg.errors import InputError

_Choice = TypeVar("_Choice", bound=StrEnum)


def suggestion(wrong: str, names: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    by_case, wrong = {name.lower(): name for name in names}, wrong[:80].lower()
    near = [name for name in by_case if name.startswith(f"{wrong}_")][:1]
    near = near or [name for name in by_case if name.endswith(f"_{wrong}")][:3]
    if near := near or get_close_matches(wrong, by_case, n=1):
        return f"did you mean {' or '.join(by_case[name] for name in near)}?"
    return f"choose from {', '.join(by_case.values())}" if by_case else "it takes none"


def choice(name: str, value: str, choices: type[_Choice]) -> _Choice:
    """The member that a user named, in any case."""
    try:
        return choices(str(value).strip().lower())
    except ValueError:
        raise InputError(f"{name} is {value!r}: choose from {', '.join(choices)}") from None


def whole_number(name: str, value: float) -> int:
    """A count that a user may have written as 1e5."""
    if not float(value).is_integer():
        raise InputError(f"{name} is {value:g}: give a whole number")
    return int(value)
