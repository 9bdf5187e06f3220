"""The radio's command-line options, and the I/Q source that they select. Light to import.

A command declares the five options, and gathers them before it starts anything:

    def command(
        pluto: PlutoUri = None,
        bench: Bench = None,
        rig_is_cabled: RigIsCabled = False,
        tx_frequency: TxFrequency = None,
        tx_gain: TxGain = None,
    ) -> None:
        radio = pluto_options(pluto, bench, rig_is_cabled, tx_frequency, tx_gain)

`radio.arguments()` repeats them for a payload process, and `pluto_source` opens the radio.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from qdg.errors import InputError
from sepp_payload.pluto.cable import CableRig
from sepp_payload.pluto.uri import checked_uri

if TYPE_CHECKING:
    from sepp_payload.ports import IqSource


class BenchPath(StrEnum):
    DIGITAL = "digital"
    CABLE = "cable"


_PANEL = "PlutoSDR"

PlutoUri = Annotated[
    str | None,
    typer.Option(
        "--pluto",
        metavar="URI",
        help="Capture with this PlutoSDR, such as ip:192.168.2.1, usb:1.4.5 or local:.",
        rich_help_panel=_PANEL,
    ),
]
Bench = Annotated[
    BenchPath | None,
    typer.Option(
        "--bench",
        help="Play the scenario through the radio's digital loopback, or through cables.",
        rich_help_panel=_PANEL,
    ),
]
RigIsCabled = Annotated[
    bool,
    typer.Option(
        "--rig-is-cabled",
        help="State that each TX port feeds an attenuator and a cable, and no antenna.",
        rich_help_panel=_PANEL,
    ),
]
TxFrequency = Annotated[
    str | None,
    typer.Option(
        "--tx-frequency",
        metavar="HZ",
        help="Frequency on the cables, in an ISM band. 2450MHz unless given.",
        rich_help_panel=_PANEL,
    ),
]
TxGain = Annotated[
    str | None,
    typer.Option(
        "--tx-gain",
        metavar="DB",
        help="Transmit gain on the cables, -10dB at most. -20dB unless given.",
        rich_help_panel=_PANEL,
    ),
]


@dataclass(frozen=True)
class PlutoOptions:
    uri: str
    bench: bool = False
    cable: CableRig | None = None
    """On the bench, None means the digital loopback."""

    def arguments(self) -> list[str]:
        """The same choice, as options of `sepp payload`."""
        arguments = [f"--pluto={self.uri}"]
        if self.cable is not None:
            arguments += [
                "--bench=cable",
                "--rig-is-cabled",
                f"--tx-frequency={self.cable.frequency_hz:.0f}",
                f"--tx-gain={self.cable.tx_gain_db:.2f}",
            ]
        elif self.bench:
            arguments.append("--bench=digital")
        return arguments


def pluto_options(
    uri: str | None,
    bench: str | None = None,
    rig_is_cabled: bool = False,
    tx_frequency: str | None = None,
    tx_gain: str | None = None,
) -> PlutoOptions | None:
    """Check the options without touching any radio. None means that no radio was asked for."""
    if bench not in (None, *BenchPath):
        raise InputError(f"--bench is digital or cable, not {bench!r}")
    transmit_options = rig_is_cabled or tx_frequency is not None or tx_gain is not None
    if transmit_options and bench != BenchPath.CABLE:
        raise InputError(
            "--rig-is-cabled, --tx-frequency and --tx-gain belong to --bench cable: "
            "add that, or leave them out"
        )
    if uri is None:
        if bench is not None:
            raise InputError("--bench needs a radio: add --pluto URI")
        return None
    cable = _cable_rig(rig_is_cabled, tx_frequency, tx_gain) if bench == BenchPath.CABLE else None
    return PlutoOptions(checked_uri(uri), bench is not None, cable)


def _cable_rig(rig_is_cabled: bool, frequency: str | None, gain: str | None) -> CableRig:
    from sepp.options import quantity

    frequency_hz = (
        CableRig.frequency_hz if frequency is None else quantity("--tx-frequency", frequency, "Hz")
    )
    gain_db = CableRig.tx_gain_db if gain is None else quantity("--tx-gain", gain, "dB")
    return CableRig(rig_is_cabled, frequency_hz, gain_db)


def pluto_source(options: PlutoOptions, simulated: "IqSource") -> "IqSource":
    """The radio as the payload's source. Call it on the main thread, and close it at the end.

    `simulated` is the source that the payload would have without a radio. It gives the default
    tuning, and on the bench also the I/Q to play.
    """
    from sepp_payload.pluto.bench import BenchSource
    from sepp_payload.pluto.link import Link
    from sepp_payload.pluto.source import PlutoSource

    link = Link(options.uri)
    link.try_connecting()
    if options.bench:
        return BenchSource(link, simulated, options.cable)
    return PlutoSource(link, simulated.default_tuning())
