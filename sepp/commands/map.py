import json
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared
from sepp.paper_options import Out, Radius, subject_options

if TYPE_CHECKING:
    from sepp.paper import Subject


@shared.option_groups(subject=subject_options)
def command(
    subject: "Subject",
    radius: Radius = "50km",
    step: Annotated[
        str | None,
        typer.Option(metavar="M", help="The cells' spacing. By default, 1/200 of the radius."),
    ] = None,
    span: Annotated[
        str, typer.Option(metavar="HZ", help="Try carriers a bin apart over this width.")
    ] = "0",
    sweep: Annotated[
        str, typer.Option(metavar="best|sum", help="Take the best carrier (CW), or add them.")
    ] = "best",
    interval: Annotated[
        str, typer.Option(metavar="NAME", help="Coherent over a frame, acquisition or pass.")
    ] = "acquisition",
    single_antenna: Annotated[
        bool, typer.Option("--single-antenna", help="Use antenna 0 alone: eqs. (19) to (21).")
    ] = False,
    beamwidth: Annotated[
        str | None, typer.Option(metavar="DEG", help="Weigh cells by a nadir beam this wide.")
    ] = None,
    direct: Annotated[
        bool, typer.Option("--direct", help="Correlate raw samples, eq. (14). It is slow.")
    ] = False,
    out: Out = None,
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Map the SNR over a fixed grid, as the paper does.

    Example: sepp map pass.tlm --radius 50km --step 1km --out map
    """
    from sepp.paper import make_map

    mapped = make_map(
        subject,
        radius_m=shared.quantity("--radius", radius, "m"),
        step_m=shared.quantity("--step", step, "m"),
        span_hz=shared.quantity("--span", span, "Hz"),
        sweep=sweep,
        interval=interval,
        single_antenna=single_antenna,
        beamwidth_deg=shared.quantity("--beamwidth", beamwidth, "deg"),
        direct=direct,
        out=out,
        force=force,
    )
    print(json.dumps(mapped.as_json(), indent=2) if as_json else mapped.summary())
