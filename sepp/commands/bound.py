import json
import math
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared
from sepp.paper_options import Out, Radius, subject_options

if TYPE_CHECKING:
    from sepp.paper import Subject


@shared.option_groups(subject=subject_options)
def command(
    subject: "Subject",
    frequency_sigma: Annotated[
        str, typer.Option(metavar="HZ", help="Each frame's frequency error (1σ).")
    ] = "8Hz",
    height_sigma: Annotated[
        str | None,
        typer.Option(
            metavar="M|free", help="The height's error; 0 fixes it. By default, the terrain's."
        ),
    ] = None,
    no_phase: Annotated[bool, typer.Option("--no-phase", help="Use frequencies alone.")] = False,
    radius: Radius = "1000km",
    step: Annotated[
        str | None,
        typer.Option(metavar="M", help="The cells' spacing. By default, 1/100 of the radius."),
    ] = None,
    out: Out = None,
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Give the paper's Cramér-Rao bound at a place, and with --out a precision map around it.

    Example: sepp bound pass.tlm --at 69.285,16.001 --carrier 1176.45MHz
    """
    from sepp.paper import bound

    free = (height_sigma or "").lower() == "free"
    bounded = bound(
        subject,
        frequency_sigma_hz=shared.quantity("--frequency-sigma", frequency_sigma, "Hz"),
        height_sigma_m=math.inf if free else shared.quantity("--height-sigma", height_sigma, "m"),
        use_phase=not no_phase,
        radius_m=shared.quantity("--radius", radius, "m"),
        step_m=shared.quantity("--step", step, "m"),
        out=out,
        force=force,
    )
    print(json.dumps(bounded.as_json(), indent=2) if as_json else bounded.summary())
