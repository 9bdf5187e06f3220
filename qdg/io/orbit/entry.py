"""What every reader of orbit files hands on."""

from collections.abc import Callable
from dataclasses import dataclass

from qdg.receiver import Orbit


@dataclass(frozen=True, eq=False)
class OrbitEntry:
    """One orbit in a file. It is built only if chosen, so another's flaw cannot stop the work."""

    identity: str
    """The same in all entries of one satellite: its catalogue number, where it has one."""
    names: tuple[str, ...]
    build: Callable[[], Orbit]
    epoch_s: float | None = None
    """Of mean elements."""
