"""The ``megrel`` command."""

import argparse
import os
import signal
import sys
from collections.abc import Callable

from megrel_bids.cli.console import console
from megrel_bids.cli.parser import Parser, build_parser
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import logger

_RESUME = "Finished results are kept; the same command goes on from there."


class _Terminated(BaseException):
    pass


def main(argv: list[str] | None = None) -> int:
    return run_command(build_parser(), argv, run_options)


def run_options(options: argparse.Namespace) -> None:
    from megrel_bids.cli.option_mapping import build_request
    from megrel_bids.workflows.run import run_level

    run_level(build_request(options))


def run_command(
    parser: Parser, argv: list[str] | None, work: Callable[[argparse.Namespace], None]
) -> int:
    """Parse, work, and turn whatever goes wrong into one message and an exit code."""
    try:
        options = parser.parse(sys.argv[1:] if argv is None else argv)
    except MegrelError as error:
        print(f"error: {error}", file=sys.stderr)
        return error.exit_code
    # Set before NumPy loads: idle thread pools count against a container's limits.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"
    previous = signal.signal(signal.SIGTERM, _terminate)
    with console(options.verbose):
        try:
            work(options)
        except MegrelError as error:
            logger.error("%s", error)
            return error.exit_code
        except KeyboardInterrupt:
            logger.error("Interrupted. %s", _RESUME)
            return ExitCode.INTERRUPTED
        except _Terminated:
            logger.error("Told to stop. %s", _RESUME)
            return ExitCode.TERMINATED
        finally:
            signal.signal(signal.SIGTERM, previous)
    return ExitCode.OK


def _terminate(*_: object) -> None:
    raise _Terminated
