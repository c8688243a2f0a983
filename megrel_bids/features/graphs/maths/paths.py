"""Compiled searches on graphs: shortest paths and spanning forests.

A link's length is the inverse of its weight, and pairs with no path lie infinitely far apart.
"""

import numpy as np
from numba import njit

from megrel_bids.arrays import FloatArray, IntArray

# Paths whose lengths differ by less than this share are equally short.
_SAME_LENGTH = 1e-12


def link_lengths(weights: FloatArray) -> FloatArray:
    """The length of each link.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        None of them negative.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        Infinite where there is no link, and 0 on the diagonal.
    """
    with np.errstate(divide="ignore", over="ignore"):
        lengths = np.ascontiguousarray(1 / weights)
    np.fill_diagonal(lengths, 0.0)
    return lengths


def shortest_paths(weights: FloatArray) -> FloatArray:
    """The length of the shortest path between each two nodes, by Floyd and Warshall's algorithm.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        Symmetric, and none of them negative.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
    """
    distances = link_lengths(weights)
    _floyd_warshall(distances)
    return distances


@njit(cache=True)
def _floyd_warshall(distances: FloatArray) -> None:
    """In place. Only the lower triangle is searched, and then mirrored."""
    n = len(distances)
    via = np.empty(n)
    for k in range(n):
        for j in range(n):
            via[j] = distances[k, j] if j < k else distances[j, k]
        for i in range(n):
            to_k = via[i]
            if to_k < np.inf:
                # Running on to a whole number of vectors is quicker than stopping at the diagonal.
                for j in range(min(n, (i + 31) // 32 * 32)):
                    distances[i, j] = min(distances[i, j], to_k + via[j])
    for i in range(n):
        for j in range(i):
            distances[j, i] = distances[i, j]


@njit(cache=True)
def add_links(distances: FloatArray, ends: IntArray, weights: FloatArray) -> None:
    """Shorten the distances of a graph that gains links.

    Parameters
    ----------
    distances : array, shape (n_nodes, n_nodes)
        Changed in place.
    ends : array, shape (n_links, 2)
        The two nodes of each new link.
    weights : array, shape (n_links,)
        Positive.
    """
    n = len(distances)
    before = np.empty((2, n))
    for link in range(len(ends)):
        u, v, length = ends[link, 0], ends[link, 1], 1 / weights[link]
        if length >= distances[u, v]:
            continue
        for j in range(n):
            before[0, j], before[1, j] = distances[u, j], distances[v, j]
        for near in range(2):
            far = 1 - near
            for i in range(n):
                # Only a node that gets closer to the link's far end gets closer to anything.
                to_far = before[near, i] + length
                if to_far < before[far, i]:
                    for j in range(n):
                        distances[i, j] = min(distances[i, j], to_far + before[far, j])


@njit(cache=True)
def hop_counts(lengths: FloatArray, distances: FloatArray) -> IntArray:
    """The fewest links on a shortest path between each two nodes.

    Parameters
    ----------
    lengths, distances : array, shape (n_nodes, n_nodes)
        A graph's `link_lengths` and `shortest_paths`.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        -1 where there is no path.
    """
    n = len(lengths)
    hops = np.full((n, n), -1)
    queue = np.empty(n, np.int64)
    for source in range(n):
        hops[source, source] = 0
        queue[0] = source
        head, tail = 0, 1
        while head < tail:
            u = queue[head]
            head += 1
            for v in range(n):
                through = distances[source, u] + lengths[u, v]
                shortest = through <= distances[source, v] * (1 + _SAME_LENGTH)
                if shortest and through < np.inf and hops[source, v] < 0:
                    hops[source, v] = hops[source, u] + 1
                    queue[tail] = v
                    tail += 1
    return hops


@njit(cache=True)
def forest_numbers(ends: IntArray, n_nodes: int) -> IntArray:
    """Share the links out among minimum spanning forests, each of the links that are left.

    Kruskal's algorithm runs for all forests at once: a link goes to the first in which it closes
    no loop. Nodes joined in one forest are joined in all earlier ones, so a bisection finds it.

    Parameters
    ----------
    ends : array, shape (n_links, 2)
        The two nodes of each link, in order of falling weight.
    n_nodes : int

    Returns
    -------
    array, shape (n_links,)
        The forest that takes each link, counted from 0.
    """
    parents = np.empty((n_nodes, n_nodes), np.int64)
    numbers = np.empty(len(ends), np.int64)
    n_forests = 0
    for link in range(len(ends)):
        u, v = ends[link, 0], ends[link, 1]
        low, high = 0, n_forests
        while low < high:
            middle = (low + high) // 2
            if _root(parents[middle], u) == _root(parents[middle], v):
                low = middle + 1
            else:
                high = middle
        if low == n_forests:
            for node in range(n_nodes):
                parents[low, node] = node
            n_forests += 1
        parents[low, _root(parents[low], u)] = _root(parents[low], v)
        numbers[link] = low
    return numbers


@njit(cache=True)
def _root(parents: IntArray, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node
