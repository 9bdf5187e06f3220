"""What a session flies against, and the options that say so. Light to import."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qdg.errors import InputError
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
from sepp.operations.scenario_options import (
    CLOCK_HELP,
    CONTACTS_HELP,
    Assignments,
    ScenarioName,
    Seed,
    check_speed,
    choose_scenario,
    contact_rule,
    option_time_us,
)
from sepp.options import option_groups, recording_options

if TYPE_CHECKING:
    from qdg.io.iq.capture import RecordingOptions
    from sepp_sim.scenario import Scenario
    from sepp_sim.world import World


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
    assignments: Sequence[str] | None = None
    """Changes to the scenario, each as KEY=VALUE."""

    def __post_init__(self) -> None:
        if self.contacts is not None:
            object.__setattr__(self, "contacts", contact_rule(self.contacts))
        check_speed(self.speed)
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
    def clock_us(self) -> int | None:
        return option_time_us("--clock", self.clock)

    @cached_property
    def world(self) -> "World":
        from sepp_sim.world import World

        # A recording keeps its own date and orbit.
        start_us = None if self.recording else self.clock_us
        return World(choose_scenario(self.scenario, self.assignments, self.seed, start_us))

    @property
    def worlds(self) -> "list[World]":
        """One for each satellite that flies. `world` is the first."""
        from sepp_sim.world import World

        scenario = self.world.scenario
        if scenario.companions and (self.connect or self.pluto):
            option = "--connect reaches" if self.connect else "--pluto is the radio of"
            raise InputError(
                f"{option} one payload, and the scenario has several: add --set companions=none"
            )
        others = range(1, len(scenario.satellite_names))
        return [self.world, *(World(scenario, number) for number in others)]

    def for_member(self, name: str) -> "Setup":
        """For one payload of a formation, which has folders of its own and no pace of its own."""
        if self.orbit:
            raise InputError("one --orbit cannot serve several satellites: leave it out")
        if self.recording and not (self.recording / name).is_dir():
            raise InputError(
                f"{self.recording}: has no folder {name}, and each satellite needs a recording: "
                "add it, or give --set companions=none"
            )
        return replace(
            self,
            speed=None,
            clock=None if self.clock_us is None else format_utc(self.clock_us),
            storage=self.storage and self.storage / name,
            recording=self.recording and self.recording / name,
        )

    def follow_clock(self, now_us: int) -> None:
        """Move `world` to the date of a payload that runs already, as that has moved its own."""
        from sepp_sim.world import World

        # Stale elements of the user's own are refused only where a script needs them.
        with suppress(InputError):
            vars(self)["world"] = World(self.world.scenario.moved_to(now_us))

    @property
    def is_simulated(self) -> bool:
        """Whether the signals are known to be the scenario's, or the user has said so."""
        outside = self.connect or self.recording or (self.pluto and not self.pluto.bench)
        return self.scenario is not None or not outside

    @property
    def orbit_is_made_up(self) -> bool:
        """A recording has the orbit that it was taken on, whatever the scenario says."""
        return self.world.scenario.satellite.is_made_up and not self.recording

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
        "time-zone": options.time_zone,
        "join": options.join,
    }
    words = [f"--{name}={value}" for name, value in values.items() if value is not None]
    return words + ["--swap-iq"] * options.swap_iq + ["--swap-antennas"] * options.swap_antennas


def _payload(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="Payload")


Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Keep the archive, the log and the results here.")
]


@option_groups(options=recording_options)
def setup_options(
    options: "RecordingOptions",
    scenario: ScenarioName = None,
    assignments: Assignments = None,
    seed: Seed = None,
    contacts: Annotated[str | None, _payload("RULE", CONTACTS_HELP)] = None,
    connect: Annotated[
        str | None, _payload("URL", "Use a running payload, such as tcp://127.0.0.1:5555.")
    ] = None,
    keys: Annotated[Path | None, _payload("DIR", "That payload's CURVE keys.")] = None,
    speed: Annotated[
        float | None, _payload("X", "Follow the wall clock, this many times as fast.")
    ] = None,
    clock: Annotated[str | None, _payload("TIME", CLOCK_HELP)] = None,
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
    return Setup(
        scenario, seed, *link, speed, clock, storage, recording, orbit, radio, options, assignments
    )
