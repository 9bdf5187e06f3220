import json
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared
from sepp.paper_options import Out, subject_options

if TYPE_CHECKING:
    from sepp.paper import Subject


@shared.option_groups(subject=subject_options)
def command(
    subject: "Subject",
    how: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="mask or null cancels it; isolate or beam singles it out."
        ),
    ] = "mask",
    bandwidth: Annotated[
        str | None,
        typer.Option(
            metavar="HZ", help="The mask's width. By default, the emitter's and 300 Hz more."
        ),
    ] = None,
    phase_offset: Annotated[
        str | None,
        typer.Option(metavar="DEG", help="Between the antennas. By default, from the emitter."),
    ] = None,
    out: Out = None,
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Cancel or isolate one emitter, and write what is left as packets and SigMF.

    Example: sepp cancel pass.tlm --how mask --out cleaned
    """
    from sepp.paper import cancel

    cancelled = cancel(
        subject,
        how,
        bandwidth_hz=shared.quantity("--bandwidth", bandwidth, "Hz"),
        phase_offset_deg=shared.quantity("--phase-offset", phase_offset, "deg"),
        out=out,
        force=force,
    )
    print(json.dumps(cancelled.as_json(), indent=2) if as_json else cancelled.summary())
