#!/opt/venv/bin/python
"""The image's entry point: ``megrel``, for any user, with no home and a read-only root."""

import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from megrel_bids.cli import compare, main
from megrel_bids.errors import ExitCode

# Docker leaves /dev/shm writable under --read-only. It serves all but the BIDS validator.
_TEMPORARY_FOLDERS = ("/tmp", "/var/tmp", "/dev/shm")
# Numba refuses to load without a writable cache, and Matplotlib complains.
_WRITTEN_TO = ("TMPDIR", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "HOME")


def _is_writable(folder: str | None) -> bool:
    if not folder:
        return False
    try:
        # Making a file is the only sure test: a folder can be full, or mounted read-only.
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"\n")
    except OSError:
        return False
    return True


@contextmanager
def _writable_caches() -> Iterator[None]:
    """Point each variable that names no writable folder at a private one, for this run."""
    parent = next(filter(_is_writable, (os.environ.get("TMPDIR"), *_TEMPORARY_FOLDERS)), None)
    if parent is None:
        print("error: No temporary folder can be written to. Set TMPDIR to one.", file=sys.stderr)
        sys.exit(ExitCode.CANNOT_CREATE)
    with tempfile.TemporaryDirectory("", "megrel-", parent, ignore_cleanup_errors=True) as scratch:
        for variable in _WRITTEN_TO:
            if not _is_writable(os.environ.get(variable)):
                folder = Path(scratch, variable.lower())
                folder.mkdir()
                os.environ[variable] = str(folder)
        yield


if __name__ == "__main__":
    # Process 1 ignores a signal that has no handler, and the command sets its own only later.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(ExitCode.TERMINATED))
    with _writable_caches():
        command = compare if Path(sys.argv[0]).name == "megrel-compare" else main
        sys.exit(command.main())
