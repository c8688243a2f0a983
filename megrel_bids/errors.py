"""Expected failures and the exit codes that go with them."""

import errno
from enum import IntEnum

FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class ExitCode(IntEnum):
    OK = 0
    BUG = 1
    NOT_BIDS = 16
    UNKNOWN_LEVEL = 17
    NOTHING_SELECTED = 18
    USAGE = 64
    BAD_DATA = 65
    MISSING_INPUT = 66
    CANNOT_CREATE = 73
    IO = 74
    INTERRUPTED = 130
    TERMINATED = 143


class MegrelError(Exception):
    """A failure that the user can mend. The message names the file, the cause and the remedy.

    Parameters
    ----------
    message : str
    exit_code : int
        One of `ExitCode`. By default 65, for data that cannot be used.

    Attributes
    ----------
    exit_code : int
        The status with which the command would exit.
    """

    def __init__(self, message: str, exit_code: int = ExitCode.BAD_DATA) -> None:
        super().__init__(message)
        self.exit_code = exit_code


class ArgumentError(MegrelError, ValueError):
    """An argument that a measure or a statistic cannot be taken of.

    Parameters
    ----------
    message : str
        Names the argument, and says what it must be.
    """

    def __init__(self, message: str) -> None:
        super().__init__(message, ExitCode.USAGE)
