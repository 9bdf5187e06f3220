"""What the console offers after Tab: commands, arguments, choices, events and quantities."""

from collections.abc import Iterable, Iterator, Mapping

from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document

from sepp.operations.vocabulary import fault_keys
from sepp_ground.quantities import COMPARISONS
from sepp_ground.script.commands import OUTCOMES
from sepp_ground.script.options import FOR_EACH_PASS, LOCATE, NEXT_PASS, RESEND_MISSING
from sepp_ground.script.parser import KEYWORDS, Parser
from sepp_ground.time_expressions import ANCHORS
from sepp_protocol.fields import Field
from sepp_protocol.layout import Layout
from sepp_protocol.mission import COMMANDS, TELEMETRY
from sepp_sim.faults import KEYS_BY_KIND

Offers = Mapping[str, str]
"""Each word, with its help."""


class ScriptCompleter(Completer):
    def __init__(self, parser: Parser) -> None:
        self._parser = parser

    def get_completions(self, document: Document, _: CompleteEvent) -> Iterator[Completion]:
        before, _space, begun = document.text_before_cursor.rpartition(" ")
        for word, help in self._offers(before.lower().split(), begun).items():
            if word.lower().startswith(begun.lower()):
                yield Completion(word, -len(begun), display_meta=help)

    def _offers(self, words: list[str], begun: str) -> Offers:
        measures = self._parser.vocabulary.measures
        if begun.startswith("$"):
            return {f"${name}": value for name, value in self._parser.expander.variables.items()}
        match words:
            case []:
                return _named(COMMANDS) | _plain([*KEYWORDS, "help", "quit"])
            case ["on"]:
                return _plain([*self._parser.vocabulary.satellites, "all"])
            case ["on", _, *rest]:
                return self._offers(rest, begun)
            case ["start" | "help"]:
                return _named(COMMANDS)
            case ["at"]:
                return _plain(ANCHORS)
            case ["wait", "until"]:
                return {**_plain(ANCHORS), **self._offers(["check"], begun)}
            case ["wait", "until", _, _, _]:
                return _plain(["timeout="])
            case ["if", *rest] | ["else", "if", *rest] | ["wait", "until", *rest]:
                return self._offers(["check", *rest], begun)
            case ["for"] | ["for", "each"]:
                return _plain(["pass" if words[1:] else "each"])
            case ["for", *_]:
                return _arguments(FOR_EACH_PASS, begun)
            case ["at", _]:
                return _named(COMMANDS) | _plain(["inject"])
            case ["at", _, *rest] | ["start", *rest]:
                return self._offers(rest, begun)
            case ["wait"]:
                return _plain(["for", "until"])
            case ["wait", "for"]:
                return _plain(["contact"]) | _named(TELEMETRY)
            case ["wait", "for", name, *_]:
                return _arguments(TELEMETRY.get(name.upper()), begun) | _plain(["timeout="])
            case ["check" | "show"]:
                return {each.field.name: each.field.help for each in measures.values()}
            case ["check", _]:
                return _plain(COMPARISONS)
            case ["check", name, _] if name in measures:
                return _plain(measures[name].field.choices)
            case ["inject"]:
                return _plain(KEYS_BY_KIND)
            case ["inject", kind, *_]:
                return _plain(f"{key}=" for key in fault_keys(kind))
            case ["next"]:
                return _plain(["pass"])
            case ["next", *_]:
                return _arguments(NEXT_PASS, begun)
            case ["locate", *_]:
                return _arguments(LOCATE, begun)
            case ["resend"]:
                return _plain(["missing"]) | _arguments(COMMANDS["RESEND"], begun)
            case ["resend", "missing", *_]:
                return _arguments(RESEND_MISSING, begun)
            case [*_, "expect"]:
                return _plain(OUTCOMES)
        layout = COMMANDS.get(words[0].upper())
        return _arguments(layout, begun) | _plain(["expect"] if layout else [])


def describe_field(field: Field) -> str:
    default = "" if field.default is None else f"; {field.format(field.default)} unless given"
    return f"{field.help} ({field.allowed}{default})"


def _plain(words: Iterable[str]) -> dict[str, str]:
    return dict.fromkeys(words, "")


def _named(layouts: Mapping[str, Layout]) -> dict[str, str]:
    return {name: layout.help for name, layout in layouts.items()}


def _arguments(layout: Layout | None, begun: str) -> dict[str, str]:
    fields = layout.fields if layout else {}
    name, equals, _ = begun.lower().partition("=")
    if equals and name in fields:
        return _plain(f"{name}={choice}" for choice in fields[name].choices)
    return {f"{name}=": describe_field(field) for name, field in fields.items()}
