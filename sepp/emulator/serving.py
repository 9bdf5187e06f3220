"""Wire a payload process from its options, and run it."""

import ctypes
import os
import platform
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from qdg.errors import RunError, SeppWarning, warn
from qdg.utc import format_utc
from sepp.emulator.pluto import PlutoOptions, pluto_source
from sepp.emulator.shell import Bell, Shell
from sepp.emulator.sources import RecordedNavigation, ReplaySource, SimulatedSource
from sepp.emulator.spacecraft import Spacecraft
from sepp_payload.core import Payload
from sepp_payload.ports import IqSource, Navigation
from sepp_payload.storage.database import StorageError
from sepp_protocol.link.messages import ContactRule
from sepp_protocol.link.security import ensure_keys
from sepp_protocol.link.server import LinkServer
from sepp_protocol.link.tcp import TcpLink
from sepp_sim.scenario import Scenario
from sepp_sim.world import World

if TYPE_CHECKING:
    from qdg.io.iq.recording import Recording

_REPLAY_LEAD_US = 60_000_000


@dataclass(frozen=True)
class Listening:
    host: str
    port: int
    keys: Path | None
    tcp_host: str
    tcp_port: int | None
    tcp_unauthenticated: bool


@dataclass(frozen=True)
class Replay:
    recording: "Recording"
    orbit: Path | None
    satellite: str | None


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    replay: Replay | None
    pluto: PlutoOptions | None
    storage: Path | None
    start_us: int | None
    clock_is_utc: bool
    """`start_us` was read from the computer's clock, which paced time must then keep up with."""
    speed: float | None
    """None is lockstep."""
    contacts: ContactRule
    satellite: int = 0
    """Which of the scenario's."""


def serve(setup: Setup, listening: Listening, *, parent: int | None) -> None:
    """Until a signal comes, or the descriptor `parent` reaches its end."""
    _keep_memory_flat()
    spacecraft = None
    try:
        with ExitStack() as stack:
            link, tcp = _listen(listening, stack)
            former = signal.signal(signal.SIGTERM, lambda *_: sys.exit())
            stack.callback(signal.signal, signal.SIGTERM, former)
            bell = stack.enter_context(closing(Bell()))
            spacecraft = _build(setup, bell, stack)
            stack.enter_context(_warnings_as_events(spacecraft.payload))
            _announce(setup, spacecraft.payload.now_us, link, tcp)
            Shell(spacecraft, link, tcp, bell, setup.speed, setup.clock_is_utc).run(parent)
    except (KeyboardInterrupt, SystemExit):
        pass
    except StorageError as error:
        raise RunError(str(error)) from None
    if spacecraft and (spacecraft.payload.working or parent is not None):
        # All is stored and closed. Nobody should wait for abandoned work, or Python's teardown.
        os._exit(0)


def _keep_memory_flat() -> None:
    """glibc gives each thread a heap that keeps its own peak, which adds up to 90 MB over a pass.

    One heap that is not trimmed reuses the same pages for every acquisition.
    """
    if platform.libc_ver()[0] == "glibc":
        arena_max, trim_threshold, mmap_threshold = -8, -1, -3
        for option, value in ((arena_max, 1), (trim_threshold, 2**28), (mmap_threshold, 2**25)):
            ctypes.CDLL(None).mallopt(option, value)


def _listen(listening: Listening, stack: ExitStack) -> tuple[LinkServer, TcpLink | None]:
    if listening.keys:
        ensure_keys(listening.keys)
    link = stack.enter_context(closing(LinkServer(listening.host, listening.port, listening.keys)))
    if listening.tcp_port is None:
        return link, None
    tcp = TcpLink(
        listening.tcp_host, listening.tcp_port, unauthenticated=listening.tcp_unauthenticated
    )
    return link, stack.enter_context(closing(tcp))


def _build(setup: Setup, bell: Bell, stack: ExitStack) -> Spacecraft:
    world = World(setup.scenario, setup.satellite)
    source: IqSource = SimulatedSource(world)
    navigation: Navigation = world
    start_us = setup.scenario.start_us
    if replay := setup.replay:
        source = ReplaySource(replay.recording)
        navigation = _recorded_navigation(replay)
        start_us = max(0, replay.recording.captures[0].start_us - _REPLAY_LEAD_US)
    elif setup.start_us is not None:
        # This refuses at once a clock that the orbit does not reach.
        world.orbit.states(np.array([setup.start_us / 1e6]))
    if setup.pluto:
        source = pluto_source(setup.pluto, source)
    stack.callback(source.close)
    spacecraft = Spacecraft(
        world,
        source,
        navigation,
        start_us=start_us if setup.start_us is None else setup.start_us,
        rule=setup.contacts,
        storage=setup.storage,
        radio_is_live=bool(setup.pluto and not setup.pluto.bench and setup.speed),
        on_work_done=bell.ring,
    )
    stack.callback(spacecraft.payload.close)
    if setup.start_us is not None and spacecraft.payload.now_us > setup.start_us:
        warn(
            f"the clock in {setup.storage} is at {format_utc(spacecraft.payload.now_us)} already, "
            "and cannot go back to --clock: choose another --storage folder to start earlier"
        )
    return spacecraft


def _recorded_navigation(replay: Replay) -> Navigation:
    from qdg.io.orbit.entry import Hints
    from qdg.io.orbit.navigation_csv import read_navigation_csv
    from qdg.io.orbit.reader import read_orbit

    recording = replay.recording
    path = replay.orbit or recording.navigation_path
    if path is None:
        return RecordedNavigation(None, None)
    starts_s = np.array([capture.start_us / 1e6 for capture in recording.captures])
    orbit = read_orbit(path, near_s=starts_s[0], satellite=replay.satellite)
    # This refuses at once an orbit that does not reach the recording.
    orbit.states(starts_s)
    if not recording.navigation_path:
        return RecordedNavigation(orbit, None)
    log = read_navigation_csv(recording.navigation_path, Hints(near_s=starts_s[0]))
    return RecordedNavigation(orbit, log.attitude(orbit))


@contextmanager
def _warnings_as_events(payload: Payload) -> Iterator[None]:
    """An operator sees telemetry, not this process's terminal."""
    with warnings.catch_warnings():
        show_others = warnings.showwarning

        def show(message: Warning | str, category: type[Warning], *place: object) -> None:
            if issubclass(category, SeppWarning):
                payload.warn(str(message))
            else:
                show_others(message, category, str(place[0]), 0)

        warnings.simplefilter("always", SeppWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


def _announce(setup: Setup, now_us: int, link: LinkServer, tcp: TcpLink | None) -> None:
    """One line, from which `sepp.emulator.launch` reads the addresses."""
    bare = f" and bare packets, with no authentication, on {tcp.address}" if tcp else ""
    clock = f"paced at speed {setup.speed:g}" if setup.speed else "in lockstep"
    orbit = ", on a made-up orbit" * (setup.scenario.satellite.is_made_up and not setup.replay)
    print(f"Serving {link.url}{bare} from {format_utc(now_us)}, {clock}{orbit}", flush=True)
