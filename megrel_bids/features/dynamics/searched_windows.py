"""Reading the windows that a search stored, with or without their eigenvalues of 0.

For the length with index i, the archive has each window's `stretches_i`, its number of eigenvalues
that are not 0, `ranks_i`, and those, `values_i`. The running sum of `hops_i_j` gives the windows of
step j. Older archives have `eigenvalues_i` and `rows_i_j` in their place.
"""

from pathlib import Path

import numpy as np
from scipy.sparse import csr_array

from megrel_bids.arrays import IntArray
from megrel_bids.derivatives.archives import array_names, read_arrays
from megrel_bids.errors import MegrelError
from megrel_bids.features.dynamics import codebooks


def eigenvalues(path: Path, width: int, length: int) -> csr_array:
    """Of the windows (n_windows, width) of the length with this index."""
    if _holds_zeros(path):
        return codebooks.eigenvalues(path, width, f"eigenvalues_{length}")
    ranks, values = read_arrays(path, f"ranks_{length}", f"values_{length}")
    values = values.astype(np.float64)
    counts = ranks.ndim == 1 and ranks.dtype.kind == "u" and ranks.max(initial=0) <= width
    if not counts or values.shape != (ranks.sum(),) or not np.isfinite(values).all():
        raise _misfit(path)
    ends = np.cumsum(ranks, dtype=np.int64)
    columns = np.arange(len(values)) + np.repeat(width - ends, ranks)
    return csr_array((values, columns, np.r_[0, ends]), shape=(len(ranks), width))


def visits(path: Path, length: int, n_steps: int) -> tuple[IntArray, list[IntArray]]:
    """Each window's unbroken stretch, and for each step the windows that it visits."""
    prefix = "rows" if _holds_zeros(path) else "hops"
    names = [f"{prefix}_{length}_{step}" for step in range(n_steps)]
    stretches, *visited = read_arrays(path, f"stretches_{length}", *names)
    if prefix == "hops":
        visited = [np.cumsum(hops, dtype=np.int64) for hops in visited]
    if any(rows.max(initial=-1) >= len(stretches) for rows in visited):
        raise _misfit(path)
    return stretches, visited


def _holds_zeros(path: Path) -> bool:
    return "eigenvalues_0" in array_names(path)


def _misfit(path: Path) -> MegrelError:
    return MegrelError(
        f"{path}: its arrays do not fit each other. Remove the file, and run the participant "
        "level again."
    )
