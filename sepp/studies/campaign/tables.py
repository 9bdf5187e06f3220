"""A campaign's results, summed up for each point and listed for each run."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from qdg.io.text.decoding import printable
from sepp.studies.campaign.plan import Run, Simulated
from sepp.studies.campaign.result import Fix, Result, Score
from sepp.studies.campaign.sweeps import Point
from sepp_ground.report.exports import csv_text
from sepp_ground.wording import length, percent, rounded

Done = Sequence[tuple[Run, Result]]


@dataclass(frozen=True)
class Summary:
    """Of the runs at one point. A figure that nothing measured is None."""

    point: Point
    runs: int
    failed_runs: int
    runs_with_fix: int
    emitters: int
    """Simulated ones, over all the runs that did not fail."""
    found: int
    held: int
    wrong_side: int
    false_fixes: int | None
    median_miss_m: float | None
    p95_miss_m: float | None
    median_semi_major_m: float | None
    median_bytes: float | None
    median_steady_semi_major_m: float | None
    unplaced: int
    """Signals that were heard and not placed, over all the runs."""
    simulated: bool

    @property
    def detection(self) -> tuple[int, int]:
        """Emitters found of those simulated, or with none simulated, runs that gave a fix."""
        if self.emitters:
            return self.found, self.emitters
        return self.runs_with_fix, self.runs - self.failed_runs

    def as_json(self) -> dict[str, Any]:
        return asdict(self)


def summarise(done: Done) -> list[Summary]:
    by_point: dict[tuple[tuple[str, str], ...], list[Result]] = {}
    for run, result in done:
        by_point.setdefault(tuple(run.point.items()), []).append(result)
    return [_summary(dict(point), results) for point, results in by_point.items()]


def _summary(point: Point, results: Sequence[Result]) -> Summary:
    sound = [result for result in results if not result.error]
    scored = [result for result in sound if result.scores is not None]
    scores = [score for result in scored for score in result.scores or ()]
    misses_m = [score.miss_m for score in scores if score.miss_m is not None]
    steady_m = [f.steady_semi_major_m for r in sound for f in r.fixes if f.steady_semi_major_m]
    return Summary(
        point,
        runs=len(results),
        failed_runs=len(results) - len(sound),
        runs_with_fix=sum(bool(result.fixes) for result in sound),
        emitters=len(scores),
        found=len(misses_m),
        held=sum(score.held for score in scores),
        wrong_side=sum(score.wrong_side for score in scores),
        false_fixes=sum(len(result.fixes) for result in scored) - len(misses_m) if scored else None,
        median_miss_m=_quantile(misses_m, 0.5),
        p95_miss_m=_quantile(misses_m, 0.95),
        median_semi_major_m=_quantile([f.semi_major_m for r in sound for f in r.fixes], 0.5),
        median_bytes=_quantile([r.downlink_bytes for r in sound], 0.5),
        median_steady_semi_major_m=_quantile(steady_m, 0.5),
        unplaced=sum(result.unplaced for result in sound),
        simulated=any(result.is_simulated for result in results),
    )


def _quantile(values: Sequence[float], share: float) -> float | None:
    return float(np.quantile(values, share)) if values else None


def table_text(summaries: Sequence[Summary]) -> str:
    """Columns that no point has a figure for are left out."""
    rows = [_cells(summary) for summary in summaries]
    names = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [names, *([row[name] or "-" for name in names] for row in rows)]
    widths = [max(len(line[column]) for line in lines) for column in range(len(names))]
    return "\n".join("  ".join(map(str.rjust, line, widths)) for line in lines)


def _cells(s: Summary) -> dict[str, str]:
    def distance(metres: float | None) -> str:
        return "" if metres is None else length(metres)

    return {printable(key): printable(text) for key, text in s.point.items()} | {
        "runs": str(s.runs),
        "failed": str(s.failed_runs or ""),
        "bytes": rounded(s.median_bytes, "B") if s.median_bytes else "",
        "found": f"{s.found}/{s.emitters}" if s.emitters else "",
        "with a fix": "" if s.emitters else str(s.runs_with_fix),
        "miss": distance(s.median_miss_m),
        "miss 95%": distance(s.p95_miss_m),
        "semi-major": distance(s.median_semi_major_m),
        "if steady": distance(s.median_steady_semi_major_m),
        "coverage": percent(s.held / s.found) if s.found else "",
        "wrong side": str(s.wrong_side) if s.found else "",
        "false": "" if s.false_fixes is None else str(s.false_fixes),
        "unplaced": str(s.unplaced or ""),
    }


def table_csv(summaries: Sequence[Summary]) -> str:
    rows = [
        _typed(summary.point) | {k: v for k, v in summary.as_json().items() if k != "point"}
        for summary in summaries
    ]
    return csv_text([rows[0], *(row.values() for row in rows)])


def runs_csv(done: Done) -> str:
    """A row for each simulated emitter and each other fix, and one for a run with neither."""
    first = done[0][0]
    case = "seed" if isinstance(first.source, Simulated) else "pass"
    scored = [name for name in Score.model_fields if name != "fix"]
    steady = [name for name in Fix.model_fields if name.startswith("steady_")]
    fixed = [name for name in Fix.model_fields if name not in steady]
    names = [*first.point, case, "downlink_bytes", *scored, *fixed, "notes", "error"]
    names += [*steady, "unplaced", "simulated"]
    rows = (
        _typed(run.point)
        | {case: run.case, "downlink_bytes": result.downlink_bytes}
        | {"notes": "; ".join(result.notes), "error": result.error}
        | {"unplaced": result.unplaced, "simulated": result.is_simulated}
        | finding
        for run, result in done
        for finding in list(_findings(result)) or [{}]
    )
    return csv_text([names, *([row.get(name) for name in names] for row in rows)])


def _findings(result: Result) -> Iterator[dict[str, Any]]:
    spare = dict(enumerate(result.fixes))
    for score in result.scores or ():
        yield score.model_dump() | ({} if score.fix is None else spare.pop(score.fix).model_dump())
    yield from (fix.model_dump() for fix in spare.values())


def _typed(point: Point) -> dict[str, Any]:
    """A plain number stays one, so that its minus sign is not taken for a formula."""

    def plain(text: str) -> object:
        try:
            return int(text) if text.lstrip("-").isdecimal() else float(text)
        except ValueError:
            return text

    return {key: plain(text) for key, text in point.items()}
