"""Thinning a graph to a density, or to its best cost efficiency.

Each method puts the links in one order, and every graph that it gives is a prefix of that order.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from math import floor
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.errors import ArgumentError
from megrel_bids.features.graphs.maths.global_measures import (
    as_graph,
    global_efficiency,
    global_measures,
)
from megrel_bids.features.graphs.maths.paths import (
    add_links,
    forest_numbers,
    link_lengths,
    shortest_paths,
)
from megrel_bids.signals.argument_checks import check_choice

THRESHOLDS = ("proportional", "omst")
DENSITIES = tuple(step / 40 for step in range(1, 41))


@dataclass(frozen=True, eq=False)
class DensitySweep:
    """The global measures of a graph at several densities.

    Attributes
    ----------
    measures : list of dict
        What `graph_measures` gives, for each density.
    cost_efficiency : array, shape (n_densities,)
        The share of the global efficiency that is kept, less the share of the weight.
    best : int
        The index of the density of highest cost efficiency; of the first, if several tie.
    """

    measures: list[dict[str, float]]
    cost_efficiency: FloatArray
    best: int


def threshold(weights: ArrayLike, method: str, density: float) -> FloatArray:
    """Keep a share of a graph's links, with their weights.

    ``omst`` stands for the orthogonal minimal spanning trees of Dimitriadis et al. (2017).

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        As for `graph_measures`. Only positive links are ever kept, and of equal links those that
        come first, row by row.
    method : str
        ``proportional`` keeps the strongest links. ``omst`` takes one minimum spanning forest of
        the unused links after another: the first whole, whatever the density, and of the last its
        strongest links.
    density : float
        The share of all pairs to keep, from 0 to 1. The count is rounded half up.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        0 for removed links and on the diagonal. Missing nodes stay NaN.

    Raises
    ------
    MegrelError
        If an argument is not as described. It is a ``ValueError`` too.
    """
    graph = as_graph(weights)
    links = _ordered_links(graph.weights, method)
    return graph.link_values(links.matrix(links.count(density)))


def density_sweep(
    weights: ArrayLike, method: str, densities: Sequence[float] = DENSITIES
) -> DensitySweep:
    """The global measures of `threshold` at each density, each starting from the one below.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        As for `graph_measures`.
    method : {"proportional", "omst"}
    densities : sequence of float
        Shares of all pairs from 0 to 1, in any order. By default 2.5% to 100% in steps of 2.5%.

    Returns
    -------
    DensitySweep
        In the order of `densities`.
    """
    graph = as_graph(weights)
    links = _ordered_links(graph.weights, method)
    counts = [links.count(density) for density in densities]
    by_count = {
        count: global_measures(links.matrix(count), distances)
        for count, distances in links.grow(sorted(set(counts)))
    }
    measures = [dict(by_count[count]) for count in counts]
    if not len(links.weights):
        return DensitySweep(measures, np.full(len(counts), np.nan), 0)
    full = global_efficiency(shortest_paths(graph.weights))
    kept = np.array([values["global_efficiency"] for values in measures]) / full
    scores = kept - links.costs()[counts]
    return DensitySweep(measures, scores, int(np.argmax(scores)))


def cost_efficient_trees(weights: ArrayLike) -> FloatArray:
    """The ``omst`` graph of whole forests with the highest cost efficiency.

    That is the share of the global efficiency that is kept, less the share of the weight
    (Dimitriadis et al., 2017).

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        As for `graph_measures`.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        As from `threshold`.
    """
    graph = as_graph(weights)
    links = _ordered_links(graph.weights, "omst")
    best_count, best_score = 0, -np.inf
    if len(links.weights):
        full, costs = global_efficiency(shortest_paths(graph.weights)), links.costs()
        for count, distances in links.grow(links.forest_ends):
            score = global_efficiency(distances) / full - costs[count]
            if score > best_score:
                best_count, best_score = count, score
            # No later graph costs less, or is more efficient than the full one.
            if 1 - costs[count] <= best_score:
                break
    return graph.link_values(links.matrix(best_count))


@dataclass(frozen=True, eq=False)
class _Links:
    """Positive links in the order in which they are kept, and the counts that end a forest."""

    n_nodes: int
    ends: IntArray
    weights: FloatArray
    forest_ends: list[int]

    def count(self, density: float) -> int:
        if isinstance(density, bool) or not isinstance(density, Real) or not 0 <= density <= 1:
            raise ArgumentError(f"density must be a fraction from 0 to 1, not {density!r}.")
        n_pairs = self.n_nodes * (self.n_nodes - 1) // 2
        # A half may fall just short in binary, as 0.175 × 180 does.
        wanted = floor(round(float(density) * n_pairs, 6) + 0.5)
        return min(max([wanted, *self.forest_ends[:1]]), len(self.weights))

    def costs(self) -> FloatArray:
        """The share of the total weight that each count of links holds, from none to all."""
        return np.r_[0, np.cumsum(self.weights)] / self.weights.sum()

    def matrix(self, count: int) -> FloatArray:
        upper = np.zeros((self.n_nodes, self.n_nodes))
        upper[self.ends[:count, 0], self.ends[:count, 1]] = self.weights[:count]
        return upper + upper.T

    def grow(self, counts: Iterable[int]) -> Iterator[tuple[int, FloatArray]]:
        """Each of the rising counts with its distances, which the next step overwrites."""
        distances, added = link_lengths(self.matrix(0)), 0
        for count in counts:
            add_links(distances, self.ends[added:count], self.weights[added:count])
            added = count
            yield count, distances


def _ordered_links(weights: FloatArray, method: str) -> _Links:
    check_choice("threshold method", method, THRESHOLDS)
    rows, columns = np.nonzero(np.triu(weights))
    order = np.argsort(-weights[rows, columns], kind="stable")
    ends = np.column_stack([rows[order], columns[order]])
    forest_ends = []
    if method == "omst":
        forests = forest_numbers(ends, len(weights))
        ends = ends[np.argsort(forests, kind="stable")]
        forest_ends = np.cumsum(np.bincount(forests)).tolist()
    return _Links(len(weights), ends, weights[ends[:, 0], ends[:, 1]], forest_ends)
