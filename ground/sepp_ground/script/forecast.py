"""Plays a script's timeline without a payload, and finds the commands that cannot go as written.

A wait for a report or a condition, and an `if`, end at a time that only a run can tell. From there
the clock is the earliest that it can be, and a command is compared only with those whose times
count from the same wait: its "footing". So every warning holds, but a run may fail without one.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any

from qdg.errors import RunError
from qdg.utc import format_utc_s
from sepp_ground.anchors import Anchors, PassFilter, PassPredictor
from sepp_ground.script import statements
from sepp_ground.script.addressing import is_shared
from sepp_ground.script.blocks import Block, ForEachPass, If, Repeat, Step, every_step
from sepp_ground.script.source import Line, ScriptError
from sepp_ground.time_expressions import Moment, Pass
from sepp_ground.verification import Stage
from sepp_protocol.database.limits import MAX_SCHEDULED
from sepp_protocol.database.parameters import RADIO_PARAMETERS

MAX_PLAYED = 50_000
"""Statements, counting each round of a loop."""
_EXACT = 0
_STOPPING = ("ABORT", "SAFE", "REBOOT")
_NEED_STANDBY = ("ACQUIRE", "REPROCESS", "GEOLOCATE")
_RADIO = {field.name for field in RADIO_PARAMETERS}
_INSTANT = (statements.Check, statements.Show, statements.Note, statements.Locate)


@dataclass(frozen=True)
class Mission:
    """What a forecast must know of the satellite and its stations."""

    name: str
    predict_passes: PassPredictor
    contact_us: Callable[[int], tuple[int, int] | None]
    """The contact at a time, or else the next."""
    uplink_needs_contact: bool
    processing_s: Callable[[float, Mapping[str, Any]], float]
    """Of one acquisition, from its duration and the parameters that the script has set."""


@dataclass(frozen=True)
class _Command:
    line: Line
    name: str
    values: Mapping[str, Any]
    start_us: int
    end_us: int
    footing: int
    """`_EXACT`, or the number of the latest wait of unknown length that its time counts from."""
    may_fail: bool = False

    @property
    def needs_standby(self) -> bool:
        if self.name == "DOWNLINK":
            return not self.values.get("product")
        return self.name in _NEED_STANDBY or (self.name == "SET" and bool(_RADIO & {*self.values}))


@dataclass
class _Payload:
    """What the script has asked of one satellite so far."""

    mission: Mission
    commands: list[_Command] = field(default_factory=list)
    scheduled_us: list[int] = field(default_factory=list)
    awaited: set[int] = field(default_factory=set)
    """Positions in `commands` of those whose report has ended a wait."""
    parameters: dict[str, Any] = field(default_factory=dict)
    no_uplink_us: range = range(0)
    """The latest span in which a command had to wait for a contact."""
    changes_us: tuple[int, ...] = ()
    """When time-tagged commands change the schedule, which may by then hold later ones too."""

    def copy(self) -> "_Payload":
        return replace(
            self, commands=[*self.commands], awaited={*self.awaited}, parameters={**self.parameters}
        )


class _TooLongError(Exception):
    pass


def forecast(
    steps: Sequence[Step], start_us: int, missions: Sequence[Mission]
) -> list[ScriptError]:
    """At most one warning for each line, in the order of the lines."""
    player = _Player(start_us, missions)
    with suppress(_TooLongError):
        player.play(steps)
    player.find_overlaps()
    return sorted(player.warnings.values(), key=lambda each: (each.line.path, each.line.number))


class _Player:
    def __init__(self, start_us: int, missions: Sequence[Mission]) -> None:
        self.anchors = Anchors(start_us, missions[0].predict_passes)
        self.now_us = start_us
        self._footing = self._pass_footing = _EXACT
        self.warnings: dict[Line, ScriptError] = {}
        self._payloads = [_Payload(mission) for mission in missions]
        self._own = self._payloads[0]
        """The one for which a step is being played."""
        self._played = 0

    def play(self, steps: Sequence[Step]) -> None:
        """A step begins at one time for all its satellites, and ends when the last has done."""
        for step in steps:
            self._count(step.line)
            names, began, ends = step.satellites, (self.now_us, self._footing), []
            payloads = [each for each in self._payloads if not names or each.mission.name in names]
            once = isinstance(step.statement, Block) or is_shared(step.statement)
            for payload in payloads[:1] if once else payloads:
                self._own, (self.now_us, self._footing) = payload, began
                self.anchors.predict_passes = self._own.mission.predict_passes
                try:
                    self._play_step(step)
                except RunError as error:
                    if self._footing == _EXACT:
                        self._warn(step.line, str(error))
                    self._lose_time()
                ends.append((self.now_us, self._footing))
            self.now_us, self._footing = map(max, zip(*ends, strict=True))

    def find_overlaps(self) -> None:
        for payload in self._payloads:
            self._own = payload
            busy: dict[int, _Command] = {}
            for command in sorted(self._own.commands, key=lambda each: each.start_us):
                running = busy.get(command.footing)
                if command.name in _STOPPING:
                    busy.pop(command.footing, None)
                elif running and command.start_us < running.end_us:
                    if command.needs_standby and not command.may_fail:
                        self._warn(command.line, _overlap_text(command, running))
                elif command.name == "ACQUIRE" and not command.may_fail:
                    busy[command.footing] = command

    def _play_step(self, step: Step) -> None:
        match statement := step.statement:
            case statements.Send():
                self._send(step.line, statement)
            case statements.Inject(fault={"kind": "reboot"}):
                at_us, footing = self._when(statement.at)
                self._own.commands.append(_Command(step.line, "REBOOT", {}, at_us, at_us, footing))
            case statements.WaitUntil():
                self._wait_until(step.line, statement.moment)
            case statements.WaitForContact():
                self.now_us = self._next_contact_us()
            case statements.WaitFor():
                self._wait_for(statement)
            case statements.NextPass():
                self._choose(self.anchors.next_pass(statement, self.now_us))
            case Repeat():
                for _ in range(statement.count):
                    self._count(step.line)
                    self.play(statement.body)
            case ForEachPass():
                for each in statement.passes(self):
                    self._choose(each)
                    self.play(statement.body)
            case If():
                self._branch(statement)
            case _ if not isinstance(statement, (*_INSTANT, statements.Inject)):
                self._lose_time()

    def _choose(self, chosen: Pass) -> None:
        self.anchors.chosen, self._pass_footing = chosen, self._footing

    def _send(self, line: Line, send: statements.Send) -> None:
        name, expected = send.layout.name, send.handling.expected
        due = self._when(send.at) if send.at else None
        if self._own.mission.uplink_needs_contact and self._next_contact_us() > self.now_us:
            self._own.no_uplink_us = range(self.now_us, self._next_contact_us())
            self.now_us = self._own.no_uplink_us.stop
        start_us, footing = due or (self.now_us, self._footing)
        if start_us < self.now_us:
            if not expected and (footing == _EXACT or (send.at and send.at.anchor == "now")):
                self._warn(line, self._late_text(start_us))
            return
        if due:
            self._schedule(line, start_us)
        if name == "SET" and not expected:
            self._own.parameters |= send.values
        end_us = start_us + (self._span_us(send) if name == "ACQUIRE" and not expected else 0)
        if name.startswith("SCHEDULE_"):
            if not expected:
                self._change_schedule(name, send.values, start_us)
        elif name not in _STOPPING and any(
            self.now_us < t < start_us for t in self._own.changes_us
        ):
            return
        elif not (expected and name in _STOPPING):
            self._own.commands.append(
                _Command(line, name, send.values, start_us, end_us, footing, bool(expected))
            )
        if not due and send.handling.until is Stage.OVER:
            self.now_us = end_us
            if send.layout.lasting and end_us == start_us:
                self._lose_time()

    def _span_us(self, send: statements.Send) -> int:
        values: Mapping[str, Any] = send.layout.complete(send.values)
        last_s = values["duration"] + self._own.mission.processing_s(
            values["duration"], self._own.parameters
        )
        return round(float((values["count"] - 1) * values["period"] + last_s) * 1e6)

    def _schedule(self, line: Line, at_us: int) -> None:
        self._own.scheduled_us = [*(t for t in self._own.scheduled_us if t > self.now_us), at_us]
        if len(self._own.scheduled_us) > MAX_SCHEDULED:
            self._own.scheduled_us.pop()
            if self._footing == _EXACT:
                self._warn(
                    line, f"the schedule holds {MAX_SCHEDULED:,} commands already: send it later"
                )

    def _change_schedule(self, name: str, values: Mapping[str, Any], at_us: int) -> None:
        """After a change that is not followed here, nothing more is said of what was waiting."""
        if name.startswith(("SCHEDULE_LIST", "SCHEDULE_DUMP", "SCHEDULE_ENABLE")):
            return
        self._own.scheduled_us = []
        is_later = at_us > self.now_us
        if is_later:
            self._own.changes_us += (at_us,)
        for position, command in enumerate(self._own.commands):
            if command.start_us > at_us:
                if name == "SCHEDULE_SHIFT" and not is_later:
                    by_us = values["offset"] * 1_000_000
                    changed = replace(
                        command, start_us=command.start_us + by_us, end_us=command.end_us + by_us
                    )
                else:
                    changed = replace(command, name="")
                self._own.commands[position] = changed

    def _wait_until(self, line: Line, moment: Moment) -> None:
        time_us, footing = self._when(moment)
        if time_us >= self.now_us:
            self.now_us, self._footing = time_us, footing
        elif time_us < self.now_us - 1_000_000 and footing == _EXACT:
            self._warn(line, self._past_text(time_us))

    def _wait_for(self, wait: statements.WaitFor) -> None:
        """A product is stored when its ACQUIRE ends, and sent in the contact after its DOWNLINK."""
        cause = {"PRODUCT_STORED": "ACQUIRE", "PRODUCT_SENT": "DOWNLINK"}.get(wait.layout.name)
        causes = [
            (command.end_us, position)
            for position, command in enumerate(self._own.commands)
            if command.name == cause and position not in self._own.awaited and not command.may_fail
        ]
        may_be_cut = any(command.name in _STOPPING for command in self._own.commands)
        if not causes or may_be_cut:
            self._lose_time()
            return
        end_us, position = min(causes)
        self._own.awaited.add(position)
        if cause == "DOWNLINK" or self._own.mission.uplink_needs_contact:
            end_us = max(end_us, (self._own.mission.contact_us(end_us) or (0, 0))[0])
        self.now_us = max(self.now_us, end_us)
        if (
            cause == "DOWNLINK"
            or wait.values
            or self._own.commands[position].footing != self._footing
        ):
            self._lose_time()

    def _branch(self, choice: If) -> None:
        """Each branch is played on its own, and neither is taken to have happened."""
        for steps in (choice.body, choice.otherwise):
            branch = copy(self)
            branch.anchors = copy(self.anchors)
            branch._payloads = [each.copy() for each in self._payloads]
            branch._played += sum(len(each.commands) for each in self._payloads)
            branch.play(steps)
            branch.find_overlaps()
            self._played = branch._played
            # What it may have stopped, moved or deleted cannot be said to overlap anything later.
            for ours, its in zip(self._payloads, branch._payloads, strict=True):
                for position, command in enumerate(ours.commands):
                    if its.commands[position] is not command:
                        ours.commands[position] = replace(command, name="")
                added = its.commands[len(ours.commands) :]
                ours.commands += [command for command in added if command.name in _STOPPING]
        self._lose_time()
        if any(
            isinstance(s.statement, PassFilter | ForEachPass)
            for s in every_step(choice.inner_steps)
        ):
            self._pass_footing = self._footing

    def _when(self, moment: Moment | None) -> tuple[int, int]:
        """The time, and its footing."""
        moment = moment or Moment("now", 0)
        kind = (moment.anchor or "start").partition(".")[0]
        contact_us = self._own.mission.contact_us(self.now_us) if kind == "contact" else None
        footing = {"start": _EXACT, "pass": self._pass_footing}.get(kind, self._footing)
        return self.anchors.time_us(moment, self.now_us, contact_us), footing

    def _next_contact_us(self) -> int:
        if not (contact_us := self._own.mission.contact_us(self.now_us)):
            raise RunError(
                "no contact is foreseen in seven days: add a station that sees the orbit"
            )
        return max(self.now_us, contact_us[0])

    def _lose_time(self) -> None:
        self._footing = self._played

    def _count(self, line: Line) -> None:
        self._played += 1
        if self._played > MAX_PLAYED:
            self._warn(line, "the script is too long to play: its timeline is checked up to here")
            raise _TooLongError

    def _warn(self, line: Line, message: str) -> None:
        whose = f"{self._own.mission.name}: " * (len(self._payloads) > 1)
        self.warnings.setdefault(line, ScriptError(line, whose + message))

    def _past_text(self, time_us: int) -> str:
        time, clock = format_utc_s(time_us / 1e6), format_utc_s(self.now_us / 1e6)
        return f"{time} is in the past, since the clock is at {clock} by then: give a later time"

    def _late_text(self, due_us: int) -> str:
        if due_us not in self._own.no_uplink_us:
            return self._past_text(due_us)
        due, contact = format_utc_s(due_us / 1e6), format_utc_s(self._own.no_uplink_us.stop / 1e6)
        return (
            f"it is due at {due}, and cannot be uplinked before the contact at {contact}: "
            "send it in an earlier contact, or give a later time"
        )


def _overlap_text(command: _Command, running: _Command) -> str:
    other = running.line
    where = f"line {other.number}" if other.path == command.line.path else other.place
    start, end = format_utc_s(command.start_us / 1e6), format_utc_s(running.end_us / 1e6)
    return (
        f"{command.name} at {start} overlaps the ACQUIRE of {where}, which runs until {end}, "
        "and will be rejected: move it later"
    )
