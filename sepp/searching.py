"""Where the passes are searched, here or on a Dask cluster, and the progress that is shown."""

import sys
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING, Any

from qdg.problem import Observation
from sepp import cluster
from sepp.progress import progress

if TYPE_CHECKING:
    from qdg.search import MapPasses

Search = Callable[[Observation], Any]


def pass_mapper(*, scheduler: str | None = None, show_progress: bool = False) -> "MapPasses":
    """The search's `map_passes`. `scheduler` is the address of a Dask scheduler."""

    def map_passes(search: Search, passes: Sequence[Observation]) -> list[Any]:
        results: list[Any] = [None] * len(passes)
        with (
            _counter(len(passes), shown=show_progress) as count,
            closing(_searched(search, passes, scheduler)) as searched,
        ):
            for done, (position, result) in enumerate(searched, 1):
                results[position] = result
                count(done)
        return results

    return map_passes


def _searched(
    search: Search, passes: Sequence[Observation], scheduler: str | None
) -> Generator[tuple[int, Any], None, None]:
    if scheduler is None:
        yield from enumerate(map(search, passes))
    else:
        remedy = "look in its workers' logs, or leave --scheduler out"
        yield from cluster.as_finished(search, passes, scheduler, remedy)


@contextmanager
def _counter(total: int, *, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar on a terminal, and in a log file a line for each pass."""
    if not shown:
        yield lambda _: None
        return
    with progress("Searching", total if total > 1 else None) as advance:

        def count(done: int) -> None:
            advance()
            if total > 1 and not sys.stderr.isatty():
                print(f"Searched pass {done} of {total}", file=sys.stderr, flush=True)

        yield count
