"""Lines to statements. A script is checked whole, so that an error costs no half-flown pass."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from qdg.choices import suggestion
from qdg.errors import InputError
from sepp_ground.quantities import COMPARISONS, Condition, Measure
from sepp_ground.script import options
from sepp_ground.script.addressing import Names, read_names, split_address
from sepp_ground.script.blocks import Block, ForEachPass, If, Repeat, Step
from sepp_ground.script.commands import field_value, parse_send
from sepp_ground.script.source import Expander, Line, ScriptError
from sepp_ground.script.statements import (
    Check,
    Inject,
    Locate,
    NextPass,
    Note,
    Send,
    Show,
    Statement,
    WaitUntil,
    WaitUntilHolds,
)
from sepp_ground.script.words import masked, split_phrase, unquoted, without_comment
from sepp_ground.session import ONE_ORBIT
from sepp_ground.time_expressions import PASS_ANCHORS, Moment, parse_moment, parse_span_us
from sepp_ground.verification import Stage
from sepp_protocol.fields import Type
from sepp_protocol.mission import COMMANDS

KEYWORDS = (
    *("at", "start", "wait", "next", "inject", "resend", "locate", "check", "show", "note"),
    *("let", "include", "repeat", "for", "if", "else", "end", "on"),
)
MAX_ERRORS_SHOWN = 20
MAX_BLOCK_DEPTH = 16

_OPENERS = ("repeat", "for", "if")
_ON_THE_GROUND = ("wait", "next", "locate", "check", "show", "note")
# Words of other script languages, for which the nearest spelling would mislead.
_REMEDIES = {
    "expect": "it goes after the command, like: ACQUIRE count=0 expect rejection",
    **dict.fromkeys(("in", "after"), "write it like: at now+10s PING"),
    **dict.fromkeys(("sleep", "delay", "pause"), "write it like: wait 10s"),
    **dict.fromkeys(("assert", "verify"), "write it like: check miss <= 1km"),
    **dict.fromkeys(("print", "echo", "log"), "write note TEXT, or show QUANTITY"),
    **dict.fromkeys(("endif", "fi", "done", "endfor", "}"), "a block closes with: end"),
    **dict.fromkeys(("elif", "elseif"), "write it like: else if products > 0"),
    **dict.fromkeys(("while", "until"), "write it like: wait until products > 0"),
    **dict.fromkeys(("foreach", "loop"), "write repeat 3, or for each pass lat=… lon=…"),
    "fault": "write it like: inject loss probability=30%",
}
_CHECK = re.compile(r"([\w.]+) *([<>=!]+) *(.+)")
_RESEND_MISSING = re.compile(r"resend +(?![\w-]+ *=)[a-z]", re.IGNORECASE)
_WORD = re.compile(r"\S+")
_TIMEOUT = re.compile(r"[ ,;]+timeout *= *", re.IGNORECASE)
_REPEAT = re.compile(r"(?:count *= *)?(\S+?)(?: *(?:times?|x))?", re.IGNORECASE)
_BLOCK_TAIL = re.compile(r"(?: *:| +then| +do)$", re.IGNORECASE)
_Kind = TypeVar("_Kind", bound=Statement | Block)


@dataclass
class _OpenBlock:
    line: Line
    word: str
    block: Block
    steps: list[Step]
    """Where the next step goes: the body, or the part after `else`."""
    is_chained: bool = False
    """Of an `else if`, which shares its `end` with the `if` before it."""
    satellites: Names = None
    """Those that its lines are for, unless they name others."""


@dataclass(frozen=True)
class Vocabulary:
    """The words that depend on what the ground is wired to."""

    measures: Mapping[str, Measure]
    read_fault: Callable[[str, Mapping[str, object]], Mapping[str, object]]
    """Checks a fault's kind and arguments, and gives what `GroundLink.inject` takes."""
    unavailable: Mapping[str, str] = field(default_factory=dict)
    """Quantities that other sessions have, with the reason why this one has not."""
    satellites: Sequence[str] = ()


