"""Why a command is refused or does not finish."""

from qdg.errors import InputError
from sepp_payload.ports import RadioError
from sepp_protocol.mission import UnknownPacketError
from sepp_protocol.pus import ChecksumError, PacketError

_CODES: tuple[tuple[type[Exception], str], ...] = (
    (ChecksumError, "bad_checksum"),
    (UnknownPacketError, "unknown_command"),
    (PacketError, "bad_packet"),
    (InputError, "bad_argument"),
    (RadioError, "radio_failure"),
)


class CommandError(Exception):
    """Carries a failure report's `code`, one of the mission database's, and its reason."""

    def __init__(self, code: str, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def as_command_error(error: Exception) -> CommandError:
    if isinstance(error, CommandError):
        return error
    for kind, code in _CODES:
        if isinstance(error, kind):
            return CommandError(code, str(error))
    return CommandError("software_error", f"{type(error).__name__}: {error}")
