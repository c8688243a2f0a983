"""The spanning trees and eigenvalues of very many small graphs, compiled."""

import numpy as np
from numba import njit

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.features.graphs.maths.paths import add_links, forest_numbers

_EPSILON = float(np.finfo(float).eps)


@njit(cache=True)
def tree_eigenvalues(
    n_nodes: int, link_counts: IntArray, links: IntArray, weights: FloatArray
) -> tuple[IntArray, FloatArray]:
    """The Laplacian eigenvalues of `cost_efficient_trees` of each graph, but for the zeros.

    Parameters
    ----------
    n_nodes : int
    link_counts : array, shape (n_graphs,)
    links : array, shape (n_links, 2)
        The two nodes of each link, graph after graph.
    weights : array, shape (n_links,)
        Positive.

    Returns
    -------
    counts : array, shape (n_graphs,)
        How many eigenvalues each graph has.
    values : 1-D array
        Graph after graph, ascending in each.
    """
    counts = np.zeros(len(link_counts), np.int32)
    values, found, first = np.empty(len(links), np.float32), 0, 0
    number = np.empty(n_nodes, np.int64)
    for graph, n_links in enumerate(link_counts):
        order = first + np.argsort(-weights[first : first + n_links], kind="mergesort")
        first += n_links
        if not n_links:
            continue
        ends, size = np.empty((n_links, 2), np.int64), 0
        number[:] = -1
        for row, link in enumerate(order):
            for side in range(2):
                if number[links[link, side]] < 0:
                    number[links[link, side]] = size
                    size += 1
                ends[row, side] = number[links[link, side]]
        own = weights[order].astype(np.float64)
        laplacian = np.zeros((size, size))
        for link in _best_forests(ends, own, size):
            u, v = ends[link]
            laplacian[u, v] = laplacian[v, u] = -own[link]
            laplacian[u, u] += own[link]
            laplacian[v, v] += own[link]
        spectrum = np.linalg.eigvalsh(laplacian)
        for value in spectrum:
            if value > 4 * size * _EPSILON * spectrum[-1]:
                values[found] = value
                found += 1
                counts[graph] += 1
    return counts, values[:found].copy()


@njit(cache=True)
def _best_forests(ends: IntArray, weights: FloatArray, n_nodes: int) -> IntArray:
    """Of links in order of falling weight, those in the most cost-efficient run of forests."""
    forests = forest_numbers(ends, n_nodes)
    n_forests = forests.max() + 1
    if n_forests == 1:
        return np.arange(len(ends))
    distances = np.full((n_nodes, n_nodes), np.inf)
    np.fill_diagonal(distances, 0.0)
    efficiency, cost = np.zeros(n_forests), np.zeros(n_forests)
    for forest in range(n_forests):
        own = np.flatnonzero(forests == forest)
        add_links(distances, ends[own], weights[own])
        cost[forest:] += weights[own].sum()
        for i in range(n_nodes):
            for j in range(i):
                efficiency[forest] += 1 / distances[i, j]
    return np.flatnonzero(forests <= np.argmax(efficiency / efficiency[-1] - cost / cost[-1]))
