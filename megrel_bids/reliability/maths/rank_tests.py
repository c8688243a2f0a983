"""Tests that assume no distribution. Each leaves NaN out, and gives NaN if it cannot be made."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.stats import kruskal, spearmanr

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.swaps import swap_p, swaps

_FEWEST = 3


class Outcome(NamedTuple):
    statistic: float
    p: float
    n: int


def spearman(first: FloatArray, second: FloatArray) -> Outcome:
    """Spearman's rank correlation.

    Parameters
    ----------
    first, second : array, shape (n,)

    Returns
    -------
    Outcome
        Rho and its two-sided p. It needs three pairs, and values that vary.
    """
    both = ~np.isnan(first + second)
    first, second, n = first[both], second[both], int(both.sum())
    if n < _FEWEST or not np.ptp(first) or not np.ptp(second):
        return Outcome(np.nan, np.nan, n)
    rho, p = spearmanr(first, second)
    if np.isclose(abs(rho), 1, rtol=0, atol=1e-12):
        # The t approximation gives 0, but chance reaches a perfect order in 2 of n! cases.
        p = 2 * np.prod(1 / np.arange(1, n + 1))
    return Outcome(rho, p, n)


def kruskal_wallis(groups: Iterable[FloatArray]) -> Outcome:
    """The Kruskal–Wallis test of whether groups differ.

    Parameters
    ----------
    groups : iterable of 1-D arrays

    Returns
    -------
    Outcome
        H, and its p from the chi-squared distribution.
    """
    kept = [known for group in groups if len(known := group[~np.isnan(group)])]
    n = sum(map(len, kept))
    if not 2 <= len(kept) < n or not np.ptp(np.concatenate(kept)):
        return Outcome(np.nan, np.nan, n)
    statistic, p = kruskal(*kept)
    return Outcome(statistic, p, n)


def paired_permutation(differences: FloatArray, permutations: int, seed: int) -> Outcome:
    """Test for a positive mean difference, by swapping the values within pairs.

    Parameters
    ----------
    differences : array, shape (n_pairs,)
    permutations, seed : int
        As for `swaps`.

    Returns
    -------
    Outcome
        Student's paired t, and its one-sided p.
    """
    known = differences[~np.isnan(differences)]
    n = len(known)
    if n < _FEWEST or not np.ptp(known):
        return Outcome(np.nan, np.nan, n)
    # A swap leaves the sum of squares as it is, so t rises with the sum.
    scaled = known / np.abs(known).max()
    p = swap_p(-(swaps(n, permutations, seed) @ scaled))
    return Outcome(known.mean() / known.std(ddof=1) * np.sqrt(n), float(p), n)


def turning_points(series: FloatArray) -> Outcome:
    """The turning-point test of whether a series is in random order.

    Parameters
    ----------
    series : array, shape (n,)
        A run of equal values counts as one value.

    Returns
    -------
    Outcome
        The number of local extremes, and its exact two-sided p over all orders of the values.
    """
    steps = np.sign(np.diff(series[~np.isnan(series)]))
    steps = steps[steps != 0]
    n = len(steps) + 1
    if n < _FEWEST:
        return Outcome(np.nan, np.nan, n)
    count = int(np.count_nonzero(np.diff(steps)))
    # Three times the distance from the mean of 2(n − 2)/3, which is a whole number.
    distances = np.abs(3 * np.arange(n - 1) - 2 * (n - 2))
    p = _turning_point_chances(n)[distances >= distances[count]].sum()
    return Outcome(count, min(float(p), 1.0), n)


def _turning_point_chances(n: int) -> FloatArray:
    """The share of the orders of n values that have 0 to n − 2 turning points."""
    chances = np.ones(1)
    for size in range(3, n + 1):
        # A new largest value adds no, one or two turning points, by where it is put.
        runs, before = np.arange(1, size), np.r_[0, 0, chances, 0]
        chances = (runs * before[2:] + 2 * before[1:-1] + (size - runs) * before[:-2]) / size
    return chances
