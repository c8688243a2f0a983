"""Arrays too large for a table, as NumPy's ``.npz``: a zip of plain arrays, with no pickle."""

import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from megrel_bids.errors import MegrelError

ARCHIVE = ".npz"


def write_arrays(path: Path, arrays: Iterable[tuple[str, ArrayLike]]) -> None:
    """Write named arrays one at a time, so that they need not all be in memory."""
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, values in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.asarray(values), allow_pickle=False)


def read_arrays(path: Path, *names: str) -> list[NDArray[Any]]:
    """The arrays of these names."""
    with _opened(path, names) as archive:
        return [archive[name] for name in names]


def array_names(path: Path) -> list[str]:
    with _opened(path, ()) as archive:
        return list(archive.files)


@contextmanager
def _opened(path: Path, names: tuple[str, ...]) -> Iterator[Any]:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as archive:
            yield archive
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError) as error:
        lacking = f", or lacks the arrays {', '.join(names)}" if names else ""
        raise MegrelError(
            f"{path} is damaged{lacking}. Remove it, and run the level that wrote it again."
        ) from error
