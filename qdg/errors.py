"""The two ways in which work fails, and the one way in which it warns."""

import warnings


class InputError(ValueError):
    """Bad input. The message names the file, the line, the cause and the remedy. Exit code 2."""


class RunError(RuntimeError):
    """The input was sound, but the run or one of its checks failed. Exit code 1."""


class SeppWarning(UserWarning):
    """The work goes on, but its result deserves the user's doubt."""


def warn(message: str) -> None:
    warnings.warn(message, SeppWarning, stacklevel=3)
