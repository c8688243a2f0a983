"""Permutation tests in which each pair of values may trade places."""

from functools import lru_cache

import numpy as np

from megrel_bids.arrays import FloatArray

# Statistics that differ by less are equal but for rounding.
_TIE = 1e-10


@lru_cache(maxsize=2)
def swaps(n_pairs: int, permutations: int, seed: int) -> FloatArray:
    """Rows of 1 for a pair that is swapped and 0 for one that is not. The first swaps none.

    If there are no more ways to swap than `permutations`, each comes once, and tests are exact.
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
    """The share of the rows that reach the first. One that is undefined counts as reaching it."""
    return np.mean(~(statistics < statistics[0] - _TIE), axis=0)
