"""The look of every picture, and the way from a figure to PNG bytes."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from PIL import Image

INK, MUTED, FAINT, GRID = "#16212e", "#566474", "#a3aebb", "#e6eaef"
_COLOURS = ("#0b5fcc", "#08865f", "#8a3ddb", "#c2255c", "#0b849c", "#86690f")

GLOW = LinearSegmentedColormap.from_list(
    "glow", ["#ffd86600", "#ffc14d80", "#fb8b24d0", "#e8431ee6", "#a3123af0"]
)
"""For SNR over a map: clear where there is none."""

_DPI = 200
_STYLE: dict[Any, Any] = {
    "font.family": "DejaVu Sans",
    "font.size": 8,
    "text.color": INK,
    "text.hinting": "none",
    "text.parse_math": False,
    "text.usetex": False,
    "figure.dpi": _DPI,
    "figure.facecolor": "white",
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "savefig.bbox": None,
    "axes.facecolor": "white",
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 9,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "grid.color": GRID,
    "grid.linewidth": 0.7,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "xtick.major.size": 0,
    "ytick.major.size": 0,
    "xtick.minor.size": 0,
    "ytick.minor.size": 0,
    "legend.frameon": False,
    "legend.fontsize": 7.5,
}


def colour(index: int) -> str:
    """Of an emitter or a series: the same in every picture, and on the page."""
    return _COLOURS[index % len(_COLOURS)]


@contextmanager
def house_style() -> Iterator[None]:
    """Figures must be both made and saved inside."""
    with matplotlib.rc_context(_STYLE):
        yield


def chart(
    title: str, x_label: str, y_label: str, size_in: tuple[float, float] = (3.7, 2.7)
) -> Axes:
    """One plot with fixed margins: a layout engine would draw everything twice."""
    width, height = size_in
    box = (0.62 / width, 0.45 / height, 1 - 0.78 / width, 1 - 0.8 / height)
    axes = Figure(size_in).add_axes(box)
    axes.set(title=title, xlabel=x_label, ylabel=y_label)
    axes.xaxis.set_label_coords(0.5, -0.24 / (height * box[3]))
    axes.yaxis.set_label_coords(-0.45 / (width * box[2]), 0.5)
    axes.locator_params(nbins=5)
    return axes


def remark(axes: Axes, text: str) -> None:
    """In place of data that there is none of."""
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED)


def mark_simulated(axes: Axes) -> None:
    """In a corner, so that the mark stays on a picture that is passed on alone."""
    inset = [0.04 * axes.figure.dpi / side for side in axes.figure.bbox.size]
    box = {"boxstyle": "square,pad=0.2", "fc": "#ffd866", "lw": 0}
    axes.figure.text(inset[0], 1 - inset[1], "simulated", size=7.5, va="top", bbox=box)


def png(axes: Axes, *, palette: bool = False) -> bytes:
    """The whole figure that the axes are in. A palette makes it a third of the size."""
    figure, data = axes.figure, io.BytesIO()
    assert isinstance(figure, Figure)
    figure.set_dpi(_DPI)
    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    picture = Image.frombuffer("RGBA", size, pixels).convert("RGB")
    if palette:
        picture = picture.quantize(method=Image.Quantize.FASTOCTREE)
    picture.save(data, "png", compress_level=4)
    return data.getvalue()
