"""The four global measures of a graph of 246 nodes at 40 proportional densities."""

import numpy as np
from scipy.sparse.csgraph import floyd_warshall

from benchmarks.comparison import Comparison
from benchmarks.inputs import N_NODES, dense_graph
from megrel_bids.arrays import FloatArray
from megrel_bids.features.graphs.maths.thresholds import density_sweep


def plain_measures(weights: FloatArray) -> list[float]:
    lengths = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    distances = floyd_warshall(lengths, directed=False)[np.triu_indices(len(weights), 1)]
    roots, degrees = np.cbrt(weights), np.count_nonzero(weights, axis=1)
    eigenvalues = np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)
    return [
        np.mean(1 / distances),
        distances[np.isfinite(distances)].mean(),
        np.sum(roots @ roots * roots) / np.sum(degrees * (degrees - 1)),
        eigenvalues[1] / eigenvalues[-1],
    ]


def prepare() -> Comparison:
    weights = dense_graph()

    def ours() -> list[list[float]]:
        return [list(row.values()) for row in density_sweep(weights, "proportional").measures]

    def peer() -> list[list[float]]:
        falling = np.sort(weights[np.triu_indices(N_NODES, 1)])[::-1]
        counts = [(step * len(falling) + 20) // 40 for step in range(1, 41)]
        return [plain_measures(weights * (weights >= falling[count - 1])) for count in counts]

    return Comparison(
        ours, peer, peer_name="SciPy and NumPy", target=2, warm_up=ours, private="density_sweep"
    )
