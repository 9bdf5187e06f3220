"""reproduce.html: the table and the figures, each beside the paper's."""

from collections.abc import Iterator, Mapping, Sequence

from sepp.studies.reproduce.comparison import Comparison, explain_table
from sepp.studies.reproduce.table import DEPTHS, PAPER_NOISE_DBFS, PAPER_RAW_MB, RATES, SizeTable
from sepp.studies.scoring import Outcome
from sepp_ground.report.atlas import CREDIT
from sepp_ground.report.markup import Html, image, section, table, tag
from sepp_ground.report.page import document
from sepp_ground.wording import axes_of, length

NARROW_NOTE = (
    "This is the quick form: a 32nd of the band, on coarser grids. It has a 32nd of the noise "
    "bins, and its jammer outweighs the noise, so the table does not compare with the paper's."
)

_TITLE = "The paper's results, on a simulated pass"
_PAPER = (
    "The paper is “Complexity-Scalable Direct Geolocation and Cancellation of Terrestrial GNSS "
    "Jammers”, by Pojani et al. Its values come from OPS-SAT PRETTY's pass over Bleik on "
    "12 September 2025. Ours come from a simulation of that pass."
)


def reproduction_html(
    measured: SizeTable,
    comparisons: Sequence[Comparison],
    pictures: Mapping[int, bytes],
    blind: Sequence[Outcome],
    *,
    narrow: bool,
) -> str:
    header = [
        tag("p.origin", tag("span.simulated", "Simulation")),
        tag("h1", _TITLE),
        tag("p.summary", _PAPER),
    ]
    headings = ("Bits", "Size", *(f"Rate {rate:g}" for rate in RATES))
    main = tag(
        "main",
        tag("aside.warning", NARROW_NOTE) if narrow else None,
        section(
            "Table 1: the size of the product",
            "In megabytes, by bit depth and false-alarm rate. The brackets hold the sizes if the "
            "noise is taken 3 dB too low, and 3 dB too high.",
            tag("div.card", table("stacking", headings, _size_rows(measured))),
            tag("div.card", _depth_table(measured)),
            *(tag("p.prose", text) for text in explain_table(measured)),
        ),
        section(
            "The figures",
            "From the bins of 8 bits and a rate of 0.001. Like the paper's, they use the jammer's "
            "true place, both to centre the grids and to calibrate the oscillator. Rings mark "
            "the simulated emitters.",
            tag("div.grid", *(_card(each, pictures[each.figure]) for each in comparisons)),
        ),
        section(
            "Without the answer",
            "The blind search on the same bins, given no place, carrier, offset or count.",
            tag("div.card", table("stacking", ("Emitter", "Result"), map(blind_row, blind))),
        ),
    )
    return document(_TITLE, header, main, CREDIT)


def blind_row(outcome: Outcome) -> tuple[str, str]:
    if outcome.place is None:
        return outcome.truth.name, "not found"
    side = "its mirror is " * outcome.on_mirror
    steady = outcome.place.ellipse95_steady
    return outcome.truth.name, (
        f"{side}{length(outcome.miss_m)} off, {'inside' if outcome.held else 'outside'} an "
        f"ellipse of {axes_of(outcome.place.ellipse95)}"
        + (f" ({axes_of(steady)} if the oscillators are steady)" if steady else "")
    )


def _size_rows(measured: SizeTable) -> Iterator[list[str]]:
    def triple(sizes_mb: Sequence[float]) -> Html:
        usual, low, high = (f"{size:.{1 if size >= 100 else 2}f}" for size in sizes_mb)
        return tag("span", usual, " ", tag("span.detail", f"({low}, {high})"))

    for depth in DEPTHS:
        cells = [measured.cells[depth, rate] for rate in RATES]
        yield [tag("b", str(depth)), "paper", *(triple(cell.paper_mb) for cell in cells)]
        yield ["", "ours, 12 bytes a bin", *(triple(cell.plain_mb) for cell in cells)]
        yield ["", "ours, as packets", *(f"{cell.packet_bytes / 1e6:.3f}" for cell in cells)]


def _depth_table(measured: SizeTable) -> Html:
    headings = ("Bits", "Paper's I/Q", "Our I/Q", "Paper's noise", "Our loss of SNR")
    rows = (
        (
            tag("b", str(depth)),
            f"{PAPER_RAW_MB[depth]:,} MB",
            f"{measured.raw_mb[depth]:,.4g} MB",
            f"{noise_dbfs} dBFS, up {noise_dbfs - PAPER_NOISE_DBFS[16]:.2f} dB",
            f"{measured.snr_loss_db[depth]:z.2f} dB",
        )
        for depth, noise_dbfs in PAPER_NOISE_DBFS.items()
    )
    return table("stacking", headings, rows)


def _card(each: Comparison, png: bytes) -> Html:
    facts = {"Paper": each.paper, "Ours": each.ours}
    return tag(
        "article.card",
        tag("h3", f"Figure {each.figure}. {each.title}"),
        image(png, each.title),
        tag("dl.brief", *(tag("div", tag("dt", k), tag("dd", text)) for k, text in facts.items())),
        tag("p.caption", each.why),
    )
