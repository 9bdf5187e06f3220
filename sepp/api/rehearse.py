"""Opens a rehearsal. The payload starts first, and loads while this process does."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from sepp.emulator.pluto import pluto_options
from sepp.operations.setup import Setup

if TYPE_CHECKING:
    from qdg.io.iq.capture import RecordingOptions
    from sepp.operations.rehearsal import Rehearsal
    from sepp_sim.scenario import Scenario


@contextmanager
def rehearse(
    scenario: "Scenario | Path | str | None" = None,
    *,
    seed: int | None = None,
    out: Path | str | None = None,
    force: bool = False,
    report: bool = True,
    verbose: bool = False,
    contacts: str | None = None,
    speed: float | None = None,
    clock: str | None = None,
    storage: Path | str | None = None,
    connect: str | None = None,
    keys: Path | str | None = None,
    recording: Path | str | None = None,
    options: "RecordingOptions | None" = None,
    orbit: Path | str | None = None,
    pluto: str | None = None,
    bench: str | None = None,
    rig_is_cabled: bool = False,
) -> Iterator["Rehearsal"]:
    """Start a payload process, or connect to one, for the length of a `with` block.

    The arguments are the options of `sepp run`. `verbose` prints the log to stderr, and without
    `report`, `out` gets no page, pictures or exports. Yields a `Rehearsal`.

    >>> with sepp.rehearse("bleik-narrow") as ground:
    ...     ground.command("SET", downlink_budget="3kB")
    ...     ground.read("downlink_budget")
    3000
    """
    setup = Setup(
        scenario,
        seed,
        contacts,
        connect,
        _path(keys),
        speed,
        clock,
        _path(storage),
        recording=_path(recording),
        options=options,
        orbit=_path(orbit),
        pluto=pluto_options(pluto, bench, rig_is_cabled),
    )
    with setup.payload_process() as process:
        from sepp.operations.opening import Output, echo_to_stderr, open_session
        from sepp.operations.rehearsal import Rehearsal
        from sepp.operations.vocabulary import vocabulary
        from sepp_ground.script.parser import Parser

        parser = Parser(vocabulary(setup))
        output = Output(_path(out), force, report, echo=echo_to_stderr if verbose else None)
        with open_session(setup, output, process) as session:
            yield Rehearsal(session, parser)
            session.raise_late_failure()


def _path(given: Path | str | None) -> Path | None:
    return None if given is None else Path(given)
