"""What a session flies against, and the options that say so. Light to import."""

from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qdg.errors import InputError
from qdg.io.text.decoding import blame
from qdg.utc import format_utc
from sepp.emulator.launch import PayloadProcess
from sepp.emulator.pluto import (
    Bench,
    PlutoOptions,
    PlutoUri,
    RigIsCabled,
    TxFrequency,
    TxGain,
    pluto_options,
)
from sepp.options import option_groups, recording_options

if TYPE_CHECKING:
    from qdg.io.iq.capture import RecordingOptions
    from sepp_sim.scenario import Scenario
    from sepp_sim.world import World

_CONTACT_RULES = ("science", "strict", "permanent")


@dataclass(frozen=True)
class Setup:
    scenario: "Scenario | Path | str | None" = None
    seed: int | None = None
    contacts: str | None = None
    connect: str | None = None
    keys: Path | None = None
    speed: float | None = None
    clock: str | None = None
    storage: Path | None = None
    recording: Path | None = None
    orbit: Path | None = None
    pluto: PlutoOptions | None = None
    options: "RecordingOptions | None" = None
    """What the recording's files cannot say."""

    def __post_init__(self) -> None:
        if self.contacts not in (None, *_CONTACT_RULES):
            raise InputError(f"--contacts is {self.contacts!r}: give {', '.join(_CONTACT_RULES)}")
        if self.keys and not self.connect:
            raise InputError("--keys belongs to --connect: a payload started here needs none")
        if not self.recording and (words := _recording_arguments(self.options)):
            raise InputError(f"{words[0].partition('=')[0]} describes a recording: add --recording")
        for name in ("seed", "speed", "clock", "storage", "recording", "orbit", "pluto"):
            if self.connect and getattr(self, name) is not None:
                raise InputError(
                    f"--{name} cannot change a payload that runs already: "
                    "set it where `sepp payload` is started, or leave out --connect"
                )

    @cached_property
    def world(self) -> "World":
        from sepp_sim.scenario import Scenario, load_scenario
        from sepp_sim.world import World

        given = self.scenario or "bleik"
        scenario = given if isinstance(given, Scenario) else load_scenario(given)
        with blame("--seed"):
            return World(scenario if self.seed is None else scenario.changed({"seed": self.seed}))

    @property
    def is_simulated(self) -> bool:
        """Whether the signals are known to be the scenario's, or the user has said so."""
        outside = self.connect or self.recording or (self.pluto and not self.pluto.bench)
        return self.scenario is not None or not outside

    def payload_process(self) -> AbstractContextManager[PayloadProcess | None]:
        """None with `connect`. Enter it before importing the ground, so that both load at once."""
        return nullcontext() if self.connect else closing(PayloadProcess(*self.payload_arguments()))

    def payload_arguments(self) -> list[str]:
        passed_on = {name: getattr(self, name) for name in _PASSED_ON}
        if self.recording and self.scenario is not None:
            passed_on["contacts"] = self.contacts or "science"
        words = [f"--{name}={value}" for name, value in passed_on.items() if value is not None]
        words += _recording_arguments(self.options)
        return words + (self.pluto.arguments() if self.pluto else [])


_PASSED_ON = ("contacts", "speed", "clock", "storage", "recording", "orbit")


def _recording_arguments(options: "RecordingOptions | None") -> list[str]:
    """The inverse of `sepp.options.recording_options`."""
    if options is None:
        return []
    values = {
        "format": options.sample_format,
        "rate": options.sample_rate_hz,
        "center": options.center_hz,
        "start": None if options.start_us is None else format_utc(options.start_us),
        "period": options.period_s,
        "channels": options.channel_count,
        "header-bytes": options.header_bytes or None,
        "time-from": options.time_from,
    }
    words = [f"--{name}={value}" for name, value in values.items() if value is not None]
    return words + ["--swap-iq"] * options.swap_iq + ["--swap-antennas"] * options.swap_antennas


def _payload(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Payload")


ScenarioName = Annotated[
    str | None,
    typer.Option(metavar="F", help="A TOML file, or a built-in name. bleik unless given."),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="Replaces the scenario's seed.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the archive, the log and the results here.")
]


@option_groups(options=recording_options)
def setup_options(
    options: "RecordingOptions",
    scenario: ScenarioName = None,
    seed: Seed = None,
    contacts: Annotated[
        str | None,
        _payload("RULE", "What waits for a contact: science, all (strict) or none (permanent)."),
    ] = None,
    connect: Annotated[
        str | None, _payload("URL", "Use a running payload, such as tcp://127.0.0.1:5555.")
    ] = None,
    keys: Annotated[Path | None, _payload("DIR", "That payload's CURVE keys.")] = None,
    speed: Annotated[
        float | None, _payload("X", "Follow the wall clock, this many times as fast.")
    ] = None,
    clock: Annotated[str | None, _payload("TIME", "When the clock starts: UTC, or now.")] = None,
    storage: Annotated[
        Path | None, _payload("DIR", "Keep the payload's products and schedule across runs.")
    ] = None,
    recording: Annotated[
        Path | None, _payload("F", "Replay this file or folder, in place of simulating.")
    ] = None,
    orbit: Annotated[Path | None, _payload("F", "The navigation data of that recording.")] = None,
    pluto: PlutoUri = None,
    bench: Bench = None,
    rig_is_cabled: RigIsCabled = False,
    tx_frequency: TxFrequency = None,
    tx_gain: TxGain = None,
) -> Setup:
    radio = pluto_options(pluto, bench, rig_is_cabled, tx_frequency, tx_gain)
    link = contacts, connect, keys
    return Setup(scenario, seed, *link, speed, clock, storage, recording, orbit, radio, options)
