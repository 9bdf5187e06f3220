"""Service 20: read and set parameters. Those of the radio hold what it reads back."""

from collections.abc import Generator
from functools import partial
from typing import Any

from qdg.compression.pipeline import CompressionSettings
from qdg.errors import InputError
from sepp_payload.activity import Activity, Steps, Wait, work
from sepp_payload.board import RADIO_NAMES, Board, Handler, radio_parameters
from sepp_payload.ports import Tuning
from sepp_protocol.fields import Several, each
from sepp_protocol.mission import PARAMETERS
from sepp_protocol.product.packets import MIN_BUDGET_BYTES
from sepp_protocol.pus import MAX_PACKET_BYTES

_LEAST_BUDGETS = {"downlink_budget": MIN_BUDGET_BYTES, "contact_budget": MAX_PACKET_BYTES}


class ParameterService:
    def __init__(self, board: Board) -> None:
        self._board = board

    def handlers(self) -> dict[str, Handler]:
        return {"GET": self._get, "SET": self._set}

    def _get(self, name: Several[str]) -> None:
        for wanted in PARAMETERS if "all" in each(name) else each(name):
            self._board.report("PARAMETER", **{wanted: self._board.parameters[wanted]})

    def _set(self, **values: Any) -> Activity | None:
        board = self._board
        compression_settings(board.parameters | values)
        for name, least in _LEAST_BUDGETS.items():
            if 0 < values.get(name, 0) < least:
                raise InputError(f"{name} is too small: give at least {least} B, or 0 for no limit")
        if not values.keys() & RADIO_NAMES:
            board.set_parameters(values)
            return None
        board.require_mode("standby")
        board.tasks.check_room()
        return Activity(self._set_with_radio(values))

    def _set_with_radio(self, values: dict[str, Any]) -> Steps:
        """The values hold at once, for the next command, and are undone if tuning fails."""
        board = self._board
        before = {name: board.parameters[name] for name in values}
        board.parameters |= values
        held = before
        try:
            read_back = radio_parameters((yield from tune(board, board.tuning)))
            held = values | {name: read_back[name] for name in values if name in read_back}
        finally:
            # What a later SET has changed meanwhile stays as it is.
            ours = {name: held[name] for name in values if board.parameters[name] == values[name]}
            board.parameters |= ours
        board.set_parameters(ours)
        for name, value in read_back.items():
            board.report("PARAMETER", **{name: value})


def tune(board: Board, wanted: Tuning) -> Generator[Wait, Any, Tuning]:
    board.applied_tuning = None
    read_back = yield from work(partial(board.ports.source.tune, wanted), uses_radio=True)
    board.applied_tuning = read_back
    return read_back


def compression_settings(parameters: dict[str, Any]) -> CompressionSettings:
    """Raises `InputError` for values that are in range and still unusable."""
    return CompressionSettings(
        kind=parameters["kind"],
        false_alarm_rate=parameters["false_alarm_rate"],
        fft_size=parameters["fft_size"] or None,
        snippet_s=parameters["snippet"],
        bit_depth=None if parameters["bit_depth"] == "full" else int(parameters["bit_depth"]),
        max_bins=parameters["max_bins"],
        noise_method=parameters["noise_method"],
    )


def processing_time_s(board: Board, operation_count: int) -> float:
    """An estimate: arithmetic over the processor's rating, with no memory or system effects."""
    return operation_count / (float(board.parameters["processor_rating"]) * 1e6)
