"""Kendall's W between pairs of maps, within and between participants."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.stats import mannwhitneyu

from megrel_bids.arrays import FloatArray
from megrel_bids.reliability.maths.whole_maps import Maps

_PERMUTATIONS_AT_ONCE = 2000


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
    ranks = np.array([_centred_ranks(one) for one in maps])
    products = ranks @ ranks.T
    spread = np.diag(products)
    # The ranks' own spread already shrinks with ties, so no separate tie term is needed.
    with np.errstate(invalid="ignore"):
        return 0.5 + products / (spread[:, None] + spread)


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
    first, second = np.triu_indices(len(w), 1)
    pairs = w[first, second]
    within = pairs[maps.participant[first] == maps.participant[second]]
    between = pairs[maps.repeat[first] == maps.repeat[second]]
    if not len(within) or not len(between) or np.isnan(pairs).any():
        return Concordance(within, between, np.nan, np.nan)
    # A shuffle leaves the pairs between participants as they are, so the sum within decides.
    rng = np.random.default_rng(seed)
    observed, reached = within.sum() * (1 - 1e-12), 0
    for done in range(0, permutations, _PERMUTATIONS_AT_ONCE):
        count = min(_PERMUTATIONS_AT_ONCE, permutations - done)
        reached += int(np.sum(_shuffled_sums(w, maps, count, rng) >= observed))
    p_ranksum = float(mannwhitneyu(within, between).pvalue)
    return Concordance(within, between, p_ranksum, (reached + 1) / (permutations + 1))


def _shuffled_sums(w: FloatArray, maps: Maps, count: int, rng: np.random.Generator) -> FloatArray:
    shuffles = []
    for repeat in np.unique(maps.repeat):
        members = np.flatnonzero(maps.repeat == repeat)
        shuffled = rng.permuted(np.tile(members, (count, 1)), axis=1)
        shuffles.append((maps.participant[members], shuffled))
    sums = np.zeros(count)
    for (owners_a, a), (owners_b, b) in combinations(shuffles, 2):
        _, in_a, in_b = np.intersect1d(owners_a, owners_b, return_indices=True)
        sums += w[a[:, in_a], b[:, in_b]].sum(axis=1)
    return sums
