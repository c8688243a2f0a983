"""Connectivity between the nodes of a network, each of which is a set of sources."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from megrel_bids.arrays import FloatArray, IntArray


def link_means(matrix: FloatArray, nodes: Sequence[IntArray]) -> FloatArray:
    """For each pair of nodes, the mean over all pairs of their sources.

    Parameters
    ----------
    matrix : array, shape (n_sources, n_sources)
        Its two directions are averaged. A source that two nodes share is not paired with itself.
    nodes : sequence of arrays
        Each node's rows.

    Returns
    -------
    array, shape (n_pairs,)
        In the order of `itertools.combinations`. NaN where no pair of sources has a value.
    """
    matrix = (matrix + matrix.T) / 2
    np.fill_diagonal(matrix, np.nan)
    means = []
    for first, second in combinations(nodes, 2):
        block = matrix[np.ix_(first, second)]
        known = block[~np.isnan(block)]
        means.append(known.mean() if known.size else np.nan)
    return np.array(means)
