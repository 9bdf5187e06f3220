from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qdg.errors import InputError
from sepp_protocol import mission
from sepp_protocol.database.limits import limit_violations
from sepp_protocol.fields import Type
from sepp_protocol.framing import sound_packets
from sepp_protocol.mission import COMMANDS, TELEMETRY, command_layout, encode_command
from sepp_protocol.pus import Telecommand, Telemetry
from sepp_protocol.reference import reference_page
from sepp_protocol.xtce import event_templates

ROOT = Path(__file__).parents[2]
LAYOUTS = [*COMMANDS.values(), *TELEMETRY.values()]
ARGUMENTS = [field for layout in COMMANDS.values() for field in layout.fields.values()]


def values_of(field):
    if field.type is Type.F64:
        return st.floats(max(field.limits[0], -1e299), min(field.limits[1], 1e299))
    if field.is_number:
        return st.integers(*map(int, field.limits))
    return {
        Type.CHOICE: st.sampled_from(field.choices or [""]),
        Type.TIME: st.integers(0, 2**33).map(lambda quarters: quarters * 250_000),
        Type.TEXT: st.text("1 U.-", min_size=69, max_size=69) if field.length else st.text(),
        Type.BYTES: st.binary(),
        Type.NUMBERS: st.lists(st.integers(0, 2**32 - 1), min_size=1).map(tuple),
    }[field.type]


@given(st.sampled_from(LAYOUTS), st.data())
def test_any_allowed_values_round_trip(layout, data):
    values = {name: data.draw(values_of(field)) for name, field in layout.fields.items()}
    assert layout.unpack(layout.pack(values)) == values


@given(st.sampled_from(LAYOUTS), st.binary(max_size=60))
def test_any_data_decodes_to_allowed_values_or_is_refused(layout, data):
    for decode, packet in (
        (mission.decode_command, Telecommand(layout.service, layout.subtype, data)),
        (mission.decode_telemetry, Telemetry(layout.service, layout.subtype, 0, data)),
    ):
        with suppress(InputError):
            message = decode(packet.pack())
            assert message.layout.complete(message.values) == message.values


@given(st.sampled_from(ARGUMENTS), st.text("0123456789.,-eE kMBsinfaZT:") | st.text())
def test_any_text_parses_to_an_allowed_value_or_is_refused(field, text):
    with suppress(InputError):
        value = field.parse(text)
        assert field.checked(value) == value


def test_the_database_is_consistent():
    assert len({layout.name for layout in LAYOUTS}) == len(LAYOUTS)
    for group in (COMMANDS, TELEMETRY):
        assert len({(x.service, x.subtype, x.prefix) for x in group.values()}) == len(group)
    for layout in LAYOUTS:
        assert all(field.size for field in layout.wire[:-1])
        assert all(f.checked(f.default) == f.default for f in layout.wire if f.default is not None)


@pytest.mark.parametrize(
    ("command", "name", "text", "value"),
    [
        ("set", "downlink_budget", "760kB", 760_000),
        ("SET", "false_alarm_rate", "1E-4", 1e-4),
        ("SET", "bit_depth", "4", "4"),
        ("SET", "processor_rating", "200 Mop/s", 200.0),
        ("ACQUIRE", "period", "1min", 60.0),
        ("ACQUIRE", "keep_raw", "True", "yes"),
        ("RESEND", "packets", "3, 10-12", (3, 10, 11, 12)),
        ("GET", "name", "gain, Kind", ("gain", "kind")),
        ("EVENT_DISABLE", "event", "acquired", "ACQUIRED"),
        ("SCHEDULE_DELETE", "sequence_count", "3,7-9", (3, 7, 8, 9)),
        ("SCHEDULE_DELETE", "sequence_count", "3", 3),
        ("SCHEDULE", "time", "2025-09-12T11:36:36Z", 1_757_676_996_000_000),
    ],
)
def test_what_operators_type(command, name, text, value):
    assert command_layout(command).field(name).parse(text) == value


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("AQUIRE", {}, "did you mean ACQUIRE"),
        ("ACQUIRE", {"cuont": 1}, "did you mean count"),
        ("ACQUIRE", {"count": 0}, "give 1 to 10000"),
        ("ACQUIRE", {"count": 1.5}, "whole number"),
        ("ACQUIRE", {"duration": float("nan")}, "duration cannot be"),
        ("SET", {"kind": "crossed"}, "did you mean cross"),
        ("SET", {}, "at least one parameter"),
        ("EVENT_ENABLE", {"event": "aquired"}, "did you mean ACQUIRED"),
        ("SCHEDULE_DELETE", {"sequence_count": range(256)}, "1 to 255 values"),
        ("SCHEDULE_DELETE", {"sequence_count": [1, 2, 3], "source_id": [1, 2]}, "differ in length"),
        ("DELETE", {}, "needs product"),
        ("SCHEDULE", {"time": 0, "command": bytes(1490)}, "over the limit"),
    ],
)
def test_an_error_is_explained(name, arguments, message):
    with pytest.raises(InputError, match=message):
        encode_command(name, arguments)


def test_packets_of_version_1_keep_their_meaning():
    sample = ROOT / "tests" / "samples" / "packets-v1.tlm"
    meanings = sample.with_suffix(".txt").read_text(encoding="utf-8").splitlines()
    for packet, meaning in zip(sound_packets(sample.read_bytes()), meanings, strict=True):
        is_command = packet[0] & 0x10
        message = (mission.decode_command if is_command else mission.decode_telemetry)(packet)
        assert f"{message.name} {message.values}" == meaning


def test_an_events_id_is_its_position_among_the_choices():
    choices = COMMANDS["EVENT_ENABLE"].fields["event"].choices
    assert all(int.from_bytes(e.prefix) == choices.index(n) for n, e in mission.EVENTS.items())


def test_housekeeping_is_judged_by_its_limits():
    quiet = dict.fromkeys(TELEMETRY["HOUSEKEEPING"].fields, 0) | {"mode": "standby"}
    assert limit_violations(quiet | {"products": 799, "storage_used": 900_000}) == []
    busy = quiet | {"mode": "safe", "products": 800, "storage_used": 950_000, "overruns": 1}
    found = limit_violations(busy, storage_limit=1_000_000)
    assert [(each.name, each.severity) for each in found] == [
        ("mode", "critical"),
        ("products", "warning"),
        ("storage_used", "critical"),
        ("overruns", "warning"),
    ]
    assert found[1].text.startswith("products is 800 (warning from 800): ")


def test_yamcs_has_a_current_text_for_each_event():
    path = "examples/yamcs/etc/events.yaml"
    current = (ROOT / path).read_text(encoding="utf-8") == event_templates()
    assert current, f"run: python -m sepp_protocol.xtce > {path}"


def test_the_reference_page_is_current():
    page = (ROOT / "docs" / "commands.md").read_text(encoding="utf-8")
    assert page == reference_page(), "run: python -m sepp_protocol.reference > docs/commands.md"


def test_numpy_numbers_and_arrays_are_arguments_too():
    from_numpy = encode_command("RESEND", {"product": np.int64(2), "packets": np.array([3, 7])})
    assert from_numpy == encode_command("RESEND", {"product": 2, "packets": [3, 7]})
