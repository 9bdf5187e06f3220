"""The lines that send a telecommand, checked against the mission database."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

from qdg.choices import suggestion
from qdg.errors import InputError
from qdg.io.text.decoding import blame
from sepp_ground.commanding import Handling
from sepp_ground.script.statements import Send
from sepp_ground.script.words import masked, split_phrase
from sepp_ground.time_expressions import Moment, parse_moment, parse_span_us
from sepp_ground.verification import Expectation, Stage
from sepp_protocol.fields import Field, Type, Value
from sepp_protocol.layout import Layout
from sepp_protocol.mission import VERIFICATION, command_layout
from sepp_protocol.pus import Telecommand

OUTCOMES = {"rejection": "REJECTED", "failure": "FAILED"}
_TRIES = Field("tries", Type.U8, "How often to send it, while no answer comes.", "", 1, 100)
_EXPECT = re.compile(r" expect(?: *= *| |$)", re.IGNORECASE)


def parse_send(text: str, at: Moment | None = None, until: Stage = Stage.OVER) -> Send:
    """NAME [VALUE] [name=value...] [timeout=SPAN] [tries=N] [expect rejection|failure [CODE]]"""
    expected = None
    if clause := _EXPECT.search(masked(text)):
        text, expected = text[: clause.start()], parse_expectation(text[clause.end() :])
    phrase = split_phrase(text)
    if not phrase.words:
        raise InputError("the command's name is missing: put it first")
    name, *bare = phrase.words
    layout, arguments = command_layout(name), dict(phrase.arguments)
    if bare:
        if len(layout.fields) != 1 or layout.fields.keys() & arguments:
            remedy = (
                "write each argument as name=value" if layout.fields else "it takes no arguments"
            )
            raise InputError(f"{layout.name} cannot use {' '.join(bare)!r}: {remedy}")
        arguments[next(iter(layout.fields))] = " ".join(bare)
    return build_send(layout, arguments, at, until, expected)


def parse_expectation(text: str) -> Expectation:
    outcome, _, code = " ".join(text.lower().split()).partition(" ")
    # The log's own words for them will do too.
    report = OUTCOMES.get(outcome, outcome.upper())
    if report not in OUTCOMES.values():
        raise InputError(f"cannot expect {outcome!r}: {suggestion(outcome, OUTCOMES)}")
    code_field = VERIFICATION["REJECTED"].fields["code"]
    code = re.sub("^code ?= ?", "", code)
    return Expectation(report, str(code_field.parse(code)) if code else None)


def build_send(
    layout: Layout,
    arguments: Mapping[str, Any],
    at: Moment | None,
    until: Stage,
    expected: Expectation | None,
) -> Send:
    """Arguments are text as typed, or values in their field's unit."""
    arguments = dict(arguments)
    timeout_us = parse_span_us(arguments.pop("timeout")) if "timeout" in arguments else None
    tries = cast(int, field_value(_TRIES, arguments.pop("tries", 1)))
    if expected:
        # A value out of range must reach the payload, for the payload to refuse it.
        wire = tuple(replace(field, minimum=None, maximum=None) for field in layout.wire)
        layout = replace(layout, wire=wire)
    values = {name: _argument(layout.field(name), given) for name, given in arguments.items()}
    timeless = {name: 0 if isinstance(v, Moment) else v for name, v in values.items()}
    Telecommand(layout.service, layout.subtype, layout.pack(timeless)).pack()
    label = " ".join([layout.name, *(f"{name}={given}" for name, given in arguments.items())])
    return Send(layout, values, label, Handling(until, timeout_us, tries, expected), at)


def field_value(field: Field, given: object) -> Value:
    try:
        return field.parse(given) if isinstance(given, str) else field.checked(given)
    except InputError as error:
        if str(error).startswith(field.name):
            raise
        raise InputError(f"{field.name}: {error}") from None


def _argument(field: Field, given: object) -> Value | Moment:
    if field.type is Type.TIME and isinstance(given, str):
        with blame(field.name):
            return parse_moment(given)
    return field_value(field, given)
