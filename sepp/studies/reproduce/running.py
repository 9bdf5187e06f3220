"""Simulates the pass, measures the table and the figures, and writes them out."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from qdg.io.terrain.model import default_terrain
from qdg.io.text.decoding import blame
from qdg.problem import SearchSettings
from sepp.paper.outputs import Folder
from sepp.progress import progress
from sepp.studies.reproduce.comparison import (
    Comparison,
    compare_figures,
    explain_table,
    measurements,
)
from sepp.studies.reproduce.experiment import run_experiment
from sepp.studies.reproduce.figures import draw_figures
from sepp.studies.reproduce.page import NARROW_NOTE, blind_row, reproduction_html
from sepp.studies.reproduce.table import DEPTHS, RATES, Cell, SizeTable, measure_table
from sepp.studies.scoring import Outcome, score
from sepp_ground.geolocation import locate_observations
from sepp_ground.report.exports import csv_text
from sepp_sim.scenario import load_scenario
from sepp_sim.world import World

VERSION = 1

_SCENARIO = Path(__file__).with_name("scenario.toml")
_NARROW_RATE_HZ, _NARROW_COARSENESS = 156_250, 2


@dataclass(frozen=True, eq=False)
class Reproduction:
    narrow: bool
    table: SizeTable
    measured: dict[str, Any]
    comparisons: Sequence[Comparison]
    blind: Sequence[Outcome]

    def as_json(self) -> dict[str, Any]:
        blind = [
            {
                "name": each.truth.name,
                "miss_m": each.miss_m if each.fix else None,
                "held": each.held,
            }
            for each in (outcome.as_reported for outcome in self.blind)
        ]
        return {
            "version": VERSION,
            "simulated": True,
            "narrow": self.narrow,
            "table1": [_row(cell) for cell in self.table.cells.values()],
            "figures": self.measured,
            "blind": blind,
        }

    def summary(self) -> str:
        lines = ["bits" + "".join(f"{f'rate {rate:g}':>24}" for rate in RATES)]
        for depth in DEPTHS:
            cells = (self.table.cells[depth, rate] for rate in RATES)
            sizes = (
                f"{c.paper_mb[0]:.2f}/{c.plain_mb[0]:.2f}/{c.packet_bytes / 1e6:.3f}" for c in cells
            )
            lines.append(f"{depth:>4}" + "".join(f"{size:>24}" for size in sizes))
        blind = (f"  {name}: {result}" for name, result in map(blind_row, self.blind))
        paragraphs = [
            *([NARROW_NOTE] if self.narrow else []),
            "Table 1 in MB: the paper/ours at 12 bytes a bin/our same bins as packets",
            "\n".join(lines),
            explain_table(self.table)[0],
            *(
                f"Figure {c.figure}. {c.title}\n  paper  {c.paper}\n  ours   {c.ours}"
                for c in self.comparisons
            ),
            "\n".join(["The blind search on the same bins", *blind]),
        ]
        return "\n\n".join(paragraphs)


def reproduce(out: Path | None, *, narrow: bool, seed: int | None, force: bool) -> Reproduction:
    scenario = load_scenario(_SCENARIO)
    with blame("--seed"):
        scenario = scenario.changed({"seed": scenario.seed if seed is None else seed})
    if narrow:
        scenario = scenario.changed({"receiver.sample_rate_hz": _NARROW_RATE_HZ})
    folder, world = Folder.prepared(out, force), World(scenario)
    truths = world.truth()
    with progress("Compressing at each depth", scenario.plan.count) as advance:
        table = measure_table(world, advance)
    with progress("Mapping"):
        done = run_experiment(table.chosen, truths[0], _NARROW_COARSENESS if narrow else 1)
        located = locate_observations([done.observation], default_terrain(), SearchSettings(), 0)
    measured, blind = measurements(done, truths), score(truths, located.emitters)[0]
    result = Reproduction(narrow, table, measured, compare_figures(done, measured), blind)
    if folder:
        pictures, document = draw_figures(done, truths), result.as_json()
        page = reproduction_html(table, result.comparisons, pictures, blind, narrow=narrow)
        rows = document["table1"]
        folder.write("reproduce.html", page)
        folder.write_json("reproduce.json", document)
        folder.write("table1.csv", csv_text([rows[0], *(row.values() for row in rows)]))
        for number, png in pictures.items():
            folder.write(f"figure-{number}.png", png)
    return result


def _row(cell: Cell) -> dict[str, float]:
    row = {"bit_depth": cell.bit_depth, "false_alarm_rate": cell.false_alarm_rate}
    row |= {"bins": cell.bin_counts[0], "packet_mb": cell.packet_bytes / 1e6}
    for name, sizes_mb in (("plain", cell.plain_mb), ("paper", cell.paper_mb)):
        for suffix, size_mb in zip(("", "_noise_low", "_noise_high"), sizes_mb, strict=True):
            row[f"{name}{suffix}_mb"] = size_mb
    return row
