"""Weighted graphs, and the measures of a whole graph."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.errors import ArgumentError
from megrel_bids.features.graphs import OF_GRAPHS
from megrel_bids.features.graphs.maths.paths import shortest_paths
from megrel_bids.signals.argument_checks import as_matrix

GLOBAL_MEASURES = [each.name for each in OF_GRAPHS]

# The share of the largest weight by which a matrix may miss symmetry, as rounding does.
_ASYMMETRY = 1e-6


@dataclass(frozen=True, eq=False)
class Graph:
    """The nodes of a matrix that have values.

    Attributes
    ----------
    weights : array, shape (n_present, n_present)
        Symmetric, finite, not negative, and 0 on the diagonal.
    present : bool array, shape (n_nodes,)
    """

    weights: FloatArray
    present: BoolArray

    def node_values(self, values: FloatArray) -> FloatArray:
        """Put the present nodes' values in their places among all nodes.

        Parameters
        ----------
        values : array, shape (n_present,)

        Returns
        -------
        array, shape (n_nodes,)
            NaN for the other nodes.
        """
        placed = np.full(len(self.present), np.nan)
        placed[self.present] = values
        return placed

    def link_values(self, values: FloatArray) -> FloatArray:
        """Put the present nodes' links in their places among all links.

        Parameters
        ----------
        values : array, shape (n_present, n_present)

        Returns
        -------
        array, shape (n_nodes, n_nodes)
            NaN in the rows and columns of the other nodes.
        """
        placed = np.full((len(self.present), len(self.present)), np.nan)
        placed[np.ix_(self.present, self.present)] = values
        return placed


def as_graph(weights: ArrayLike) -> Graph:
    """Check a matrix, drop its diagonal and its all-NaN nodes, and set negative weights to 0.

    Parameters
    ----------
    weights : array-like, shape (n_nodes, n_nodes)
        As for `graph_measures`. It is not changed.

    Returns
    -------
    Graph
    """
    matrix = as_matrix("weights", weights, "(nodes, nodes)")
    if np.iscomplexobj(matrix):
        raise ArgumentError("weights must be real, not complex.")
    if matrix.shape[0] != matrix.shape[1] or not len(matrix):
        raise ArgumentError(f"weights must have shape (nodes, nodes), not {matrix.shape}.")
    matrix = matrix.astype(np.float64)
    np.fill_diagonal(matrix, np.nan)
    missing = np.isnan(matrix)
    present = ~(missing.all(axis=0) & missing.all(axis=1))
    np.fill_diagonal(matrix, 0.0)
    if not present.all():
        matrix = matrix[np.ix_(present, present)]
    if not np.isfinite(matrix).all():
        i, j = np.flatnonzero(present)[np.argwhere(~np.isfinite(matrix))[0]]
        raise ArgumentError(
            f"weights[{i}, {j}] is not finite. Give an absent link 0, and a missing node NaN in "
            "its whole row and column."
        )
    if not np.array_equal(matrix, matrix.T):
        if np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
            raise ArgumentError(
                "weights must be symmetric. If it is a triangle, add its transpose."
            )
        matrix = (matrix + matrix.T) / 2
    # Unlike a maximum, this leaves no -0.0, whose inverse would be a length of -inf.
    matrix[matrix <= 0] = 0.0
    return Graph(matrix, present)


def graph_measures(weights: ArrayLike) -> dict[str, float]:
    """The four global measures of a weighted graph.

    Rubinov and Sporns (2010) define the first three. Weights are not rescaled. Transitivity is
    ``trace(R³) / Σk(k − 1)``, with ``R`` the cube roots of the weights and ``k`` the degrees.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        Symmetric. The diagonal is ignored, negative weights count as 0, and a node with NaN in
        all its links is left out. A link's length is the inverse of its weight.

    Returns
    -------
    dict
        ``global_efficiency``: the mean inverse distance over all pairs.
        ``path_length``: the mean distance over the connected pairs.
        ``transitivity``: the weighted share of closed triples.
        ``synchronizability``: the Laplacian's second eigenvalue over its largest; 0 if the graph
        is disconnected. A measure with nothing to be taken of is NaN.

    Raises
    ------
    MegrelError
        If the matrix is not as described. It is a ``ValueError`` too.
    """
    graph = as_graph(weights)
    return global_measures(graph.weights, shortest_paths(graph.weights))


def global_measures(weights: FloatArray, distances: FloatArray) -> dict[str, float]:
    """`graph_measures` of a `Graph`'s weights, whose distances are known.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        As in a `Graph`.
    distances : array, shape (n_nodes, n_nodes)
        Their `shortest_paths`.

    Returns
    -------
    dict
        As from `graph_measures`.
    """
    n = len(weights)
    if n < 2:
        return dict.fromkeys(GLOBAL_MEASURES, np.nan)
    reachable = np.isfinite(distances)
    n_paths = np.count_nonzero(reachable) - n
    path_length = distances.sum(where=reachable) / n_paths if n_paths else np.nan
    if n_paths == n * (n - 1):
        eigenvalues = np.linalg.eigvalsh(laplacian(weights))
        synchronizability = max(eigenvalues[1], 0.0) / eigenvalues[-1]
    else:
        synchronizability = 0.0 if n_paths else np.nan
    values = global_efficiency(distances), path_length, _transitivity(weights), synchronizability
    return dict(zip(GLOBAL_MEASURES, map(float, values), strict=True))


def inverse_distances(distances: FloatArray) -> FloatArray:
    """The inverse of each distance.

    Parameters
    ----------
    distances : array, shape (n_nodes, n_nodes)

    Returns
    -------
    array, shape (n_nodes, n_nodes)
        0 on the diagonal, and where there is no path.
    """
    with np.errstate(divide="ignore"):
        inverse = 1 / distances
    np.fill_diagonal(inverse, 0.0)
    return inverse


def global_efficiency(distances: FloatArray) -> float:
    """The mean inverse distance over all pairs (Rubinov and Sporns, 2010).

    Parameters
    ----------
    distances : array, shape (n_nodes, n_nodes)
        Of two or more nodes.

    Returns
    -------
    float
        In the unit of the weights.
    """
    return float(inverse_distances(distances).sum() / (len(distances) * (len(distances) - 1)))


def laplacian(weights: FloatArray) -> FloatArray:
    """The Laplacian ``D - W``, where ``D`` holds the nodes' strengths on its diagonal.

    Parameters
    ----------
    weights : array, shape (n_nodes, n_nodes)
        With 0 on the diagonal.

    Returns
    -------
    array, shape (n_nodes, n_nodes)
    """
    matrix = -weights
    np.fill_diagonal(matrix, weights.sum(axis=1))
    return matrix


def _transitivity(weights: FloatArray) -> float:
    degrees = np.count_nonzero(weights, axis=1)
    triples = degrees @ (degrees - 1)
    roots = np.cbrt(weights)
    return float(np.vdot(roots @ roots.T, roots) / triples) if triples else np.nan
