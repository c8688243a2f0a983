"""Signals as rows of samples, in memory or kept elsewhere. Two slices take from either."""

from typing import Protocol

import numpy as np

from megrel_bids.arrays import FloatArray


class KeptRows(Protocol):
    """What the steps need of an array that is too large to hold."""

    @property
    def shape(self) -> tuple[int, int]: ...
    def __len__(self) -> int: ...
    def __getitem__(self, where: tuple[slice, slice]) -> FloatArray: ...
    def __setitem__(self, where: tuple[slice, slice], values: FloatArray) -> None: ...
    def part(self, rows: slice, samples: slice) -> "KeptRows":
        """A view, for which nothing is read.

        Parameters
        ----------
        rows, samples : slice
        """

    def zeros_like(self) -> "KeptRows": ...


Rows = FloatArray | KeptRows


def between(rows: Rows, start: int, stop: int) -> Rows:
    """A view of a range of samples, for which nothing is read.

    Parameters
    ----------
    rows : array, shape (n_signals, n_samples)
    start, stop : int
        The end is excluded.

    Returns
    -------
    array, shape (n_signals, stop - start)
    """
    where = slice(None), slice(start, stop)
    return rows[where] if isinstance(rows, np.ndarray) else rows.part(*where)


def zeros_like(rows: Rows) -> Rows:
    """Zeros that are kept as `rows` is.

    Parameters
    ----------
    rows : array, shape (n_signals, n_samples)

    Returns
    -------
    array, of the same shape
    """
    return np.zeros_like(rows) if isinstance(rows, np.ndarray) else rows.zeros_like()
