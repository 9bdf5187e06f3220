"""The values of a report as the log shows them, with scheduled commands spelt out."""

from collections.abc import Iterable

from qdg.errors import InputError
from sepp_ground.verification import Tracked
from sepp_protocol.mission import Report, decode_command
from sepp_protocol.pus import Telecommand


def answer_text(report: Report, open_commands: Iterable[Tracked] = ()) -> str:
    """A summary of the schedule has only counts, which `open_commands` may give names to."""
    values = dict(report.values)
    if report.name == "SCHEDULE_DETAIL" and "command" in values:
        values["command"] = _spelt_out(values["command"])
    text = report.layout.describe(values).removeprefix(report.name).strip()
    if report.name == "SCHEDULE_SUMMARY":
        for each in open_commands:
            header = Telecommand.unpack(each.packet)
            named = values.get("source_id"), values.get("sequence_count")
            if (header.source_id, header.sequence_count) == named:
                return f"{text}, command={each.label}"
    return text


def _spelt_out(packet: bytes) -> str:
    try:
        return str(decode_command(packet))
    except InputError:
        return packet.hex()
