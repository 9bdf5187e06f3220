"""Lines to statements. A script is checked whole, so that an error costs no half-flown pass."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

from qdg.choices import suggestion
from qdg.errors import InputError
from sepp_ground.quantities import Measure
from sepp_ground.script import options
from sepp_ground.script.commands import field_value, parse_send
from sepp_ground.script.source import Expander, Line, ScriptError
from sepp_ground.script.statements import (
    COMPARISONS,
    Check,
    Inject,
    Locate,
    NextPass,
    Note,
    Send,
    Show,
    Statement,
    WaitUntil,
)
from sepp_ground.script.words import split_phrase, unquoted
from sepp_ground.time_expressions import PASS_ANCHORS, Moment, parse_moment, parse_span_us
from sepp_ground.verification import Stage
from sepp_protocol.fields import Type
from sepp_protocol.mission import COMMANDS

KEYWORDS = (
    *("at", "start", "wait", "next", "inject", "resend", "locate", "check", "show", "note"),
    *("let", "include"),
)
MAX_ERRORS_SHOWN = 20

_ON_THE_GROUND = ("wait", "next", "locate", "check", "show", "note")
# Words of other script languages, for which the nearest spelling would mislead.
_REMEDIES = {
    "expect": "it goes after the command, like: ACQUIRE count=0 expect rejection",
    **dict.fromkeys(("in", "after"), "write it like: at now+10s PING"),
    **dict.fromkeys(("sleep", "delay", "pause"), "write it like: wait 10s"),
    **dict.fromkeys(("assert", "verify"), "write it like: check miss <= 1km"),
    **dict.fromkeys(("print", "echo", "log"), "write note TEXT, or show QUANTITY"),
    "fault": "write it like: inject loss probability=30%",
}
_CHECK = re.compile(r"([\w.]+) *([<>=!]+) *(.+)")
_RESEND_MISSING = re.compile(r"resend +(?![\w-]+ *=)[a-z]", re.IGNORECASE)
_WORD = re.compile(r"\S+")
_Kind = TypeVar("_Kind", bound=Statement)


@dataclass(frozen=True)
class Step:
    line: Line
    statement: Statement


@dataclass(frozen=True)
class Vocabulary:
    """The words that depend on what the ground is wired to."""

    measures: Mapping[str, Measure]
    read_fault: Callable[[str, Mapping[str, object]], Mapping[str, object]]
    """Checks a fault's kind and arguments, and gives what `GroundLink.inject` takes."""
    unavailable: Mapping[str, str] = field(default_factory=dict)
    """Quantities that other sessions have, with the reason why this one has not."""


class Parser:
    """Remembers variables and the like between calls, as a console needs."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self.vocabulary = vocabulary
        self.expander = Expander()
        self._has_pass = self._has_fix = False

    def parse(self, path: Path, text: str, first_number: int = 1) -> list[Step]:
        """Raises one `InputError` that lists every error as file:line."""
        steps, errors = [], []
        for line in self.expander.expand(path, text, first_number):
            if isinstance(line, ScriptError):
                errors.append(line)
            else:
                try:
                    steps.append(Step(line, self.admit(self._statement(line))))
                except InputError as error:
                    errors.append(ScriptError(line, str(error)))
            if len(errors) > MAX_ERRORS_SHOWN:
                break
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
        if isinstance(statement, Check | Show) and statement.measure.needs_fix > self._has_fix:
            raise InputError(f"{statement.measure.field.name} needs a fix: put `locate` before it")
        self._has_pass |= isinstance(statement, NextPass)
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

    def _statement(self, line: Line) -> Statement:
        word, rest = _first_word(line.text)
        match word.lower():
            case "at":
                return self._time_tagged(rest)
            case "start":
                return parse_send(rest, until=Stage.STARTED)
            case "wait":
                return _wait(rest)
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
                return self._check(rest)
            case "show":
                return Show(self.measure(rest))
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

    def _check(self, text: str) -> Check:
        parts = _CHECK.fullmatch(text)
        if not parts:
            raise InputError("write a quantity, a comparison and a value, like: check miss <= 1km")
        measure, comparison = self.measure(parts[1]), "==" if parts[2] == "=" else parts[2]
        ordered = measure.field.is_number or measure.field.type is Type.TIME
        allowed = list(COMPARISONS) if ordered else ["==", "!="]
        if comparison not in allowed:
            raise InputError(f"cannot compare {parts[1]} by {comparison}: use {' '.join(allowed)}")
        return Check(measure, comparison, field_value(measure.field, unquoted(parts[3])))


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
            "write one of: wait 10s, wait until TIME, wait for contact, "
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
