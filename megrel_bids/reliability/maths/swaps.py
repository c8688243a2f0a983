"""Permutation tests in which each pair of values may trade places."""

from functools import lru_cache

import numpy as np

from megrel_bids.arrays import FloatArray

# Statistics that differ by less are equal but for rounding.
_TIE = 1e-10


@lru_cache(maxsize=2)
def swaps(n_pairs: int, permutations: int, seed: int) -> FloatArray:
    """Ways to swap the values within pairs.

    Parameters
    ----------
    n_pairs : int
    permutations : int
        How many to draw. If there are no more ways than that, each comes once, and tests are exact.
    seed : int

    Returns
    -------
    array, shape (permutations + 1 or 2**n_pairs, n_pairs)
        Read-only. 1 for a pair that is swapped, else 0. The first row swaps none.
    """
    if 2**n_pairs <= permutations:
        rows = (np.arange(2**n_pairs)[:, np.newaxis] >> np.arange(n_pairs)) & 1
    else:
        rows = np.random.default_rng(seed).integers(2, size=(permutations + 1, n_pairs))
        rows[0] = 0
    result = rows.astype(np.float64)
    result.flags.writeable = False
    return result


def swap_p(statistics: FloatArray) -> FloatArray:
    """The share of the swaps whose statistic reaches the observed one.

    Parameters
    ----------
    statistics : array, shape (n_swaps, ...)
        For each row of `swaps`, and of a size near 1. NaN counts as reaching the first.

    Returns
    -------
    array, shape (...)
        The one-sided p.
    """
    return np.mean(~(statistics < statistics[0] - _TIE), axis=0)