class Parser:
    """Remembers variables and the like between calls, as a console needs."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.expander = Expander()
        self._has_pass = self._has_fix = False
        self._open: list[_OpenBlock] = []
        self._outermost: Names = None

    def parse(
        self, path: Path, text: str, first_number: int = 1, satellites: Names = None
    ) -> list[Step]:
        """Raises one `InputError` that lists every error as file:line."""
        self._outermost = satellites
        steps: list[Step] = []
        errors = []
        try:
            for line in self.expander.expand(path, text, first_number):
                if isinstance(line, ScriptError):
                    errors.append(line)
                else:
                    try:
                        self._take(line, self._open[-1].steps if self._open else steps)
                    except InputError as error:
                        errors.append(ScriptError(line, str(error)))
                if len(errors) > MAX_ERRORS_SHOWN:
                    break
            errors += [
                ScriptError(each.line, f"this `{each.word}` is never closed: add a line `end`")
                for each in self._open
                if not each.is_chained
            ]
        finally:
            while self._open:
                self._close()
        if errors:
            raise InputError(_listed(errors))
        return steps

    def admit(self, statement: _Kind) -> _Kind:
        """Check a statement against those before it."""
        moments = [*vars(statement).values()]
        moments += statement.values.values() if isinstance(statement, Send) else ()
        anchors = {moment.anchor for moment in moments if isinstance(moment, Moment)}
        if anchors.intersection(PASS_ANCHORS) and not self._has_pass:
            raise InputError("no pass is chosen yet: put `next pass lat=… lon=…` before this")
        if isinstance(statement, Check | Show):
            self._require_fix(statement.measure)
        self._has_pass |= isinstance(statement, NextPass | ForEachPass)
        self._has_fix |= isinstance(statement, Locate)
        return statement

    def measure(self, name: str) -> Measure:
        measures = self.vocabulary.measures
        if name.lower() in measures:
            return measures[name.lower()]
        if reason := self.vocabulary.unavailable.get(name.lower()):
            raise InputError(reason)
        names = [measure.field.name for measure in measures.values()]
        hint = suggestion(name, names)
        if not hint.endswith("?"):
            hint = f"{suggestion(name, [n for n in names if '.' not in n])}, or REPORT.value"
        raise InputError(f"there is no quantity {name!r}: {hint}")

    def fault(self, kind: str, arguments: Mapping[str, object], at: Moment | None) -> Inject:
        label = " ".join([kind.lower(), *(f"{name}={given}" for name, given in arguments.items())])
        return Inject(self.vocabulary.read_fault(kind.lower(), arguments), label, at)

    def wait_until_holds(self, condition: str, timeout: str | float | None) -> WaitUntilHolds:
        parsed = self._condition(condition, "wait until products >= 2")
        if parsed.measure.needs_fix:
            name = parsed.measure.field.name
            raise InputError(f"{name} changes only with `locate`, not by waiting: use check or if")
        return WaitUntilHolds(
            parsed, parse_span_us(options.DEFAULT_WAIT_S if timeout is None else timeout)
        )

    def _take(self, line: Line, steps: list[Step]) -> None:
        names = self._open[-1].satellites if self._open else self._outermost
        typed, text = split_address(line.text) or (None, line.text)
        word, rest = _first_word(_BLOCK_TAIL.sub("", text))
        word = word.lower() if text else "on"
        if typed and word in ("else", "end"):
            raise InputError(f"`{word}` belongs to its block: take `on {typed}` away")
        if word in _OPENERS or not text:
            self._begin(line, word, rest, steps, names, typed)
        elif word == "else":
            self._else(line, rest)
        elif word == "end":
            self._end(rest)
        else:
            names = read_names(typed, self.vocabulary.satellites) if typed else names
            statement = self.admit(self._statement(replace(line, text=text)))
            count = len(names or self.vocabulary.satellites)
            if isinstance(statement, Locate) and statement.options.orbit and count > 1:
                raise InputError(ONE_ORBIT)
            steps.append(Step(line, statement, names))

    def _begin(
        self,
        line: Line,
        word: str,
        rest: str,
        steps: list[Step],
        names: Names,
        typed: str | None = None,
    ) -> None:
        """The block is for the satellites that its line has `typed`, or else for `names`."""
        # A block whose first line is wrong is open all the same, so its `end` is no second error.
        opened = _OpenBlock(line, word, Repeat(1), [], line.text.lower().startswith("else"), names)
        self._open.append(opened)
        self.expander.enter_block()
        if len(self._open) > MAX_BLOCK_DEPTH:
            raise InputError(f"blocks nest more than {MAX_BLOCK_DEPTH} deep: flatten them")
        if typed:
            opened.satellites = read_names(typed, self.vocabulary.satellites)
        if word == "if":
            opened.block = If(self._condition(rest, "if products > 0"))
            self._require_fix(opened.block.condition.measure)
        elif word == "for":
            self._has_pass = True
            arguments = _arguments(rest, "each pass", "for each pass lat=… lon=…")
            opened.block = options.build_for_each_pass(arguments)
        elif count := _REPEAT.fullmatch(rest):
            opened.block = options.build_repeat(count[1])
        elif word == "repeat":
            raise InputError("say how many times, like: repeat 3")
        opened.steps = opened.block.body
        steps.append(Step(line, opened.block, opened.satellites))

    def _else(self, line: Line, rest: str) -> None:
        if not self._open or self._open[-1].word != "if":
            raise InputError("this `else` has no `if`: remove it, or close the inner block first")
        opened = self._open[-1]
        if isinstance(opened.block, If):
            if opened.steps is opened.block.otherwise:
                raise InputError(f"the `if` of line {opened.line.number} has an `else` already")
            opened.steps = opened.block.otherwise
        self.expander.leave_block()
        self.expander.enter_block()
        word, condition = _first_word(rest)
        if word.lower() == "if":
            self._begin(line, "if", condition, opened.steps, opened.satellites)
        elif rest:
            raise InputError("put the statement on a line of its own, after `else`")

    def _end(self, rest: str) -> None:
        if not self._open:
            raise InputError("this `end` has no block to close: remove it")
        while (closed := self._close()).is_chained:
            pass
        if rest and _first_word(rest)[0].lower() != closed.word:
            raise InputError(
                f"this closes the `{closed.word}` of line {closed.line.number}: write end"
            )

    def _close(self) -> _OpenBlock:
        self.expander.leave_block()
        return self._open.pop()

    def _require_fix(self, measure: Measure) -> None:
        if measure.needs_fix and not self._has_fix:
            raise InputError(f"{measure.field.name} needs a fix: put `locate` before it")

    def _statement(self, line: Line) -> Statement:
        word, rest = _first_word(line.text)
        match word.lower():
            case "at":
                return self._time_tagged(rest)
            case "start":
                return parse_send(rest, until=Stage.STARTED)
            case "wait":
                return self._wait(rest)
            case "next":
                # An error in this line should not be told again at each use of the pass.
                self._has_pass = True
                return options.build_next_pass(_arguments(rest, "pass", "next pass lat=… lon=…"))
            case "inject":
                return self._inject(rest, None)
            case "resend" if _RESEND_MISSING.match(line.text):
                return options.build_resend(_arguments(rest, "missing", "resend missing"))
            case "locate":
                self._has_fix = True
                arguments = _arguments(rest, "", "locate, or locate height=40m")
                return options.build_locate(arguments, line.path.parent)
            case "check":
                return Check(**vars(self._condition(rest, "check miss <= 1km")))
            case "show":
                return Show(self.measure(rest))
            case "on":
                raise InputError("name the satellites once, like: on trailer: PING, or on all")
            case "note":
                return Note(unquoted(rest))
        if word.upper() not in COMMANDS:
            hint = suggestion(word, [*COMMANDS, *(k for k in KEYWORDS if k != "resend")])
            raise InputError(f"there is no command {word[:80]!r}: {_remedy_for(word) or hint}")
        return parse_send(line.text)

    def _time_tagged(self, text: str) -> Statement:
        head = text.partition("=")[0]
        words = [*_WORD.finditer(head)]
        known = [word for word in words if word[0].upper() in (*COMMANDS, "INJECT")]
        if not known and (own := [w[0] for w in words if w[0].lower() in _ON_THE_GROUND]):
            raise InputError(f"{own[0]} cannot be time-tagged: put `wait until TIME` before it")
        # With no known name, the last word before the arguments is the misspelt one.
        found = known[:1] or words[1 : len(words) - ("=" in text)][-1:]
        if not found:
            raise InputError("write a time and then a command, like: at now+10s PING")
        verb, rest = _first_word(text[found[0].start() :])
        if not known:
            hint = suggestion(verb, [*COMMANDS, "inject"])
            raise InputError(f"{verb!r} is not a command that can be time-tagged: {hint}")
        at = parse_moment(text[: found[0].start()].rstrip(":,; "))
        if verb.lower() == "inject":
            return self._inject(rest, at)
        return parse_send(f"{verb} {rest}", at)

    def _inject(self, text: str, at: Moment | None) -> Inject:
        phrase = split_phrase(text)
        if len(phrase.words) != 1:
            raise InputError("name one fault, like: inject loss probability=30% duration=5min")
        return self.fault(phrase.words[0], phrase.arguments, at)

    def _wait(self, text: str) -> Statement:
        word, rest = _first_word(text)
        timeout = _TIMEOUT.search(masked(rest))
        condition = rest[: timeout.start()] if timeout else rest
        if word.lower() == "until" and is_condition(condition):
            return self.wait_until_holds(condition, rest[timeout.end() :] if timeout else None)
        return _wait(text)

    def _condition(self, text: str, example: str) -> Condition:
        parts = _CHECK.fullmatch(text.strip())
        if not parts:
            raise InputError(f"write a quantity, a comparison and a value, like: {example}")
        measure, comparison = self.measure(parts[1]), "==" if parts[2] == "=" else parts[2]
        ordered = measure.field.is_number or measure.field.type is Type.TIME
        allowed = list(COMPARISONS) if ordered else ["==", "!="]
        if comparison not in allowed:
            raise InputError(f"cannot compare {parts[1]} by {comparison}: use {' '.join(allowed)}")
        return Condition(measure, comparison, field_value(measure.field, unquoted(parts[3])))


def is_condition(text: str) -> bool:
    """As against a time."""
    return any(sign in text for sign in "<>=")


def is_unfinished(lines: Sequence[str]) -> bool:
    """Whether these lines leave a block open, so that a console must ask for more."""
    depth = 0
    for line in lines:
        with suppress(InputError):
            typed, text = split_address(plain := without_comment(line)) or (None, plain)
            word = _first_word(text)[0].lower().rstrip(":")
            depth += (word in _OPENERS or bool(typed and not text)) - (word == "end")
    return depth > 0


def _first_word(text: str) -> tuple[str, str]:
    word, _, rest = text.strip().partition(" ")
    return word.rstrip(",;"), rest.strip()


def _arguments(text: str, word: str, example: str) -> Mapping[str, str]:
    """The arguments of a statement that has at most one more fixed word."""
    phrase = split_phrase(text)
    if " ".join(phrase.words).lower() != word:
        raise InputError(f"cannot read {' '.join(phrase.words)!r} here: write it like: {example}")
    return phrase.arguments


def _wait(text: str) -> Statement:
    word, rest = _first_word(text)
    if word.lower() == "until":
        return WaitUntil(parse_moment(rest))
    span = rest if word.lower() == "for" else text
    if re.match(r"[-+.\d]", span):
        return WaitUntil(Moment("now", parse_span_us(span)))
    phrase = split_phrase(rest)
    if word.lower() != "for" or len(phrase.words) != 1:
        raise InputError(
            "write one of: wait 10s, wait until TIME, wait until products > 0, wait for contact, "
            "wait for EVENT timeout=10min"
        )
    return options.build_wait_for(phrase.words[0], phrase.arguments)


def _remedy_for(word: str) -> str | None:
    if "=" in word:
        return "set a parameter with SET, and a variable with let"
    return _REMEDIES.get(word.lower())


def _listed(errors: Sequence[ScriptError]) -> str:
    lines = [str(error) for error in errors[:MAX_ERRORS_SHOWN]]
    return "\n".join(lines + ["and there are more"] * (len(errors) > MAX_ERRORS_SHOWN))
