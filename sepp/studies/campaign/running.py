"""Makes the runs that a folder still lacks, then writes the tables and plots."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qdg.errors import InputError, RunError, warn
from qdg.io.output import write_atomically
from qdg.io.text.decoding import printable
from qdg.jit import thread_count
from sepp.progress import progress
from sepp.studies.campaign import plots, tables, workers
from sepp.studies.campaign.plan import Run, Simulated
from sepp.studies.campaign.state import State
from sepp.studies.campaign.sweeps import number_of
from sepp_ground.wording import counted

MAX_WORKERS = 512

_JSON_VERSION = 1
_OUTPUTS = ("table.csv", "runs.csv", *(f"{name}.png" for name in plots.NAMES))


@dataclass(frozen=True, eq=False)
class Campaign:
    done: tables.Done
    summaries: Sequence[tables.Summary]
    resumed_count: int

    @property
    def simulated(self) -> bool:
        return any(result.is_simulated for _, result in self.done)

    def as_json(self) -> dict[str, Any]:
        points = [summary.as_json() for summary in self.summaries]
        return {"version": _JSON_VERSION, "simulated": self.simulated, "points": points}

    def summary(self) -> str:
        headline = counted(len(self.done), "simulated run" if self.simulated else "run")
        if self.resumed_count:
            headline += f", {self.resumed_count:,} of them from before"
        return f"{headline}\n\n{tables.table_text(self.summaries)}"

    def raise_failure(self) -> None:
        if failed := [(run, result.error) for run, result in self.done if result.error]:
            raise RunError(
                f"{len(failed):,} of the runs failed, as runs.csv lists; the first, "
                + printable(f"{failed[0][0].case}: {failed[0][1]}")
            )


def run_campaign(
    runs: Sequence[Run], out: Path, *, worker_count: int | None, scheduler: str | None, force: bool
) -> Campaign:
    if worker_count is not None and scheduler is not None:
        raise InputError("--workers counts local processes: a cluster has its own, so drop it")
    if worker_count is not None and not 1 <= worker_count <= MAX_WORKERS:
        raise InputError(f"--workers is {worker_count}: give from 1 to {MAX_WORKERS}")
    state = State(out, {run.key for run in runs}, afresh=force)
    # Until this campaign ends, an earlier table must not pass for its own.
    for name in _OUTPUTS:
        (out / name).unlink(missing_ok=True)
    resumed_count = sum(run.key in state.results for run in runs)
    if owed := {run.key: run for run in runs if run.key not in state.results}:
        _make(list(owed.values()), state, worker_count or thread_count(), scheduler)
    done = [(run, state.results[run.key]) for run in runs]
    campaign = Campaign(done, tables.summarise(done), resumed_count)
    _write(out, campaign)
    if noted := Counter(note for _, result in done for note in result.notes):
        warn(printable(f"runs.csv lists the runs' warnings, such as: {noted.most_common(1)[0][0]}"))
    return campaign


def _make(runs: Sequence[Run], state: State, worker_count: int, scheduler: str | None) -> None:
    by_bins: dict[str, list[Run]] = {}
    for run in runs:
        by_bins.setdefault(run.bins_key, []).append(run)
    tasks = list(by_bins.values())
    if scheduler is None:
        finished = workers.locally(tasks, worker_count)
    else:
        finished = workers.on_cluster(tasks, scheduler)
    with progress("Running", len(runs)) as advance, closing(finished):
        for task, results in finished:
            state.add({run.key: result for run, result in zip(task, results, strict=True)})
            for _ in task:
                advance()


def _write(out: Path, campaign: Campaign) -> None:
    write_atomically(out / "table.csv", tables.table_csv(campaign.summaries), overwrite=False)
    write_atomically(out / "runs.csv", tables.runs_csv(campaign.done), overwrite=False)
    numbers: dict[str, float | None] = {}
    for run, _ in campaign.done:
        key, text = next(iter(run.point.items()), ("", ""))
        if text not in numbers:
            scenario = run.source.scenario if isinstance(run.source, Simulated) else None
            numbers[text] = number_of(key, text, scenario)
    drawn = plots.draw_plots(campaign.summaries, [*numbers.values()], simulated=campaign.simulated)
    for name, png in drawn:
        write_atomically(out / f"{name}.png", png, overwrite=False)
