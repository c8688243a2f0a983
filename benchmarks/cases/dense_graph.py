"""The four global measures of a dense graph of 246 nodes."""

import bct
import numpy as np

from benchmarks.comparison import Comparison
from benchmarks.inputs import dense_graph
from megrel_bids import graph_measures


def prepare() -> Comparison:
    weights = dense_graph()

    def ours() -> list[float]:
        return list(graph_measures(weights).values())

    def peer() -> list[float]:
        distances, _ = bct.distance_wei(bct.weight_conversion(weights, "lengths"))
        eigenvalues = np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)
        return [
            bct.efficiency_wei(weights),
            bct.charpath(distances)[0],
            bct.transitivity_wu(weights),
            eigenvalues[1] / eigenvalues[-1],
        ]

    return Comparison(ours, peer, peer_name="bctpy", target=150, warm_up=ours)
