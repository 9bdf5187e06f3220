"""Commands that outlast an instant, written as generators that yield what they wait for."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeVar, cast

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Until:
    time_us: int


@dataclass(frozen=True)
class Work:
    """A call that is too slow for the core's thread. It takes no simulated time of its own."""

    call: Callable[[], object]
    uses_radio: bool


@dataclass(frozen=True)
class StepDone:
    done: int


Wait = Until | Work | StepDone
Steps = Generator[Wait, Any, None]
"""An abort arrives as a `CommandError`, raised where the generator waits."""


@dataclass(frozen=True)
class Activity:
    steps: Steps
    mode: str | None = None
    """The mode that the payload is in meanwhile. At most one running activity has one."""
    reads: int | None = None
    makes: int | None = None
    """The numbers of the products in use, which are safe from deletion."""
    step_count: int = 0


def work(call: Callable[[], _Result], *, uses_radio: bool = False) -> Generator[Wait, Any, _Result]:
    """`yield from` this gives the result of `call`, or raises its error."""
    return cast(_Result, (yield Work(call, uses_radio)))
