"""What every reader of orbit and attitude files is told, and what it hands on."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from qdg.errors import InputError, warn
from qdg.orbits.earth_orientation import EarthOrientation
from qdg.orbits.frames import Frame, InertialFrame
from qdg.receiver import Orbit

_FRAME_SPELLINGS = {
    Frame.ITRF: r"itr[fs]\w*|ecef|ecf|efg|grc|tdr|wgs ?84|igs\w*|(earth ?)?fixed",
    Frame.J2000: r"(earth ?m)?j2000(eq)?|j2k|eme ?2000|gcr[fs]|icr[fs]\d?|eci|inertial",
    Frame.TEME: r"teme( ?of ?date)?",
    Frame.TOD: r"tod|true ?of ?date",
    Frame.MOD: r"mod|mean ?of ?date",
}


def frame_named(name: str) -> Frame | None:
    plain = re.sub(r"[-_ ]+", " ", name.strip().lower())
    matching = (frame for frame, names in _FRAME_SPELLINGS.items() if re.fullmatch(names, plain))
    return next(matching, Frame.ITRF if plain.startswith("itrf ") else None)


def known_frame(keyword: str, name: str) -> Frame:
    if (frame := frame_named(name)) is None:
        raise InputError(f"{keyword} {name[:40]!r} is not read: export in {', '.join(Frame)}")
    return frame


@dataclass(frozen=True)
class Hints:
    """What a file may not say. Where it does say, and differs, these win, with a warning."""

    time_scale: str | None = None
    frame: Frame | None = None
    near_s: float | None = None
    """A time that the file should cover. It dates a log that gives only times of day."""
    earth: EarthOrientation | None = None
    time_scale_option: str = "--time-scale"

    def scale_for(self, stated: str) -> str:
        if self.time_scale and stated and stated != self.time_scale:
            warn(
                f"{self.time_scale_option} {self.time_scale} replaces the file's own, {stated:.20}"
            )
        return self.time_scale or stated

    def frame_for(self, stated: Frame | None) -> Frame | None:
        if self.frame and stated and stated is not self.frame:
            warn(f"--orbit-frame {self.frame} replaces the file's own, {stated}")
        return self.frame or stated

    def inertial(self, frame: Frame) -> InertialFrame | None:
        return None if frame is Frame.ITRF else InertialFrame(frame, self.earth)


NO_HINTS = Hints()


@dataclass(frozen=True)
class LeftOut:
    """Rows that were passed over for one cause."""

    cause: str
    count: int
    first_line: int | None = None


@dataclass
class Reading:
    """How a file was understood. The readers fill this in, and `sepp inspect` shows it."""

    format: str
    frame: Frame = Frame.ITRF
    time_scale: str = "UTC"
    assumed: list[str] = field(default_factory=list)
    """Which of "frame", "time scale" and "date" the file does not state."""
    columns: dict[str, list[str]] = field(default_factory=dict)
    """The headings that gave the time, the position and so on."""
    left_out: list[LeftOut] = field(default_factory=list)

    def leave_out(self, cause: str, lines: list[int]) -> None:
        """Note and warn of the rows at some lines, if there are any."""
        if lines:
            self.left_out.append(LeftOut(cause, len(lines), lines[0]))
            warn(
                f"{len(lines)} of the rows in the {self.format} are left out ({cause}); "
                f"the first is line {lines[0]}"
            )


@dataclass(frozen=True, eq=False)
class OrbitEntry:
    """One orbit in a file. It is built only if chosen, so another's flaw cannot stop the work."""

    identity: str
    """The same in all entries of one satellite: its catalogue number, where it has one."""
    names: tuple[str, ...]
    build: Callable[[], Orbit]
    reading: Reading
    """Complete once the orbit is built."""
    epoch_s: float | None = None
    """Of mean elements."""
    times_s: Sequence[float] = ()
    """Of the states, where they are known before the orbit is built."""
