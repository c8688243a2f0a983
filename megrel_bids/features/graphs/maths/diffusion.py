"""The diffusion distance between graphs on the same nodes."""

from collections.abc import Iterable
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from megrel_bids.arrays import FloatArray
from megrel_bids.errors import ArgumentError
from megrel_bids.features.graphs.maths.global_measures import as_graph, laplacian

# The search runs over the logarithm of time: on a grid, then on finer ones around its peaks.
_GRID_STEP = 0.2
_ZOOM = np.linspace(-1, 1, 21)
_ZOOMS = 3
# The grid can miss a peak's height by less than this share, so lower peaks cannot win.
_CONTENDER = 0.05
_MOST_PEAKS = 3

_Modes = tuple[FloatArray, FloatArray]


def diffusion_distances(matrices: Iterable[ArrayLike]) -> FloatArray:
    """The diffusion distance (Hammond et al., 2013) of each two graphs, on the nodes that all have.

    Each is the largest Frobenius norm of ``exp(-t L1) - exp(-t L2)`` over all times ``t``.

    Parameters
    ----------
    matrices : arrays, each of shape (n_nodes, n_nodes)
        As for `graph_measures`.

    Returns
    -------
    array, shape (n_graphs, n_graphs)
        NaN if the graphs have under two nodes in common.
    """
    graphs = [as_graph(matrix) for matrix in matrices]
    if len({len(graph.present) for graph in graphs}) != 1:
        raise ArgumentError("The diffusion distance needs graphs with the same number of nodes.")
    shared = np.all([graph.present for graph in graphs], axis=0)
    if shared.sum() < 2:
        return np.full((len(graphs), len(graphs)), np.nan)
    modes = [
        _modes(graph.weights[np.ix_(shared[graph.present], shared[graph.present])])
        for graph in graphs
    ]
    distances = np.zeros((len(graphs), len(graphs)))
    for i, j in combinations(range(len(graphs)), 2):
        distances[i, j] = distances[j, i] = _distance(modes[i], modes[j])
    return distances


def _modes(weights: FloatArray) -> _Modes:
    """The Laplacian's eigenvalues, exactly 0 for each component, and its eigenvectors."""
    rates, vectors = np.linalg.eigh(laplacian(weights))
    rates[rates < len(rates) * np.finfo(float).eps * rates[-1]] = 0.0
    return rates, vectors


def _distance(first: _Modes, second: _Modes) -> float:
    rates = np.array([first[0], second[0]])
    if not rates.any():
        return 0.0
    overlap = (first[1].T @ second[1]) ** 2

    def squared_norms(log_times: FloatArray) -> FloatArray:
        # Decays are held above the range in which their products get slow.
        exponents = np.exp(log_times)[:, np.newaxis] * rates[:, np.newaxis]
        a, b = np.exp(-np.minimum(exponents, 100))
        return np.sum(a * a + b * b - 2 * (a @ overlap) * b, axis=1)

    # By the last time all has decayed, so it stands for the limit where components differ.
    grid = np.arange(np.log(0.1 / rates.max()), np.log(40 / rates[rates > 0].min()), _GRID_STEP)
    norms = squared_norms(grid)
    around = np.r_[-np.inf, norms, -np.inf]
    peaks = np.flatnonzero((norms >= around[:-2]) & (norms >= around[2:]))
    peaks = peaks[np.argsort(-norms[peaks])[:_MOST_PEAKS]]
    largest = 0.0
    for peak in peaks[norms[peaks] >= norms.max() - _CONTENDER * abs(norms.max())]:
        best, step = grid[peak], _GRID_STEP
        for _ in range(_ZOOMS):
            times = best + step * _ZOOM
            best, step = times[np.argmax(squared_norms(times))], times[1] - times[0]
        # The overlaps sum to 1 in each row and column. This form does not cancel near 0.
        a, b = np.exp(-np.exp(best) * rates)
        largest = max(largest, float(np.vdot(overlap, np.subtract.outer(a, b) ** 2)))
    return float(np.sqrt(largest))
