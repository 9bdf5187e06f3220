import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from sepp import options as shared

if TYPE_CHECKING:
    from qdg.compression.pipeline import CompressionSettings
    from qdg.io.iq.recording import RecordingOptions


@shared.option_groups(settings=shared.compression_options, options=shared.recording_options)
def command(
    recording: Annotated[
        list[Path], typer.Argument(metavar="RECORDING", help="A folder, or files of one pass.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The packet file to write.")],
    settings: "CompressionSettings",
    options: "RecordingOptions",
    budget: Annotated[
        str | None, typer.Option(metavar="BYTES", help="The most to write, such as 8000 or 760kB.")
    ] = None,
    product_id: Annotated[int, typer.Option(metavar="N", help="The product's number.")] = 1,
    force: shared.Force = False,
    as_json: shared.AsJson = False,
) -> None:
    """Turn a recording into the packets that the payload would send.

    Example: sepp compress recording --budget 10kB --out pass.tlm
    """
    from qdg.io.text.decoding import printable
    from qdg.io.text.quantities import format_quantity
    from sepp.api.compress import compress
    from sepp_ground.wording import counted

    budget_bytes = shared.quantity("--budget", budget, "B")
    done = compress(
        recording,
        out,
        budget_bytes=None if budget_bytes is None else int(budget_bytes),
        settings=settings,
        options=options,
        product_id=product_id,
        force=force,
        show_progress=True,
    )
    if as_json:
        print(json.dumps(vars(done) | {"path": str(done.path)}, indent=2))
        return
    print(
        f"Wrote {printable(str(out))}: {done.byte_count:,} bytes in "
        f"{counted(done.packet_count, 'packet')}, from {format_quantity(done.sample_bytes, 'B')} "
        f"of {'simulated ' * done.simulated}I/Q in {counted(done.acquisition_count, 'acquisition')}"
    )
    if not done.has_navigation:
        print("The packets carry no navigation data, so `sepp locate` will need --orbit.")
