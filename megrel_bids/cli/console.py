"""Messages and progress on standard error."""

import logging
import re
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from megrel_bids.dataset.problems import message_kind
from megrel_bids.notes import logger

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MOST_REPEATS = 3
_STYLES = {logging.WARNING: "yellow", logging.ERROR: "red"}


class _Lines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        suffix = " (Any more of these are in the log.)" * getattr(record, "is_last_shown", False)
        return prefix + _CONTROL_CHARACTERS.sub("?", record.getMessage()) + suffix


class _FewRepeats(logging.Filter):
    """Shows a warning for its first recordings only, so that a rare one is not drowned."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: Counter[str] = Counter()

    def filter(self, record: logging.LogRecord) -> bool:
        about, _, warning = record.getMessage().partition(": ")
        if record.levelno != logging.WARNING or not about.startswith("sub-"):
            return True
        kind = message_kind(warning)
        self._seen[kind] += 1
        record.is_last_shown = self._seen[kind] == _MOST_REPEATS
        return self._seen[kind] <= _MOST_REPEATS


class _Terminal(logging.Handler):
    """Prints messages above a progress bar."""

    def __init__(self) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        self._bar = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}"),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TextColumn("{task.fields[left]}"),
            console=Console(stderr=True, markup=False, highlight=False, emoji=False),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bar.add_task("", left="")

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "progress"):
            style = _STYLES.get(record.levelno)
            self._bar.console.print(self.format(record), style=style, soft_wrap=True)
            return
        title, done, total, left = record.progress
        if done == 0:
            self._bar.reset(self._task, total=total, description=title, left="")
            self._bar.start()
        self._bar.update(self._task, completed=done, left=left)
        if done == total:
            self._bar.stop()

    def close(self) -> None:
        self._bar.stop()
        super().close()


@contextmanager
def console(verbose: bool) -> Iterator[None]:
    """Show the log: with a bar on a terminal, as plain lines elsewhere."""
    handler = _Terminal() if sys.stderr.isatty() else logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Lines())
    handler.setLevel(logging.DEBUG if verbose else logging.INFO)
    if not verbose:
        handler.addFilter(_FewRepeats())
    level, propagate = logger.level, logger.propagate
    logger.setLevel(logging.DEBUG)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagate
        handler.close()
