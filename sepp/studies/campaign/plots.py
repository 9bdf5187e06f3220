"""Miss, coverage and detection against the first sweep, with a line for each of the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter
from matplotlib.transforms import ScaledTranslation

from qdg.arrays import Floats
from qdg.io.text.decoding import printable
from sepp.studies.campaign.tables import Summary
from sepp_ground.report.drawing import INK, MUTED, chart, colour, house_style, png, remark
from sepp_ground.wording import length

NAMES = ("miss", "coverage", "detection")

_SIZE_IN = (6.0, 3.6)
_MOST_TYPED_TICKS = 10
_LEAST_LOG_RATIO = 20


@dataclass(frozen=True, eq=False)
class _Axis:
    name: str
    labels: Sequence[str]
    places: Floats
    numeric: bool


def draw_plots(
    summaries: Sequence[Summary], numbers: Sequence[float | None], *, simulated: bool
) -> Iterator[tuple[str, bytes]]:
    """`numbers` holds the first sweep's values, with None for any that is no number."""
    count, numeric = len(numbers), None not in numbers
    name = next(iter(summaries[0].point), "")
    labels = [printable(each.point.get(name, "all runs")) for each in summaries[:count]]
    x = _Axis(printable(name), labels, np.array(numbers if numeric else range(count)), numeric)
    series = [summaries[at : at + count] for at in range(0, len(summaries), count)]
    note = " (simulated)" * simulated
    with house_style():
        detected = "Emitters found" if any(s.emitters for s in summaries) else "Runs with a fix"
        coverage = _shares(
            x, series, f"Truth inside the 95% ellipse{note}", lambda s: (s.held, s.found)
        )
        if any(summary.found for summary in summaries):
            coverage.axhline(0.95, color=INK, linewidth=0.8, linestyle=":")
        pictures = [
            png(_misses(x, series, note)),
            png(coverage),
            png(_shares(x, series, f"{detected}{note}", lambda s: s.detection)),
        ]
    return zip(NAMES, pictures, strict=True)


def _misses(x: _Axis, series: Sequence[Sequence[Summary]], note: str) -> Axes:
    scored = any(summary.found for line in series for summary in line)
    axes, order = _chart(x, ("Miss" if scored else "Size of the ellipse") + note)
    every_m = []
    for index, line in enumerate(series):
        figures = [(s.median_miss_m, s.p95_miss_m, s.median_semi_major_m) for s in line]
        median_m, high_m, major_m = np.array(figures, float)[order].T
        places, look = x.places[order], _look(axes, index, len(series))
        axes.plot(places, median_m, "o-", markersize=4, label=_name(line), **look)
        axes.vlines(places, median_m, high_m, alpha=0.3, linewidth=3, **look)
        axes.plot(places, major_m, "_--", linewidth=0.9, **look)
        every_m += [*median_m, *high_m, *major_m]
    if not np.isfinite(every_m).any():
        axes.set_xscale("linear")
        remark(axes, "No run gave a fix.")
        return axes
    low_m, high_m = max(np.nanmin(every_m), 0.1) / 2, np.nanmax(every_m) * 3
    axes.set(yscale="log", ylim=(low_m, high_m))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high_m < 1e3 * low_m else (1,)))
    axes.yaxis.set_major_formatter(lambda metres, _: length(metres))
    axes.yaxis.set_minor_formatter(NullFormatter())
    keys = [
        Line2D([], [], color=MUTED, marker="o", markersize=4, label="median miss"),
        Line2D([], [], color=MUTED, alpha=0.3, linewidth=4, label="to the 95th percentile"),
        Line2D([], [], color=MUTED, linestyle="--", linewidth=0.9, label="median semi-major axis"),
    ]
    handles = [*axes.get_legend_handles_labels()[0], *(keys if scored else keys[2:])]
    axes.legend(handles=handles, loc="best", ncols=2 if len(handles) > 3 else 1)
    return axes


def _shares(
    x: _Axis,
    series: Sequence[Sequence[Summary]],
    title: str,
    counts: Callable[[Summary], tuple[int, int]],
) -> Axes:
    axes, order = _chart(x, title)
    if not any(counts(summary)[1] for line in series for summary in line):
        axes.set_xscale("linear")
        remark(axes, "Nothing was there to count.")
        return axes
    for index, line in enumerate(series):
        hits, trials = np.array([counts(summary) for summary in line], float)[order].T
        trials[trials == 0] = np.nan
        places, look = x.places[order], _look(axes, index, len(series))
        axes.plot(places, hits / trials, "o-", markersize=4, label=_name(line), **look)
        axes.vlines(places, *wilson_interval(hits, trials), alpha=0.3, linewidth=3, **look)
    axes.set(ylim=(-0.04, 1.04), yticks=np.linspace(0, 1, 5))
    axes.set_title("bars: 95% confidence", loc="right", weight="normal", size=7.5, color=MUTED)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    if len(series) > 1:
        axes.legend(loc="best")
    return axes


def wilson_interval(hits: Floats, trials: Floats) -> tuple[Floats, Floats]:
    """Wilson's 95% interval of a share, which still has a width at 0% and 100%."""
    z = 1.959964
    middle, reach = hits + z**2 / 2, z * np.sqrt(hits * (trials - hits) / trials + z**2 / 4)
    return (middle - reach) / (trials + z**2), (middle + reach) / (trials + z**2)


def _chart(x: _Axis, title: str) -> tuple[Axes, list[int]]:
    axes, order = chart(title, x.name, "", _SIZE_IN), np.argsort(x.places).tolist()
    if x.numeric and 0 < _LEAST_LOG_RATIO * x.places.min() <= x.places.max():
        axes.set_xscale("log")
        axes.xaxis.set_minor_formatter(NullFormatter())
    to_axis = axes.xaxis.get_transform()
    low, high = to_axis.transform(x.places[[order[0], order[-1]]])
    margin = 0.06 * (high - low) or 1
    axes.set_xlim(*to_axis.inverted().transform(np.array([low - margin, high + margin])))
    ticks = order[:: -(-len(order) // _MOST_TYPED_TICKS)]
    axes.set_xticks(x.places[ticks], [x.labels[at] for at in ticks])
    return axes, order


def _look(axes: Axes, index: int, count: int) -> dict[str, Any]:
    """Each line moves a little sideways, so that equal values do not hide one another."""
    shift_in = (index - (count - 1) / 2) * min(0.05, 0.2 / count)
    shift = ScaledTranslation(shift_in, 0, axes.figure.dpi_scale_trans)
    return {"color": colour(index), "transform": axes.transData + shift}


def _name(line: Sequence[Summary]) -> str:
    """Of the other sweeps' values. Matplotlib leaves an empty one out of the legend."""
    return printable(", ".join(f"{key}={text}" for key, text in list(line[0].point.items())[1:]))
