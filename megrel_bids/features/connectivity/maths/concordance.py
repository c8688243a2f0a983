"""Kendall's W between pairs of maps, within and between participants."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy.stats import mannwhitneyu

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.reliability.maths.whole_maps import Maps

_PERMUTATIONS_AT_ONCE = 2000
# Every metric and band gets the same shuffles. So many pairs of them, at 4 bytes each, are kept.
_KEPT_PAIRS = 2**24


@dataclass(frozen=True)
class Concordance:
    """The W of each pair of a participant's repeats, and of participants in one repeat."""

    within: FloatArray
    between: FloatArray
    p_ranksum: float
    p_permutation: float


def pairwise_w(maps: FloatArray) -> FloatArray:
    """Kendall's W of each two maps, corrected for ties (Legendre, 2005).

    Parameters
    ----------
    maps : array, shape (n_maps, n_links)
        With no NaN.

    Returns
    -------
    array, shape (n_maps, n_maps)
        From 0 to 1, and 0.5 for unrelated maps.
    """
    ranks = np.empty(maps.shape)
    for row, one in zip(ranks, maps, strict=True):
        row[:] = _centred_ranks(one)
    products = ranks @ ranks.T
    spread = np.diag(products)
    # The ranks' own spread already shrinks with ties, so no separate tie term is needed.
    with np.errstate(invalid="ignore"):
        products /= spread[:, None] + spread
    products += 0.5
    return products


def _centred_ranks(values: FloatArray) -> FloatArray:
    # scipy's rankdata sorts stably, which mean ranks do not need and which takes far longer.
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts + len(values)) / 2)[index]


def concordance(maps: Maps, permutations: int, seed: int) -> Concordance:
    """Whether a participant's maps agree more than those of different participants.

    The rank-sum test is two-sided, and takes the pairs as independent, which they are not.
    The permutation test is one-sided, and shuffles the participants within each repeat.

    Parameters
    ----------
    maps : Maps
    permutations, seed : int

    Returns
    -------
    Concordance
        Its p are NaN if there is no pair of one of the two kinds.
    """
    w = pairwise_w(maps.values)
    above = ~np.tri(len(w), dtype=bool)
    within = w[above & (maps.participant[:, None] == maps.participant)]
    between = w[above & (maps.repeat[:, None] == maps.repeat)]
    if not len(within) or not len(between) or (above & np.isnan(w)).any():
        return Concordance(within, between, np.nan, np.nan)
    # A shuffle leaves the pairs between participants as they are, so the sum within decides.
    observed, design = within.sum() * (1 - 1e-12), (tuple(maps.participant), tuple(maps.repeat))
    shuffles = _kept_pairs if permutations * len(within) <= _KEPT_PAIRS else _shuffled_pairs
    reached = sum(
        int(np.sum(w.take(pairs).sum(axis=1) >= observed))
        for pairs in shuffles(*design, permutations, seed)
    )
    # SciPy's stable sort is many times quicker on what is sorted already.
    p_ranksum = float(mannwhitneyu(within, np.sort(between)).pvalue)
    return Concordance(within, between, p_ranksum, (reached + 1) / (permutations + 1))


@lru_cache(maxsize=1)
def _kept_pairs(
    participant: tuple[int, ...], repeat: tuple[int, ...], permutations: int, seed: int
) -> list[IntArray]:
    return list(_shuffled_pairs(participant, repeat, permutations, seed))


def _shuffled_pairs(
    participant: tuple[int, ...], repeat: tuple[int, ...], permutations: int, seed: int
) -> Iterator[IntArray]:
    """Arrays (shuffles, pairs): where in the flattened W a shuffle has the pairs of one person."""
    rng, owners, size = np.random.default_rng(seed), np.array(participant), len(participant)
    repeats = [np.flatnonzero(np.equal(repeat, each)) for each in np.unique(repeat)]
    for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        count, pairs = min(_PERMUTATIONS_AT_ONCE, permutations - done), []
        shuffles = [
            (owners[own], rng.permuted(np.tile(own, (count, 1)), axis=1)) for own in repeats
        ]
        for (owners_a, a), (owners_b, b) in combinations(shuffles, 2):
            _, in_a, in_b = np.intersect1d(owners_a, owners_b, return_indices=True)
            pairs.append((a[:, in_a] * size + b[:, in_b]).astype(np.min_scalar_type(size**2)))
        yield np.hstack(pairs)
